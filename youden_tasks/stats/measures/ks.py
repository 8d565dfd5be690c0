"""The test of J = 0: the empirical J is the Kolmogorov–Smirnov statistic.

It is one-sided for a declared direction and two-sided for an inferred one. Up to a million pairs
of subjects it is exact given the ties; beyond, it takes Smirnov's limit, unless ties are heavy.
Under a design it is the same test on groups of the effective sizes.
"""

from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, rows_by_key
from youden_tasks.stats.core.block import Block, block_of_sample
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.sample import Sample
from youden_tasks.stats.measures.ks_lattice import Lattice
from youden_tasks.stats.measures.ks_ties import tied_p_value

_MOST_EXACT_PAIRS = 1_000_000
# Useless markers nearly always peak between these shares of the subjects. Ties there are light if
# the mean root of their shares is under this, and then move the limit by under 0.07 of an error.
_MIDDLE, _LIGHT_TIES = (0.2, 0.8), 0.04
_CELLS_AT_ONCE = 500_000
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
        """How many subjects lie at or below each level: [marker, level]."""
        block = self.block
        if not block.design:
            return block.below0[rows] + block.below1[rows]
        controls = block.below0[rows] * (self.n0 / block.n0)[rows, None]
        cases = block.below1[rows] * (self.n1 / block.n1)[rows, None]
        return (controls + cases + 0.499).astype(np.int64)


def _tests(block: Block, two_sided: bool) -> _Tests:
    peak, trough = block.extremes
    largest = np.maximum(peak, -trough) if two_sided else peak
    if not block.design:
        is_tied = block.n_levels < block.n0 + block.n1
        return _Tests(block, two_sided, block.n0, block.n1, largest, is_tied)
    n0, n1 = np.maximum(block.sizes_for_test, 1).astype(np.int64)
    # Down to the nearest value that the statistic of such groups can take.
    step = np.gcd(n0, n1)
    steps = largest / (block.n0 * block.n1) * (n0 * n1 // step)
    statistic = (steps * (1 + 1e-9)).astype(np.int64) * step
    return _Tests(block, two_sided, n0, n1, statistic, np.any(block.is_tied, axis=1))


def p_values(block: Block, two_sided: bool) -> Floats:
    """The chance of so large an empirical J among all relabellings of each marker's values."""
    return _p_values(_tests(block, two_sided), np.ones(len(block), bool))


def rejections(block: Block, config: Config) -> Bools:
    """Whether each marker's test rejects at the configured level."""
    tests = _tests(block, config.direction_inferred)
    # In small samples the bound can be out, but never by half. So strong markers skip the lattice.
    return _p_values(tests, _large_sample_bound(tests) > config.alpha / 2) <= config.alpha


def rejects_null(sample: Sample, config: Config) -> bool:
    return bool(rejections(block_of_sample(sample), config)[0])


def _p_values(tests: _Tests, wanted: Bools) -> Floats:
    """Those not `wanted` keep the large-sample bound."""
    p, is_small = _large_sample_bound(tests), tests.n0 * tests.n1 <= _MOST_EXACT_PAIRS
    untied = np.flatnonzero(wanted & is_small & ~tests.is_tied)
    problems = np.column_stack([tests.n0, tests.n1, tests.statistic])[untied]
    _, first, copies = np.unique(problems, axis=0, return_index=True, return_inverse=True)
    p[untied] = _exact(tests, untied[first])[copies]
    tied = np.flatnonzero(wanted & is_small & tests.is_tied)
    p[tied] = _exact(tests, tied)
    for row in np.flatnonzero(wanted & ~is_small & tests.is_tied & (p > 0)).tolist():
        p[row] = min(p[row], _given_heavy_ties(tests, row))
    return np.where(tests.statistic > 0, np.minimum(p, 1), 1.0)


def _large_sample_bound(tests: _Tests) -> Floats:
    """The leading term of Smirnov's limit, which lies above the exact value."""
    return (1 + tests.two_sided) * np.exp(-2 * tests.squared_size)


def _given_heavy_ties(tests: _Tests, row: int) -> float:
    """It is 1 where they are light."""
    n0, n1, statistic = (int(each[row]) for each in (tests.n0, tests.n1, tests.statistic))
    ends = tests.tie_ends(np.array([row]))[0, : tests.block.n_levels[row]].astype(np.int64)
    shares = np.diff((ends / (n0 + n1)).clip(*_MIDDLE), prepend=_MIDDLE[0])
    if not statistic or np.average(np.sqrt(shares), weights=shares) < _LIGHT_TIES:
        return 1
    return tied_p_value(n0, n1, statistic, tests.two_sided, ends)


def _exact(tests: _Tests, rows: Ints) -> Floats:
    """Strong markers go apart from the others, because the widest band sets the cost for all."""
    p = np.zeros(len(rows))
    most = max(1, _CELLS_AT_ONCE // (tests.n0 + tests.n1)[rows].max(initial=1))
    is_wide = tests.squared_size[rows] > _WIDE**2
    for places in rows_by_key(is_wide, most=most):
        if not is_wide[places[0]]:
            p[places] = 1 - _lattice(tests, rows[places]).share_staying_inside()
        small = places[p[places] < _LEAST_COMPLEMENT]
        if small.size:
            p[small] = _lattice(tests, rows[small]).share_reaching()
    return p


def _lattice(tests: _Tests, rows: Ints) -> Lattice:
    """The markers are all tied, or all untied."""
    tie_ends = tests.tie_ends(rows) if tests.is_tied[rows[0]] else None
    return Lattice(tests.n0[rows], tests.n1[rows], tests.statistic[rows], tests.two_sided, tie_ends)
