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
    count = worker_count(study.workers)
    is_local = study.runner in (None, "processes") and not study.dask_address
    are_likely = is_local and count > 1 and _is_large(study)
    modules = "youden_tasks.analysis.execution.jobs", _DEFAULT_METHOD
    # A direct run's own process is one of its workers.
    return started_early(min(count - direct, _MOST_STARTED_EARLY) * are_likely, *modules)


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
