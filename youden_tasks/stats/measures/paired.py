"""Differences in J and in AUC between two markers measured on the same subjects."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.sampling import Sampling, WeightedGroup, exactly_summable
from youden_tasks.stats.measures.auc import variance_from, variance_terms, weighted_placements
from youden_tasks.stats.models.empirical.candidate_cuts import Candidates, candidates
from youden_tasks.stats.models.empirical.cell_covariance import CellDesign
from youden_tasks.stats.models.empirical.cell_noise import CellNoise
from youden_tasks.stats.models.empirical.contest import Contest
from youden_tasks.stats.models.empirical.resampled_cells import PEAKS
from youden_tasks.stats.models.empirical.resampled_subjects import resampled_subjects
from youden_tasks.stats.models.empirical.subject_draws import (
    Resamples,
    Values,
    few_values,
    resample_chunks,
)
from youden_tasks.stats.numerics.resampling import percentiles


class Difference(NamedTuple):
    value: float
    low: float
    high: float
    p_value: float


class RankedMarker(NamedTuple):
    """All that comparisons need of one marker, so that a pair takes no sorting or searching."""

    level: Ints
    j: float
    auc: float
    auc_terms: Floats
    tried: Candidates
    cells: Ints


class PairedSamples:
    """The samples on which some markers are compared. Each marker has a value for all of them."""

    def __init__(self, is_case: Bools, sampling: Sampling | None) -> None:
        self._is_case = is_case
        self._sampling = sampling = sampling or Sampling(
            np.ones(len(is_case)), np.arange(len(is_case))
        )
        self._groups = (
            WeightedGroup(~is_case[None], sampling),
            WeightedGroup(is_case[None], sampling),
        )
        # Kish's effective numbers of subjects.
        self.sizes = np.array([1 / each.concentration[0] for each in self._groups]).round(6)
        self._weights = [exactly_summable(sampling.weights * each) for each in (~is_case, is_case)]
        self._design = CellDesign(is_case, sampling, PEAKS + 1)

    def marker(self, ranks: Ints) -> RankedMarker:
        """`ranks` are whole numbers from 0 up, turned so that cases are expected higher."""
        level = (np.cumsum(np.bincount(ranks) > 0, dtype=np.int32) - 1)[ranks]
        sums = (np.bincount(level, each).cumsum() for each in self._weights)
        f0, f1 = (each[None] / each[-1] for each in sums)
        auc, placements = weighted_placements(f0, f1, level[None], self._is_case)
        tried = candidates(f0 * self.sizes[0], f1 * self.sizes[1], 1, PEAKS)
        terms, cells = (
            variance_terms(placements, self._groups),
            self._design.cells(level, tried.cut[0]),
        )
        return RankedMarker(level, (f0 - f1).max(), auc[0], terms, tried, cells)

    def j_difference(self, a: RankedMarker, b: RankedMarker, config: Config) -> Difference:
        """The percentile bootstrap of subjects."""
        width = np.int64(a.level.max() + 1)
        values = few_values(b.level * width + a.level, self._is_case, self._sampling)

        def differences(resamples: Resamples) -> Floats:
            first, second = (
                _drawn(values, width, resamples) if values else self._in_the_limit(a, b, resamples)
            )
            return (first - second).round(12)

        draws = np.concatenate([differences(chunk) for chunk in resample_chunks(config)])
        beyond = min((draws <= 0).sum(), (draws >= 0).sum())
        p_value = min(2 * (beyond + 1) / (config.n_resamples + 1), 1)
        low, high = percentiles(draws, config.confidence_level)
        return Difference(round(a.j - b.j, 12), low, high, p_value)

    def _in_the_limit(self, a: RankedMarker, b: RankedMarker, resamples: Resamples) -> list[Floats]:
        """Each marker's sensitivity + specificity in each resample."""
        covariance = self._design.covariance([a.cells, b.cells])
        shares = np.vstack([a.tried.shares[:, 0], b.tried.shares[:, 0]])
        drawn, _ = CellNoise(shares[None], covariance[None], resamples).drawn(np.s_[:])
        rates, boundaries = (
            covariance.diagonal().reshape(4, 1, -1).sum(axis=2),
            np.arange(PEAKS)[None],
        )
        contests = (
            Contest(a.tried, rates[:2], (0, 1), boundaries),
            Contest(b.tried, rates[2:], (2, 3), boundaries),
        )
        found = (each.drawn_shares(each.winners(np.s_[:], drawn)) for each in contests)
        return [np.where(useful, first + second, 1)[0] for useful, first, second in found]


def auc_difference(a: RankedMarker, b: RankedMarker, config: Config) -> Difference:
    """The paired test of DeLong, DeLong and Clarke-Pearson (1988)."""
    value, error = round(a.auc - b.auc, 14), np.sqrt(variance_from(a.auc_terms - b.auc_terms)[0])
    p_value = 2 * ndtr(-abs(value) / error) if error else 1.0 if value == 0 else np.nan
    return Difference(value, value - config.z * error, value + config.z * error, p_value)


def _drawn(values: Values, width: np.int64, resamples: Resamples) -> list[Floats]:
    """The `values` carry both markers' levels, as two digits to the base `width`."""
    levels = values.level % width, values.level // width
    found = (resampled_subjects(values._replace(level=each), resamples, 1)[0] for each in levels)
    return [best.sensitivity[0] + best.specificity[0] for best in found]
