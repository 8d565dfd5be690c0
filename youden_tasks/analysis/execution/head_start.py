"""Using the time in which a large file is read. It imports little, so that it can come first."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module

from youden_tasks.analysis.execution.workers import started_early, worker_count
from youden_tasks.settings import Study

# Files this large take a while to read, and nearly always hold enough work for processes.
_LARGE_BYTES = 20_000_000
_MOST_STARTED_EARLY = 4
_DEFAULT_METHOD = "youden_tasks.stats.methods.rank_drm"


def workers_on_their_way(study: Study, direct: bool) -> AbstractContextManager[None]:
    """Start the worker processes now: their imports take as long as the reading."""
    is_local = study.runner in (None, "processes") and not study.dask_address
    # A direct run's own process is one of its workers.
    count = min(worker_count(study.workers) - direct, _MOST_STARTED_EARLY)
    modules = "youden_tasks.analysis.execution.jobs", _DEFAULT_METHOD
    return started_early(count if is_local and _is_large(study) else 0, *modules)


@contextmanager
def importing_meanwhile(study: Study) -> Iterator[None]:
    """Reading leaves Python idle, so a thread can import the libraries that are needed next."""

    def import_all() -> None:
        from youden_tasks.ingest.schemas import load_pandera

        load_pandera()
        for module in (_DEFAULT_METHOD, "duckdb", "rich.console"):
            import_module(module)

    with ThreadPoolExecutor(1) as pool:
        if _is_large(study):
            pool.submit(import_all)  # A fault comes again where the library is used.
        yield


def _is_large(study: Study) -> bool:
    files = filter(os.path.isfile, study.data)
    return sum(map(os.path.getsize, files)) >= _LARGE_BYTES
