"""A screen under each design, with two targets and with all curves, against the plain one."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import Row, in_turns, panel, row, run, write_panel

# The flags, and the most time that they may take over the plain screen's.
VARIANTS = {
    "Two targets": (("--min-sensitivity", 0.9, "--min-specificity", 0.9), 1.2),
    "`all_curves`": (("--all-curves",), 1.5),
    "`balance`": (("--balance", "age"), 3),
    "`clustered`": (("--id", "patient", "--repeats", "clustered"), 3),
    "`follow_up`": (("--follow-up", "years", "--horizon", 1), 3),
    "`subject_weight`": (("--subject-weight", "sampling_weight"), 3),
}
PLAIN = "--direct", "--markers", "m*"


def write_study(path: Path, n_markers: int = 20_000) -> Path:
    """500 samples, with a column for each design. A patient gives two or three."""
    values, is_case = panel(n_markers, 500)
    rng = np.random.default_rng(2)
    pl.read_parquet(write_panel(path, values, is_case), memory_map=False).with_columns(
        age=rng.normal(50 + 5 * is_case, 10),
        patient=is_case.argsort().argsort() * 2 // 5,
        years=np.where(is_case, rng.uniform(0, 1, 500), rng.uniform(0.5, 4, 500)),
        sampling_weight=rng.lognormal(0, 0.5, 500),
    ).write_parquet(path)
    return path


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        data = write_study(Path(folder) / "study.parquet")
        works = {name: partial(run, data, *PLAIN, *own[0]) for name, own in VARIANTS.items()}
        costs = in_turns({"plain": partial(run, data, *PLAIN), **works}, rounds=2)
        for name, (_, target) in VARIANTS.items():
            own, plain = costs[name].seconds, costs["plain"].seconds
            times = f"{own:.1f} s and {plain:.1f} s"
            yield row(f"{name}, 20,000 × 500, over the plain screen", own / plain, target, times)
