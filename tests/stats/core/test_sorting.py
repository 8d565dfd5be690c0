"""Running counts, against counting the values up to each one."""

import numpy as np
import pytest

from youden_tasks.stats.core.ranks import in_order

LARGEST = np.finfo(float).max
# With neighbours that differ in their last bit alone, and NaN of both signs.
AWKWARD = [0.3, 0.1 + 0.2, 1, np.nextafter(1, 2), 0.0, 5e-324, 7.5, LARGEST, np.inf, np.nan]


@pytest.mark.parametrize("case_share", [0, 0.04, 0.3, 0.5, 0.7, 0.96, 1])
def test_the_counts_are_those_of_each_group_up_to_every_distinct_value(case_share):
    rng = np.random.default_rng(0)
    is_case = rng.random(90) < case_share
    choices = np.concatenate([AWKWARD, np.negative(AWKWARD)])
    values = np.array([rng.choice(rng.choice(choices, size), 90) for size in [*range(1, 11)] * 90])
    for own, ordered, below0, below1 in zip(values, *in_order(values, is_case), strict=True):
        np.testing.assert_array_equal(ordered, np.sort(own))
        ends_tie = np.append(ordered[1:] != ordered[:-1], True)
        is_below = own <= np.fmin(ordered[ends_tie, None], np.inf)
        assert below0[ends_tie].tolist() == (is_below & ~is_case).sum(axis=1).tolist()
        assert below1[ends_tie].tolist() == (is_below & is_case).sum(axis=1).tolist()
