"""A marker's cutoffs for a required sensitivity or specificity, and its two-cutoff rules."""

import math
from itertools import groupby, product
from operator import itemgetter
from typing import NamedTuple

import polars as pl

from youden_tasks.analysis.rows import unit_of, with_rules
from youden_tasks.report.glossary import requirement
from youden_tasks.report.notes import cautions_in, split_notes
from youden_tasks.report.report_data import ReportData, Row

_CRITERIA = ("min_sensitivity", "min_specificity", "closest")


class Aim(NamedTuple):
    """The rows of `operating_points` for one criterion and target: the usual one, then assured."""

    criterion: str
    target: float | None
    rows: list[Row]

    @property
    def cautions(self) -> list[str]:
        """Return the rows' cautions, less the one that the two-cutoff rule says itself."""
        rows = [row for row in self.rows if row["rule"]]
        # Where one cutoff meets both targets, a row's first note says so.
        said = [split_notes(row["notes"])[0] for row in rows if row["meets_both"]]
        return [note for note in cautions_in(*rows) if note not in said]


class TwoCutoffs(NamedTuple):
    """Two cutoffs: negatives by `rule_out` are ruled out, and positives by `rule_in` ruled in."""

    rule_out: Row
    rule_in: Row
    # The one of the two rows that names the other, and so says who is left between them.
    between: Row
    # Such as " <= 40", for a rule-out cutoff that calls " > 40" positive.
    when_ruled_out: str

    @property
    def targets(self) -> str:
        return " and ".join(requirement(row["criterion"], row["target"]) for row in self[:2])


def condition(row: Row) -> str:
    """Return the rule without the marker's name, such as " > 40 U/L"."""
    return row["rule"].removeprefix(row["marker"])


def aims_of(data: ReportData, row: Row) -> list[Aim]:
    """Return a marker's operating points, grouped by criterion and target."""
    points = data.rows_of(row, "operating_points").to_dicts()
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
            pairs.append(TwoCutoffs(low, high, between, _negative_when(data, marker, low)))
    return sorted(pairs, key=lambda pair: pair.rule_out["assured"])


def _negative_when(data: ReportData, marker: Row, point: Row) -> str:
    """Return the condition under which a marker's operating point calls a subject negative."""
    is_lower = point["direction"] == "lower"
    if words := data.grades.get(marker["marker"]):
        # A grade's value is its position, and this is the positive grade next to the cutoff.
        word = words[math.floor(point["cutoff"]) if is_lower else math.floor(point["cutoff"]) + 1]
        return f" is not {word}" if len(words) == 2 else f" {'>' if is_lower else '<'} {word}"
    if marker["is_graded"]:
        return f" not ({condition(point).strip()})"
    opposite = pl.DataFrame({"marker": [marker["marker"]]}).with_columns(
        direction=pl.lit("higher" if is_lower else "lower"),
        cutoff_rounded=point["cutoff_rounded"],
        detection_limit=pl.lit(_detection_limit(data, marker, point), pl.Float64),
    )
    return condition(with_rules(opposite, unit_of(data.study), {}).row(0, named=True))


def _detection_limit(data: ReportData, marker: Row, point: Row) -> float | None:
    """Return the lower limit, if the point's cutoff only tells detectable values from the rest."""
    if point["operator"]:
        return point["cutoff_rounded"] if point["operator"] in (">=", "<") else None
    # Older runs stored no operator. There such a cutoff lies at the limit, or one float under it.
    limits = data.rows_of(marker, "distributions").filter(kind="below")["high"].drop_nulls()
    return next((lod for lod in limits if 0 <= lod - point["cutoff"] <= math.ulp(lod)), None)


def asked_for(data: ReportData, row: Row) -> list[Aim]:
    """Return the aims that the study sets, as against those that leading markers get unasked."""
    study = data.study
    if not (study.min_sensitivity or study.min_specificity):
        return []
    return [aim for aim in aims_of(data, row) if aim.target in getattr(study, aim.criterion, ())]
