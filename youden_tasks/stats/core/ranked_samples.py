"""Where each sample of a design lies among a marker's levels, and the effective sizes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, pick
from youden_tasks.stats.core.sampling import Sampling, WeightedGroup, exactly_summable

# Variances are averaged over cuts this far from the peak, on the scale of (F0 + F1)/2.
_AROUND_PEAK = (-0.1, 0.0, 0.1)


class CutVariances(NamedTuple):
    """Means over some cuts, for each marker. The first two are [group, marker]."""

    binomial: Floats  # F(1 − F)
    of_shares: Floats  # the variance of F
    of_difference: Floats  # the variance of F0 − F1


@dataclass(frozen=True, eq=False)
class RankedSamples:
    """`level` [marker, sample] is each sample's level, or the number of samples if it is missing.

    `is_case` marks the block's second group, so it is inverted when the groups are swapped.
    """

    sampling: Sampling
    is_case: Bools
    level: Ints

    def select(self, rows: Ints) -> "RankedSamples":
        return replace(self, level=self.level[rows])

    def swapped(self) -> "RankedSamples":
        return replace(self, is_case=~self.is_case)

    def of_marker(self, row: int) -> tuple[Ints, Bools, Sampling]:
        """The levels, groups and design of the samples that have a value."""
        present = self.present[row]
        if present.all():
            return self.level[row], self.is_case, self.sampling
        sampling = self.sampling.of_measured(present, self.is_case)
        return self.level[row, present], self.is_case[present], sampling

    @cached_property
    def present(self) -> Bools:
        return self.level < self.level.shape[1]

    @cached_property
    def _spread(self) -> Sampling:
        """The design with each subject's weight on the samples that have the marker."""
        return self.sampling.spread_over(self.present, self.is_case)

    @cached_property
    def groups(self) -> tuple[WeightedGroup, WeightedGroup]:
        return (
            WeightedGroup(self.present & ~self.is_case, self._spread),
            WeightedGroup(self.present & self.is_case, self._spread),
        )

    @cached_property
    def _cells(self) -> Ints:
        """Each sample's place in a flattened [marker, level], which has a level for the missing."""
        count, width = self.level.shape
        return (self.level + np.arange(count)[:, None] * (width + 1)).ravel()

    def by_level(self, values: Floats) -> Floats:
        """Sum [marker, sample] over the samples at each level."""
        count, width = self.level.shape
        sums: np.ndarray = np.bincount(self._cells, values.ravel(), count * (width + 1))
        return sums.reshape(count, width + 1)[:, :-1]

    def is_tied(self) -> Bools:
        """Whether samples of several subjects share each level."""
        count, width = self.level.shape
        subjects = np.tile(self.sampling.subjects, count)
        one_of_them = np.zeros(count * (width + 1), subjects.dtype)
        one_of_them[self._cells] = subjects
        return self.by_level(subjects != one_of_them[self._cells]) > 0

    def distributions(self) -> tuple[Floats, Floats]:
        """The weighted F0 and F1 at each level. They end at exactly 1, or 0 for an empty group."""

        def distribution(among: Bools) -> Floats:
            weights = exactly_summable(self._spread.weights * among)
            running = np.cumsum(self.by_level(np.broadcast_to(weights, self.level.shape)), axis=1)
            return running / np.where(running[:, -1:] > 0, running[:, -1:], 1)

        return distribution(~self.is_case), distribution(self.is_case)

    def variances_at(self, cuts: Ints) -> CutVariances:
        """`cuts` is [cut, marker]."""
        total = np.zeros((5, len(self.level)))
        for cut in cuts:
            below = self.level <= cut[:, None]
            (f0, residuals0), (f1, residuals1) = (
                group.mean_and_residuals(below) for group in self.groups
            )
            residuals = residuals0, residuals1, residuals0 - residuals1
            total += [f0 * (1 - f0), f1 * (1 - f1), *(np.vecdot(each, each) for each in residuals)]
        total /= len(cuts)
        return CutVariances(total[:2], total[2:4], total[4])

    def effective_sizes(self, cuts: Ints) -> tuple[Floats, Floats]:
        """Each group's size [group, marker] at these cuts, and the pairing's gain."""
        found = self.variances_at(cuts)
        sizes = np.array(
            [
                group.effective_size(binomial, variance)
                for group, binomial, variance in zip(self.groups, *found[:2], strict=True)
            ]
        )
        prior = sum(np.square(group.concentration) for group in self.groups) + 1e-300
        gain = (found.of_shares.sum(axis=0) + prior) / (found.of_difference + prior)
        return sizes, gain.round(6)


def cuts_near_peak(f0: Floats, f1: Floats) -> Ints:
    """Cuts [cut, marker] at the peak of |F0 − F1| and on either side."""
    position = (f0 + f1) / 2
    centre = pick(position, np.abs(f0 - f1).round(10).argmax(axis=1))
    return cuts_at(position, np.add.outer(_AROUND_PEAK, centre))


def cuts_at(position: Floats, targets: Floats) -> Ints:
    """The first cuts [target, marker] at which `position` [marker, cut] reaches the targets."""
    return np.array([(position < each[:, None] - 1e-9).sum(axis=1) for each in targets]).clip(
        max=position.shape[1] - 1
    )
