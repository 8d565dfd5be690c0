"""Applying a rule to ten million rows of Parquet, beside polars' reading and writing them."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import youden_tasks as yt
from benchmarks.harness import Cost, Row, in_turns, row, seconds, youden

_ROWS = 10_000_000
_COPY = "import sys, polars; polars.read_parquet(sys.argv[1]).write_parquet(sys.argv[2])"


def measure(rounds: int = 3) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        rule, data, calls = (Path(folder, name) for name in ("r.toml", "a.parquet", "b.parquet"))
        _samples(_ROWS).drop("ill").write_parquet(data)
        yt.analyze(_samples(500), outcome="ill", case=True, markers="m0").rule().save(rule)

        def copy() -> Cost:
            command = [sys.executable, "-c", _COPY, data, calls]
            return Cost(seconds(lambda: subprocess.run(command, check=True)), 0)

        works = {"ours": lambda: youden("apply", rule, data, "--to", calls), "polars": copy}
        ours, polars = in_turns(works, rounds).values()
    size = f"{_ROWS:,} rows of an id and three markers"
    times = f"{size}: {ours.seconds:.1f} s and {polars.seconds:.1f} s, each as a command"
    name = "`youden apply`, over polars' reading and writing"
    return [
        row(name, ours.seconds / polars.seconds, 3, times),
        row("Memory of `youden apply`, in GB", ours.gigabytes, 1, size),
    ]


def _samples(size: int) -> pl.DataFrame:
    """Simulate an id, an outcome and three markers that rise in cases."""
    rng = np.random.default_rng(size)
    is_case = rng.random(size) < 0.3
    markers = {f"m{at}": rng.lognormal(is_case) for at in range(3)}
    return pl.DataFrame({"id": np.arange(size), "ill": is_case, **markers})
