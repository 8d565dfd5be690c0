"""Screens with intervals, database and report, against peers that do far less."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import LOD, Row, panel, row, run, seconds, write_panel, youden
from benchmarks.peers import rapidstats_seconds, roc_curve_loop, sort_and_sum

_SHAPES = {
    "20,000 × 500": partial(panel, 20_000, 500),
    "5,000 × 5,000": partial(panel, 5000, 5000),
    "3,000 × 50,000": partial(panel, 3000, 50_000, case_share=0.02, missing=0.05),
}


def measure() -> Iterator[Row]:
    for place, (shape, draw) in enumerate(_SHAPES.items()):
        with tempfile.TemporaryDirectory() as name:
            values, is_case = draw()
            data = write_panel(Path(name) / "panel.parquet", values, is_case)
            # They take turns, so that a slow minute of the machine spoils neither's best.
            turns = [
                (seconds(partial(roc_curve_loop, values, is_case)), run(data, "--direct"))
                for _ in range(3)
            ]
            loop, ours = min(turn[0] for turn in turns), min(turn[1] for turn in turns)
            floor = seconds(partial(sort_and_sum, values, is_case))
            for peer, theirs, target in (
                ("the `roc_curve` loop", loop, 1),
                ("rapidstats", rapidstats_seconds(values, is_case), None),
                ("the floor", floor, None),
            ):
                times = f"{ours.seconds:.1f} s and {theirs:,.1f} s"
                yield row(f"{shape}, over {peer}", ours.seconds / theirs, target, times)
            yield row(f"{shape}, GB", ours.gigabytes, 2, "")
            if place == 0:
                yield from _messy(Path(name), loop)
                yield _through_prefect(data, ours.seconds)


def _messy(folder: Path, loop: float) -> Iterator[Row]:
    data = write_panel(folder / "messy.parquet", *panel(20_000, 500, missing=0.05, rounded=True))
    roles = "--outcome", "ill", "--case", 1
    flags = *roles, "--lod", LOD, "--direct"
    messy = min(youden("run", data, *flags, "--out", folder / out) for out in ("out", "again"))
    yield row(
        "The same shape, but messy, over the loop",
        messy.seconds / loop,
        1.5,
        f"5% missing, three digits, a fifth censored: {messy.seconds:.1f} s",
    )
    yield row("Its report, MB", (folder / "out/report.html").stat().st_size / 1e6, 5, "")


def _through_prefect(data: Path, direct: float) -> Row:
    tiny = write_panel(data.with_name("tiny.parquet"), *panel(1, 20))
    start = run(tiny, repetitions=2).seconds - run(tiny, "--direct").seconds
    flow = run(data).seconds
    return row(
        "The same shape through Prefect, less its start, over `--direct`",
        (flow - start) / direct,
        1.5,
        f"{flow:.1f} s; Prefect and its server add {start:.1f} s to a one-marker study",
    )
