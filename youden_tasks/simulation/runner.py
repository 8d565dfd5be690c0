"""Runs scenarios' trials side by side, and skips those that were finished before."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import polars as pl
from threadpoolctl import threadpool_limits

from youden_tasks.analysis.columns import Tables
from youden_tasks.progress import Progress, progress_bar
from youden_tasks.running.workers import Workers, answered, as_finished
from youden_tasks.simulation.scenario import Scenario, run_trial
from youden_tasks.simulation.scoring import score
from youden_tasks.store.cache import Cache

# Fewer trials than this are done before a worker process would have started.
_TRIALS_WORTH_PROCESSES = 10


@dataclass(frozen=True)
class Runner:
    """Runs trials on `n_workers` of the `workers`, and records their keys in the cache."""

    workers: Workers
    n_workers: int
    cache: Cache | None
    progress: Progress
    keys_in_use: set[str] = field(default_factory=set)

    def run(self, *scenarios: Scenario) -> pl.DataFrame:
        """Run every trial of these scenarios, and return their scores in the same order."""
        waiting = deque(
            (at, chunks) for at, scenario in enumerate(scenarios) for chunks in scenario.chunks
        )
        self.progress.add(len(waiting))
        keys_to_write: dict[tuple[int, range], str] = {}

        def start(work: tuple[int, range]) -> Future[Any]:
            """Draw a trial's samples, and answer it from the cache or hand it to a worker."""
            trial = scenarios[work[0]].trial(work[1])
            if self.cache:
                self.keys_in_use.add(trial.key)
                if tables := self.cache.read(trial.key):
                    return answered(tables)
                keys_to_write[work] = trial.key
            return self.workers.submit(run_trial, trial)

        results: dict[int, dict[range, Tables]] = {}
        scores = {}
        for (at, chunks), future in as_finished(waiting, start, lambda: self.n_workers):
            results.setdefault(at, {})[chunks] = future.result()
            if self.cache and (at, chunks) in keys_to_write:
                self.cache.write(keys_to_write[at, chunks], future.result())
            self.progress.advance()
            if len(results[at]) == len(scenarios[at].chunks):
                # A scored scenario's samples are let go, so that memory does not grow.
                trials = results.pop(at)
                scores[at] = score(scenarios[at], [trials[part] for part in scenarios[at].chunks])
        return pl.concat(scores[at] for at in range(len(scenarios)))


@contextmanager
def open_runner(
    scenarios: Sequence[Scenario], n_workers: int, cache: Cache | None
) -> Iterator[Runner]:
    """Start a runner. Leaving the block, by Ctrl-C too, ends all work at once."""
    n_trials = sum(len(scenario.chunks) for scenario in scenarios)
    in_processes = n_workers > 1 and n_trials >= _TRIALS_WORTH_PROCESSES
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        progress = stack.enter_context(progress_bar("Simulating"))
        workers = stack.enter_context(Workers(in_processes=in_processes))
        runner = Runner(workers, n_workers, cache, progress)
        yield runner
    if cache:
        cache.prune(runner.keys_in_use)
