"""Values beyond an assay's limits: -inf stands for one below `lod`, +inf for one above the top.

Plates and dilutions give one marker several limits. A value `<L` is known to lie under every
cutoff from L up, whatever the other values' limits, so counts go by each value's own `Bounds`.
Methods need an order: they rank every `<L` lowest, and fit cutoffs from one common limit up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, cached_rows


class MeasuredRange(NamedTuple):
    """Each marker's extremes among its measured values, and whether any are censored.

    With none measured, `lowest` is inf and `highest` is -inf.
    """

    lowest: Floats
    highest: Floats
    any_below: Bools
    any_above: Bools


def measured_range(values: Floats) -> MeasuredRange:
    """Return the extremes of each row of `values` [marker, sample]."""
    ends = np.empty((2, len(values)))
    is_censored = np.empty(ends.shape, bool)

    def extremes(table: Floats) -> list[Floats]:
        return [np.fmin.reduce(table, 1, initial=np.inf), np.fmax.reduce(table, 1, initial=-np.inf)]

    for rows in cached_rows(values):
        part = values[rows]
        ends[:, rows] = extremes(part)
        is_censored[:, rows] = ends[:, rows] == [[-np.inf], [np.inf]]
        if is_censored[:, rows].any():
            # Infinity less infinity is NaN, which is passed over. A mask would be slower.
            with np.errstate(invalid="ignore"):
                ends[:, rows] = extremes(part - part + part)
    return MeasuredRange(*ends, *is_censored)


def censor(values: Floats, lod: ArrayLike = -np.inf, upper_limit: ArrayLike = np.inf) -> Floats:
    """Censor `values` [marker, subject] in place, and return them.

    A limit is one number, or one for each marker; NaN or an infinite one means none. A value that
    equals its limit is a measurement.
    """
    for limit, is_beyond, beyond in ((lod, np.less, -np.inf), (upper_limit, np.greater, np.inf)):
        column = np.asarray(limit, float)[..., None]
        if np.isfinite(column).any():
            # 0.7 in a file of 32-bit floats is a little less than 0.7, but not below that limit.
            np.copyto(values, column, where=values == in_single_precision(column))
            values[is_beyond(values, column)] = beyond
    return values


def in_single_precision(number: float | Floats) -> Floats:
    """Return what a file of 32-bit floats holds for `number`; NaN where that is not close."""
    with np.errstate(all="ignore"):
        single = np.asarray(number).astype(np.float32).astype(np.float64)
        return np.where(np.abs(single / number - 1) < 1e-7, single, np.nan)


BELOW, ABOVE = range(2)
# Multiplying by a side's sign turns it into the lower one.
SIGNS = (1, -1)


@dataclass(frozen=True, eq=False)
class AssayLimits:
    """What the data and the settings say of the limits of some markers.

    `stated` [side, marker] is the limit of the censored values that have none of their own, or
    NaN. No measured value lies beyond it. `of_values` has, by row, the own limits [sample] of a
    marker that has several. `last_resort` [side, marker] serves where no limit is stated and the
    samples at hand have no measured value; it is NaN where no value is censored without a limit.
    """

    stated: Floats
    last_resort: Floats
    of_values: Mapping[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, lod: Floats, upper_limit: Floats) -> "AssayLimits":
        """Give each marker one limit at each side; an infinite one is none."""
        stated = np.array([lod, upper_limit], float)
        return cls(np.where(np.isinf(stated), np.nan, stated), np.full(stated.shape, np.nan))

    @classmethod
    def stacked(cls, parts: Sequence["AssayLimits"]) -> "AssayLimits":
        """Join the limits of different markers in the same samples."""
        of_values: dict[int, Floats] = {}
        first_row = 0
        for part in parts:
            of_values |= {first_row + row: limits for row, limits in part.of_values.items()}
            first_row += part.stated.shape[1]
        stated = np.hstack([part.stated for part in parts])
        return cls(stated, np.hstack([part.last_resort for part in parts]), of_values)

    def select(self, rows: Sequence[int]) -> "AssayLimits":
        """Keep these markers only."""
        rows = list(rows)
        of_values = {
            at: self.of_values[row] for at, row in enumerate(rows) if row in self.of_values
        }
        return AssayLimits(self.stated[:, rows], self.last_resort[:, rows], of_values)

    def of_samples(self, samples: Ints | Bools) -> "AssayLimits":
        """Keep these samples only."""
        of_values = {row: limits[samples] for row, limits in self.of_values.items()}
        return AssayLimits(self.stated, self.last_resort, of_values)

    def common(self, values: Floats, samples: Ints | slice = slice(None)) -> Floats:
        """Return the limits [side, marker] at which `values` are fitted; infinite for none.

        These limits must be of the given `samples` only. Where no limit is stated, censored values
        count as beyond all the measured ones.
        """
        limits = self.stated.copy()
        for row in self.of_values:
            marker = values[row, samples]
            limits[:, row] = [self._losing_least(marker, row, side) for side in (BELOW, ABOVE)]
        rows = np.flatnonzero((np.isnan(limits) & ~np.isnan(self.last_resort)).any(axis=0))
        if rows.size:
            ends = measured_range(values[rows][:, samples])
            extremes = np.array([ends.lowest, ends.highest])
            assumed = np.where(np.isfinite(extremes), extremes, self.last_resort[:, rows])
            is_needed = np.isnan(limits[:, rows]) & np.array([ends.any_below, ends.any_above])
            limits[:, rows] = np.where(is_needed, assumed, limits[:, rows])
        return np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits + 0.0)

    def _losing_least(self, values: Floats, row: int, side: int) -> float:
        """Choose among a marker's limits the one that misplaces the fewest values, or NaN.

        Measured values under it lose their order, and values censored above it are ranked too
        low. At the highest limit, one diluted sample could erase a marker.
        """
        sign = SIGNS[side]
        floor = np.fmax(sign * self.stated[side, row], -np.inf)
        limits = sign * self.of_values[row][sign * values == -np.inf]
        limits = np.sort(limits[limits > floor])
        measured = np.sort(sign * values[np.isfinite(values)])
        # From the highest down, so that it wins a tie.
        candidates = np.unique(np.append(limits, floor))[::-1]
        lowest_kept = np.fmin(candidates, in_single_precision(candidates))
        n_erased = np.searchsorted(measured, lowest_kept)
        n_too_low = len(limits) - np.searchsorted(limits, candidates, side="right")
        best = candidates[(n_erased + n_too_low).argmin()]
        return sign * best if np.isfinite(best) else np.nan

    def bounds(self, values: Floats, row: int, common: Floats) -> "Bounds":
        """Return what is known of one marker's `values`, whose `common` limits are [side]."""
        shared = np.where(np.isnan(self.stated[:, row]), common, self.stated[:, row])
        limits = np.where(values == -np.inf, shared[BELOW], shared[ABOVE])
        if row in self.of_values:
            limits = np.where(np.isnan(self.of_values[row]), limits, self.of_values[row])
        return Bounds(
            np.where(values == np.inf, np.nextafter(limits, np.inf), values),
            np.where(values == -np.inf, np.nextafter(limits, -np.inf), values),
        )


class Bounds(NamedTuple):
    """The least and the most that each value may be: itself if measured, and NaN if missing."""

    least: Floats
    most: Floats

    def sides(self, cutoffs: Floats) -> tuple[Bools, Bools]:
        """Return who is known to lie at or below each cutoff, and who above: [cutoff, sample].

        An infinite cutoff has every value on one side.
        """
        cutoffs = cutoffs[:, None]
        is_present = ~np.isnan(self.least)
        is_below = (self.most <= cutoffs) & (cutoffs > -np.inf)
        is_above = (self.least > cutoffs) | (is_present & (cutoffs == -np.inf))
        return is_below, is_above


@dataclass(frozen=True, eq=False)
class BoundedMarker:
    """A marker with several limits, whose values are counted by their own bounds."""

    bounds: Bounds
    is_case: Bools

    def counts(self, cutoffs: Floats, group: int) -> tuple[Ints, Ints]:
        """Count a group's values that are known to lie at or below each cutoff, and above it."""
        least, most = self._sorted[group]
        n_below = np.where(cutoffs > -np.inf, most.searchsorted(cutoffs, "right"), 0)
        n_not_above = np.where(cutoffs > -np.inf, least.searchsorted(cutoffs, "right"), 0)
        return n_below, len(least) - n_not_above

    def gap_around(self, cutoffs: Floats) -> tuple[Floats, Floats]:
        """Return the range [from, to) in which a cutoff may move with no value changing sides."""
        edges = np.concatenate([[-np.inf], *self._sorted[0], *self._sorted[1], [np.inf]])
        edges.sort()
        above = edges.searchsorted(cutoffs, "right").clip(1, len(edges) - 1)
        return edges[above - 1], edges[above]

    def has_one_limit(self, lod: float) -> bool:
        """Say whether the values under `lod` are just those that are censored there."""
        least, most = self.bounds
        return bool((most[least < lod] == np.nextafter(lod, -np.inf)).all())

    @cached_property
    def _sorted(self) -> list[Bounds]:
        """The bounds of the controls and of the cases, each sorted by itself."""
        is_present = ~np.isnan(self.bounds.least)
        groups = is_present & ~self.is_case, is_present & self.is_case
        return [Bounds(*(np.sort(ends[group]) for ends in self.bounds)) for group in groups]
