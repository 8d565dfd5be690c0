"""Where method tasks run: on this machine, on Dask, or on the flow's own task runner."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

from prefect.context import FlowRunContext, TaskRunContext
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from youden_tasks.analysis.jobs import Job, run_together, with_values_held
from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.errors import RunError
from youden_tasks.locations import without_secrets
from youden_tasks.pipeline.child_process import ChildService
from youden_tasks.pipeline.method_task import run_dispatched
from youden_tasks.pipeline.preflight import uses_dask
from youden_tasks.pipeline.privacy import bare_context
from youden_tasks.pipeline.records.logs import run_log
from youden_tasks.pipeline.task_values import Batch, BatchResult, OutOfReach
from youden_tasks.running.local import suitable_runner
from youden_tasks.running.workers import TASKS_PER_WORKER, Workers, answered, worker_count
from youden_tasks.settings import Study
from youden_tasks.store.cache import Cache

_log = logging.getLogger(__name__)

# The jobs of one task, by their keys in the cache.
KeyedJobs = Mapping[str, Job]


class JobRunner(ExitStack, ABC):
    """Makes a Prefect task of each batch's jobs. Leaving the block ends what it has started."""

    def __init__(self, study: Study, cache: Cache) -> None:
        super().__init__()
        self._study, self._cache = study, cache
        self._task: Any = run_dispatched.with_options(retries=study.retries)
        self._context = self.enter_context(bare_context())

    @abstractmethod
    def start(self, jobs: KeyedJobs) -> PrefectFuture | Future:
        """Start a task for some or all of these jobs."""

    def finish(self, answer: list[BatchResult] | OutOfReach) -> None:
        """Take note of what a future gave."""

    def capacity(self) -> int:
        """How many tasks to keep submitted."""
        return TASKS_PER_WORKER * worker_count(self._study.workers)


class LocalRunner(JobRunner):
    """Prefect's part of each task runs in a thread, even when a process does the statistics.

    The processes then need no Prefect, and a task outlives the loss of its process to retry.
    """

    def __init__(self, study: Study, cache: Cache, jobs: Sequence[Job]) -> None:
        super().__init__(study, cache)
        self.enter_context(threadpool_limits(1))
        threads = flows_task_runner()
        if not isinstance(threads, ThreadPoolTaskRunner):
            threads = self.enter_context(ThreadPoolTaskRunner[Any](worker_count(study.workers)))
        self._threads = threads
        workers = Workers(in_processes=suitable_runner(jobs, study) == "processes")
        self._workers = self.enter_context(workers)

    def start(self, jobs: KeyedJobs) -> PrefectFuture:
        batch = Batch(jobs, self._cache, self._compute)
        return self._context.run(self._threads.submit, self._task, {"batch": batch})

    def _compute(self, jobs: Sequence[Job]) -> list[Tables]:
        return self._workers.submit(run_together, jobs).result()


class RemoteRunner(JobRunner):
    """The flow reads and writes the cache, so that workers need share no storage with it.

    Values that are still in their files are read by the workers. Once one of them cannot, the flow
    reads each batch as its turn comes, and sends it.
    """

    def __init__(self, study: Study, cache: Cache, connect: Callable[[], Any]) -> None:
        """`connect` gives the task runner in a context manager, when a task first needs it."""
        super().__init__(study, cache)
        self._connect = connect
        self._runner: TaskRunner | None = None
        self._sends_values = False

    def start(self, jobs: KeyedJobs) -> PrefectFuture | Future:
        """Answer here the jobs that the cache has, if any; else send them all to a worker."""
        if cached := {key: tables for key in jobs if (tables := self._cache.read(key))}:
            batch = Batch({key: jobs[key] for key in cached}, cached=cached)
            return answered(self._context.run(self._task, batch))
        self._runner = self._runner or self.enter_context(self._connect())
        batch = (
            Batch(with_values_held(jobs)) if self._sends_values else Batch(jobs, flow_can_send=True)
        )
        return self._context.run(self._runner.submit, self._task, {"batch": batch})

    def finish(self, answer: list[BatchResult] | OutOfReach) -> None:
        if isinstance(answer, OutOfReach):
            if not self._sends_values:
                run_log().info("%s The flow sends each batch's values instead.", answer.reason)
            self._sends_values = True
            return
        for result in answer:
            if result.status == "computed":
                self._cache.write(result._key, result.tables)

    def capacity(self) -> int:
        """Count the cluster's threads too: it may be larger than this machine, and may grow."""
        threads = getattr(getattr(self._runner, "client", None), "nthreads", dict)
        return max(super().capacity(), TASKS_PER_WORKER * sum(threads().values()))


def remote_runner(study: Study, cache: Cache) -> RemoteRunner | None:
    """Return the runner for a cluster, or None if the work stays on this machine."""
    if uses_dask(study):
        return RemoteRunner(study, cache, partial(_dask, study))
    given = None if study.runner else flows_task_runner()
    if given and not isinstance(given, ThreadPoolTaskRunner):
        return RemoteRunner(study, cache, partial(nullcontext, given))
    return None


def flows_task_runner() -> TaskRunner | None:
    """The task runner that the user chose for the running flow, if we may submit to it."""
    flow, task = FlowRunContext.get(), TaskRunContext.get()
    if not (flow and flow.flow_run):
        return None
    if task and task.task_run.flow_run_id == flow.flow_run.id:
        return None  # The task may hold the runner's only worker, and would wait for ever.
    runner = flow.task_runner
    is_default = type(runner) is ThreadPoolTaskRunner and runner == ThreadPoolTaskRunner()
    return None if is_default else runner


def yielding_to_task_runner(study: Study) -> Study:
    """The study without its `runner`, if the flow was given a task runner."""
    if (runner := flows_task_runner()) and (study.runner or study.dask_address):
        _log.warning("The flow's %s is used in place of the study's runner.", type(runner).__name__)
        return study.model_copy(update={"runner": None, "dask_address": None})
    return study


@contextmanager
def _dask(study: Study) -> Iterator[TaskRunner]:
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
    way_out = "Set dask_address to a running scheduler, or choose another runner."
    return ChildService(
        "cluster_process", worker_count(study.workers), name="The Dask cluster", way_out=way_out
    )
