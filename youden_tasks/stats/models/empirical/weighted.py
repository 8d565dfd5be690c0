"""The best empirical cut in every resample of whole subjects, under a design.

A subject's row among the bootstrap counts follows from its own values, so neither the order of the
samples nor the numbering of the subjects can change a result.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, accumulate
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.models.empirical.resamples import (
    MOST_VALUES,
    BestCuts,
    BothWays,
    Resamples,
    corners,
    kept_in_memory,
    subject_counts,
)

# Weights and repeats make drawing each subject several times slower, so it gives way sooner,
# if each group has enough subjects.
MOST_WEIGHTED_VALUES, _FEWEST_FOR_LIMIT = 250, 80
# Scores this close are tied: they are sums in single precision.
_TIED = 1e-6


class Values(NamedTuple):
    """A marker's samples. Those that agree in subject, group and level are one value.

    Subjects are drawn within three `strata`, whose sizes these are: subjects who are only
    controls, only cases, and both. `row` numbers the subjects through the strata.
    """

    level: Ints
    is_case: Bools
    weight: Floats
    row: Ints
    strata: tuple[int, ...]


def few_values(level: Ints, is_case: Bools, sampling: Sampling) -> Values | None:
    """Merge samples, none missing, into `Values`; None if too many to draw one by one."""
    weight: np.ndarray
    subject = sampling.subjects
    weight = sampling.weights
    key = 2 * level.astype(np.int64) + is_case
    if sampling.n_subjects > MOST_VALUES:
        return None
    if sampling.has_repeats:
        merged, place = np.unique(key * sampling.n_subjects + subject, return_inverse=True)
        if len(merged) > MOST_VALUES:
            return None
        key, subject = np.divmod(merged, sampling.n_subjects)
        weight = np.bincount(place, weight)
    is_case = key % 2 == 1
    unit = [max(part.min(), part.max() / 1e12) for part in (weight[~is_case], weight[is_case])]
    # Single precision hides the rounding errors that rescaling or reordering would leave.
    weight = (weight / np.where(is_case, unit[1], unit[0])).astype(np.float32)

    n_values, n_cases = np.bincount(subject), np.bincount(subject, is_case)
    stratum = np.where(n_cases == 0, 0, np.where(n_cases == n_values, 1, 2))
    is_plain = len(key) == sampling.n_subjects and (weight == 1).all()
    smaller_group = min(np.count_nonzero(stratum != group) for group in range(2))
    if not is_plain and len(key) > MOST_WEIGHTED_VALUES and smaller_group >= _FEWEST_FOR_LIMIT:
        return None
    # Subjects with the same mean level are told apart by a number that all their values enter.
    fingerprint = np.bincount(subject, weight * np.cos(key))
    order = np.lexsort([fingerprint, np.bincount(subject, key) / n_values, stratum])
    row = np.argsort(order)[subject]
    return Values(key // 2, is_case, weight, row, tuple(np.bincount(stratum, minlength=3).tolist()))


class _Draws(NamedTuple):
    """How often each resample draws each subject, in the two forms that the sums need."""

    counts: Floats  # [subject, resample], and then as many columns that mark those left out
    is_drawn: Bools  # [subject, resample], and a last row that is always drawn


@kept_in_memory()
def _subject_draws(resamples: Resamples, strata: tuple[int, ...]) -> _Draws:
    """Draw the subjects within strata of these sizes, and mark who is left out."""
    counts = np.hstack(
        [subject_counts(resamples, *stratum) for stratum in enumerate(strata)]
    ).T.copy()
    is_drawn = np.vstack([counts > 0, np.ones(counts.shape[1], bool)])
    return _Draws(np.hstack([counts, counts == 0], dtype=np.float32), is_drawn)


class _ResampledGroup:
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
        self._sums = sums
        self._columns = np.arange(sums.shape[1] // 2)
        self._total, self._left_out = np.split(sums[-1].astype(float), 2)
        self._left_out[self._left_out == 0] = np.nan
        # A drawn value at either end stops the search for the nearest one.
        self._level = np.concatenate([level[:1], level, level[-1:]])
        self._is_drawn = draws.is_drawn[np.concatenate([[-1], row, [-1]])]

    def shares(self, cuts: Ints, factor: float) -> Floats:
        """Return `factor` times the drawn share below each cut: [cut, resample]."""
        below = self._sums[self._sum_row[cuts], : len(self._columns)]
        below *= (factor / self._total).astype(np.float32)
        return below

    def share_at(self, cut: Ints) -> Floats:
        """Return the drawn share below each resample's own cut."""
        return self._sums[self._sum_row[cut], self._columns] / self._total

    def left_out_share(self, cut: Ints, nearby: Ints) -> Floats:
        """Return the left-out share below `nearby`, if nothing was drawn from there to `cut`."""
        below = self._sums[self._sum_row[cut], len(self._columns) + self._columns]
        return (below + self._weight_below[nearby] - self._weight_below[cut]) / self._left_out

    def nearest_drawn(self, cut: Ints, upward: bool) -> Ints:
        """Return the level of the drawn value nearest above, or below, each resample's cut."""
        width = len(self._columns)
        places = (self._n_below[cut] + upward) * width + self._columns
        searching = self._columns[~self._is_drawn.take(places)]
        while searching.size:
            places[searching] += width if upward else -width
            searching = searching[~self._is_drawn.take(places[searching])]
        return self._level[places // width]


def weighted_best_cuts(values: Values, resamples: Resamples, cost_weight: float) -> BothWays:
    """Find each resample's best cut in both directions, for one marker with gapless levels."""
    members = ~values.is_case, values.is_case
    width = values.level.max() + 1
    below0, below1 = (np.bincount(values.level[m], minlength=width).cumsum()[None] for m in members)
    peaks, troughs = corners(below0, below1), corners(below1, below0)
    draws = _subject_draws(resamples, values.strata)
    cuts = np.append(peaks, troughs)
    controls, cases = (_ResampledGroup(values, group, cuts, draws) for group in members)
    return (
        _best_one_way(controls, cases, peaks, cost_weight, resamples),
        _best_one_way(cases, controls, troughs, 1 / cost_weight, resamples),
    )


def _best_one_way(
    low: _ResampledGroup,
    high: _ResampledGroup,
    cuts: Ints,
    cost_weight: float,
    resamples: Resamples,
) -> BestCuts:
    """Find which of `cuts` is best in each resample, with `low` in the controls' role."""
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
