"""Inverse Gaussian distributions in both groups, for single or pooled specimens.

Wang, Jiang and Liu (2024), §3. The mean of g specimens from IG(μ, λ) is IG(μ, gλ), so the pools
are fitted and each shape is then divided by g.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, ndtr

from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config, Fit, Limits, Method, Points
from youden_tasks.stats.models import positive
from youden_tasks.stats.numerics.optimum import best_rule, only_point
from youden_tasks.stats.numerics.resampling import generator


class InverseGaussian(NamedTuple):
    mean: Floats
    shape: Floats

    @classmethod
    def fitted_to(cls, values: Floats) -> "InverseGaussian":
        """Fit by maximum likelihood along axis 0. 1/λ is S/n, written as a sum of squares."""
        mean = values.mean(axis=0)
        return cls(mean, 1 / np.mean((values / mean - 1) ** 2 / values, axis=0))

    def cdf(self, value: Floats) -> Floats:
        """Evaluate (3.2), with erfcx taking up the factor exp(2λ/μ), which would overflow."""
        root = np.sqrt(self.shape / value)
        minus, plus = root * (value / self.mean - 1), root * (value / self.mean + 1)
        return np.minimum(ndtr(minus) + np.exp(-(minus**2) / 2) * erfcx(plus / np.sqrt(2)) / 2, 1)


@dataclass(frozen=True, kw_only=True)
class InverseGaussianFit(Fit):
    unit: float
    pools: Sequence[InverseGaussian]  # in multiples of `unit`


def fit(sample: Sample, config: Config) -> InverseGaussianFit:
    positive.require_spread(sample)
    unit = float(np.exp(np.log(sample.measured).mean()))
    groups = [values / unit for values in sample.groups]
    pools = [InverseGaussian.fitted_to(values) for values in groups]

    def simulate(rng: np.random.Generator, group: int, size: tuple[int, int]) -> Floats:
        drawn = _draw(rng, pools[group], size).T
        return InverseGaussian.fitted_to(drawn).cdf(drawn).T

    observed = [pool.cdf(values) for pool, values in zip(pools, groups, strict=True)]
    diagnostics, notes = positive.goodness_of_fit(observed, simulate, "inverse Gaussian", config)
    for label, pool in zip(sample.labels, pools, strict=True):
        diagnostics[f"mean_{label}"] = float(pool.mean) * unit
        diagnostics[f"shape_{label}"] = float(pool.shape) * unit / config.pool_size
    point = only_point(_best_rules(pools, unit, config))
    return InverseGaussianFit(sample, config, point, notes, diagnostics, unit=unit, pools=pools)


def crossing(controls: InverseGaussian, cases: InverseGaussian, cost_weight: float) -> Floats:
    """Return the value where f1 rises through r·f0; NaN where it never does.

    2t·log(f1/(r·f0)) is the quadratic at² + bt + c of (3.3), whose constant is misprinted
    there with the wrong sign. Its rising root has two forms; the one used avoids cancellation.
    """
    (mean0, shape0), (mean1, shape1) = controls, cases
    a = shape0 / mean0**2 - shape1 / mean1**2
    b = 2 * (shape1 / mean1 - shape0 / mean0 - np.log(cost_weight)) + np.log(shape1 / shape0)
    c = shape0 - shape1
    with np.errstate(divide="ignore", invalid="ignore"):
        radical = np.sqrt(b**2 - 4 * a * c)
        root = np.where(b > 0, -2 * c / (b + radical), (radical - b) / (2 * a))
    return np.where(np.isfinite(root) & (root > 0), root, np.nan)


def _best_rules(pools: Sequence[InverseGaussian], unit: float, config: Config) -> Points:
    """Return the best rule for single specimens, from the (control, case) pools' fits."""
    controls, cases = (InverseGaussian(mean, shape / config.pool_size) for mean, shape in pools)
    cutoff = crossing(controls, cases, config.cost_weight)
    rule = Points(cutoff * unit, 1 - cases.cdf(cutoff), controls.cdf(cutoff))
    return best_rule([rule], config.cost_weight)


def _draw(rng: np.random.Generator, model: InverseGaussian, size: int | tuple[int, int]) -> Floats:
    """Draw as Michael, Schucany and Haas (1976) do, from the larger root: the other cancels."""
    half = rng.chisquare(1, size) * model.mean / (2 * model.shape)
    larger = 1 + half + np.sqrt(half * (2 + half))
    return model.mean * np.where(rng.random(size) * (1 + larger) < 1, larger, 1 / larger)


def gpq(fit: InverseGaussianFit) -> Limits:
    """Return limits from the pivots of Algorithm 3. The mean's, (3.6), takes the pools' shape."""
    rng = generator(fit.config.seed, "inverse Gaussian pivots")
    count = fit.config.n_resamples
    pivots = []
    for pool, size in zip(fit.pools, (fit.sample.n0, fit.sample.n1), strict=True):
        shape = pool.shape * rng.chisquare(size - 1, count) / size
        relative_error = rng.standard_normal(count) * np.sqrt(pool.mean / (size * shape))
        pivots.append(InverseGaussian(pool.mean / np.abs(1 + relative_error), shape))
    return positive.limits_from_draws(_best_rules(pivots, fit.unit, fit.config), fit)


def parametric_bootstrap(fit: InverseGaussianFit) -> Limits:
    """Return limits from refits of samples from the fit, drawn directly through Lemma 3.1."""
    rng = generator(fit.config.seed, "inverse Gaussian bootstrap")
    count = fit.config.n_resamples
    refits = [
        InverseGaussian(
            _draw(rng, InverseGaussian(mean, size * shape), count),
            size * shape / rng.chisquare(size - 1, count),
        )
        for (mean, shape), size in zip(fit.pools, (fit.sample.n0, fit.sample.n1), strict=True)
    ]
    return positive.limits_from_draws(_best_rules(refits, fit.unit, fit.config), fit)


METHOD = Method(
    name="inverse_gaussian",
    summary="Inverse Gaussian distributions in both groups; takes pooled specimens.",
    sources=("Wang et al. 2024",),
    fit=fit,
    check=positive.require_positive,
    intervals={"gpq": gpq, "parametric_bootstrap": parametric_bootstrap},
    takes_pooled=True,
)
