"""Settings for which columns are markers, and how their cells are read."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from youden_tasks.settings.fields import HINTS, STRICT, Direction, Texts
from youden_tasks.settings.published_cutoffs import PublishedCutoffs
from youden_tasks.settings.subjects import SubjectSettings


class MarkerSettings(BaseModel):
    """Settings for one marker, which override the study's."""

    model_config = STRICT

    direction: Direction | None = None
    """Which side of the cutoff is positive."""
    lod: float | None = None
    """Its lower limit of detection."""
    upper_limit: float | None = None
    """Its upper limit of quantification."""
    missing: Texts = ()
    """Texts or numbers that mean a missing value of this marker only, such as 0."""
    levels: Texts = ()
    """The words of a graded marker, from the lowest to the highest."""
    unit: str | None = None
    """Its unit, shown beside the cutoff."""
    cutoff: PublishedCutoffs | None = None
    """A cutoff to try in every cohort: a number, a rule such as ">= 10", or a list of them."""
    weights: dict[str, float] | None = None
    """Makes this marker a linear combination of others: their names and coefficients."""


class ValueSettings(SubjectSettings):
    """Markers and their values"""

    markers: Texts = ()
    """Names or globs of the markers. If unset: the numeric columns with no other role."""
    exclude: Texts = ()
    """Names or globs that are not markers."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers in text. If unset: decided from the cells."""
    missing: Texts = ()
    """More texts or numbers that mean a missing value."""
    below_limit: Texts = ()
    """Texts, or marks before a number, that mean below the limit of detection; "" for blanks."""
    above_limit: Texts = ()
    """Texts, or marks before a number, that mean above the upper limit; "" for blanks."""
    lod: Annotated[float | str, Field(union_mode="left_to_right")] | None = None
    """Values under this limit are censored. A name such as LOD takes it from the data."""
    upper_limit: Annotated[float | str, Field(union_mode="left_to_right")] | None = None
    """Values over this limit are censored. A name such as ULOQ takes it from the data."""
    marker: dict[str, MarkerSettings] = {}
    """Settings for single markers, by name."""

    def _contradictions(self) -> Iterator[str]:
        yield from super()._contradictions()
        if "" in self.below_limit and "" in self.above_limit:
            yield 'A blank cell lies on one side. List "" in below_limit or in above_limit.'
        for setting in () if self.layout == "long" else ("lod", "upper_limit"):
            value = getattr(self, setting)
            if isinstance(value, str) and not (self.layout == "wide" and value.isalpha()):
                yield (
                    f"The setting {setting} = {value!r} must be a number with a decimal point, "
                    f'or go with layout = "long". {HINTS[setting]}'
                )
        for name, own in {"": MarkerSettings(), **self.marker}.items():
            lod, upper = (
                general if limit is None and not own.weights else limit
                for limit, general in ((own.lod, self.lod), (own.upper_limit, self.upper_limit))
            )
            yield from crossed_limits(lod, upper, f" for the marker {name!r}" if name else "")
            yield from _misfits(name, own)


def _misfits(name: str, own: MarkerSettings) -> Iterator[str]:
    if own.weights and (own.missing or own.levels):
        yield f"The combination {name!r} has no cells; give missing or levels to its parts."
    if own.levels and not 1 < len(own.levels) == len({word.casefold() for word in own.levels}):
        yield f"The setting marker.{name}.levels needs two or more words, each once."
    if own.levels and (own.lod is not None or own.upper_limit is not None):
        yield f"The marker {name!r} has levels, and so can have no lod or upper_limit."


def crossed_limits(lod: object, upper_limit: object, whose: str = "") -> Iterator[str]:
    if isinstance(lod, float) and isinstance(upper_limit, float) and lod >= upper_limit:
        yield f"lod ({lod:g}) must be less than upper_limit ({upper_limit:g}){whose}."
