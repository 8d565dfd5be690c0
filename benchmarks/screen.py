"""20,000 markers with intervals, against scikit-learn's point estimates alone."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_curve

from benchmarks.harness import LOD, Row, panel, row, run, seconds, write_panel, youden


def point_estimates(values: np.ndarray, is_case: np.ndarray) -> list[tuple[float, float]]:
    found = []
    for marker in values:
        false_rates, true_rates, cutoffs = roc_curve(is_case, marker)
        best = np.argmax(true_rates - false_rates)
        found.append((true_rates[best] - false_rates[best], cutoffs[best]))
    return found


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        values, is_case = panel(20_000, 500)
        clean = write_panel(folder / "clean.parquet", values, is_case)
        loop = seconds(lambda: point_estimates(values, is_case), 2)
        direct = run(clean, "--direct", repetitions=2)
        yield row(
            "Screen with `--direct`, over the `roc_curve` loop",
            direct.seconds / loop,
            1,
            f"20,000 markers × 500 subjects: {direct.seconds:.1f} s and {loop:.1f} s",
        )
        yield row("Its peak memory, GB", direct.gigabytes, 2, "")

        real = write_panel(folder / "real.parquet", *panel(20_000, 500, real=True))
        roles = "--outcome", "ill", "--case", 1
        messy = youden("run", real, *roles, "--lod", LOD, "--direct", "--out", folder / "out")
        yield row(
            "The same with missing, rounded and censored values",
            messy.seconds / loop,
            3,
            f"5% missing, three digits, a fifth censored: {messy.seconds:.1f} s",
        )
        yield row("Its report, MB", (folder / "out/report.html").stat().st_size / 1e6, 5, "")

        tiny = write_panel(folder / "tiny.parquet", *panel(1, 20))
        start = run(tiny, repetitions=2).seconds - run(tiny, "--direct").seconds
        flow = run(clean, repetitions=2).seconds
        yield row(
            "The screen through Prefect, less its start, over `--direct`",
            (flow - start) / direct.seconds,
            1.5,
            f"{flow:.1f} s; Prefect and its server add {start:.1f} s to a one-marker study",
        )
