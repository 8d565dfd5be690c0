"""Two workers against one, on about a minute's work of every method."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, panel, row, run, write_panel


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        data = write_panel(Path(folder) / "panel.parquet", *panel(40, 200))
        tiny = write_panel(Path(folder) / "tiny.parquet", *panel(1, 20))
        for how, flags in (("through Prefect", ()), ("with `--direct`", ("--direct",))):
            start = run(tiny, *flags).seconds
            one, two = (
                run(data, "--methods", "all", "--workers", workers, *flags).seconds - start
                for workers in (1, 2)
            )
            detail = f"all methods on 40 markers, less start-up: {two:.0f} s and {one:.0f} s"
            yield row(f"Two workers' time over one's, {how}", two / one, 1 / 1.5, detail)
