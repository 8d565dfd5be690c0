import math
import os
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import psutil
import pytest
from youden_tasks.analysis.execution.workers import started_early

from youden_tasks.running.workers import WorkerLostError, Workers


def test_a_process_answers_raises_and_is_replaced_when_it_dies():
    with Workers(in_processes=True) as workers:
        assert workers.run(os.getenv, "OPENBLAS_NUM_THREADS") == "1"
        assert workers.run(print, "not an answer") is None
        with pytest.raises(ValueError, match=r"domain|nonnegative"):
            workers.run(math.sqrt, -1)
        with pytest.raises(WorkerLostError, match="process died"):
            workers.run(os._exit, 3)
        assert workers.run(math.sqrt, 4) == 2


@pytest.mark.parametrize("in_processes", [False, True])
def test_leaving_the_block_abandons_the_work(in_processes):
    before = set(psutil.Process().children())
    with ThreadPoolExecutor(1) as pool, Workers(in_processes=in_processes) as workers:
        workers.run(abs, 0)
        running, waiting = (pool.submit(workers.run, time.sleep, 3600) for _ in range(2))
        while not running.running():
            time.sleep(0.01)
    for future in (running, waiting):
        with pytest.raises(CancelledError):
            future.result()
    assert set(psutil.Process().children()) <= before


def test_this_process_can_be_the_first_worker_and_another_takes_work_aside():
    meeting = threading.Barrier(2)

    def pid():
        meeting.wait()
        return workers.run(eval, "__import__('os').getpid()")

    with ThreadPoolExecutor(2) as pool, Workers(in_processes=True, one_here=True) as workers:
        assert workers.offer(os.getpid) is None
        pids = {future.result() for future in [pool.submit(pid), pool.submit(pid)]}
        assert {workers.offer(os.getpid).result(), os.getpid()} == pids
        assert len(pids) == 2
        assert workers.offer(os._exit, 3).exception()
        assert workers.offer(os.getpid) is None


def test_ended_processes_are_gone_and_further_work_gets_new_ones():
    with Workers(in_processes=True) as workers:
        first = workers.run(eval, "__import__('os').getpid()")
        workers.end_processes()
        assert not psutil.pid_exists(first)
        assert workers.offer(os.getpid) is None
        assert workers.run(eval, "__import__('os').getpid()") not in (first, os.getpid())


def test_an_early_worker_is_used_and_kept_though_its_memory_grows():
    with started_early(2, "json"):
        early = {child.pid for child in psutil.Process().children()}
        with Workers(in_processes=True) as workers:
            workers.run(exec, "import os, time; os.kept = b'x' * 400_000_000; time.sleep(1.1)")
            used = [workers.run(eval, "__import__('os').getpid()") for _ in range(2)]
    assert used[0] == used[1] in early
    assert not psutil.pid_exists(used[0])
