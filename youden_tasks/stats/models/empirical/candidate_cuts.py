"""A few cuts that stand for all those that could win a resample of a large sample.

The corners are split into stretches, shortest where winning is likeliest, and each stretch is
stood for by its highest corner. In a resample, another corner of the stretch may overtake that
one. Along so short a stretch both the sample's curve and the resample's departure from it are
Brownian motions, so the gain is on average a fixed multiple of the stretch's standard deviation.
"""

from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Counts, Floats, Ints, accumulate

# Those multiples, for the resample's own J and for J among the subjects that it left out. They
# were fitted to the bootstrap that draws every subject; benchmarks/large_samples.py checks them.
IN_BAG_GAIN, OUT_OF_BAG_LOSS = 0.3, 0.62
_LONGEST_RUN = 5


class Candidates(NamedTuple):
    """The cuts that are tried in one direction, with the low group first.

    Every marker has as many, in increasing order. One with few corners repeats some.
    """

    cut: Ints  # [marker, cut]
    shares: Floats  # [group, marker, cut], below the cut
    spread: Floats  # [marker, cut]: the standard deviation of the stretch that it stands for
    runs: Ints  # [side, marker, cut]: how many lone values beside it could go undrawn in a row
    sizes: Floats  # [group, marker]
    cost_weight: float


def candidates(low: Counts, high: Counts, cost_weight: float, count: int) -> Candidates:
    """`low` and `high` are the two groups' running counts [marker, level]."""
    # All markers' corners lie in one list, of which each marker's part begins at `firsts`.
    corner, width = _corners(low, high), low.shape[1]
    firsts = corner.searchsorted(np.arange(len(low)) * width)
    lengths = _lengths(firsts, len(corner))
    sizes = np.array([low[:, -1], high[:, -1]], float)
    n_low, n_high = sizes.repeat(lengths, axis=1)
    below_low, below_high = low.take(corner) / n_low, high.take(corner) / n_high
    # Rounded, so that a design's scaling leaves no trace in the choice among equal corners.
    height = (cost_weight * below_low - below_high).round(12)
    # It rises along the corners, by the variance that resampling gives their difference.
    variance = cost_weight**2 / n_low * below_low + below_high / n_high
    steps = np.empty(len(corner) + 1)
    np.subtract(variance[1:], variance[:-1], out=steps[1:-1])
    steps[firsts] = steps[-1] = 0

    _, closeness, _ = _around_highest(height, variance, firsts)
    bounds = _equal_parts(steps[1:] * closeness, firsts, count)
    is_new = np.diff(bounds.ravel(), prepend=-1) > 0
    starts, stretch = bounds.ravel()[is_new], is_new.cumsum().reshape(bounds.shape) - 1
    highest, closeness, is_after = _around_highest(height, variance, starts)
    toward_highest = np.where(is_after, steps[:-1], steps[1:])
    toward_highest[highest] = 0
    spread = np.sqrt(np.add.reduceat(toward_highest * closeness, starts))[stretch]
    chosen = highest[stretch]
    cut, shares = corner[chosen] % width, np.array([below_low[chosen], below_high[chosen]])
    return Candidates(cut, shares, spread, _runs(low, high, cut), sizes, cost_weight)


def _corners(low: Counts, high: Counts) -> Ints:
    """The flat places of the cuts with the low group just below and the high group just above."""
    is_corner = np.empty(low.shape, bool)
    # All markers are compared as one row, which is faster, and then their ends are put right.
    flat, lows, highs = is_corner.ravel(), low.ravel(), high.ravel()
    np.greater(highs[1:], highs[:-1], out=flat[:-1])
    flat[1:] &= lows[1:] > lows[:-1]
    is_corner[:, 0] = (low[:, 0] > 0) & (high[:, 1:2] > high[:, :1]).any(axis=1)
    is_corner[:, -1] = False
    # Without a corner, any cut will do to find that none is useful.
    is_corner[:, 0] |= ~is_corner.any(axis=1)
    return np.flatnonzero(is_corner)


def _lengths(starts: Ints, total: int) -> Ints:
    return np.append(starts[1:], total) - starts


def _around_highest(height: Floats, variance: Floats, starts: Ints) -> tuple[Ints, Floats, Bools]:
    """Each stretch's highest corner; each corner's closeness to it, and whether it lies after it.

    Closeness falls from 1 to 0 as the shortfall in height grows beside its standard deviation.
    """
    lengths = _lengths(starts, len(height))
    shortfall = np.maximum.reduceat(height, starts).repeat(lengths) - height
    highest = np.flatnonzero(shortfall == 0)
    highest = highest[highest.searchsorted(starts)]
    distance = (variance - variance[highest].repeat(lengths)).astype(np.float32)
    exponent = np.square(shortfall, dtype=np.float32) / (-2 * np.abs(distance) - 1e-30)
    return highest, np.exp(np.maximum(exponent, -50)), distance > 0


def _equal_parts(importance: Floats, firsts: Ints, count: int) -> Ints:
    """Where each marker's corners split into stretches of equal importance: [marker, stretch]."""
    lengths, parts = _lengths(firsts, len(importance)), np.arange(count)
    # Whole numbers sum exactly, so the markers before it in the list cannot affect a marker.
    unit = 2.0**40 / (np.add.reduceat(importance, firsts) + 1e-200)
    whole = (importance * unit.repeat(lengths)).astype(np.int64)
    running = whole.cumsum()
    before, lasts = running[firsts] - whole[firsts], firsts + lengths - 1
    targets = before[:, None] + np.outer(running[lasts] - before, parts) // count
    by_importance = running.searchsorted(targets)
    bounds = np.where(lengths[:, None] > count, by_importance, firsts[:, None] + parts)
    return bounds.clip(firsts[:, None], lasts[:, None])


def _runs(low: Counts, high: Counts, cut: Ints) -> Ints:
    width, starts = low.shape[1], np.arange(len(low))[:, None] * low.shape[1]
    window = np.add.outer(np.arange(-_LONGEST_RUN - 1, _LONGEST_RUN + 2), cut + starts)
    np.minimum(np.maximum(window, starts, out=window), starts + width - 1, out=window)
    at_low, at_high = (np.diff(each.take(window), axis=0) for each in (low, high))
    lone_low, lone_high = (at_low < 1.5) & (at_high == 0), (at_high < 1.5) & (at_low == 0)
    # A value can be passed over if the next one is of its group too.
    down = (lone_low[1:] & (at_low[:-1] > 0))[_LONGEST_RUN - 1 :: -1]
    up = (lone_high[:-1] & (at_high[1:] > 0))[_LONGEST_RUN + 1 :]
    can_pass = np.stack([down, up], axis=1)
    accumulate(np.logical_and, can_pass)
    return can_pass.sum(axis=0, dtype=np.int8)
