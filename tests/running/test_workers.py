import gc
import math
import os
import time
import weakref
from collections import deque
from concurrent.futures import CancelledError

import psutil
import pytest

from youden_tasks.running.workers import WorkerLostError, Workers, answered, as_finished

PROCESS_ID = "__import__('os').getpid()"


def test_a_process_answers_raises_and_is_replaced_when_it_dies():
    with Workers(in_processes=True) as workers:
        assert workers.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        assert workers.submit(print, "not an answer").result() is None
        with pytest.raises(ValueError, match=r"domain|nonnegative"):
            workers.submit(math.sqrt, -1).result()
        with pytest.raises(WorkerLostError, match="process died"):
            workers.submit(os._exit, 3).result()
        assert workers.submit(math.sqrt, 4).result() == 2


@pytest.mark.parametrize("in_processes", [False, True])
def test_leaving_the_block_abandons_the_work(in_processes):
    with Workers(in_processes=in_processes) as workers:
        worker = workers.submit(eval, PROCESS_ID).result()
        endless = workers.submit(time.sleep, 3600)
    with pytest.raises(CancelledError):
        endless.result()
    with pytest.raises(CancelledError):
        workers.submit(abs, 0)
    assert worker == os.getpid() or not psutil.pid_exists(worker)


def test_this_process_can_be_the_first_worker():
    with Workers(in_processes=True, one_here=True) as workers:
        assert workers.submit(eval, PROCESS_ID).result() == os.getpid()
        workers.submit(time.sleep, 3600)
        assert workers.submit(eval, PROCESS_ID).result() != os.getpid()


def test_ended_processes_are_gone_and_further_work_gets_new_ones():
    with Workers(in_processes=True) as workers:
        first = workers.submit(eval, PROCESS_ID).result()
        workers.end_processes()
        assert not psutil.pid_exists(first)
        assert workers.submit(eval, PROCESS_ID).result() not in (first, os.getpid())


def test_a_worker_is_kept_though_its_memory_grows():
    with Workers(in_processes=True) as workers:
        first = workers.submit(eval, PROCESS_ID).result()
        # loky looks for leaks at most once a second.
        growing = "import os, time; os.kept = b'x' * 400_000_000; time.sleep(1.1)"
        workers.submit(exec, growing).result()
        assert workers.submit(eval, PROCESS_ID).result() == first


def test_the_loop_starts_no_more_than_its_capacity_and_takes_work_back():
    waiting, started, finished = deque("abcd"), [], []

    def start(work):
        started.append(work)
        assert len(started) - len(finished) <= 2
        return answered(work.upper())

    for work, future in as_finished(waiting, start, lambda: 2):
        finished.append(future.result())
        if work == "d":
            waiting.append("e")
    assert finished == list("ABCDE")


def test_a_result_that_was_handed_over_is_freed_without_a_collection():
    gc.disable()
    try:
        finished = as_finished(deque(range(3)), lambda work: answered({work}), lambda: 2)
        results = [weakref.ref(future.result()) for _, future in finished]
        assert [result() for result in results] == [None] * 3
    finally:
        gc.enable()
