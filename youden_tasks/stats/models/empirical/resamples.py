"""What the forms of the empirical bootstrap share: the draws, the corners and the result."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from youden_tasks.stats.core.arrays import Bools, Counts, Floats, Ints
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.numerics.resampling import chunk_sizes, draw_counts, group_generator

# Beyond this many values, drawing each subject gives way to the bootstrap's limit.
MOST_VALUES = 1000
_RESAMPLES_AT_ONCE = 2000
_CACHE_BYTES = 50_000_000


class Resamples(NamedTuple):
    """The resamples from `start` to `stop`, out of `total`."""

    seed: int
    total: int
    start: int
    stop: int


def resample_chunks(config: Config) -> list[Resamples]:
    """Split the resamples into ranges that are small enough to hold at once."""
    total = config.n_resamples
    return [
        Resamples(config.seed, total, start, min(start + _RESAMPLES_AT_ONCE, total))
        for start in range(0, total, _RESAMPLES_AT_ONCE)
    ]


def kept_in_memory(n_bytes: int = _CACHE_BYTES):  # type: ignore[no-untyped-def]
    """Cache a function that returns an array, or a tuple of them."""

    def bytes_of(result: np.ndarray | tuple[np.ndarray, ...]) -> int:
        return sum(part.nbytes for part in result) if isinstance(result, tuple) else result.nbytes

    return cached(LRUCache(n_bytes, getsizeof=bytes_of), lock=threading.Lock())


def subject_counts(resamples: Resamples, stratum: int, size: int) -> Ints:
    """Return how often each resample draws each subject of a stratum: [resample, subject]."""
    counts = _all_counts(resamples.seed, resamples.total, stratum, size)
    return counts[resamples.start : resamples.stop]


@kept_in_memory(4 * _CACHE_BYTES)
def _all_counts(seed: int, n_resamples: int, stratum: int, size: int) -> Ints:
    """Draw the counts [resample, subject] that every method uses for a group of this size."""
    rng = group_generator(seed, stratum, size)
    chunks = chunk_sizes(n_resamples, max(size, 1))
    return np.vstack([draw_counts(rng, chunk, size).astype(np.uint8) for chunk in chunks])


def corners(low: Counts, high: Counts) -> Ints:
    """Return the flat places of the cuts with the low group just below and the high just above.

    `low` and `high` are running counts [marker, level]. F0 − F1 can peak only at such a corner, in
    the sample or in any resample of it.
    """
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


class BestCuts(NamedTuple):
    """Each resample's best cut. Each field is [marker, resample]."""

    useful: Bools  # whether the cut beats calling everyone, or no one, positive
    sensitivity: Floats
    specificity: Floats
    level_below: Ints  # the drawn levels on either side
    level_above: Ints
    j_out_of_bag: Floats  # NaN where a group has no one left out

    def or_trivial(self, cost_weight: float) -> "BestCuts":
        """Where no cut is useful, write the figures of calling everyone, or no one, positive."""
        useless = ~self.useful
        everyone = cost_weight < 1
        if useless.any():
            np.putmask(self.sensitivity, useless, everyone)
            np.putmask(self.specificity, useless, not everyone)
            self.j_out_of_bag[...] *= self.useful
        return self


# The best cuts in the block's direction, and the best with the groups in each other's role.
BothWays = tuple[BestCuts, BestCuts]


def joined_best_cuts(parts: Sequence[BothWays], axis: int) -> BothWays:
    """Join the results of more markers (axis 0), or of more resamples (axis 1)."""
    if len(parts) == 1:
        return parts[0]
    along, against = (
        BestCuts(*(np.concatenate(field, axis) for field in zip(*one_way, strict=True)))
        for one_way in zip(*parts, strict=True)
    )
    return along, against
