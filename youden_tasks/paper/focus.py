"""What a paper is about: which cohort, which markers, and which rule in each cohort."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import polars as pl

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.report.panels import PanelSection, panel_sections
from youden_tasks.report.report_data import ReportData, Row

# In the order in which a paper puts them: what was fixed earliest comes first.
_SOURCES = {
    "locked": "locked beforehand",
    "fixed": "specified beforehand",
    "cohort": "from the discovery cohort",
    "others": "from the other cohorts",
}
_FEWEST_MARKERS = 1


class Focus:
    """One contrast's results, seen from its main cohort and the markers that the author chose.

    The main cohort is the discovery cohort, or else the one with the most cases. Without a choice,
    the markers are its leaders, and only the best one is `featured`.
    """

    def __init__(self, data: ReportData, chosen: Sequence[str] = ()) -> None:
        self.data = data
        self.study = data.study
        self.chosen = list(dict.fromkeys(chosen))
        most_cases = max(data.cohorts, key=lambda name: data.cohorts[name]["n_cases"].max() or 0)
        is_given = data.study.discovery in data.cohorts
        self.cohort = str(data.study.discovery) if is_given else most_cases
        known = data.cohorts[self.cohort]["marker"]
        for marker in self.chosen:
            if marker not in known:
                raise InputError(unknown_name("marker", marker, known))
            if (row := self.row_of(marker, self.cohort))["status"] != "ok":
                raise InputError(f"{marker} has no estimate to show. {row['reason']}")

    @cached_property
    def rows(self) -> list[Row]:
        """Return the markers' rows of the board in the main cohort."""
        if self.chosen:
            return [self.row_of(marker, self.cohort) for marker in self.chosen]
        is_shown = pl.col("rank") <= max(self.study.leading, _FEWEST_MARKERS)
        return list(self.data.cohorts[self.cohort].filter(is_shown).to_dicts())

    @property
    def markers(self) -> list[str]:
        return [row["marker"] for row in self.rows]

    @property
    def featured(self) -> list[Row]:
        """Return the rows of the markers that get a figure of their own."""
        return self.rows if self.chosen else self.rows[:1]

    @property
    def fitted_cohorts(self) -> list[str]:
        """Return the cohorts whose own cutoffs are reported: all, unless one is for discovery."""
        return [self.cohort] if self.study.discovery else list(self.data.cohorts)

    def row_of(self, marker: str, cohort: str) -> Row:
        return self.data.cohorts[cohort].filter(marker=marker).row(0, named=True)

    @cached_property
    def panels(self) -> list[PanelSection]:
        """Return the panels of the `fitted_cohorts`."""
        panels = panel_sections(self.data)
        return [panel for panel in panels if panel.row["cohort"] in self.fitted_cohorts]

    @cached_property
    def trials(self) -> list[Row]:
        """Return the rows of `validation` for the given rules, the panels and the markers.

        Of the markers, only the featured ones bring their rule-out and rule-in pairs.
        """
        panels = [panel.row["panel"] for panel in self.panels]
        in_full = pl.col("marker").is_in([*panels, *(row["marker"] for row in self.featured)])
        in_brief = pl.col("marker").is_in(self.markers) & pl.col("role").is_null()
        is_given = pl.col("source_kind").is_in(["locked", "fixed"])
        rows = self.data.scan("validation").filter(is_given | in_full | in_brief)
        places = {marker: place for place, marker in enumerate([*panels, *self.markers])}
        return sorted(
            rows.drop_nulls("rule").collect().to_dicts(),
            key=lambda row: (
                list(_SOURCES).index(row["source_kind"]),
                places.get(row["marker"], len(places)),
                row["marker"],
                row["source"] or "",
                row["role"] or "",
                row["rule"] if row["source_kind"] == "fixed" else "",
            ),
        )

    def index_test(self, cohort: str) -> list[Row]:
        """Return the row of the rule that a cohort is about, or the two of a pair; or none.

        It is a given rule if there is one, else the discovery cohort's, else the cohort's own.
        """
        markers = [row["marker"] for row in self.featured[:1]]
        counted = [row for row in self.trials if row["cohort"] == cohort and row["tp"] is not None]
        for row in counted:
            is_of_marker = row["marker"] in markers
            if row["source_kind"] in ("locked", "fixed") and (is_of_marker or not self.chosen):
                # A rule file holds one rule, or one pair.
                return (
                    [one for one in counted if one["source"] == row["source"]]
                    if row["role"]
                    else [row]
                )
            if row["source_kind"] == "cohort" and is_of_marker and not row["role"]:
                return [row]
        rows = self.data.cohorts[cohort].filter(pl.col("marker").is_in(markers))
        return list(self.data.at_ranking_cutoff(rows).drop_nulls("tp").to_dicts())

    def subgroups(self, cohort: str) -> list[Row]:
        """Return the rows of `subgroups` for a cohort's index test, or the first of its pair."""
        for test in self.index_test(cohort)[:1]:
            kind = test.get("source_kind", "refitted")
            rows = self.data.scan("subgroups").filter(
                cohort=cohort, marker=test["marker"], source_kind=kind, rule=test["rule"]
            )
            rows = rows.unique(["column_name", "position"], maintain_order=True)
            return list(rows.collect().to_dicts())
        return []

    def in_cohort(self, cohort: str | None = None) -> str:
        """Word a cohort, by default the main one, to end a phrase; nothing if it is alone."""
        return f" in the cohort {cohort or self.cohort}" if self.data.has_cohorts else ""


def source_of(row: Row) -> str:
    """Say where a row's rule comes from, such as "specified beforehand"."""
    return _SOURCES.get(row.get("source_kind", ""), "chosen in these subjects")


def origin_of(row: Row) -> str:
    """Say where a row's rule comes from, and which of a pair it is."""
    origin = source_of(row)
    return f"{origin}, to {row['role'].replace('_', ' ')}" if row.get("role") else origin


def rivals_of(panel: Row) -> Iterator[tuple[str, str, Row]]:
    """Yield the name, title and figures of each simpler model in a row of `panels`.

    The figures have the columns `j` and `auc`, with their limits, as a marker's do.
    """
    for rival, title in (("best_marker", "Best single candidate"), ("baseline", "Baseline")):
        if panel[rival] is not None:
            figures = {
                name + end: panel[f"{name}_{rival}{end}"]
                for name in ("j", "auc")
                for end in ("", "_low", "_high")
            }
            yield rival, title, figures


def rule_of(row: Row) -> str:
    """Write a row's rule with the signs of print, such as "score ≥ 10"."""
    name = row["marker"] if row["rule"].startswith(row["marker"]) else ""
    return name + typeset(row["rule"].removeprefix(name))


def typeset(condition: str) -> str:
    return condition.replace(">=", "≥").replace("<=", "≤")


def subgroup_name(row: Row) -> str:
    level = "unknown" if row["level"] is None else typeset(row["level"])
    return f"{row['column_name']}: {level}"
