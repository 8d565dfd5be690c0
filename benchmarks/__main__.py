"""Measures speed and memory, as ratios to peers in the same run."""

import argparse
import compileall
import os
from importlib import import_module
from pathlib import Path

from benchmarks.pages import write_table

# Before numpy loads: ours and the peers' work alike gets one library thread.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

PARTS = (
    "screen",
    "design_cost",
    "atlas.speed",
    "atlas.follow_up",
    "atlas.outcomes",
    "atlas.memory",
    "panel_cost",
    "scaling",
    "beyond_memory",
    "bootstrap",
    "parallel",
    "start_up",
    "methods",
    "reading",
    "applying",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (all)")
    parser.add_argument("--write", action="store_true", help="put the tables in the manual")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    # As pip does on installing. Python itself may have been told to keep no compiled files.
    compileall.compile_dir(Path(__file__).parents[1] / "youden_tasks", quiet=1)
    for part in parts:
        module, _, function = part.partition(".")
        measure = getattr(import_module(f"benchmarks.{module}"), function or "measure")
        rows = [_cells(**row) for row in measure()]
        if arguments.write:
            page = Path(__file__).parents[1] / "docs" / "performance.md"
            write_table(page, part, [["Measure", "Result", "At most", "Detail"], *rows])
        else:
            print(*(" | ".join(cells) for cells in rows), sep="\n", flush=True)


def _cells(name: str, value: float | None, target: float | None, detail: str) -> list[str]:
    result = "absent" if value is None else f"{value:.2g}" if value < 1 else f"{value:.3g}"
    missed = " **missed**" if value and target and value > target else ""
    return [name, result + missed, "" if target is None else f"{target:.2g}", detail]


main()
