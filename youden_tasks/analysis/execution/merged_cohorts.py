"""Several cohorts as one, for the cutoff that is tried on a cohort left out."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from youden_tasks.ingest.cohort import AnyCohort, Cohort
from youden_tasks.stats.core.arrays import Bools, Ints
from youden_tasks.stats.core.assay_limits import AssayLimits
from youden_tasks.stats.core.sampling import Sampling


@dataclass(frozen=True, eq=False)
class MergedCohorts:
    """It stands in for a cohort, and reads and joins the values only when `load` is called."""

    name: str
    parts: tuple[AnyCohort, ...]

    @property
    def markers(self) -> tuple[str, ...]:
        return self.parts[0].markers

    @property
    def runs(self) -> Ints | None:
        return self.parts[0].runs

    @property
    def is_case(self) -> Bools:
        return np.concatenate([part.is_case for part in self.parts])

    def select(self, rows: Sequence[int]) -> "MergedCohorts":
        return MergedCohorts(self.name, tuple(part.select(rows) for part in self.parts))

    def digest(self) -> bytes:
        return hashlib.sha256(b"".join(part.digest() for part in self.parts)).digest()

    def load(self) -> Cohort:
        """Read all their samples, each with its own limit."""
        parts = [part.load() for part in self.parts]
        values = np.hstack([part.values for part in parts])
        limits = _merged_limits(parts)
        return Cohort(self.name, self.markers, values, self.is_case, limits, {}, self._sampling())

    def _sampling(self) -> Sampling | None:
        """A group's weights sum to its subjects in each cohort, so they can stand side by side."""
        if not any(part.sampling for part in self.parts):
            return None
        weights, subjects, first_subject = [], [], 0
        for part in self.parts:
            size = len(part.is_case)
            own = part.sampling or Sampling(np.ones(size), np.arange(size))
            weights.append(own.weights)
            subjects.append(own.subjects.astype(np.int64) + first_subject)
            first_subject += own.n_subjects
        return Sampling(np.concatenate(weights), np.concatenate(subjects))


def _merged_limits(parts: Sequence[Cohort]) -> AssayLimits:
    """Join the cohorts' limits. Where they differ, each value keeps that of its cohort."""
    stated = np.array([part.limits.stated for part in parts])
    is_shared = (stated == stated[0]).all(axis=0) | np.isnan(stated).all(axis=0)
    rows = {row for part in parts for row in part.limits.of_values}
    rows.update(np.flatnonzero(~is_shared.all(axis=0)).tolist())

    def own_limits(part: Cohort, row: int) -> np.ndarray:
        values = part.values[row]
        limits = np.select(
            [values == -np.inf, values == np.inf], part.limits.stated[:, row], np.nan
        )
        stated_in_cell = part.limits.of_values.get(row, limits)
        return np.where(np.isnan(stated_in_cell), limits, stated_in_cell)

    of_values = {row: np.concatenate([own_limits(part, row) for part in parts]) for row in rows}
    # The mildest of the cohorts' limits is one that no measured value lies beyond.
    mildest = np.array([stated[:, 0].min(axis=0), stated[:, 1].max(axis=0)])
    return AssayLimits(mildest, parts[0].limits.last_resort, of_values)
