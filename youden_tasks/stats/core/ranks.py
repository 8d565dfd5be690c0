"""The one sort of some markers' values. It knows no labels, so that every contrast can share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import (
    Bools,
    Floats,
    Ints,
    cached_rows,
    first_true,
    moved_to_front,
    pick,
    pick_many,
)
from youden_tasks.stats.core.assay_limits import AssayLimits

_HUGE = np.finfo(float).max / 4


class Levels(NamedTuple):
    """Each marker's distinct `values` [marker, level] in order, and then NaN.

    `below` counts the samples at or below each. `of_places` is the level at each place of the
    order; it is None where no values are tied, and each place is a level.
    """

    values: Floats
    number: Ints
    below: Ints
    of_places: Ints | None


class Listed(NamedTuple):
    """Some `samples` [marker, any] in each marker's order, and their levels; the width for NaN."""

    samples: Ints
    level: Ints


@dataclass(frozen=True, eq=False)
class Ordered:
    """Each marker's `values` from low to high and then NaN, and the `samples` they came from.

    If it `is_shared` by many contrasts, it pays to look up each sample's place once for all.
    """

    values: Floats
    samples: Ints
    is_shared: bool = False

    def among(self, samples: Ints) -> "Ordered":
        """Keep these distinct samples only, numbered as they are listed. Nothing is sorted."""
        count, width = self.samples.shape
        if len(samples) == width and (np.diff(samples) == 1).all():
            return self
        number = np.full(width, -1, np.intp)
        number[samples] = np.arange(len(samples))
        is_kept = number >= 0
        shape = count, len(samples)
        fewer = Ordered(np.empty(shape), np.empty(shape, np.intp))
        for rows in cached_rows(self.samples):
            kept = np.flatnonzero(is_kept.take(self.samples[rows], mode="clip"))
            # With any other mode, `take` would fill a copy first.
            self.values[rows].take(kept, out=fewer.values[rows].ravel(), mode="clip")
            number.take(self.samples[rows].take(kept), out=fewer.samples[rows].ravel(), mode="clip")
        return fewer

    @cached_property
    def levels(self) -> Levels:
        values = self.values
        count, width = values.shape
        n_present = first_true(lambda place: np.isnan(pick(values, place)), np.full(count, width))
        below = np.arange(1, width + 1, dtype=np.int32)
        below = np.minimum(below, n_present.astype(np.int32)[:, None])
        is_tied = values[:, :-1] == values[:, 1:]
        if not is_tied.any():
            return Levels(values, n_present, below, None)
        ends_tie = ~np.isnan(values)
        ends_tie[:, :-1] &= ~is_tied
        of_places = np.zeros(values.shape, np.int32)
        np.cumsum(~is_tied, axis=1, out=of_places[:, 1:])
        return Levels(
            moved_to_front(ends_tie, values, np.nan),
            np.count_nonzero(ends_tie, axis=1),
            moved_to_front(ends_tie, below, below[:, -1:]),
            of_places,
        )

    def listed(self, is_wanted: Bools) -> Listed:
        """Find the samples that `is_wanted` marks."""
        count, width = self.samples.shape
        if self.is_shared:
            places = np.sort(self._places.compress(is_wanted, axis=0).T.copy())
        else:
            flat_places = np.flatnonzero(is_wanted.take(self.samples, mode="clip"))
            places = flat_places.reshape(count, np.count_nonzero(is_wanted))
            places -= width * np.arange(count)[:, None]
        return Listed(pick_many(self.samples, places), self._level_at(places))

    @cached_property
    def level_of_samples(self) -> Ints:
        """[marker, sample]: each sample's level; the width for NaN."""
        places = np.broadcast_to(np.arange(self.values.shape[1]), self.values.shape)
        return self._by_sample(self._level_at(places))

    @cached_property
    def _places(self) -> Ints:
        """[sample, marker]: each sample's place in the order."""
        return self._by_sample(np.arange(self.values.shape[1])).T.copy()

    def _by_sample(self, by_place: Ints) -> Ints:
        """Rearrange whole numbers [marker, place] as [marker, sample]."""
        by_sample = np.empty(self.values.shape, np.int32)
        np.put_along_axis(by_sample, self.samples, by_place, axis=1)
        return by_sample

    def _level_at(self, places: Ints) -> Ints:
        """Return the level at some `places` [marker, any] of the order; the width for NaN."""
        _, _, below, of_places = self.levels
        level = places if of_places is None else pick_many(of_places, places)
        return np.where(places < below[:, -1:], level, below.shape[1])


@dataclass(frozen=True, eq=False)
class Ranks:
    """`values` [marker, sample] with their limits, sorted when that is first needed."""

    values: Floats
    limits: AssayLimits
    is_shared: bool = False
    # The ranks of more markers, and the rows that these have there.
    selected_from: tuple["Ranks", list[int]] | None = None

    @cached_property
    def ordered(self) -> Ordered:
        if self.selected_from is None:
            return replace(in_order(self.values), is_shared=self.is_shared)
        whole, rows = self.selected_from
        return Ordered(whole.ordered.values[rows], whole.ordered.samples[rows])

    def select(self, rows: Sequence[int]) -> "Ranks":
        """Keep these markers only, and share the sort."""
        rows = list(rows)
        return Ranks(self.values[rows], self.limits.select(rows), selected_from=(self, rows))


def in_order(values: Floats) -> Ordered:
    """Sort each row of `values` [marker, sample].

    The samples' numbers ride in the last bits of the sorted keys. That takes half the time of
    `argsort`, which saves a tenth of a screen of 3,000 markers × 50,000 subjects.
    """
    values = np.asarray(values, float)
    width = values.shape[1]
    numbers = np.arange(width)
    last_bits = (1 << (width - 1).bit_length()) - 1
    ordered = Ordered(np.empty(values.shape), np.empty(values.shape, np.intp))
    for rows in cached_rows(values):
        # Finite numbers in the order of the values, and with NaN above them all.
        keys = np.clip(values[rows], -_HUGE, _HUGE, order="C")
        np.fmin(keys, 2 * _HUGE, out=keys)
        bits = keys.view(np.int64)
        bits &= ~last_bits
        bits |= numbers
        keys.sort(axis=1)
        bits &= last_bits
        ordered.samples[rows] = bits
        bits += width * np.arange(len(bits))[:, None]
        nearly = values[rows].take(bits, out=ordered.values[rows], mode="clip")
        # Adding 0 turns -0.0 into 0.0, which would otherwise depend on the rows' order.
        nearly += 0.0
        # Values that differ in those bits alone may be out of order.
        for row in rows.start + np.flatnonzero((nearly[:, 1:] < nearly[:, :-1]).any(axis=1)):
            exact = np.argsort(ordered.values[row], kind="stable")
            ordered.values[row] = ordered.values[row, exact]
            ordered.samples[row] = ordered.samples[row, exact]
    return ordered


def levels_of(values: Floats) -> Ints:
    """Return each value's place among its marker's distinct values; the width for NaN."""
    return in_order(values).level_of_samples
