from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.measures import ks
from youden_tasks.stats.measures.ks import p_values, rejections


def block_of(values, n0):
    values = np.atleast_2d(values).astype(float)
    return Block.of(values, np.arange(values.shape[1]) >= n0)


def by_enumeration(values, n0, two_sided):
    def statistic(is_control):
        gaps = [
            np.mean(values[is_control] <= t) - np.mean(values[~is_control] <= t)
            for t in set(values)
        ]
        return max(np.abs(gaps) if two_sided else gaps)

    places = np.arange(len(values))
    observed = statistic(places < n0)
    every = [statistic(np.isin(places, chosen)) for chosen in combinations(places, n0)]
    return np.mean(np.array(every) >= observed - 1e-12)


@pytest.mark.parametrize("two_sided", [False, True])
def test_ties_are_handled_as_by_trying_every_labelling(two_sided):
    values = np.random.default_rng(0).integers(0, 4, (8, 11)) + (np.arange(11) >= 4)
    expected = [by_enumeration(row, 4, two_sided) for row in values]
    assert p_values(block_of(values, 4), two_sided) == pytest.approx(expected)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize(("n0", "n1"), [(30, 30), (127, 67), (20, 300), (3, 4), (400, 350)])
def test_untied_values_with_gaps_agree_with_scipy(n0, n1, alternative):
    rng = np.random.default_rng(1)
    values = rng.normal(np.linspace(0, 1.3, 12)[:, None] ** 2 * (np.arange(n0 + n1) >= n0))
    values[rng.random(values.shape) < 0.05 * (n0 > 3)] = np.nan
    expected = [
        stats.ks_2samp(row[:n0], row[n0:], alternative, "exact", nan_policy="omit").pvalue
        for row in values
    ]
    found = p_values(block_of(values, n0), alternative == "two-sided")
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("n", [100, 2000])
def test_two_levels_give_fishers_exact_test(n):
    values = np.concatenate([np.arange(n) < 5, np.arange(n) < 22])
    expected = stats.fisher_exact([[22, n - 22], [5, n - 5]], "greater").pvalue
    assert p_values(block_of(values, n), False) == pytest.approx([expected])


def test_the_large_sample_bound_is_close_and_not_liberal():
    values = np.random.default_rng(2).normal(0.1 * (np.arange(2300) >= 1200), size=(4, 2300))
    exact = np.array([stats.ks_2samp(v[:1200], v[1200:], method="exact").pvalue for v in values])
    ratio = p_values(block_of(values, 1200), True) / exact
    assert ((ratio >= 1) & (ratio < 1.2)).all()


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize(("n0", "n1"), [(1100, 1000), (3400, 300)])
@pytest.mark.parametrize(
    ("step", "lod", "tolerance"),
    [(0.4, -9, 1e-4), (0.15, 0.5, 1e-4), (0.04, -9, 0.03), (1e-9, 0.3, 0.03), (1e-9, 1.3, 0.03)],
)
def test_heavy_ties_in_large_samples_give_what_counting_every_path_does(
    monkeypatch, step, lod, tolerance, n0, n1, two_sided
):
    """The tolerance is in standard errors. Up to 64 cuts are followed one by one."""
    shifts = np.linspace(2, 9, 12) * np.sqrt(1 / n0 + 1 / n1)
    values = np.random.default_rng(4).normal(np.outer(shifts, np.arange(n0 + n1) >= n0))
    block = block_of(np.round(np.maximum(values, lod) / step), n0)
    found = p_values(block, two_sided)
    monkeypatch.setattr(ks, "_MOST_EXACT_PAIRS", n0 * n1)
    exact = p_values(block, two_sided)
    assert np.abs(stats.norm.isf(found / 2) - stats.norm.isf(exact / 2)).mean() < tolerance


@pytest.mark.parametrize("inferred", [False, True])
@pytest.mark.parametrize("grain", [1e-9, 0.1, 1.5])
def test_null_samples_are_rejected_at_most_one_time_in_twenty(inferred, grain):
    values = np.round(np.random.default_rng(3).normal(size=(4000, 90)) / grain)
    rate = rejections(block_of(values, 50), Config(direction_inferred=inferred)).mean()
    assert 0.02 < rate < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 4000)
