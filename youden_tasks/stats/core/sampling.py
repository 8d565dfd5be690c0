"""Samples with weights, from subjects who may have given several: shares and their precision."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, first_true, staircase
from youden_tasks.stats.core.ranks import Listed, Ordered

# A variance that rests on few subjects is pulled toward Kish's by this many subjects' worth.
_PRIOR_SUBJECTS = 2
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Sampling:
    """A study's design: a positive weight and a subject for each sample.

    Only the ratios of weights within a group matter. `subjects` holds anonymous codes from 0 up,
    never identifiers; a subject may have samples in both groups.
    """

    weights: Floats
    subjects: Ints

    @cached_property
    def n_subjects(self) -> int:
        return int(self.subjects.max(initial=-1)) + 1

    @cached_property
    def has_repeats(self) -> bool:
        return bool(np.bincount(self.subjects).max(initial=0) > 1)

    def select(self, samples: Bools | Ints) -> "Sampling":
        """Keep these samples only, with their subjects numbered afresh."""
        subjects = self.subjects[samples]
        is_kept = np.zeros(self.n_subjects, bool)
        is_kept[subjects] = True
        number = np.empty(self.n_subjects, np.intp)
        number[is_kept] = np.arange(np.count_nonzero(is_kept))
        return Sampling(self.weights[samples], number[subjects])

    def spread_over(self, present: Bools, is_case: Bools) -> "Sampling":
        """Give each subject's weight in a group to those of its samples there that are `present`.

        So visits at which a marker was not measured do not lessen the others. With `present`
        [row, sample], the weights of the result have those axes too.
        """
        if not self.has_repeats or present.all():
            return self
        in_group = Sampling(self.weights, 2 * self.subjects.astype(np.int64) + is_case)
        n_present = in_group.by_subject(np.atleast_2d(present).astype(float))[:, in_group.subjects]
        n_samples = np.bincount(in_group.subjects)[in_group.subjects]
        weights = self.weights * (n_samples / np.maximum(n_present, 1))
        return Sampling(weights.reshape(present.shape), self.subjects)

    def of_measured(self, present: Bools, is_case: Bools) -> "Sampling":
        """Return the design of the samples that are `present`, each subject keeping its weight."""
        return self.spread_over(present, is_case).select(present)

    def is_plain_among(self, present: Bools, is_case: Bools) -> Bools:
        """Say for each row of `present` [row, sample] whether those samples need no design."""
        is_plain = self.by_subject(present.astype(np.float32)).max(axis=1, initial=0) <= 1
        rows = np.flatnonzero(is_plain)
        weights = self.spread_over(present[rows], is_case).weights
        for group in (~is_case, is_case):
            members = present[rows] & group
            heaviest = np.where(members, weights, 0).max(axis=1, initial=0)
            lightest = np.where(members, weights, np.inf).min(axis=1, initial=np.inf)
            is_plain[rows] &= heaviest <= lightest * (1 + 1e-12)
        return is_plain

    def is_plain(self, is_case: Bools) -> bool:
        """Say whether this is no design: a sample a subject, and equal weights in each group."""
        groups = self.weights[~is_case], self.weights[is_case]
        return not self.has_repeats and all((group == group[:1]).all() for group in groups)

    def weighs_only_cases(self, is_case: Bools) -> bool:
        """Say whether the controls need no design, as under a follow-up with no competing event."""
        weights = self.weights[~is_case]
        return not self.has_repeats and bool((weights == weights[:1]).all())

    def shares(self, among: Bools) -> Floats:
        """Return each sample's part of the weight of those `among` [row, sample]; else 0."""
        heaviest = self.weights.max(axis=-1, keepdims=True, initial=0)
        weights = among * (self.weights / np.where(heaviest > 0, heaviest, 1))
        total = weights.sum(axis=1, keepdims=True)
        return weights / np.where(total > 0, total, 1)

    def by_subject(self, values: Floats) -> Floats:
        """Sum [row, sample] over each subject's samples, giving [row, subject]."""
        if not self.has_repeats:
            return values
        return np.ascontiguousarray((self._membership @ values.T).T)

    @cached_property
    def _membership(self) -> Any:
        """The sparse matrix [subject, sample] that marks each subject's samples."""
        from scipy.sparse import csr_array

        samples = np.arange(len(self.subjects))
        return csr_array((np.ones(len(samples)), (self.subjects, samples)))


class WeightedGroup:
    """The samples `among` [row, sample], whose weighted means vary from subject to subject."""

    def __init__(self, among: Bools, sampling: Sampling) -> None:
        self._sampling = sampling
        self._n_samples = np.count_nonzero(among, axis=1)
        self.shares = sampling.shares(among)
        self._of_subjects = of_subjects = sampling.by_subject(self.shares)
        # The reciprocal of Kish's (1965) effective number of subjects.
        self.concentration = np.square(of_subjects).sum(axis=1)
        # A heavy subject pulls the mean toward itself, which hides part of its residual. This
        # restores that part, as HC2 does (MacKinnon and White 1985). It is 1 for equal weights.
        kept = 1 - 2 * of_subjects + self.concentration[:, None]
        spread = np.maximum(1 - self.concentration, 0)[:, None]
        self._inflation = np.sqrt(spread / np.maximum(kept, 1e-12))

    def mean_and_residuals(self, values: Floats | Bools) -> tuple[Floats, Floats]:
        """Return each row's mean, and terms [row, subject] whose squares sum to its variance.

        This is the linearised variance of a ratio over clusters (Obuchowski 1997).
        """
        weighted = self.shares * values
        mean = weighted.sum(axis=1)
        weighted -= self.shares * mean[:, None]
        return mean, self._sampling.by_subject(weighted) * self._inflation

    def size_like(self, marked: Bools) -> Floats:
        """Return Kish's number of subjects, if all weighed as those of the `marked` samples do."""
        marked_shares = self._sampling.by_subject(self.shares * marked)
        return (marked_shares.sum(axis=1) / np.vecdot(marked_shares, self._of_subjects)).round(6)

    def effective_size(self, binomial: Floats, variance: Floats) -> Floats:
        """Return the n for which `binomial`/n is `variance`, where `binomial` is p(1 − p).

        A share of 0 or 1 shows no variance, and gets Kish's size. No size exceeds the count.
        """
        prior = _PRIOR_SUBJECTS * self.concentration
        size = (binomial + prior) / np.where(prior > 0, variance + prior * self.concentration, 1)
        # Rounded, so that the order of the sums leaves no trace.
        return np.minimum(size.round(6), self._n_samples)


class Share(NamedTuple):
    """A share, and the number of independent subjects that would measure it as precisely."""

    value: Floats
    size: Floats


def weighted_share(
    marked: Bools, among: Bools, sampling: Sampling | None, is_case: Bools | None = None
) -> Share:
    """Return the share of the samples `among` that are `marked`; NaN, of size 0, if none are.

    Both broadcast to [row, sample]. Without a design this is the plain share and the plain count.
    `value` and `size` can stand for x/n and n in any binomial interval (Korn and Graubard 1998).
    Given `is_case`, a subject keeps its whole weight though only some of its samples are `among`.
    """
    marked, among = np.broadcast_arrays(np.atleast_2d(marked), among)
    size = np.count_nonzero(among, axis=1).astype(float)
    count = np.count_nonzero(marked & among, axis=1)
    value = count / np.where(size > 0, size, np.nan)
    if sampling is None:
        return Share(value, size)
    is_mixed = (count > 0) & (count < size)
    step = max(1, _VALUES_AT_ONCE // max(marked.shape[1], 1))
    for start in range(0, len(marked), step):
        rows = slice(start, start + step)
        design = sampling if is_case is None else sampling.spread_over(among[rows], is_case)
        group = WeightedGroup(among[rows], design)
        share, residuals = group.mean_and_residuals(marked[rows])
        value[rows] = np.where(is_mixed[rows], share.clip(0, 1), value[rows])
        size[rows] = group.effective_size(share * (1 - share), np.square(residuals).sum(axis=1))
    return Share(value, size)


def exactly_summable(weights: Floats) -> Floats:
    """Return whole numbers in the same ratios, small enough to add up without rounding error."""
    heaviest = weights.max(axis=-1, keepdims=True, initial=0)
    scaled = weights / np.where(heaviest > 0, heaviest, 1)
    total = np.maximum(scaled.sum(axis=-1, keepdims=True), 1)
    return np.ceil(scaled * 2.0 ** (52 - np.ceil(np.log2(total * 1.001))))


# Variances are averaged over cuts this far from the peak, on the scale of (F0 + F1)/2.
_AROUND_PEAK = (-0.1, 0.0, 0.1)


class CutVariances(NamedTuple):
    """Means over some cuts, for each marker. The first two are [group, marker]."""

    binomial: Floats  # F(1 − F)
    of_shares: Floats  # the variance of F
    of_difference: Floats  # the variance of F0 − F1


@dataclass(frozen=True, eq=False)
class RankedSamples:
    """A design's samples, for the markers in some `rows` of an order.

    `is_case` marks the block's second group, so it is inverted when the groups are swapped.
    """

    sampling: Sampling
    is_case: Bools
    ordered: Ordered
    rows: Ints

    @cached_property
    def level(self) -> Ints:
        """[marker, sample]: each sample's level, or the number of samples if it is missing."""
        return self.ordered.level_of_samples[self.rows]

    def select(self, rows: Ints) -> "RankedSamples":
        return replace(self, rows=self.rows[rows])

    def swapped(self) -> "RankedSamples":
        return replace(self, is_case=~self.is_case)

    def of_marker(self, row: int) -> tuple[Ints, Bools, Sampling]:
        """Return the levels, groups and design of the samples that have a value."""
        present = self.present[row]
        if present.all():
            return self.level[row], self.is_case, self.sampling
        sampling = self.sampling.of_measured(present, self.is_case)
        return self.level[row, present], self.is_case[present], sampling

    @cached_property
    def present(self) -> Bools:
        return self.level < self.level.shape[1]

    @cached_property
    def _spread_sampling(self) -> Sampling:
        """The design with each subject's weight on the samples that have the marker."""
        return self.sampling.spread_over(self.present, self.is_case)

    @cached_property
    def groups(self) -> tuple[WeightedGroup, WeightedGroup]:
        return (
            WeightedGroup(self.present & ~self.is_case, self._spread_sampling),
            WeightedGroup(self.present & self.is_case, self._spread_sampling),
        )

    @cached_property
    def _flat_levels(self) -> Ints:
        """Each sample's place in a flattened [marker, level], which has a level for the missing."""
        count, width = self.level.shape
        return (self.level + np.arange(count)[:, None] * (width + 1)).ravel()

    def by_level(self, values: Floats) -> Floats:
        """Sum [marker, sample] over the samples at each level."""
        count, width = self.level.shape
        sums: np.ndarray = np.bincount(self._flat_levels, values.ravel(), count * (width + 1))
        return sums.reshape(count, width + 1)[:, :-1]

    def is_tied(self) -> Bools:
        """Say whether samples of several subjects share each level."""
        count, width = self.level.shape
        subjects = np.tile(self.sampling.subjects, count)
        one_of_them = np.zeros(count * (width + 1), subjects.dtype)
        one_of_them[self._flat_levels] = subjects
        return self.by_level(subjects != one_of_them[self._flat_levels]) > 0

    def distributions(self) -> tuple[Floats, Floats]:
        """Return the weighted F0 and F1 at each level. They end at 1, or 0 for an empty group."""

        def distribution(among: Bools) -> Floats:
            weights = exactly_summable(self._spread_sampling.weights * among)
            running = np.cumsum(self.by_level(np.broadcast_to(weights, self.level.shape)), axis=1)
            return running / np.where(running[:, -1:] > 0, running[:, -1:], 1)

        return distribution(~self.is_case), distribution(self.is_case)

    def variances_at(self, cuts: Ints) -> CutVariances:
        """Average the variances over `cuts` [cut, marker]."""
        total = np.zeros((5, len(self.level)))
        for cut in cuts:
            below = self.level <= cut[:, None]
            (f0, residuals0), (f1, residuals1) = (
                group.mean_and_residuals(below) for group in self.groups
            )
            residuals = residuals0, residuals1, residuals0 - residuals1
            total += [f0 * (1 - f0), f1 * (1 - f1), *(np.vecdot(r, r) for r in residuals)]
        total /= len(cuts)
        return CutVariances(total[:2], total[2:4], total[4])

    def effective_sizes(self, cuts: Ints) -> tuple[Floats, Floats]:
        """Return each group's size [group, marker] at these cuts, and the pairing's gain."""
        variances = self.variances_at(cuts)
        sizes = np.array(
            [
                group.effective_size(binomial, variance)
                for group, binomial, variance in zip(self.groups, *variances[:2], strict=True)
            ]
        )
        prior = sum(np.square(group.concentration) for group in self.groups) + 1e-300
        gain = (variances.of_shares.sum(axis=0) + prior) / (variances.of_difference + prior)
        return sizes, gain.round(6)


@dataclass(frozen=True, eq=False)
class WeightedCases:
    """The cases of a design that `weighs_only_cases`. It answers as `RankedSamples` does.

    The controls are as precise as their number, so only the cases are ever looked at. `level` and
    `weights` are [marker, case] in each marker's order, and a case without a value weighs 0.
    """

    level: Ints
    weights: Floats
    n_controls: Ints
    is_swapped: bool = False

    @classmethod
    def of(cls, cases: Listed, sampling: Sampling, n_controls: Ints) -> "WeightedCases":
        is_present = cases.level < len(sampling.weights)
        return cls(cases.level, sampling.weights[cases.samples] * is_present, n_controls)

    def select(self, rows: Ints) -> "WeightedCases":
        arrays = self.level[rows], self.weights[rows], self.n_controls[rows]
        return WeightedCases(*arrays, self.is_swapped)

    def swapped(self) -> "WeightedCases":
        return replace(self, is_swapped=not self.is_swapped)

    @property
    def is_plain(self) -> bool:
        """Whether each marker was measured only in cases of equal weight."""
        lightest = self.weights.min(axis=1, where=self.weights > 0, initial=np.inf)
        return bool((self.weights.max(axis=1, initial=0) <= lightest * (1 + 1e-12)).all())

    @cached_property
    def group(self) -> WeightedGroup:
        subjects = np.arange(self.level.shape[1])
        return WeightedGroup(self.weights > 0, Sampling(self.weights, subjects))

    def distribution(self, width: int) -> Floats:
        """Return the cases' weighted F at each of `width` levels."""
        running = np.pad(exactly_summable(self.weights).cumsum(axis=1), ((0, 0), (1, 0)))
        return staircase(running / np.maximum(running[:, -1:], 1), self.level, width)

    def effective_sizes(self, cuts: Ints) -> tuple[Floats, Floats]:
        """Return each group's size [group, marker] at these cuts, and a pairing's gain of 1."""
        total = np.zeros((2, len(self.level)))
        for cut in cuts:
            share, residuals = self.group.mean_and_residuals(self.level <= cut[:, None])
            total += [share * (1 - share), np.vecdot(residuals, residuals)]
        sizes = np.array([self.n_controls, self.group.effective_size(*total / len(cuts))])
        return sizes[::-1] if self.is_swapped else sizes, np.ones(len(self.level))


def cuts_near(position: Callable[[Ints], Floats], peak: Ints, width: int) -> Ints:
    """Return the cuts [cut, marker] at the `peak` of |F0 − F1| and on either side."""
    return cuts_at(position, np.add.outer(_AROUND_PEAK, position(peak)), width)


def cuts_at(position: Callable[[Ints], Floats], targets: Floats, width: int) -> Ints:
    """Return the first cuts [target, marker] whose `position`, (F0 + F1)/2, reaches `targets`."""
    last = np.full(targets.shape, width - 1)
    return first_true(lambda cut: position(cut) >= targets - 1e-9, last)
