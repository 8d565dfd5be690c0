"""Measurements to cohorts: limits applied, combinations added, and the result validated."""

from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.ingest.censoring import ABOVE, BELOW, Censoring, Side, censor, note_censoring
from youden_tasks.ingest.cohort import Cohort
from youden_tasks.ingest.covariates import covariate_columns
from youden_tasks.ingest.findings import Findings, counted, listed
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.schemas import validate_cohort
from youden_tasks.ingest.selection import Selection
from youden_tasks.settings import Study
from youden_tasks.stats.arrays import Floats


def assemble_cohorts(
    found: Measurements, selection: Selection, study: Study, findings: Findings
) -> tuple[Cohort, ...]:
    # A marker takes the spelling of its settings, under which the analysis looks them up.
    names = [*(selection.settings.get(name, name) for name in found.markers), *selection.weights]
    position = {name: at for at, name in enumerate(found.markers)}
    asked = set(selection.markers)
    kept = [at for at, name in enumerate(found.markers) if name in asked]
    n_read = len(found.markers)
    given = {side: _given_limits(names, n_read, study, side) for side in (BELOW, ABOVE)}
    of_record = found.records["cohort"]
    remarks = found.remarks.with_columns(cohort=of_record.gather(found.remarks["record"]))
    cohorts, censorings = [], []
    for name in sorted(of_record.unique()):
        is_member = (of_record == name).to_numpy()
        is_everyone = is_member.all()
        values = found.values if is_everyone else found.values.compress(is_member, axis=1)
        own = remarks.filter(cohort=name)
        if selection.weights:
            # From the censored values, but on a copy, so that the counts below are complete.
            parts = values.copy()
            for side in given:
                censor(parts, given[side][:n_read], own, side)
            sums = [
                _combine(
                    key, {position[part]: w for part, w in weights.items()}, parts, name, findings
                )
                for key, weights in selection.weights.items()
            ]
            values = np.vstack([values, sums])
        values = np.require(values, np.float64, ["C", "W"])
        below, above = (censor(values, given[side], own, side) for side in given)
        censorings.append((below, above))
        cohort = _cohort(name, names, values, found.records.filter(is_member), below, above, study)
        cohort = _without_crossed_limits(cohort, findings)
        if len(kept) < n_read:
            cohort = cohort.select([*kept, *range(n_read, len(names))])
        cohorts.append(validate_cohort(cohort))
    for side, done in zip(given, zip(*censorings, strict=True), strict=True):
        note_censoring(names, done, side, findings)
    _note_missing(cohorts, findings)
    return tuple(cohorts)


def _given_limits(names: list[str], n_measured: int, study: Study, side: Side) -> Floats:
    """A marker's own limit, else the study's, which is not meant for a combination."""
    limits = np.full(len(names), np.nan)
    if isinstance(general := getattr(study, side.setting), float):
        limits[:n_measured] = general
    for at, name in enumerate(names):
        if name in study.marker and (own := getattr(study.marker[name], side.setting)) is not None:
            limits[at] = own
    return limits


def _combine(
    name: str, weights: dict[int, float], values: Floats, cohort: str, findings: Findings
) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        total = np.sum([weight * values[row] for row, weight in weights.items()], axis=0)
    n_unknown = (np.isinf(values[list(weights)]).any(axis=0) | np.isinf(total)).sum()
    if not n_unknown:
        return total
    # Leaving out just those subjects would leave out the extremes, and bias the cutoff.
    message = (
        f"{name} is left empty in the cohort {cohort}: one of its parts is censored for "
        f"{counted(n_unknown, 'subject')}, whose weighted sum is therefore unknown."
    )
    findings.note("censored_combination", name, n_unknown, message)
    return np.full_like(total, np.nan)


def _cohort(
    name: str,
    markers: list[str],
    values: Floats,
    records: pl.DataFrame,
    below: Censoring,
    above: Censoring,
    study: Study,
) -> Cohort:
    covariates = {
        key: records[column].to_numpy() for key, column in covariate_columns(study).items()
    }
    is_case = records["is_case"].to_numpy()
    return Cohort(name, tuple(markers), values, is_case, below.limits, above.limits, covariates)


def _without_crossed_limits(cohort: Cohort, findings: Findings) -> Cohort:
    """Cells such as `<5` and `>3` in one marker cannot be put in order."""
    is_crossed = cohort.lod > cohort.upper_limit
    for at in np.flatnonzero(is_crossed):
        name, count = cohort.markers[at], np.count_nonzero(~np.isnan(cohort.values[at]))
        message = (
            f"{name} is left empty in the cohort {cohort.name}: its lower limit "
            f"{cohort.lod[at]:g} lies above its upper limit {cohort.upper_limit[at]:g}."
        )
        findings.note("crossed_limits", name, count, message)
        cohort.values[at] = np.nan
    lod = np.where(is_crossed, -np.inf, cohort.lod)
    return replace(cohort, lod=lod, upper_limit=np.where(is_crossed, np.inf, cohort.upper_limit))


def _note_missing(cohorts: list[Cohort], findings: Findings) -> None:
    counts = np.sum([np.isnan(cohort.values).sum(axis=1) for cohort in cohorts], axis=0)
    gappy = sorted((-counts[at], cohorts[0].markers[at]) for at in np.flatnonzero(counts))
    message = (
        f"{counted(counts.sum(), 'missing value')}; each leaves its subject out of that marker "
        f"only: {listed(f'{name} ({-count:,})' for count, name in gappy)}."
    )
    findings.note("missing_values", None, counts.sum(), message)
