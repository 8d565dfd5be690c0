"""Who was read, excluded and analysed (STARD 2015, item 19), and how alike the groups were."""

import math
from typing import NamedTuple

import polars as pl

from youden_tasks.ingest.subjects.exclusions import EXCLUSION_KINDS
from youden_tasks.report.drawing.svg import Forest
from youden_tasks.report.report_data import ReportData, Row

_MOST_LEVELS = 4


class Sizes(NamedTuple):
    """A cohort's samples. The effective sizes are those of its most complete marker."""

    n_cases: int
    n_controls: int
    n_samples: int
    n_effective_cases: float | None
    n_effective_controls: float | None

    @property
    def is_undercounted(self) -> bool:
        """Tell whether every marker lacks some value, so that the groups' sizes are not known."""
        return self.n_cases + self.n_controls < self.n_samples


class Flow(NamedTuple):
    """How many subjects were excluded, by reason, and analysed. One may give several samples."""

    excluded: dict[str, int]
    n_excluded: int
    n_analysed: int
    n_samples: int


class Balance(NamedTuple):
    """Rows of the `balance` table by cohort, each with a `label`, and the scale of their plot."""

    cohorts: dict[str, list[Row]]
    forest: Forest


def sizes_of(rows: pl.DataFrame) -> Sizes:
    """Return a cohort's numbers of samples, from its rows of the board."""
    measured = pl.col("n_cases") + pl.col("n_controls")
    counts = rows.select(
        pl.max("n_cases", "n_controls").fill_null(0),
        (measured + pl.col("n_missing")).max().fill_null(0).alias("n_samples"),
    )
    best = rows.select(measured.fill_null(0).arg_max()).item()
    return Sizes(*counts.row(0), *rows["n_effective_cases", "n_effective_controls"].row(best))


def flow(data: ReportData) -> Flow | None:
    """Count who was excluded and analysed. None for the first release, which did not note all."""
    if data.is_format_1:
        return None
    n_samples = sum(sizes_of(rows).n_samples for rows in data.cohorts.values())
    n_subjects = data.data_notes.filter(kind="subjects")["count"].sum() or n_samples
    excluded = {EXCLUSION_KINDS[kind]: count for kind, count in excluded_by_kind(data).items()}
    return Flow(excluded, sum(excluded.values()), int(n_subjects), n_samples)


def excluded_by_kind(data: ReportData) -> dict[str, int]:
    """Count the excluded subjects by the kind of their note, in the order of the steps."""
    counts = dict(data.data_notes.group_by("kind").agg(pl.sum("count")).rows())
    return {kind: counts[kind] for kind in EXCLUSION_KINDS if kind in counts}


def balance(data: ReportData) -> Balance | None:
    """Return the differences between the groups to plot; None if nothing was balanced."""
    cohorts: dict[str, list[Row]] = {}
    table = data.scan("balance").collect()
    for (cohort, _), levels in table.group_by("cohort", "column_name", maintain_order=True):
        cohorts.setdefault(cohort, []).extend(_shown_levels(levels))
    differences = [
        abs(row[name] or 0)
        for rows in cohorts.values()
        for row in rows
        for name in ("difference_before", "difference_after")
    ]
    reach = max(0.5, math.ceil(2 * max(differences, default=0)) / 2)
    return Balance(cohorts, Forest("difference_after", -reach, reach)) if cohorts else None


def _shown_levels(levels: pl.DataFrame) -> list[Row]:
    """Pick the rows of a balanced column to show: one of two, or those that differed most."""
    name = levels["column_name"][0]
    count = levels.height
    if count > _MOST_LEVELS:
        largest = pl.col("difference_before").abs()
        levels = levels.sort(largest, descending=True, maintain_order=True).head(_MOST_LEVELS)
    return [
        {
            **row,
            "label": name if row["level"] is None else f"{name}: {row['level']}",
            "n_levels_left_out": count - _MOST_LEVELS if place == _MOST_LEVELS < count else 0,
        }
        for place, row in enumerate(levels.tail(1 if count == 2 else count).to_dicts(), 1)
    ]
