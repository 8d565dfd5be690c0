"""The best empirical cut in every resample of small samples.

A resample's F0 − F1 can peak only at a corner: a cut with a control just below and a case just
above. So its score at all corners is two look-ups in tables of running counts, and one maximum
finds both the best score and its place, which is packed into the score's low bits. Markers with
the same group sizes share those tables.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Counts, Floats, Ints, accumulate, rows_by_key
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.models.empirical.resamples import (
    BestCuts,
    BothWays,
    Resamples,
    corners,
    kept_in_memory,
    subject_counts,
)

_CACHE_BYTES, _SCORES_BYTES = 300_000_000, 9_000_000

# 0 for the controls or 1 for the cases, and the size.
Group = tuple[int, int]


class _ResampleTable(NamedTuple):
    """Running totals [i, resample], for a cut above a group's lowest i values (i = 0 … size)."""

    drawn: Ints  # draws that fell below the cut
    last_drawn: Ints  # the highest drawn subject below the cut, else the lowest subject
    next_drawn: Ints  # the lowest drawn subject above the cut, else the highest subject
    left_out: Floats  # the share below the cut among those never drawn; NaN if there are none


@kept_in_memory(_CACHE_BYTES)
def _resample_table(resamples: Resamples, group: int, size: int) -> _ResampleTable:
    """Tabulate the running totals of the bootstrap counts of a group of this size."""
    counts = np.ascontiguousarray(subject_counts(resamples, group, size).T, np.int16)
    unseen = counts == 0
    subject = np.arange(size, dtype=np.int16)[:, None]
    drawn, last_drawn, next_drawn, left_out = np.zeros((4, size + 1, counts.shape[1]), np.int16)
    drawn[1:], left_out[1:], last_drawn[1:] = counts, unseen, subject * ~unseen
    next_drawn[:-1] = np.maximum(subject, unseen * subject[-1])
    next_drawn[-1] = size - 1
    accumulate(np.add, drawn)
    accumulate(np.add, left_out)
    accumulate(np.maximum, last_drawn)
    accumulate(np.minimum, next_drawn[::-1])
    total = np.where(left_out[-1] > 0, left_out[-1], np.float32(np.nan))
    return _ResampleTable(drawn, last_drawn, next_drawn, left_out / total)


@kept_in_memory(_SCORES_BYTES)
def _packed_scores(
    resamples: Resamples, low: Group, high: Group, weight: float
) -> tuple[Ints, Ints]:
    """Return weight·F0 and F1 as whole numbers [i, resample], with i in the first's low bits."""
    drawn0, drawn1 = (_resample_table(resamples, *group).drawn for group in (low, high))
    n0, n1 = len(drawn0) - 1, len(drawn1) - 1
    bits = n0.bit_length()
    if weight == 1:
        whole = np.int32 if (n0 * n1).bit_length() + bits < 32 else np.int64
        scores0, scores1 = drawn0 * whole(n1 << bits), drawn1 * whole(n0 << bits)
    else:
        unit = 2.0**40 / max(weight, 1)
        scores0 = np.rint(drawn0 / n0 * weight * unit).astype(np.int64) << bits
        scores1 = np.rint(drawn1 / n1 * unit).astype(np.int64) << bits
    # Of tied optima, even resamples take the highest and odd ones the lowest: no drift.
    flip = np.arange(resamples.start, resamples.stop) % 2 * ((1 << bits) - 1)
    scores0 |= np.arange(n0 + 1, dtype=scores0.dtype)[:, None] ^ flip.astype(scores0.dtype)
    return scores0, scores1


def exact_best_cuts(block: Block, resamples: Resamples, cost_weight: float) -> BothWays:
    """Find each resample's best cut in both directions, for markers without a design."""
    controls, cases = map(_GroupCounts, (block.below0, block.below1), block.counts)
    along = _CutFinder(controls, cases, cost_weight, resamples)
    against = _CutFinder(cases, controls, 1 / cost_weight, resamples)
    results = _unfilled_best_cuts(len(block), resamples), _unfilled_best_cuts(len(block), resamples)
    for rows in rows_by_key(block.n0, block.n1):
        n0, n1 = int(block.n0[rows[0]]), int(block.n1[rows[0]])
        parts = along.find(rows, (0, n0), (1, n1)), against.find(rows, (1, n1), (0, n0))
        for whole, part in zip(results, parts, strict=True):
            for field, values in zip(whole, part, strict=True):
                field[rows] = values
    return results[0].or_trivial(cost_weight), results[1].or_trivial(1 / cost_weight)


def _unfilled_best_cuts(count: int, resamples: Resamples) -> BestCuts:
    shape = count, resamples.stop - resamples.start
    kinds = bool, float, float, np.intp, np.intp, np.float32
    return BestCuts(*(np.empty(shape, kind) for kind in kinds))


class _GroupCounts:
    """One group's counts [marker, level], and each of its subjects' level [marker, subject]."""

    def __init__(self, below: Counts, counts: Counts) -> None:
        self.below = below
        self.level = np.zeros(below.shape, np.intp)
        levels = np.tile(np.arange(below.shape[1]), len(below))
        self.level[np.arange(below.shape[1]) < below[:, -1:]] = levels.repeat(counts.ravel())


class _CutFinder:
    """Maximises sensitivity + weight·specificity, with `low` in the controls' role."""

    def __init__(
        self, low: _GroupCounts, high: _GroupCounts, weight: float, resamples: Resamples
    ) -> None:
        self._low, self._high, self._weight = low, high, weight
        self._columns = np.arange(resamples.stop - resamples.start)
        self._resamples = resamples
        marker, cut = np.divmod(corners(low.below, high.below), low.below.shape[1])
        self._lows, self._highs = (
            group.below[marker, cut].astype(np.intp) for group in (low, high)
        )
        ends = np.searchsorted(marker, np.arange(len(low.below) + 1)).tolist()
        self._corners = [slice(*pair) for pair in pairwise(ends)]
        self._highs_below = np.zeros(low.below.shape, np.intp)
        self._highs_below[marker, self._lows] = self._highs

    def find(self, rows: Ints, group0: Group, group1: Group) -> BestCuts:
        """Find the best cuts of the markers `rows`, whose groups all have these sizes."""
        low = self._low
        high = self._high
        start = rows[:, None] * self._low.below.shape[1]
        table0, table1 = (_resample_table(self._resamples, *group) for group in (group0, group1))
        (_, n0), (_, n1) = group0, group1
        useful, lows = self._best_corners(rows, group0, group1)
        at0, at1 = self._flat_places(lows), self._flat_places(self._highs_below.take(start + lows))
        specificity = table0.drawn.take(at0) / n0
        sensitivity = (n1 - table1.drawn.take(at1)) / n1
        below = low.level.take(start + table0.last_drawn.take(at0))
        above = high.level.take(start + table1.next_drawn.take(at1))

        # Halfway between the drawn neighbours: the corner itself depends on who was left out.
        middle = start + ((below + above) >> 1)
        f0 = table0.left_out.take(self._flat_places(low.below.take(middle)))
        f1 = table1.left_out.take(self._flat_places(high.below.take(middle)))
        return BestCuts(useful, sensitivity, specificity, below, above, f0 - f1)

    def _flat_places(self, row: Ints) -> Ints:
        """Turn `row` [marker, resample] into flat places in a table [row, resample]."""
        return row * np.intp(len(self._columns)) + self._columns

    def _best_corners(self, rows: Ints, group0: Group, group1: Group) -> tuple[Bools, Ints]:
        """Return whether each resample's best corner is useful, and the lows below it."""
        scores0, scores1 = _packed_scores(self._resamples, group0, group1, self._weight)
        # The lowest cut has a score of 0, so it shows how each resample packs the place.
        mask = (1 << group0[1].bit_length()) - 1
        flip = scores0[0]
        trivial = max(0, scores0[-1, 0] - scores1[-1, 0]) | mask
        best = np.zeros((len(rows), scores0.shape[1]), scores0.dtype)
        for marker_best, row in zip(best, rows.tolist(), strict=True):
            scores = scores0.take(self._lows[self._corners[row]], axis=0)
            scores -= scores1.take(self._highs[self._corners[row]], axis=0)
            scores.max(axis=0, out=marker_best, initial=0)
        useful = best > trivial
        return useful, ((best & mask) ^ flip) * useful
