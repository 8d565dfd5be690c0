"""Measures speed and memory as ratios to peers in the same run. Name some parts to run only those."""

import argparse
import os
from importlib import import_module

# Before numpy loads: ours and the peers' work alike gets one library thread.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

PARTS = ("screen", "bootstrap", "scaling", "parallel", "start_up", "methods", "reading")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (all)")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    print("| Measure | Result | At most | Detail |\n|---|---|---|---|")
    for part in parts:
        for row in import_module(f"benchmarks.{part}").measure():
            value, target = row["value"], row["target"]
            result = "absent" if value is None else f"{value:.2g}" if value < 1 else f"{value:.3g}"
            missed = " **missed**" if value and target and value > target else ""
            limit = "" if target is None else f"{target:.2g}"
            print(f"| {row['name']} | {result}{missed} | {limit} | {row['detail']} |", flush=True)


main()
