"""Runs cells' trials side by side, and skips those that an earlier run finished."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import islice

import polars as pl
from threadpoolctl import threadpool_limits

from youden_tasks.analysis.workers import Workers
from youden_tasks.progress import Progress, progress_bar
from youden_tasks.simulation.cell import Cell
from youden_tasks.simulation.scoring import score
from youden_tasks.simulation.trial import run_trial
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

    def run(self, *cells: Cell) -> pl.DataFrame:
        work = [(cell, batches) for cell in cells for batches in cell.batches]
        self.progress.add(len(work))
        results = self.threads.map(self._trial, *zip(*work, strict=True))
        return pl.concat(score(cell, list(islice(results, len(cell.batches)))) for cell in cells)

    def _trial(self, cell: Cell, batches: range) -> Mapping[str, pl.DataFrame]:
        trial = cell.trial(batches)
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
def open_runner(cells: Sequence[Cell], n_workers: int, cache: Cache | None) -> Iterator[Runner]:
    """Leaving the block, by Ctrl-C too, ends all work at once."""
    n_trials = sum(len(cell.batches) for cell in cells)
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
