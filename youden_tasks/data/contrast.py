"""A contrast is who is compared with whom. With some markers' values it gives their counts."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from youden_tasks.data.hashing import hash_of_samples
from youden_tasks.data.values import MarkerValues
from youden_tasks.settings.contrasts import MAIN
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.assay_limits import AssayLimits
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.ranks import Ranks
from youden_tasks.stats.core.sampling import Sampling


@dataclass(frozen=True, eq=False)
class Contrast:
    """Cases against controls in one cohort. `samples` are their positions in the sample sheet.

    `sampling` is None where each sample is a subject of its own and all of a group weigh alike.
    Groups that cannot be balanced are not `is_comparable`, and count as having no values. A
    `refusal` says why the contrast could not be made at all.
    """

    cohort: str
    samples: Ints
    is_case: Bools
    sampling: Sampling | None = None
    is_comparable: bool = True
    name: str = MAIN
    refusal: str | None = None

    @classmethod
    def merged(cls, cohort: str, parts: Sequence["Contrast"]) -> "Contrast":
        """Join several cohorts' contrasts into one."""
        parts = [part for part in parts if part.is_comparable] or parts
        samples = np.concatenate([part.samples for part in parts])
        is_case = np.concatenate([part.is_case for part in parts])
        sampling = _merged_sampling(parts)
        return replace(parts[0], cohort=cohort, samples=samples, is_case=is_case, sampling=sampling)

    def digest(self, values: MarkerValues, further: Iterable[np.ndarray] = ()) -> bytes:
        """Hash all that can change these markers' results here, which the order of rows cannot.

        `further` are more columns of numbers about the samples, such as covariates.
        """
        columns = [values.fingerprints[self.samples], self.is_case, *further]
        subjects = None
        if self.sampling:
            columns.append(self.sampling.weights)
            subjects = self.sampling.subjects if self.sampling.has_repeats else None
        facts = (
            self.name,
            self.cohort,
            self.is_comparable,
            self.refusal,
            hash_of_samples(columns, subjects),
        )
        return hashlib.sha256(repr(facts).encode() + values.description).digest()


def _merged_sampling(parts: Sequence[Contrast]) -> Sampling | None:
    """Put the cohorts' designs side by side. In each, a group's weights sum to its subjects."""
    if not any(part.sampling for part in parts):
        return None
    weights, subjects = [], []
    first_subject = 0
    for part in parts:
        size = len(part.samples)
        sampling = part.sampling or Sampling(np.ones(size), np.arange(size))
        weights.append(sampling.weights)
        subjects.append(sampling.subjects.astype(np.int64) + first_subject)
        first_subject += sampling.n_subjects
    return Sampling(np.concatenate(weights), np.concatenate(subjects))


@dataclass(frozen=True, eq=False)
class ContrastValues:
    """Some markers' values in memory, as one contrast sees them.

    `ranks` is the markers' one sort over all the study's samples, which contrasts share.
    """

    markers: tuple[str, ...]
    ranks: Ranks
    contrast: Contrast

    @classmethod
    def read(cls, values: MarkerValues, contrast: Contrast) -> "ContrastValues":
        return cls(values.markers, Ranks(values.read(), values.limits), contrast)

    @cached_property
    def values(self) -> Floats:
        """[marker, sample of the contrast]."""
        values = self.ranks.values.take(self.contrast.samples, axis=1)
        return values if self.contrast.is_comparable else np.full_like(values, np.nan)

    @cached_property
    def limits(self) -> AssayLimits:
        return self.ranks.limits.of_samples(self.contrast.samples)

    @cached_property
    def block(self) -> Block:
        contrast = self.contrast
        if not contrast.is_comparable:
            return Block.of(self.values, contrast.is_case)
        return Block.of_ranks(self.ranks, contrast.samples, contrast.is_case, contrast.sampling)

    def select(self, rows: Sequence[int]) -> "ContrastValues":
        """Keep these markers only, without sorting them again."""
        markers = tuple(self.markers[row] for row in rows)
        return replace(self, markers=markers, ranks=self.ranks.select(rows))

    def _is_plain_in_cases(self) -> Bools:
        """Say whether each marker's cases alone need no design: a quick test, as they are few."""
        contrast = self.contrast
        assert contrast.sampling
        is_case = contrast.is_case
        is_present = ~np.isnan(self.ranks.values.take(contrast.samples[is_case], axis=1))
        is_present &= contrast.is_comparable
        return contrast.sampling.select(is_case).is_plain_among(is_present, is_case[is_case])

    def by_design(self) -> list["ContrastValues"]:
        """Part the markers that need the design from those whose measured samples are plain.

        A block has a design or none. A marker measured once in each subject must get the results
        that it would have without the other markers' further visits.
        """
        if not self.contrast.sampling or not self._is_plain_in_cases().any():
            return [self]
        is_present = ~np.isnan(self.values)
        is_plain = self.contrast.sampling.is_plain_among(is_present, self.contrast.is_case)
        if not is_plain.any():
            return [self]
        plain = replace(self, contrast=replace(self.contrast, sampling=None))
        parts = (plain, np.flatnonzero(is_plain)), (self, np.flatnonzero(~is_plain))
        return [part.select(rows.tolist()) for part, rows in parts if rows.size]
