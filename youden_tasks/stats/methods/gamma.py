"""Gamma distributions in both groups, for single or pooled specimens.

Wang, Jiang and Liu (2024), §2. The mean of g specimens from Gamma(α, β) is Gamma(gα, β/g), so the
pools are fitted and the fits are then turned into those of individuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, gammainc, gammaln, lambertw, polygamma, wrightomega

from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import (
    REJECTED_BELOW,
    Config,
    Fit,
    Limits,
    Method,
    Points,
    choice,
)
from youden_tasks.stats.models import positive
from youden_tasks.stats.numerics.optimum import best_rule, only_point
from youden_tasks.stats.numerics.resampling import chunk_sizes, generator

# ── The gamma distribution: its CDF, its maximum-likelihood fits and the pivot of its shape.
# Values and scales are kept as logarithms. A small shape puts most of its mass below the smallest
# float, and on that scale a change of units is only a shift.

# Few steps do: each start is within a few percent, and a Newton step squares the error.
_NEWTON_STEPS = 5
_MOST_SCALE_STEPS = 50
_SCORES = np.linspace(-4.5, 4.5, 73)
_LOG_SHAPE_OFFSETS = np.linspace(4, -10, 141)


class Gamma(NamedTuple):
    shape: Floats
    log_scale: Floats

    def cdf(self, log_value: Floats) -> Floats:
        log_ratio = np.minimum(log_value - self.log_scale, 700)
        shares = gammainc(self.shape, np.exp(log_ratio))
        if np.any(log_ratio < -700):
            # The first term of the series, where the ratio itself underflows.
            near_zero = np.exp(self.shape * np.minimum(log_ratio, 0) - gammaln(self.shape + 1))
            return np.where(log_ratio < -700, near_zero, shares)
        return shares

    def unpooled(self, pool_size: int) -> "Gamma":
        """Return the distribution of one specimen, where this is that of a pool's mean."""
        return Gamma(self.shape / pool_size, self.log_scale + np.log(pool_size))


class Summary(NamedTuple):
    """The sufficient statistics. `log_ratio` is T, the log of geometric over arithmetic mean."""

    size: int
    log_mean: Floats
    log_ratio: Floats

    @classmethod
    def of(cls, logs: Floats) -> "Summary":
        top = logs.max(axis=-1)
        shifted = logs - top[..., None]
        log_mean = np.log(np.exp(shifted).mean(axis=-1))
        return cls(logs.shape[-1], top + log_mean, shifted.mean(axis=-1) - log_mean)

    def with_shape(self, shape: Floats) -> Gamma:
        """Return the best fit that has this shape."""
        return Gamma(shape, self.log_mean - np.log(shape))


def draw_logs(rng: np.random.Generator, shape: ArrayLike, size: int | tuple[int, int]) -> Floats:
    """Draw logarithms of Gamma(shape, 1) variables, by way of G(shape + 1)·U^(1/shape)."""
    shape = np.asarray(shape)
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape


def fit_shape(log_ratio: Floats) -> Floats:
    """Solve ψ(α) − log α = T, by Minka's (2002) Newton steps in 1/α."""
    gap = np.maximum(-log_ratio, np.finfo(float).eps ** 0.75)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(_NEWTON_STEPS):
        excess = np.log(shape) - digamma(shape) - gap
        shape = 1 / (1 / shape + excess / (shape - shape**2 * polygamma(1, shape)))
    return shape


def fit_separately(summaries: Sequence[Summary]) -> list[Gamma]:
    return [summary.with_shape(fit_shape(summary.log_ratio)) for summary in summaries]


def fit_equal_shape(summaries: Sequence[Summary]) -> list[Gamma]:
    sizes, _, log_ratios = zip(*summaries, strict=True)
    shape = fit_shape(np.average(log_ratios, axis=0, weights=sizes))
    return [summary.with_shape(shape) for summary in summaries]


def fit_equal_scale(summaries: Sequence[Summary]) -> list[Gamma]:
    """Fit one scale β, at which Σ nαβ is the sum of all values and ψ(α) = mean log − log β.

    Σ nαβ is concave in β, so Newton's steps climb to the root from the smaller separate scale.
    """
    sizes, log_means, log_ratios = map(np.array, zip(*summaries, strict=True))
    log_scale = np.min([fit.log_scale for fit in fit_separately(summaries)], axis=0)
    for _ in range(_MOST_SCALE_STEPS):
        shapes = _inverse_digamma(log_means + log_ratios - log_scale)
        shortfall = sizes @ (np.exp(log_means - log_scale) - shapes)
        # α − 1/ψ'(α) tends to ½, but cannot be computed so for a large shape.
        moderate = np.minimum(shapes, 1e6)
        step = np.log1p(
            np.maximum(shortfall, 0) / (sizes @ (moderate - 1 / polygamma(1, moderate)))
        )
        if np.all(step < 1e-10):
            break
        log_scale = log_scale + step
    return [Gamma(shape, log_scale) for shape in shapes]


def _inverse_digamma(target: Floats) -> Floats:
    """Invert the digamma function by Newton's method (Minka 2002, appendix C)."""
    small = -1 / (np.minimum(target, -2.22) + np.euler_gamma)
    shape = np.where(target >= -2.22, np.exp(target) + 0.5, small)
    for _ in range(_NEWTON_STEPS):
        shape = shape - (digamma(shape) - target) / polygamma(1, shape)
    return shape


def shape_pivot(summaries: Sequence[Summary], scores: Floats) -> Floats:
    """Find the shapes at which the groups' summed T is its distribution's Φ(score) quantile.

    These are (2.1) and (2.7) of Wang et al. (2024). The log of a quantile is almost linear in the
    log of the shape, so a small table is inverted once for all the draws.
    """
    observed = sum(summary.log_ratio for summary in summaries)
    log_shapes = np.log(fit_shape(np.asarray(observed) / len(summaries))) + _LOG_SHAPE_OFFSETS
    cumulants = sum(log_ratio_cumulants(np.exp(log_shapes), s.size) for s in summaries)
    depth = -cornish_fisher(np.asarray(cumulants), _SCORES[:, None])  # [score, shape]
    # In the far tail of a tiny sample the expansion turns back, or passes T's bound of 0.
    depth = np.maximum(np.minimum.accumulate(depth), np.finfo(float).tiny)
    log_depth = np.log(np.maximum.accumulate(depth, axis=1))
    roots = [np.interp(np.log(-observed), row, log_shapes) for row in log_depth]
    return np.exp(np.interp(scores, _SCORES, roots))


def log_ratio_cumulants(shape: Floats, size: int) -> Floats:
    """Return five cumulants of T: Lemma 2.1 of Wang et al., with the divisor n^(order − 1)."""
    derivative = np.arange(5)[:, None]
    cumulants = polygamma(derivative, shape) / float(size) ** derivative
    cumulants -= polygamma(derivative, size * shape)
    cumulants[0] += np.log(size)
    return cumulants


def cornish_fisher(cumulants: Floats, u: Floats) -> Floats:
    """Return the Φ(u) quantile from five cumulants: Lemma 2.2 of Wang et al."""
    deviation = np.sqrt(cumulants[1])
    k3, k4, k5 = (cumulants[order - 1] / deviation**order for order in (3, 4, 5))
    standardised = (
        u
        + k3 * (u**2 - 1) / 6
        + k4 * (u**3 - 3 * u) / 24
        - k3**2 * (2 * u**3 - 5 * u) / 36
        + k5 * (u**4 - 6 * u**2 + 3) / 120
        - k3 * k4 * (u**4 - 5 * u**2 + 2) / 24
        + k3**3 * (12 * u**4 - 53 * u**2 + 17) / 324
    )
    return cumulants[0] + deviation * standardised


# ── The method.

_MAXIMUM_LIKELIHOOD = {
    "none": fit_separately,
    "equal_shape": fit_equal_shape,
    "equal_scale": fit_equal_scale,
}


@dataclass(frozen=True, kw_only=True)
class GammaFit(Fit):
    summaries: Sequence[Summary]
    pools: Sequence[Gamma]


def fit(sample: Sample, config: Config) -> GammaFit:
    positive.require_spread(sample)
    logs = [np.log(values) for values in sample.groups]
    summaries = [Summary.of(group) for group in logs]
    constraint = config.options["constraint"]
    pools = _MAXIMUM_LIKELIHOOD[constraint](summaries)

    diagnostics, notes = _test_gamma_fit(logs, fit_separately(summaries), config)
    for label, pool in zip(sample.labels, pools, strict=True):
        individual = pool.unpooled(config.pool_size)
        diagnostics[f"shape_{label}"] = float(individual.shape)
        diagnostics[f"scale_{label}"] = float(np.exp(individual.log_scale))
    diagnostics |= _test_constraints(summaries, config)
    p_value = diagnostics.get(f"{constraint}_p_value", 1)
    if p_value < REJECTED_BELOW:
        notes += (
            f"The data reject the constraint {constraint} (p = {p_value:.2g}), so these estimates "
            "and intervals may be wrong.",
        )
    point = only_point(_best_rules(pools, config))
    return GammaFit(sample, config, point, notes, diagnostics, summaries=summaries, pools=pools)


def log_crossing(controls: Gamma, cases: Gamma, cost_weight: float) -> Floats:
    """Return the log of the value where f1 rises through r·f0; NaN where it never does.

    In units of the controls' scale the equation is a·log t + b·t = k, so w = bt/a solves
    w·e^w = (b/a)·e^(k/a). The rising root is the branch of Lambert's W where a/t + b > 0. The
    product overflows when the shapes are close, so only its logarithm is formed.
    """
    log_scale_ratio = cases.log_scale - controls.log_scale
    a = cases.shape - controls.shape
    k = gammaln(cases.shape) - gammaln(controls.shape)
    k = k + cases.shape * log_scale_ratio + np.log(cost_weight)
    with np.errstate(all="ignore"):
        b = -np.expm1(-log_scale_ratio)
        log_b = np.maximum(-log_scale_ratio, 0) + np.log(-np.expm1(-np.abs(log_scale_ratio)))
        log_slope = log_b - np.log(np.abs(a))
        log_product = k / a + log_slope
        is_monotone = (a > 0) & (b >= 0)
        w = np.select(
            [is_monotone, a > 0],
            [wrightomega(log_product), lambertw(-np.exp(log_product)).real],
            _lower_branch(log_product),
        )
        log_t = np.where(np.abs(w) < 1, k / a - w, np.log(np.abs(w)) - log_slope)
        crosses = is_monotone | ((a * b < 0) & (log_product < -1))
        at_equal_shapes = np.where(b > 0, np.log(k / b), np.nan)
    return controls.log_scale + np.select([a == 0, crosses], [at_equal_shapes, log_t], np.nan)


def _lower_branch(log_size: Floats) -> Floats:
    """Return Lambert's W₋₁(−e^log_size). Where that underflows, each loop gains three digits."""
    far = log_size
    for _ in range(5):
        far = log_size - np.log(-far)
    return np.where(log_size < -700, far, lambertw(-np.exp(log_size), -1).real)


def _best_rules(pools: Sequence[Gamma], config: Config) -> Points:
    """Return the best rule for single specimens, from the (control, case) pools' fits."""
    controls, cases = (pool.unpooled(config.pool_size) for pool in pools)
    log_cutoff = log_crossing(controls, cases, config.cost_weight)
    with np.errstate(over="ignore"):
        cutoff = np.exp(log_cutoff)
    rule = Points(cutoff, 1 - cases.cdf(log_cutoff), controls.cdf(log_cutoff))
    return best_rule([rule], config.cost_weight)


def _pivots(summaries: Sequence[Summary], constraint: str, config: Config) -> list[Gamma]:
    """Draw generalised pivots for the pools' parameters, (2.1) to (2.12)."""
    rng = generator(config.seed, "gamma pivots")
    scores = rng.standard_normal((2, config.n_resamples))
    if constraint == "equal_shape":
        shapes = [shape_pivot(summaries, scores[0])] * 2
    else:
        shapes = [shape_pivot([group], row) for group, row in zip(summaries, scores, strict=True)]
    # A group's total over its scale is Gamma(nα, 1): half of the paper's χ² variable.
    log_totals = np.array([[np.log(group.size) + group.log_mean] for group in summaries])
    totals = (group.size * shape for group, shape in zip(summaries, shapes, strict=True))
    log_divisors = np.array([draw_logs(rng, total, config.n_resamples) for total in totals])
    if constraint == "equal_scale":
        log_scale = np.logaddexp(*log_totals) - np.logaddexp(*log_divisors)
        return [Gamma(shape, log_scale) for shape in shapes]
    return list(map(Gamma, shapes, log_totals - log_divisors))


def _test_constraints(summaries: Sequence[Summary], config: Config) -> dict[str, float]:
    """Test equal shapes, and equal scales: (2.15) and (2.16). The added 1 keeps p off 0."""

    def p_value(first: Floats, second: Floats) -> float:
        rarer = min(np.sum(first <= second), np.sum(first > second))
        return min(1.0, float(2 * (rarer + 1) / (first.size + 1)))

    controls, cases = _pivots(summaries, "none", config)
    return {
        "equal_shape_p_value": p_value(controls.shape, cases.shape),
        "equal_scale_p_value": p_value(controls.log_scale, cases.log_scale),
    }


def _test_gamma_fit(
    logs: Sequence[Floats], fits: Sequence[Gamma], config: Config
) -> tuple[dict[str, float], tuple[str, ...]]:
    """Test whether each group is gamma distributed. Return diagnostics and notes."""

    def simulate(rng: np.random.Generator, group: int, size: tuple[int, int]) -> Floats:
        drawn = draw_logs(rng, fits[group].shape, size)
        (refit,) = fit_separately([Summary.of(drawn)])
        return refit.cdf(drawn.T).T

    observed = [gamma.cdf(group) for gamma, group in zip(fits, logs, strict=True)]
    return positive.goodness_of_fit(observed, simulate, "gamma", config)


def gpq(fit: GammaFit) -> Limits:
    """Return generalised pivotal intervals: Algorithm 1 of Wang et al. (2024)."""
    pivots = _pivots(fit.summaries, fit.config.options["constraint"], fit.config)
    return positive.limits_from_draws(_best_rules(pivots, fit.config), fit)


def parametric_bootstrap(fit: GammaFit) -> Limits:
    """Return percentile limits from maximum-likelihood refits of samples drawn from the fit."""
    config = fit.config
    sizes = (fit.sample.n0, fit.sample.n1)
    rng = generator(config.seed, "gamma bootstrap")
    refit = _MAXIMUM_LIKELIHOOD[config.options["constraint"]]
    chunks = []
    for chunk in chunk_sizes(config.n_resamples, sum(sizes)):
        summaries = [
            Summary.of(pool.log_scale + draw_logs(rng, pool.shape, (chunk, size)))
            for pool, size in zip(fit.pools, sizes, strict=True)
        ]
        chunks.append(_best_rules(refit(summaries), config))
    return positive.limits_from_draws(Points(*np.concatenate(chunks, axis=1)), fit)


METHOD = Method(
    name="gamma",
    summary="Gamma distributions in both groups; takes pooled specimens.",
    sources=("Wang et al. 2024",),
    fit=fit,
    check=positive.require_positive,
    intervals={"gpq": gpq, "parametric_bootstrap": parametric_bootstrap},
    options={
        "constraint": choice(
            *_MAXIMUM_LIKELIHOOD, description="A parameter that the two groups share."
        )
    },
    takes_pooled=True,
)
