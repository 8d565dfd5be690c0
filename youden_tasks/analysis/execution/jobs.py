"""The unit of work: one kind of estimate for one cohort's batch of markers."""

import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from youden_tasks.analysis.auc_and_test import summarised
from youden_tasks.analysis.counted_rows import marker_facts, with_counts
from youden_tasks.analysis.execution.chosen_markers import ChosenMarkers
from youden_tasks.analysis.execution.merged_cohorts import MergedCohorts
from youden_tasks.analysis.execution.result_rows import repeated, result_frames, stacked
from youden_tasks.analysis.operating_points import operating_points, refused_points
from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.analysis.schema.tables import ADJUSTED
from youden_tasks.ingest.cohort import AnyCohort, Cohort
from youden_tasks.stats import driver
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.direction import is_lower
from youden_tasks.stats.core.request import Request
from youden_tasks.stats.cutoffs.targets import Targets

_log = logging.getLogger("youden_tasks")

# A larger batch is worked through in pieces, which bounds the memory of the sorted copies.
CELLS_AT_ONCE = 1_000_000

AnyBatch = AnyCohort | ChosenMarkers | MergedCohorts


@dataclass(frozen=True, eq=False)
class Piece:
    """Some markers' values in memory, sorted at most once however many jobs work on them."""

    cohort: Cohort

    @cached_property
    def block(self) -> Block:
        return block_of(self.cohort)

    @cached_property
    def facts(self) -> pl.DataFrame:
        return self.placed(marker_facts(self.block))

    def placed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """`rows`, one for each marker, with the names of cohort and marker."""
        cohort = repeated(self.cohort.name, rows.height).alias("cohort")
        return rows.hstack([cohort, pl.Series("marker", self.cohort.markers)])


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """All that a worker needs, and nothing of other batches. Its repr shows its settings."""

    batch: AnyBatch = field(repr=False)
    directions: tuple[str, ...] = field(repr=False)

    @property
    @abstractmethod
    def method(self) -> str: ...

    @abstractmethod
    def compute(self, piece: Piece) -> Tables:
        """The rows for `piece`, which holds the values of this job's batch."""

    @abstractmethod
    def refused(self, reason: str) -> Tables:
        """The rows that `compute` would have given, with a reason in place of the numbers."""

    @property
    def is_vectorised(self) -> bool:
        """Whether it fits the whole batch at once."""
        return False

    @property
    def label(self) -> str:
        first, *others = self.batch.markers
        more = f" and {len(others):,} more" if others else ""
        return f"{self.method} on {first}{more} in {self.batch.name}"

    @cached_property
    def key(self) -> str:
        """A digest of the data and of the settings that matter."""
        return hashlib.sha256(self.described().encode() + self.batch.digest()).hexdigest()

    def described(self) -> str:
        """All that its rows depend on, but for the data."""
        return repr((self, self.directions))

    def loaded(self) -> Self:
        """With its values in memory, for a worker that cannot reach them. The key is the same."""
        job = replace(self, batch=self.batch.load())
        vars(job)["key"] = self.key
        return job

    def part(self, rows: Sequence[int]) -> Self:
        directions = tuple(self.directions[row] for row in rows)
        return replace(self, batch=self.batch.select(rows), directions=directions)


Execute = Callable[[Sequence[Job]], Sequence[Tables]]


@dataclass(frozen=True, eq=False)
class MethodJob(Job):
    """A method's estimates. With `targets`, the operating points too, which share its sort."""

    request: Request
    targets: Targets | None = None

    @property
    def method(self) -> str:
        return self.request.method

    @property
    def is_vectorised(self) -> bool:
        return get_method(self.method).vectorised

    def compute(self, piece: Piece) -> Tables:
        batch, block, config, frames = piece.cohort, piece.block, self.request.config, {}
        result = driver.run(self.request, block, self.directions)
        if self.is_vectorised and self.request.ci:
            # Both ranking methods bring these, so that a failure of one does not lose them.
            frames["facts"] = piece.facts
        if self.method == "empirical" and self.request.ci:
            result, summary = summarised(result, block, config, self.directions)
            frames["summary"] = piece.placed(summary)
        if self.targets:
            points = operating_points(block, batch.markers, result.lower, self.targets, config)
            frames["operating_points"] = points.with_columns(cohort=pl.lit(batch.name))
        frames |= result_frames(result, batch.name, batch.markers, self.method)
        rows = result.estimates.marker
        frames["estimates"] = with_counts(frames["estimates"], block, rows, config.pool_size)
        return frames

    def refused(self, reason: str) -> Tables:
        name, markers = self.batch.name, self.batch.markers
        result = driver.refused(self.request, range(len(markers)), reason)
        frames = result_frames(result, name, markers, self.method)
        if self.targets:
            points = refused_points(markers, self.targets, [reason] * len(markers))
            frames["operating_points"] = points.with_columns(cohort=pl.lit(name))
        return frames


@dataclass(frozen=True, eq=False)
class AdjustmentJob(Job):
    """The estimates at given values of the covariates.

    `needs_no_weights` says that the design only balances what the regressions hold fixed anyway.
    """

    config: Config
    adjust_at: Mapping[str, tuple[float | str, ...]]
    needs_no_weights: bool

    @property
    def method(self) -> str:
        return "adjusted"

    def compute(self, piece: Piece) -> Tables:
        from youden_tasks.analysis.adjusted import adjusted_rows

        lower = is_lower(piece.block, self.directions)
        cohort = replace(piece.cohort, sampling=None) if self.needs_no_weights else piece.cohort
        rows = []
        for place, marker in enumerate(self.batch.markers):
            config = replace(self.config, direction_inferred=self.directions[place] == "auto")
            found = adjusted_rows(cohort, place, bool(lower[place]), config, self.adjust_at)
            rows += [{"marker": marker, **row} for row in found]
        return self._tables(rows)

    def refused(self, reason: str) -> Tables:
        markers = self.batch.markers
        return self._tables([{"marker": m, "profile": "{}", "reason": reason} for m in markers])

    def _tables(self, rows: list[dict]) -> Tables:
        frame = pl.DataFrame(rows, schema=ADJUSTED.schema)
        return {"adjusted": frame.with_columns(cohort=pl.lit(self.batch.name))}


def run_job(job: Job) -> Tables:
    """The job's rows, by table."""
    return run_together([job])[0]


def run_together(jobs: Sequence[Job]) -> list[Tables]:
    """Each job's rows. The jobs share one batch, which is read once.

    Raises SourceUnavailableError where it cannot be read.
    """
    cohort = jobs[0].batch.load()
    pieces = piece_rows(cohort)
    return _in_pieces(jobs, cohort, pieces) if len(pieces) > 1 else _on_piece(jobs, Piece(cohort))


def piece_rows(cohort: Cohort, count: int | None = None) -> list[list[int]]:
    """Divide the markers' rows into `count` pieces, or pieces of about CELLS_AT_ONCE values.

    Markers whose measured samples need no design get pieces of their own.
    """
    n_markers = len(cohort.markers)
    count = count or np.clip(round(cohort.values.size / CELLS_AT_ONCE), 1, n_markers)
    pieces = np.array_split(np.arange(n_markers), count)
    if cohort.sampling:
        is_plain = cohort.sampling.is_plain_among(~np.isnan(cohort.values), cohort.is_case)
        pieces = [rows[is_plain[rows] == kind] for rows in pieces for kind in (True, False)]
    return [rows.tolist() for rows in pieces if rows.size]


def _in_pieces(jobs: Sequence[Job], cohort: Cohort, pieces: list[list[int]]) -> list[Tables]:
    found = [
        _on_piece([job.part(rows) for job in jobs], Piece(cohort.select(rows))) for rows in pieces
    ]
    return [stacked(parts) for parts in zip(*found, strict=True)]


def _on_piece(jobs: Sequence[Job], piece: Piece) -> list[Tables]:
    return [_computed(job, piece) for job in jobs]


def _computed(job: Job, piece: Piece) -> Tables:
    """A marker that breaks the method fails alone: halving the batch finds it."""
    try:
        return job.compute(piece)
    except (MemoryError, OSError):
        raise
    except Exception as error:
        if len(job.directions) == 1:
            _log.debug("%s failed", job.label, exc_info=True)
            return failed_job(job, f"Unexpected {type(error).__name__}: {error}")
    return _in_pieces([job], piece.cohort, piece_rows(piece.cohort, 2))[0]


def failed_job(job: Job, reason: str) -> Tables:
    """The rows that the job would have given, as `failed`."""
    frames = job.refused(reason)
    return {name: frame.with_columns(status=pl.lit("failed")) for name, frame in frames.items()}


def block_of(cohort: Cohort) -> Block:
    return Block.within(cohort.values, cohort.is_case, cohort.limits, cohort.sampling)
