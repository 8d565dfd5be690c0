"""Remakes the tables of docs/default-method.md: the coverage of `rank_drm` on every population."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

import youden_tasks as yt
from benchmarks.pages import write_table

_PAGE = Path(__file__).parents[1] / "docs" / "default-method.md"
_SIZES = {"n_controls": [20, 50, 150, 500, 500], "n_cases": [20, 50, 50, 50, 500]}
_N_SAMPLES = 2000
_FLOOR = 0.92
_QUANTITIES = {
    "j": "J",
    "cutoff": "Cutoff",
    "achieved_sensitivity": "Sensitivity",
    "achieved_specificity": "Specificity",
}
_IS_TIED = pl.col("population").str.contains("^(score|rounded|censored|spike|schisterman)")
_DESIGN = ("direction", "n_controls", "n_cases")


def _percent(share: float) -> str:
    return f"{100 * share:.1f}"


def _coverage(table: pl.DataFrame) -> Iterator[list[str]]:
    yield ["Direction", "Controls/cases", *_QUANTITIES.values(), "Bias of J"]
    for (direction, n0, n1), cells in table.group_by(_DESIGN, maintain_order=True):
        shares = (cells.filter(quantity=name)["coverage"] for name in _QUANTITIES)
        figures = [f"{_percent(each.mean())} ({_percent(each.min())})" for each in shares]
        bias = cells.filter(quantity="j")["bias"].mean()
        yield [f"`{direction}`", f"{n0}/{n1}", *figures, f"{bias:.3f}"]


def _shortfalls(table: pl.DataFrame) -> Iterator[list[str]]:
    yield ["Population", "Direction", "Controls/cases", "Quantity", "Covered"]
    short = table.filter(
        pl.col("n_cases") >= 50, pl.col("coverage") < _FLOOR, pl.col("quantity").is_in(_QUANTITIES)
    )
    for row in short.sort("population", *_DESIGN).iter_rows(named=True):
        sizes, quantity = f"{row['n_controls']}/{row['n_cases']}", _QUANTITIES[row["quantity"]]
        place = [f"`{row['population']}`", f"`{row['direction']}`", sizes, quantity]
        yield [*place, _percent(row["coverage"])]


def _false_rejections(table: pl.DataFrame) -> Iterator[list[str]]:
    yield ["Population", "Mean", "Highest"]
    nulls = table.filter(pl.col("population").str.ends_with("_0"), quantity="j")
    for (name,), cells in nulls.group_by("population", maintain_order=True):
        rates = cells["rejection_rate"]
        yield [f"`{name}`", _percent(rates.mean()), _percent(rates.max())]


def main() -> None:
    table = pl.concat(
        yt.simulate("*", **_SIZES, methods="rank_drm", direction=direction, n_samples=_N_SAMPLES)
        for direction in ("higher", "auto")
    )
    print(f"{table['population'].n_unique()} populations")
    write_table(_PAGE, "continuous", list(_coverage(table.filter(~_IS_TIED))))
    write_table(_PAGE, "tied", list(_coverage(table.filter(_IS_TIED))))
    write_table(_PAGE, "shortfalls", list(_shortfalls(table)))
    write_table(_PAGE, "null", list(_false_rejections(table)))


if __name__ == "__main__":
    main()
