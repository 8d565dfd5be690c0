import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr

import youden_tasks as yt
from tests.reference import groups
from tests.stats import slow_normal as slow
from youden_tasks.stats.core.contract import Config

_RNG = np.random.default_rng(5)
CONTROLS, CASES = _RNG.lognormal(0, 0.7, 50), _RNG.lognormal(1, 0.8, 40)


def kernel(controls=CONTROLS, cases=CASES, **settings):
    return yt.estimate(controls, cases, method="kernel", **settings)


def bandwidth(values):
    return 0.9 * min(values.std(ddof=1), stats.iqr(values) / 1.34) * values.size**-0.2


def slow_rule(controls, cases, cost_weight=1):
    def cdf(values):
        h = bandwidth(values)
        return lambda t: ndtr(np.subtract.outer(t, values) / h).mean(axis=-1)

    cdf0, cdf1 = cdf(controls), cdf(cases)
    at = slow.peak(lambda t: cost_weight * cdf0(t) - cdf1(t), min(controls), max(cases))
    return [cdf0(at) - cdf1(at), at, 1 - cdf1(at), cdf0(at)]


@pytest.mark.parametrize(
    ("marker", "j", "cutoff"),
    [("CK", 0.59, 73.36), ("LD", 0.55, 202.32), ("PK", 0.47, 17.22), ("H", 0.37, 85.52)],
)
def test_yuan_table_10(marker, j, cutoff):
    result = kernel(*groups("dmd", marker), n_resamples=20)
    assert (result.j.value, result.cutoff.value) == pytest.approx((j, cutoff), abs=0.005)


def test_the_intervals_of_yuan_table_10_within_resampling_error():
    result = kernel(*groups("dmd", "CK"))
    assert (result.j.low, result.j.high) == pytest.approx((0.51, 0.67), abs=0.015)
    assert (result.cutoff.low, result.cutoff.high) == pytest.approx((54.15, 79.16), abs=1.5)


def test_the_search_is_global_on_asah_ndka():
    result = kernel(*groups("asah", "ndka"), n_resamples=20)
    assert result.cutoff.value == pytest.approx(14.39, abs=0.005)


@pytest.mark.parametrize(("n_low_cases", "is_first"), [(110, True), (90, False)])
def test_the_search_finds_the_higher_of_two_peaks(n_low_cases, is_first):
    rng = np.random.default_rng(0)
    controls = rng.normal(np.repeat([0, 5], [100, 100]), 0.3)
    cases = rng.normal(np.repeat([3, 8], [n_low_cases, 200 - n_low_cases]), 0.3)
    result = kernel(controls, cases, n_resamples=20)
    assert_allclose(slow.values_of(result), slow_rule(controls, cases), rtol=1e-6)
    assert (result.cutoff.value < 4) == is_first


@pytest.mark.parametrize("cost_weight", [1, 0.5, 4])
def test_the_cutoff_is_the_numerical_maximum(cost_weight):
    result = kernel(prevalence=0.5, cost_ratio=1 / cost_weight, n_resamples=20)
    assert_allclose(slow.values_of(result), slow_rule(CONTROLS, CASES, cost_weight), rtol=1e-6)


def test_the_bootstrap_equals_a_loop_of_fits_with_their_own_bandwidths():
    expected = slow.bootstrap_limits((CONTROLS, CASES), Config(n_resamples=40), slow_rule)
    assert_allclose(slow.limits_of(kernel(n_resamples=40)), expected, rtol=1e-6)


def test_equal_quartiles_leave_the_standard_deviation():
    controls = np.array([0.0] * 16 + [1, 2, 2, 5])
    result = kernel(controls, CASES, n_resamples=20)
    expected = 0.9 * controls.std(ddof=1) * 20**-0.2
    assert result.diagnostics["bandwidth_controls"] == pytest.approx(expected)
    assert any("tied" in note for note in result.notes)


def test_the_cutoff_in_a_gap_where_both_densities_underflow_is_halfway():
    cluster = np.linspace(0, 1, 21)
    controls, cases = np.append(cluster, 2001), np.append(cluster + 1000, -1000)
    assert kernel(controls, cases, n_resamples=20).cutoff.value == pytest.approx(500.5)


def test_a_constant_group_has_no_bandwidth():
    with pytest.raises(yt.NotApplicableError, match="The controls all have one value"):
        kernel([1.1] * 30, CASES)


def test_the_smoothed_bootstrap_region_matches_a_plain_loop():
    rng = np.random.default_rng(6)

    def smoothed(values):
        return rng.normal(rng.choice(values, values.size), bandwidth(values))

    pairs = [slow_rule(smoothed(CONTROLS), smoothed(CASES))[2:] for _ in range(250)]
    expected = np.cov(np.arcsin(np.sqrt(pairs)).T)
    result = kernel(region="smoothed_bootstrap")
    angles = np.arcsin(np.sqrt(result.region.boundary))
    assert_allclose(np.sin(angles.mean(axis=0)) ** 2, slow.values_of(result)[2:])
    # An ellipse reaches √χ² standard deviations along each axis. The loop's own error is 5%.
    reach = np.sqrt(stats.chi2.ppf(0.95, 2) * np.diag(expected))
    assert_allclose(np.ptp(angles, axis=0) / 2, reach, rtol=0.15)
