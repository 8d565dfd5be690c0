"""The test of J = 0: the empirical J is the Kolmogorov–Smirnov statistic.

It is one-sided for a declared direction and two-sided for an inferred one. Up to a million pairs
of subjects it is exact given the ties; beyond, it takes Smirnov's limit, unless ties are heavy.
Under a design it is the same test on groups of the effective sizes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, rows_by_key
from youden_tasks.stats.core.block import Block, Sample, block_of_sample
from youden_tasks.stats.core.contract import Config

_MOST_EXACT_PAIRS = 1_000_000
# Useless markers nearly always peak between these shares of the subjects. Ties there are light if
# the mean root of their shares is under this, and then move the limit by under 0.07 of an error.
_MIDDLE, _LIGHT_TIES = (0.2, 0.8), 0.04
_POINTS_AT_ONCE = 500_000
# A statistic this large in its natural unit has a p-value under 0.001.
_WIDE = 2
# A smaller p-value would lose too many digits as the complement of a share near 1.
_LEAST_COMPLEMENT = 1e-4


class _Tests(NamedTuple):
    """Each marker's whole group sizes, and its statistic: n0·n1 times its empirical J."""

    block: Block
    two_sided: bool
    n0: Ints
    n1: Ints
    statistic: Ints
    is_tied: Bools

    @property
    def squared_size(self) -> Floats:
        """The square of the statistic in its natural unit."""
        return self.statistic**2.0 / (self.n0 * self.n1.astype(float) * (self.n0 + self.n1))

    def tie_ends(self, rows: Ints) -> Ints:
        """Count the subjects at or below each level: [marker, level]."""
        block = self.block
        below0, below1 = (table[block.rows[rows]] for table in block.tables[1:])
        if not block.design:
            return below0 + below1
        controls = below0 * (self.n0 / block.n0)[rows, None]
        cases = below1 * (self.n1 / block.n1)[rows, None]
        return (controls + cases + 0.499).astype(np.int64)


def _tests_of(block: Block, two_sided: bool) -> _Tests:
    """Set up each marker's test. Under a design, the groups get their effective sizes."""
    peak, trough = block.extremes
    largest = np.maximum(peak, -trough) if two_sided else peak
    if not block.design:
        return _Tests(block, two_sided, block.n0, block.n1, largest, block.has_ties)
    n0, n1 = np.maximum(block.sizes_for_test, 1).astype(np.int64)
    # Down to the nearest value that the statistic of such groups can take.
    step = np.gcd(n0, n1)
    steps = largest / (block.n0 * block.n1) * (n0 * n1 // step)
    statistic = (steps * (1 + 1e-9)).astype(np.int64) * step
    return _Tests(block, two_sided, n0, n1, statistic, block.has_ties)


def p_values(block: Block, two_sided: bool) -> Floats:
    """Return the chance of so large an empirical J among all relabellings of each marker."""
    return _p_values(_tests_of(block, two_sided), np.ones(len(block), bool))


def rejections(block: Block, config: Config) -> Bools:
    """Return whether each marker's test rejects at the configured α."""
    tests = _tests_of(block, config.direction_inferred)
    # In small samples the bound can be out, but never by half. So strong markers skip the lattice.
    return _p_values(tests, _large_sample_bound(tests) > config.alpha / 2) <= config.alpha


def rejects_null(sample: Sample, config: Config) -> bool:
    return bool(rejections(block_of_sample(sample), config)[0])


def _p_values(tests: _Tests, wanted: Bools) -> Floats:
    """Compute the p-values that are `wanted`; the others keep the large-sample bound."""
    p = _large_sample_bound(tests)
    is_small = tests.n0 * tests.n1 <= _MOST_EXACT_PAIRS
    untied = np.flatnonzero(wanted & is_small & ~tests.is_tied)
    problems = np.column_stack([tests.n0, tests.n1, tests.statistic])[untied]
    _, first, copies = np.unique(problems, axis=0, return_index=True, return_inverse=True)
    p[untied] = _exact_p_values(tests, untied[first])[copies]
    tied = np.flatnonzero(wanted & is_small & tests.is_tied)
    p[tied] = _exact_p_values(tests, tied)
    for row in np.flatnonzero(wanted & ~is_small & tests.is_tied & (p > 0)).tolist():
        p[row] = min(p[row], _p_value_given_ties(tests, row))
    return np.where(tests.statistic > 0, np.minimum(p, 1), 1.0)


def _large_sample_bound(tests: _Tests) -> Floats:
    """Return the leading term of Smirnov's limit, which lies above the exact p-value."""
    return (1 + tests.two_sided) * np.exp(-2 * tests.squared_size)


def _p_value_given_ties(tests: _Tests, row: int) -> float:
    """Return a large sample's p-value given its ties, or 1 if they are too light to matter."""
    n0, n1, statistic = (int(field[row]) for field in (tests.n0, tests.n1, tests.statistic))
    ends = tests.tie_ends(np.array([row]))[0, : tests.block.n_levels[row]].astype(np.int64)
    shares = np.diff((ends / (n0 + n1)).clip(*_MIDDLE), prepend=_MIDDLE[0])
    if not statistic or np.average(np.sqrt(shares), weights=shares) < _LIGHT_TIES:
        return 1
    return _follow_ties(n0, n1, statistic, tests.two_sided, ends)


def _exact_p_values(tests: _Tests, rows: Ints) -> Floats:
    """Count the lattice's paths. Strong markers go apart, as the widest band sets the cost."""
    p = np.zeros(len(rows))
    most = max(1, _POINTS_AT_ONCE // (tests.n0 + tests.n1)[rows].max(initial=1))
    is_wide = tests.squared_size[rows] > _WIDE**2
    for places in rows_by_key(is_wide, most=most):
        if not is_wide[places[0]]:
            p[places] = 1 - _lattice_of(tests, rows[places]).share_staying_inside()
        small = places[p[places] < _LEAST_COMPLEMENT]
        if small.size:
            p[small] = _lattice_of(tests, rows[small]).share_reaching()
    return p


# ── Every labelling of a marker's sorted subjects, as a path through a lattice.
# After k subjects, i of them controls, n0·n1·(F0 − F1) is n·i − n0·k. Only a band of i around the
# diagonal is computed, for several markers at once.

# A path that strays this many √(n0·n1/n) further counts as extreme. That adds under 1e-13 to p.
_STRAY = 4
_STEPS_BEFORE_OVERFLOW = 512


@dataclass(frozen=True)
class _Lattice:
    """A path is extreme once it reaches `statistic`: upward, or either way if `two_sided`.

    It is checked only at `tie_ends` [marker, level]: how many subjects lie at or below each level.
    """

    n0: Ints
    n1: Ints
    statistic: Ints
    two_sided: bool
    tie_ends: Ints | None = None

    @property
    def n(self) -> Ints:
        return self.n0 + self.n1

    def share_reaching(self) -> Floats:
        """Return the share of extreme paths, accurate however small it is (Viehmann 2021)."""
        count = len(self.n0)
        bottom, top = self._walls()
        controls = np.arange(self.n0.max() + 1, dtype=np.int32)[:, None]
        extreme = np.ones((len(controls) + 1, count))  # Row i + 1 holds i controls.
        extreme[1] = 0
        shares = np.empty(count)
        for k, first, last, done in self._steps(bottom, top):
            i = controls[first : last + 1]
            band = extreme[first + 1 : last + 2]
            from_control = extreme[first : last + 1] * (i / k)
            band *= (k - i) / k
            band += from_control
            np.putmask(band, (i >= top[k]) | (i <= bottom[k]), 1)
            if done is not None:
                shares[done] = extreme[self.n0[done] + 1, done]
        return shares

    def share_staying_inside(self) -> Floats:
        """Return the share of paths that are never extreme: Pascal's triangle between walls.

        Several times faster, but its complement is good to 1e-10 only, absolutely.
        """
        count = len(self.n0)
        rows = self.n0.max() + 3
        bottom, top = self._walls()
        # The walls move by at most one row a step, so only they need clearing.
        walls = np.clip(np.hstack([bottom, top]) + 1, 0, rows - 1) * np.intp(count)
        walls += np.tile(np.arange(count), 2)
        paths, following = np.zeros((2, rows, count))  # Row i + 1 holds i controls.
        paths[1] = 1
        n0, n1 = self.n0, self.n1
        # One path's share, kept as a mantissa and a power of two, since it underflows.
        log_share = (gammaln(n0 + 1) + gammaln(n1 + 1) - gammaln(n0 + n1 + 1)) / np.log(2)
        mantissa, power = np.exp2(log_share % 1), np.floor(log_share).astype(int)
        shares = np.empty(count)
        for k, first, last, done in self._steps(bottom, top):
            band = following[first + 1 : last + 2]
            np.add(paths[first : last + 1], paths[first + 1 : last + 2], out=band)
            following.put(walls[k], 0)
            following[first] = 0
            paths, following = following, paths
            if k % _STEPS_BEFORE_OVERFLOW == 0:
                exponents = np.frexp(band.max(axis=0))[1]
                np.ldexp(band, -exponents, out=band)
                power += exponents
            if done is not None:
                shares[done] = np.ldexp(paths[n0[done] + 1, done] * mantissa[done], power[done])
        return shares

    def _walls(self) -> tuple[Ints, Ints]:
        """Return the nearest i that are extreme below and above the diagonal: [k, marker]."""
        n = self.n
        steps = np.arange(self.n.max() + 1, dtype=np.int32)[:, None]
        checked = np.full((len(steps), len(n)), self.tie_ends is None)
        if self.tie_ends is not None:
            checked[self.tie_ends, np.arange(len(n))[:, None]] = True
        diagonal = steps * self.n0.astype(float)
        stray = self.statistic + np.ceil(_STRAY * np.sqrt(self.n0 * self.n1 * n))
        upward = np.where(checked, self.statistic, stray)
        downward = upward if self.two_sided else stray
        bottom = np.floor((diagonal - downward) / n).astype(np.int32)
        top = np.ceil((diagonal + upward) / n).astype(np.int32)
        # Counted in cases, not controls, the bottom is a top.
        return steps - _tightened(steps - bottom, steps), _tightened(top, steps)

    def _steps(self, bottom: Ints, top: Ints) -> Iterator[tuple[int, int, int, Ints | None]]:
        """Yield each k, its band's first and last i, and the markers whose paths end there."""
        n = self.n
        steps = np.arange(len(top))
        walking = steps[:, None] <= n
        # The band's edges only ever rise, so no point is read after it has left the band.
        firsts = np.minimum.accumulate(np.where(walking, bottom, n).min(axis=1)[::-1])[::-1]
        lasts = np.maximum.accumulate(np.where(walking, top, 0).max(axis=1))
        firsts, lasts = np.maximum(firsts, 0), np.minimum(lasts, np.minimum(steps, self.n0.max()))
        ending = {size: np.flatnonzero(n == size) for size in set(n.tolist())}
        for k, first, last in zip(steps.tolist(), firsts.tolist(), lasts.tolist(), strict=True):
            if k:
                yield k, first, last, ending.get(k)


def _lattice_of(tests: _Tests, rows: Ints) -> _Lattice:
    """Build the lattice of some markers, which are all tied or all untied."""
    tie_ends = tests.tie_ends(rows) if tests.is_tied[rows[0]] else None
    return _Lattice(
        tests.n0[rows], tests.n1[rows], tests.statistic[rows], tests.two_sided, tie_ends
    )


def _tightened(top: Ints, steps: Ints) -> Ints:
    """Return an equivalent upper wall that rises by 0 or 1 a step.

    A path rises so too. So between two checks, one above this wall has met the first check's
    wall, or must meet the second's.
    """
    doomed = np.minimum.accumulate(top[::-1])[::-1]
    return np.minimum.accumulate(doomed - steps) + steps


# ── The test in large samples with heavy ties, where Smirnov's limit is too high.
# It follows the number of controls from one tie's end to the next. Each subject is taken to be a
# control with the same chance, independently, and the result is conditioned on the true total. That
# is exact. Where there are many small ties, it looks at only a few dozen ends, and lowers the
# height that must be reached by what it would have missed between them.

_MOST_EXACT_CUTS, _STRETCHES = 64, 32
# −ζ(½)/√(2π): by so many of a step's standard deviations, a random walk's maximum falls short of a
# continuous path's on average.
_OVERSHOOT = 0.5826
# In standard deviations beyond the statistic: paths further out do not change six digits.
_MARGIN = 5


def _follow_ties(n0: int, n1: int, statistic: int, two_sided: bool, tie_ends: Ints) -> float:
    """Return the p-value of n0·n1·J, where `tie_ends` counts the subjects up to each cut."""
    n = n0 + n1
    chance = n0 / n
    variance = n0 * n1 / n**2
    ends, missed = _cuts_to_follow(tie_ends, n)
    if not ends.size:
        return 1  # Effective sizes can round all of a design's ties into one.
    thresholds = statistic - n * np.sqrt(variance) * missed

    sizes = np.diff(ends, prepend=0)
    deviation = np.sqrt(variance * (ends * (n - ends)).max() / n)
    steps = np.sqrt(variance * sizes)

    # The controls below a cut are counted from their rounded mean. Arrays are [cut, count].
    overshoot = min(steps.max(), deviation) if two_sided else deviation
    reach = int(statistic / n + _MARGIN * (overshoot + 2))
    offsets = np.arange(-reach, reach + 1)
    means = n0 * ends // n
    controls = means[:, None] + offsets
    excess = n * controls - n0 * ends[:, None]
    is_reached = (np.abs(excess) if two_sided else excess) >= thresholds[:, None]
    cut, count = np.nonzero(is_reached)
    finishing = np.zeros(controls.shape)
    finishing[cut, count] = _binomial_chance(n0 - controls[cut, count], n - ends[cut], chance)

    # One step may have to cover as many of its standard deviations as the whole path does.
    spans = np.minimum((statistic / n / deviation + _MARGIN) * (steps + 1), 2 * reach).astype(int)
    cut = np.arange(len(ends)).repeat(2 * spans + 1)
    stops = np.cumsum(2 * spans + 1)
    moves = np.arange(len(cut)) - (stops - spans - 1 - np.diff(means, prepend=0))[cut]
    chances = _binomial_chance(moves, sizes[cut], chance)
    paths = (offsets == 0).astype(float)
    total = 0.0
    for at, (span, stop) in enumerate(zip(spans.tolist(), stops.tolist(), strict=True)):
        paths = np.convolve(paths, chances[stop - 2 * span - 1 : stop])[span:-span]
        total += paths @ finishing[at]
        paths[is_reached[at]] = 0
    return total / float(_binomial_chance(np.array(n0), n, chance))


def _cuts_to_follow(tie_ends: Ints, n: int) -> tuple[Ints, Floats]:
    """Choose some cuts, each with the shortfall from skipping others, for a variance of 1."""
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
    skipped_steps = np.add.reduceat(sizes**1.5, np.append(0, last[:-1] + 1)) / merged
    missed = _OVERSHOOT * (np.sqrt(merged) - skipped_steps).round(9)
    return ends[last[:-1]], np.maximum(missed[:-1], missed[1:])


def _binomial_chance(count: Ints, size: Ints | int, chance: float) -> Floats:
    """Return the binomial chance of `count`: 0 for one that cannot be, as log Γ is infinite."""
    ways = gammaln(size + 1) - gammaln(count + 1) - gammaln(size - count + 1)
    return np.exp(ways + count * np.log(chance) + (size - count) * np.log1p(-chance))


# ── False discovery rates over many markers.


def q_values(p_values: Floats) -> Floats:
    """Adjust as Benjamini and Hochberg (1995) do. NaN marks a marker that was not tested."""
    tested = np.count_nonzero(~np.isnan(p_values))
    order = np.argsort(p_values)[:tested]
    scaled = p_values[order] * (tested / np.arange(1, tested + 1))
    q = np.full(p_values.shape, np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q
