"""Digests of data that the order of the rows does not change.

Values and outcomes are hashed apart. Each sample gets a fingerprint from its values, once. A
contrast then mixes each fingerprint with what it says of that sample, and adds them up.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from youden_tasks.stats.core.arrays import Floats, Ints, cached_rows

Hashes = NDArray[np.uint64]
# Half the width, since stored values keep one for every sample of every piece.
Fingerprints = NDArray[np.uint32]


def hashes_of(values: Floats, names: Sequence[str]) -> tuple[Fingerprints, Hashes]:
    """Return a fingerprint for each sample of `values` [marker, sample], and a checksum a marker.

    The fingerprints of several sets of markers add up to those of all the markers together. A
    checksum changes if any of the marker's values changes or moves.
    """
    salts = np.array([_salt(name) for name in names], np.uint64)
    odd_numbers = 2 * np.arange(values.shape[1], dtype=np.uint64) + np.uint64(1)
    fingerprints = np.zeros(values.shape[1], np.uint64)
    checksums = np.empty(len(values), np.uint64)
    for rows in cached_rows(values):
        mixed = _mix(_bits(values[rows]) ^ salts[rows, None])
        fingerprints += mixed.sum(axis=0)
        checksums[rows] = mixed @ odd_numbers
    return fingerprints.astype(np.uint32), checksums


def hash_of_samples(columns: Iterable[np.ndarray], subjects: Ints | None) -> int:
    """Hash columns of numbers, whatever the order of their rows or the numbers of `subjects`."""
    hashes = np.zeros(1, np.uint64)
    for column in columns:
        hashes = _mix((hashes + np.uint64(0x9E3779B97F4A7C15)) ^ _bits(column))
    if subjects is not None:
        of_subjects = np.zeros(subjects.max(initial=-1) + 1, np.uint64)
        np.add.at(of_subjects, subjects, hashes)
        hashes = _mix(of_subjects)
    return int(hashes.sum())


def _salt(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest())


def _bits(numbers: np.ndarray) -> Hashes:
    return np.asarray(numbers, float).view(np.uint64)


def _mix(bits: Hashes) -> Hashes:
    """Scramble `bits` in place, by the finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits
