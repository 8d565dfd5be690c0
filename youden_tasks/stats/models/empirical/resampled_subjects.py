"""The best empirical cut in every resample of whole subjects, under a design."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, accumulate
from youden_tasks.stats.models.empirical.best_cuts import BestCuts, BothWays, corners
from youden_tasks.stats.models.empirical.subject_draws import (
    Resamples,
    Values,
    kept_in_memory,
    subject_counts,
)

# Scores this close are tied: they are sums in single precision.
_TIED = 1e-6


class _Draws(NamedTuple):
    counts: Floats  # [subject, resample], and then as many columns that mark those left out
    is_drawn: Bools  # [subject, resample], and a last row that is always drawn


@kept_in_memory()
def _draws(resamples: Resamples, strata: tuple[int, ...]) -> _Draws:
    counts = np.hstack([subject_counts(resamples, *each) for each in enumerate(strata)]).T.copy()
    is_drawn = np.vstack([counts > 0, np.ones(counts.shape[1], bool)])
    return _Draws(np.hstack([counts, counts == 0], dtype=np.float32), is_drawn)


class _Group:
    """One group's values from low to high, and their running sums in each resample."""

    def __init__(self, values: Values, members: Bools, cuts: Ints, draws: _Draws) -> None:
        level, row, weight = values.level[members], values.row[members], values.weight[members]
        order = np.argsort(level * len(draws.counts) + row, kind="stable")
        level, row, weight = level[order], row[order], weight[order]
        self._n_below = level.searchsorted(np.arange(values.level.max() + 1), "right")
        self._weight_below = np.append(0, weight.cumsum(dtype=float))[self._n_below]
        # Row k of the sums holds the values below the kth of the `ends`.
        ends = np.unique(np.concatenate([[0], self._n_below[cuts], [len(level)]]))
        self._sum_row = ends.searchsorted(self._n_below)
        shape = len(ends), len(draws.counts)
        sums = csr_array((weight, row, np.append(0, ends)), shape) @ draws.counts
        accumulate(np.add, sums)
        self._sums, self._columns = sums, np.arange(sums.shape[1] // 2)
        self._total, self._left_out = np.split(sums[-1].astype(float), 2)
        self._left_out[self._left_out == 0] = np.nan
        # A drawn value at either end stops the search for the nearest one.
        self._level = np.concatenate([level[:1], level, level[-1:]])
        self._is_drawn = draws.is_drawn[np.concatenate([[-1], row, [-1]])]

    def shares(self, cuts: Ints, factor: float) -> Floats:
        """`factor` times the drawn share below each cut: [cut, resample]."""
        below = self._sums[self._sum_row[cuts], : len(self._columns)]
        below *= (factor / self._total).astype(np.float32)
        return below

    def share_at(self, cut: Ints) -> Floats:
        """The drawn share below each resample's own cut."""
        return self._sums[self._sum_row[cut], self._columns] / self._total

    def left_out_share(self, cut: Ints, nearby: Ints) -> Floats:
        """The left-out share below `nearby`, where no value between it and `cut` was drawn."""
        below = self._sums[self._sum_row[cut], len(self._columns) + self._columns]
        return (below + self._weight_below[nearby] - self._weight_below[cut]) / self._left_out

    def nearest_drawn(self, cut: Ints, upward: bool) -> Ints:
        width = len(self._columns)
        cells = (self._n_below[cut] + upward) * width + self._columns
        searching = self._columns[~self._is_drawn.take(cells)]
        while searching.size:
            cells[searching] += width if upward else -width
            searching = searching[~self._is_drawn.take(cells[searching])]
        return self._level[cells // width]


def resampled_subjects(values: Values, resamples: Resamples, cost_weight: float) -> BothWays:
    """For one marker, whose levels are numbered without gaps."""
    members = ~values.is_case, values.is_case
    width = values.level.max() + 1
    has0, has1 = (np.bincount(values.level[each], minlength=width) > 0 for each in members)
    peaks, troughs = corners(has0, has1), corners(has1, has0)
    # Without a corner, any cut will do to find that none is useful.
    peaks, troughs = (each if each.size else np.zeros(1, int) for each in (peaks, troughs))
    draws, cuts = _draws(resamples, values.strata), np.append(peaks, troughs)
    controls, cases = (_Group(values, each, cuts, draws) for each in members)
    return (
        _best(controls, cases, peaks, cost_weight, resamples),
        _best(cases, controls, troughs, 1 / cost_weight, resamples),
    )


def _best(
    low: _Group, high: _Group, cuts: Ints, cost_weight: float, resamples: Resamples
) -> BestCuts:
    unit = max(cost_weight, 1)
    scores = low.shares(cuts, cost_weight / unit)
    scores -= high.shares(cuts, 1 / unit)
    best = scores.max(axis=0)
    # Of tied optima, even resamples take the highest and odd ones the lowest: no drift.
    flip = (np.arange(resamples.start, resamples.stop) % 2 * 0x7FFF).astype(np.int16)
    places = np.arange(len(cuts), dtype=np.int16)[:, None] ^ flip
    places *= scores >= best - _TIED
    cut = cuts[places.max(axis=0) ^ flip]

    useful = best > max(cost_weight - 1, 0) / unit + _TIED
    below, above = low.nearest_drawn(cut, upward=False), high.nearest_drawn(cut, upward=True)
    # Halfway between the drawn neighbours: the corner itself depends on who was left out.
    middle = (below + above) // 2
    out_of_bag = low.left_out_share(cut, middle) - high.left_out_share(cut, middle)
    fields = useful, 1 - high.share_at(cut), low.share_at(cut), below, above, out_of_bag
    return BestCuts._make(field[None] for field in fields).or_trivial(cost_weight)
