"""The task that does the statistics, and which failures of any task are tried again."""

import logging
from typing import Any

from prefect import State, Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRun
from prefect.states import Completed, Failed
from prefect.transactions import Transaction, get_transaction

from youden_tasks.analysis.jobs import within_reach
from youden_tasks.errors import RunError, SourceUnavailableError
from youden_tasks.locations import without_secrets
from youden_tasks.locations.bucket import is_refusal
from youden_tasks.pipeline.logs import describe_failures, run_log
from youden_tasks.pipeline.task_values import Batch, BatchResult, OutOfReach
from youden_tasks.running.workers import WorkerLostError
from youden_tasks.settings import Study
from youden_tasks.store import cache as cache_module
from youden_tasks.store.summary import task_status

_log = logging.getLogger(__name__)


_MAY_PASS = (SourceUnavailableError, WorkerLostError, OSError, MemoryError)
_LONGEST_DELAY = 600


def task_options(first_delay: float) -> dict[str, Any]:
    """Return the options that all our tasks share. Each retry waits four times the last delay."""
    return {
        "retries": Study.model_fields["retries"].default,
        "retry_delay_seconds": [min(first_delay * 4**step, _LONGEST_DELAY) for step in range(6)],
        "retry_condition_fn": _should_retry,
        # Prefect's own cache would hash the data at each call, and keep results as pickles.
        "cache_policy": NO_CACHE,
        "persist_result": False,
    }


def _should_retry(task: Task, run: TaskRun, state: State) -> bool:
    """Tell whether a task's error may pass by itself, and if so log the retry."""
    error = state.data
    cause = error.__cause__ if isinstance(error, RunError) else None
    may_pass = any(
        isinstance(fault, _MAY_PASS) and not is_refusal(fault) for fault in (error, cause)
    )
    if may_pass:
        _log.warning(
            "%s: %s Trying again (%s of %s).", run.name, error, run.run_count, task.retries
        )
    return may_pass


_OPTIONS = {"name": "run-method", "task_run_name": "{batch.label}", **task_options(first_delay=1)}


@task(**_OPTIONS)
def run_method(batch: Batch) -> BatchResult:
    """Run one method on one batch of markers, or take the result from the cache: a Prefect task.

    A result from the cache gives the state Cached. A marker that breaks the method is logged and
    gets `failed` rows. The task completes even so, or Prefect would not run the tasks that take
    its result; `analyze_cohorts` tries that batch once more, in a task that then shows as Failed.

    Parameters
    ----------
    batch : Batch
        One of ``load_cohorts(study).batches()``.

    Returns
    -------
    BatchResult
        For `analyze_cohorts` or `publish_results`. It has `label`, `status` and `tables`.

    Raises
    ------
    RunError
        On a worker whose youden-tasks, numpy, scipy or polars differs from the flow's.

    Examples
    --------
    >>> from youden_tasks.pipeline import load_cohorts, run_method
    >>> batch = load_cohorts("data/wdbc.toml").batches("empirical")[0]
    >>> run_method(batch).status, run_method(batch).status
    ('computed', 'cached')
    """
    _check_code(batch)
    return _cached_or_computed(batch)[0]


@task(**_OPTIONS)
def run_dispatched(batch: Batch) -> Any:
    """Run a batch's jobs for `analyze_cohorts`. The state Failed carries their results too."""
    _check_code(batch)
    if batch._flow_can_send:
        try:
            batch._jobs = within_reach(batch._jobs)
        except Exception as error:
            # Whatever the cause, the flow reads the values itself, and reports a fault of theirs.
            why = without_secrets(f"This worker cannot read the data: {error}")
            return Completed(name="OutOfReach", message=why, data=OutOfReach(why))
    results = _cached_or_computed(batch)
    if failures := [result for result in results if result.status == "failed"]:
        message = "\n".join(describe_failures(result.tables) for result in failures)
        return Failed(message=message, data=results)
    return results


def _check_code(batch: Batch) -> None:
    """Refuse to compute with other code than that under which the result would be cached."""
    if batch._code_digest != cache_module.CODE_DIGEST:
        raise RunError(
            "This worker's youden-tasks, numpy, scipy or polars differs from the flow's. "
            "Install the same versions on both, and restart the worker."
        )


def _cached_or_computed(batch: Batch) -> list[BatchResult]:
    """Return each job's result: from the cache, or else computed with the others and cached."""
    cache = batch._cache
    results = []
    missing = {}
    for key, job in batch._jobs.items():
        if cached := batch._cached.get(key) or (cache and cache.read(key)):
            results.append(BatchResult(key, job, "cached", cached))
        else:
            missing[key] = job
    if not missing:
        # Prefect calls a task Cached if its transaction is committed by the time it returns.
        if isinstance(transaction := get_transaction(), Transaction):
            transaction.commit()
        return results
    computed = batch._compute(list(missing.values()))
    for (key, job), tables in zip(missing.items(), computed, strict=True):
        status = task_status(tables)
        results.append(BatchResult(key, job, status, tables))
        if status == "failed":
            run_log().error("%s failed for\n%s", job.label, describe_failures(tables))
        elif cache:
            cache.write(key, tables)
    return results
