"""A cross-validated panel against the nested lasso, and against the screen that it comes with."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, panel, row, run, write_panel
from benchmarks.panel_studies import best_panel, lasso_j


def measure() -> Iterator[Row]:
    yield beside_the_lasso()
    yield from beside_the_screen()


def beside_the_lasso() -> Row:
    """Compare CPU times, in the same ten folds."""
    values, is_case = panel(2000, 500)
    start = time.process_time()
    result = best_panel(values, is_case, size=5, seed=0)
    between = time.process_time()
    lasso_j(values, is_case, result.folds)
    ours, theirs = between - start, time.process_time() - between
    name = "A panel of five from 2,000 × 500, over the nested lasso"
    return row(name, ours / theirs, 0.1, f"{ours:.2f} s and {theirs:.1f} s of CPU time")


def beside_the_screen() -> Iterator[Row]:
    """Compare the whole command on Parquet that is read in pieces, with and without a panel."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "values.parquet"
        write_panel(data, *panel(3000, 50_000, case_share=0.02, missing=0.05))
        plain = run(data, "--direct")
        ours = run(data, "--direct", "--panel-size", 5)
    name = "3,000 × 50,000 with a panel of five"
    times = f"{ours.seconds:.1f} s and {plain.seconds:.1f} s"
    yield row(f"{name}, over the plain screen", ours.seconds / plain.seconds, 3, times)
    yield row(f"{name}, GB", ours.gigabytes, 2.5, "")
