"""One lower and one upper limit for each marker in each cohort."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from youden_tasks.ingest.problems import Findings, counted, listed
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, count_by_row
from youden_tasks.stats.core.censoring import censor, in_single_precision

# A common limit that loses more than this share of a marker's values is a warning.
_MATERIAL_LOSS = 0.05


@dataclass(frozen=True)
class Side:
    """The lower or the upper end. Multiplying by `sign` turns either into the lower."""

    sign: int
    setting: str
    word: str


BELOW = Side(1, "lod", "below")
ABOVE = Side(-1, "upper_limit", "above")


@dataclass(frozen=True)
class Censoring:
    """What was done at one side, by marker.

    `n_moved` counts the numbers that lay beyond their own limit or that of the settings. To reach
    one limit, `n_erased` other numbers were censored too, and `n_left_out` cells that were censored
    short of it were left out; `is_material` says that either is much. `is_assumed` says that no
    limit was stated, so the last measured value serves.
    """

    limits: Floats
    n_censored: Ints
    n_moved: Ints
    n_erased: Ints
    n_left_out: Ints
    is_material: Bools
    is_assumed: Bools


def censor_side(
    values: Floats, given: Floats, remarks: pl.DataFrame, side: Side, all_cohorts: Floats
) -> Censoring:
    """Censor a cohort's `values` [marker, subject] in place, each marker at one limit.

    `given` is NaN where the settings have no limit. `all_cohorts` holds the values as they were
    read, for a marker with neither a limit nor a measured value in this cohort.
    """
    beyond = -side.sign * np.inf
    is_beyond = partial(np.equal, beyond)
    n_marked = count_by_row(values, is_beyond)
    cells, mildest = _censor_at_own_limits(values, remarks, side)
    n_own = n_censored = n_marked
    if cells.height or not np.isnan(given).all():
        n_own = n_censored = count_by_row(censor(values, **{side.setting: given}), is_beyond)
    limits, n_left_out = _common_limits(values, cells, side.sign * given, side)
    for row in np.flatnonzero(np.isnan(limits) & ~np.isnan(mildest)):
        # A stated limit that censors nothing is still worth knowing.
        if not (side.sign * values[row] < mildest[row])[np.isfinite(values[row])].any():
            limits[row] = mildest[row]
    is_assumed = np.isnan(limits) & (n_own > n_left_out)
    for row in np.flatnonzero(is_assumed):
        source = values[row] if np.isfinite(values[row]).any() else all_cohorts[row]
        measured = side.sign * source[np.isfinite(source)]
        limits[row] = measured.min() if measured.size else 0.0
    limits = np.where(np.isnan(limits), beyond, side.sign * limits + 0.0)
    if cells.height:
        n_censored = count_by_row(censor(values, **{side.setting: limits}), is_beyond)
    n_erased = n_censored - n_own + n_left_out
    loss = np.maximum(n_erased, n_left_out)
    rows = np.flatnonzero(loss)
    is_material = np.zeros(len(values), bool)
    n_values = (~np.isnan(values[rows])).sum(axis=1) + n_left_out[rows]
    is_material[rows] = loss[rows] > _MATERIAL_LOSS * n_values
    counts = n_censored, n_own - n_marked, n_erased, n_left_out
    return Censoring(limits, *counts, is_material, is_assumed)


def _censor_at_own_limits(
    values: Floats, remarks: pl.DataFrame, side: Side
) -> tuple[pl.DataFrame, Floats]:
    """The censored cells that state a limit, and each marker's mildest; both as lower limits."""
    stated = remarks.filter(pl.col("kind").is_in([side.word, side.setting])).drop_nulls("limit")
    stated = stated.select("marker", "record", limit=side.sign * pl.col("limit"))
    marker, record, limit = (column.to_numpy() for column in stated)
    mildest = np.full(len(values), np.nan)
    np.fmin.at(mildest, marker, limit)
    own = side.sign * values[marker, record]
    is_beyond = (own < limit) & (own != in_single_precision(limit))
    values[marker[is_beyond], record[is_beyond]] = -side.sign * np.inf
    # A cell such as <0.5 may have a limit in a column too.
    return stated.filter(is_beyond).group_by("marker", "record").max(), mildest


def _common_limits(
    values: Floats, cells: pl.DataFrame, given: Floats, side: Side
) -> tuple[Floats, Ints]:
    """Each marker's limit, as a lower one, and how many cells were left out for it.

    At the highest of several limits, one diluted sample could erase a marker. So the limit is the
    one that loses least: measured values under it, plus cells censored above it. A tie goes to the
    higher limit, since leaving cells out biases J.
    """
    cells = cells.sort("marker", "limit")
    marker, record, own_limits = (cells[name].to_numpy() for name in ("marker", "record", "limit"))
    limits, n_left_out = given.copy(), np.zeros(len(values), np.int64)
    np.fmax.at(limits, marker, own_limits)
    rows, starts, sizes = np.unique(marker, return_index=True, return_counts=True)
    for row, start, size in zip(rows.tolist(), starts.tolist(), sizes.tolist(), strict=True):
        measured = side.sign * values[row][np.isfinite(values[row])]
        if not (measured < limits[row]).any():
            continue
        own, floor = own_limits[start : start + size], np.fmax(given[row], -np.inf)
        candidates = np.unique(np.append(own[own > floor], floor))[::-1]
        lowest_kept = np.fmin(candidates, in_single_precision(candidates))
        loss = np.searchsorted(np.sort(measured), lowest_kept)
        loss += size - np.searchsorted(own, candidates, side="right")
        best = candidates[loss.argmin()]
        values[row, record[start : start + size][own > best]] = np.nan
        limits[row] = best if np.isfinite(best) else np.nan
        n_left_out[row] = np.count_nonzero(own > best)
    return limits, n_left_out


def note_censoring(
    markers: Sequence[str], cohorts: Sequence[Censoring], side: Side, findings: Findings
) -> None:
    counts = np.sum([cohort.n_censored for cohort in cohorts], axis=0)
    position = {markers[at]: at for at in np.flatnonzero(counts).tolist()}

    def message(name: str) -> str:
        at = position[name]
        own = [cohort for cohort in cohorts if cohort.n_censored[at]]
        limits = sorted({cohort.limits[at] for cohort in own})
        limit = listed(f"{limit:.15g}" for limit in limits) + ", by cohort" * (len(limits) > 1)
        limit = "a limit" if limits == [0] and own[0].is_assumed[at] else limit
        sentences = [f"{name} has {counted(counts[at], 'value')} censored {side.word} {limit}."]
        if any(cohort.is_assumed[at] for cohort in own):
            sentences.append(
                f"No limit is stated, so they count as {side.word} all measured values; "
                f"set {side.setting} if you know it."
            )
        if moved := sum(cohort.n_moved[at] + cohort.n_erased[at] for cohort in own):
            sentences.append(f"The data give {moved:,} of them as numbers.")
        return " ".join(sentences)

    by_name = {name: counts[at] for name, at in position.items()}
    findings.note_each(f"censored_{side.word}", by_name, message)
    _note_losses(markers, cohorts, side, findings)


def _note_losses(
    markers: Sequence[str], cohorts: Sequence[Censoring], side: Side, findings: Findings
) -> None:
    erased = np.sum([cohort.n_erased for cohort in cohorts], axis=0)
    left_out = np.sum([cohort.n_left_out for cohort in cohorts], axis=0)
    is_material = np.any([cohort.is_material for cohort in cohorts], axis=0)
    position = {markers[at]: at for at in np.flatnonzero(erased + left_out).tolist()}

    def message(name: str) -> str:
        at, further = position[name], "higher" if side is BELOW else "lower"
        losses = [
            f"censors {counted(erased[at], 'measured value')}" * bool(erased[at]),
            f"leaves out {counted(left_out[at], 'cell')} censored {side.word} a {further} limit"
            * bool(left_out[at]),
        ]
        doubt = " That may move J; compare it in the samples that share a limit."
        return (
            f"{name} was not measured with one limit throughout. The common limit that loses least "
            f"{' and '.join(filter(None, losses))}.{doubt * bool(is_material[at])}"
        )

    for kind, is_wanted in (("several_limits", True), ("common_limit", False)):
        counts = {
            name: erased[at] + left_out[at]
            for name, at in position.items()
            if is_material[at] == is_wanted
        }
        findings.note_each(kind, counts, message)
