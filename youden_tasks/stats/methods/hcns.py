"""Hazard constrained natural splines (Bantis, Nakas and Reiser 2019).

Each group's cumulative hazard H is a natural cubic spline on six knots, 0 below the first and
never falling, fitted to −log(1 − ECDF). Then F = 1 − exp(−H), and the cutoff maximises F0 − F1.
Yuan, Li and Wu (2021, §3.1) compare it with the other methods.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config, Fit, Limits, Method, Points
from youden_tasks.stats.numerics.optimum import best_rule, maximise, only_point
from youden_tasks.stats.numerics.resampling import bootstrap_limits, repeated

# ── Natural cubic splines that are 0 below their first knot.
# K knots leave K − 2 free coefficients. The basis is chosen so that they are the coefficients of
# the slope in quadratic B-splines: far better conditioned than truncated powers, and easy to check
# for a slope below 0.

N_KNOTS, _N_CANDIDATES = 6, 10
N_TERMS = N_KNOTS - 2
SUBSETS = np.array(list(combinations(range(_N_CANDIDATES), N_KNOTS)))

# A subset's basis is three steps, each on four of its knots, and a ramp on the last three.
_TRIPLES = list(combinations(range(_N_CANDIDATES), 3))
_QUADS = list(combinations(range(_N_CANDIDATES), 4))
_OPENING = [_TRIPLES.index(quad[:3]) for quad in _QUADS]
_CLOSING = [_TRIPLES.index(quad[1:]) for quad in _QUADS]
_POSITION = {knots: position for position, knots in enumerate(_QUADS + _TRIPLES)}
# [term, subset], into the functions of `_subset_functions`.
SUBSET_TERMS = np.array(
    [[_POSITION[tuple(subset[term : term + 4])] for subset in SUBSETS] for term in range(N_TERMS)]
)


def spline_basis(x: Floats, knots: Floats) -> Floats:
    """Evaluate the basis at `x` [fit or 1, point] for `knots` [fit, knot]: [fit, term, point].

    A ramp bends from slope 0 to slope 1 over three knots. All terms but the last are differences
    of neighbouring ramps, so they are steps, level beyond their fourth knot.
    """
    x, knots = x[:, None, :], knots[:, :, None]
    a, b, c = knots[:, :-2], knots[:, 1:-1], knots[:, 2:]
    rising, falling = np.clip(x, a, b) - a, np.clip(x, b, c) - b
    ramps = rising * rising * rising * _reciprocal(3 * (b - a))
    ramps += falling * (b - a + falling * (1 - falling * _reciprocal(3 * (c - b))))
    ramps *= _reciprocal(c - a)
    ramps += np.maximum(x - c, 0)
    level = (c[:, 1:] - a[:, :-1]) / 3
    ramps[:, :-1] = np.where(x < c[:, 1:], ramps[:, :-1] - ramps[:, 1:], level)
    return ramps


def _subset_functions(candidates: Floats) -> Floats:
    """Express every step and ramp on some of `candidates` [knot, fit] in the basis of all.

    The result is [term, function, fit]. A ramp's second derivative is a triangle, and its heights
    at the candidates say how much of each narrower triangle it holds.
    """
    a, b, c = candidates[np.transpose(_TRIPLES)]
    inner = candidates[1:-1, None]
    widths = (candidates[2:] - candidates[:-2])[:, None]
    heights = np.minimum((inner - a) * _reciprocal(b - a), (c - inner) * _reciprocal(c - b))
    ramps = np.cumsum(np.maximum(heights, 0) * widths * _reciprocal(c - a), axis=0)
    # Set to exactly 1: a rounding error here would be multiplied by the much larger later terms.
    ramps[candidates[2:, None] >= c] = 1
    return np.concatenate([ramps[:, _OPENING] - ramps[:, _CLOSING], ramps], axis=1)


def never_falls(coefficients: Floats, knots: Floats) -> Bools:
    """Return whether the slope is nowhere below 0, for `coefficients` [4, …], `knots` [6, …].

    Between two knots the slope is a quadratic with end values u and v and one coefficient c as
    its control point. It stays at or above 0 exactly when u, v ≥ 0 and c ≥ −√(uv).
    """
    gaps = np.diff(knots[1:], axis=0)
    at_knots = coefficients[:-1] * gaps[1:] + coefficients[1:] * gaps[:-1]
    at_knots *= _reciprocal(gaps[1:] + gaps[:-1])
    middle = coefficients[1:-1]
    stays_up = (middle >= 0) | (middle**2 <= at_knots[:-1] * at_knots[1:])
    ends_rise = (coefficients[0] >= 0) & (coefficients[-1] >= 0)
    return ends_rise & (at_knots >= 0).all(axis=0) & stays_up.all(axis=0)


def _reciprocal(widths: Floats) -> Floats:
    """Return 1/width, or 0 where tied knots coincide; what it multiplies is then 0 too."""
    return np.divide(1, widths, out=np.zeros(widths.shape), where=widths > 0)


# ── Least squares for splines that never fall. Many systems at once, along the trailing axes.

# The sets of coefficients that the constraint may hold at 0. The first and the last can never be
# negative, so a solution that holds only those is exact, and they are tried first.
_HELD = sorted(
    (list(held) for size in range(1, N_TERMS) for held in combinations(range(N_TERMS), size)),
    key=lambda held: not set(held) <= {0, N_TERMS - 1},
)
# A term that the earlier ones explain up to this share is not determined by the data.
_LEAST_PIVOT = 1e-6


def _solve_rising(left: Floats, right: Floats, knots: Floats) -> Floats:
    """Solve the normal equations for a spline that never falls: [term, system], or NaN.

    Where the free solution falls, coefficients are held at 0 until one is found that does not
    fall and that no held coefficient could improve by rising (the Kuhn–Tucker conditions).
    """
    coefficients = _solve_small_systems(left, right)
    falling = np.flatnonzero(~never_falls(coefficients, knots) & ~np.isnan(coefficients[0]))
    for held in _HELD:
        if not falling.size:
            break
        free = [term for term in range(N_TERMS) if term not in held]
        products, target = left[:, free][..., falling], right[:, falling]
        trial = np.zeros(target.shape)
        trial[free] = _solve_small_systems(products[free], target[free])
        gradient = target[held] - np.sum(products[held] * trial[free], axis=1)
        is_best = (gradient <= 1e-12 * target[held]).all(axis=0)
        solved = is_best & never_falls(trial, knots[:, falling])
        coefficients[:, falling[solved]] = trial[:, solved]
        falling = falling[~solved]
    coefficients[:, falling] = np.nan
    return coefficients


def _solve_small_systems(left: Floats, right: Floats) -> Floats:
    """Solve by Gaussian elimination over the leading axes: for tiny systems it beats LAPACK."""
    least_pivots = [_LEAST_PIVOT * left[row, row] for row in range(len(right))]
    left, solution = left.copy(), right.copy()
    for row, least in enumerate(least_pivots):
        left[row, row] = np.where(left[row, row] > np.abs(least), left[row, row], np.nan)
        for later in range(row + 1, len(right)):
            factor = left[row, later] / left[row, row]
            left[later, later:] -= factor * left[row, later:]
            solution[later] -= factor * solution[row]
    for row in reversed(range(len(right))):
        solution[row] -= np.sum(left[row, row + 1 :] * solution[row + 1 :], axis=0)
        solution[row] /= left[row, row]
    return solution


# ── Fit a group's cumulative hazard and choose its knots, for many resamples at once.
# The normal equations are formed once for each set of ten candidate knots. Those of its 210 subsets
# follow from them without another pass over the data.

_PERCENTILES = (0, 2.5, 5, 10, 20, 40, 50, 60, 80, 100)
# A large group's fits are compared at about this many of its values, evenly spaced in rank.
_MOST_COMPARED = 250
# Fits that differ by less than this share count as tied, so that rounding never picks the knots.
_ROUNDING = 1e-9


class Hazards(NamedTuple):
    """A fitted cumulative hazard for each resample; NaN where no choice of knots determines one."""

    knots: Floats  # [fit, knot]
    coefficients: Floats  # [fit, term]

    def survival(self, x: Floats) -> Floats:
        """Evaluate 1 − F = exp(−H), from [fit or 1, point] to [fit, point]."""
        hazard = (self.coefficients[:, None, :] @ spline_basis(x, self.knots))[:, 0]
        return np.exp(-np.maximum(hazard, 0))


class _Steps(NamedTuple):
    """1 − ECDF at the distinct values, but for the largest, where the hazard is infinite."""

    x: Floats  # [value]
    survival: Floats  # [fit, value]
    weights: Floats  # [fit, value]; 0 for the largest, and for values that were not drawn


def fit_hazards(values: Floats, counts: Ints) -> Hazards:
    """Fit the best spline to each row of `counts` [fit, subject] on the sorted `values`."""
    distinct, starts = np.unique(values, return_index=True)
    tallies = np.add.reduceat(counts, starts, axis=1)
    survival = 1 - np.cumsum(tallies, axis=1) / values.size
    steps = _Steps(distinct, np.where(survival > 0, survival, 1), tallies * (survival > 0) * 1.0)
    drawn = repeated(values, counts)
    candidate_sets = (
        np.percentile(drawn, _PERCENTILES, axis=1),
        np.linspace(drawn[:, 0], drawn[:, -1], _N_CANDIDATES),
    )
    fitted = zip(*(_fit_subsets(steps, candidates) for candidates in candidate_sets), strict=True)
    knots, coefficients, distances = (np.concatenate(parts, axis=-2) for parts in fitted)
    distances = np.where(np.isnan(distances), np.inf, distances)
    is_least = distances <= distances.min(axis=0) * (1 + _ROUNDING) + _ROUNDING**2
    best = np.s_[:, is_least.argmax(axis=0), np.arange(len(counts))]
    return Hazards(knots[best].T, coefficients[best].T)


def _fit_subsets(steps: _Steps, candidates: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit each subset of knots. Return knots, coefficients and misfits: [..., subset, fit]."""
    basis = spline_basis(steps.x[None], candidates.T)
    functions = _subset_functions(candidates)
    terms = [functions[:, positions] for positions in SUBSET_TERMS]  # each [fine term, subset, fit]
    weighted = basis * steps.weights[:, None, :]
    projected = np.ascontiguousarray((functions.T @ (weighted @ basis.mT)).T)
    moments = np.vecdot(weighted, -np.log(steps.survival)[:, None, :])
    right = np.einsum("tgf,ft->gf", functions, moments)[SUBSET_TERMS]
    left = np.empty((N_TERMS, *right.shape))
    for row, positions in enumerate(SUBSET_TERMS):
        of_row = projected[:, positions]
        for column in range(row + 1):
            left[row, column] = left[column, row] = np.einsum("tsf,tsf->sf", of_row, terms[column])

    knots = candidates[SUBSETS.T]
    is_repeat = np.diff(candidates, axis=0, prepend=-np.inf) <= 0
    # A last term that the data barely touch would get an enormous coefficient.
    is_untouched = left[-1, -1] <= (_ROUNDING * (knots[-1] - knots[-3])) ** 2
    right[:, is_repeat[SUBSETS.T].any(axis=0) | is_untouched] = np.nan
    systems = (array.reshape(*array.shape[:-2], -1) for array in (left, right, knots))
    coefficients = _solve_rising(*systems).reshape(right.shape)
    fine = sum(term * coefficient for term, coefficient in zip(terms, coefficients, strict=True))
    return knots, coefficients, _squared_misfits(steps, basis, np.asarray(fine))


def _squared_misfits(steps: _Steps, basis: Floats, coefficients: Floats) -> Floats:
    """Return Σ (fitted F − ECDF)² over the subjects: [subset, fit].

    The hazard's own residual would let the few largest values choose the knots.
    """
    stride = -(-steps.x.size // _MOST_COMPARED)
    weights = np.add.reduceat(steps.weights, np.arange(0, steps.x.size, stride), axis=1)
    survival = steps.survival[:, ::stride]
    falling = -basis[:, :, ::stride]
    distances = np.empty((len(basis), len(SUBSETS)))
    # One resample at a time stays in the processor's cache, and skips the values not drawn.
    for fit, used in enumerate(weights > 0):
        gaps = coefficients[:, :, fit].T @ falling[fit][:, used]
        np.exp(gaps, out=gaps)
        gaps -= survival[fit, used]
        distances[fit] = np.square(gaps, out=gaps) @ weights[fit, used]
    return distances.T


# ── The method.

# Each resample has 420 systems of equations; so many resamples fit the processor's cache.
_RESAMPLES_AT_ONCE = 50
_GRID_POINTS = 160
# Smoothing over a larger share of tied values makes J meaningless.
_LARGEST_JUMP = 0.25
# √n times the distance that an ECDF keeps from the true F with 95% probability (Kolmogorov).
_KOLMOGOROV_95 = 1.358


def _fit(sample: Sample, config: Config) -> Fit:
    """Fit both groups' hazards and find the cutoff, with a note on a spline that fits badly."""
    hazards, diagnostics, notes = [], {}, []
    for values, label in zip(sample.groups, sample.labels, strict=True):
        hazard = _fit_group(values, label)
        misfit = _misfit(hazard, values)
        hazards.append(hazard)
        diagnostics[f"misfit_{label}"] = misfit
        if misfit > _KOLMOGOROV_95 / np.sqrt(values.size):
            notes.append(
                f"The spline misses the distribution of the {label} by up to {misfit:.2f}, more "
                "than chance explains, so the estimates may be biased. Ties can cause this."
            )
    point = only_point(_best_points(sample, hazards[0], hazards[1], config.cost_weight))
    return Fit(sample, config, point, tuple(notes), diagnostics)


def _fit_group(values: Floats, label: str) -> Hazards:
    """Fit one group's hazard, and refuse values that are too few or too heavily tied."""
    hazard = fit_hazards(values, np.ones((1, values.size), int))
    ties = np.unique_counts(values).counts
    if np.isnan(hazard.coefficients).any():
        raise NotApplicableError(
            f"The {label} have too few distinct values ({ties.size:,}), or too unevenly spread, "
            f"for a spline of {N_KNOTS} knots."
        )
    if ties.max() > _LARGEST_JUMP * values.size:
        raise NotApplicableError(
            f"One value holds {ties.max() / values.size:.0%} of the {label}, a jump that a smooth "
            "distribution cannot follow. rank_drm takes ties."
        )
    return hazard


def _bootstrap_limits(fit: Fit) -> Limits:
    """Return percentile limits, from resamples that each choose their knots again."""
    controls, cases = fit.sample.groups

    def refit(counts0: Ints, counts1: Ints) -> Points:
        points = []
        for start in range(0, len(counts0), _RESAMPLES_AT_ONCE):
            some = slice(start, start + _RESAMPLES_AT_ONCE)
            hazards = fit_hazards(controls, counts0[some]), fit_hazards(cases, counts1[some])
            points.append(_best_points(fit.sample, *hazards, fit.config.cost_weight))
        return Points(*np.concatenate(points, axis=1))

    return bootstrap_limits(fit, refit)


def _best_points(sample: Sample, controls: Hazards, cases: Hazards, cost_weight: float) -> Points:
    """Find the best cutoff between each pair of fitted hazards; NaN where one has no fit."""
    best = maximise(
        lambda x: cases.survival(x) - cost_weight * controls.survival(x), _cutoff_grid(sample)
    )
    sensitivity, tail = (group.survival(best[:, None])[:, 0] for group in (cases, controls))
    points = best_rule([Points(best, sensitivity, 1 - tail)], cost_weight)
    return Points(*np.where(np.isnan(sensitivity + tail), np.nan, points))


def _cutoff_grid(sample: Sample) -> Floats:
    """Lay out cutoffs to try: half follow the data, and half cover the gaps between them."""
    values = sample.measured
    by_rank = values[np.linspace(0, values.size - 1, _GRID_POINTS // 2).round().astype(int)]
    grid = np.union1d(by_rank, np.linspace(values[0], values[-1], _GRID_POINTS // 2))
    # Two points that differ by rounding alone would bracket nothing.
    rounding = np.minimum(1e-12 * np.abs(grid), 1e-6 * np.ptp(grid))
    return grid[np.diff(grid, prepend=-np.inf) > rounding]


def _misfit(hazard: Hazards, values: Floats) -> float:
    """Return the largest distance between the fitted F and the ECDF."""
    fitted = 1 - hazard.survival(values[None])[0]
    ranks = np.arange(values.size)
    return float(np.maximum(fitted - ranks / values.size, (ranks + 1) / values.size - fitted).max())


METHOD = Method(
    name="hcns",
    summary="Smooth distributions from monotone splines of the cumulative hazard.",
    sources=("Bantis et al. 2019", "Yuan et al. 2021"),
    fit=_fit,
    intervals={"bootstrap": _bootstrap_limits},
)
