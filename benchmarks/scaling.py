"""How time and memory grow with the markers and the subjects."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Cost, Row, panel, row, run, write_panel


def _cost(n_markers: int, n_subjects: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        data = write_panel(Path(folder) / "panel.parquet", *panel(n_markers, n_subjects))
        return run(data, "--direct")


def measure() -> Iterator[Row]:
    base = _cost(5000, 500)
    for what, size in (("markers", (50_000, 500)), ("subjects", (5000, 5000))):
        large = _cost(*size)
        times = f"from 5,000 × 500: {base.seconds:.1f} s to {large.seconds:.1f} s"
        yield row(f"Time for ten times the {what}", large.seconds / base.seconds, 13, times)
        memories = f"{base.gigabytes:.2f} GB to {large.gigabytes:.2f} GB"
        yield row(
            f"Memory for ten times the {what}", large.gigabytes / base.gigabytes, 10, memories
        )
    tall = _cost(5, 1_000_000)
    yield row("Five markers on a million subjects, GB", tall.gigabytes, 2, f"{tall.seconds:.0f} s")
