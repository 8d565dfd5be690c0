"""Workers that can be abandoned at any moment, and the loop that keeps them busy.

The processes are loky's, which do not import the user's script again. Each is a pool of its own,
because a pool fails every running job when one of its processes dies.
"""

import ctypes
import gc
import itertools
import os
import queue
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

from youden_tasks.errors import RunError

if TYPE_CHECKING:
    from youden_tasks.settings import Study


class _Finishing(Protocol):
    def add_done_callback(self, callback: Callable[[Any], None], /) -> None: ...


F = TypeVar("F", bound=_Finishing)
R = TypeVar("R")
T = TypeVar("T")

# Enough that no worker waits for the loop, and few enough that their data take little memory.
TASKS_PER_WORKER = 3
# The workers fill the cores already, so their libraries get one thread each.
_ONE_THREAD = dict.fromkeys(
    (
        *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
        *("VECLIB_MAXIMUM_THREADS", "POLARS_MAX_THREADS"),
    ),
    "1",
)
# The numbers of glibc's M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX, with their values.
_KEEP_MEMORY = {-1: 2**27, -3: 2**25, -8: 1}
# loky would take that kept memory for a leak, warn of it, and start the worker again.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
# Files this large take a while to read, and nearly always hold enough work for processes.
_BYTES_WORTH_PROCESSES = 20_000_000
_MOST_STARTED_EARLY = 4


def as_finished(
    waiting: deque[T], start: Callable[[T], F], capacity: Callable[[], int]
) -> Iterator[tuple[T, F]]:
    """Start the `waiting` work, at most `capacity` at a time, and yield each as it finishes.

    The caller may put work back into `waiting`.
    """
    running: dict[int, tuple[T, F]] = {}
    finished = queue.SimpleQueue[int]()
    numbers = itertools.count()

    def launch(number: int, work: T) -> None:
        future = start(work)
        running[number] = work, future
        # A callback that held its future would keep the result in memory until a collection.
        future.add_done_callback(lambda _: finished.put(number))

    while waiting or running:
        while waiting and len(running) < capacity():
            launch(next(numbers), waiting.popleft())
        # Once polars is loaded, and always on Windows, Ctrl-C cannot end a wait with no timeout.
        try:
            number = finished.get(timeout=0.2)
        except queue.Empty:
            continue
        yield running.pop(number)


def answered(result: R) -> Future[R]:
    """Return a future that is finished already, for work whose result was at hand."""
    future = Future[R]()
    future.set_result(result)
    return future


def worker_count(asked: int | None) -> int:
    """Return the number asked for, or else that of the cores which this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return asked or usable or 1


def worker_environment() -> dict[str, str]:
    """Return the environment for a child process that must import what this one does."""
    path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    return os.environ | _ONE_THREAD | _NO_RESTARTS | path


def tune_process() -> None:
    """Set up a process that is ours alone: the command's or a worker's, never a library user's."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects, and hardly any garbage. This saves a tenth at 5,000 × 5,000.
    gc.set_threshold(1_000_000)
    # glibc would hand each large temporary array back to the system, and fault it in again.
    # Keeping them saves a sixth of the time at 5,000 × 5,000, and a third of the memory.
    if sys.platform == "linux":
        with suppress(AttributeError):
            for option, value in _KEEP_MEMORY.items():
                ctypes.CDLL(None).mallopt(option, value)


class WorkerLostError(RunError):
    """The process that had a job died. Trying again may help."""


class Workers:
    """A worker for each piece of work that is under way. Leaving the block ends all work.

    With `one_here`, this process is the first of the worker processes. At 5,000 × 5,000 on two
    cores, that saves 7% of the time and an eighth of the memory.
    """

    def __init__(self, *, in_processes: bool, one_here: bool = False) -> None:
        self._in_processes = in_processes
        self._lock = threading.Lock()
        self._is_closed = False
        self._pending: set[Future[Any]] = set()
        self._pools: list[Any] = []
        # None stands for this process.
        self._idle: list[Any] = [None] if one_here else []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._is_closed = True
            for future in self._pending:
                future.cancel()
        self.end_processes()

    def end_processes(self) -> None:
        """End the worker processes and free their memory. Further work starts new ones."""
        with self._lock:
            pools, self._pools = self._pools, []
            self._idle = [worker for worker in self._idle if worker is None]
        for pool in pools:
            pool.shutdown(kill_workers=True)

    def start_early(self, count: int, module: str) -> None:
        """Start `count` processes that import `module` and then wait for work."""
        for _ in range(count):
            self._pools.append(_new_pool())
            self._pools[-1].submit(_import, module)
            self._idle.append(self._pools[-1])

    def submit(self, function: Callable[[Any], R], argument: Any) -> Future[R]:
        """Start `function(argument)` at once. Its future is cancelled when the block is left."""
        future = Future[R]()
        with self._lock:
            if self._is_closed:
                raise CancelledError
            self._pending.add(future)
            pool = self._free_pool()
        # A thread cannot be stopped, but nothing waits for a daemon.
        work = future, pool, function, argument
        threading.Thread(target=self._fulfil, args=work, daemon=True).start()
        return future

    def _free_pool(self) -> Any:
        """Take an idle worker's pool, or start one. None means to work in this process."""
        if not self._in_processes:
            return None
        if self._idle:
            return self._idle.pop()
        self._pools.append(_new_pool())
        return self._pools[-1]

    def _fulfil(
        self, future: Future[R], pool: Any, function: Callable[[Any], R], argument: Any
    ) -> None:
        """Do the work in `pool`, free the worker, and give `future` the result or the error."""
        result: Any = None
        error: Exception | None = None
        try:
            result = pool.submit(function, argument).result() if pool else function(argument)
        except BrokenExecutor:
            error = WorkerLostError(
                "A worker process died, perhaps for lack of memory. Fewer workers or a smaller "
                "batch_size need less."
            )
        except Exception as raised:
            error = raised
        with self._lock:
            self._pending.remove(future)
            if self._in_processes and not isinstance(error, WorkerLostError):
                self._idle.append(pool)
        if not future.set_running_or_notify_cancel():
            return
        if error:
            future.set_exception(error)
        else:
            future.set_result(result)


def processes_of_a_command(study: "Study") -> Workers:
    """Return the worker processes of `youden run --direct`, started at once for large files.

    Their imports then pass while the command does its own, and reads.
    """
    workers = Workers(in_processes=True, one_here=study.runner is None)
    size = sum(map(os.path.getsize, filter(os.path.isfile, study.data)))
    if size >= _BYTES_WORTH_PROCESSES and study.runner in (None, "processes"):
        count = min(worker_count(study.workers) - 1, _MOST_STARTED_EARLY)
        workers.start_early(count, "youden_tasks.analysis.jobs")
    return workers


def _import(module: str) -> None:
    import_module(module)


def _new_pool() -> Any:
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        1, initializer=_follow_parent, initargs=(os.getpid(),), env=worker_environment()
    )


def _follow_parent(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end when that dies, however it dies."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
