"""Settings for rules that are fixed beforehand: which to count, in whom, and over what time."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from youden_tasks.settings.data import ValueSettings
from youden_tasks.settings.fields import Texts, as_list

_Edges = Annotated[
    tuple[float, ...],
    BeforeValidator(as_list, json_schema_input_type=float | list[float]),
    AfterValidator(lambda edges: tuple(sorted(set(edges)))),
]
# Within the class, `date` is the name of a setting.
_Day = date


class RuleSettings(ValueSettings):
    """Given rules, subgroups and monitoring"""

    rules: Texts = ()
    """Files of locked rules, to validate in every cohort and to watch."""
    subgroups: Texts = ()
    """Columns, such as sex or stage, by which the given and the leading rules are counted."""
    bands: dict[str, _Edges] = {}
    """Where a numeric column is cut into subgroups. A band includes its lower end."""
    period: Literal["day", "week", "month", "quarter", "year"] = "month"
    """With date, the stretch of time that one row of monitoring covers."""
    monitor_from: _Day | None = None
    """The first date that is watched. If unset: the day after a locked rule's last date."""

    def _is_watching(self) -> bool:
        return bool(self.rules or self.date) and has_given_rules(self)

    def _contradictions(self) -> Iterator[str]:
        yield from super()._contradictions()
        for name, edges in self.bands.items():
            if not edges:
                yield f"The setting bands.{name} needs a number at which to cut, such as [60]."
        if self.monitor_from and not self.date:
            yield "The setting monitor_from needs the setting date, the column of sampling dates."
        if self.monitor_from and not has_given_rules(self):
            yield "The setting monitor_from needs a rule to watch: set rules, or a marker's cutoff."


def has_given_rules(settings: RuleSettings) -> bool:
    """Tell whether the study names a locked rule or a published cutoff."""
    return bool(settings.rules) or any(one.cutoff is not None for one in settings.marker.values())


def subgroup_names(settings: RuleSettings) -> tuple[str, ...]:
    """Return the columns of subgroups. One that has bands need not be listed too."""
    return tuple(dict.fromkeys([*settings.subgroups, *settings.bands]))
