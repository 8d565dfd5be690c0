"""Running a study's jobs on this machine, without Prefect."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial

from threadpoolctl import threadpool_limits

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.jobs import Job, failed_job, run_together, sharing_batches
from youden_tasks.progress import Progress
from youden_tasks.running.workers import WorkerLostError, Workers, as_finished, worker_count
from youden_tasks.settings import Study

# Fewer fits than this are done before a worker process would have started.
_FITS_WORTH_PROCESSES = 100
# With so many samples, numpy has nearly all of a vectorised method's work.
_MANY_SAMPLES = 200_000
# The tables of so many fits need the memory that idle processes would keep.
_FITS_THAT_FILL_MEMORY = 200_000


def suitable_runner(jobs: Sequence[Job], study: Study) -> str:
    """Choose processes for much work in Python, which threads would take in turns; else threads."""
    if study.runner or study.dask_address:
        return study.runner or "dask"
    fits = sum(len(job.batch.markers) * _time_in_python(job) for job in jobs)
    is_much = fits >= _FITS_WORTH_PROCESSES and worker_count(study.workers) > 1
    return "processes" if is_much else "threads"


def _time_in_python(job: Job) -> float:
    """Estimate a marker's time outside numpy, in fits of a method that takes one at a time."""
    if not job.is_vectorised:
        return 1
    return 0.02 if len(job.contrast.samples) < _MANY_SAMPLES else 0


class LocalWork(ExitStack):
    """Runs a study's jobs. Its worker processes start when needed, and end with the block.

    A command brings its own `processes`.
    """

    def __init__(self, study: Study, progress: Progress, processes: Workers | None = None) -> None:
        super().__init__()
        self._study, self._progress = study, progress
        self._threads = self.enter_context(Workers(in_processes=False))
        self._processes = self.enter_context(processes or Workers(in_processes=True))

    def execute(self, jobs: Sequence[Job]) -> list[Tables]:
        """Return each job's rows. Those of a job whose worker died are `failed`."""
        results = dict(self.results(jobs))
        return [results[job] for job in jobs]

    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Tables]]:
        """Yield each job with its rows, as they come."""
        self._progress.add(len(jobs))
        in_threads = suitable_runner(jobs, self._study) == "threads"
        start = partial((self._threads if in_threads else self._processes).submit, run_together)
        capacity = partial(worker_count, self._study.workers)
        with threadpool_limits(1):
            for together, future in as_finished(deque(sharing_batches(jobs)), start, capacity):
                try:
                    rows = future.result()
                except (WorkerLostError, MemoryError) as error:
                    reason = str(error) or "The machine ran out of memory."
                    rows = [failed_job(job, reason) for job in together]
                yield from zip(together, rows, strict=True)
                self._progress.advance(len(together))
        if sum(len(job.batch.markers) for job in jobs) > _FITS_THAT_FILL_MEMORY:
            self._processes.end_processes()
