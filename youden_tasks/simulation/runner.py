"""Runs scenarios' trials side by side, and skips those that were finished before."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import polars as pl
from threadpoolctl import threadpool_limits

from youden_tasks.analysis.execution.workers import Workers, as_finished
from youden_tasks.progress import Progress, progress_bar
from youden_tasks.simulation.scenario import Scenario, run_trial
from youden_tasks.simulation.scoring import score
from youden_tasks.store.cache import Cache

# Fewer trials than this are done before a worker process would have started.
_TRIALS_WORTH_PROCESSES = 10


@dataclass(frozen=True)
class Runner:
    threads: ThreadPoolExecutor
    workers: Workers
    cache: Cache | None
    progress: Progress
    keys_in_use: set[str] = field(default_factory=set)

    def run(self, *scenarios: Scenario) -> pl.DataFrame:
        self.progress.add(sum(len(scenario.chunks) for scenario in scenarios))
        waiting = deque(
            [
                self.threads.submit(self._cached_trial, scenario, chunks)
                for chunks in scenario.chunks
            ]
            for scenario in scenarios
        )
        tables = []
        for scenario in scenarios:
            # A scored scenario's samples are let go, so memory does not grow with the scenarios.
            futures = waiting.popleft()
            for future in as_finished(futures):
                future.result()
            tables.append(score(scenario, [future.result() for future in futures]))
        return pl.concat(tables)

    def _cached_trial(self, scenario: Scenario, chunks: range) -> Mapping[str, pl.DataFrame]:
        """Return a trial's tables from the cache, or run it and store them there."""
        trial = scenario.trial(chunks)
        tables = self.cache.read(trial.key) if self.cache else None
        if tables is None:
            tables = self.workers.run(run_trial, trial)
            if self.cache:
                self.cache.write(trial.key, tables)
        if self.cache:
            self.keys_in_use.add(trial.key)
        self.progress.advance()
        return tables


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
        threads = ThreadPoolExecutor(n_workers)
        stack.callback(threads.shutdown, cancel_futures=True)
        workers = stack.enter_context(Workers(in_processes=in_processes))
        runner = Runner(threads, workers, cache, progress)
        yield runner
    if cache:
        cache.prune(runner.keys_in_use)
