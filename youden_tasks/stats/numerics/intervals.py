"""Textbook intervals for proportions. Each returns (low, high), elementwise."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, expit, logit

from youden_tasks.stats.core.arrays import Floats


def logit_interval(value: ArrayLike, standard_error: ArrayLike, z: float) -> tuple[Floats, Floats]:
    """Return the Wald interval on the logit scale, mapped back. NaN at 0 and 1."""
    value = np.asarray(value, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        half = z * np.asarray(standard_error) / (value * (1 - value))
        return expit(logit(value) - half), expit(logit(value) + half)


def wilson_interval(share: ArrayLike, size: ArrayLike, z: ArrayLike) -> tuple[Floats, Floats]:
    """Return Wilson's (1927) score interval."""
    share = np.asarray(share, float)
    pull = np.square(z) / np.asarray(size, float)
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)


def exact_interval(count: ArrayLike, size: ArrayLike, alpha: float) -> tuple[Floats, Floats]:
    """Return the exact binomial interval of Clopper and Pearson (1934)."""
    count, size = np.asarray(count, float), np.asarray(size, float)
    low = np.where(count > 0, betaincinv(count, size - count + 1, alpha / 2), 0.0)
    high = np.where(count < size, betaincinv(count + 1, size - count, 1 - alpha / 2), 1.0)
    return low, high


def sum_interval(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return limits for the sum of two independent estimates, each [(value, low, high), ...].

    Their distances to their own limits add in quadrature (Newcombe 1998).
    """
    total = first[0] + second[0]
    low, high = np.hypot(first[1:] - first[0], second[1:] - second[0])
    return total - low, total + high
