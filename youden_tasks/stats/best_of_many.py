"""J corrected for chance among many markers, by empirical Bayes (Efron 2011).

A marker speaks through its fitted J. In small groups that jumps to 1 as soon as they part, so
there it speaks through its Mann–Whitney count. Both kinds of marker share one prior.

The fitted J is taken as the angle arcsin J, whose standard error is about √(1/n0 + 1/n1)/2
whatever J is. For shifted normal groups the difference of the means is sufficient. So the method
is simulated at a few fixed differences, and the rest, with the far tail that decides a screen, is
exactly normal.

The count is that of the control–case pairs in which the case is higher. Its far tail decides a
small screen, and plain simulation would never reach it. So the data are split in two independent
parts. Their *tilt*, the arcsine of the correlation of value and group, has a known density that
carries all that depends on J. The pattern of residuals within the groups does not depend on J,
and only says at which tilt each pair falls into order. That alone is simulated.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfinv, ndtr, softmax

from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, first_true, rows_by_key
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, make_request
from youden_tasks.stats.core.conventions import oriented
from youden_tasks.stats.cutoffs import count_below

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
        calibration = _calibration_for(method, n0, n1, is_inferred, len(rows))
        chances = _angle_likelihood(edges, true_j, error, calibration, is_inferred)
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


def _calibration_for(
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


def _angle_likelihood(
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


_N_TILTS = 300
_TILT_STEP = np.pi / _N_TILTS
_TILTS = (np.arange(_N_TILTS) + 0.5) * _TILT_STEP - np.pi / 2
# Over all patterns. The smallest groups, whose far tail a screen does reach, thus get the most.
_SIMULATED_PAIRS = 300_000
_FEWEST_PATTERNS = 50


def count_likelihood(
    counts: Ints, true_j: Floats, n0: int, n1: int, is_inferred: bool, effort: float = 1
) -> Floats:
    """Return the chance [count, true J] that so many of the n0·n1 pairs are in order.

    Where the direction is inferred, a count stands also for its mirror image. `effort` is
    the share of the usual number of patterns to simulate.
    """
    n_patterns = max(int(effort * _SIMULATED_PAIRS / (n0 * n1)), _FEWEST_PATTERNS)
    tilts = _ordering_tilts(n0, n1, n_patterns)

    def share_at_tilts(counts: Ints) -> Floats:
        """Return the share [count, tilt] of the patterns that have exactly this count."""
        return _share_reached(tilts[counts]) - _share_reached(tilts[counts + 1])

    shares = share_at_tilts(counts)
    if is_inferred:
        mirrored = n0 * n1 - counts
        differs = mirrored != counts
        shares[differs] += share_at_tilts(mirrored[differs])
    return shares @ _tilt_chances(true_j, n0, n1)


@lru_cache(maxsize=16)
def _ordering_tilts(n0: int, n1: int, n_patterns: int) -> Ints:
    """Return the first place [count, pattern] in `_TILTS` with that many pairs in order, or more.

    The counts run from 0, which is always reached, to n0·n1 + 1, which never is.
    """
    rng = np.random.default_rng(0)
    controls, cases = (rng.normal(size=(n_patterns, size)) for size in (n0, n1))
    controls -= controls.mean(axis=1, keepdims=True)
    cases -= cases.mean(axis=1, keepdims=True)
    squares = (controls**2).sum(axis=1) + (cases**2).sum(axis=1)
    # A pair falls into order when the difference of the means outgrows its gap in the residuals.
    gaps = (controls[:, :, None] - cases[:, None, :]).reshape(n_patterns, -1)
    tilts = np.arctan(np.sort(gaps).T / np.sqrt(squares * (1 / n0 + 1 / n1)))
    places = np.rint((tilts + np.pi / 2) / _TILT_STEP).astype(np.int16)
    return np.pad(places, ((1, 1), (0, 0)), constant_values=(0, _N_TILTS))


def _share_reached(places: Ints) -> Floats:
    """Return the share [row, tilt] of each row of `places` that is at or before each tilt."""
    width = _N_TILTS + 1
    offsets = width * np.arange(len(places))[:, None]
    histogram = np.bincount((places + offsets).ravel(), minlength=width * len(places))
    return histogram.reshape(-1, width)[:, :-1].cumsum(axis=1) / places.shape[1]


def _tilt_chances(true_j: Floats, n0: int, n1: int) -> Floats:
    """Return the chance [tilt, true J] of each of `_TILTS`: a noncentral t, in polar form.

    With the groups δ standard errors apart, the density of the tilt θ is proportional to
    cos(θ)^(df − 1) ∫ r^df exp(r δ sin θ − r²/2) dr. The integral is taken by Laplace's method,
    which is exact for J = 0.
    """
    df = n0 + n1 - 2
    delta = np.sqrt(8) * erfinv(true_j) / np.sqrt(1 / n0 + 1 / n1)
    pull = np.outer(np.sin(_TILTS), delta)
    peak = (pull + np.sqrt(pull**2 + 4 * df)) / 2
    log_integral = df * np.log(peak) + peak * pull - peak**2 / 2 - np.log1p(df / peak**2) / 2
    return softmax((df - 1) * np.log(np.cos(_TILTS))[:, None] + log_integral, axis=0)
