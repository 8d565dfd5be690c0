"""Repeats the papers' cells, and sets our figures beside theirs."""

import math
from decimal import Decimal
from typing import Any

import polars as pl

import youden_tasks as yt
from benchmarks.validation_cells import Cell, Paper

# With these, the 2.5% point is a whole rank: (599 + 1) × 0.025 = 15.
_RESAMPLES = 599
_FEWEST_RESAMPLES = 20
_MOST_ERRORS = 3


def compare(paper: Paper, **common: Any) -> list[list[str]]:
    """A header and a row for each cell. A figure reads "theirs / ours", in bold if they differ."""
    figures = list(dict.fromkeys(name for cell in paper.cells for name in cell.figures))
    rows = [["Table", "Population", "Design", "Method", *figures, "Largest z", "No answer"]]
    for cell in paper.cells:
        table = _run(cell, common)
        compared = {name: _compare(table, name, cell, paper) for name in cell.figures}
        scored = table.filter(pl.col("quantity").is_in([name.split()[0] for name in cell.figures]))
        unanswered = scored["n_no_estimate" if "j bias" in figures else "n_no_interval"].max()
        rows.append(
            [
                cell.table,
                f"`{cell.population}`",
                ", ".join(["/".join(map(str, cell.sizes)), *_listed(cell.settings)]),
                ", ".join([f"`{cell.method}`", *_listed(cell.options)]),
                *(compared[name][0] if name in compared else "" for name in figures),
                f"{max(z for _, z in compared.values()):.1f}",
                str(unanswered),
            ]
        )
    return rows


def _run(cell: Cell, common: dict[str, Any]) -> pl.DataFrame:
    needs_interval = any(name.endswith("length") for name in cell.figures)
    # drm with a given basis resamples only for its goodness of fit.
    resamples = cell.method != "drm" and "j bias" not in cell.figures
    n_samples, n_resamples = (300, 300) if cell.method == "hcns" else (1000, _RESAMPLES)
    return yt.simulate(
        cell.population,
        n_controls=cell.sizes[0],
        n_cases=cell.sizes[1],
        methods=cell.method,
        ci=None if needs_interval else "none",
        options={cell.method: cell.options},
        n_samples=n_samples,
        n_resamples=n_resamples if resamples else _FEWEST_RESAMPLES,
        **cell.settings,
        **common,
    )


def _compare(table: pl.DataFrame, figure: str, cell: Cell, paper: Paper) -> tuple[str, float]:
    """z is the difference, less the paper's rounding, in Monte Carlo errors of the difference."""
    quantity, measure = figure.split()
    row = table.filter(quantity=quantity).row(0, named=True)
    theirs, ours = float(cell.figures[figure]), row[measure]
    places = -int(Decimal(cell.figures[figure]).as_tuple().exponent)
    if measure == "coverage":
        counts = paper.n_samples, row["n_samples"] - row["n_no_interval"]
        pooled = (theirs * counts[0] + ours * counts[1]) / sum(counts)
        error = math.sqrt(pooled * (1 - pooled) * (1 / counts[0] + 1 / counts[1]))
        text = f"{100 * theirs:.1f} / {100 * ours:.1f}"
    else:
        # The papers give no errors, so theirs is taken from our spread and their count.
        error = row[f"{measure}_se"] * math.sqrt(1 + row["n_samples"] / paper.n_samples)
        text = f"{cell.figures[figure]} / {ours:.{max(places, 3 if theirs < 1 else 2)}f}"
    z = max(abs(ours - theirs) - 10.0**-places / 2, 0) / error
    return (f"**{text}**" if z > _MOST_ERRORS else text), z


def _listed(settings: dict[str, Any]) -> list[str]:
    return [f"{name} {value}" for name, value in settings.items()]
