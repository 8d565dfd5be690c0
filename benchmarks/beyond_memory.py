"""A methylation array's worth of markers, read from Parquet a part at a time."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import Cost, Row, panel, row, youden
from youden_tasks.analysis.tables import ANALYSIS_TABLES
from youden_tasks.store.runs import read_tables

_SUBJECTS, _MARKERS_AT_ONCE = 1000, 10_000

# Writes the file, and gives the flags that it needs.
Writer = Callable[[Path, np.ndarray, np.ndarray], list[object]]


def write_wide(path: Path, values: np.ndarray, is_case: np.ndarray) -> list[object]:
    table = pl.DataFrame(values, [f"m{at}" for at in range(len(values))], orient="col")
    table.insert_column(0, pl.Series("ill", is_case.astype(int)))
    table.write_parquet(path, compression="lz4")
    return []


def write_matrix(path: Path, values: np.ndarray, is_case: np.ndarray) -> list[object]:
    ids, samples = [f"s{at}" for at in range(len(is_case))], path.with_name("samples.csv")
    table = pl.DataFrame(values, ids, orient="row")
    table.insert_column(0, pl.Series("marker", [f"m{at}" for at in range(len(values))]))
    table.write_parquet(path, compression="lz4", row_group_size=_MARKERS_AT_ONCE)
    pl.DataFrame({"sample": ids, "ill": is_case.astype(int)}).write_csv(samples)
    return ["--layout", "matrix", "--samples", samples, "--id", "sample"]


def _panel(n_markers: int) -> tuple[np.ndarray, np.ndarray]:
    """In single precision, as arrays are stored, and drawn in parts to spare memory."""
    values = np.empty((n_markers, _SUBJECTS), np.float32)
    for first in range(0, n_markers, _MARKERS_AT_ONCE):
        part, is_case = panel(_MARKERS_AT_ONCE, _SUBJECTS, seed=first)
        values[first : first + _MARKERS_AT_ONCE] = part
    return values, is_case


def _cost(write: Writer, n_markers: int) -> tuple[Cost, float]:
    """The run, and the gigabytes that its result tables take in memory."""
    with tempfile.TemporaryDirectory() as name:
        data, out = Path(name) / "panel.parquet", Path(name) / "results"
        flags = "--outcome", "ill", "--case", 1, *write(data, *_panel(n_markers))
        cost = youden("run", data, *flags, "--direct", "--out", out)
        tables = read_tables(out, names=ANALYSIS_TABLES).values()
        return cost, sum(table.estimated_size() for table in tables) / 1e9


def measure() -> Iterator[Row]:
    for layout, write in (("matrix", write_matrix), ("wide", write_wide)):
        (small, small_tables), (large, large_tables) = _cost(write, 50_000), _cost(write, 500_000)
        yield row(f"500,000 × 1,000, {layout}, GB", large.gigabytes, 4, f"{large.seconds:.0f} s")
        yield row(
            f"Memory for ten times the markers, {layout}, less the result tables",
            (large.gigabytes - large_tables) / (small.gigabytes - small_tables),
            2,
            f"{small.gigabytes:.2f} GB to {large.gigabytes:.2f} GB, of which the tables are "
            f"{small_tables:.2f} and {large_tables:.2f}",
        )
