import numpy as np
import pytest
from scipy import stats

from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.drift import moves
from youden_tasks.stats.fixed_rules import fisher_p_values, p_values_of_equal, size_to_confirm
from youden_tasks.stats.numerics.intervals import wilson_interval


def test_fishers_test_is_twice_scipys_smaller_tail():
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, [[30], [3000]], (2, 40))
    counts = rng.binomial(sizes, rng.choice([0.02, 0.3, 0.4, 1], sizes.shape))
    found = fisher_p_values(*(Share(k / n, n) for k, n in zip(counts, sizes, strict=True)))
    for p_value, count, size in zip(found, counts.T, sizes.T, strict=True):
        tails = [stats.fisher_exact([count, size - count], side)[1] for side in ("less", "greater")]
        assert p_value == pytest.approx(min(2 * min(tails), 1), rel=1e-8)


def test_one_miss_in_a_tiny_group_is_no_difference():
    shares = Share(np.array([[0.5], [0.98], [np.nan]]), np.array([[2.0], [200.0], [0.0]]))
    assert p_values_of_equal(shares) > 0.05


@pytest.mark.parametrize("share", [0.6, 0.8, 0.9])
def test_the_size_of_a_validation_has_its_power(share):
    size = size_to_confirm(share, 0.1, 0.9, 0.05)
    counts = np.arange(size + 1)
    succeeds = wilson_interval(counts / size, size, 1.96)[0] > share - 0.1
    assert stats.binom.pmf(counts, size, share)[succeeds].sum() == pytest.approx(0.9, abs=0.025)


def test_a_share_is_flagged_again_only_if_it_moves_much_further_or_anew():
    values = np.repeat([0.3, 0.55, 0.6, 0.95, 0.3, 0.55], 5)
    found = moves(Share(values, np.full(30, 200.0)), Share(np.array(0.3), np.array(400.0)), 4e-4)
    seen = [(move.at, move.is_alarm) for move in found]
    assert seen == [(5, True), (15, True), (20, False), (25, True)]
