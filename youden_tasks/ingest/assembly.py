"""Measurements to cohorts: limits applied, and combinations added."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from youden_tasks.ingest.cohort import Cohort
from youden_tasks.ingest.design.members import Members
from youden_tasks.ingest.markers.censoring import (
    SETTINGS,
    SIDES,
    Censoring,
    apply_limits,
    count_censored,
    note_censoring,
)
from youden_tasks.ingest.markers.selection import MarkerChoice
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.problems import Findings, counted, listed
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Floats, count_by_row


def assemble_cohorts(
    found: Measurements,
    membership: Sequence[Members],
    selection: MarkerChoice,
    study: Study,
    findings: Findings,
) -> tuple[Cohort, ...]:
    # A marker takes the spelling of its settings, under which the analysis looks them up.
    names = [*(selection.settings.get(name, name) for name in found.markers), *selection.weights]
    levels = {selection.settings.get(name, name): own for name, own in found.levels.items()}
    given = np.array([_given_limits(names, found, study, setting) for setting in SETTINGS])
    # A marker may have been read only as a part of a combination.
    asked = {*selection.markers, *selection.weights}
    kept = [at for at, name in enumerate([*found.markers, *selection.weights]) if name in asked]
    cohorts, censorings = [], []
    for members in membership:
        name, own = members.name, _of_members(found, members)
        values, unknown = own.values, {}
        if selection.weights:
            parts = values.copy()
            apply_limits(parts, given[:, : len(parts)], own.remarks, found.values)
            by_name = dict(zip(own.markers, parts, strict=True))
            sums = {key: _combine(weights, by_name) for key, weights in selection.weights.items()}
            values = np.vstack([values, *(total for total, _ in sums.values())])
            unknown = {key: count for key, (_, count) in sums.items()}
        findings.note_each("censored_combination", unknown, partial(_unknown_sums, unknown, name))
        n_marked = [count_censored(values, side) for side in SIDES]
        limits = apply_limits(values, given, own.remarks, found.values)
        common = limits.common(values)
        censorings.append(
            [Censoring.of(values, limits, common[side], n_marked[side], side) for side in SIDES]
        )
        design = members.covariates, members.sampling
        cohort = Cohort(name, tuple(names), values, members.is_case, limits, *design, levels)
        cohort = _without_crossed_limits(cohort, common, findings)
        cohorts.append(cohort.select(kept) if len(kept) < len(names) else cohort)
    for side, done in zip(SIDES, zip(*censorings, strict=True), strict=True):
        note_censoring(names, done, side, findings)
    _note_missing(cohorts, findings)
    for cohort, members in zip(cohorts, membership, strict=True):
        if not members.is_comparable:
            cohort.values[:] = np.nan
    return tuple(cohorts)


def _of_members(found: Measurements, members: Members) -> Measurements:
    if len(members.records) == found.records.height:
        return replace(found, values=np.ascontiguousarray(found.values))
    position = np.full(found.records.height, -1)
    position[members.records] = np.arange(len(members.records))
    remarks = found.remarks.with_columns(record=position[found.remarks["record"].to_numpy()])
    values = found.values.take(members.records, axis=1)
    records = found.records[members.records]
    return Measurements(found.markers, values, records, remarks.filter(pl.col("record") >= 0))


def _given_limits(names: list[str], found: Measurements, study: Study, setting: str) -> Floats:
    """A marker's own limit, else the study's, which is not meant for a combination or for words."""
    limits = np.full(len(names), np.nan)
    if isinstance(general := getattr(study, setting), float):
        limits[: len(found.markers)] = general
        limits[[at for at, name in enumerate(found.markers) if name in found.levels]] = np.nan
    for at, name in enumerate(names):
        if name in study.marker and (own := getattr(study.marker[name], setting)) is not None:
            limits[at] = own
    return limits


def _combine(weights: dict[str, float], values: dict[str, Floats]) -> tuple[Floats, int]:
    """The weighted sums, and how many of them are unknown."""
    with np.errstate(invalid="ignore", over="ignore"):
        terms = np.array([weights[part] * values[part] for part in sorted(weights)])
        total = terms.sum(axis=0)
    n_unknown = int((np.isinf(terms).any(axis=0) | np.isinf(total)).sum())
    # Leaving out just those subjects would leave out the extremes, and bias the cutoff.
    return np.full_like(total, np.nan) if n_unknown else total, n_unknown


def _unknown_sums(counts: Mapping[str, int], cohort: str, name: str) -> str:
    return (
        f"{name} is left empty in the cohort {cohort}: one of its parts is censored for "
        f"{counted(counts[name], 'subject')}, whose weighted sum is therefore unknown."
    )


def _without_crossed_limits(cohort: Cohort, common: Floats, findings: Findings) -> Cohort:
    """Cells such as `<5` and `>3` in one marker cannot be put in order."""
    lod, upper_limit = common
    is_crossed = lod > upper_limit
    counts, messages = {}, {}
    for at in np.flatnonzero(is_crossed):
        name = cohort.markers[at]
        counts[name] = int(np.count_nonzero(~np.isnan(cohort.values[at])))
        messages[name] = (
            f"{name} is left empty in the cohort {cohort.name}: its lower limit "
            f"{lod[at]:g} lies above its upper limit {upper_limit[at]:g}."
        )
        cohort.values[at] = np.nan
    findings.note_each("crossed_limits", counts, messages.__getitem__)
    stated = np.where(is_crossed, np.nan, cohort.limits.stated)
    return replace(cohort, limits=replace(cohort.limits, stated=stated))


def _note_missing(cohorts: list[Cohort], findings: Findings) -> None:
    counts = np.sum([count_by_row(cohort.values, np.isnan) for cohort in cohorts], axis=0)
    by_name = {cohorts[0].markers[at]: int(counts[at]) for at in np.flatnonzero(counts)}
    findings.note_together("missing_values", by_name, _missing_values)


def _missing_values(counts: Mapping[str, int]) -> tuple[int, str]:
    total, gappy = sum(counts.values()), sorted((-count, name) for name, count in counts.items())
    return total, (
        f"{counted(total, 'missing value')}; each leaves its subject out of that marker only: "
        f"{listed(f'{name} ({-count:,})' for count, name in gappy)}."
    )
