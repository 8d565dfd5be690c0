"""Censoring the values at the limits that the data and the settings state, and saying so."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from youden_tasks.ingest.problems import Findings, counted, listed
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

SIDES = (BELOW, ABOVE)
# By side: the setting of its limit, and its word. Both are also kinds of remark.
SETTINGS, WORDS = ("lod", "upper_limit"), ("below", "above")
# A common limit that misplaces more than this share of a marker's values is a warning.
_MATERIAL_LOSS = 0.05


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
            if not _has_values_beyond(values[row], SIGNS[side] * mildest[row], side):
                stated[side, row] = SIGNS[side] * mildest[row]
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


def count_censored(values: Floats, side: int) -> Ints:
    return count_by_row(values, partial(np.equal, -SIGNS[side] * np.inf))


def note_censoring(
    markers: Sequence[str], cohorts: Sequence[Censoring], side: int, findings: Findings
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
    findings.note_each(f"censored_{word}", by_name, message)
    _note_several_limits(markers, cohorts, side, findings)


def _note_several_limits(
    markers: Sequence[str], cohorts: Sequence[Censoring], side: int, findings: Findings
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
        findings.note_each(kind, counts, message)
