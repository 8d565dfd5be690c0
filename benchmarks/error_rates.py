"""Remakes the table of docs/screening-evidence.md: how often a screen finds what is not there."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import youden_tasks as yt
from benchmarks.pages import write_table

_PAGE = Path(__file__).parents[1] / "docs" / "screening-evidence.md"


def _screen(values: np.ndarray, **settings: Any) -> yt.Results:
    subject = np.arange(values.shape[1])
    markers = {str(at): column for at, column in enumerate(values)}
    frame = pl.DataFrame({"ill": subject % 2, "site": subject % 3, **markers})
    return yt.analyze(frame, outcome="ill", case=1, exclude="site", **settings)


def _false_discoveries(rng: np.random.Generator) -> Iterator[list[str]]:
    shift, shares = 0.8 * np.outer(np.arange(20_000) < 200, np.arange(200) % 2), []
    for _ in range(10):
        board = _screen(rng.normal(shift), n_resamples=20, leading=0).leaderboard
        shares.append((board.filter(pl.col("q_value") < 0.05)["marker"].cast(int) >= 200).mean())
    design = "200 real markers among 20,000; 100 + 100 subjects; 10 screens of 20 resamples"
    yield ["False share of markers with q < 0.05", design, f"{np.mean(shares):.1%}"]


def _useless_markers(rng: np.random.Generator) -> Iterator[list[str]]:
    for direction in ("auto", "higher"):
        values = rng.normal(size=(10_000, 300))
        results = _screen(values, cohort="site", discovery=0, direction=direction, leading=0)
        design = f"10,000 useless markers; three cohorts of 50 + 50; `{direction}`"
        yield ["Mean `j_out_of_bag`", design, f"{results.leaderboard['j_out_of_bag'].mean():.3f}"]
        excluded = (results.consensus["j_low"] > 0) | (results.consensus["j_high"] < 0)
        yield ["`consensus` intervals that exclude 0", design, f"{excluded.mean():.1%}"]


def _equal_markers(rng: np.random.Generator) -> Iterator[list[str]]:
    def panel() -> np.ndarray:
        shared = 1.2 * (np.arange(200) % 2) + rng.normal(0, np.sqrt(0.6), 200)
        return rng.normal(shared, np.sqrt(0.4), (10, 200))

    pairs = pl.concat(_screen(panel()).comparisons for _ in range(100))
    design = "100 panels of ten equally good markers, correlated 0.6; 100 + 100 subjects"
    for name, title in (("j", "J"), ("auc", "AUC")):
        share = (pairs[f"{name}_difference_p_value"] < 0.05).mean()
        yield [f"`comparisons` of {title} with p < 0.05", design, f"{share:.1%}"]


def main() -> None:
    rng = np.random.default_rng(0)
    parts = (_false_discoveries, _useless_markers, _equal_markers)
    rows = [row for part in parts for row in part(rng)]
    write_table(_PAGE, "rates", [["Measure", "Design", "Result"], *rows])


if __name__ == "__main__":
    main()
