"""Running totals of a group's bootstrap counts, shared by all markers with that group size."""

from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Floats, Ints, accumulate
from youden_tasks.stats.models.empirical.subject_draws import (
    Resamples,
    kept_in_memory,
    subject_counts,
)

_CACHE_BYTES, _SCORES_BYTES = 300_000_000, 9_000_000

# 0 for the controls or 1 for the cases, and the size.
Group = tuple[int, int]


class ResampleTable(NamedTuple):
    """Each is [i, resample], for a cut above the group's lowest i values (i = 0 … size)."""

    drawn: Ints  # draws that fell below the cut
    last_drawn: Ints  # the highest drawn subject below the cut, else the lowest subject
    next_drawn: Ints  # the lowest drawn subject above the cut, else the highest subject
    left_out: Floats  # the share below the cut among those never drawn; NaN if there are none


@kept_in_memory(_CACHE_BYTES)
def resample_table(resamples: Resamples, group: int, size: int) -> ResampleTable:
    counts = np.ascontiguousarray(subject_counts(resamples, group, size).T, np.int16)
    unseen, subject = counts == 0, np.arange(size, dtype=np.int16)[:, None]
    drawn, last_drawn, next_drawn, left_out = np.zeros((4, size + 1, counts.shape[1]), np.int16)
    drawn[1:], left_out[1:], last_drawn[1:] = counts, unseen, subject * ~unseen
    next_drawn[:-1], next_drawn[-1] = np.maximum(subject, unseen * subject[-1]), size - 1
    accumulate(np.add, drawn)
    accumulate(np.add, left_out)
    accumulate(np.maximum, last_drawn)
    accumulate(np.minimum, next_drawn[::-1])
    total = np.where(left_out[-1] > 0, left_out[-1], np.float32(np.nan))
    return ResampleTable(drawn, last_drawn, next_drawn, left_out / total)


@kept_in_memory(_SCORES_BYTES)
def packed_scores(
    resamples: Resamples, low: Group, high: Group, weight: float
) -> tuple[Ints, Ints]:
    """weight·F0 and F1 as whole numbers [i, resample]. The first has i in its low bits."""
    drawn0, drawn1 = (resample_table(resamples, *each).drawn for each in (low, high))
    n0, n1 = len(drawn0) - 1, len(drawn1) - 1
    bits = n0.bit_length()
    if weight == 1:
        whole = np.int32 if (n0 * n1).bit_length() + bits < 32 else np.int64
        scores0, scores1 = drawn0 * whole(n1 << bits), drawn1 * whole(n0 << bits)
    else:
        unit = 2.0**40 / max(weight, 1)
        scores0 = np.rint(drawn0 / n0 * weight * unit).astype(np.int64) << bits
        scores1 = np.rint(drawn1 / n1 * unit).astype(np.int64) << bits
    # Of tied optima, even resamples take the highest and odd ones the lowest: no drift.
    flip = np.arange(resamples.start, resamples.stop) % 2 * ((1 << bits) - 1)
    scores0 |= np.arange(n0 + 1, dtype=scores0.dtype)[:, None] ^ flip.astype(scores0.dtype)
    return scores0, scores1
