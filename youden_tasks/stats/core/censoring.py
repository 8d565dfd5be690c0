"""Values beyond an assay's limits: -inf stands for one below `lod`, +inf for one above the top."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.stats.core.arrays import Bools, Floats, cached_rows


class MeasuredRange(NamedTuple):
    """Each marker's extremes among its measured values, and whether any are censored.

    With none measured, `lowest` is inf and `highest` is -inf.
    """

    lowest: Floats
    highest: Floats
    any_below: Bools
    any_above: Bools


def measured_range(values: Floats) -> MeasuredRange:
    ends, is_censored = np.empty((2, len(values))), np.empty((2, len(values)), bool)

    def extremes(table: Floats) -> list[Floats]:
        return [np.fmin.reduce(table, 1, initial=np.inf), np.fmax.reduce(table, 1, initial=-np.inf)]

    for rows in cached_rows(values):
        own = values[rows]
        ends[:, rows] = extremes(own)
        is_censored[:, rows] = ends[:, rows] == [[-np.inf], [np.inf]]
        if is_censored[:, rows].any():
            # Infinity less infinity is NaN, which is passed over. A mask would be slower.
            with np.errstate(invalid="ignore"):
                ends[:, rows] = extremes(own - own + own)
    return MeasuredRange(*ends, *is_censored)


def censor(values: Floats, lod: ArrayLike = -np.inf, upper_limit: ArrayLike = np.inf) -> Floats:
    """Censor `values` [marker, subject] in place, and return them.

    A limit is one number, or one for each marker; NaN or an infinite one means none. A value that
    equals its limit is a measurement.
    """
    for limit, is_beyond, beyond in ((lod, np.less, -np.inf), (upper_limit, np.greater, np.inf)):
        column = np.asarray(limit, float)[..., None]
        if np.isfinite(column).any():
            # 0.7 in a file of 32-bit floats is a little less than 0.7, but not below that limit.
            np.copyto(values, column, where=values == in_single_precision(column))
            values[is_beyond(values, column)] = beyond
    return values


def in_single_precision(number: float | Floats) -> Floats:
    """What a file of 32-bit floats holds for `number`; NaN where that is not close to it."""
    with np.errstate(all="ignore"):
        single = np.asarray(number).astype(np.float32).astype(np.float64)
        return np.where(np.abs(single / number - 1) < 1e-7, single, np.nan)
