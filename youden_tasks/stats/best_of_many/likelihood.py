"""How a method's J is distributed around the true J, found by running it on normal groups.

J is taken as the angle arcsin J, whose standard error is about √(1/n0 + 1/n1)/2 whatever J is.
For shifted normal groups the difference of the means is sufficient. So the method is simulated at
a few fixed differences, and the rest, with the far tail that decides a screen, is exactly normal.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfinv, ndtr

from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.arrays import Floats, first_true
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.direction import oriented
from youden_tasks.stats.core.request import make_request
from youden_tasks.stats.cutoffs.splits import count_below

# Differences of the means, in their standard errors.
_DIFFERENCES = np.array([-4.0, -2, -1, 0, 0.5, 1, 2, 3, 4, 6, 9, 14])
# The more markers, the further out in the tail the leaders lie, and the more an error matters.
_REPLICATES, _REPLICATES_FOR_MANY, _MANY_MARKERS = 100, 400, 1000
# From this size a group, a standard error is itself so small in J that the fewer are enough.
_PRECISE_GROUP = 1000
# Beyond these, a method's errors in units of the standard error change little.
_LARGEST_SMALLER_GROUP, _LARGEST_RATIO = 200, 8
_DIFFERENCE_STEP = 0.25
# These keep the arithmetic safe where J is always 0, or always 1.
_LEAST_SPREAD, _LEAST_MEAN = 0.2, 0.05


class Calibration(NamedTuple):
    """At each difference, the mean and SD of the fitted angle less the normal model's own.

    All are in standard errors. The mean is the optimism of a maximum, and of inferring direction.
    """

    differences: Floats
    optimism: Floats
    spread: Floats


def angle_errors(block: Block) -> Floats:
    """Return each marker's standard error of arcsin J, which is less where most values are tied.

    It is the largest that the two cuts around the median give, whether or not the groups differ.
    """
    rows = np.arange(len(block))
    n0, n1 = np.maximum(block.n0, 1), np.maximum(block.n1, 1)
    scale = 1 / n0 + 1 / n1

    def shares_below(place: np.ndarray) -> tuple[Floats, Floats]:
        controls = count_below(block.below0, rows, place)
        cases = count_below(block.below1, rows, place)
        return controls / n0, cases / n1

    middle = first_true(lambda place: np.add(*shares_below(place)) >= 1, block.n_levels)
    variances = []
    for f0, f1 in (shares_below(middle - 1), shares_below(middle)):
        pooled = (f0 + f1) / 2
        variance_of_j = f0 * (1 - f0) / n0 + f1 * (1 - f1) / n1
        as_counted = variance_of_j / np.maximum(1 - (f0 - f1) ** 2, scale)
        variances += [pooled * (1 - pooled) * scale, as_counted]
    return np.sqrt(np.minimum(np.max(variances, axis=0), scale / 4))


def calibration_for(
    method: str, n0: float, n1: float, is_inferred: bool, n_markers: int
) -> Calibration:
    """Return a vectorised method's calibration, at rounded sizes that similar cohorts share."""
    smaller = min(n0, n1, _LARGEST_SMALLER_GROUP)
    ratio = min(max(n0, n1) / min(n0, n1), _LARGEST_RATIO)
    size, ratio = 2 ** (np.round(2 * np.log2([smaller, ratio])) / 2)
    is_delicate = n_markers >= _MANY_MARKERS and min(n0, n1) < _PRECISE_GROUP
    replicates = _REPLICATES_FOR_MANY if is_delicate else _REPLICATES
    return _simulate_calibration(method, round(size * ratio), round(size), is_inferred, replicates)


@lru_cache(maxsize=64)
def _simulate_calibration(
    method: str, n0: int, n1: int, is_inferred: bool, replicates: int
) -> Calibration:
    """Calibrate a method by running it on normal groups whose means differ by fixed amounts."""
    differences = _DIFFERENCES[_DIFFERENCES >= 0] if is_inferred else _DIFFERENCES
    error = np.sqrt(1 / n0 + 1 / n1) / 2
    is_case = np.arange(n0 + n1) >= n0
    noise = np.random.default_rng(0).normal(size=(replicates, n0 + n1))
    for group in (is_case, ~is_case):
        noise[:, group] -= noise[:, group].mean(axis=1, keepdims=True)
    config = make_request(method, {}).config
    j = np.empty((len(differences), replicates))
    for fitted, difference in zip(j, differences, strict=True):
        block = Block.of(noise + 2 * error * difference * is_case, is_case)
        for part in oriented(block, config, "auto" if is_inferred else "higher"):
            fitted[part.rows] = get_method(method).fit(part.block, part.config).points.j
        fitted[block.is_separated] = 1
    angles = np.arcsin(j.clip(0, 1)) / error
    optimism = angles.mean(axis=1) - _normal_angle(differences, error)
    return Calibration(differences, optimism, angles.std(axis=1, ddof=1))


def _normal_angle(difference: Floats, error: float) -> Floats:
    """Return arcsin J, in errors, of normal groups d = 2·error·difference apart: 2Φ(d/2) − 1."""
    return np.arcsin(erf(np.maximum(difference, 0) * error / np.sqrt(2))) / error


def likelihood(
    edges: Floats, true_j: Floats, error: float, calibration: Calibration, is_inferred: bool
) -> Floats:
    """Return the chance [bin, true J] of an angle within `edges` [(low, high), bin], in errors."""
    true_differences = erfinv(true_j) * np.sqrt(2) / error
    differences = np.arange(-6, true_differences[-1] + 6, _DIFFERENCE_STEP)
    seen = np.abs(differences) if is_inferred else differences
    optimism = np.interp(seen, calibration.differences, calibration.optimism)
    spread = np.interp(seen, calibration.differences, calibration.spread)
    mean = np.maximum(_normal_angle(seen, error) + optimism, _LEAST_MEAN)
    # A gamma distribution with that mean and SD, whose cube root is close to normal.
    variance = np.minimum(np.maximum(spread, _LEAST_SPREAD) / mean, 2) ** 2 / 9
    low, high = ndtr((np.cbrt(edges[..., None] / mean) - 1 + variance) / np.sqrt(variance))
    density = np.exp(-((differences[:, None] - true_differences) ** 2) / 2) / np.sqrt(2 * np.pi)
    return (high - low) @ density * _DIFFERENCE_STEP
