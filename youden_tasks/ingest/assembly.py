"""From measurements to the markers' values: limits applied, and combinations added."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from youden_tasks.data.values import HeldSource, MarkerValues, validate_values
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
from youden_tasks.stats.core.arrays import Floats, Ints, count_by_row
from youden_tasks.stats.core.assay_limits import AssayLimits

# The positions of the samples that are analysed in each cohort.
Members = Mapping[str, Ints]


def assemble_values(
    measured: Measurements, cohorts: Members, choice: MarkerChoice, study: Study, findings: Findings
) -> MarkerValues:
    """Censor and validate the measured values, and note what that did in the `cohorts`."""
    # A marker takes the spelling of its settings, under which the analysis looks them up.
    names = [*(choice.settings.get(name, name) for name in measured.markers), *choice.weights]
    grades = {choice.settings.get(name, name): words for name, words in measured.levels.items()}
    given = np.array([_given_limits(names, measured, study, setting) for setting in SETTINGS])
    values = np.ascontiguousarray(measured.values)
    if choice.weights:
        sums = _combinations(measured, given, choice.weights, cohorts, findings)
        values = np.vstack([values, sums])
    n_marked = {name: _count_marked(values, samples) for name, samples in cohorts.items()}
    limits, ends = apply_limits(values, given, measured.remarks)

    censored = np.flatnonzero(ends.any_below | ends.any_above).tolist()
    censorings = {
        name: _censoring(values, limits, censored, samples, n_marked[name])
        for name, samples in cohorts.items()
    }
    censored_names = [names[row] for row in censored]
    for name, (below, above) in censorings.items():
        for at in np.flatnonzero(below.limits > above.limits).tolist():
            cells = censored[at], cohorts[name]
            _empty_crossed(
                values,
                cells,
                censored_names[at],
                name,
                (below.limits[at], above.limits[at]),
                findings,
            )
    limits = replace(limits, stated=np.where(np.greater(*limits.stated), np.nan, limits.stated))
    for side in SIDES:
        note_censoring(censored_names, [both[side] for both in censorings.values()], side, findings)
    validate_values(names, limits, ends)

    result = MarkerValues(tuple(names), limits, HeldSource(values), grades)
    # A marker may have been read only as a part of a combination.
    asked = {*choice.markers, *choice.weights}
    kept = [at for at, name in enumerate([*measured.markers, *choice.weights]) if name in asked]
    if len(kept) < len(names):
        result = result.select(kept).held()
    _note_missing(result, np.concatenate(list(cohorts.values())), findings)
    return result


def _given_limits(names: list[str], measured: Measurements, study: Study, setting: str) -> Floats:
    """Return each marker's own limit, else the study's, which is not for combinations or words."""
    limits = np.full(len(names), np.nan)
    if isinstance(general := getattr(study, setting), float):
        limits[: len(measured.markers)] = general
        limits[[at for at, name in enumerate(measured.markers) if name in measured.levels]] = np.nan
    for at, name in enumerate(names):
        if name in study.marker and (limit := getattr(study.marker[name], setting)) is not None:
            limits[at] = limit
    return limits


def _count_marked(values: Floats, samples: Ints) -> Ints:
    """Count [side, marker] the cells of these samples that were written as censored."""
    counts = np.zeros((len(SIDES), len(values)), np.int64)
    rows = np.flatnonzero(count_by_row(values, np.isinf))
    counts[:, rows] = [count_censored(values[rows][:, samples], side) for side in SIDES]
    return counts


def _censoring(
    values: Floats, limits: AssayLimits, rows: list[int], samples: Ints, n_marked: Ints
) -> list[Censoring]:
    """Describe, for each side, what the limits do to these markers in these samples."""
    values, limits = values[rows][:, samples], limits.select(rows).of_samples(samples)
    common = limits.common(values)
    return [
        Censoring.of(values, limits, common[side], n_marked[side, rows], side) for side in SIDES
    ]


def _combinations(
    measured: Measurements,
    given: Floats,
    weights: Mapping[str, Mapping[str, float]],
    cohorts: Members,
    findings: Findings,
) -> Floats:
    """Return the weighted sums [combination, sample]. One is empty where a part is censored."""
    parts = measured.values.copy()
    apply_limits(parts, given[:, : len(parts)], measured.remarks)
    by_name = dict(zip(measured.markers, parts, strict=True))
    sums, is_unknown = [], []
    for factors in weights.values():
        with np.errstate(invalid="ignore", over="ignore"):
            terms = np.array([factors[part] * by_name[part] for part in sorted(factors)])
            sums.append(terms.sum(axis=0))
        is_unknown.append(np.isinf(terms).any(axis=0) | np.isinf(sums[-1]))
    totals = np.where(is_unknown, np.nan, sums)
    for cohort, samples in cohorts.items():
        n_unknown = np.array(is_unknown)[:, samples].sum(axis=1)
        # Leaving out just those subjects would leave out the extremes, and bias the cutoff.
        totals[np.ix_(n_unknown > 0, samples)] = np.nan
        counts = dict(zip(weights, n_unknown.tolist(), strict=True))
        findings.note_each("censored_combination", counts, partial(_unknown_sums, counts, cohort))
    return totals


def _unknown_sums(counts: Mapping[str, int], cohort: str, name: str) -> str:
    """Word the note on a combination that is left empty."""
    return (
        f"{name} is left empty in the cohort {cohort}: one of its parts is censored for "
        f"{counted(counts[name], 'subject')}, whose weighted sum is therefore unknown."
    )


def _empty_crossed(
    values: Floats,
    cells: tuple[int, Ints],
    name: str,
    cohort: str,
    limits: Sequence[float],
    findings: Findings,
) -> None:
    """Blank a marker in a cohort where cells such as `<5` and `>3` cannot be put in order."""
    message = (
        f"{name} is left empty in the cohort {cohort}: its lower limit {limits[0]:g} lies above "
        f"its upper limit {limits[1]:g}."
    )
    findings.note("crossed_limits", name, np.count_nonzero(~np.isnan(values[cells])), message)
    values[cells] = np.nan


def _note_missing(values: MarkerValues, samples: Ints, findings: Findings) -> None:
    """Say how many values of each marker are missing in these samples."""
    table = values.read()
    is_analysed = np.isin(np.arange(table.shape[1]), samples)
    counts = count_by_row(table, lambda cells: np.isnan(cells) & is_analysed)
    by_name = {values.markers[at]: int(counts[at]) for at in np.flatnonzero(counts)}
    findings.note_together("missing_values", by_name, _missing_values)


def _missing_values(counts: Mapping[str, int]) -> tuple[int, str]:
    """Return the count and the message of the note on missing values."""
    total = sum(counts.values())
    gappy = sorted((-count, name) for name, count in counts.items())
    return total, (
        f"{counted(total, 'missing value')}; each leaves its subject out of that marker only: "
        f"{listed(f'{name} ({-count:,})' for count, name in gappy)}."
    )
