"""One pass over all the candidates, which finds for every fold the few that are worth fitting.

A fold ranks the markers by their correlation with its residuals, in its training samples. That
takes a few matrix products for all folds together, because the scale is the same in each: the
signed fourth root, which tames skew almost as a logarithm does and needs nothing learnt.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.panels.formula import Predictor, at_limits

_VALUES_AT_ONCE = 500_000


class CandidateBatch(NamedTuple):
    """Some markers' `values` [marker, sample] and `limits` [side, marker], as in a `Predictor`."""

    names: Sequence[str]
    values: Floats
    limits: Floats


def shortlists(
    candidates: Iterable[CandidateBatch],
    order: Ints,
    weights: Floats,
    residuals: Floats,
    length: int,
) -> tuple[list[list[Predictor]], int]:
    """Return each fold's `length` most promising markers, and the number of candidates.

    Their samples are put in this `order`, as those of `weights` and `residuals` [fold, sample] are.
    Only the values of markers that lead in some fold stay in memory.
    """
    as_given = order.argsort()
    weights = weights.take(as_given, axis=1)
    residuals = residuals.take(as_given, axis=1)
    leaders = np.empty((len(weights), 0), int)
    strengths = np.empty((len(weights), 0))
    held: dict[int, Predictor] = {}
    n_seen = 0
    for names, values, limits in _in_small_batches(candidates):
        numbers = n_seen + np.arange(len(names))
        leaders = np.hstack([leaders, np.tile(numbers, (len(weights), 1))])
        new_strengths = _strengths(at_limits(values, limits), weights, residuals)
        strengths = np.hstack([strengths, new_strengths])
        best = np.argsort(-strengths, axis=1, kind="stable")[:, :length]
        leaders = np.take_along_axis(leaders, best, axis=1)
        strengths = np.take_along_axis(strengths, best, axis=1)

        for row in np.flatnonzero(np.isin(numbers, leaders)).tolist():
            held[n_seen + row] = Predictor(names[row], values[row, order], tuple(limits[:, row]))
        held = {number: held[number] for number in np.unique(leaders)}
        n_seen += len(names)
    return [[held[number] for number in sorted(fold)] for fold in leaders], n_seen


def _in_small_batches(candidates: Iterable[CandidateBatch]) -> Iterable[CandidateBatch]:
    """Yield the candidates a few at a time, to keep the working arrays small."""
    for names, values, limits in candidates:
        step = max(1, _VALUES_AT_ONCE // values.shape[1])
        for start in range(0, len(names), step):
            rows = slice(start, start + step)
            yield CandidateBatch(names[rows], values[rows], limits[:, rows])


def _strengths(values: Floats, weights: Floats, residuals: Floats) -> Floats:
    """Return [fold, marker] a multiple of the squared correlation of roots with residuals.

    A missing value stands at the fold's mean. A marker that is constant in a fold gets 0.
    """
    roots = np.abs(values)
    np.sqrt(np.sqrt(roots, out=roots), out=roots)
    np.copysign(roots, values, out=roots)
    # Moving the origin changes no correlation, and keeps the sums from cancelling.
    roots -= np.fmin.reduce(roots, axis=1, keepdims=True)
    is_missing = np.isnan(roots)
    total_weight = weights.sum(axis=1, keepdims=True)
    total_residual = residuals.sum(axis=1, keepdims=True)
    if is_missing.any():
        roots[is_missing] = 0
        is_present = (~is_missing).T.astype(float)
        total_weight, total_residual = weights @ is_present, residuals @ is_present
    sums = weights @ roots.T
    mean = sums / np.maximum(total_weight, 1e-300)
    covariance = residuals @ roots.T - mean * total_residual
    squares = weights @ np.square(roots, out=roots).T
    variance = squares - mean * sums
    varies = variance > 1e-12 * squares
    # Rounded, so that the order of the sums leaves no trace.
    return (np.square(covariance) / np.where(varies, variance, np.inf)).round(8)
