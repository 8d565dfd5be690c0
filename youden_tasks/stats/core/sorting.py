"""The work on a marker's values that grows with the subjects: counting and ranking them."""

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, cached_rows

# A group with a smaller share of the subjects is looked up sooner than all are sorted again.
_RARE = 0.1


def in_order(values: Floats, is_case: Bools) -> tuple[Floats, Ints, Ints]:
    """Each marker's values in order, and the controls and the cases up to each place.

    The counts are exact where a tie ends. Sorting values twice is several times faster than
    sorting their labels along with them, so the smaller group is counted in a second sort.
    """
    cases_are_fewer = 2 * np.count_nonzero(is_case) < len(is_case)
    is_fewer, counts = is_case == cases_are_fewer, np.arange(1, len(is_case) + 1, dtype=np.int32)
    count_fewer = _looked_up if np.count_nonzero(is_fewer) < _RARE * len(is_case) else _tagged
    ordered, (fewer, more) = np.empty(values.shape), np.empty((2, *values.shape), np.int32)
    for rows in cached_rows(values):
        # Adding 0 turns -0.0 into 0.0, which would otherwise depend on the rows' order.
        own = np.add(values[rows], 0.0, out=ordered[rows])
        own.sort(axis=1)
        fewer[rows] = count_fewer(values[rows], own, is_fewer)
        more[rows] = counts
        if np.isnan(own[:, -1]).any():
            np.minimum(counts, (own == own).sum(1, np.int32, keepdims=True), out=more[rows])
        more[rows] -= fewer[rows]
    return (ordered, more, fewer) if cases_are_fewer else (ordered, fewer, more)


def _tagged(values: Floats, ordered: Floats, is_member: Bools) -> Ints:
    """A group's running counts, from a sort in which each value's last bit says if it belongs."""
    bits = np.fmin(np.add(values, 0.0, dtype=float), np.inf).view(np.int64)
    # Whole numbers in the order of the values. Missing ones end up last, as outsiders.
    keys = bits ^ ((bits >> 63) & np.iinfo(np.int64).max)
    keys &= ~1
    keys |= ~is_member | np.isnan(values)
    keys.sort(axis=1)
    running = np.cumsum(~keys.astype(np.uint8) & 1, axis=1, dtype=np.int32)
    # Values such as 0.3 and 0.1 + 0.2 differed in that bit alone.
    keys >>= 1
    is_blurred = ((keys[:, 1:] == keys[:, :-1]) & (ordered[:, 1:] > ordered[:, :-1])).any(axis=1)
    if is_blurred.any():
        running[is_blurred] = _looked_up(values[is_blurred], ordered[is_blurred], is_member)
    return running


def _looked_up(values: Floats, ordered: Floats, is_member: Bools) -> Ints:
    """A group's running counts, from where its own sorted values lie among all."""
    members = np.sort(values.compress(is_member, axis=1), axis=1)
    (count, size), width = members.shape, values.shape[1]
    places = np.full((count, size + 2), width)
    places[:, 0] = 0
    for row in range(count):
        places[row, 1:-1] = ordered[row].searchsorted(members[row])
    places[:, 1:-1][np.isnan(members)] = width
    steps = np.tile(np.arange(size + 1, dtype=np.int32), count)
    return steps.repeat(np.diff(places).ravel()).reshape(count, width)


def levels_of(values: Floats) -> Ints:
    """Each value's place among its marker's distinct values; the number of samples for NaN."""
    # NaN would put numpy's sort on a slow path.
    filled = np.fmin(values, np.inf)
    order = np.argsort(filled, axis=1)
    ordered = np.take_along_axis(filled, order, axis=1)
    in_order = np.zeros(values.shape, np.int32)
    np.cumsum(ordered[:, 1:] != ordered[:, :-1], axis=1, out=in_order[:, 1:])
    level = np.empty_like(in_order)
    np.put_along_axis(level, order, in_order, axis=1)
    level[np.isnan(values)] = values.shape[1]
    return level
