"""Names for the array types, and a few small tools for them."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
# Whole numbers of subjects; under a design, fractions of an effective size.
Counts = NDArray[Any]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]

_VALUES_IN_CACHE = 65_000


def pick(table: np.ndarray, columns: ArrayLike) -> np.ndarray:
    """Return from each row the entry in its column."""
    return table[np.arange(len(table)), np.asarray(columns)]


def pick_many(table: np.ndarray, columns: Ints) -> np.ndarray:
    """Return from each row the entries in its `columns` [row, any]: a faster `take_along_axis`."""
    return table.take(columns + table.shape[1] * np.arange(len(table))[:, None])


def take_rows(table: np.ndarray, rows: Ints) -> np.ndarray:
    """Return `table[rows]` for increasing `rows`; without a copy, if they are neighbours."""
    if len(rows) and rows[-1] - rows[0] < len(rows):
        return table[rows[0] : rows[-1] + 1]
    return table[rows]


def staircase(heights: np.ndarray, edges: Ints, width: int) -> np.ndarray:
    """Return a table [row, column] that takes its next height at each of a row's rising `edges`.

    A row has one more of `heights` than of `edges`. An edge at `width` is never reached.
    """
    lengths = np.diff(edges, prepend=0, append=width)
    return np.repeat(heights.ravel(), lengths.ravel()).reshape(len(edges), width)


def moved_to_front(keep: Bools, table: np.ndarray, padding: ArrayLike) -> np.ndarray:
    """Return each row's entries that `keep` marks, followed by `padding`."""
    result = np.empty(keep.shape, table.dtype)
    result[:] = padding
    result[np.arange(keep.shape[1]) < np.count_nonzero(keep, axis=1)[:, None]] = table[keep]
    return result


def cached_rows(table: np.ndarray) -> Iterator[slice]:
    """Yield a few rows at a time, so that they stay in the processor's cache over several steps."""
    step = max(1, _VALUES_IN_CACHE // max(table.shape[1], 1))
    return (slice(start, start + step) for start in range(0, len(table), step))


def count_by_row(table: np.ndarray, holds: Callable[[np.ndarray], Bools]) -> Ints:
    """Return `holds(table).sum(axis=1)`, several times faster where few entries count."""
    counts = np.zeros(len(table), np.int64)
    for rows in cached_rows(table):
        if (marks := holds(table[rows])).any():
            counts[rows] = marks.sum(axis=1, dtype=np.uint32)
    return counts


def accumulate(operation: np.ufunc, table: np.ndarray) -> None:
    """Do `operation.accumulate` down the columns, in place; several times faster for long rows."""
    for before, row in pairwise(table):
        operation(before, row, out=row)


def rows_by_key(*keys: np.ndarray, most: int | None = None) -> Iterator[Ints]:
    """Yield the rows that agree in every key, at `most` so many at a time."""
    order = np.lexsort(keys)
    changes = np.diff(np.array(keys)[:, order]).any(axis=0)
    for rows in np.split(order, np.flatnonzero(changes) + 1):
        step = most or max(len(rows), 1)
        for start in range(0, len(rows), step):
            yield rows[start : start + step]


def first_true(holds: Callable[[Ints], Bools], end: Ints) -> Ints:
    """Find by bisection the least number from which on `holds` is true, or else its `end`."""
    least = np.zeros(end.shape, np.int64)
    for power in reversed(range(int(end.max(initial=0)).bit_length())):
        tried = np.minimum(least + 2**power, end)
        least = np.where(holds(np.maximum(tried - 1, 0)), least, tried)
    return least
