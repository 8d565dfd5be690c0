"""What a rule that is fixed beforehand does: whom it calls, and whether that differs in groups.

Nothing here sorts. Each value is compared with the cutoff, going by its own bounds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, gammaln, ndtri

from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.assay_limits import Bounds, in_single_precision
from youden_tasks.stats.core.sampling import Share

# Pearson's test holds its level where every expected count is at least this.
_LEAST_EXPECTED = 5


class Sides(NamedTuple):
    """Each is [cutoff, sample]. A censored value may be present, and yet on neither side."""

    is_positive: Bools
    is_negative: Bools
    is_present: Bools

    @classmethod
    def of(cls, values: Bounds, highest_below: Floats, printed: Floats, lower: Bools) -> "Sides":
        """Compare each row of `values` with its own cutoff. A NaN cutoff calls no one."""
        cutoffs = highest_below[:, None]
        is_below, is_above = values.most <= cutoffs, values.least > cutoffs
        # A file of 32-bit floats holds 0.7 as a little less, which "0.7 or more" must still take.
        single = in_single_precision(printed)[:, None]
        rows, samples = np.nonzero(values.least == single)
        is_measured = values.most[rows, samples] == values.least[rows, samples]
        rows, samples = rows[is_measured], samples[is_measured]
        is_below[rows, samples] = (printed <= highest_below)[rows]
        is_above[rows, samples] = ~is_below[rows, samples]
        is_below[lower], is_above[lower] = is_above[lower], is_below[lower]
        return cls(is_above, is_below, ~np.isnan(values.least))

    @property
    def is_called(self) -> Bools:
        return self.is_positive | self.is_negative

    def of_samples(self, samples: Ints) -> "Sides":
        """Keep these samples only."""
        return Sides(*(marked.take(samples, axis=1) for marked in self))


def fisher_p_values(first: Share, second: Share) -> Floats:
    """Return Fisher's exact test that two shares are equal: twice the smaller tail, or 1.

    Effective counts are rounded. scipy.stats has the distribution too, but takes longer to import
    than a small study takes to run.
    """
    counts = []
    for value, size in (first, second):
        marked = np.round(np.nan_to_num(value * np.round(size)))
        counts += [marked, np.round(size) - marked]
    a, b, c, d = np.broadcast_arrays(*counts)
    a, b, c, d = np.where(a * d >= b * c, [a, b, c, d], [c, d, a, b])
    margins = gammaln(np.array([a + b, c + d, a + c, b + d]) + 1).sum(axis=0)
    term = np.exp(margins - gammaln(np.array([a, b, c, d, a + b + c + d]) + 1).sum(axis=0))
    tail = np.zeros_like(term)
    while (term > 1e-12 * tail).any():
        tail += term
        term = term * b * c / ((a + 1) * (d + 1))
        a, b, c, d = a + 1, b - 1, c - 1, d + 1
    return np.minimum(2 * tail, 1)


def p_values_of_equal(shares: Share) -> Floats:
    """Test that a share is the same in all groups, given as [group, row]. NaN with under two.

    This is Pearson's test on the effective counts. Where those are few, each
    group is tested against the rest by Fisher's, with Bonferroni's correction.
    """
    size = np.where(np.isnan(shares.value), 0, np.nan_to_num(shares.size))
    value = np.nan_to_num(shares.value)
    n_groups, total = np.count_nonzero(size, axis=0), size.sum(axis=0)
    marked = (value * size).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = marked / total
        statistic = (size * np.square(value - pooled)).sum(axis=0) / (pooled * (1 - pooled))
        rest = Share((marked - value * size) / (total - size), total - size)
    p_values = chdtrc(n_groups - 1, statistic)
    smallest = np.where(size > 0, size, total).min(axis=0, initial=np.inf)
    few = (n_groups > 1) & (smallest * np.minimum(pooled, 1 - pooled) < _LEAST_EXPECTED)
    if few.any():
        of_groups = fisher_p_values(
            Share(value[:, few], size[:, few]), Share(rest.value[:, few], rest.size[:, few])
        )
        n_tests = np.where(n_groups > 2, n_groups, 1)[few]
        p_values[few] = np.minimum(n_tests * of_groups.min(axis=0), 1)
    return np.where(n_groups > 1, p_values, np.nan)


def size_to_confirm(share: ArrayLike, margin: float, power: float, alpha: float) -> Floats:
    """Return how many subjects put Wilson's lower limit above `share − margin`, with this power.

    That is the size of a score test against the margin, if `share` is true.
    NaN where the share is no more than the margin.
    """
    share = np.asarray(share, float)
    least = np.where(share > margin, share - margin, np.nan)
    spread = ndtri(1 - alpha / 2) * np.sqrt(least * (1 - least))
    spread += ndtri(power) * np.sqrt(share * (1 - share))
    return np.ceil(np.square(spread / margin))
