"""How long reading and validating take, beside polars' own reading of the same file."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.ingest.loading import load_dataset
from youden_tasks.settings import Study

_REPETITIONS = 3


def measure() -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        screen = _write(Path(folder) / "screen.csv", n_markers=20_000, n_subjects=500)
        short = _write(Path(folder) / "short.csv", n_markers=20, n_subjects=50_000)
        tall = _write(Path(folder) / "tall.csv", n_markers=20, n_subjects=500_000)
        ours, polars = _best_seconds(lambda: _load(screen), lambda: pl.read_csv(screen))
        many, few = _best_seconds(lambda: _load(tall), lambda: _load(short))
    return [
        {
            "name": "Reading and validating a CSV, over polars.read_csv",
            "value": ours / polars,
            "target": 3,
            "detail": f"20,000 markers × 500 subjects: {ours:.2f} s and {polars:.2f} s",
        },
        {
            "name": "Reading ten times the rows",
            "value": many / few,
            "target": 13,
            "detail": f"20 markers × 500,000 and 50,000 subjects: {many:.2f} s and {few:.2f} s",
        },
    ]


def _write(path: Path, n_markers: int, n_subjects: int) -> Path:
    values = np.random.default_rng(0).lognormal(size=(n_subjects, n_markers)).round(4)
    frame = pl.from_numpy(values, schema=[f"m{at}" for at in range(n_markers)], orient="row")
    frame.insert_column(0, pl.Series("ill", np.arange(n_subjects) % 2)).write_csv(path)
    return path


def _load(path: Path) -> None:
    load_dataset(Study(data=path, outcome="ill", case=1))


def _best_seconds(*works: Callable[[], object]) -> list[float]:
    """The shortest wall time of each. They take turns, so that a busy moment slows them alike."""
    best = [np.inf] * len(works)
    for _ in range(_REPETITIONS):
        for at, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[at] = min(best[at], time.perf_counter() - start)
    return best


if __name__ == "__main__":
    for row in measure():
        print(f"{row['name']}: {row['value']:.2f} (at most {row['target']}). {row['detail']}")
