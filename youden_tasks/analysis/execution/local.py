"""Running jobs on this machine, without Prefect."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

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

# Fewer fits than this are done before a worker process would have started.
_FITS_WORTH_PROCESSES = 100
_LONG = 200_000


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


def run_jobs(jobs: Sequence[Job], study: Study, progress: Progress) -> list[Tables]:
    progress.add(len(jobs))
    with (
        threadpool_limits(1),
        ThreadPoolExecutor(worker_count(study.workers)) as pool,
        Workers(in_processes=suitable_runner(jobs, study) != "threads") as workers,
    ):

        def run(group: list[Job]) -> list[Tables]:
            try:
                return workers.run(run_together, group)
            except (WorkerLostError, MemoryError) as error:
                reason = str(error) or "The machine ran out of memory."
                return [failed_job(job, reason) for job in group]

        groups = {pool.submit(run, group): group for group in _sharing_batches(jobs)}
        found: dict[Job, Tables] = {}
        for future in as_finished(groups):
            found.update(zip(groups[future], future.result(), strict=True))
            progress.advance(len(groups[future]))
        return [found[job] for job in jobs]


def _sharing_batches(jobs: Sequence[Job]) -> list[list[Job]]:
    """Quick jobs on one batch go together, as reading and sorting it is much of their work."""
    groups: dict[object, list[Job]] = {}
    for job in jobs:
        groups.setdefault(job.batch if job.is_vectorised else job, []).append(job)
    return list(groups.values())
