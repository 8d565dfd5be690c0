import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import youden_tasks as yt
from tests.reference import groups
from tests.stats import slow_normal as slow
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.methods.boxcox import separate_scales

_RNG = np.random.default_rng(8)
CONTROLS, CASES = _RNG.normal(10, 1, 70), _RNG.normal(11.4, 1.4, 50)


def region_of(method, controls=CONTROLS, cases=CASES, **settings):
    return yt.estimate(controls, cases, method=method, region="el", **settings).region


def statistic(controls, cases, cutoff, sensitivity, specificity):
    """Twice the log-likelihood ratio of two binomial counts."""
    total = 0
    for correct, p in ((cases > cutoff, sensitivity), (controls <= cutoff, specificity)):
        count, size = correct.sum(), correct.size
        total += stats.binom.logpmf(count, size, count / size) - stats.binom.logpmf(count, size, p)
    return 2 * total


def test_the_coimbra_example_of_adimari():
    sample = groups("coimbra", pl.col("Glucose") + pl.col("Resistin") - 1.5 * pl.col("BMI"))
    powers = [scale.power.item() for scale in separate_scales(Sample(*map(np.sort, sample)))]
    assert powers == pytest.approx([-0.197, -1.070], abs=5e-4)
    region = region_of("boxcox", *sample)
    assert (region.sensitivity, region.specificity) == pytest.approx((0.797, 0.750), abs=5e-4)


def test_each_groups_own_power_is_scipys():
    rng = np.random.default_rng(0)
    sample = Sample(np.sort(rng.lognormal(4, 0.4, 52)), np.sort(rng.gamma(4, 30, 64)))
    powers = [scale.power.item() for scale in separate_scales(sample)]
    assert powers == pytest.approx([stats.boxcox(values)[1] for values in sample.groups], abs=1e-5)


@pytest.mark.parametrize("method", ["binormal", "boxcox", "kernel"])
def test_the_boundary_is_a_level_set_about_the_counted_pair(method):
    region = region_of(method, n_resamples=200)
    centre = np.mean(region.cutoff < CASES), np.mean(region.cutoff >= CONTROLS)
    assert (region.sensitivity, region.specificity) == centre
    levels = statistic(CONTROLS, CASES, region.cutoff, *region.boundary.T)
    assert_allclose(levels, levels[0], rtol=1e-7)
    for stretch in (0.999, 1.001):
        pairs = centre + stretch * (region.boundary[::20] - centre)
        inside = {region.contains(sensitivity=a, specificity=b) for a, b in pairs}
        assert inside == {stretch < 1}


def test_the_critical_value_matches_a_plain_loop_of_the_four_steps():
    rng = np.random.default_rng(9)
    fits = [(values.mean(), values.std(ddof=1)) for values in (CONTROLS, CASES)]
    pair = slow.rule(np.ravel(fits))[2:]
    statistics = []
    for _ in range(1500):
        x, y = (
            np.append(rng.normal(*fit, values.size), [values.min(), values.max()])
            for fit, values in zip(fits, (CONTROLS, CASES), strict=True)
        )
        d, ratio = y.mean() - x.mean(), y.std(ddof=1) / x.std(ddof=1)
        root = np.sqrt(d**2 + (ratio**2 - 1) * x.var(ddof=1) * np.log(ratio**2))
        statistics.append(statistic(x, y, x.mean() - (d - ratio * root) / (ratio**2 - 1), *pair))
    region = region_of("binormal", n_resamples=10_000, confidence_level=0.8)
    critical = statistic(CONTROLS, CASES, region.cutoff, *region.boundary[0])
    assert np.mean(np.array(statistics) <= critical) == pytest.approx(0.8, abs=0.033)


@pytest.mark.parametrize("cost_weight", [1, 2])
def test_boxcox_has_a_power_for_each_group(cost_weight):
    def cdf(values):
        transformed, power = stats.boxcox(values)
        normal = stats.norm(transformed.mean(), transformed.std(ddof=1))
        return lambda t: normal.cdf(special.boxcox(t, power))

    cdf0, cdf1 = cdf(CONTROLS), cdf(CASES)
    region = region_of("boxcox", prevalence=0.5, cost_ratio=1 / cost_weight, n_resamples=200)
    assert region.cutoff == pytest.approx(
        slow.peak(lambda t: cost_weight * cdf0(t) - cdf1(t), 7, 15)
    )


def test_kernel_has_bandwidths_of_its_own():
    def cdf(values, t):
        h = 1.1 * values.std(ddof=1) * values.size ** (-1 / 3)
        return special.ndtr(np.subtract.outer(t, values) / h).mean(axis=-1)

    expected = slow.peak(lambda t: cdf(CONTROLS, t) - cdf(CASES, t), 7, 15)
    assert region_of("kernel", n_resamples=100).cutoff == pytest.approx(expected)


def test_a_cutoff_outside_a_group_gives_no_region():
    with pytest.raises(yt.NotApplicableError, match="All the controls lie on one side"):
        region_of("binormal", np.linspace(0, 1, 30), np.append(np.linspace(2, 9, 30), 0.9))


def test_an_infinite_critical_value_gives_no_region():
    scores = special.ndtri(np.linspace(0.04, 0.96, 12))
    with pytest.raises(yt.NotApplicableError, match="critical value is infinite"):
        region_of("binormal", scores, scores + 3.3)


def test_pooled_values_give_no_region():
    with pytest.raises(yt.NotApplicableError, match="not pooled values"):
        region_of("binormal", pool_size=2)


@pytest.mark.parametrize(("region", "printed"), [("el", 0.950), ("delta", 0.945), ("gpq", 0.935)])
def test_scenario_one_is_covered_as_in_adimari_table_1(region, printed):
    rng, covered = np.random.default_rng(10), []
    for seed in range(400):
        sample = rng.normal(0, 1, 50), rng.normal(2.321, 3.925**0.5, 50)
        result = yt.estimate(*sample, method="binormal", region=region, n_resamples=300, seed=seed)
        covered.append(result.region.contains(sensitivity=0.7, specificity=0.9))
    assert np.mean(covered) == pytest.approx(
        printed, abs=3 * (printed * (1 - printed) / 400) ** 0.5
    )
