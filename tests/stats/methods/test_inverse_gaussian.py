import numpy as np
import pytest
from scipy import optimize, stats

from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.methods import inverse_gaussian
from youden_tasks.stats.methods.inverse_gaussian import InverseGaussian, crossing


def scipy_twin(mean, shape):
    return stats.invgauss(mean / shape, scale=shape)


def model(mean, shape):
    return InverseGaussian(np.float64(mean), np.float64(shape))


def test_the_cutoff_of_the_papers_first_population():
    """With the sign of G as printed in (3.3) of Wang et al., this would be 0.636."""
    assert crossing(model(0.3, 2), model(0.5, 1), 1.0) == pytest.approx(0.419, abs=5e-4)


@pytest.mark.parametrize("cost_weight", [1.0, 0.7, 1.6])
@pytest.mark.parametrize(
    ("controls", "cases"),
    [
        ((0.3, 2), (0.5, 1)),
        ((0.3, 2), (0.5, 3.5)),
        ((1, 2), (2, 30)),
        *(((0.3, 2), (0.5, 2 + step)) for step in (0, 1e-12, -1e-12, 1e-6)),
        # Here the quadratic's leading term vanishes.
        *(((1, 2), (2, 8 + step)) for step in (0, 1e-12, -1e-12)),
    ],
)
def test_the_crossing_is_the_numerical_optimum(controls, cases, cost_weight):
    first, second = scipy_twin(*controls), scipy_twin(*cases)

    def loss(t):
        return second.cdf(t) - cost_weight * first.cdf(t)

    grid = np.linspace(0.05, 6, 2001)
    best = loss(grid).argmin()
    numerical = optimize.minimize_scalar(loss, bracket=grid[best - 1 : best + 2], tol=1e-12).x
    assert crossing(model(*controls), model(*cases), cost_weight) == pytest.approx(
        numerical, rel=1e-6
    )


@pytest.mark.parametrize("shape", [1e-3, 1, 1e4])
def test_the_cdf_is_scipys(shape):
    values = np.array([1e-3, 0.5, 0.99, 1, 1.02, 3, 50])
    assert model(1, shape).cdf(values) == pytest.approx(scipy_twin(1, shape).cdf(values), abs=1e-10)


def test_the_fit_is_scipys_and_describes_individuals():
    rng = np.random.default_rng(0)
    samples = np.sort(rng.wald(30, 800, 40)), np.sort(rng.wald(50, 400, 30))
    diagnostics = inverse_gaussian.fit(Sample(*samples), Config(pool_size=4)).diagnostics
    for label, values in zip(("controls", "cases"), samples, strict=True):
        ratio, _, shape = stats.invgauss.fit(values, floc=0)
        assert diagnostics[f"mean_{label}"] == pytest.approx(ratio * shape)
        assert diagnostics[f"shape_{label}"] == pytest.approx(shape / 4)


def test_the_bootstrap_matches_refitting_whole_samples():
    rng = np.random.default_rng(0)
    sample = Sample(np.sort(rng.wald(0.3, 2, 15)), np.sort(rng.wald(0.6, 1, 12)))
    fit = inverse_gaussian.fit(sample, Config(n_resamples=20_000))
    controls, cases = (
        InverseGaussian.fitted_to(fit.unit * rng.wald(*pool, (size, 20_000)))
        for pool, size in zip(fit.pools, (15, 12), strict=True)
    )
    cutoffs = crossing(controls, cases, 1.0)
    limits = inverse_gaussian.parametric_bootstrap(fit)
    assert limits.cutoff == pytest.approx(np.nanquantile(cutoffs, [0.025, 0.975]), rel=0.02)
    j = controls.cdf(cutoffs) - cases.cdf(cutoffs)
    assert limits.j == pytest.approx(np.nanquantile(j, [0.025, 0.975]), abs=0.015)
