"""Differences in J and in AUC between two markers measured on the same subjects."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.sampling import Sampling, WeightedGroup, exactly_summable
from youden_tasks.stats.measures.auc import variance_from, variance_terms, weighted_placements
from youden_tasks.stats.models.empirical.large_samples import (
    PEAKS,
    BinDesign,
    BinNoise,
    Candidates,
    Contest,
    candidates,
)
from youden_tasks.stats.models.empirical.resamples import MOST_VALUES, Resamples, resample_chunks
from youden_tasks.stats.models.empirical.weighted import Values, few_values, weighted_best_cuts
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
    bins: Ints


def merged_runs(ranks: Ints, is_case: Bools) -> Ints:
    """Give one rank [marker, sample] to each run of ranks that no case has.

    No cut within such a run can be best, and all of it has one placement among the cases.
    """
    merged = np.empty(ranks.shape, np.intp)
    for row, of_marker in enumerate(ranks):
        has_case = np.zeros(ranks.shape[1] + 1, bool)
        has_case[of_marker[is_case]] = True
        starts_anew = np.append(False, has_case[1:] | has_case[:-1])
        merged[row] = starts_anew.cumsum()[of_marker]
    return merged


class PairedSamples:
    """The samples on which some markers are compared. Each marker has a value for all of them."""

    def __init__(self, is_case: Bools, sampling: Sampling | None) -> None:
        self._is_case = is_case
        self._sampling = sampling or Sampling(np.ones(len(is_case)), np.arange(len(is_case)))
        self._design = BinDesign(is_case, self._sampling, PEAKS + 1)
        self._groups: tuple[WeightedGroup, WeightedGroup] | None = None
        self._weights: list[Floats]
        controls = ~is_case
        if sampling:
            self._groups = (
                WeightedGroup(controls[None], sampling),
                WeightedGroup(is_case[None], sampling),
            )
            self._weights = [exactly_summable(sampling.weights * g) for g in (controls, is_case)]
            # Kish's effective numbers of subjects.
            self.sizes = np.array([1 / group.concentration[0] for group in self._groups]).round(6)
        else:
            self._weights = [controls.astype(float), is_case.astype(float)]
            self.sizes = np.array([np.count_nonzero(controls), np.count_nonzero(is_case)], float)

    @property
    def are_many(self) -> bool:
        """Whether the subjects are too many to draw one by one, so that `merged_runs` will do."""
        return self._sampling.n_subjects > MOST_VALUES

    def marker(self, ranks: Ints) -> RankedMarker:
        """Prepare a marker from its `ranks`: whole numbers from 0, with cases expected higher."""
        level = (np.cumsum(np.bincount(ranks) > 0) - 1).take(ranks)
        sums = (np.bincount(level, weights).cumsum() for weights in self._weights)
        f0, f1 = (running[None] / running[-1] for running in sums)
        auc, placements = weighted_placements(f0, f1, level[None], self._is_case)
        tried = candidates(f0 * self.sizes[0], f1 * self.sizes[1], 1, PEAKS)
        if self._groups:
            terms = variance_terms(placements, self._groups)
        else:
            divisors = np.sqrt(self.sizes * (self.sizes - 1))
            terms = (placements - auc) / np.where(self._is_case, divisors[1], divisors[0])
        bins = self._design.bins(level, tried.cut[0])
        return RankedMarker(level, (f0 - f1).max(), auc[0], terms, tried, bins)

    def j_difference(self, a: RankedMarker, b: RankedMarker, config: Config) -> Difference:
        """Compare two markers' J by the percentile bootstrap of subjects."""
        width = np.int64(a.level.max() + 1)
        values = None
        if not self.are_many:
            values = few_values(b.level * width + a.level, self._is_case, self._sampling)

        def differences(resamples: Resamples) -> Floats:
            first, second = (
                _drawn_sums(values, width, resamples)
                if values
                else self._limiting_sums(a, b, resamples)
            )
            return (first - second).round(12)

        draws = np.concatenate([differences(chunk) for chunk in resample_chunks(config)])
        beyond = min((draws <= 0).sum(), (draws >= 0).sum())
        p_value = min(2 * (beyond + 1) / (config.n_resamples + 1), 1)
        low, high = percentiles(draws, config.confidence_level)
        return Difference(round(a.j - b.j, 12), low, high, p_value)

    def _limiting_sums(
        self, a: RankedMarker, b: RankedMarker, resamples: Resamples
    ) -> list[Floats]:
        """Return both markers' sensitivity + specificity in each resample of a large sample."""
        covariance = self._design.covariance([a.bins, b.bins])
        shares = np.vstack([a.tried.shares[:, 0], b.tried.shares[:, 0]])
        drawn, _ = BinNoise(shares[None], covariance[None], resamples).drawn(np.s_[:])
        rates = covariance.diagonal().reshape(4, 1, -1).sum(axis=2)
        boundaries = np.arange(PEAKS)[None]
        contests = (
            Contest(a.tried, rates[:2], (0, 1), boundaries),
            Contest(b.tried, rates[2:], (2, 3), boundaries),
        )
        winners = (contest.drawn_shares(contest.winners(np.s_[:], drawn)) for contest in contests)
        return [np.where(useful, first + second, 1)[0] for useful, first, second in winners]


def auc_difference(a: RankedMarker, b: RankedMarker, config: Config) -> Difference:
    """Compare two AUCs by the paired test of DeLong, DeLong and Clarke-Pearson (1988)."""
    value = round(a.auc - b.auc, 14)
    error = np.sqrt(variance_from(a.auc_terms - b.auc_terms)[0])
    p_value = 2 * ndtr(-abs(value) / error) if error else 1.0 if value == 0 else np.nan
    return Difference(value, value - config.z * error, value + config.z * error, p_value)


def _drawn_sums(values: Values, width: np.int64, resamples: Resamples) -> list[Floats]:
    """Return both markers' sensitivity + specificity in each resample of whole subjects."""
    levels = values.level % width, values.level // width  # Two digits to the base `width`.
    best_cuts = (
        weighted_best_cuts(values._replace(level=level), resamples, 1)[0] for level in levels
    )
    return [best.sensitivity[0] + best.specificity[0] for best in best_cuts]
