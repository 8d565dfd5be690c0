"""The task that does the statistics."""

from typing import Any

from prefect import task
from prefect.states import Completed, Failed
from prefect.transactions import Transaction, get_transaction

from youden_tasks.analysis.jobs import with_values_held
from youden_tasks.errors import RunError
from youden_tasks.locations import without_secrets
from youden_tasks.pipeline.records.logs import describe_failures, run_log
from youden_tasks.pipeline.task_options import task_options
from youden_tasks.pipeline.task_values import Batch, BatchResult, OutOfReach
from youden_tasks.store import cache as cache_module
from youden_tasks.store.summary import task_status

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
    return _run(batch)[0]


@task(**_OPTIONS)
def run_dispatched(batch: Batch) -> Any:
    """Run all the jobs of a batch for `analyze_cohorts`, which reads a Failed task's too."""
    _check_code(batch)
    if batch._flow_can_send:
        try:
            batch._jobs = with_values_held(batch._jobs)
        except Exception as error:
            # Whatever the cause, the flow reads the values itself, and reports a fault of theirs.
            why = without_secrets(f"This worker cannot read the data: {error}")
            return Completed(name="OutOfReach", message=why, data=OutOfReach(why))
    results = _run(batch)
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


def _run(batch: Batch) -> list[BatchResult]:
    """Take from the cache what it has, and compute the other jobs together."""
    cache, results, missing = batch._cache, [], {}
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
        results.append(BatchResult(key, job, task_status(tables), tables))
        if results[-1].status == "failed":
            run_log().error("%s failed for\n%s", job.label, describe_failures(tables))
        elif cache:
            cache.write(key, tables)
    return results
