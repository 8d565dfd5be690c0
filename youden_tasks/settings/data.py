"""Settings for the data: where they are, who is in them, and how markers' cells are read."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field

from youden_tasks.errors import unknown_name
from youden_tasks.settings.fields import (
    HINTS,
    ONE_OR_MORE,
    STRICT,
    Direction,
    Settings,
    Text,
    Texts,
    as_list,
)


def _known_encoding(name: str) -> str:
    """Return the name of an encoding, or raise ValueError if Python has none such."""
    try:
        "a".encode(name)
    except LookupError:
        raise ValueError(f"There is no encoding {name!r}. Try cp1252, cp1250 or utf-16.") from None
    return name


class SourceSettings(Settings):
    """The data"""

    data: Texts = ()
    """Files, globs, or a Parquet or Delta folder, on a disk or in a bucket; or a database's URL."""
    table: str | None = None
    """The table or view of a database: a DuckDB or SQLite file, or a URL."""
    query: str | None = None
    """A SELECT on such a database, which is only read."""
    sheet: Text | None = None
    """The sheet of an Excel workbook."""
    header_row: Annotated[int, Field(ge=0)] | None = None
    """The row of the data that names the columns, from 1; 0 for none. If unset: it is found."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The encoding of text files, such as cp1250. If unset: UTF-8, UTF-16, or a noted guess."""
    layout: Literal["wide", "long", "matrix"] = "wide"
    """A row for each subject (wide), each measurement (long) or each marker (matrix)."""
    marker_column: Text | None = None
    """The column that names the markers. If unset in a matrix: the first."""
    value_column: Text | None = None
    """The column of values in a long table; in a matrix, the words beside each sample's id."""
    unit_column: Text | None = None
    """In the long layout, the column of units. A marker's other units need its convert."""
    samples: Text | None = None
    """A second table with outcome, cohort and covariates, joined on id."""

    def _contradictions(self) -> Iterator[str]:
        yield from super()._contradictions()
        for setting in ("marker_column", "value_column"):
            if self.layout == "long" and not getattr(self, setting):
                yield f"The long layout needs the setting {setting}, the name of a column."
        if self.layout == "wide" and self.value_column is not None:
            yield (
                f"The setting value_column = {self.value_column!r} must go with layout = "
                '"long" or "matrix".'
            )
        if self.layout != "long" and self.unit_column is not None:
            yield f'The setting unit_column = {self.unit_column!r} must go with layout = "long".'
        if self.table and self.query:
            yield "Give the setting table or the setting query, not both."


def _one_name_or_several(given: Any) -> Any:
    """Return a lone name as itself, and several as a list."""
    names = [] if given is None else as_list(given)
    return names[0] if len(names) == 1 else names or None


_Columns = Annotated[
    Text | tuple[Text, ...] | None,
    BeforeValidator(_one_name_or_several, json_schema_input_type=Text | list[Text] | None),
]


class ContrastSettings(BaseModel):
    """Settings for one contrast, which override the study's."""

    model_config = STRICT

    outcome: Text | None = None
    """Its column of outcomes."""
    case: Texts | None = None
    """The outcome labels of its cases."""
    control: Texts | None = None
    """The outcome labels of its controls."""
    where: dict[str, Texts] = {}
    """Further conditions on its rows. A column that one group lacks restricts only the other."""
    follow_up: Text | None = None
    """Its column of times; "" for none."""
    horizon: float | None = Field(None, gt=0)
    """Its horizon."""
    competing: Texts | None = None
    """Its competing events."""
    balance: Texts | None = None
    """The columns on which its groups are balanced."""


class SubjectSettings(SourceSettings):
    """Subjects and groups"""

    outcome: _Columns = None
    """The column that tells cases from controls. A list or glob gives a contrast for each."""
    case: Texts = ()
    """The outcome labels of cases. Never guessed."""
    control: Texts = ()
    """The outcome labels of controls. If unset: the remaining label, when only one remains."""
    each_case: bool = False
    """Make each case label a contrast of its own, against the shared controls."""
    contrast: dict[str, ContrastSettings] = {}
    """Contrasts by name, each with the settings in which it differs from the study."""
    id: Text | None = None
    """The column that identifies a subject. Its values are never stored."""
    samples_id: Text | None = None
    """The column of the samples table on which it is joined. If unset: the one that id names."""
    fill_down: Texts = ()
    """Columns whose blank cells repeat the cell above."""
    cohort: Text | None = None
    """The column that names cohorts, each analysed by itself. If unset: one cohort, 'all'."""
    where: dict[str, Texts] = {}
    """Keep only rows whose columns have these values, or meet comparisons such as "< 60"."""
    repeats: Literal["error", "first", "last", "mean", "independent", "clustered"] = "error"
    """What to do when an id repeats within a cohort and marker; clustered uses every sample."""
    date: Text | None = None
    """The column of sampling dates, or of numbers such as a visit's day. It orders the repeats."""
    covariates: Texts = ()
    """Columns for the covariate-adjusted estimates."""
    adjust_at: dict[str, Annotated[tuple[float | Text, ...], ONE_OR_MORE]] = {}
    """Covariate values to report. If unset: a grid over what was observed."""
    balance: Texts = ()
    """Columns, such as age or plate, on which cases and controls are weighted to be alike."""
    follow_up: _Columns = None
    """The column of times to the event or last contact, or one for each outcome. Needs horizon."""
    horizon: float | None = Field(None, gt=0)
    """The time by which an event makes a case, in the unit of follow_up."""
    competing: Texts = ()
    """With follow_up, the outcome labels of events that rule the disease out, such as death."""
    subject_weight: Text | None = None
    """A column of sampling weights, for a survey or a case-cohort sample."""

    def _contradictions(self) -> Iterator[str]:
        if self.layout == "long" and not self.id:
            yield "The long layout needs the setting id, the name of a column."
        yield from super()._contradictions()
        if not self.id and self.layout == "wide" and self.repeats != "error":
            yield "The setting repeats needs the setting id, the column that identifies a subject."
        yield from self._contrast_contradictions()
        for name in self.adjust_at:
            if name not in self.covariates:
                yield f"Setting adjust_at: {unknown_name('covariate', name, self.covariates)}"

    def _is_watching(self) -> bool:
        """Tell whether given rules are watched, which takes no outcome. A later topic knows."""
        return False

    def _contrast_contradictions(self) -> Iterator[str]:
        """Yield what is wrong with the outcomes, their follow-up and the contrasts' tables."""
        tables = self.contrast.values()
        has_outcome = self.outcome or (tables and all(table.outcome for table in tables))
        if not has_outcome and (tables or self.follow_up or not self._is_watching()):
            yield "The setting outcome is required."
        if self.each_case and not self.control:
            yield "The setting each_case needs control, the labels of the shared controls."
        if isinstance(self.follow_up, tuple) and len(self.follow_up) != len(as_list(self.outcome)):
            yield "A list in follow_up needs a list in outcome of the same length and order."
        needs_horizon = "needs horizon, the time by which an event makes a case."
        if self.follow_up and self.horizon is None and not tables:
            yield f"The setting follow_up {needs_horizon}"
        has_follow_up = self.follow_up or any(table.follow_up for table in tables)
        for name in ("horizon", "competing"):
            if getattr(self, name) and not has_follow_up:
                yield f"The setting {name} needs the setting follow_up, the column of times."
        ids = {name.strip().casefold() for name in (self.id, self.samples_id) if name}
        for name, table in self.contrast.items():
            follow_up = self.follow_up if table.follow_up is None else table.follow_up
            if follow_up and not (table.horizon or self.horizon):
                yield f"The contrast {name!r} has a follow_up, which {needs_horizon}"
            if (table.horizon or table.competing) and not follow_up:
                yield f"The contrast {name!r} needs follow_up, for its horizon or competing."
            if ids & {column.strip().casefold() for column in table.where}:
                yield f"The contrast {name!r} cannot choose ids. Give the data a column for that."


_SIGNS = {"≥": ">=", "⩾": ">=", "=>": ">=", "≤": "<=", "⩽": "<=", "=<": "<=", "−": "-"}
_RULE = re.compile(r"(>=|<=|>|<|)\s*(.*)", re.DOTALL)


class PublishedCutoff(NamedTuple):
    """`sign` is one of >, >=, < and <=, or empty. `value` is a number, or a level's word."""

    sign: str
    value: str


def number_in(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None


def _parsed(given: Any) -> PublishedCutoff:
    """Split a cutoff such as 10 or ">= 10" into its sign and value, or raise ValueError."""
    text = str(given).strip()
    for printed, typed in _SIGNS.items():
        text = text.replace(printed, typed)
    sign, value = _RULE.findall(text)[0]
    if not value or (not sign and number_in(value) is None):
        shown = repr(given) if isinstance(given, str | int | float) else "this"
        raise ValueError(
            f'A marker\'s cutoff cannot be {shown}. Write a number, a rule such as ">= 10" or '
            '"< 3.5" (with a decimal point and no unit), or a list of them.'
        )
    return PublishedCutoff(sign, value if sign else repr(float(value) + 0.0).removesuffix(".0"))


def _normalised(given: Any) -> Any:
    """Rewrite one cutoff, or a list of them, in the standard spelling."""
    items = as_list(given)
    rules = [f"{sign} {value}" if sign else float(value) for sign, value in map(_parsed, items)]
    return rules[0] if items and items[0] is given else tuple(rules)


_One = float | str
PublishedCutoffs = Annotated[
    _One | tuple[_One, ...], BeforeValidator(_normalised, json_schema_input_type=_One | list[_One])
]


def published_cutoffs(setting: PublishedCutoffs | None) -> list[PublishedCutoff]:
    return [] if setting is None else [_parsed(cutoff) for cutoff in as_list(setting)]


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
    convert: dict[str, Annotated[float, Field(gt=0)]] = {}
    """The factors that turn other units of unit_column into its unit."""
    cutoff: PublishedCutoffs | None = None
    """A cutoff to try in every cohort: a number, a rule such as ">= 10", or a list of them."""
    weights: dict[str, float] | None = None
    """Makes this marker a linear combination of others: their names and coefficients."""
    ratio: Texts = ()
    """Makes this marker the quotient of two others: the numerator, then the denominator."""

    @property
    def parts(self) -> dict[str, float]:
        """The markers that a sum or a ratio is made of, with their factors; else none."""
        return self.weights or dict.fromkeys(self.ratio, 1.0)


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
    normalize: Literal["total", "median"] | None = None
    """Divide each sample's values by its own total (in millions) or median over the markers."""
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
        for name, marker in {"": MarkerSettings(), **self.marker}.items():
            lod, upper = (
                general if limit is None and not marker.parts else limit
                for limit, general in (
                    (marker.lod, self.lod),
                    (marker.upper_limit, self.upper_limit),
                )
            )
            yield from crossed_limits(lod, upper, f" for the marker {name!r}" if name else "")
            yield from _misfits(name, marker)
            if marker.convert and not (marker.unit and self.unit_column):
                yield f"The setting marker.{name}.convert needs the marker's unit, and unit_column."


def _misfits(name: str, marker: MarkerSettings) -> Iterator[str]:
    """Yield what is wrong with one marker's settings taken together."""
    if marker.ratio and not len(marker.ratio) == len(set(map(str.casefold, marker.ratio))) == 2:
        yield f"The setting marker.{name}.ratio needs two markers: a numerator and a denominator."
    if marker.ratio and marker.weights:
        yield f"The marker {name!r} can have weights or a ratio, but not both."
    if marker.parts and (marker.missing or marker.levels):
        yield f"The combination {name!r} has no cells; give missing or levels to its parts."
    if marker.levels and not 1 < len(marker.levels) == len(
        {word.casefold() for word in marker.levels}
    ):
        yield f"The setting marker.{name}.levels needs two or more words, each once."
    if marker.levels and (marker.lod is not None or marker.upper_limit is not None):
        yield f"The marker {name!r} has levels, and so can have no lod or upper_limit."


def crossed_limits(lod: object, upper_limit: object, whose: str = "") -> Iterator[str]:
    if isinstance(lod, float) and isinstance(upper_limit, float) and lod >= upper_limit:
        yield f"lod ({lod:g}) must be less than upper_limit ({upper_limit:g}){whose}."
