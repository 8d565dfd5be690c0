import numpy as np
import pytest
from scipy import optimize, stats

from tests.reference import groups
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.methods import gamma
from youden_tasks.stats.methods.gamma import Gamma, Summary


def fit(controls, cases, constraint="none", **settings):
    config = Config(options={"constraint": constraint}, **settings)
    return gamma.fit(Sample(np.sort(controls), np.sort(cases)), config)


def draw(shapes, scales, size, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.gamma(shape, scale, size) for shape, scale in zip(shapes, scales, strict=True)]


def crossing(controls, cases, cost_weight=1.0):
    models = (Gamma(np.float64(shape), np.log(scale)) for shape, scale in (controls, cases))
    return np.exp(gamma.log_crossing(*models, cost_weight))


@pytest.mark.parametrize("cost_weight", [1.0, 0.7, 1.6])
@pytest.mark.parametrize(
    ("controls", "cases"),
    [
        ((0.5, 1), (1.5, 1.5)),
        ((0.5, 1), (1.5, 0.5)),
        ((2, 2), (6, 1.5)),
        ((5, 1), (2.474, 5.4)),
        ((9, 1), (8, 1.6)),
        ((1.5, 1), (3.4, 1)),
        ((1.5, 1), (3.4, 1 + 1e-13)),
        ((1.5, 1), (3.4, 1 - 1e-13)),
        ((2, 2), (2, 5)),
        *(((2, 2), (2 + step, 5)) for step in (1e-2, -1e-2, 1e-3, -1e-3, 1e-8, -1e-8, -1e-15)),
        ((1e6, 1), (1.001e6, 1.0005)),
    ],
)
def test_the_crossing_is_the_numerical_optimum(controls, cases, cost_weight):
    first, second = (stats.gamma(shape, scale=scale) for shape, scale in (controls, cases))

    def loss(t):
        return second.cdf(t) - cost_weight * first.cdf(t)

    grid = np.linspace(first.ppf(1e-3), second.ppf(0.999), 2001)
    best = loss(grid).argmin()
    numerical = optimize.minimize_scalar(loss, bracket=grid[best - 1 : best + 2], tol=1e-12).x
    assert crossing(controls, cases, cost_weight) == pytest.approx(
        numerical, abs=1e-5 * first.std()
    )


def test_every_branch_gives_a_rising_crossing():
    rng = np.random.default_rng(0)
    shape0, shape1, scale0, scale1 = np.exp(rng.normal(0.5, 0.7, (4, 2000)))
    t = np.exp(gamma.log_crossing(Gamma(shape0, np.log(scale0)), Gamma(shape1, np.log(scale1)), 1))
    assert np.array_equal(np.isnan(t), (shape1 < shape0) & (scale1 < scale0))
    ratio = stats.gamma.logpdf(t, shape1, scale=scale1) - stats.gamma.logpdf(
        t, shape0, scale=scale0
    )
    slope = (shape1 - shape0) + t * (1 / scale0 - 1 / scale1)
    usable = t > 1e-200
    assert ratio[usable] == pytest.approx(0, abs=1e-8)
    assert (slope[usable] > 0).all()


def test_the_special_cases_are_the_papers_closed_forms():
    assert crossing((2, 2), (2, 5)) == pytest.approx(2 * np.log(5 / 2) / (1 / 2 - 1 / 5))
    assert crossing((2, 3), (5, 3)) == pytest.approx(3 * 24 ** (1 / 3))


def test_the_cdf_holds_where_the_value_underflows():
    model = Gamma(np.float64(1e-3), np.float64(0))
    assert model.cdf(np.array([-600.0, -900.0])) == pytest.approx(
        stats.gamma.cdf(np.exp(-600), 1e-3) * np.exp([0, -0.3])
    )


@pytest.mark.parametrize("shape", [0.05, 1, 30, 1e5])
def test_the_fit_is_scipys(shape):
    samples = draw((shape, 2 * shape), (3, 4), 40)
    diagnostics = fit(*samples, n_resamples=20).diagnostics
    for label, values in zip(("controls", "cases"), samples, strict=True):
        expected_shape, _, expected_scale = stats.gamma.fit(values, floc=0)
        assert diagnostics[f"shape_{label}"] == pytest.approx(expected_shape, rel=1e-7)
        assert diagnostics[f"scale_{label}"] == pytest.approx(expected_scale, rel=1e-7)


@pytest.mark.parametrize(
    ("constraint", "places"), [("equal_shape", [0, 0, 1, 2]), ("equal_scale", [0, 1, 2, 2])]
)
def test_a_constrained_fit_maximises_the_likelihood(constraint, places):
    controls, cases = draw((0.7, 3), (1, 2), 60)
    cases = cases[:25]

    def loss(logs):
        shape0, shape1, scale0, scale1 = np.exp(logs)[places]
        first = stats.gamma.logpdf(controls, shape0, scale=scale0).sum()
        return -first - stats.gamma.logpdf(cases, shape1, scale=scale1).sum()

    expected = np.exp(optimize.minimize(loss, np.zeros(3)).x)[places]
    diagnostics = fit(controls, cases, constraint).diagnostics
    names = "shape_controls", "shape_cases", "scale_controls", "scale_cases"
    assert [diagnostics[name] for name in names] == pytest.approx(expected, rel=1e-4)


def test_the_cumulants_are_those_of_simulated_samples():
    values = np.random.default_rng(0).gamma(1.5, size=(400_000, 6))
    ratios = np.log(values).mean(axis=1) - np.log(values.mean(axis=1))
    cumulants = gamma.log_ratio_cumulants(np.array([1.5]), 6)
    assert cumulants[:3, 0] == pytest.approx([stats.kstat(ratios, k) for k in (1, 2, 3)], rel=0.03)
    quantiles = gamma.cornish_fisher(cumulants, stats.norm.ppf([0.05, 0.5, 0.95]))
    assert quantiles == pytest.approx(np.quantile(ratios, [0.05, 0.5, 0.95]), rel=0.03)


@pytest.mark.parametrize("sizes", [(10,), (30,), (500,), (12, 40)])
@pytest.mark.parametrize("shape", [0.2, 2, 300])
def test_the_interpolated_pivot_solves_its_equation(sizes, shape):
    rng = np.random.default_rng(1)
    summaries = [Summary.of(np.log(rng.gamma(shape, size=size))) for size in sizes]

    def excess(log_shape, score):
        at = np.exp([log_shape])
        cumulants = sum(gamma.log_ratio_cumulants(at, size) for size in sizes)
        observed = sum(summary.log_ratio for summary in summaries)
        return gamma.cornish_fisher(cumulants, score)[0] - observed

    scores = np.array([-2.3, -1.1, 0.05, 1.3, 2.3])
    expected = np.exp([optimize.brentq(excess, -8, 12, args=(score,)) for score in scores])
    assert gamma.shape_pivot(summaries, scores) == pytest.approx(expected, rel=2e-3)


def test_the_example_of_wang_et_al():
    """Their §5 uses a random part of these data, so the figures can only be near."""
    fitted = fit(*groups("dmd", "LD"), n_resamples=4000)
    assert fitted.diagnostics["equal_scale_p_value"] < 0.01
    assert 197.8 < fitted.point.cutoff < 221.0
    assert 0.3943 < fitted.point.j < 0.6169


@pytest.mark.parametrize(
    ("shapes", "scales", "true", "false"),
    [
        ((3, 3), (1, 3), "equal_shape", "equal_scale"),
        ((1, 3), (2, 2), "equal_scale", "equal_shape"),
    ],
)
def test_a_false_constraint_gets_a_note_and_a_true_one_is_seldom_rejected(
    shapes, scales, true, false
):
    fits = [fit(*draw(shapes, scales, 60, seed), false, n_resamples=199) for seed in range(60)]
    assert np.mean([any(false in note for note in each.notes) for each in fits]) > 0.9
    p_values = [each.diagnostics[f"{true}_p_value"] for each in fits]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("interval", [gamma.gpq, gamma.parametric_bootstrap])
@pytest.mark.parametrize(
    ("constraint", "shapes", "scales"),
    [("equal_shape", (2, 2), (1, 3)), ("equal_scale", (1.5, 3.4), (1, 1))],
)
def test_constrained_intervals_cover(interval, constraint, shapes, scales):
    cutoff = crossing(*zip(shapes, scales, strict=True))
    j = -np.diff(stats.gamma.cdf(cutoff, shapes, scale=scales))[0]
    covered = []
    for seed in range(80):
        pools = draw(2 * np.array(shapes), np.array(scales) / 2, 40, seed)
        limits = interval(fit(*pools, constraint, pool_size=2, n_resamples=199, seed=seed))
        covered.append(
            [limits.j[0] < j < limits.j[1], limits.cutoff[0] < cutoff < limits.cutoff[1]]
        )
    assert np.mean(covered, axis=0).min() > 0.87
