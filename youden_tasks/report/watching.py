"""The report's sections on fixed rules in subgroups, and over time."""

from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.analysis.tables import RULE_KEY
from youden_tasks.report.drawing import plot as look
from youden_tasks.report.drawing.plot import Area, Axis, Dots, Line, Mark, Plot
from youden_tasks.report.report_data import ReportData, Row

_MOST_CARDS = 30
_MOST_PERIODS_LISTED = 60
_RULE_IN_COHORT = ["marker", *RULE_KEY, "cohort"]
_KINDS = {
    "locked": "locked rule",
    "fixed": "published rule",
    "cohort": "discovery rule",
    "others": "fitted on the other cohorts",
    "refitted": "refitted here",
}
_CHARTED = {
    "positive_share": ("Called positive", look.ACCENT),
    "sensitivity": ("Sensitivity", look.CASES),
    "specificity": ("Specificity", look.CONTROLS),
}


class SubgroupCard(NamedTuple):
    """One rule in one cohort: for each column, the rows of its subgroups."""

    kind: str
    columns: list[list[Row]]

    @property
    def row(self) -> Row:
        return self.columns[0][0]


class MonitoringCard(NamedTuple):
    """One rule in one cohort: a chart of each share, the periods with a reason, and the latest."""

    kind: str
    charts: list[Plot]
    events: list[Row]
    periods: list[Row]

    @property
    def row(self) -> Row:
        return self.periods[0]


def subgroup_cards(data: ReportData) -> tuple[list[SubgroupCard], int]:
    """Return the first cards, given rules before the leaders', and how many more there are."""
    rows = data.scan("subgroups").collect()
    if rows.is_empty():
        return [], 0
    ranks = data.board.lazy().select("cohort", "marker", "rank").collect()
    rows = rows.join(ranks, on=["cohort", "marker"], how="left", maintain_order="left")
    rows = rows.with_columns(pl.col("rank").min().over("marker"))
    kind = pl.col("source_kind").cast(pl.Enum(list(_KINDS)))
    groups = rows.sort(kind, "rank", maintain_order=True).partition_by(_RULE_IN_COHORT)
    cards = [
        SubgroupCard(
            _KINDS[group["source_kind"][0]],
            [list(column.to_dicts()) for column in group.partition_by("column_name")],
        )
        for group in groups[:_MOST_CARDS]
    ]
    return cards, len(groups) - len(cards)


def monitoring_cards(data: ReportData) -> tuple[list[MonitoringCard], int]:
    """Return the first cards, rules that have moved leading, and how many more there are."""
    groups = data.scan("monitoring").collect().partition_by(_RULE_IN_COHORT)
    groups.sort(key=lambda periods: not periods["has_moved"][-1])
    cards = [
        MonitoringCard(
            _KINDS[periods["source_kind"][0]],
            [_chart(periods, name) for name in _CHARTED if periods[name].count()],
            list(periods.drop_nulls("reason").to_dicts()),
            list(periods.reverse().head(_MOST_PERIODS_LISTED).to_dicts()),
        )
        for periods in groups[:_MOST_CARDS]
    ]
    return cards, len(groups) - len(cards)


def _chart(periods: pl.DataFrame, name: str) -> Plot:
    """Plot one share over time, with its intervals, its reference and its flags."""
    title, colour = _CHARTED[name]
    days = np.array([day.toordinal() for day in periods["period_start"]], float)
    value, low, high = (periods[name + end].to_numpy() for end in ("", "_low", "_high"))
    step = float(np.median(np.diff(days))) if len(days) > 1 else 1.0
    first, last = days[0] - step / 2, days[-1] + step / 2
    marks: list[Mark] = []
    if n_before := int(periods["is_reference"].sum()):
        end = (days[n_before - 1] + np.append(days, days[-1] + step)[n_before]) / 2
        marks.append(Area([first, end, end, first], [0, 0, 1, 1], look.FAINT, 0.2))
    if (reference := periods[f"reference_{name}"][0]) is not None:
        marks.append(Line([first, last], [reference] * 2, look.INK, 0.8, (4, 2)))
    gaps = np.full(len(days), np.nan)
    limits = np.column_stack([low, high, gaps]).ravel()
    is_flagged = periods["flagged_for"].str.contains(name).fill_null(False).to_numpy()
    marks += [
        Line(days.repeat(3), limits, colour, min(2, 120 / len(days)), opacity=0.35),
        Dots(days[is_flagged], value[is_flagged], look.INK, 9),
        Dots(days[is_flagged], value[is_flagged], "white", 6.5),
        Dots(days, value, colour, 3.6 if len(days) < 60 else 2),
    ]
    shown = days[np.unique((len(days) * np.array([0.1, 0.5, 0.9])).astype(int))]
    ticks = {day: date.fromordinal(int(day)).isoformat() for day in shown.tolist()}
    share_axis = look.SENSITIVITY._replace(title=title)
    return Plot(Axis("Start of the period", first, last, ticks), share_axis, marks)
