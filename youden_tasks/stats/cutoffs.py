"""Cutoffs that come from counts, and what any cutoff does to the samples.

`Splits` applies cutoffs to a block. `Target` finds the one for a required share; its comments
speak of specificity, with cases higher, and the other three ways mirror that.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc, ndtr

from youden_tasks.stats.core.arrays import Bools, Counts, Floats, Ints, Texts, first_true
from youden_tasks.stats.core.assay_limits import BoundedMarker, in_single_precision
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.sampling import Share, weighted_share
from youden_tasks.stats.numerics.intervals import wilson_interval

CONTROLS, CASES = range(2)
_FEWEST_DIGITS, _EXACT_DIGITS = 4, 17


class TwoByTwo(NamedTuple):
    """Plain counts of samples, whatever the design: an array each, or a number for one cutoff."""

    tp: Any
    fp: Any
    tn: Any
    fn: Any


@dataclass(frozen=True, eq=False)
class Splits:
    """Each array has an entry for each cutoff, and `rows` gives its marker in the block.

    `value > cutoff` is positive, or `value <= cutoff` where `lower`. An infinite cutoff calls
    everyone alike. A cutoff beyond the limit of a censored value leaves that value out, since it
    may lie on either side.
    """

    block: Block
    rows: Ints
    cutoffs: Floats
    lower: Bools

    @cached_property
    def place(self) -> Ints:
        """How many of the marker's levels lie at or below the cutoff."""
        n_levels = self.block.n_levels[self.rows]
        above = first_true(lambda level: self._level_value(level) > self.cutoffs, n_levels)
        return np.where(self.cutoffs == -np.inf, 0, above)

    @cached_property
    def counts(self) -> TwoByTwo:
        (low0, high0), (low1, high1) = map(self._counts_either_side, (CONTROLS, CASES))
        return TwoByTwo(
            *np.where(self.lower, [low1, low0, high0, high1], [high1, high0, low0, low1])
        )

    @property
    def n_unknown(self) -> Ints:
        """How many values the `counts` leave out."""
        plain = self.block.unweighted
        return (plain.n0 + plain.n1)[self.rows] - sum(self.counts)

    def share(self, group: int) -> Share:
        """Return the part of a group that is classified rightly: specificity, or sensitivity."""
        is_right_below = self.lower == (group == CASES)
        design = self.block.design
        if not design or design.weighs_alike(group):
            low, high = self._counts_either_side(group)
            size = (low + high).astype(float)
            return Share(np.where(is_right_below, low, high) / np.where(size, size, np.nan), size)
        samples = design.samples
        members = np.flatnonzero(samples.is_case == group)
        first, end = self._classifiable_levels
        level = samples.level.take(members, axis=1)[self.rows]
        is_known = (level >= first[:, None]) & (level < end[:, None])
        is_below = level < self.place[:, None]
        for entries, marker in self._bounded:
            sides = marker.bounds.sides(self.cutoffs[entries])
            is_below[entries], is_above = (side[:, members] for side in sides)
            is_known[entries] = is_below[entries] | is_above
        is_right = is_below == is_right_below[:, None]
        sampling = samples.sampling.select(members)
        return weighted_share(is_right, is_known, sampling, samples.is_case[members])

    @cached_property
    def rounded(self) -> Floats:
        """The cutoff to four digits, or as many more as keep every value on its side."""
        cutoffs, place, rows = self.cutoffs, self.place, self.rows
        least = np.where(place > 0, self._level_value(place - 1), -np.inf)
        too_high = np.where(place < self.block.n_levels[rows], self._level_value(place), np.inf)
        for limit in (self.block.lod[rows], self.block.upper_limit[rows]):
            least = np.where(limit <= cutoffs, np.maximum(least, limit), least)
            too_high = np.where(limit > cutoffs, np.minimum(too_high, limit), too_high)
        for entries, marker in self._bounded:
            gap_from, gap_to = marker.gap_around(cutoffs[entries])
            least[entries] = np.maximum(least[entries], gap_from)
            too_high[entries] = np.minimum(too_high[entries], gap_to)
        rounded = np.where(np.isfinite(cutoffs), cutoffs, np.nan)
        left = np.flatnonzero(np.isfinite(cutoffs))
        for digits in range(_FEWEST_DIGITS, _EXACT_DIGITS):
            if not left.size:
                break
            short = np.array([float(f"{cutoff:.{digits}g}") for cutoff in cutoffs[left].tolist()])
            # A file of 32-bit floats shows 0.3 for a value that is a little more than 0.3.
            looks_equal = in_single_precision(short) == too_high[left]
            fits = (least[left] <= short) & (short < too_high[left]) & ~looks_equal
            rounded[left[fits]] = short[fits]
            left = left[~fits]
        return rounded + 0.0

    @property
    def detection_limit(self) -> Floats:
        """The limit, where the cutoff only tells detectable values from the rest; else NaN."""
        lod = self.block.lod[self.rows]
        is_at_limit = (self.cutoffs <= lod) & (self.cutoffs >= np.nextafter(lod, -np.inf))
        none_measured_below = (self.place == 0) | (self._level_value(self.place - 1) == -np.inf)
        limits = np.where(is_at_limit & none_measured_below & np.isfinite(lod), lod, np.nan)
        # With several limits, "detectable" would not say which.
        for entries, marker in self._bounded:
            if not marker.has_one_limit(lod[entries[0]]):
                limits[entries] = np.nan
        return limits

    @cached_property
    def _bounded(self) -> list[tuple[Ints, BoundedMarker]]:
        """Each marker with several limits, and which of the cutoffs are its own."""
        markers = self.block.bounded.items()
        entries = [(np.flatnonzero(self.rows == row), marker) for row, marker in markers]
        return [pair for pair in entries if pair[0].size]

    @cached_property
    def _classifiable_levels(self) -> tuple[Ints, Ints]:
        """The first level that the cutoff can classify, and the one after the last."""
        block, rows = self.block, self.rows
        is_finite = np.isfinite(self.cutoffs)
        n_levels = block.n_levels[rows]
        under = is_finite & (self.cutoffs < np.nextafter(block.lod[rows], -np.inf))
        over = is_finite & (self.cutoffs > block.upper_limit[rows])
        loses_bottom = under & (block.levels[rows, 0] == -np.inf)
        loses_top = over & (self._level_value(n_levels - 1) == np.inf)
        return np.where(loses_bottom, 1, 0), np.where(loses_top, n_levels - 1, n_levels)

    def _counts_either_side(self, group: int) -> tuple[Ints, Ints]:
        """Count the group's samples known to lie at or below each cutoff, and those above it."""
        below = running_counts(self.block.unweighted, group)
        first, end = self._classifiable_levels
        start, middle, total = (count_below(below, self.rows, k) for k in (first, self.place, end))
        n_below, n_above = middle - start, total - middle
        for entries, marker in self._bounded:
            n_below[entries], n_above[entries] = marker.counts(self.cutoffs[entries], group)
        return n_below, n_above

    def _level_value(self, level: Ints) -> Floats:
        """Return the value at one level of each cutoff's marker."""
        return self.block.levels[self.rows, np.clip(level, 0, self.block.levels.shape[1] - 1)]


def running_counts(block: Block, group: int) -> Counts:
    return block.below1 if group == CASES else block.below0


def count_below(running: Counts, rows: Ints, place: Ints) -> Counts:
    """Return the count in each marker's lowest `place` levels."""
    return np.where(place > 0, running[rows, np.clip(place, 1, running.shape[1]) - 1], 0)


# So that 9 of 10 reaches 0.9, whatever the rounding.
_TOLERANCE = 1e-10
# How many subjects short of the target show what the weights are like near it.
_TAIL_SUBJECTS = 10


class Targets(NamedTuple):
    """The shares that the settings `min_sensitivity` and `min_specificity` require."""

    min_sensitivity: tuple[float, ...] = ()
    min_specificity: tuple[float, ...] = ()

    def of(self, group: int) -> tuple[float, ...]:
        return self.min_sensitivity if group == CASES else self.min_specificity

    def partner(self, group: int, share: float) -> float | None:
        """Return the other group's target at this place; a shorter list repeats its last."""
        others = self.of(1 - group)
        return others[min(self.of(group).index(share), len(others) - 1)] if others else None


@dataclass(frozen=True, eq=False)
class Target:
    """A `share` of `group` must be classified rightly, for each marker of a block.

    A cutoff is found by its `steps`: the levels that it has passed, from the group's own end of
    the scale. Each step raises that group's share, or lowers the other's.
    """

    block: Block
    lower: Bools
    group: int
    share: float
    config: Config

    @cached_property
    def usual(self) -> Splits:
        """The most sensitive cutoff that reaches the target, and of several the most specific."""
        return self._splits(self._usual_steps)

    @cached_property
    def assured(self) -> Splits:
        """Just above the k-th lowest control, or the usual cutoff if that is stricter still.

        It falls short in new controls with chance at most alpha, whatever their distribution
        (Wilks 1941; Tong, Feng and Li 2018). NaN where there are too few controls.
        """
        size = self.assuring_size
        rank = least_rank(size, self.share, self.config.alpha)
        steps = np.maximum(self._steps_to_reach(rank / size), self._usual_steps)
        return self._splits(steps, exists=rank <= size)

    @cached_property
    def assuring_size(self) -> Floats:
        """The number of controls. Under a design, the fewer of two effective sizes.

        Few subjects lie beyond the cutoff, so its own variance may miss how alike repeated samples
        are, or how heavy the weights are in that tail. A longer stretch of the tail shows both.
        """
        if not self.block.design:
            return self._size
        samples = self.block.design.samples
        tail = 1 - self.share + _TAIL_SUBJECTS / self._size
        place = self._place(np.maximum(self._steps_to_reach(1 - tail) - 1, 0))
        in_tail = (samples.level >= place[:, None]) == self._is_upward[:, None]
        size = np.floor(samples.groups[self.group].size_like(in_tail))
        return np.clip(size, 1, self._size)

    def other_limits(self, counted: Share) -> tuple[Floats, Floats]:
        """Return limits for the sensitivity, `counted` at the usual cutoff, at the true one.

        That cutoff lies between two ranked controls. The change in sensitivity from here to each
        adds in quadrature to the binomial error.
        """
        size = self._size
        tail = self.config.alpha / 2
        ranks = least_rank(size, self.share, 1 - tail) - 1, least_rank(size, self.share, tail)
        loosest, strictest = (self._steps_to_reach(np.clip(rank / size, 0, 1)) for rank in ranks)
        loose, strict = self._other_share(loosest), self._other_share(strictest)
        # With few controls it may lie above them all. While that is unlikely, a straight line to
        # the ROC curve's origin bounds the sensitivity well enough. Otherwise nothing does.
        strict = strict * np.minimum((1 - self.share) / (1 - tail ** (1 / size)), 1)
        value = counted.value
        low, high = wilson_interval(value, counted.size, self.config.z)
        low = value - np.hypot(value - low, value - strict)
        high = value + np.hypot(high - value, loose - value)

        # With ties the true cutoff may well be one of those two, which then needs its own error.
        z_loose = self._z_at_end(self._share_passed(self.block, self.group, loosest) - self.share)
        z_strict = self._z_at_end(
            self.share - self._share_passed(self.block, self.group, strictest - 1)
        )
        low = np.minimum(low, wilson_interval(strict, counted.size, z_strict)[0])
        high = np.maximum(high, wilson_interval(loose, counted.size, z_loose)[1])
        return np.where(self.may_lie_beyond, 0, np.maximum(low, 0)), np.minimum(high, 1)

    def _z_at_end(self, lead: Floats) -> Floats:
        """Return 0 for an end that is only just a possible cutoff, rising to z for a likely one.

        `lead` is how far the counted specificity lies on the side of the target that favours it.
        """
        chance = ndtr(lead / np.sqrt(self.share * (1 - self.share) / self._size))
        return np.interp(chance / self.config.alpha, [0.5, 2], [0, self.config.z])

    @property
    def may_lie_beyond(self) -> Bools:
        """Whether the true cutoff of the target may well lie above every control."""
        return self.share**self._size > self.config.alpha

    @cached_property
    def _usual_steps(self) -> Ints:
        """The most steps that lose no more of the other group than reaching the target does."""
        plain, other = self.block.unweighted, 1 - self.group
        missed = self._share_passed(plain, other, self._steps_to_reach(self.share))
        end = self.block.n_levels + 1
        return first_true(lambda steps: self._share_passed(plain, other, steps) > missed, end) - 1

    @cached_property
    def _size(self) -> Floats:
        """The whole effective size of the target's group, at least 1."""
        return np.maximum(np.floor(self.usual_shares[self.group].size), 1)

    @cached_property
    def usual_shares(self) -> list[Share]:
        return [self.usual.share(group) for group in range(2)]

    def _steps_to_reach(self, share: Floats | float) -> Ints:
        """Return the fewest steps at which `share` of the target's group is classified rightly."""
        return first_true(
            lambda steps: self._share_passed(self.block, self.group, steps) >= share - _TOLERANCE,
            self.block.n_levels,
        )

    def _other_share(self, steps: Ints) -> Floats:
        """Return the share of the other group that is classified rightly after these steps."""
        return 1 - self._share_passed(self.block, 1 - self.group, steps)

    def _share_passed(self, block: Block, group: int, steps: Ints) -> Floats:
        """Return the share of a group that lies in the levels which these steps have passed."""
        running = running_counts(block, group)
        below = count_below(running, np.arange(len(block)), self._place(steps)) / running[:, -1]
        return np.where(self._is_upward, below, 1 - below)

    @cached_property
    def _is_upward(self) -> Bools:
        """Whether the steps start from each marker's lowest level."""
        return self.lower == (self.group == CASES)

    def _place(self, steps: Ints) -> Ints:
        """Return how many levels lie below the cutoff after these steps."""
        return np.where(self._is_upward, steps, self.block.n_levels - steps)

    def _splits(self, steps: Ints, exists: Bools | bool = True) -> Splits:
        """Return the cutoffs after these steps; NaN where none `exists`."""
        block = self.block
        place = self._place(steps)
        cutoffs = np.select(
            [~np.broadcast_to(exists, place.shape), place == 0, place == block.n_levels],
            [np.nan, -np.inf, np.inf],
            block.cutoff_at(place - 1),
        )
        return Splits(block, np.arange(len(block)), cutoffs, self.lower)


def least_rank(size: Floats, share: float, chance: float) -> Ints:
    """Return the least k with P(Binomial(size, share) ≥ k) ≤ chance; size + 1 if there is none."""
    n, copies = np.unique(size.astype(np.int64), return_inverse=True)
    return 1 + first_true(lambda k: betainc(k + 1, n - k, share) <= chance, n)[copies]


def size_to_assure(share: float, alpha: float) -> int:
    """Return the least n with share^n ≤ alpha: the highest of so many controls assures it."""
    return math.ceil(math.log(alpha) / math.log(share) - 1e-12)


def closest_to_corner(block: Block, lower: Bools) -> Splits:
    """Minimise (1 − sensitivity)² + (1 − specificity)² (Perkins and Schisterman 2006)."""
    distance = np.square(block.below0 / block.n0[:, None] - ~lower[:, None])
    distance += np.square(block.below1 / block.n1[:, None] - lower[:, None])
    distance[np.arange(distance.shape[1]) >= block.n_levels[:, None] - 1] = np.inf
    cut = (distance <= distance.min(axis=1, keepdims=True) * (1 + _TOLERANCE)).argmax(axis=1)
    return Splits(block, np.arange(len(block)), block.cutoff_at(cut), lower)


# The lesser tail must add this much to J, and be this unlikely where it is truly absent.
_LEAST_GAIN, _CHANCE = 0.1, 0.01

_CASES_OUTSIDE = (
    "The cases lie in both tails, below and above the controls. One cutoff misses a tail: "
    "a normal range with two limits would do better."
)
_CASES_INSIDE = (
    "The cases lie in the middle, with controls below and above them. One cutoff cannot say "
    "that: a range with two limits would do better."
)


def both_tails_notes(block: Block) -> Texts:
    """Return a note for each marker whose F0 − F1 is clearly positive and, elsewhere, negative."""
    notes = np.full(len(block), None, object)
    n0, n1 = np.maximum(block.n0, 1), np.maximum(block.n1, 1)
    lesser = np.minimum(block.extremes[0], -block.extremes[1]) / (n0 * n1)
    # Smirnov's bound on the one-sided statistic.
    by_chance = np.sqrt(-np.log(_CHANCE) / 2 * (1 / n0 + 1 / n1))
    rows = np.flatnonzero(lesser >= np.maximum(by_chance, _LEAST_GAIN))
    cases_come_first = block.excess[rows].argmin(axis=1) < block.excess[rows].argmax(axis=1)
    notes[rows] = np.where(cases_come_first, _CASES_OUTSIDE, _CASES_INSIDE).tolist()
    return notes
