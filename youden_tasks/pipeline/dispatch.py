"""Run an analysis as Prefect tasks: on this machine, on Dask, or on the flow's own task runner.

A task has all the jobs that share one reading and one sort of a batch. The cache and the counts of
a run go by the job, so a task may be cached in part.
"""

import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

from prefect.context import FlowRunContext, TaskRunContext
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.jobs import (
    Job,
    failed_job,
    label_of,
    run_together,
    sharing_batches,
    with_values_held,
)
from youden_tasks.analysis.study import analyze_dataset
from youden_tasks.errors import InputError, RunError
from youden_tasks.locations import without_secrets
from youden_tasks.pipeline.child_process import ChildService
from youden_tasks.pipeline.logs import LoggedProgress, run_log
from youden_tasks.pipeline.method_task import run_dispatched
from youden_tasks.pipeline.preflight import command_inputs, uses_dask
from youden_tasks.pipeline.privacy import bare_context
from youden_tasks.pipeline.server import named_server
from youden_tasks.pipeline.task_values import (
    Analysis,
    Batch,
    BatchResult,
    Cohorts,
    KeyedJobs,
    OutOfReach,
)
from youden_tasks.progress import Progress
from youden_tasks.running.local import suitable_runner
from youden_tasks.running.workers import (
    TASKS_PER_WORKER,
    Workers,
    answered,
    as_finished,
    worker_count,
)
from youden_tasks.settings import Study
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
    with named_server(), _remote_runner(cohorts) or nullcontext() as remote:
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
        remote: "_RemoteRunner | None",
        progress: Progress,
    ) -> None:
        self.statuses: list[TaskStatus] = []
        self.keys: set[str] = set()
        self._cohorts = cohorts
        # With allow_failure, Prefect passes a failed task's exception in place of its result.
        results = (result for result in given if not isinstance(result, BaseException))
        self._given = {result._key: result for result in results if result.status != "failed"}
        self._remote = remote
        self._progress = progress

    def execute(self, jobs: Sequence[Job]) -> list[Tables]:
        """Return each job's rows, from the given results or else from a task."""
        keys = {job: job.key() for job in jobs}
        results = {key: self._given[key] for key in keys.values() if key in self._given}
        if missing := [job for job in jobs if keys[job] not in results]:
            self._progress.add(len(missing))
            tasks = [{keys[job]: job for job in together} for together in sharing_batches(missing)]
            with self._runner_for(missing) as runner:
                for result in runner.results(tasks):
                    results[result._key] = result
                    self._progress.advance()
        self.statuses += [results[keys[job]].status for job in jobs]
        self.keys |= results.keys()
        return [results[keys[job]].tables for job in jobs]

    def _runner_for(self, jobs: Sequence[Job]) -> AbstractContextManager["_JobRunner"]:
        """Return the analysis's cluster, or else threads or processes chosen for these jobs."""
        return nullcontext(self._remote) if self._remote else _LocalRunner(self._cohorts, jobs)


class _JobRunner(ExitStack, ABC):
    """Makes a Prefect task of each batch's jobs. Leaving the block ends what it has started."""

    def __init__(self, cohorts: Cohorts) -> None:
        super().__init__()
        self._study = cohorts.study
        self._cache = cohorts._cache
        self._task: Any = run_dispatched.with_options(retries=self._study.retries)
        self._context = self.enter_context(bare_context())

    def results(self, tasks: Sequence[KeyedJobs]) -> Iterator[BatchResult]:
        """Yield each job's result as it comes. Jobs that a task leaves unanswered get another."""
        waiting = deque(tasks)
        for jobs, future in as_finished(waiting, self._start, self._capacity):
            results = self._collect(_outcome_of(future), jobs)
            done = {result._key for result in results}
            if rest := {key: job for key, job in jobs.items() if key not in done}:
                waiting.appendleft(rest)
            yield from results

    @abstractmethod
    def _start(self, jobs: KeyedJobs) -> PrefectFuture | Future:
        """Start a task for some or all of these jobs."""

    def _capacity(self) -> int:
        """Return how many tasks to keep submitted."""
        return TASKS_PER_WORKER * worker_count(self._study.workers)

    def _collect(self, outcome: Any, jobs: KeyedJobs) -> list[BatchResult]:
        """Return a finished task's results. If it broke, those not in the cache are `failed`."""
        if isinstance(outcome, list):
            return outcome
        if isinstance(outcome, InputError):
            raise outcome
        reason = f"The task failed with {type(outcome).__name__}: {outcome}"
        _log.warning("%s: %s", label_of(list(jobs.values())), reason)
        return [
            BatchResult(key, job, "cached", tables)
            if (tables := self._cache.read(key))
            else BatchResult(key, job, "failed", failed_job(job, reason))
            for key, job in jobs.items()
        ]


def _outcome_of(future: PrefectFuture | Future) -> Any:
    """Return what a finished task returned, or the error that ended it."""
    try:
        if isinstance(future, PrefectFuture):
            return future.result(raise_on_failure=False)
        return future.result()
    except Exception as error:  # from the task runner, such as when every worker has died of it
        return error


class _LocalRunner(_JobRunner):
    """Runs the tasks on this machine, in threads even when processes do the statistics.

    The processes then need no Prefect, and a task outlives the loss of its process to retry.
    """

    def __init__(self, cohorts: Cohorts, jobs: Sequence[Job]) -> None:
        super().__init__(cohorts)
        self.enter_context(threadpool_limits(1))
        threads = _flows_task_runner()
        if not isinstance(threads, ThreadPoolTaskRunner):
            threads = self.enter_context(
                ThreadPoolTaskRunner[Any](worker_count(self._study.workers))
            )
        self._threads = threads
        in_processes = suitable_runner(jobs, self._study) == "processes"
        self._workers = self.enter_context(Workers(in_processes=in_processes))

    def _start(self, jobs: KeyedJobs) -> PrefectFuture:
        batch = Batch(jobs, self._cache, self._compute)
        return self._context.run(self._threads.submit, self._task, {"batch": batch})

    def _compute(self, jobs: Sequence[Job]) -> list[Tables]:
        """Wait for a worker thread or process to run these jobs, and return their rows."""
        return self._workers.submit(run_together, jobs).result()


class _RemoteRunner(_JobRunner):
    """Runs the tasks on a cluster. The flow keeps the cache, so workers need no shared storage.

    Values that are still in their files are read by the workers. Once one of them cannot, the flow
    reads each batch as its turn comes, and sends it.
    """

    def __init__(self, cohorts: Cohorts, connect: Callable[[], Any]) -> None:
        """`connect` gives the task runner in a context manager, when a task first needs it."""
        super().__init__(cohorts)
        self._connect = connect
        self._runner: TaskRunner | None = None
        self._sends_values = False

    def _start(self, jobs: KeyedJobs) -> PrefectFuture | Future:
        """Answer here the jobs that the cache has, if any; else send them all to a worker."""
        if cached := {key: tables for key in jobs if (tables := self._cache.read(key))}:
            batch = Batch({key: jobs[key] for key in cached}, cached=cached)
            return answered(self._context.run(self._task, batch))
        self._runner = self._runner or self.enter_context(self._connect())
        if self._sends_values:
            jobs = with_values_held(jobs)
        batch = Batch(jobs, flow_can_send=not self._sends_values)
        return self._context.run(self._runner.submit, self._task, {"batch": batch})

    def _collect(self, outcome: Any, jobs: KeyedJobs) -> list[BatchResult]:
        """Cache and return a task's results. A worker that could not read the values gives none."""
        if isinstance(outcome, OutOfReach):
            if not self._sends_values:
                run_log().info("%s The flow sends each batch's values instead.", outcome.reason)
            self._sends_values = True
            return []
        results = super()._collect(outcome, jobs)
        for result in results:
            if result.status == "computed":
                self._cache.write(result._key, result.tables)
        return results

    def _capacity(self) -> int:
        """Return how many tasks to keep submitted, by the cluster's threads if it has more."""
        threads = getattr(getattr(self._runner, "client", None), "nthreads", dict)
        return max(super()._capacity(), TASKS_PER_WORKER * sum(threads().values()))


def _remote_runner(cohorts: Cohorts) -> _RemoteRunner | None:
    """Return the runner for a cluster, or None if the work stays on this machine."""
    study = cohorts.study
    if uses_dask(study):
        return _RemoteRunner(cohorts, partial(_dask_runner, study))
    given = None if study.runner else _flows_task_runner()
    if given and not isinstance(given, ThreadPoolTaskRunner):
        return _RemoteRunner(cohorts, partial(nullcontext, given))
    return None


def _flows_task_runner() -> TaskRunner | None:
    """Return the task runner that the user chose for the running flow, if we may submit to it."""
    flow, task = FlowRunContext.get(), TaskRunContext.get()
    if not (flow and flow.flow_run):
        return None
    if task and task.task_run.flow_run_id == flow.flow_run.id:
        return None  # The task may hold the runner's only worker, and would wait for ever.
    runner = flow.task_runner
    is_default = type(runner) is ThreadPoolTaskRunner and runner == ThreadPoolTaskRunner()
    return None if is_default else runner


def yielding_to_task_runner(study: Study) -> Study:
    """Return the study without its `runner`, if the flow was given a task runner."""
    if (runner := _flows_task_runner()) and (study.runner or study.dask_address):
        _log.warning("The flow's %s is used in place of the study's runner.", type(runner).__name__)
        return study.model_copy(update={"runner": None, "dask_address": None})
    return study


@contextmanager
def _dask_runner(study: Study) -> Iterator[TaskRunner]:
    """Connect to the study's Dask scheduler, or to a local cluster that is started for it."""
    from prefect_dask import DaskTaskRunner

    with ExitStack() as stack:
        address = study.dask_address or stack.enter_context(_local_cluster(study)).address()
        runner = stack.enter_context(DaskTaskRunner(address=address))
        try:
            runner.client.scheduler_info()
        except (OSError, ValueError) as error:
            raise RunError(
                without_secrets(f"The Dask scheduler at {address} does not answer ({error}). ")
                + "Start it, or correct dask_address."
            ) from error
        yield runner


def _local_cluster(study: Study) -> ChildService:
    """Return a Dask cluster in a child process, which runs while it is entered."""
    way_out = "Set dask_address to a running scheduler, or choose another runner."
    return ChildService(
        "cluster_process", worker_count(study.workers), name="The Dask cluster", way_out=way_out
    )
