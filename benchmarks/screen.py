"""Screens with intervals, database and report, against peers that do far less."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import (
    LOD,
    Cost,
    Row,
    in_turns,
    panel,
    row,
    run,
    seconds,
    write_panel,
    youden,
)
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
            looping = partial(roc_curve_loop, values, is_case)
            works = {"loop": partial(_timed, looping), "ours": partial(run, data, "--direct")}
            costs = in_turns(works | (_variants(data) if place == 0 else {}), rounds=3)
            loop, ours = costs["loop"].seconds, costs["ours"]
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
                yield from _variant_rows({key: own.seconds for key, own in costs.items()}, data)


def _timed(work: Callable[[], object]) -> Cost:
    return Cost(seconds(work), 0)


def _variants(data: Path) -> dict[str, Callable[[], Cost]]:
    """The messy panel, and the flow on `data` and on a study that is nothing but its start."""
    messy = data.with_name("messy.parquet")
    write_panel(messy, *panel(20_000, 500, missing=0.05, rounded=True))
    tiny, out = write_panel(data.with_name("tiny.parquet"), *panel(1, 20)), data.with_name("out")

    def run_messy() -> Cost:
        shutil.rmtree(out, ignore_errors=True)
        flags = "--outcome", "ill", "--case", 1, "--lod", LOD, "--direct", "--out", out
        return youden("run", messy, *flags)

    return {
        "messy": run_messy,
        "flow": partial(run, data),
        "tiny flow": partial(run, tiny),
        "tiny": partial(run, tiny, "--direct"),
    }


def _variant_rows(times: dict[str, float], data: Path) -> Iterator[Row]:
    yield row(
        "The same shape, but messy, over the loop",
        times["messy"] / times["loop"],
        1.5,
        f"5% missing, three digits, a fifth censored: {times['messy']:.1f} s",
    )
    yield row("Its report, MB", (data.parent / "out/report.html").stat().st_size / 1e6, 5, "")
    flow, start = times["flow"], times["tiny flow"] - times["tiny"]
    yield row(
        "The same shape through Prefect, less its start, over `--direct`",
        (flow - start) / times["ours"],
        1.5,
        f"{flow:.1f} s; Prefect and its server add {start:.1f} s to a one-marker study",
    )
