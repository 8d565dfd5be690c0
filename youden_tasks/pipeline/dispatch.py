"""Run an analysis, with a Prefect task for each batch of markers."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from prefect.futures import PrefectFuture

from youden_tasks.analysis.jobs import Job, failed_job, label_of, sharing_batches
from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.analysis.study import analyze_dataset
from youden_tasks.errors import InputError
from youden_tasks.pipeline.preflight import command_inputs
from youden_tasks.pipeline.records.logs import LoggedProgress
from youden_tasks.pipeline.runners import JobRunner, KeyedJobs, LocalRunner, remote_runner
from youden_tasks.pipeline.server import named_server
from youden_tasks.pipeline.task_values import Analysis, BatchResult, Cohorts, OutOfReach
from youden_tasks.progress import Progress
from youden_tasks.running.workers import as_finished
from youden_tasks.store.provenance import RunStart
from youden_tasks.store.summary import TaskStatus

_log = logging.getLogger(__name__)


def analyze_cohorts(cohorts: Cohorts, results: Iterable[BatchResult] = ()) -> Analysis:
    """Make all the result tables, without publishing them.

    The batches that have no result yet become Prefect tasks, one for all that share their
    markers. These run on the study's `runner`; if it names none, on the task runner that your
    flow was given; or else on this machine.

    Parameters
    ----------
    cohorts : Cohorts
        What `load_cohorts` returned.
    results : iterable of BatchResult, optional
        Results of `run_method` that are at hand. Failures among them are tried again.

    Returns
    -------
    Analysis
        For `publish_results`. It has `leaderboard`, and `tables` with every table by name. A task
        that fails for good raises nothing: its rows have the status ``failed``, and the reason.

    Raises
    ------
    RunError
        If the Dask scheduler does not answer.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> from youden_tasks.pipeline import analyze_cohorts, load_cohorts
    >>> study = yt.Study(
    ...     data="data/wdbc.csv", outcome="diagnosis", case="malignant", markers="mean_radius"
    ... )
    >>> analyze_cohorts(load_cohorts(study)).leaderboard["marker", "n_cases"].row(0)
    ('mean_radius', 212)
    """
    start = RunStart.at(cohorts._started_at)
    progress = LoggedProgress(command_inputs().progress, "Analysing")
    with named_server(), remote_runner(cohorts.study, cohorts._cache) or nullcontext() as remote:
        dispatcher = _Dispatcher(cohorts, results, remote, progress)
        tables = analyze_dataset(
            cohorts._dataset, cohorts.study, dispatcher.execute, start.run_id, progress
        )
    return Analysis(start, tables, dispatcher.statuses, dispatcher.keys)


class _Dispatcher:
    """Executes jobs as Prefect tasks, and records their keys and how each ended."""

    def __init__(
        self,
        cohorts: Cohorts,
        given: Iterable[BatchResult],
        remote: JobRunner | None,
        progress: Progress,
    ) -> None:
        self.statuses: list[TaskStatus] = []
        self.keys: set[str] = set()
        self._study, self._cache = cohorts.study, cohorts._cache
        # With allow_failure, Prefect passes a failed task's exception in place of its result.
        results = (result for result in given if not isinstance(result, BaseException))
        self._given = {result._key: result for result in results if result.status != "failed"}
        self._remote, self._progress = remote, progress

    def execute(self, jobs: Sequence[Job]) -> list[Tables]:
        keys = {job: job.key() for job in jobs}
        results = {key: self._given[key] for key in keys.values() if key in self._given}
        if missing := [job for job in jobs if keys[job] not in results]:
            self._progress.add(len(missing))
            tasks = [{keys[job]: job for job in together} for together in sharing_batches(missing)]
            with self._runner(missing) as runner:
                for result in _results(tasks, runner):
                    results[result._key] = result
                    self._progress.advance()
        self.statuses += [results[keys[job]].status for job in jobs]
        self.keys |= results.keys()
        return [results[keys[job]].tables for job in jobs]

    def _runner(self, jobs: Sequence[Job]) -> AbstractContextManager[JobRunner]:
        """Return the analysis's cluster, or else threads or processes chosen for these jobs."""
        if self._remote:
            return nullcontext(self._remote)
        return LocalRunner(self._study, self._cache, jobs)


def _results(tasks: Sequence[KeyedJobs], runner: JobRunner) -> Iterator[BatchResult]:
    """Yield each result as it comes, with no more tasks submitted than the runner has room for."""
    waiting = deque(tasks)
    for jobs, future in as_finished(waiting, runner.start, runner.capacity):
        answer = _answer_of(future, jobs)
        runner.finish(answer)
        results = [] if isinstance(answer, OutOfReach) else answer
        answered = {result._key for result in results}
        if rest := {key: job for key, job in jobs.items() if key not in answered}:
            waiting.appendleft(rest)
        yield from results


def _answer_of(future: Any, jobs: KeyedJobs) -> list[BatchResult] | OutOfReach:
    """Return what a finished task gave, or else `failed` rows for all its jobs."""
    is_prefects = isinstance(future, PrefectFuture)
    try:
        outcome = future.result(raise_on_failure=False) if is_prefects else future.result()
    except Exception as error:  # from the task runner, such as when every worker has died of it
        outcome = error
    if isinstance(outcome, list | OutOfReach):
        return outcome
    if isinstance(outcome, InputError):
        raise outcome
    reason = f"The task failed with {type(outcome).__name__}: {outcome}"
    _log.warning("%s: %s", label_of(list(jobs.values())), reason)
    return [BatchResult(key, job, "failed", failed_job(job, reason)) for key, job in jobs.items()]
