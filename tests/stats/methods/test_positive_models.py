"""What the gamma and the inverse Gaussian method must both do."""

import numpy as np
import pytest
from scipy import stats

from youden_tasks.errors import NotApplicableError
from youden_tasks.simulation.populations import get_population
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import QUANTITIES, Config

METHODS = ("gamma", "inverse_gaussian")
POPULATIONS = {"gamma": "wang_gamma_1.5", "inverse_gaussian": "wang_inverse_gaussian_1"}


def fit(name, controls, cases, constraint="none", **settings):
    sample = Sample(np.sort(np.asarray(controls, float)), np.sort(np.asarray(cases, float)))
    config = Config(options={"constraint": constraint}, **settings)
    get_method(name).check(sample, config)
    return get_method(name).fit(sample, config)


def simulated_fits(name, n_samples, size, pool_size=1, **settings):
    population = get_population(POPULATIONS[name])
    samples = population.draw(np.random.default_rng(0), n_samples, size, size, pool_size)
    for seed, values in enumerate(samples):
        yield fit(name, values[:size], values[size:], pool_size=pool_size, seed=seed, **settings)


@pytest.mark.parametrize(
    ("name", "ci", "size", "pool_size", "level", "coverage", "lengths"),
    [
        ("gamma", "gpq", 30, 1, 0.95, (0.9547, 0.9523), (0.5153, 0.3253)),
        # At 95% this cell's printed lengths are 2% above ours: see docs/validation.md.
        ("gamma", "gpq", 30, 4, 0.90, (0.9059, 0.9025), (0.3383, 0.2023)),
        ("gamma", "gpq", 50, 4, 0.95, (0.9548, 0.9537), (0.3071, 0.1864)),
        ("inverse_gaussian", "gpq", 20, 1, 0.95, (0.9525, 0.9543), (0.2448, 0.3943)),
        ("inverse_gaussian", "gpq", 20, 4, 0.95, (0.9511, 0.9552), (0.1419, 0.2491)),
        (
            "inverse_gaussian",
            "parametric_bootstrap",
            20,
            4,
            0.95,
            (0.8903, 0.8886),
            (0.1108, 0.2687),
        ),
    ],
)
def test_tables_1_2_and_4_of_wang_et_al(name, ci, size, pool_size, level, coverage, lengths):
    """Coverage and mean length for (cutoff, J), within three Monte Carlo errors."""
    count, truth = 200, get_population(POPULATIONS[name]).truth()
    fits = simulated_fits(name, count, size, pool_size, n_resamples=399, confidence_level=level)
    limits = map(get_method(name).intervals[ci], fits)
    low, high = np.array([[each.cutoff, each.j] for each in limits]).transpose(2, 0, 1)
    covered = (low < [truth.cutoff, truth.j]) & (high > [truth.cutoff, truth.j])
    error = np.sqrt(np.array(coverage) * (1 - np.array(coverage)) / count)
    assert (np.abs(covered.mean(axis=0) - coverage) < 3 * error).all()
    assert (np.abs((high - low).mean(axis=0) - lengths) < 3 * stats.sem(high - low)).all()


@pytest.mark.parametrize("name", METHODS)
def test_the_goodness_of_fit_holds_its_level(name):
    fits = simulated_fits(name, 500, 80, n_resamples=99)
    p_values = np.array([each.diagnostics["goodness_of_fit_p_value"] for each in fits])
    assert np.mean(p_values <= 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 500)
    assert p_values.mean() == pytest.approx(0.5, abs=3 * np.sqrt(1 / 12 / 500))


@pytest.mark.parametrize(("name", "family"), [("gamma", stats.gamma), (METHODS[1], stats.invgauss)])
def test_a_wrong_model_gets_a_note_and_the_statistic_is_scipys(name, family):
    rng = np.random.default_rng(0)
    samples = rng.gamma(20, size=80), np.append(rng.gamma(20, size=40), rng.gamma(90, size=40))
    fitted = fit(name, *samples)
    statistic = sum(
        stats.goodness_of_fit(family, values, known_params={"loc": 0}, n_mc_samples=1).statistic
        for values in samples
    )
    assert fitted.diagnostics["goodness_of_fit"] == pytest.approx(statistic, rel=1e-5)
    assert "do not follow" in fitted.notes[0]


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("cost_weight", [0.9, 3.0])
def test_weights_move_the_cutoff_to_the_weighted_optimum(name, cost_weight):
    (fitted,) = simulated_fits(name, 1, 20_000, cost_weight=cost_weight, n_resamples=199)
    truth = get_population(POPULATIONS[name]).truth(cost_weight=cost_weight)
    assert fitted.point == pytest.approx(truth[1:4], rel=0.04)
    low, high = get_method(name).intervals["gpq"](fitted).cutoff
    assert low < fitted.point.cutoff < high


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(
    ("controls", "cases", "reason"),
    [
        ([0, 1, 2], [1, 2, 3], "1 of the values is zero or negative"),
        ([1, 2, 3], [2, 2, 2], "All cases have the same value"),
        (1e9 + np.arange(5), 1e9 + np.arange(2, 7), "use binormal"),
        ([1e-200, 1, 2], [1, 2, 3], "orders of magnitude"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(name, controls, cases, reason):
    with pytest.raises(NotApplicableError, match=reason):
        fit(name, controls, cases)


def test_reversed_groups_have_no_cutoff_and_only_j_has_an_interval():
    rng = np.random.default_rng(0)
    fitted = fit("gamma", rng.gamma(6, 3, 200), rng.gamma(2, 1, 200))
    assert fitted.point == (np.inf, 0, 1)
    limits = get_method("gamma").intervals["gpq"](fitted)
    assert limits.j == (0, 0)
    assert np.isnan(limits.cutoff).all()
    assert "only J has an interval" in limits.notes[0]


@pytest.mark.parametrize(
    ("name", "constraint"),
    [*((name, "none") for name in METHODS), ("gamma", "equal_shape"), ("gamma", "equal_scale")],
)
def test_awkward_samples_give_ordered_limits_or_a_reason(name, constraint):
    rng = np.random.default_rng(0)
    answered = 0
    for _ in range(60):
        spreads, sizes = 10 ** rng.uniform(-4, 1.6, 2), rng.choice([3, 4, 12], 2)
        shifts = 0, rng.choice([0, 1, -1, 30]) * spreads.max()
        controls, cases = (
            np.exp(np.clip(rng.normal(*each), -300, 300))
            for each in zip(shifts, spreads, sizes, strict=True)
        )
        if rng.random() < 0.3:
            controls, cases = np.ceil(controls), np.ceil(cases)
        settings = {
            "cost_weight": rng.choice([1, 1, 0.01, 50]),
            "pool_size": int(rng.choice([1, 50])),
        }
        try:
            fitted = fit(name, controls, cases, constraint, n_resamples=200, **settings)
        except NotApplicableError:
            continue
        answered += 1
        assert np.isfinite([fitted.point.j, *fitted.diagnostics.values()]).all()
        for interval in get_method(name).intervals.values():
            limits = interval(fitted)
            for low, high in (getattr(limits, quantity) for quantity in QUANTITIES):
                assert -np.inf < low <= high < np.inf or limits.notes
    assert answered > 30
