"""Cutoffs applied to a block's markers: the 2×2 table, the shares, and the digits to print."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Counts, Floats, Ints, first_true
from youden_tasks.stats.core.assay_limits import BoundedMarker
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.censoring import in_single_precision
from youden_tasks.stats.core.sampling import Share, weighted_share

CONTROLS, CASES = range(2)
_FEWEST_DIGITS, _EXACT_DIGITS = 4, 17


class TwoByTwo(NamedTuple):
    """Plain counts of samples, whatever the design: an array each, or a number for one cutoff."""

    tp: Any
    fp: Any
    tn: Any
    fn: Any


@dataclass(frozen=True, eq=False)
class Splits:
    """Each array has an entry for each cutoff, and `rows` gives its marker in the block.

    `value > cutoff` is positive, or `value <= cutoff` where `lower`. An infinite cutoff calls
    everyone alike. A cutoff beyond the limit of a censored value leaves that value out, since it
    may lie on either side.
    """

    block: Block
    rows: Ints
    cutoffs: Floats
    lower: Bools

    @cached_property
    def place(self) -> Ints:
        """How many of the marker's levels lie at or below the cutoff."""
        n_levels = self.block.n_levels[self.rows]
        above = first_true(lambda level: self._level(level) > self.cutoffs, n_levels)
        return np.where(self.cutoffs == -np.inf, 0, above)

    @cached_property
    def counts(self) -> TwoByTwo:
        (low0, high0), (low1, high1) = map(self._counts_either_side, (CONTROLS, CASES))
        return TwoByTwo(
            *np.where(self.lower, [low1, low0, high0, high1], [high1, high0, low0, low1])
        )

    @property
    def n_unknown(self) -> Ints:
        """How many values the `counts` leave out."""
        plain = self.block.unweighted
        return (plain.n0 + plain.n1)[self.rows] - sum(self.counts)

    def share(self, group: int) -> Share:
        """The part of a group that is classified rightly: specificity, or sensitivity."""
        is_right_below = self.lower == (group == CASES)
        if not self.block.design:
            low, high = self._counts_either_side(group)
            size = (low + high).astype(float)
            return Share(np.where(is_right_below, low, high) / np.where(size, size, np.nan), size)
        samples, (first, end) = self.block.design.samples, self._known
        level = samples.level[self.rows]
        is_known = (level >= first[:, None]) & (level < end[:, None])
        is_below = level < self.place[:, None]
        for entries, marker in self._bounded:
            is_below[entries], is_above = marker.bounds.sides(self.cutoffs[entries])
            is_known[entries] = is_below[entries] | is_above
        is_right = is_below == is_right_below[:, None]
        among = is_known & (samples.is_case == group)
        return weighted_share(is_right, among, samples.sampling, samples.is_case)

    @cached_property
    def rounded(self) -> Floats:
        """The cutoff to four digits, or as many more as keep every value on its side."""
        cutoffs, place, rows = self.cutoffs, self.place, self.rows
        least = np.where(place > 0, self._level(place - 1), -np.inf)
        too_high = np.where(place < self.block.n_levels[rows], self._level(place), np.inf)
        for limit in (self.block.lod[rows], self.block.upper_limit[rows]):
            least = np.where(limit <= cutoffs, np.maximum(least, limit), least)
            too_high = np.where(limit > cutoffs, np.minimum(too_high, limit), too_high)
        for entries, marker in self._bounded:
            gap_from, gap_to = marker.gap_around(cutoffs[entries])
            least[entries] = np.maximum(least[entries], gap_from)
            too_high[entries] = np.minimum(too_high[entries], gap_to)
        rounded = np.where(np.isfinite(cutoffs), cutoffs, np.nan)
        left = np.flatnonzero(np.isfinite(cutoffs))
        for digits in range(_FEWEST_DIGITS, _EXACT_DIGITS):
            if not left.size:
                break
            short = np.array([float(f"{each:.{digits}g}") for each in cutoffs[left].tolist()])
            # A file of 32-bit floats shows 0.3 for a value that is a little more than 0.3.
            looks_equal = in_single_precision(short) == too_high[left]
            fits = (least[left] <= short) & (short < too_high[left]) & ~looks_equal
            rounded[left[fits]], left = short[fits], left[~fits]
        return rounded + 0.0

    @property
    def detection_limit(self) -> Floats:
        """The limit, where the cutoff only tells detectable values from the rest; else NaN."""
        lod = self.block.lod[self.rows]
        is_at_limit = (self.cutoffs <= lod) & (self.cutoffs >= np.nextafter(lod, -np.inf))
        none_measured_below = (self.place == 0) | (self._level(self.place - 1) == -np.inf)
        limits = np.where(is_at_limit & none_measured_below & np.isfinite(lod), lod, np.nan)
        # With several limits, "detectable" would not say which.
        for entries, marker in self._bounded:
            if not marker.has_one_limit(lod[entries[0]]):
                limits[entries] = np.nan
        return limits

    @cached_property
    def _bounded(self) -> list[tuple[Ints, BoundedMarker]]:
        """Each marker with several limits, and which of the cutoffs are its own."""
        markers = self.block.bounded.items()
        entries = [(np.flatnonzero(self.rows == row), marker) for row, marker in markers]
        return [pair for pair in entries if pair[0].size]

    @cached_property
    def _known(self) -> tuple[Ints, Ints]:
        """The first level that the cutoff can classify, and the one after the last."""
        block, rows, is_finite = self.block, self.rows, np.isfinite(self.cutoffs)
        n_levels = block.n_levels[rows]
        under = is_finite & (self.cutoffs < np.nextafter(block.lod[rows], -np.inf))
        over = is_finite & (self.cutoffs > block.upper_limit[rows])
        first = under & (block.levels[rows, 0] == -np.inf)
        return first.astype(int), n_levels - (over & (self._level(n_levels - 1) == np.inf))

    def _counts_either_side(self, group: int) -> tuple[Ints, Ints]:
        below, (first, end) = running_counts(self.block.unweighted, group), self._known
        start, middle, total = (count_below(below, self.rows, k) for k in (first, self.place, end))
        n_below, n_above = middle - start, total - middle
        for entries, marker in self._bounded:
            n_below[entries], n_above[entries] = marker.counts(self.cutoffs[entries], group)
        return n_below, n_above

    def _level(self, level: Ints) -> Floats:
        return self.block.levels[self.rows, np.clip(level, 0, self.block.levels.shape[1] - 1)]


def running_counts(block: Block, group: int) -> Counts:
    return block.below1 if group == CASES else block.below0


def count_below(running: Counts, rows: Ints, place: Ints) -> Counts:
    """The count in each marker's lowest `place` levels."""
    return np.where(place > 0, running[rows, np.clip(place, 1, running.shape[1]) - 1], 0)
