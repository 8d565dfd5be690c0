"""How a design makes the groups' weights between some cuts vary together."""

from collections.abc import Sequence

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.sampling import Sampling


class CellDesign:
    """Samples with their groups and design. Each group is divided into `n_cells` cells."""

    def __init__(self, is_case: Bools, sampling: Sampling, n_cells: int) -> None:
        self._is_case, self._sampling, self._n_cells = is_case, sampling, n_cells
        self._weights = _whole_weights(is_case, sampling)
        self._totals = np.bincount(is_case, self._weights).repeat(n_cells)

    def cells(self, level: Ints, cuts: Ints) -> Ints:
        """Each sample's cell, from its level. The cases' cells follow the controls'."""
        of_levels = np.bincount(cuts + 1, minlength=level.max() + 1).cumsum(dtype=np.int16)
        return of_levels[level] + self._is_case * np.int16(self._n_cells)

    def covariance(self, cells: Sequence[Ints]) -> Floats:
        """Of the cells' shares of their groups, before these are made to sum to 1.

        `cells` are those of one marker or two. The axes are flattened from [marker, group, cell].
        """
        totals = np.tile(self._totals, len(cells))
        products = self._by_subject if self._sampling.has_repeats else self._by_sample
        return products(cells, len(self._totals)) / np.outer(totals, totals)

    def _by_sample(self, cells: Sequence[Ints], size: int) -> Floats:
        squares = np.square(self._weights)
        if len(cells) == 1:
            return np.diag(np.bincount(cells[0], squares, size))
        first, second = cells
        joint = np.bincount(first * np.intp(size) + second, squares, size**2).reshape(size, size)
        return np.block(
            [[np.diag(joint.sum(axis=1)), joint], [joint.T, np.diag(joint.sum(axis=0))]]
        )

    def _by_subject(self, cells: Sequence[Ints], size: int) -> Floats:
        from scipy.sparse import csr_array

        count, sampling = len(cells), self._sampling
        places = np.concatenate([at * size + each for at, each in enumerate(cells)])
        entries = np.tile(self._weights, count), (np.tile(sampling.subjects, count), places)
        by_subject = csr_array(entries, (sampling.n_subjects, count * size))
        return (by_subject.T @ by_subject).toarray()


def _whole_weights(is_case: Bools, sampling: Sampling) -> Floats:
    """Whole numbers whose products sum without rounding, so that their order cannot matter."""
    weights = sampling.weights
    weights = weights / np.where(is_case, weights[is_case].max(), weights[~is_case].max())
    squares = np.square(np.bincount(sampling.subjects, weights)).sum()
    return np.rint(weights * 2.0 ** np.floor(25.9 - np.log2(squares) / 2))
