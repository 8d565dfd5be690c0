"""Intervals and regions for two normal distributions: the delta method, and pivots."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.contract import NO_INTERVAL, Fit, Limits, Pair, Point, Points
from youden_tasks.stats.models.normal import two_normals
from youden_tasks.stats.models.normal.likelihood import Normal
from youden_tasks.stats.models.normal.two_normals import Binormal, NormalFit
from youden_tasks.stats.numerics.resampling import generator
from youden_tasks.stats.regions.region import PLAIN, PROBIT, Region, chi_squared_2, ellipse

# ── The delta method for two normal distributions (Bantis, Nakas and Reiser 2014 and 2019).
# The parameters' errors are split into independent sources. Moving the model a little along each
# shows how far one standard error of it moves the cutoff, the sensitivity and the specificity.

# Derivatives are central differences with this step, in standard errors of the parameter.
STEP = 1e-3
# The step must move the cutoff by this many rounding errors, for a derivative good to 1%.
_FEWEST_ROUNDING_UNITS = 100


def nudged_rules(fit: NormalFit, more: Sequence[Binormal] = ()) -> Points:
    """Return the best rule after moving each source of error down and up by STEP: [source, 2].

    The means and variances make four sources; `more` holds a pair of models for each other one.
    """
    if not np.isfinite(fit.point.cutoff):
        raise NotApplicableError("The delta method needs a cutoff, and the fit has none.")
    moves = np.zeros((4, 4))
    for start, information in zip((0, 2), fit.information, strict=True):
        if not (np.isfinite(information).all() and np.linalg.cond(information) < 1e12):
            raise NotApplicableError("The variances of the parameters could not be estimated.")
        moves[start : start + 2, start : start + 2] = np.linalg.inv(np.linalg.cholesky(information))
    # [parameter, source, side], in the δ and γ of each group's scores.
    delta0, gamma0, delta1, gamma1 = moves.T[:, :, None] * [-STEP, STEP]
    controls, cases, scale = fit.model
    nudged = Binormal(_moved(controls, delta0, gamma0), _moved(cases, delta1, gamma1), scale)
    rules = [two_normals.best_cutoffs(model, fit.sample, fit.config) for model in (nudged, *more)]
    return Points(*np.concatenate(rules, axis=1).reshape(3, -1, 2))


def _moved(normal: Normal, delta: Floats, gamma_change: Floats) -> Normal:
    """Return the normal distribution after these small changes in the δ and γ of its scores."""
    sd = normal.sd / (1 + gamma_change)
    return Normal(normal.mean + sd * delta, sd)


def _effects(nudged: Floats) -> Floats:
    """Return what one standard error of each source does to a quantity: [source]."""
    if not np.isfinite(nudged).all():
        raise NotApplicableError(
            "The fitted sensitivity or specificity is too near 0 or 1 for the delta method."
        )
    return (nudged[:, 1] - nudged[:, 0]) / (2 * STEP)


def delta_limits(fit: NormalFit, nudged: Points, *, log_cutoff: bool = False) -> Limits:
    """Return Wald intervals, on the probit scale for J, sensitivity and specificity."""
    point, sample, z = fit.point, fit.sample, fit.config.z

    def margin(values: Floats) -> Floats:
        return z * np.linalg.norm(_effects(values)) * np.array([-1, 1])

    def probit_limits(value: float, values: Floats) -> Pair:
        return tuple(ndtr(ndtri(value) + margin(ndtri(values))))

    j = probit_limits(point.j, nudged.j)
    notes = []
    if point.j <= margin(nudged.j)[1]:
        # The probit scale never reaches 0, and near 0 it stretches the upper end towards 1.
        j = 0.0, min(j[1], point.j + z * float(np.sqrt(1 / sample.n0 + 1 / sample.n1)) / 2)
        notes.append(
            "J may be 0, so the data hardly locate the cutoff, and the intervals for it, the "
            "sensitivity and the specificity may be far too narrow."
        )
    if two_normals.is_at_limit(point, sample):
        cutoff = NO_INTERVAL
        notes.append('A cutoff at a limit has no delta interval; ci = "bootstrap" gives one.')
    elif np.ptp(nudged.cutoff) < _FEWEST_ROUNDING_UNITS * np.spacing(abs(point.cutoff)):
        raise NotApplicableError(
            "The values differ only in their last digits, too few for the delta method. "
            "Subtract a constant from them, or use another interval."
        )
    else:
        ends: Floats
        with np.errstate(over="ignore"):
            if log_cutoff:
                ends = point.cutoff * np.exp(margin(np.log(nudged.cutoff / point.cutoff)))
            else:
                ends = point.cutoff + margin(nudged.cutoff)
        cutoff = tuple(np.clip(ends, sample.lod, min(sample.upper_limit, np.finfo(float).max)))
    sensitivity = probit_limits(point.sensitivity, nudged.sensitivity)
    specificity = probit_limits(point.specificity, nudged.specificity)
    return Limits(j, cutoff, sensitivity, specificity, tuple(notes))


def delta_region(fit: Fit, nudged: Points) -> Region:
    """Return an ellipse on the probit scale (Bantis, Nakas and Reiser 2014)."""
    pair = nudged.sensitivity, nudged.specificity
    moves = np.array([_effects(PROBIT.forward(values)) for values in pair])
    return ellipse(fit.point, moves @ moves.T, chi_squared_2(fit.config.confidence_level), PROBIT)


# ── Generalised pivotal quantities for two normal distributions (Yin and Tian 2014).


def pivot_draws(fit: NormalFit, *, divisor_is_n: bool = False) -> Points:
    """Draw σ* = s√((n − 1)/χ²) and μ* = mean − Zσ*/√n in each group, and find each best rule."""
    sample, config = fit.sample, fit.config
    if sample.is_censored:
        raise NotApplicableError("Generalised pivots are exact only when no value is censored.")

    def drawn(group: int, size: int) -> Normal:
        rng = generator(config.seed, "normal pivots", group)
        mean, sd = fit.model.groups[group]
        divisor = size if divisor_is_n else size - 1
        sigma = sd * np.sqrt(divisor / rng.chisquare(size - 1, config.n_resamples))
        return Normal(mean - rng.standard_normal(config.n_resamples) * sigma / np.sqrt(size), sigma)

    model = Binormal(drawn(0, sample.n0), drawn(1, sample.n1), fit.model.scale)
    return two_normals.best_cutoffs(model, sample, config)


def gpq_region(fit: Fit, draws: Points) -> Region:
    """Return the ellipse about the draws' mean that holds the share `confidence_level` of them."""
    if not np.isfinite(fit.point.cutoff):
        raise NotApplicableError("The fit has no cutoff, so there is no region.")
    pairs = np.array([draws.sensitivity, draws.specificity])
    mean, covariance = pairs.mean(axis=1), np.cov(pairs)
    offsets = pairs - mean[:, None]
    distances = np.sum(offsets * (np.linalg.pinv(covariance) @ offsets), axis=0)
    critical = float(np.quantile(distances, fit.config.confidence_level))
    return ellipse(Point(fit.point.cutoff, *map(float, mean)), covariance, critical, PLAIN)
