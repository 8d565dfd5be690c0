"""The one sort of some markers' values. It knows no labels, so that every contrast can share it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Floats, Ints, cached_rows
from youden_tasks.stats.core.assay_limits import AssayLimits

_HUGE = np.finfo(float).max / 4


class Ordered(NamedTuple):
    """Each marker's `values` from low to high and then NaN, and the `samples` they came from."""

    values: Floats
    samples: Ints

    def among(self, samples: Ints) -> "Ordered":
        """Keep these distinct samples only, numbered as they are listed. Nothing is sorted."""
        count, width = self.samples.shape
        if len(samples) == width and (np.diff(samples) == 1).all():
            return self
        number = np.full(width, -1, np.int32)
        number[samples] = np.arange(len(samples))
        renumbered = number.take(self.samples).ravel()
        kept = np.flatnonzero(renumbered >= 0).reshape(count, len(samples))
        return Ordered(self.values.take(kept), renumbered.take(kept))

    def levels(self) -> Ints:
        """Return each sample's place among its marker's distinct values; the width for NaN."""
        in_order = np.zeros(self.values.shape, np.int32)
        np.cumsum(self.values[:, 1:] != self.values[:, :-1], axis=1, out=in_order[:, 1:])
        in_order[np.isnan(self.values)] = self.values.shape[1]
        levels = np.empty_like(in_order)
        np.put_along_axis(levels, self.samples, in_order, axis=1)
        return levels


@dataclass(frozen=True, eq=False)
class Ranks:
    """`values` [marker, sample] with their limits, sorted when that is first needed."""

    values: Floats
    limits: AssayLimits
    # The ranks of more markers, and the rows that these have there.
    selected_from: tuple["Ranks", list[int]] | None = None

    @cached_property
    def ordered(self) -> Ordered:
        if self.selected_from is None:
            return in_order(self.values)
        whole, rows = self.selected_from
        return Ordered(whole.ordered.values[rows], whole.ordered.samples[rows])

    def select(self, rows: Sequence[int]) -> "Ranks":
        """Keep these markers only, and share the sort."""
        return Ranks(self.values[list(rows)], self.limits.select(rows), (self, list(rows)))


def in_order(values: Floats) -> Ordered:
    """Sort each row of `values` [marker, sample].

    The samples' numbers ride in the last bits of the sorted keys. That takes half the time of
    `argsort`, which saves a tenth of a screen of 3,000 markers × 50,000 subjects.
    """
    values = np.asarray(values, float)
    width = values.shape[1]
    numbers = np.arange(width)
    last_bits = (1 << (width - 1).bit_length()) - 1
    ordered = Ordered(np.empty(values.shape), np.empty(values.shape, np.int32))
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
    return in_order(values).levels()
