"""Remakes the table of docs/rule-evidence.md: how often targets are missed, and intervals hold."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.known_designs import DESIGNS, Design
from benchmarks.pages import write_table
from youden_tasks.analysis.operating_points import operating_points
from youden_tasks.analysis.rows import ratio_columns
from youden_tasks.simulation.population import Population
from youden_tasks.simulation.populations import random_population, random_tied_population
from youden_tasks.stats import driver
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, make_request
from youden_tasks.stats.cutoffs import Targets
from youden_tasks.stats.measures.predictive import likelihood_ratios, ratios_of_method

_PAGE = Path(__file__).parents[1] / "docs" / "rule-evidence.md"
_TARGETS, _CONFIG = Targets((0.9, 0.95), (0.9, 0.98)), Config()
_SIZES = ((50, 50), (100, 100), (300, 200), (1000, 60))
_SUBJECTS = (50, 100, 300)
_POPULATIONS, _SAMPLES, _LEADERBOARD_SAMPLES = 12, 1000, 250
_STUDIES, _MARKERS, _NOISE = 100, 12, 0.7
_ROW = ("cell", "criterion", "target", "assured")

# From cutoffs to their true sensitivity and specificity.
Achieved = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _holds(name: str, truth: pl.Expr) -> pl.Expr:
    low, high = (pl.col(f"{name}_{end}").fill_nan(None) for end in ("low", "high"))
    return truth.is_between(low.fill_null(0) - 1e-9, high.fill_null(np.inf) + 1e-9)


def _with_truth(rows: pl.DataFrame, achieved: Achieved) -> pl.DataFrame:
    se, sp = achieved(rows["cutoff"].to_numpy())
    ratios = dict(zip(("lr_positive", "lr_negative"), likelihood_ratios(se, sp), strict=True))
    held = {f"{name}_holds": _holds(name, pl.lit(pl.Series(true))) for name, true in ratios.items()}
    return rows.with_columns(true_sensitivity=se, true_specificity=sp, **held)


def _scored(block: Block, achieved: Achieved, grid: np.ndarray) -> pl.DataFrame:
    """Each sample's operating points. `grid` holds the cutoffs among which the best is sought."""
    names, higher = [""] * len(block), np.zeros(len(block), bool)
    rows = operating_points(block, names, higher, _TARGETS, _CONFIG).filter(status="ok")
    rules_out = pl.col("criterion") == "min_sensitivity"
    has_cutoff = pl.col("cutoff").is_not_null()
    rows = _with_truth(rows.with_columns(has_cutoff=has_cutoff), achieved)
    se, sp = achieved(grid)

    def scores(required: str, other: str, best: dict[float, float]) -> pl.Expr:
        truth = pl.col(f"true_{other}").fill_nan(0)
        return pl.struct(
            short=pl.col(f"true_{required}").fill_nan(1) < pl.col("target") - 1e-9,
            own_holds=_holds(other, truth),
            best_holds=pl.when(assured=False).then(
                _holds(other, pl.col("target").replace_strict(best, default=None))
            ),
        )

    best_sp = {target: sp[se >= target].max(initial=0) for target in _TARGETS.min_sensitivity}
    best_se = {target: se[sp >= target].max(initial=0) for target in _TARGETS.min_specificity}
    found = pl.when(rules_out).then(scores("sensitivity", "specificity", best_sp))
    found = found.otherwise(scores("specificity", "sensitivity", best_se))
    ratios = pl.when("has_cutoff").then(pl.col("^lr_.*_holds$")).name.keep()
    return rows.select(*_ROW[1:], found.struct.unnest(), ratios)


def _of_leaderboard(block: Block, achieved: Achieved) -> pl.DataFrame:
    numbers = driver.run(make_request("rank_drm", {}), block).estimates.numbers
    _, cutoff, se, sp = numbers[~np.isnan(numbers[:, 1, 0])].transpose(1, 2, 0)
    ratios = ratios_of_method("rank_drm", se, sp, np.array(block.share_sizes), _CONFIG.z)
    rows = _with_truth(pl.DataFrame(ratio_columns(ratios) | {"cutoff": cutoff[0]}), achieved)
    return rows.select("^lr_.*_holds$", criterion=pl.lit("youden"))


def _plain(draw: Callable[[int], Population], seed: int) -> Iterator[pl.DataFrame]:
    for number in range(seed, seed + _POPULATIONS):
        population, rng = draw(number), np.random.default_rng(number)
        marks = np.union1d(population.controls.landmarks(), population.cases.landmarks())
        marks = marks[np.isfinite(marks)]
        grid = np.interp(np.arange(0, len(marks) - 0.9, 1 / 8), np.arange(len(marks)), marks)
        for n0, n1 in _SIZES:
            values, is_case = population.draw(rng, _SAMPLES, n0, n1), np.arange(n0 + n1) >= n0
            block = Block.of(values, is_case, population.lod, population.upper_limit)
            some = block.select(np.arange(_LEADERBOARD_SAMPLES))
            cell = pl.lit(f"{number} {n0}/{n1}")
            yield _scored(block, population.achieved, grid).with_columns(cell=cell)
            yield _of_leaderboard(some, population.achieved).with_columns(cell=cell)


def _designed(design: Design, seed: int) -> Iterator[pl.DataFrame]:
    rng, grid = np.random.default_rng(seed), np.linspace(-3, 6, 400)
    for size in _SUBJECTS:
        for _ in range(_STUDIES):
            study = design(rng, size, size)
            block = study.markers(rng, np.full(_MARKERS, _NOISE))
            achieved = partial(study.achieved, noise=_NOISE)
            rows = _scored(block, achieved, grid), _of_leaderboard(block, achieved)
            yield from (each.with_columns(cell=pl.lit(str(size))) for each in rows)


def _cells(parts: Iterator[pl.DataFrame]) -> pl.DataFrame:
    """Shares for each kind of row, where at least 200 samples gave one."""
    rows = pl.concat(parts, how="diagonal").group_by(_ROW)
    return rows.agg(pl.when(pl.all().count() >= 200).then(pl.all().mean()).name.keep())


def _summary(cells: pl.DataFrame) -> list[str]:
    def shown(rows: pl.DataFrame, *names: str, worst: str = "min") -> str:
        shares = pl.concat([rows[name] for name in names]).drop_nulls() * 100
        return f"{shares.mean():.1f} ({getattr(shares, worst)():.1f})"

    required, ratios = cells.drop_nulls("target"), ("lr_positive_holds", "lr_negative_holds")
    return [
        *(shown(required.filter(assured=each), "short", worst="max") for each in (False, True)),
        shown(required, "own_holds", "best_holds"),
        *(shown(rows, *ratios) for rows in (required, cells.filter(criterion="closest"))),
        shown(cells.filter(criterion="youden"), *ratios),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9000)
    seed = parser.parse_args().seed
    kinds = {
        "Continuous": _plain(random_population, seed),
        "Tied or censored": _plain(random_tied_population, seed),
        **{name: _designed(design, seed) for name, design in DESIGNS.items()},
    }
    header = ["Data", "Usual falls short", "Assured falls short", "Other share covered"]
    header += [f"Ratios covered: {where}" for where in ("targets", "closest", "leaderboard")]
    rows = [[name, *_summary(_cells(parts))] for name, parts in kinds.items()]
    write_table(_PAGE, "rates", [header, *rows])


if __name__ == "__main__":
    main()
