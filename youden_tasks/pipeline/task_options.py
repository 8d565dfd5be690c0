"""The options that all our tasks share: above all, which failures are tried again, and when."""

import logging
from typing import Any

from prefect import State, Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRun

from youden_tasks.errors import RunError, SourceUnavailableError
from youden_tasks.running.workers import WorkerLostError
from youden_tasks.settings import Study

_log = logging.getLogger(__name__)

_MAY_PASS = (SourceUnavailableError, WorkerLostError, OSError, MemoryError)
_LONGEST_DELAY = 600


def task_options(first_delay: float) -> dict[str, Any]:
    """Each retry comes after four times the delay of the last."""
    return {
        "retries": Study.model_fields["retries"].default,
        "retry_delay_seconds": [min(first_delay * 4**step, _LONGEST_DELAY) for step in range(6)],
        "retry_condition_fn": _may_pass,
        # Prefect's own cache would hash the data at each call, and keep results as pickles.
        "cache_policy": NO_CACHE,
        "persist_result": False,
    }


def _may_pass(task: Task, run: TaskRun, state: State) -> bool:
    error = state.data
    cause = error.__cause__ if isinstance(error, RunError) else None
    may_pass = isinstance(error, _MAY_PASS) or isinstance(cause, _MAY_PASS)
    if may_pass:
        _log.warning(
            "%s: %s Trying again (%s of %s).", run.name, error, run.run_count, task.retries
        )
    return may_pass
