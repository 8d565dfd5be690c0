"""What calls and scores achieve in the samples that were held out, and how sure one can be of it.

Held-out calls are not independent, since each sample helped to train the other folds. Binomial
intervals are therefore too short (Bates et al. 2024), and are widened.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.sampling import Sampling, WeightedGroup, weighted_share
from youden_tasks.stats.numerics.intervals import sum_interval, wilson_interval

# Standard errors grow by the first, plus the second times the share of unstable calls.
_LEAST_WIDENING, _WIDENING_BY_INSTABILITY = 1.1, 2.5
_MOST_POINTS = 200


class Bounded(NamedTuple):
    """An estimate with its confidence limits."""

    value: float
    low: float
    high: float


class Accuracy(NamedTuple):
    """What the calls at one cutoff achieve."""

    sensitivity: Bounded
    specificity: Bounded
    j: Bounded


class Gain(NamedTuple):
    """A panel's figures less those of a rival that was fitted in the same folds."""

    j: Bounded
    auc: Bounded


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One model's held-out `scores`, and the `folds` that held them out: both [repeat, sample].

    Each score is less its formula's cutoff, so that it is positive above 0.
    `instability` is the share of the calls that differ from those of the model fitted on everyone.
    """

    scores: Floats
    folds: Ints
    is_case: Bools
    sampling: Sampling
    instability: float
    z: float

    @property
    def _wide_z(self) -> float:
        """The normal quantile, widened by how much the folds' models differ."""
        return self.z * (_LEAST_WIDENING + _WIDENING_BY_INSTABILITY * self.instability)

    def accuracy(self, cutoffs: Floats | float = 0.0, final_calls: Bools | None = None) -> Accuracy:
        """Return the accuracy of calling positive the scores above their folds' `cutoffs`.

        Repeats steady the estimates, but add no subjects: the intervals are as wide as for one.
        A weak panel's cutoff wanders, so its `final_calls` may hold far more positives than the
        folds' do, or far fewer. That trades one share for the other, and their intervals stretch.
        """
        calls = self.scores > cutoffs
        lean = 0.0
        if final_calls is not None:
            lean = self._positive_share(final_calls) - self._positive_share(calls)
        shares, stretched = [], []
        for group, shift in ((self.is_case, lean), (~self.is_case, -lean)):
            share = weighted_share(calls == self.is_case, group, self.sampling)
            value = share.value.mean()
            centres = np.clip([value, value + shift], 0, 1)
            lows, highs = wilson_interval(centres, share.size.mean(), self._wide_z)
            shares.append(np.array([value, lows[0], highs[0]]))
            stretched.append(np.array([value, lows.min(), highs.max()]))
        j = np.array([shares[0][0] + shares[1][0], *sum_interval(*shares)]) - 1
        return Accuracy(*(Bounded(*figure.tolist()) for figure in (*stretched, j)))

    def _positive_share(self, calls: Bools) -> float:
        """Return the share called positive, with the groups weighted alike so that luck cancels."""
        return float(np.mean([calls @ group.shares[0] for group in self._groups]))

    def auc(self) -> Bounded:
        """Return the AUC, with Wilson's interval at the size that gives DeLong's variance."""
        auc, errors = self._auc_and_errors
        # Two subjects' worth of the smaller group's binomial variance, for an AUC at or near 1.
        concentration = max(group.concentration[0] for group in self._groups)
        prior = 2 * concentration**2
        size = (auc * (1 - auc) + prior / concentration / 8) / (_variance(errors) + prior / 8)
        return Bounded(auc, *map(float, wilson_interval(auc, size, self._wide_z)))

    def gain_over(self, rival: "HeldOut") -> Gain:
        """Return the paired differences in J and in AUC."""
        z = max(self._wide_z, rival._wide_z)

        def difference(ours: tuple[float, Floats], theirs: tuple[float, Floats]) -> Bounded:
            value = ours[0] - theirs[0]
            half = z * _variance(ours[1] - theirs[1]) ** 0.5
            return Bounded(value, value - half, value + half)

        return Gain(
            difference(self._j_and_errors, rival._j_and_errors),
            difference(self._auc_and_errors, rival._auc_and_errors),
        )

    @cached_property
    def _groups(self) -> list[WeightedGroup]:
        return [
            WeightedGroup(group[None], self.sampling) for group in (~self.is_case, self.is_case)
        ]

    @cached_property
    def _j_and_errors(self) -> tuple[float, Floats]:
        """J at the cutoff 0, and each subject's part [repeat, subject] in its error."""
        is_right = (self.scores > 0) == self.is_case
        shares, errors = zip(*(g.mean_and_residuals(is_right) for g in self._groups), strict=True)
        return float(np.mean(shares[0] + shares[1]) - 1), errors[0] + errors[1]

    @cached_property
    def _auc_and_errors(self) -> tuple[float, Floats]:
        """The AUC, and each subject's part [repeat, subject] in its error.

        Only pairs within a fold are compared, since scores of different formulas would bias it
        downward. A subject's own pairs always share a fold, so they
        are weighted down to the part that they have among all pairs.
        """
        weights = self._groups[0].shares[0] + self._groups[1].shares[0]
        pairs = []
        for scores, folds in zip(self.scores, self.folds, strict=True):
            in_fold = _pair_weights(scores, self.is_case, weights, folds)
            if self.sampling.has_repeats:
                in_subject = _pair_weights(scores, self.is_case, weights, self.sampling.subjects)
                in_fold -= in_subject * (1 - 1 / (folds.max() + 1))
            pairs.append(in_fold)
        in_order, compared = np.stack(pairs, axis=1)
        auc = float(np.clip(in_order.sum() / compared.sum(), 0, 1))
        # Each pair was counted twice, once for each of its samples.
        errors = 2 * (in_order - auc * compared) / compared.sum(axis=1, keepdims=True)
        return auc, self.sampling.by_subject(errors)


def roc_points(scores: Floats, is_case: Bools, weights: Floats) -> Floats:
    """Return [(sensitivity, specificity), point] of `scores` [repeat, sample], thinned if many."""
    position = np.unique(scores.ravel(), return_inverse=True)[1]
    cases, controls = (
        np.append(0, np.bincount(position, np.tile(weights * group, len(scores))).cumsum())
        for group in (is_case, ~is_case)
    )
    below = np.array([cases / cases[-1], controls / controls[-1]])
    steps = np.linspace(0, 2, _MOST_POINTS)
    below = below[:, np.unique(below.sum(axis=0).searchsorted(steps))].round(9)
    return np.array([1 - below[0], below[1]])


def _variance(errors: Floats) -> float:
    """Return the variance of one repeat's estimate, from `errors` [repeat, subject]."""
    return float(np.square(errors).sum(axis=1).mean())


def _pair_weights(scores: Floats, is_case: Bools, weights: Floats, sets: Ints) -> Floats:
    """Weigh each sample's pairs with the other group's samples in its set: [2, sample].

    First come the pairs whose case scores higher, with ties counting half, and then all of them.
    """
    n_samples = len(scores)
    first_key = sets.astype(np.int64) * n_samples
    keys = first_key + np.unique(scores, return_inverse=True)[1]
    pairs = np.empty((2, n_samples))
    for group in (is_case, ~is_case):
        order = keys[~group].argsort(kind="stable")
        running = np.append(0, weights[~group][order].cumsum())
        bounds = np.array([first_key, keys, keys + 1, first_key + n_samples])[:, group]
        start, below, not_above, end = running[keys[~group][order].searchsorted(bounds)]
        pairs[:, group] = (below + not_above) / 2 - start, end - start
    pairs[0] = np.where(is_case, pairs[0], pairs[1] - pairs[0])
    return pairs * weights
