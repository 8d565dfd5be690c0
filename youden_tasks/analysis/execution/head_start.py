"""Starting worker processes before there is work. It imports little, so that it can come first."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from youden_tasks.analysis.execution.workers import started_early, worker_count
from youden_tasks.settings import Study

# Files this large nearly always hold enough work for processes.
_BYTES_WORTH_PROCESSES = 20_000_000
_MOST_STARTED_EARLY = 4
_MODULES = "youden_tasks.analysis.execution.jobs", "youden_tasks.stats.methods.rank_drm"


@contextmanager
def workers_on_their_way(study: Study) -> Iterator[Callable[[], None]]:
    """For a large file, start the processes while it is read: their imports take as long.

    The last waits for a call of what this yields, so that the caller's imports keep a core.
    """
    size = sum(os.path.getsize(path) for path in filter(os.path.isfile, study.data))  # noqa: PTH202
    count = min(worker_count(study.workers), _MOST_STARTED_EARLY)
    is_here = study.runner in (None, "processes") and not study.dask_address
    are_likely = size >= _BYTES_WORTH_PROCESSES and count > 1 and is_here
    with ExitStack() as stack:

        def start(count: int = 1) -> None:
            stack.enter_context(started_early(count * are_likely, *_MODULES))

        start(count - 1)
        yield start
