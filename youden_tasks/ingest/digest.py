"""Digests of a cohort's data that the order of its rows does not change."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from youden_tasks.stats.core.arrays import Floats, Ints, cached_rows

Hashes = NDArray[np.uint64]


def sample_hashes(columns: Iterable[np.ndarray]) -> Hashes:
    """One number for each sample, from what these columns of numbers say of it."""
    hashes = np.zeros(1, np.uint64)
    for column in columns:
        hashes = _mix(
            (hashes + np.uint64(0x9E3779B97F4A7C15)) ^ column.astype(float).view(np.uint64)
        )
    return hashes


def marker_hashes(values: Floats, samples: Hashes, subjects: Ints | None) -> Hashes:
    """For each marker, a sum over subjects of a hash of their values: blind to their order."""
    hashes = np.empty(len(values), np.uint64)
    if subjects is not None:
        order = np.argsort(subjects, kind="stable")
        starts = np.flatnonzero(np.diff(subjects[order], prepend=-1))
    for rows in cached_rows(values):
        block = np.asarray(values[rows], float)
        cells = _mix(block.view(np.uint64) ^ samples)
        if subjects is not None:
            cells = _mix(np.add.reduceat(cells[:, order], starts, axis=1))
        hashes[rows] = cells.sum(axis=1)
    return hashes


def _mix(bits: Hashes) -> Hashes:
    """In place, the finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits
