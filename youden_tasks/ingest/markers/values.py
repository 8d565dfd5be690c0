"""From measurements to the markers' values: censored at their limits, with combinations added."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from youden_tasks.data.values import HeldSource, MarkerValues, validate_values
from youden_tasks.ingest.markers.selection import MarkerChoice
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.problems import InputLog, counted, listed
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, count_by_row
from youden_tasks.stats.core.assay_limits import (
    ABOVE,
    BELOW,
    SIGNS,
    AssayLimits,
    MeasuredRange,
    censor,
    in_single_precision,
    measured_range,
)

# The positions of the samples that are analysed in each cohort.
Members = Mapping[str, Ints]
SIDES = (BELOW, ABOVE)
# By side: the setting of its limit, and its word. Both are also kinds of remark.
SETTINGS, WORDS = ("lod", "upper_limit"), ("below", "above")
# A common limit that misplaces more than this share of a marker's values is a warning.
_MATERIAL_LOSS = 0.05


@dataclass(frozen=True)
class Censoring:
    """What the limits at one side do to each marker of a cohort.

    `n_marked` counts the cells that were written as censored, and `n_censored` all that are. The
    methods also take `n_erased` measured values as lying beyond the common limit, and `n_beyond`
    that were censored short of it; `is_material` says that either is much. `is_assumed` says that
    no limit was stated, so that the last measured value serves.
    """

    limits: Floats
    n_marked: Ints
    n_censored: Ints
    n_erased: Ints
    n_beyond: Ints
    is_material: Bools
    is_assumed: Bools

    @classmethod
    def of(
        cls, values: Floats, limits: AssayLimits, common: Floats, n_marked: Ints, side: int
    ) -> "Censoring":
        """Describe `values` that are censored already, and are fitted at the limits `common`."""
        sign = SIGNS[side]
        n_censored = count_censored(values, side)
        n_erased, n_beyond = np.zeros((2, len(values)), np.int64)
        is_material = np.zeros(len(values), bool)
        is_assumed = np.isnan(limits.stated[side]) & (n_censored > 0)
        for row, own_limits in limits.of_values.items():
            turned, limit = sign * values[row], sign * common[row]
            stated = sign * own_limits[turned == -np.inf]
            lowest_kept = np.fmin(limit, in_single_precision(limit))
            n_erased[row] = np.count_nonzero(np.isfinite(turned) & (turned < lowest_kept))
            n_beyond[row] = np.count_nonzero(stated > limit)
            loss = max(n_erased[row], n_beyond[row])
            is_material[row] = loss > _MATERIAL_LOSS * np.count_nonzero(~np.isnan(turned))
            is_assumed[row] &= np.isnan(stated).any() and limit not in stated
        return cls(common, n_marked, n_censored, n_erased, n_beyond, is_material, is_assumed)


def assemble_values(
    measured: Measurements, cohorts: Members, choice: MarkerChoice, study: Study, log: InputLog
) -> MarkerValues:
    """Censor and validate the measured values, and note what that did in the `cohorts`."""
    # A marker takes the spelling of its settings, under which the analysis looks them up.
    names = [*(choice.settings.get(name, name) for name in measured.markers), *choice.weights]
    grades = {choice.settings.get(name, name): words for name, words in measured.grades.items()}
    given = np.array([given_limits(names, measured, study, setting) for setting in SETTINGS])
    if study.normalize:
        # They were applied before the values were scaled.
        given[:, : len(measured.markers)] = np.nan
    values = np.ascontiguousarray(measured.values)
    if choice.weights:
        sums = _combinations(measured, given, choice.weights, cohorts, study, log)
        values = np.vstack([values, sums])
    n_marked = {name: _count_marked(values, samples) for name, samples in cohorts.items()}
    limits, ends = apply_limits(values, given, measured.remarks)

    censored = np.flatnonzero(ends.any_below | ends.any_above).tolist()
    censorings = {
        name: _censoring(values, limits, censored, samples, n_marked[name])
        for name, samples in cohorts.items()
    }
    censored_names = [names[row] for row in censored]
    for name, sides in censorings.items():
        _empty_crossed(values, names, censored, sides, name, cohorts[name], log)
    limits = replace(limits, stated=np.where(np.greater(*limits.stated), np.nan, limits.stated))
    for side in SIDES:
        note_censoring(censored_names, [both[side] for both in censorings.values()], side, log)
    validate_values(names, limits, ends)

    result = MarkerValues(tuple(names), limits, HeldSource(values), grades)
    # A marker may have been read only as a part of a combination.
    asked = {*choice.markers, *choice.weights}
    kept = [at for at, name in enumerate([*measured.markers, *choice.weights]) if name in asked]
    if len(kept) < len(names):
        result = result.select(kept).held()
    _note_missing(result, np.concatenate(list(cohorts.values())), log)
    return result


def given_limits(names: list[str], measured: Measurements, study: Study, setting: str) -> Floats:
    """Return each marker's own limit, else the study's, which is not for combinations or words."""
    limits = np.full(len(names), np.nan)
    if isinstance(general := getattr(study, setting), float):
        limits[: len(measured.markers)] = general
        limits[[at for at, name in enumerate(measured.markers) if name in measured.grades]] = np.nan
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
    values = values[rows][:, samples]
    limits = limits.select(rows).of_samples(samples)
    common = limits.common(values)
    return [
        Censoring.of(values, limits, common[side], n_marked[side, rows], side) for side in SIDES
    ]


def _combinations(
    measured: Measurements,
    given: Floats,
    weights: Mapping[str, Mapping[str, float]],
    cohorts: Members,
    study: Study,
    log: InputLog,
) -> Floats:
    """Return the sums and ratios [combination, sample]. A censored part stands at its limit."""
    values = measured.values.copy()
    limits, _ = apply_limits(values, given[:, : len(values)], measured.remarks)
    rows = {name: row for row, name in enumerate(measured.markers)}
    totals = []
    for name, factors in weights.items():
        is_ratio = bool(study.marker[name].ratio)
        names = list(factors) if is_ratio else sorted(factors)
        parts = np.array([_at_own_limits(values, limits, rows[part]) for part in names])
        with np.errstate(all="ignore"):
            terms = parts * [[factors[part]] for part in names]
            total = parts[0] / parts[1] if is_ratio else terms.sum(axis=0)
        total[np.isinf(total)] = np.nan
        is_censored = np.logical_or.reduce([np.isinf(values[rows[part]]) for part in names])
        for cohort, samples in cohorts.items():
            place = f" in the cohort {cohort}" if study.cohort else ""
            if n_unknown := np.isinf(parts[:, samples]).any(axis=0).sum():
                # Leaving out just those subjects would leave out the extremes, and bias the cutoff.
                total[samples] = np.nan
                message = (
                    f"{name} is left empty{place}: {counted(n_unknown, 'sample')} with a part that "
                    "is censored at no stated limit. Set that part's lod or upper_limit."
                )
                log.note("censored_combination", name, n_unknown, message, cohort=cohort)
                continue
            has_value = ~np.isnan(total[samples])
            count = (is_censored[samples] & has_value).sum()
            is_common = count > _MATERIAL_LOSS * has_value.sum()
            message = (
                f"{name} has a censored part in {count:,} of {counted(has_value.sum(), 'sample')}"
                f"{place}. Such a part stands at its limit, so a rule must treat it likewise."
            )
            kind = "censored_combination" if is_common else "part_at_limit"
            log.note(kind, name, count, message, cohort=cohort)
            if is_ratio and (count := (parts[1, samples] == 0).sum()):
                message = (
                    f"{name} is missing for {counted(count, 'sample')}{place} in which {names[1]} "
                    "is 0. If that means below a limit, set its lod."
                )
                log.note("zero_denominator", name, count, message, cohort=cohort)
        totals.append(total)
    return np.array(totals)


def _at_own_limits(values: Floats, limits: AssayLimits, row: int) -> Floats:
    """Return a marker's values with each censored one at its limit; infinite if none is stated."""
    marker = values[row]
    stated = np.where(marker < 0, *limits.stated[:, row])
    of_cells = limits.of_values.get(row, stated)
    limit = np.where(np.isnan(of_cells), stated, of_cells)
    return np.where(np.isinf(marker) & ~np.isnan(limit), limit, marker)


def _empty_crossed(
    values: Floats,
    names: list[str],
    censored: list[int],
    sides: Sequence[Censoring],
    cohort: str,
    samples: Ints,
    log: InputLog,
) -> None:
    """Blank in one cohort the `censored` markers whose cells, as `<5` and `>3`, have no order."""
    below, above = sides
    counts, messages = {}, {}
    for at in np.flatnonzero(below.limits > above.limits).tolist():
        name, cells = names[censored[at]], (censored[at], samples)
        counts[name] = int(np.count_nonzero(~np.isnan(values[cells])))
        messages[name] = (
            f"{name} is left empty in the cohort {cohort}: its lower limit {below.limits[at]:g} "
            f"lies above its upper limit {above.limits[at]:g}."
        )
        values[cells] = np.nan
    log.note_each("crossed_limits", counts, messages.__getitem__, cohort)


def _note_missing(values: MarkerValues, samples: Ints, log: InputLog) -> None:
    """Say how many values of each marker are missing in these samples."""
    table = values.read()
    is_analysed = np.isin(np.arange(table.shape[1]), samples)
    counts = count_by_row(table, lambda cells: np.isnan(cells) & is_analysed)
    by_name = {values.markers[at]: int(counts[at]) for at in np.flatnonzero(counts)}
    log.note_together("missing_values", by_name, _missing_values)


def _missing_values(counts: Mapping[str, int]) -> tuple[int, str]:
    """Return the count and the message of the note on missing values."""
    total = sum(counts.values())
    gappy = sorted((-count, name) for name, count in counts.items())
    return total, (
        f"{counted(total, 'missing value')}; each leaves its subject out of that marker only: "
        f"{listed(f'{name} ({-count:,})' for count, name in gappy)}."
    )


def apply_limits(
    values: Floats, given: Floats, remarks: pl.DataFrame
) -> tuple[AssayLimits, MeasuredRange]:
    """Censor `values` [marker, sample] in place, and return their limits and their extremes.

    `given` [side, marker] holds the settings' limits, or NaN.
    """
    stated, of_values = given.copy(), dict[int, Floats]()
    cells = [_censor_at_own_limits(values, remarks, side) for side in SIDES]
    censor(values, *given)
    for side, (censored, mildest) in enumerate(cells):
        for (row,), own_limits in censored.partition_by("marker", as_dict=True).items():
            limits = SIGNS[side] * own_limits["limit"].to_numpy()
            if _is_one_limit(values[row], limits, given[side, row], side):
                stated[side, row] = limits[0]
            else:
                blank = np.full(values.shape[1], np.nan)
                of_values.setdefault(row, blank)[own_limits["record"].to_numpy()] = limits
        # A stated limit that censors nothing is still worth knowing.
        for row in np.flatnonzero(np.isnan(stated[side]) & ~np.isnan(mildest)).tolist():
            limit = SIGNS[side] * mildest[row]
            # One that some cells state as their own says nothing of another cohort's cells.
            is_own = row in of_values and limit in of_values[row]
            if not is_own and not _has_values_beyond(values[row], limit, side):
                stated[side, row] = limit
    ends = measured_range(values)
    return AssayLimits(stated, _last_resort(stated, ends), of_values), ends


def _censor_at_own_limits(
    values: Floats, remarks: pl.DataFrame, side: int
) -> tuple[pl.DataFrame, Floats]:
    """Censor the values that lie beyond a limit stated in or beside their cell.

    Returns the censored cells that state a limit, and each marker's mildest; both as lower limits.
    """
    sign = SIGNS[side]
    stated = remarks.filter(pl.col("kind").is_in([WORDS[side], SETTINGS[side]])).drop_nulls("limit")
    stated = stated.select("marker", "record", limit=sign * pl.col("limit"))
    marker, record, limit = (column.to_numpy() for column in stated)
    mildest = np.full(len(values), np.nan)
    np.fmin.at(mildest, marker, limit)
    turned = sign * values[marker, record]
    is_beyond = (turned < limit) & (turned != in_single_precision(limit))
    values[marker[is_beyond], record[is_beyond]] = -sign * np.inf
    # A cell such as <0.5 may have a limit in a column too.
    return stated.filter(is_beyond).group_by("marker", "record").max(), mildest


def _is_one_limit(values: Floats, own_limits: Floats, given: float, side: int) -> bool:
    """Whether all of a marker's censored values share a limit that no measured one lies beyond."""
    limit = own_limits[0]
    all_state_it = np.count_nonzero(SIGNS[side] * values == -np.inf) == len(own_limits)
    is_shared = limit == given or (all_state_it and not SIGNS[side] * limit < SIGNS[side] * given)
    return is_shared and np.ptp(own_limits) == 0 and not _has_values_beyond(values, limit, side)


def _has_values_beyond(values: Floats, limit: float, side: int) -> bool:
    measured = values[np.isfinite(values)]
    return bool((SIGNS[side] * measured < SIGNS[side] * limit).any())


def _last_resort(stated: Floats, ends: MeasuredRange) -> Floats:
    """Return the extreme measured value, or 0, where censored values have no limit; else NaN."""
    extremes = np.nan_to_num([ends.lowest, ends.highest], posinf=0, neginf=0)
    is_needed = np.isnan(stated) & np.array([ends.any_below, ends.any_above])
    return np.where(is_needed, extremes, np.nan)


def count_censored(values: Floats, side: int) -> Ints:
    return count_by_row(values, partial(np.equal, -SIGNS[side] * np.inf))


def note_censoring(
    markers: Sequence[str], cohorts: Sequence[Censoring], side: int, log: InputLog
) -> None:
    """Say how many values of each marker are censored at this side, and at which limits."""
    counts = np.sum([cohort.n_censored for cohort in cohorts], axis=0)
    position = {markers[at]: at for at in np.flatnonzero(counts).tolist()}
    word = WORDS[side]

    def message(name: str) -> str:
        at = position[name]
        affected = [cohort for cohort in cohorts if cohort.n_censored[at]]
        limits = sorted({cohort.limits[at] for cohort in affected})
        limit = listed(f"{limit:.15g}" for limit in limits)
        if any(cohort.n_beyond[at] + cohort.n_erased[at] for cohort in affected):
            limit = "their own limits"
        elif len(limits) > 1:
            limit += ", by cohort"
        elif limits == [0] and affected[0].is_assumed[at]:
            limit = "a limit"
        sentences = [f"{name} has {counted(counts[at], 'value')} censored {word} {limit}."]
        if any(cohort.is_assumed[at] for cohort in affected):
            sentences.append(
                f"No limit is stated, so they count as {word} all measured values; "
                f"set {SETTINGS[side]} if you know it."
            )
        if n_moved := sum(cohort.n_censored[at] - cohort.n_marked[at] for cohort in affected):
            sentences.append(f"The data give {n_moved:,} of them as numbers.")
        return " ".join(sentences)

    by_name = {name: counts[at] for name, at in position.items()}
    log.note_each(f"censored_{word}", by_name, message)
    _note_several_limits(markers, cohorts, side, log)


def _note_several_limits(
    markers: Sequence[str], cohorts: Sequence[Censoring], side: int, log: InputLog
) -> None:
    """Say which values the methods tie at the end of the scale; a warning if they are many."""
    n_erased = np.sum([cohort.n_erased for cohort in cohorts], axis=0)
    n_beyond = np.sum([cohort.n_beyond for cohort in cohorts], axis=0)
    is_material = np.any([cohort.is_material for cohort in cohorts], axis=0)
    position = {markers[at]: at for at in np.flatnonzero(n_erased + n_beyond).tolist()}
    end = "lowest" if side == BELOW else "highest"

    def message(name: str) -> str:
        at = position[name]
        text = (
            f"{name} was not measured with one limit throughout. Counts go by each value's own "
            f"limit. The methods rank every censored value {end}"
        )
        if n_erased[at]:
            text += f", and with them {counted(n_erased[at], 'measured value')}"
        if is_material[at]:
            text += ". That may move the AUC, and J unless the cutoff is clear of the limits"
        return f"{text}."

    for kind, is_wanted in (("several_limits", True), ("common_limit", False)):
        counts = {
            name: n_erased[at] + n_beyond[at]
            for name, at in position.items()
            if is_material[at] == is_wanted
        }
        log.note_each(kind, counts, message)
