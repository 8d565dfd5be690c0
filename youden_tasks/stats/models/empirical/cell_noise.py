"""The bootstrap's limit in large samples, at a few cuts.

The cuts divide each group into cells. A resample's weight in a cell is a sum over subjects, so it
is drawn directly, with the covariance that drawing whole subjects would give. Its shape is
Poisson's, which matters in a cell of few subjects and is normal in a large one.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import pdtr

from youden_tasks.stats.core.arrays import Floats, accumulate
from youden_tasks.stats.models.empirical.subject_draws import Resamples, kept_in_memory
from youden_tasks.stats.numerics.resampling import generator

_MOST_CELLS = 140
# A cell takes the shape of the Poisson distribution with the nearest of these means.
_MEANS = np.array([1, 2, 3, 4, 5, 6, 8, 11, 16, 25, 50, 150, 1500])
_BETWEEN_MEANS = np.sqrt(_MEANS[:-1] * _MEANS[1:])
_SMALL = np.count_nonzero(_MEANS <= 6)
_QUANTILES = 2**13
# A resample with less of a tiny group's weight than this gets the group as it is.
_LEAST_TOTAL = 0.2


@kept_in_memory()
def _standard_noise(resamples: Resamples) -> tuple[Floats, Floats]:
    """Over a cell's standard deviation, [mean, cell, resample]: how far its drawn weight lies from
    the mean, and how far from the opposite of that its left-out weight lies."""
    chances, counts = (np.arange(_QUANTILES) + 0.5) / _QUANTILES, np.arange(2 * _MEANS[-1])
    drawn, means = (
        np.array([pdtr(counts, m).searchsorted(chances) for m in _MEANS]),
        _MEANS[:, None],
    )
    # A subject escapes each draw with chance 1 − 1/mean, and then stands for e subjects.
    left_out = math.e * means * (1 - 1 / means) ** drawn
    tables = (drawn - means) / means**0.5, ((left_out + drawn - 2 * means) / means**0.5)[:_SMALL]
    shape = _MOST_CELLS, resamples.stop - resamples.start
    chosen = generator(resamples.seed, "cells", resamples.start).integers(_QUANTILES, size=shape)
    first, second = (table.astype(np.float32).take(chosen, axis=1) for table in tables)
    return first, second


class CellNoise:
    """Some markers' cells in every resample.

    `shares` [marker, group, boundary] lie below the cells' boundaries. `covariance` is that of the
    cells, or their variances if they are independent.
    """

    def __init__(self, shares: Floats, covariance: Floats, resamples: Resamples) -> None:
        self._shares, self._masses = shares, cell_shares(shares)
        self._standard, self._standard_extra = _standard_noise(resamples)
        self._are_independent = covariance.ndim == 2
        if self._are_independent:
            variances, root = covariance, np.sqrt(covariance)
        else:
            variances = covariance.diagonal(axis1=1, axis2=2)
            # The small addition lets cells be empty, or perfectly correlated.
            addition = np.eye(variances.shape[1]) * (variances * 1e-9 + 1e-40)[:, None]
            root = np.linalg.cholesky(covariance + addition)
        self._root = root.astype(np.float32)
        subjects = self._masses.reshape(variances.shape) ** 2 / (variances + 1e-300)
        self._shapes = _BETWEEN_MEANS.searchsorted(subjects)
        self._is_small = (self._shapes < _SMALL) & (variances > 0)

    def drawn(self, rows: slice) -> tuple[Floats, Floats]:
        """The shares [boundary, marker, group, resample], and each resample's weight over the
        group's [marker, group, resample]."""
        masses = self._masses[rows].astype(np.float32).transpose(2, 0, 1)[..., None]

        def by_cell(table: np.ndarray) -> np.ndarray:
            return np.moveaxis(table.reshape(*self._masses[rows].shape, *table.shape[2:]), 2, 0)

        standard = self._standard.reshape(-1, self._standard.shape[2])
        places = self._shapes[rows] * _MOST_CELLS + np.arange(self._shapes.shape[1])
        if self._are_independent:
            weights = standard.take(by_cell(places), axis=0)
            weights *= by_cell(self._root[rows])[..., None]
        else:
            weights = by_cell(self._root[rows] @ standard.take(places, axis=0)).copy()
        weights += masses
        accumulate(np.add, weights)
        if (is_scant := weights[-1] < _LEAST_TOTAL).any():
            np.copyto(weights, masses.cumsum(axis=0), where=is_scant)
        shares, totals = weights[:-1], weights[-1].copy()
        shares /= totals
        return shares, totals

    def left_out_extra(self, row: int) -> Floats:
        """What the small cells add to F0 − F1 among those left out: [boundary, resample].

        Those left out move against those drawn. In a small cell it also matters who they are.
        """
        small = np.flatnonzero(self._is_small[row])
        return self._effects[row][:, small] @ self._standard_extra[self._shapes[row, small], small]

    @cached_property
    def _effects(self) -> Floats:
        """On F0 − F1, of each cell's noise: [marker, boundary, cell]."""
        count, _, n_cells = self._masses.shape
        # More weight in a cell raises the shares above it, and dilutes all the group's shares.
        below = self._shares.astype(np.float32).transpose(0, 2, 1)[..., None]
        effects = np.tri(n_cells - 1, n_cells, dtype=np.float32)[:, None] - below
        effects[:, :, 1] *= -1
        effects = effects.reshape(count, n_cells - 1, -1)
        return effects * self._root[:, None] if self._are_independent else effects @ self._root


def cell_shares(shares: Floats) -> Floats:
    """Each cell's share of its group, from the shares [..., boundary] below the boundaries."""
    return np.diff(shares, prepend=0, append=1)
