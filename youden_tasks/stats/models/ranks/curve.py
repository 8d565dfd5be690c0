"""The density ratio model along the ranks: a spline, its blend with steps, and their peak."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv
from scipy.special import ndtr

from youden_tasks.stats.core.arrays import Floats, Ints, first_true, pick
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.models.ranks.bins import N_BINS, Bins, bins_of
from youden_tasks.stats.numerics.logistic import expit

# ── A smoothing spline for log(f1/f0) along the ranks, which may bend more where it is steeper.
# It is a logistic regression with a coefficient for each bin and a penalty on the changes of
# slope, fitted by reweighted least squares. Every matrix has five diagonals, kept as the three
# lower ones: [marker, bin, distance below the diagonal].

# Set by simulation. Over a unit of position the slope changes with a variance of
# (_BEND² + (_BEND_PER_SLOPE × slope)²) / (1/n0 + 1/n1)^¼.
_BEND, _BEND_PER_SLOPE = 14.0, 5.0
# Each pass takes the slopes from the one before.
_PASSES = 6

# These only keep the arithmetic safe where one group is absent, or bins are very narrow.
_RIDGE, _LONGEST_MOVE, _LEAST_GAP, _JITTER = 0.02, 3.0, 1e-4, 1e-14


class Spline(NamedTuple):
    """The fitted spline. Each field is [marker, bin]."""

    log_ratio: Floats
    standard_error: Floats
    leverage: Floats  # sums to the degrees of freedom
    gaps: Floats  # from each bin's middle to the next one's, so one fewer


def _fit_spline(bins: Bins) -> Spline:
    subjects, n0, n1 = bins.subjects, bins.n0, bins.n1
    offset = np.log(n1 / n0)
    m = 1 / n0 + 1 / n1
    # The power of m smooths large samples a little less, so the bias fades faster than the error.
    stiffness = ~bins.is_empty[:, 2:] * m**0.25
    ridge = _RIDGE * np.maximum(bins.widths, _LEAST_GAP)

    # The start is each bin's own ratio, drawn toward 1 by half a subject on each side.
    log_ratio = np.log((bins.cases / n1 + m / 4) / (bins.controls / n0 + m / 4))
    rises = np.zeros((len(subjects), subjects.shape[1] - 1))
    for _ in range(_PASSES):
        chance = expit(log_ratio + offset)
        expected = subjects * chance
        weights = expected * (1 - chance)
        # The widths come from the fit: in a small group, counted ones would follow the noise.
        widths = (subjects - expected) / (2 * n0) + expected / (2 * n1)
        gaps = np.maximum(_neighbour_means(widths), _LEAST_GAP)
        bend = _BEND**2 + _BEND_PER_SLOPE**2 * _neighbour_means(np.square(rises / gaps))
        precision = stiffness / (bend * _neighbour_means(gaps))
        information = _information(weights + ridge, precision, gaps)
        factor, solution = _solve_banded(information, weights * log_ratio + bins.cases - expected)
        log_ratio += np.clip(solution - log_ratio, -_LONGEST_MOVE, _LONGEST_MOVE)
        rises = np.diff(log_ratio)
    variance = _inverse_diagonal(factor)
    # The groups' sizes are fixed, which takes m off the variance of a logistic intercept.
    error = np.sqrt(np.maximum(variance - m, np.finfo(float).eps))
    return Spline(log_ratio, error, weights * variance, gaps)


def _neighbour_means(values: Floats) -> Floats:
    return (values[:, :-1] + values[:, 1:]) / 2


def _information(weights: Floats, precision: Floats, gaps: Floats) -> Floats:
    """Return the bands of the matrix of Σ weight·η² + Σ precision·(change of η's slope)²."""
    # That change is before·η[k − 1] − (before + after)·η[k] + after·η[k + 1].
    before, after = 1 / gaps[:, :-1], 1 / gaps[:, 1:]
    first, last, across = precision * before**2, precision * after**2, precision * before * after
    diagonal = weights.copy()
    diagonal[:, :-2] += first
    diagonal[:, 1:-1] += first + 2 * across + last
    diagonal[:, 2:] += last
    bands = np.zeros((*weights.shape, 3))
    bands[:, :, 0] = diagonal * (1 + _JITTER)
    bands[:, :-2, 1] = -first - across
    bands[:, 1:-1, 1] -= last + across
    bands[:, :-2, 2] = across
    return bands


def _solve_banded(bands: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return Cholesky's factor and the solution, with all markers along one diagonal."""
    factor, solution, failure = dpbsv(
        bands.reshape(-1, 3).T, values.ravel(), lower=True, overwrite_ab=True, overwrite_b=True
    )
    if failure:
        raise np.linalg.LinAlgError("The spline's equations are singular.")
    return factor.T.reshape(bands.shape), solution.reshape(values.shape)


def _inverse_diagonal(factor: Floats) -> Floats:
    """Return the diagonal of (LLᵀ)⁻¹ from the banded factor L, working from the last bin."""
    diagonal, first, second = np.ascontiguousarray(factor.T)
    first, second = -first / diagonal, -second / diagonal
    variance = 1 / diagonal**2
    next_variance = later_variance = their_covariance = np.zeros(len(factor))
    for at in reversed(range(len(variance))):
        with_next = first[at] * next_variance + second[at] * their_covariance
        with_later = first[at] * their_covariance + second[at] * later_variance
        variance[at] += first[at] * with_next + second[at] * with_later
        next_variance, later_variance, their_covariance = variance[at], next_variance, with_next
    return np.ascontiguousarray(variance.T)


# ── The spline's blend with step functions, which take over where the counts favour them.
# At each bin the density ratio is in one state: it follows the spline, or is flat at one of a few
# heights. The state is drawn afresh at random points along the curve, so the states form a hidden
# Markov chain, and the forward–backward recursion weighs them exactly. That holds where a spline's
# normal approximation does not: at a jump, or at the edge of a group's range.
# Heights are measured by the angle arctan √(f1/f0), on which a share's error is the same
# everywhere.

# Set by simulation: how many fresh draws are expected along the whole curve.
_DRAWS = 10.0

# Evenly spaced, from controls alone to cases alone. The ends stop just short, to stay finite.
_N_HEIGHTS = 8
_ANGLES = np.pi / 2 * np.linspace(0, 1, _N_HEIGHTS).clip(1e-4, 1 - 1e-4)
# The spline comes first, and is as likely as all the heights together.
_PRIOR = np.append(0.5, np.full(_N_HEIGHTS, 0.5 / _N_HEIGHTS))[:, None]
# No state is ruled out entirely, because arithmetic on numbers near zero is slow.
_LEAST_LOG_LIKELIHOOD = -200


class Blend(NamedTuple):
    """Posterior means, each [marker, bin]."""

    case_share: Floats  # of the bin's subjects
    chance_ill: Floats  # that f1/f0 exceeds the cost weight, so the bin is best called ill
    step_weight: Floats


def _blend_with_steps(bins: Bins, spline: Spline, cost_weight: float) -> Blend:
    """Average the spline and the steps. Pass two markers or more: numpy sums one otherwise."""
    odds = bins.n1 / bins.n0
    spline_odds = np.exp(spline.log_ratio) * odds
    step_odds = np.tan(_ANGLES)[:, None] ** 2 * odds.T
    cases, subjects = (
        np.ascontiguousarray(counts.T)[:, None] for counts in (bins.cases, bins.subjects)
    )

    log_likelihood = np.empty((len(cases), len(_PRIOR), len(odds)))  # [bin, state, marker]
    # The spline was fitted to these counts, so it pays for its degrees of freedom, as in AIC.
    log_likelihood[:, 0] = (
        _binomial_log_likelihood(bins.cases, bins.subjects, spline_odds) - spline.leverage
    ).T
    log_likelihood[:, 1:] = _binomial_log_likelihood(cases, subjects, step_odds)
    weights = _state_weights(log_likelihood, np.exp(-_DRAWS * spline.gaps).T.copy())

    def posterior_mean(on_spline: Floats, on_steps: Floats) -> Floats:
        return weights[:, 0].T * on_spline + (weights[:, 1:] * on_steps).sum(axis=1).T

    spline_above = ndtr((spline.log_ratio - np.log(cost_weight)) / spline.standard_error)
    return Blend(
        posterior_mean(spline_odds / (1 + spline_odds), step_odds / (1 + step_odds)),
        posterior_mean(spline_above, _share_above(cost_weight)[:, None]),
        1 - weights[:, 0].T,
    )


def _binomial_log_likelihood(cases: Floats, subjects: Floats, odds: Floats) -> Floats:
    return cases * np.log(odds) - subjects * np.log(1 + odds)


def _share_above(cost_weight: float) -> Floats:
    """Return, for each height, the share of the angles nearest to it that exceed the weight's."""
    edges = np.concatenate([[0], (_ANGLES[:-1] + _ANGLES[1:]) / 2, [np.pi / 2]])
    return np.clip((edges[1:] - np.arctan(np.sqrt(cost_weight))) / np.diff(edges), 0, 1)


def _state_weights(log_likelihood: Floats, stay: Floats) -> Floats:
    """Return the posterior [bin, state, marker], given the chance of no fresh draw at a gap."""
    log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(log_likelihood, _LEAST_LOG_LIKELIHOOD))
    fresh = (1 - stay)[:, None] * _PRIOR

    def carried_over(gap: int, belief: Floats) -> Floats:
        return belief * (stay[gap] / belief.sum(axis=0)) + fresh[gap]

    # The chain looks the same from either end, so one recursion serves both directions.
    weights = likelihood / _PRIOR
    from_below = from_above = _PRIOR
    weights[0] *= _PRIOR
    weights[-1] *= _PRIOR
    for gap in range(len(stay)):
        from_below = carried_over(gap, from_below * likelihood[gap])
        weights[gap + 1] *= from_below
        from_above = carried_over(-1 - gap, from_above * likelihood[-1 - gap])
        weights[-2 - gap] *= from_above
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


# ── F0 and F1 from that blend, and where F0 − F1 peaks. In a large sample that may be in a bin.

# Few enough that the arrays stay in the processor's cache.
_MARKERS_AT_ONCE = 200
# Criteria this close count as tied, so that rounding never chooses among equal cuts.
TIED = 1e-9


class RankCurve(NamedTuple):
    """The fitted F0 and F1 [marker, bin], taken at the cut that follows each bin."""

    bins: Bins
    f0: Floats
    f1: Floats
    chance_ill: Floats  # that the bin is best called ill
    step_weight: Floats
    leverage: Floats


def fit_curve(block: Block, cost_weight: float) -> RankCurve:
    bins = bins_of(block, cost_weight)
    fields = np.empty((len(RankCurve._fields) - 1, *bins.below0.shape))
    for rows in np.array_split(np.arange(len(block)), -(-len(block) // _MARKERS_AT_ONCE)):
        # A lone marker is fitted twice over, so that it is rounded just as among others.
        rows = np.resize(rows, max(len(rows), 2))
        for field, values in zip(fields, _fit_markers(bins.select(rows), cost_weight), strict=True):
            field[rows] = values
    return RankCurve(bins, *fields)


def _fit_markers(bins: Bins, cost_weight: float) -> tuple[Floats, ...]:
    """Fit a few markers, and return the fields of `RankCurve` that follow `bins`."""
    spline = _fit_spline(bins)
    blend = _blend_with_steps(bins, spline, cost_weight)
    cases = bins.subjects * blend.case_share
    below0, below1 = np.cumsum(bins.subjects - cases, axis=1), np.cumsum(cases, axis=1)
    f0, f1 = below0 / below0[:, -1:], below1 / below1[:, -1:]
    return f0, f1, blend.chance_ill, blend.step_weight, spline.leverage


# With fewer levels, the bins near the peak hold so few that their ends will do.
_LEVELS_WORTH_REFINING = 10 * N_BINS


class Peak(NamedTuple):
    """Each marker's best cut between bins, the level under its cutoff, and F0 and F1 there."""

    cut: Ints
    level: Ints
    f0: Floats
    f1: Floats


def find_peak(block: Block, curve: RankCurve, cost_weight: float) -> Peak:
    """Find the first cut with the highest sensitivity + weight·specificity, or a level near it."""
    criterion = np.where(curve.bins.is_cut, cost_weight * curve.f0 - curve.f1, -np.inf)
    cut = (criterion >= criterion.max(axis=1, keepdims=True) - TIED).argmax(axis=1)
    peak = Peak(cut, *(pick(table, cut) for table in (curve.bins.last_level, curve.f0, curve.f1)))
    is_large = block.n_levels > _LEVELS_WORTH_REFINING
    if not is_large.any():
        return peak
    refined = _peak_within_bin(block, curve, peak, cost_weight)
    return Peak(*(np.where(is_large, *pair) for pair in zip(refined, peak, strict=True)))


def _peak_within_bin(block: Block, curve: RankCurve, peak: Peak, cost_weight: float) -> Peak:
    """Move the peak to where the criterion's slope, interpolated between two bins, is 0."""
    rows = np.arange(len(block))
    around = peak.cut + np.arange(3)[:, None]

    def at_ends(table: np.ndarray, start: int = 0) -> np.ndarray:
        """Take `table` at [(the cut before, the best, the one after), marker]."""
        return np.where(around > 0, table[rows, around - 1], start)

    def subjects_to(level: Ints) -> Floats:
        return np.where(level < 0, 0, np.add(*block.counts_at(level)))

    # Each is [(the bin below, the bin above), marker].
    steps0, steps1 = np.diff(at_ends(curve.f0), axis=0), np.diff(at_ends(curve.f1), axis=0)
    sizes = np.diff(subjects_to(at_ends(curve.bins.last_level, -1)), axis=0)
    widths = steps0 + steps1 + TIED
    rise, fall = np.maximum((cost_weight * steps0 - steps1) / widths * [[1], [-1]], 0) + TIED
    # A little short of the middle at most, so that a bin of one level is never passed.
    shift = 0.499 * (widths[1] * rise - widths[0] * fall) / (rise + fall)
    entered = (shift > 0).astype(int), rows

    # The fit treats all subjects of a bin alike, so the shares follow their count.
    start = subjects_to(peak.level)
    wanted = start + shift / widths[entered] * sizes[entered]
    level = first_true(lambda level: subjects_to(level) >= wanted, block.n_levels - 1)
    level -= subjects_to(level - 1) + subjects_to(level) > 2 * wanted
    passed = (subjects_to(level) - start) / np.maximum(sizes[entered], TIED)
    return Peak(
        peak.cut, level, peak.f0 + passed * steps0[entered], peak.f1 + passed * steps1[entered]
    )
