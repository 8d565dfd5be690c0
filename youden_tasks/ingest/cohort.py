"""What ingestion hands to the analysis. It holds no subject identifier."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from youden_tasks.errors import SourceUnavailableError
from youden_tasks.ingest.digest import Hashes, marker_hashes, sample_hashes
from youden_tasks.ingest.schemas import validate_cohort
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, Texts
from youden_tasks.stats.core.assay_limits import AssayLimits
from youden_tasks.stats.core.censoring import censor
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.weighting.overlap import categories, category_codes


@dataclass(frozen=True, eq=False)
class Cohort:
    """One cohort's samples, with every marker of the study, measured here or not.

    In `values` [marker, sample] a missing cell is NaN, one below its limit is -inf and
    one above its limit is +inf. A covariate is float (NaN missing) or text (None missing).
    `sampling` is None where each sample is a subject of its own and all of a group weigh alike.
    `levels` has the ordered words of each graded marker, whose values are their positions from 0.
    """

    name: str
    markers: tuple[str, ...]
    values: Floats
    is_case: Bools
    limits: AssayLimits
    covariates: Mapping[str, Floats | Texts] = field(default_factory=dict)
    sampling: Sampling | None = None
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def runs(self) -> None:
        """In memory, any markers are as cheap to take as any others."""

    def select(self, rows: Sequence[int]) -> "Cohort":
        """A copy with these markers only."""
        rows = list(rows)
        return replace(
            self,
            markers=tuple(self.markers[row] for row in rows),
            values=self.values[rows],
            limits=self.limits.select(rows),
        )

    def load(self) -> "Cohort":
        """Itself, since it holds its values already."""
        return self

    def digest(self) -> bytes:
        """Of everything that can change a marker's own results, which the order of rows cannot."""
        return _digest(self, self.hashes())

    def hashes(self) -> Hashes:
        """For each marker, a hash of its values with the groups, covariates and design."""
        columns: list[np.ndarray] = [self.is_case]
        for cells in self.covariates.values():
            columns.append(category_codes(cells) if cells.dtype == object else cells)
        design = self.sampling
        columns += [design.weights] if design else []
        subjects = design.subjects if design and design.has_repeats else None
        hashes = marker_hashes(self.values, sample_hashes(columns), subjects)
        for row, limits in self.limits.of_values.items():
            samples = sample_hashes([*columns, limits])
            hashes[row] = marker_hashes(self.values[[row]], samples, subjects)[0]
        return hashes


class ValueSource(Protocol):
    """Reads a cohort's markers from where they lie. It holds no identifier or credential."""

    def select(self, rows: Sequence[int]) -> "ValueSource":
        """The part of this description that those markers need."""

    def read(self) -> Floats:
        """The `values` of a `Cohort`, before they are censored at its limits."""


@dataclass(frozen=True, eq=False)
class StoredCohort:
    """A `Cohort` whose values stay in their files until `load` is called.

    Markers with the same number in `runs` lie together, so that to read one costs as much as to
    read them all. It is None where any markers are as cheap as any others.
    `value_hashes` is what `hashes_of` gave when the files were first read.
    """

    name: str
    markers: tuple[str, ...]
    is_case: Bools
    limits: AssayLimits
    covariates: Mapping[str, Floats | Texts]
    sampling: Sampling | None
    runs: Ints | None
    source: ValueSource
    value_hashes: Hashes
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def select(self, rows: Sequence[int]) -> "StoredCohort":
        """A copy with these markers only. Nothing is read."""
        rows = list(rows)
        return replace(
            self,
            markers=tuple(self.markers[row] for row in rows),
            limits=self.limits.select(rows),
            runs=None if self.runs is None else self.runs[rows],
            source=self.source.select(rows),
            value_hashes=self.value_hashes[rows],
        )

    def load(self) -> Cohort:
        """Read and validate the values. Raises SourceUnavailableError if gone or changed."""
        values = censor(self.source.read(), *self.limits.stated)
        design = self.covariates, self.sampling, self.levels
        cohort = Cohort(self.name, self.markers, values, self.is_case, self.limits, *design)
        if not np.array_equal(cohort.hashes(), self.hashes()):
            raise SourceUnavailableError("The data changed during the run. Run the study again.")
        return validate_cohort(cohort)

    def digest(self) -> bytes:
        """As that of the `Cohort`, without reading."""
        return _digest(self, self.hashes())

    def hashes(self) -> Hashes:
        return self.value_hashes[:, -1 if self.covariates else 0]

    @staticmethod
    def hashes_of(cohort: Cohort) -> Hashes:
        """[marker, 1 or 2]: without the covariates, as most jobs take a cohort, and with them."""
        forms = [replace(cohort, covariates={}), *[cohort] * bool(cohort.covariates)]
        return np.column_stack([form.hashes() for form in forms])


AnyCohort = Cohort | StoredCohort


def _digest(cohort: AnyCohort, hashes: Hashes) -> bytes:
    levels = {
        name: categories(np.asarray(cells, object)) if cells.dtype == object else None
        for name, cells in cohort.covariates.items()
    }
    described = cohort.name, cohort.markers, levels, cohort.sampling is None
    digest = hashlib.sha256(repr(described).encode())
    for array in (hashes, cohort.limits.stated, cohort.limits.last_resort):
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


class DataNote(NamedTuple):
    """Something in the input that was skipped, excluded or reinterpreted."""

    kind: str
    column_name: str | None
    count: int  # type: ignore[assignment]  # Named as in data_notes; it hides tuple.count.
    message: str


class BalanceRow(NamedTuple):
    """The standardised difference, cases minus controls, in a number or in one category."""

    cohort: str
    column_name: str
    level: str | None
    difference_before: float
    difference_after: float


@dataclass(frozen=True)
class Dataset:
    """A study's cohorts, sorted by name and all with the same markers, and the notes on them."""

    cohorts: tuple[AnyCohort, ...]
    notes: tuple[DataNote, ...] = ()
    balance: tuple[BalanceRow, ...] = ()
