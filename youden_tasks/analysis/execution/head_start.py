"""Starting worker processes before there is work. It imports little, so that it can come first."""

import os
from contextlib import AbstractContextManager

from youden_tasks.analysis.execution.workers import started_early, worker_count
from youden_tasks.settings import Study

# Files this large nearly always hold enough work for processes.
_BYTES_WORTH_PROCESSES = 20_000_000
_MOST_STARTED_EARLY = 4
_MODULES = "youden_tasks.analysis.execution.jobs", "youden_tasks.stats.methods.rank_drm"


def workers_on_their_way(study: Study) -> AbstractContextManager[None]:
    """For a large file, start the processes while it is read: their imports take as long."""
    size = sum(os.path.getsize(path) for path in filter(os.path.isfile, study.data))  # noqa: PTH202
    is_local = study.runner in (None, "processes") and not study.dask_address
    # One core is this process's.
    count = min(worker_count(study.workers) - 1, _MOST_STARTED_EARLY)
    return started_early(count if is_local and size >= _BYTES_WORTH_PROCESSES else 0, *_MODULES)
