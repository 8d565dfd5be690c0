"""Simulated panels, and the command timed as a user would run it."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import psutil

Row = dict[str, Any]
LOD = 0.431  # A fifth of a standard lognormal lies below it.


def row(name: str, value: float | None, target: float | None, detail: str) -> Row:
    return {"name": name, "value": value, "target": target, "detail": detail}


def panel(
    n_markers: int,
    n_subjects: int,
    *,
    case_share: float = 0.474,
    missing: float = 0,
    rounded: bool = False,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Values [marker, subject] and who is a case. One marker in a hundred differs between groups.

    `missing` is a share of the cells, and `rounded` values have three digits.
    """
    is_case = np.random.default_rng(0).permutation(n_subjects) < case_share * n_subjects
    rng = np.random.default_rng([1, seed])
    values = rng.lognormal(np.outer(np.arange(n_markers) % 100 == 0, is_case))
    if rounded:
        scale = 10 ** (2 - np.floor(np.log10(values)))
        values = np.round(values * scale) / scale
    if missing:
        values[rng.random(values.shape) < missing] = np.nan
    return values, is_case


def write_panel(path: Path, values: np.ndarray, is_case: np.ndarray) -> Path:
    markers = {f"m{at}": column for at, column in enumerate(values)}
    pl.DataFrame({"ill": is_case.astype(int), **markers}, nan_to_null=True).write_parquet(path)
    return path


def seconds(work: Callable[[], object], repetitions: int = 1) -> float:
    """The shortest wall time."""
    times = []
    for _ in range(repetitions):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def in_turns(works: Mapping[str, Callable[[], Cost]], rounds: int) -> dict[str, Cost]:
    """The best of each. They take turns, so that a slow minute of the machine spoils none alone."""
    costs = [{name: work() for name, work in works.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in costs) for name in works}


def youden(*arguments: object) -> Cost:
    """The whole command's wall time, and the peak of its processes' memory added together."""
    command = [sys.executable, "-m", "youden_tasks", *map(str, arguments)]
    no_server = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    start, peak = time.perf_counter(), 0
    process = subprocess.Popen(command, env=no_server, stdout=subprocess.DEVNULL)
    with ThreadPoolExecutor(1) as pool:
        ending = pool.submit(lambda: (process.wait(), time.perf_counter()))
        while not ending.done():
            with suppress(psutil.NoSuchProcess):
                # Finding the children is slow, and takes its time from the command's two cores.
                own = psutil.Process(process.pid)
                family = own, *own.children(recursive=True)
                for _ in range(5):
                    peak = max(peak, sum(each.memory_info().rss for each in family))
                    wait([ending], timeout=0.05)
    status, end = ending.result()
    if status:
        raise subprocess.CalledProcessError(status, command)
    return Cost(end - start, peak / 1e9)


def run(data: Path, *flags: object, repetitions: int = 1) -> Cost:
    """The quickest of some analyses of a panel, each into a fresh folder."""

    def once() -> Cost:
        with tempfile.TemporaryDirectory() as out:
            return youden("run", data, "--outcome", "ill", "--case", 1, "--out", out, *flags)

    return min(once() for _ in range(repetitions))
