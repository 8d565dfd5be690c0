"""Running jobs on this machine, without Prefect."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

from threadpoolctl import threadpool_limits

from youden_tasks.analysis.execution.jobs import Job, failed_job, run_together
from youden_tasks.analysis.execution.workers import (
    WorkerLostError,
    Workers,
    as_finished,
    worker_count,
)
from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.progress import Progress
from youden_tasks.settings import Study

R = TypeVar("R")

# Fewer fits than this are done before a worker process would have started.
_FITS_WORTH_PROCESSES = 100
_LONG = 200_000
# The tables of so many fits need the memory that idle processes would keep.
_FITS_THAT_FILL_MEMORY = 200_000


def suitable_runner(jobs: Sequence[Job], study: Study) -> str:
    """Processes for much work in Python, which threads would take in turns; else threads."""
    if study.runner or study.dask_address:
        return study.runner or "dask"
    fits = sum(len(job.batch.markers) * _python_share(job) for job in jobs)
    is_much = fits >= _FITS_WORTH_PROCESSES and worker_count(study.workers) > 1
    return "processes" if is_much else "threads"


def _python_share(job: Job) -> float:
    """A marker's time in Python, in fits of a one-marker method. Long arrays need next to none."""
    if not job.is_vectorised:
        return 1
    return 0.02 if len(job.batch.is_case) < _LONG else 0


class LocalWork(ExitStack):
    """Runs a study's jobs. Its worker processes start when needed, and end with the block.

    With `one_here` this process is one of them, which spares one's imports and copies of the data.
    """

    def __init__(self, study: Study, progress: Progress, one_here: bool = False) -> None:
        super().__init__()
        self._study, self._progress = study, progress
        self._callers = self.enter_context(ThreadPoolExecutor(worker_count(study.workers)))
        self._threads = self.enter_context(Workers(in_processes=False))
        self._processes = self.enter_context(Workers(in_processes=True, one_here=one_here))

    def execute(self, jobs: Sequence[Job]) -> list[Tables]:
        self._progress.add(len(jobs))
        in_threads = suitable_runner(jobs, self._study) == "threads"
        workers = self._threads if in_threads else self._processes

        def run(group: list[Job]) -> list[Tables]:
            try:
                return workers.run(run_together, group)
            except (WorkerLostError, MemoryError) as error:
                reason = str(error) or "The machine ran out of memory."
                return [failed_job(job, reason) for job in group]

        found: dict[Job, Tables] = {}
        with threadpool_limits(1):
            groups = {self._callers.submit(run, group): group for group in _sharing_batches(jobs)}
            for future in as_finished(groups):
                found.update(zip(groups[future], future.result(), strict=True))
                self._progress.advance(len(groups[future]))
        if sum(len(job.batch.markers) for job in jobs) > _FITS_THAT_FILL_MEMORY:
            self._processes.end_processes()
        return [found[job] for job in jobs]

    def aside(self, function: Callable[..., R], *arguments: object) -> Callable[[], R | None]:
        """Let a worker process do this meanwhile, if there is one. Call the result to wait for it.

        That gives None if there is none or it failed, and the work is then the caller's to do.
        """
        future = self._processes.offer(function, *arguments)

        def wait() -> R | None:
            is_done = future and not next(as_finished([future])).exception()
            return future.result() if future and is_done else None

        return wait


def _sharing_batches(jobs: Sequence[Job]) -> list[list[Job]]:
    """Quick jobs on one batch go together, as reading and sorting it is much of their work."""
    groups: dict[object, list[Job]] = {}
    for job in jobs:
        groups.setdefault(job.batch if job.is_vectorised else job, []).append(job)
    return list(groups.values())
