"""The empirical bootstrap of one marker in a screen, against two R packages."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import Row, panel, row, seconds
from youden_tasks.stats import driver
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import make_request

_NOT_INSTALLED = 3


def measure() -> Iterator[Row]:
    values, is_case = panel(4000, 500)

    def screen() -> None:
        for batch in np.array_split(values, 10):
            driver.run(make_request("empirical", {}), Block.of(batch, is_case), "auto")

    ours = seconds(screen, 2) / len(values)
    for package, name, target in (
        ("pROC", "pROC's `ci.coords`", 0.001),
        ("cutpointr", "cutpointr", None),
    ):
        peer = _peer_seconds(package, values[:3], is_case)
        detail = f"{ours * 1000:.2f} ms and {peer:.2f} s a marker" if peer else "not installed"
        yield row(f"1,000 resamples on one core, over {name}", peer and ours / peer, target, detail)


def _peer_seconds(package: str, values: np.ndarray, is_case: np.ndarray) -> float | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "markers.csv"
        pl.DataFrame(values.T, orient="row").with_columns(ill=is_case.astype(int)).write_csv(path)
        script = Path(__file__).with_name("peers.R")
        done = subprocess.run(["Rscript", script, package, path], stdout=subprocess.PIPE)
    if done.returncode == _NOT_INSTALLED:
        return None
    done.check_returncode()
    return float(done.stdout)
