"""The unit of work: one kind of estimate, for one contrast and one batch of markers."""

import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from threading import Lock
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl
from cachetools import cached

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.curves import brief_curves
from youden_tasks.analysis.operating_points import operating_points, refused_points
from youden_tasks.analysis.rows import (
    cutoffs_of,
    marker_facts,
    repeated,
    result_frames,
    stacked,
    summarised,
    with_counts,
)
from youden_tasks.analysis.tables import ADJUSTED
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.data.dataset import Covariates, digest_with_covariates
from youden_tasks.data.values import MarkerValues
from youden_tasks.settings.contrasts import MAIN
from youden_tasks.stats import driver
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, Request
from youden_tasks.stats.core.conventions import is_lower
from youden_tasks.stats.core.ranks import Ranks
from youden_tasks.stats.cutoffs import Splits, Targets
from youden_tasks.visible import visible

_log = logging.getLogger("youden_tasks")

# A larger batch is worked through in parts, which bounds the memory of the sorted copies.
VALUES_AT_ONCE = 1_000_000
# Where contrasts share the sort, each call's fixed cost weighs more, and parts are larger.
SHARED_VALUES_AT_ONCE = 7_000_000
# This bounds what a task is sent, and how much work is lost with it.
_CONTRASTS_IN_A_TASK = 50
# Finding every sample's place in the order costs about as much as finding so many contrasts' cases.
_MANY_CONTRASTS = 4


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """All that a worker needs, and nothing of other batches. Its repr shows its settings.

    `directions` has the direction that the study asks of each marker of the batch.
    """

    batch: MarkerValues = field(repr=False)
    contrast: Contrast = field(repr=False)
    directions: Mapping[str, str] = field(repr=False)

    @property
    @abstractmethod
    def method(self) -> str:
        """What the job is called in a task's name."""

    @abstractmethod
    def compute(self, seen: ContrastValues) -> Tables:
        """Return the rows of some of the batch's markers, by table."""

    @abstractmethod
    def refused(self, markers: Sequence[str], reason: str) -> Tables:
        """Return the rows that `compute` would have given, with a reason for their numbers."""

    @property
    def is_vectorised(self) -> bool:
        """Whether it takes the whole batch at once."""
        return True

    @property
    def compares_markers(self) -> bool:
        """Whether its rows concern several markers, so that the batch must not be divided."""
        return False

    @property
    def reads_in_parts(self) -> bool:
        """Whether its batch may be larger than memory, so that it needs `compute_in_parts`."""
        return False

    def compute_in_parts(self) -> Tables:
        """Read the batch a part at a time, and return all the job's rows, `placed`."""
        raise NotImplementedError

    @property
    def is_incidental(self) -> bool:
        """Whether it is too slight to be named in a task that holds other jobs."""
        return False

    @property
    def label(self) -> str:
        return label_of([self])

    def key(self) -> str:
        """Return a digest of the data and of the settings that matter: its name in the cache."""
        settings = repr((self, self._directions_of(self.batch.markers))).encode()
        return hashlib.sha256(settings + self._data_digest()).hexdigest()

    def _data_digest(self) -> bytes:
        """Hash the data that the job's rows depend on."""
        return self.contrast.digest(self.batch)

    def _directions_of(self, markers: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.directions[marker] for marker in markers)


Execute = Callable[[Sequence[Job]], Sequence[Tables]]


@dataclass(frozen=True, eq=False)
class MethodJob(Job):
    """A method's estimates. With `targets`, the operating points too, and the ROC curves
    if it `has_curves`.
    """

    request: Request
    targets: Targets | None = None
    has_curves: bool = False

    @property
    def method(self) -> str:
        return self.request.method

    @property
    def is_vectorised(self) -> bool:
        return get_method(self.method).vectorised

    def compute(self, seen: ContrastValues) -> Tables:
        block, markers = seen.block, seen.markers
        config = self.request.config
        directions = self._directions_of(markers)
        names = [pl.Series("marker", markers)]
        result = driver.run(self.request, block, directions)
        frames = {}
        if self.is_vectorised and self.request.ci:
            # Both ranking methods bring these, so that a failure of one does not lose them.
            frames["facts"] = _facts_of(block).hstack(names)
        if self.method == "empirical" and self.request.ci:
            result, summary = summarised(result, block, config, directions)
            frames["summary"] = summary.hstack(names)
        if self.targets:
            points = operating_points(block, markers, result.lower, self.targets, config)
            frames["operating_points"] = points
        frames |= result_frames(result, markers, self.method)
        rows = result.estimates.marker
        frames["estimates"] = with_counts(frames["estimates"], block, rows, config.pool_size)
        if self.has_curves:
            estimates = Splits(block, rows, *cutoffs_of(frames["estimates"]))
            frames["curves"] = brief_curves(block, markers, result.lower, estimates, config.z)
        return frames

    def refused(self, markers: Sequence[str], reason: str) -> Tables:
        result = driver.refused(self.request, range(len(markers)), reason)
        frames = result_frames(result, markers, self.method)
        if self.targets:
            reasons = [reason] * len(markers)
            frames["operating_points"] = refused_points(markers, self.targets, reasons)
        return frames


@dataclass(frozen=True, eq=False)
class AdjustmentJob(Job):
    """The estimates at given values of the covariates.

    `needs_no_weights` says that the design only balances what the regressions hold fixed anyway.
    """

    covariates: Covariates = field(repr=False)
    config: Config
    adjust_at: Mapping[str, tuple[float | str, ...]]
    needs_no_weights: bool

    @property
    def method(self) -> str:
        return "adjusted"

    @property
    def is_vectorised(self) -> bool:
        return False

    def compute(self, seen: ContrastValues) -> Tables:
        # Few studies need it, and it brings much of scipy.
        from youden_tasks.analysis.adjusted import adjusted_rows

        lower = is_lower(seen.block, self._directions_of(seen.markers))
        contrast = replace(seen.contrast, sampling=None) if self.needs_no_weights else seen.contrast
        rows = []
        for marker, values, is_low in zip(seen.markers, seen.values, lower.tolist(), strict=True):
            config = replace(self.config, direction_inferred=self.directions[marker] == "auto")
            profiles = adjusted_rows(
                values, contrast, self.covariates, is_low, config, self.adjust_at
            )
            rows += [{"marker": marker, **row} for row in profiles]
        return _adjusted_table(rows)

    def refused(self, markers: Sequence[str], reason: str) -> Tables:
        rows = [{"marker": marker, "profile": "{}", "reason": reason} for marker in markers]
        return _adjusted_table(rows)

    def _data_digest(self) -> bytes:
        return digest_with_covariates(self.contrast, self.batch, self.covariates)


@cached(WeakKeyDictionary(), key=lambda block: block, lock=Lock())
def _facts_of(block: Block) -> pl.DataFrame:
    """Return `marker_facts`, which the jobs that share a block then find only once."""
    return marker_facts(block)


def _adjusted_table(rows: list[dict]) -> Tables:
    """Make the table `adjusted` from its rows, still without their contrast and cohort."""
    return {"adjusted": pl.DataFrame(rows, schema=ADJUSTED.schema).drop("contrast", "cohort")}


def sharing_batches(jobs: Sequence[Job]) -> list[list[Job]]:
    """Group the jobs that one worker should do on one reading and one sort of their batch.

    A method that fits a marker at a time goes alone: beside its work, the sort is nothing.
    """
    names = dict.fromkeys(job.contrast.name for job in jobs)
    n_tasks = -(-len(names) // _CONTRASTS_IN_A_TASK)
    task_of = {name: place * n_tasks // len(names) for place, name in enumerate(names)}
    groups: dict[object, list[Job]] = {}
    for job in jobs:
        key = (job.batch, task_of[job.contrast.name]) if job.is_vectorised else job
        groups.setdefault(key, []).append(job)
    return list(groups.values())


def label_of(jobs: Sequence[Job]) -> str:
    """Name jobs on one batch, as in "rank_drm, empirical on CK and 7 more in 3 cohorts"."""
    jobs = [job for job in jobs if not job.is_incidental] or jobs
    first, *others = jobs[0].batch.markers
    more = f" and {len(others):,} more" if others else ""
    methods = ", ".join(dict.fromkeys(job.method for job in jobs))
    cohorts = list(dict.fromkeys(job.contrast.cohort for job in jobs))
    place = ", ".join(cohorts) if len(cohorts) <= 2 else "several cohorts"
    names = list(dict.fromkeys(job.contrast.name for job in jobs))
    if names != [MAIN]:
        place += f" for {names[0]}" if len(names) == 1 else f" for {len(names):,} contrasts"
    return visible(f"{methods} on {first}{more} in {place}")


def with_values_held(jobs: Mapping[str, Job]) -> dict[str, Job]:
    """Read the batch that these jobs share, so that they need its files no more."""
    batch = next(iter(jobs.values())).batch.held()
    return {key: replace(job, batch=batch) for key, job in jobs.items()}


def within_reach(jobs: Mapping[str, Job]) -> dict[str, Job]:
    """Show that the jobs' files can be read here: hold their batch, unless it may be too large."""
    job = next(iter(jobs.values()))
    if not job.reads_in_parts:
        return with_values_held(jobs)
    job.batch.select([0]).read()
    return dict(jobs)


def run_together(jobs: Sequence[Job]) -> list[Tables]:
    """Return each job's rows. The jobs share one batch, which is read once and sorted once.

    Raises SourceUnavailableError where it cannot be read.
    """
    batch = jobs[0].batch
    if jobs[0].reads_in_parts:
        return [job.compute_in_parts() for job in jobs]
    if jobs[0].compares_markers:
        return [
            placed(job.compute(ContrastValues.read(batch, job.contrast)), job.contrast)
            for job in jobs
        ]
    values = batch.read()
    is_shared = len({job.contrast for job in jobs}) >= _MANY_CONTRASTS
    parts: dict[Job, list[Tables]] = {job: [] for job in jobs}
    for rows in in_parts(len(values), values.shape[1], _values_at_once(jobs)):
        ranks = Ranks(values[rows.start : rows.stop], batch.limits.select(rows), is_shared)
        markers = batch.markers[rows.start : rows.stop]
        for contrast, of_contrast in groupby(jobs, lambda job: job.contrast):
            seen = ContrastValues(markers, ranks, contrast)
            views = [seen] if contrast.refusal else seen.by_design()
            for job in of_contrast:
                parts[job] += [_computed(job, view) for view in views]
    return [placed(stacked(parts.pop(job)), job.contrast) for job in jobs]


def _values_at_once(jobs: Sequence[Job]) -> int:
    """Choose the size of a batch's parts. Weighted counts take twice the room of plain ones."""
    if jobs[0].contrast.name == MAIN:
        return VALUES_AT_ONCE
    is_weighted = any(job.contrast.sampling for job in jobs)
    return SHARED_VALUES_AT_ONCE // 2 if is_weighted else SHARED_VALUES_AT_ONCE


def in_parts(n_markers: int, n_samples: int, at_once: int = VALUES_AT_ONCE) -> list[range]:
    """Divide the markers' rows into parts of about `at_once` values."""
    count = np.clip(round(n_markers * n_samples / at_once), 1, n_markers)
    return [range(rows[0], rows[-1] + 1) for rows in np.array_split(np.arange(n_markers), count)]


def _computed(job: Job, seen: ContrastValues) -> Tables:
    """Do the job on these markers. One that breaks the method fails alone: halving finds it."""
    if refusal := seen.contrast.refusal:
        return _with_status(job.refused(seen.markers, refusal), "insufficient_data")
    try:
        return job.compute(seen)
    except (MemoryError, OSError):
        raise
    except Exception as error:
        if len(seen.markers) == 1:
            _log.debug("%s failed", job.label, exc_info=True)
            reason = f"Unexpected {type(error).__name__}: {error}"
            return _with_status(job.refused(seen.markers, reason), "failed")
    halves = np.array_split(np.arange(len(seen.markers)), 2)
    return stacked(_computed(job, seen.select(rows.tolist())) for rows in halves)


def failed_job(job: Job, reason: str) -> Tables:
    """Return the rows that the job would have given, as `failed`."""
    return placed(_with_status(job.refused(job.batch.markers, reason), "failed"), job.contrast)


def _with_status(frames: Tables, status: str) -> Tables:
    """Set the status of every row to `failed`."""
    return {name: frame.with_columns(status=pl.lit(status)) for name, frame in frames.items()}


def placed(frames: Tables, contrast: Contrast) -> dict[str, pl.DataFrame]:
    """Give each row the names of the contrast and of its cohort."""
    place = {"contrast": contrast.name, "cohort": contrast.cohort}
    return {
        name: frame.hstack([repeated(text, frame.height).alias(key) for key, text in place.items()])
        for name, frame in frames.items()
    }
