"""A marker's cutoffs for a required sensitivity or specificity, and its two-cutoff rules."""

import math
from collections.abc import Sequence
from itertools import groupby, product
from operator import itemgetter
from typing import NamedTuple

import polars as pl

from youden_tasks.analysis.rows import rule_conditions
from youden_tasks.data.rule import OPPOSITE
from youden_tasks.data.values import TITRE
from youden_tasks.report.glossary import in_prose, requirement
from youden_tasks.report.notes import cautions_in
from youden_tasks.report.numbers import format_cutoff
from youden_tasks.report.report_data import ReportData, Row

_CRITERIA = ("min_sensitivity", "min_specificity", "closest")


class Aim(NamedTuple):
    """The rows of `operating_points` for one criterion and target: the usual one, then assured."""

    criterion: str
    target: float | None
    rows: list[Row]

    @property
    def cautions(self) -> list[str]:
        return cautions_in(*(row for row in self.rows if row["rule"]))


class TwoCutoffs(NamedTuple):
    """Two cutoffs: negatives by `rule_out` are ruled out, and positives by `rule_in` ruled in."""

    rule_out: Row
    rule_in: Row
    # The one of the two rows that names the other, and so says who is left between them.
    between: Row
    # Such as "<= 40", for a rule-out cutoff that calls "> 40" positive.
    when_ruled_out: str
    grey_zone: str

    @property
    def targets(self) -> str:
        return " and ".join(requirement(row["criterion"], row["target"]) for row in self[:2])


def aims_of(data: ReportData, row: Row) -> list[Aim]:
    """Return a marker's operating points, grouped by criterion and target."""
    points = data.rules_of(row, "operating_points")
    points.sort(key=lambda p: (_CRITERIA.index(p["criterion"]), p["target"] or 0, p["assured"]))
    by_aim = groupby(points, itemgetter("criterion", "target"))
    return [Aim(criterion, target, list(rows)) for (criterion, target), rows in by_aim]


def two_cutoffs_of(data: ReportData, marker: Row, aims: list[Aim]) -> list[TwoCutoffs]:
    """Return each pair of targets whose two cutoffs both exist; the usual before the assured."""
    points = [point for aim in aims for point in aim.rows if point["rule"]]
    pairs = []
    for low, high in product(points, points):
        between = low if low["paired_target"] == high["target"] else high
        is_pair = between is low or high["paired_target"] == low["target"]
        is_out_and_in = (low["criterion"], high["criterion"]) == _CRITERIA[:2]
        if is_pair and is_out_and_in and low["assured"] == high["assured"]:
            zone = grey_zone(low, high, marker["unit"], data.grades.get(marker["marker"], ()))
            pairs.append(TwoCutoffs(low, high, between, _negative_when(data, marker, low), zone))
    return sorted(pairs, key=lambda pair: pair.rule_out["assured"])


def grey_zone(rule_out: Row, rule_in: Row, unit: str | None, grades: Sequence[str]) -> str:
    """Word the values that two cutoffs leave undecided, such as "between 4 and 9 U/L"."""
    if grades:
        low, high = sorted(row["cutoff"] for row in (rule_out, rule_in))
        words = [word for place, word in enumerate(grades) if low < place <= high]
        return f"at {in_prose(words, 'or')}" if words else "at no grade"
    low, high = map(format_cutoff, sorted(row["cutoff_rounded"] for row in (rule_out, rule_in)))
    if unit == TITRE:
        return f"between 1:{low} and 1:{high}"
    return f"between {low} and {high} {unit or ''}".strip()


def _negative_when(data: ReportData, marker: Row, point: Row) -> str:
    """Return the condition under which a marker's operating point calls a subject negative."""
    grades = data.grades.get(marker["marker"], ())
    if point["operator"]:
        return opposite_condition(point, marker["unit"], grades, point["is_at_limit"])
    # Older runs stored no operator. A cutoff for detection lies at the limit, or just under it.
    is_lower = point["direction"] == "lower"
    limits = data.rows_of(marker, "distributions").filter(kind="below")["high"].drop_nulls()
    at_limit = [lod for lod in limits if 0 <= lod - point["cutoff"] <= math.ulp(lod)]
    rule = {"operator": "<=" if is_lower else ">"}
    if at_limit:
        rule = {"operator": "<" if is_lower else ">=", "cutoff_rounded": at_limit[0]}
    return opposite_condition({**point, **rule}, marker["unit"], grades, bool(at_limit))


def opposite_condition(
    row: Row, unit: str | None, grades: Sequence[str], is_at_limit: bool = False
) -> str:
    """Word who is negative by a row's rule, such as "<= 4 U/L" for "x > 4 U/L"."""
    opposite = pl.DataFrame(
        {
            "marker": row["marker"],
            "direction": "higher" if row["direction"] == "lower" else "lower",
            "operator": OPPOSITE[row["operator"]],
            "cutoff_rounded": row["cutoff_rounded"],
            "detection_limit": row["cutoff_rounded"] if is_at_limit else None,
        }
    )
    words = {row["marker"]: tuple(grades)} if grades else {}
    return opposite.select(rule_conditions(opposite, pl.lit(unit, pl.String), words)).item()


def asked_for(data: ReportData, row: Row) -> list[Aim]:
    """Return the aims that the study sets, as against those that leading markers get unasked."""
    study = data.study
    if not (study.min_sensitivity or study.min_specificity):
        return []
    return [aim for aim in aims_of(data, row) if aim.target in getattr(study, aim.criterion, ())]
