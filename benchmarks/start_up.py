"""How long the smallest things take."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, panel, row, run, seconds, write_panel, youden


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        data = write_panel(Path(folder) / "panel.parquet", *panel(4, 200))
        small = run(data, "--direct", repetitions=3).seconds
        yield row("Four markers with `--direct`, report included, s", small, 2, "200 subjects")
        wrong = [sys.executable, "-m", "youden_tasks", "run", data, "--outcome", "x", "--case", "1"]
        refusal = seconds(lambda: subprocess.run(wrong, capture_output=True, cwd=folder), 3)
        yield row("Refusing a wrong column, s", refusal, 2, "")
    yield row("`youden --help`, s", min(youden("--help").seconds for _ in range(3)), None, "")
