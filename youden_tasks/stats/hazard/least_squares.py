"""Fit a group's cumulative hazard and choose its knots, for many resamples at once.

The normal equations are formed once for each set of ten candidate knots. Those of its 210 subsets
follow from them without another pass over the data.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.arrays import Floats, Ints
from youden_tasks.stats.hazard.spline import (
    N_CANDIDATES,
    SUBSET_TERMS,
    SUBSETS,
    never_falls,
    spline_basis,
    subset_functions,
)

_PERCENTILES = (0, 2.5, 5, 10, 20, 40, 50, 60, 80, 100)
_N_TERMS = len(SUBSET_TERMS)
# The coefficients left free when the constraint holds the others at 0, most first.
_FACES = [list(free) for size in (3, 2, 1) for free in combinations(range(_N_TERMS), size)]
# Relative differences below this are rounding, which must not decide anything.
_ROUNDING = 1e-9


class Hazards(NamedTuple):
    """A fitted cumulative hazard for each resample; NaN where no choice of knots determines one."""

    knots: Floats  # [fit, knot]
    coefficients: Floats  # [fit, term]

    def survival(self, x: Floats) -> Floats:
        """1 − F = exp(−H), from [fit or 1, point] to [fit, point]."""
        hazard = (self.coefficients[:, None, :] @ spline_basis(x, self.knots))[:, 0]
        return np.exp(-np.maximum(hazard, 0))


def fit_hazards(values: Floats, counts: Ints) -> Hazards:
    """Least squares to −log(1 − ECDF), for `counts` [fit, subject] on the sorted `values`."""
    drawn = np.repeat(np.tile(values, len(counts)), counts.ravel()).reshape(counts.shape)
    candidate_sets = (
        np.percentile(drawn, _PERCENTILES, axis=1),
        np.linspace(drawn[:, 0], drawn[:, -1], N_CANDIDATES),
    )
    distinct, starts = np.unique(values, return_index=True)
    weights = np.add.reduceat(counts, starts, axis=1)
    surviving = 1 - np.cumsum(weights, axis=1) / values.size
    # The hazard is infinite at the largest value.
    weights = weights * (surviving > 0)
    hazard = -np.log(np.where(surviving > 0, surviving, 1))
    systems = [_subset_systems(distinct, hazard, weights, knots) for knots in candidate_sets]
    return _best_rising_fit(
        *(np.concatenate(parts, axis=-2) for parts in zip(*systems, strict=True))
    )


def _subset_systems(
    x: Floats, hazard: Floats, weights: Floats, candidates: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each subset's knots and normal equations; all three end in the axes [subset, fit]."""
    basis = spline_basis(x[None], candidates.T)
    weighted = basis * weights[:, None, :]
    functions = subset_functions(candidates)
    projected = np.ascontiguousarray((functions.T @ (weighted @ basis.mT)).T)
    right = np.einsum("tgf,ft->gf", functions, np.vecdot(weighted, hazard[:, None, :]))
    left, terms = np.empty((_N_TERMS, _N_TERMS, len(SUBSETS), len(weights))), SUBSET_TERMS
    for row in range(_N_TERMS):
        of_row = projected[:, terms[row]]
        for column in range(row + 1):
            products = np.einsum("tsf,tsf->sf", of_row, functions[:, terms[column]])
            left[row, column] = left[column, row] = products

    knots = candidates[SUBSETS.T]
    is_repeat = np.diff(candidates, axis=0, prepend=-np.inf) <= 0
    # A last term that the data barely touch would get an enormous coefficient.
    is_untouched = left[-1, -1] <= (_ROUNDING * (knots[-1] - knots[-3])) ** 2
    is_useless = is_repeat[SUBSETS.T].any(axis=0) | is_untouched
    return knots, left, np.where(is_useless, np.nan, right[terms])


def _best_rising_fit(knots: Floats, left: Floats, right: Floats) -> Hazards:
    """The fit with the least residual that never falls, over the subsets of knots."""
    coefficients, bound = _solve(left, right)
    explained = np.where(never_falls(coefficients, knots), bound, -np.inf)
    # A constrained fit explains no more than the free one, which rules out most subsets.
    is_open = explained < bound
    for free in _FACES:
        subset, fit = np.nonzero(is_open & (bound >= explained.max(axis=0) * (1 - _ROUNDING)))
        trial = np.zeros((_N_TERMS, subset.size))
        trial[free], gain = _solve(
            left[..., subset, fit][free][:, free], right[:, subset, fit][free]
        )
        wins = (gain > explained[subset, fit]) & never_falls(trial, knots[:, subset, fit])
        explained[subset[wins], fit[wins]] = gain[wins]
        coefficients[:, subset[wins], fit[wins]] = trial[:, wins]
    most = explained.max(axis=0)
    best = np.s_[:, (explained >= most * (1 - _ROUNDING)).argmax(axis=0), np.arange(most.size)]
    return Hazards(knots[best].T, np.where(most > 0, coefficients[best], np.nan).T)


def _solve(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and the sum of squares that they explain (-inf if undetermined).

    Gaussian elimination over the leading axes: for many tiny systems, far faster than LAPACK.
    """
    least_pivots = [_ROUNDING * left[row, row] for row in range(len(right))]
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
    explained = np.sum(solution * right, axis=0)
    return solution, np.where(np.isnan(explained), -np.inf, explained)
