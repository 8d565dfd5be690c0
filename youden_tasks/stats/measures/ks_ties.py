"""The Kolmogorov–Smirnov test in large samples with heavy ties, where Smirnov's limit is too high.

It follows the number of controls from one tie's end to the next. Each subject is taken to be a
control with the same chance, independently, and the result is conditioned on the true total. That
is exact. Where there are many small ties, it looks at only a few dozen ends, and lowers the level
that must be reached by what it would have missed between them.
"""

import numpy as np
from scipy.special import gammaln

from youden_tasks.stats.core.arrays import Floats, Ints

_MOST_EXACT_CUTS, _STRETCHES = 64, 32
# −ζ(½)/√(2π): by so many of a step's standard deviations, a random walk's maximum falls short of a
# continuous path's on average.
_OVERSHOOT = 0.5826
# In standard deviations beyond the statistic: paths further out do not change six digits.
_MARGIN = 5


def tied_p_value(n0: int, n1: int, statistic: int, two_sided: bool, tie_ends: Ints) -> float:
    """`statistic` is n0·n1·J, and `tie_ends` counts the subjects up to each cut, in order."""
    n = n0 + n1
    chance, variance = n0 / n, n0 * n1 / n**2
    ends, missed = _cuts_to_follow(tie_ends, n)
    if not ends.size:
        return 1  # Effective sizes can round all of a design's ties into one.
    levels = statistic - n * np.sqrt(variance) * missed

    sizes = np.diff(ends, prepend=0)
    deviation, steps = np.sqrt(variance * (ends * (n - ends)).max() / n), np.sqrt(variance * sizes)

    # The controls below a cut are counted from their rounded mean. Arrays are [cut, count].
    overshoot = min(steps.max(), deviation) if two_sided else deviation
    reach = int(statistic / n + _MARGIN * (overshoot + 2))
    offsets, means = np.arange(-reach, reach + 1), n0 * ends // n
    controls = means[:, None] + offsets
    excess = n * controls - n0 * ends[:, None]
    is_reached = (np.abs(excess) if two_sided else excess) >= levels[:, None]
    cut, count = np.nonzero(is_reached)
    finishing = np.zeros(controls.shape)
    finishing[cut, count] = _binomial(n0 - controls[cut, count], n - ends[cut], chance)

    # One step may have to cover as many of its standard deviations as the whole path does.
    spans = np.minimum((statistic / n / deviation + _MARGIN) * (steps + 1), 2 * reach).astype(int)
    cut, stops = np.arange(len(ends)).repeat(2 * spans + 1), np.cumsum(2 * spans + 1)
    moves = np.arange(len(cut)) - (stops - spans - 1 - np.diff(means, prepend=0))[cut]
    chances = _binomial(moves, sizes[cut], chance)
    paths, total = (offsets == 0).astype(float), 0.0
    for at, (span, stop) in enumerate(zip(spans.tolist(), stops.tolist(), strict=True)):
        paths = np.convolve(paths, chances[stop - 2 * span - 1 : stop])[span:-span]
        total += paths @ finishing[at]
        paths[is_reached[at]] = 0
    return total / float(_binomial(np.array(n0), n, chance))


def _cuts_to_follow(tie_ends: Ints, n: int) -> tuple[Ints, Floats]:
    """Some of the cuts, and for each the shortfall from skipping others, for a variance of 1."""
    ends = np.unique(np.append(tie_ends[tie_ends > 0], n))
    if len(ends) <= _MOST_EXACT_CUTS + 1:
        return ends[:-1], np.zeros(len(ends) - 1)
    sizes = np.diff(ends, prepend=0)
    is_heavy = sizes >= n / _MOST_EXACT_CUTS
    light = np.cumsum(sizes * ~is_heavy)
    is_kept = np.diff(light * _STRETCHES // light[-1], prepend=0) > 0
    is_kept |= is_heavy | np.append(is_heavy[1:], True)
    last = np.flatnonzero(is_kept)
    merged = np.diff(ends[last], prepend=0)
    own_steps = np.add.reduceat(sizes**1.5, np.append(0, last[:-1] + 1)) / merged
    missed = _OVERSHOOT * (np.sqrt(merged) - own_steps).round(9)
    return ends[last[:-1]], np.maximum(missed[:-1], missed[1:])


def _binomial(count: Ints, size: Ints | int, chance: float) -> Floats:
    """It is 0 for a count that cannot be, since the logarithm of Γ is infinite there."""
    ways = gammaln(size + 1) - gammaln(count + 1) - gammaln(size - count + 1)
    return np.exp(ways + count * np.log(chance) + (size - count) * np.log1p(-chance))
