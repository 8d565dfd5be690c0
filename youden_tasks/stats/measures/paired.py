"""Differences in J and in AUC between two markers measured on the same subjects."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.sampling import Sampling, WeightedGroup, exactly_summable
from youden_tasks.stats.measures.auc import variance_of_mean, weighted_placements
from youden_tasks.stats.models.empirical.candidate_cuts import candidates
from youden_tasks.stats.models.empirical.cell_noise import CellNoise
from youden_tasks.stats.models.empirical.resampled_cells import PEAKS, Contest, RankedDesign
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


class Pair:
    """Two markers on the samples that have both.

    `ranks` [marker, sample] are whole numbers from 0 up, turned so that cases are expected higher.
    """

    def __init__(self, ranks: Ints, is_case: Bools, sampling: Sampling | None) -> None:
        self._is_case = is_case
        self._sampling = sampling or Sampling(np.ones(len(is_case)), np.arange(len(is_case)))
        self._levels = [np.cumsum(np.bincount(each) > 0)[each] - 1 for each in ranks]
        self._groups = (
            WeightedGroup(~is_case[None], self._sampling),
            WeightedGroup(is_case[None], self._sampling),
        )
        # Kish's effective numbers of subjects.
        self.sizes = np.array([1 / each.concentration[0] for each in self._groups]).round(6)
        weights = [exactly_summable(self._sampling.weights * each) for each in (~is_case, is_case)]
        sums = ([np.bincount(level, each).cumsum() for each in weights] for level in self._levels)
        # For each marker, F0 and F1 at its levels.
        self._shares = [np.array([each / each[-1] for each in both]) for both in sums]

    def auc_difference(self, config: Config) -> Difference:
        """The paired test of DeLong, DeLong and Clarke-Pearson (1988)."""
        (first, of_first), (second, of_second) = (
            weighted_placements(f0[None], f1[None], level[None], self._is_case)
            for (f0, f1), level in zip(self._shares, self._levels, strict=True)
        )
        value = (first - second).round(14)[0]
        variance = variance_of_mean(of_first - of_second, self._groups)[0]
        error = np.sqrt(variance)
        p_value = 2 * ndtr(-abs(value) / error) if error else 1.0 if value == 0 else np.nan
        return Difference(value, value - config.z * error, value + config.z * error, p_value)

    def j_difference(self, config: Config) -> Difference:
        """The percentile bootstrap of subjects."""
        width = self._levels[0].max() + 1
        both = self._levels[1] * width + self._levels[0]
        values = few_values(both, self._is_case, self._sampling)

        def differences(resamples: Resamples) -> Floats:
            first, second = (
                _drawn(values, width, resamples) if values else self._in_the_limit(resamples)
            )
            return (first - second).round(12)

        draws = np.concatenate([differences(chunk) for chunk in resample_chunks(config)])
        first, second = ((f0 - f1).max() for f0, f1 in self._shares)
        beyond = min((draws <= 0).sum(), (draws >= 0).sum())
        p_value = min(2 * (beyond + 1) / (config.n_resamples + 1), 1)
        low, high = percentiles(draws, config.confidence_level)
        return Difference(round(first - second, 12), low, high, p_value)

    def _in_the_limit(self, resamples: Resamples) -> list[Floats]:
        counts = (shares[:, None] * self.sizes[:, None, None] for shares in self._shares)
        tried = [candidates(low, high, 1, PEAKS) for low, high in counts]
        cuts = np.vstack([each.cut for each in tried])
        covariance = RankedDesign(self._levels, self._is_case, self._sampling).covariance(cuts)
        shares = np.vstack([each.shares[:, 0] for each in tried])
        drawn, _ = CellNoise(shares[None], covariance[None], resamples).drawn(np.s_[:])
        rates = covariance.diagonal().reshape(2, 2, 1, -1).sum(axis=3)
        contests = [
            Contest(tried[at], rates[at], (2 * at, 2 * at + 1), np.arange(PEAKS)[None])
            for at in range(2)
        ]
        found = (each.drawn_shares(each.winners(np.s_[:], drawn)) for each in contests)
        return [np.where(useful, sens + spec, 1)[0] for useful, sens, spec in found]


def _drawn(values: Values, width: int, resamples: Resamples) -> list[Floats]:
    """The `values` carry both markers' levels, as two digits to the base `width`."""
    levels = values.level % width, values.level // width
    found = (resampled_subjects(values._replace(level=each), resamples, 1)[0] for each in levels)
    return [best.sensitivity[0] + best.specificity[0] for best in found]
