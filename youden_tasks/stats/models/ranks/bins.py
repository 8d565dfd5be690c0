"""A marker's levels, gathered into a fixed number of bins that are narrowest near its peak.

Only a few hundred levels are ever looked at, so the work does not grow with the subjects.
A level's position along [0, 1] is the mean of F0 and F1: pooled ranks would starve the smaller
group of bins.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, first_true
from youden_tasks.stats.core.block import Block

N_BINS = 64
# Each pass can narrow a bin some twentyfold, so four find one subject among millions.
_PASSES = 4
# Keeps rounding errors from deciding on which side of a whole number a value falls.
_NUDGE = 1e-7


@dataclass(frozen=True, eq=False)
class Bins:
    """The arrays are [marker, bin]. A marker with fewer bins ends in empty ones.

    `below0` and `below1` count the controls and the cases up to each bin's last level.
    Cut k follows bin k.
    """

    last_level: Ints
    below0: Floats
    below1: Floats

    @property
    def n0(self) -> Floats:
        return self.below0[:, -1:]

    @property
    def n1(self) -> Floats:
        return self.below1[:, -1:]

    @cached_property
    def controls(self) -> Floats:
        return _increments(self.below0)

    @cached_property
    def cases(self) -> Floats:
        return _increments(self.below1)

    @cached_property
    def subjects(self) -> Floats:
        return self.controls + self.cases

    @cached_property
    def f0(self) -> Floats:
        return self.below0 / self.n0

    @cached_property
    def f1(self) -> Floats:
        return self.below1 / self.n1

    @cached_property
    def widths(self) -> Floats:
        return _increments(self.f0 + self.f1) / 2

    @cached_property
    def is_cut(self) -> Bools:
        """Whether any values lie above the bin, so that a cutoff can follow it."""
        return self.last_level < self.last_level[:, -1:]

    @cached_property
    def is_empty(self) -> Bools:
        return _increments(self.last_level + 1) == 0

    def select(self, rows: Ints) -> "Bins":
        return Bins(self.last_level[rows], self.below0[rows], self.below1[rows])


def bins_of(block: Block, cost_weight: float) -> Bins:
    """Bin each marker: start with equally many levels in each, and move the ends to the peak."""
    n_levels = block.n_levels[:, None]
    ends = np.maximum(np.arange(1, N_BINS + 1) * n_levels // N_BINS - 1, 0)
    for _ in range(_PASSES):
        ends = _equal_parts(ends, _importance(_bins_ending_at(block, ends), cost_weight))
    # A tie can span many bins. It keeps one, and the others go to the end, empty.
    return _bins_ending_at(block, np.sort(np.where(_increments(ends + 1) > 0, ends, n_levels - 1)))


def _bins_ending_at(block: Block, ends: Ints) -> Bins:
    below0, below1 = (np.ascontiguousarray(counts.T) for counts in block.counts_at(ends.T))
    if block.design:
        # Subjects in both groups steady the curve's height, but not its shape between near cuts.
        gain = np.maximum(block.design.pairing, 1)[:, None]
        # Weights in the same ratios then give the same counts, whatever their rounding errors.
        below0, below1 = (below0 / gain).round(8), (below1 / gain).round(8)
    return Bins(ends, below0.astype(float), below1.astype(float))


def _importance(bins: Bins, cost_weight: float) -> Floats:
    """Share out 1 among the bins: half by width, and half by width over the counted shortfall.

    The shortfall is how far the criterion lies below its maximum. One subject of each group is
    added to it, since counts cannot tell finer differences apart.
    """
    criterion = np.zeros((len(bins.f0), N_BINS + 1))
    criterion[:, 1:] = cost_weight * bins.f0 - bins.f1
    ceiling = criterion.max(axis=1, keepdims=True) + cost_weight / bins.n0 + 1 / bins.n1
    shortfall = ceiling - criterion
    near_peak = bins.widths / np.sqrt(shortfall[:, :-1] * shortfall[:, 1:])
    return (bins.widths + near_peak / near_peak.sum(axis=1, keepdims=True)) / 2


def _equal_parts(ends: Ints, importance: Floats) -> Ints:
    """Return the ends of bins of equal importance, taken as evenly spread in each old bin."""
    reached = np.cumsum(importance, axis=1) * N_BINS
    n_new_ends = _increments((reached + _NUDGE).astype(np.intp))
    old_bin = np.repeat(np.arange(ends.size), n_new_ends.ravel()).reshape(ends.shape)
    beyond = reached.take(old_bin) - np.arange(1, N_BINS + 1)
    levels_beyond = (
        beyond / (importance.take(old_bin) * N_BINS) * _increments(ends + 1).take(old_bin)
    )
    new_ends = np.maximum(ends.take(old_bin) - levels_beyond + 0.5 + _NUDGE, 0).astype(np.intp)
    new_ends[:, -1] = ends[:, -1]
    return np.minimum(new_ends, ends[:, -1:])


def _increments(running: np.ndarray) -> np.ndarray:
    """Return `np.diff` from a start of 0, without the copy that its `prepend` makes."""
    increments = running.copy()
    increments[:, 1:] -= running[:, :-1]
    return increments


def level_at(block: Block, position: Floats) -> Ints:
    """Return the level that holds each position [any, marker]."""
    top = np.broadcast_to(block.n_levels - 1, position.shape)
    return first_true(lambda level: block.position_of(level) >= position, top)
