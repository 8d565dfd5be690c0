"""Each marker's true J, given its own data and the distribution of J among all the markers.

A marker speaks through its fitted J. In small groups that jumps to 1 as soon as they part, so
there it speaks through its Mann–Whitney count. Both kinds of marker share one prior.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.best_of_many.likelihood import calibration_for, likelihood
from youden_tasks.stats.best_of_many.ordered_pairs import count_likelihood
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, rows_by_key
from youden_tasks.stats.core.contract import Config

FEWEST_MARKERS = 10

# A marker has small groups if 1/n0 + 1/n1 exceeds this: up to 24 + 24, or 12 and any number.
_SMALL_GROUPS = 0.082
# Small groups' sizes that differ by less than this share count as equal.
_SIZE_STEP = 0.14
# The larger of two small groups adds little precision beyond this size.
_LARGEST_COUNTED_GROUP = 100
# More sizes than this share the work: each then has fewer markers, which reach less far by luck.
_SIZES_AT_FULL_EFFORT = 8
# In standard errors: the grid of true angles, and the bins of fitted ones.
_GRID_STEP, _BIN_WIDTH = 1 / 3, 1 / 4
# Markers whose standard errors differ by less than this share count as equally precise.
_ERROR_STEP = 0.05
# It bounds the grid. Only cohorts of more than 20,000 a group are more precise.
_LEAST_ERROR = 0.005
_EM_STEPS = 200
# Added to every likelihood, so that a marker that the model cannot explain divides by no zero.
_LEAST_CHANCE = np.finfo(float).tiny ** 0.5
# The prior gets this many markers' worth of a flat distribution, so that it rules out no J.
_FLAT_MARKERS = 1
# Set by simulation, in standard errors: how far the prior is smoothed, and the error that the
# interval allows for in the prior itself, which comes from the same subjects.
_SMOOTHING, _PRIOR_ERROR = 0.1, 0.5


class Evidence(NamedTuple):
    """What the correction needs of each marker.

    `errors` come from `angle_errors`, and `n0` and `n1` are effective sizes. `auc` is in the
    declared direction, or in either where that is inferred.
    """

    j: Floats
    auc: Floats
    errors: Floats
    n0: Floats
    n1: Floats
    is_inferred: Bools

    def select(self, rows: Ints | Bools) -> "Evidence":
        """Return the evidence of these markers only."""
        return Evidence._make(column[rows] for column in self)


class _Bins(NamedTuple):
    """Markers that share a likelihood, each at a `position` between two of the bins' `centres`."""

    rows: Ints
    position: Floats
    centres: Ints
    likelihood: Floats  # [bin, true J]

    def counts(self) -> Ints:
        """Count the markers that lie nearest to each centre."""
        nearest = np.searchsorted(self.centres, np.round(self.position))
        return np.bincount(nearest, minlength=len(self.centres))


def corrected_j(evidence: Evidence, method: str, config: Config) -> Floats:
    """Return the posterior mean of J and its limits: [(value, low, high), marker].

    `method` is the one that gave `evidence.j`.
    """
    errors = np.maximum(evidence.errors, _LEAST_ERROR)
    evidence = evidence._replace(errors=errors)
    usual_error = float(np.median(errors))
    # A few very precise markers must not make the grid fine for all.
    step = _GRID_STEP * max(errors.min(), usual_error / 3)
    angles = np.arange(0, np.pi / 2 - step / 2, step)
    true_j = np.sin(angles)
    is_small = 4 * errors**2 > _SMALL_GROUPS
    groups = [
        *_binned_by_count(evidence, np.flatnonzero(is_small), true_j),
        *_binned_by_j(evidence, np.flatnonzero(~is_small), true_j, method),
    ]
    flat = _FLAT_MARKERS * np.cos(angles) / np.cos(angles).sum()
    prior = _fitted_prior(groups, flat)
    smoother = _smoother(angles, _SMOOTHING * usual_error)

    summaries = np.empty((3, len(errors)))
    for group in groups:
        # A lucky marker must not vouch for itself, so its own part of the prior is taken out.
        others = np.maximum(prior - _posterior(group.likelihood, prior), flat)
        posterior = _posterior(group.likelihood, others @ smoother)
        at_bins = _mean_and_limits(posterior, true_j, config.alpha)
        summaries[:, group.rows] = [np.interp(group.position, group.centres, at) for at in at_bins]
    value, low, high = np.arcsin(summaries.clip(0, 1))
    allowance = config.z * _PRIOR_ERROR * errors
    low = value - np.hypot(value - low, allowance)
    high = value + np.hypot(high - value, allowance)
    return np.sin(np.clip([value, low, high], 0, np.pi / 2))


def _binned_by_count(evidence: Evidence, rows: Ints, true_j: Floats) -> Iterator[_Bins]:
    """Group the markers in `rows` by their sizes, and bin them by their count of ordered pairs."""
    if not rows.size:
        return
    evidence = evidence.select(rows)
    smaller, larger = _counted_sizes(evidence)
    either_way = np.maximum(evidence.auc, 1 - evidence.auc)
    auc = np.where(evidence.is_inferred, either_way, evidence.auc).clip(0, 1)
    groups = list(rows_by_key(smaller, larger, evidence.is_inferred))
    effort = min(_SIZES_AT_FULL_EFFORT / len(groups), 1)
    for alike in groups:
        first = alike[0]
        n0, n1 = int(smaller[first]), int(larger[first])
        position = auc[alike] * (n0 * n1)
        centres = _whole_numbers_around(position)
        is_inferred = bool(evidence.is_inferred[first])
        chances = count_likelihood(centres, true_j, n0, n1, is_inferred, effort)
        yield _Bins(rows[alike], position, centres, chances)


def _counted_sizes(evidence: Evidence) -> Floats:
    """Return the whole sizes [(smaller, larger), marker] of plain groups that are as precise.

    Heavy ties, and subjects in both groups, make a marker vary as if its groups were larger.
    """
    sizes = np.sort([evidence.n0, evidence.n1], axis=0)
    sizes = sizes * (1 / sizes).sum(axis=0) / (4 * evidence.errors**2)
    rounded = [_rounded_around_median(group, _SIZE_STEP) for group in sizes]
    return np.round(rounded).clip(2, _LARGEST_COUNTED_GROUP)


def _binned_by_j(evidence: Evidence, rows: Ints, true_j: Floats, method: str) -> Iterator[_Bins]:
    """Group the markers in `rows` by their standard error, and bin them by their fitted angle."""
    if not rows.size:
        return
    evidence = evidence.select(rows)
    n0, n1 = float(np.median(evidence.n0)), float(np.median(evidence.n1))
    errors = _rounded_around_median(evidence.errors, _ERROR_STEP)
    for alike in rows_by_key(errors, evidence.is_inferred):
        error = errors[alike[0]]
        is_inferred = bool(evidence.is_inferred[alike[0]])
        position = np.arcsin(evidence.j[alike].clip(0, 1)) / error / _BIN_WIDTH
        centres = _whole_numbers_around(position)
        edges = np.add.outer([-0.5, 0.5], centres) * _BIN_WIDTH
        # The bins at J = 0 and J = 1 take all that the model puts beyond them.
        edges[0, centres == 0] = -np.inf
        edges[1, (centres + 1) * _BIN_WIDTH * error > np.pi / 2] = np.inf
        calibration = calibration_for(method, n0, n1, is_inferred, len(rows))
        chances = likelihood(edges, true_j, error, calibration, is_inferred)
        yield _Bins(rows[alike], position, centres, chances)


def _rounded_around_median(values: Floats, step: float) -> Floats:
    """Round positive values to whole steps, on a log scale, from their median."""
    median = np.median(values)
    return median * np.exp(step * np.round(np.log(values / median) / step))


def _whole_numbers_around(positions: Floats) -> Ints:
    """Return, in order, the whole numbers next below and next above any of the positions."""
    return np.unique([np.floor(positions), np.ceil(positions)]).astype(int)


def _fitted_prior(groups: list[_Bins], flat: Floats) -> Floats:
    """Fit the number of markers at each true J by EM, with the imaginary ones of `flat` added."""
    counts = np.concatenate([group.counts() for group in groups])
    chances = np.vstack([group.likelihood for group in groups])[counts > 0] + _LEAST_CHANCE
    counts = counts[counts > 0]
    # At the start, half of the markers are useless.
    prior = flat.copy()
    prior[0] += flat.sum()
    for _ in range(_EM_STEPS):
        prior = prior * (counts / (chances @ prior) @ chances) + flat
    return prior


def _smoother(angles: Floats, bandwidth: float) -> Floats:
    """Return the matrix [from, to] that smooths a prior, but leaves the useless markers at 0."""
    kernel = np.exp(-((np.subtract.outer(angles, angles) / bandwidth) ** 2) / 2)
    kernel[0, 1:] = kernel[1:, 0] = 0
    return kernel / kernel.sum(axis=1, keepdims=True)


def _posterior(chances: Floats, prior: Floats) -> Floats:
    """Return the posterior [bin, true J] from the likelihood `chances` and an unscaled prior."""
    weights = (chances + _LEAST_CHANCE) * prior
    return weights / weights.sum(axis=1, keepdims=True)


def _mean_and_limits(posterior: Floats, true_j: Floats, alpha: float) -> Floats:
    """Return the mean and the central interval of each row of `posterior` [bin, true J]."""
    # Each grid point stands for the values around it.
    upper_ends = np.append((true_j[:-1] + true_j[1:]) / 2, 1)
    limits = [
        np.interp([alpha / 2, 1 - alpha / 2], running, upper_ends, left=0)
        for running in posterior.cumsum(axis=1)
    ]
    return np.array([posterior @ true_j, *np.transpose(limits)])
