"""The best empirical cut in every resample of small samples.

A resample's F0 − F1 can peak only at a corner: a cut with a control just below and a case just
above. So its score at all corners is two look-ups in tables of running counts, and one maximum
finds both the best score and its place, which is packed into the score's low bits. Markers with
the same group sizes share those tables.
"""

from itertools import pairwise

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Counts, Ints, rows_by_key
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.models.empirical.best_cuts import BestCuts, BothWays
from youden_tasks.stats.models.empirical.resample_tables import Group, packed_scores, resample_table
from youden_tasks.stats.models.empirical.subject_draws import Resamples


def resampled_cuts(block: Block, resamples: Resamples, cost_weight: float) -> BothWays:
    controls, cases = map(_GroupCounts, (block.below0, block.below1), block.counts)
    along = _CutFinder(controls, cases, cost_weight, resamples)
    against = _CutFinder(cases, controls, 1 / cost_weight, resamples)
    found = _blank(len(block), resamples), _blank(len(block), resamples)
    for rows in rows_by_key(block.n0, block.n1):
        n0, n1 = int(block.n0[rows[0]]), int(block.n1[rows[0]])
        parts = along.find(rows, (0, n0), (1, n1)), against.find(rows, (1, n1), (0, n0))
        for whole, part in zip(found, parts, strict=True):
            for field, values in zip(whole, part, strict=True):
                field[rows] = values
    return found[0].or_trivial(cost_weight), found[1].or_trivial(1 / cost_weight)


def _blank(count: int, resamples: Resamples) -> BestCuts:
    shape = count, resamples.stop - resamples.start
    kinds = bool, float, float, np.intp, np.intp, np.float32
    return BestCuts(*(np.empty(shape, kind) for kind in kinds))


class _GroupCounts:
    """One group's counts [marker, level], and each of its subjects' level [marker, subject]."""

    def __init__(self, below: Counts, counts: Counts) -> None:
        self.below, self.is_present = below, counts > 0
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
        marker, cut = np.nonzero(low.is_present[:, :-1] & high.is_present[:, 1:])
        self._lows, self._highs = (each.below[marker, cut].astype(np.intp) for each in (low, high))
        ends = np.searchsorted(marker, np.arange(len(low.below) + 1)).tolist()
        self._corners = [slice(*pair) for pair in pairwise(ends)]
        self._highs_below = np.zeros(low.below.shape, np.intp)
        self._highs_below[marker, self._lows] = self._highs

    def find(self, rows: Ints, group0: Group, group1: Group) -> BestCuts:
        """For markers whose low and high groups have these sizes."""
        low, high, start = self._low, self._high, rows[:, None] * self._low.below.shape[1]
        table0, table1 = (resample_table(self._resamples, *each) for each in (group0, group1))
        (_, n0), (_, n1) = group0, group1
        useful, lows = self._best_corners(rows, group0, group1)
        at0, at1 = self._cells(lows), self._cells(self._highs_below.take(start + lows))
        specificity = table0.drawn.take(at0) / n0
        sensitivity = (n1 - table1.drawn.take(at1)) / n1
        below = low.level.take(start + table0.last_drawn.take(at0))
        above = high.level.take(start + table1.next_drawn.take(at1))

        # Halfway between the drawn neighbours: the corner itself depends on who was left out.
        middle = start + ((below + above) >> 1)
        f0 = table0.left_out.take(self._cells(low.below.take(middle)))
        f1 = table1.left_out.take(self._cells(high.below.take(middle)))
        return BestCuts(useful, sensitivity, specificity, below, above, f0 - f1)

    def _cells(self, row: Ints) -> Ints:
        """Flat places in a table of `row` [marker, resample], each in its resample's column."""
        return row * np.intp(len(self._columns)) + self._columns

    def _best_corners(self, rows: Ints, group0: Group, group1: Group) -> tuple[Bools, Ints]:
        """Whether each resample's best corner is useful, and how many of `low` lie below it."""
        scores0, scores1 = packed_scores(self._resamples, group0, group1, self._weight)
        # The lowest cut has a score of 0, so it shows how each resample packs the place.
        mask, flip = (1 << group0[1].bit_length()) - 1, scores0[0]
        trivial = max(0, scores0[-1, 0] - scores1[-1, 0]) | mask
        best = np.zeros((len(rows), scores0.shape[1]), scores0.dtype)
        for own, row in zip(best, rows.tolist(), strict=True):
            scores = scores0.take(self._lows[self._corners[row]], axis=0)
            scores -= scores1.take(self._highs[self._corners[row]], axis=0)
            scores.max(axis=0, out=own, initial=0)
        useful = best > trivial
        return useful, ((best & mask) ^ flip) * useful
