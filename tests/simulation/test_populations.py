import numpy as np
import pytest
from scipy import stats

from youden_tasks.errors import InputError
from youden_tasks.simulation.population import Discrete, FromScipy, Population
from youden_tasks.simulation.populations import (
    get_population,
    matching_names,
    population_names,
    random_population,
)

RANDOM = [f"{kind}_{seed}" for kind in ("random", "random_tied") for seed in range(8)]


def population(controls, cases, **limits):
    return Population(FromScipy(controls), FromScipy(cases), **limits)


@pytest.mark.parametrize(
    ("name", "cutoff", "sensitivity", "specificity", "printed_to"),
    [
        # Yuan et al. (2021), Table 11.
        ("yuan_gamma_0.2", 4.79, 0.51, 0.69, 0.005),
        ("yuan_gamma_0.8", 9.04, 0.86, 0.94, 0.005),
        ("yuan_lognormal_0.2", 16.92, 0.34, 0.86, 0.005),
        ("yuan_lognormal_0.6", 17.30, 0.72, 0.88, 0.005),
        # Adimari et al. (2024), §4.
        ("adimari_1", 1.282, 0.700, 0.900, 0.0005),
        ("adimari_6", 9.056, 0.86, 0.94, 0.005),
        ("adimari_10", 1.706, 0.756, 0.857, 0.0005),
        ("adimari_14", 0.731, 0.803, 0.860, 0.0005),
        ("adimari_16", 2.194, 0.782, 0.788, 0.0005),
    ],
)
def test_the_papers_true_values(name, cutoff, sensitivity, specificity, printed_to):
    expected = cutoff, sensitivity, specificity
    assert get_population(name).truth()[1:4] == pytest.approx(expected, abs=printed_to)


def test_table_1_of_liu_et_al():
    assert get_population("liu_gamma_0.5").truth()[2:4] == pytest.approx((0.786, 0.714), abs=5e-4)
    assert get_population("liu_beta_0.7").truth()[2:4] == pytest.approx((0.896, 0.804), abs=5e-4)


@pytest.mark.parametrize("name", [*population_names(), *RANDOM])
def test_a_large_sample_shows_the_truth(name):
    size, found = 20_000, get_population(name)
    controls, cases = np.split(found.draw(np.random.default_rng(0), 1, size, size)[0], 2)
    truth = found.truth()
    # SciPy 1.13 takes a sample with both infinities for one with NaN.
    finite = np.clip([controls, cases], -1e100, 1e100)
    largest_gap = stats.ks_2samp(*finite, alternative="greater", method="asymp").statistic
    assert largest_gap == pytest.approx(truth.j, abs=0.02)
    if truth.j:
        counted = np.mean(cases > truth.cutoff), np.mean(controls <= truth.cutoff)
        assert counted == pytest.approx((truth.sensitivity, truth.specificity), abs=0.015)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("cost_weight", [1, 0.4, 3])
def test_two_normals_have_a_closed_form(unit, cost_weight):
    higher = population(stats.norm(0, unit), stats.norm(2 * unit, unit))
    lower = population(stats.norm(0, unit), stats.norm(-2 * unit, unit))
    cutoff = 1 + np.log(cost_weight) / 2
    expected = stats.norm.cdf([2 - cutoff, cutoff])
    for truth, sign in (
        (higher.truth(False, cost_weight), 1),
        (lower.truth(True, cost_weight), -1),
    ):
        assert truth.cutoff / unit == pytest.approx(sign * cutoff, abs=1e-6)
        assert truth[2:4] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["binom", "Binomial"])
def test_the_cutoff_of_counts_is_a_gap(name):
    if not hasattr(stats, name):
        pytest.skip(f"this scipy has no {name}")
    binomial = getattr(stats, name)
    truth = population(binomial(n=10, p=0.3), binomial(n=10, p=0.6)).truth()
    assert truth.j == pytest.approx(stats.binom.cdf(4, 10, 0.3) - stats.binom.cdf(4, 10, 0.6))
    assert truth.cutoff_low == 4
    assert 5 - 1e-6 < truth.cutoff_high < 5


def test_equally_good_gaps_join():
    levels = np.arange(3.0)
    controls, cases = (
        Discrete(levels, np.array([0.5, 0.8, 1])),
        Discrete(levels, np.array([0.2, 0.5, 1])),
    )
    assert Population(controls, cases).truth()[4:] == pytest.approx((0, 2))


def test_a_limit_that_hides_the_best_cutoff_becomes_the_cutoff():
    pair = stats.norm(), stats.norm(2)
    j = stats.norm.cdf(1.5) - stats.norm.cdf(-0.5)
    below, above = population(*pair, lod=1.5).truth(), population(*pair, upper_limit=0.5).truth()
    assert (below.j, *below[4:]) == pytest.approx((j, -np.inf, 1.5))
    assert (above.j, *above[4:]) == pytest.approx((j, 0.5, np.inf))


def test_pools_are_means_and_are_censored_after_pooling():
    pooled = population(stats.norm(), stats.norm(2), lod=-0.5, upper_limit=2.5)
    values = pooled.draw(np.random.default_rng(0), 1, 20_000, 20_000, pool_size=4)
    assert np.mean(values == -np.inf) == pytest.approx(stats.norm.cdf(-1) / 2, abs=0.005)
    assert np.mean(values == np.inf) == pytest.approx(stats.norm.cdf(-1) / 2, abs=0.005)


def test_a_family_takes_any_j_that_it_can_reach():
    assert get_population("heavy_tails_0.45").truth().j == pytest.approx(0.45)
    assert np.isnan(get_population("normal_0").truth().cutoff)
    assert matching_names(["liu_beta_0.[35]", "normal_0.45", "liu_beta_0.3"]) == [
        "liu_beta_0.3",
        "liu_beta_0.5",
        "normal_0.45",
    ]
    with pytest.raises(InputError, match=r"between 0\.250 and 0\.750"):
        get_population("spike_0.9")
    with pytest.raises(InputError, match=r"Did you mean 'normal_0\.5'"):
        get_population("nromal_0.5")


def test_a_random_population_depends_on_its_seed_alone():
    assert random_population(3).truth() == get_population("random_3").truth()
    assert len({get_population(f"random_{seed}").truth().j for seed in range(8)}) == 8
    with pytest.raises(InputError, match="whole number"):
        get_population("random_0.5")


@pytest.mark.parametrize("seed", range(8))
def test_only_the_tied_random_populations_repeat_values(seed):
    def distinct(name):
        return np.unique(get_population(name).draw(np.random.default_rng(0), 1, 200, 200)).size

    assert distinct(f"random_tied_{seed}") < distinct(f"random_{seed}") == 400
