"""Slow, obvious versions of the normal-theory computations."""

import numpy as np
from scipy import optimize, special, stats

from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.numerics.resampling import bootstrap_counts, percentiles


def peak(objective, low, high):
    """The global maximum, by a dense grid and a bounded search."""
    grid = np.linspace(low, high, 4001)
    best = np.argmax(objective(grid))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    options = {"xatol": 1e-12}
    return optimize.minimize_scalar(lambda t: -objective(t), bounds=bounds, options=options).x


def log_likelihood(parameters, groups, lod, upper_limit):
    """For (μ0, σ0, μ1, σ1) of the values themselves, or with a fifth, λ, of their transforms."""
    power = parameters[4] if len(parameters) == 5 else None
    total = 0.0
    for values, mean, sd in zip(groups, parameters[0:4:2], parameters[1:4:2], strict=True):
        clipped = np.clip(values, lod, upper_limit)
        scores = ((clipped if power is None else special.boxcox(clipped, power)) - mean) / sd
        density = -(scores**2) / 2 - np.log(sd)
        if power is not None:
            density += (power - 1) * np.log(clipped)
        tails = [special.log_ndtr(scores), special.log_ndtr(-scores)]
        total += np.select([values < lod, values > upper_limit], tails, density).sum()
    return total


def rule(parameters, cost_weight=1.0):
    """(J, cutoff, sensitivity, specificity), where the weighted densities cross."""
    controls, cases = stats.norm(*parameters[:2]), stats.norm(*parameters[2:4])
    at = optimize.brentq(
        lambda t: np.log(cost_weight) + controls.logpdf(t) - cases.logpdf(t),
        parameters[0],
        parameters[2] + parameters[3],
        xtol=1e-14,
    )
    cutoff = special.inv_boxcox(at, parameters[4]) if len(parameters) == 5 else at
    return np.array([controls.cdf(at) - cases.cdf(at), cutoff, cases.sf(at), controls.cdf(at)])


def maximum_likelihood(start, groups, lod=-np.inf, upper_limit=np.inf):
    """The parameters, and the inverse of their observed information."""

    def loss(parameters):
        return -log_likelihood(parameters, groups, lod, upper_limit)

    options = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 20_000, "maxiter": 20_000}
    best = optimize.minimize(loss, start, method="Nelder-Mead", options=options).x
    return best, np.linalg.inv(jacobian(lambda at: jacobian(loss, at), best))


def jacobian(function, at, step=1e-4):
    moves = step * np.eye(len(at))
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


def delta_limits(parameters, covariance, cost_weight=1.0):
    """95% limits [quantity, (low, high)], from probits and the cutoff (its log, given a λ)."""
    there, back = (np.log, np.exp) if len(parameters) == 5 else (np.positive, np.positive)

    def scaled(at):
        j, cutoff, sensitivity, specificity = rule(at, cost_weight)
        return np.insert(special.ndtri([j, sensitivity, specificity]), 1, there(cutoff))

    gradient = jacobian(scaled, parameters)
    error = np.sqrt(np.diag(gradient.T @ covariance @ gradient))
    ends = scaled(parameters)[:, None] + np.outer(error, stats.norm.interval(0.95))
    return np.insert(special.ndtr(ends[[0, 2, 3]]), 1, back(ends[1]), axis=0)


def bootstrap_limits(groups, config, estimate):
    """The percentile limits from a plain loop of `estimate` over the seeded resamples."""
    sample = Sample(*map(np.sort, groups))
    draws = [
        estimate(np.repeat(sample.controls, times0), np.repeat(sample.cases, times1))
        for chunk in bootstrap_counts(sample, config)
        for times0, times1 in zip(*chunk, strict=True)
    ]
    return percentiles(np.transpose(draws), config.confidence_level)


def values_of(result):
    return np.array([each.value for each in _quantities(result)])


def limits_of(result):
    return np.array([(each.low, each.high) for each in _quantities(result)])


def _quantities(result):
    return result.j, result.cutoff, result.sensitivity, result.specificity
