"""Run jobs in threads or processes that can be abandoned at any moment.

The processes are loky's, which do not import the user's script again. Each is a pool of its own,
because a pool fails every running job when one of its processes dies.
"""

import gc
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, Protocol, Self, TypeVar

from youden_tasks.errors import RunError


class _Finishing(Protocol):
    def add_done_callback(self, callback: Callable[[Any], None], /) -> None: ...


F = TypeVar("F", bound=_Finishing)
R = TypeVar("R")

# The workers fill the cores already, so their libraries get one thread each.
_ONE_THREAD = dict.fromkeys(
    (
        *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
        *("VECLIB_MAXIMUM_THREADS", "POLARS_MAX_THREADS"),
    ),
    "1",
)
# glibc would hand each large temporary array back to the system, and fault it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
# loky would take that kept memory for a leak, warn of it, and start the worker again.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}


def worker_count(asked: int | None) -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return asked or usable or 1


def worker_environment() -> dict[str, str]:
    """For a child process that must import what this one does."""
    path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    return os.environ | _ONE_THREAD | _KEEP_MEMORY | _NO_RESTARTS | path


def as_finished(futures: Collection[F]) -> Iterator[F]:
    """Each future as it finishes, in a way that Ctrl-C can break into.

    Once polars is loaded, and always on Windows, it cannot end a wait that has no timeout.
    """
    finished = queue.SimpleQueue[F]()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    while left:
        with suppress(queue.Empty):
            yield finished.get(timeout=0.2)
            left -= 1


class WorkerLostError(RunError):
    """The process that had a job died. Trying again may help."""


class Workers:
    """As many workers as there are threads calling `run`. Leaving the block ends all work.

    With `one_here`, this process is the first of the worker processes.
    """

    def __init__(self, *, in_processes: bool, one_here: bool = False) -> None:
        self._in_processes, self._one_here, self._is_here_free = in_processes, one_here, one_here
        self._lock = threading.Lock()
        self._closed = False
        self._pending: set[Future[Any]] = set()
        self._pools: list[Any] = []
        self._own = threading.local()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for future in self._pending:
                future.cancel()
        self.end_processes()

    def end_processes(self) -> None:
        """Further work starts new ones."""
        while self._pools:
            self._pools.pop().shutdown(kill_workers=True)
        self._own, self._is_here_free = threading.local(), self._one_here

    def run(self, function: Callable[[Any], R], argument: Any) -> R:
        """Wait for `function(argument)`. Raises CancelledError as soon as the block is left."""
        future = Future[R]()
        with self._lock:
            if self._closed:
                raise CancelledError
            self._pending.add(future)
            pool = self._own_pool() if self._in_processes else None
        # A thread cannot be stopped, but nothing waits for a daemon.
        job = future, pool, function, argument
        threading.Thread(target=self._fulfil, args=job, daemon=True).start()
        try:
            return future.result()
        except BrokenExecutor as error:
            vars(self._own).pop("pool", None)
            raise WorkerLostError(
                "A worker process died, perhaps for lack of memory. Fewer workers or a smaller "
                "batch_size need less."
            ) from error

    def offer(self, function: Callable[..., R], *arguments: object) -> Future[R] | None:
        """Queue work for one of the processes that have been started, if any is alive."""
        for pool in self._pools:
            with suppress(BrokenExecutor):
                return pool.submit(function, *arguments)
        return None

    def _fulfil(
        self, future: Future[R], pool: Executor | None, function: Callable[[Any], R], argument: Any
    ) -> None:
        # A future that was cancelled meanwhile refuses both a result and an exception.
        with suppress(Exception):
            try:
                found = pool.submit(function, argument).result() if pool else function(argument)
                future.set_result(found)
            except Exception as error:
                future.set_exception(error)
        with self._lock:
            self._pending.remove(future)

    def _own_pool(self) -> Executor | None:
        if self._is_here_free:
            self._own.pool, self._is_here_free = None, False
        if not hasattr(self._own, "pool"):
            self._own.pool = _waiting.pop() if _waiting else _new_pool()
            self._pools.append(self._own.pool)
        return self._own.pool


# Pools that were started early, for the first `Workers` that needs one.
_waiting: list[Any] = []


@contextmanager
def started_early(count: int, *modules: str) -> Iterator[None]:
    """Start processes that import `modules` and wait for work. Those left unused end on leaving."""
    try:
        for _ in range(count):
            _waiting.append(_new_pool())
            _waiting[-1].submit(_import, modules)
        yield
    finally:
        while _waiting:
            _waiting.pop().shutdown(kill_workers=True)


def _import(modules: tuple[str, ...]) -> None:
    for module in modules:
        import_module(module)


def _new_pool() -> Executor:
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        1, initializer=_follow_parent, initargs=(os.getpid(),), env=worker_environment()
    )


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it dies, however it dies."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    gc.set_threshold(1_000_000)  # Imports make many objects, and hardly any garbage.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
