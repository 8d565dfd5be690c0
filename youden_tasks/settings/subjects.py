"""Settings for who is in the study, and in which group."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from youden_tasks.errors import unknown_name
from youden_tasks.settings.fields import ONE_OR_MORE, Text, Texts
from youden_tasks.settings.sources import SourceSettings


class SubjectSettings(SourceSettings):
    """Subjects and groups"""

    outcome: Text
    """The column that tells cases from controls."""
    case: Texts = ()
    """The outcome labels of cases. Never guessed."""
    control: Texts = ()
    """The outcome labels of controls. If unset: the remaining label, when only one remains."""
    id: Text | None = None
    """The column that identifies a subject. Its values are never stored."""
    samples_id: Text | None = None
    """The column of the samples table on which it is joined. If unset: the one that id names."""
    fill_down: Texts = ()
    """Columns whose blank cells repeat the cell above."""
    cohort: Text | None = None
    """The column that names cohorts, each analysed by itself. If unset: one cohort, 'all'."""
    where: dict[str, Texts] = {}
    """Keep only rows whose columns have these values."""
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
    follow_up: Text | None = None
    """The column of times from the sample to the event, or to the last contact. Needs horizon."""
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
        if self.follow_up and self.horizon is None:
            yield "The setting follow_up needs horizon, the time by which an event makes a case."
        for name in ("horizon", "competing"):
            if getattr(self, name) and not self.follow_up:
                yield f"The setting {name} needs the setting follow_up, the column of times."
        for name in self.adjust_at:
            if name not in self.covariates:
                yield f"Setting adjust_at: {unknown_name('covariate', name, self.covariates)}"
