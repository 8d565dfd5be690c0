"""What cutoffs do to the samples, as columns of the result tables."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from youden_tasks.analysis.method_rows import limit_names, values_with_limits, with_notes
from youden_tasks.data.dataset import DataNote
from youden_tasks.stats.best_of_many.likelihood import angle_errors
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.cutoffs.both_tails import both_tails_notes
from youden_tasks.stats.cutoffs.splits import Splits
from youden_tasks.stats.measures.predictive import predictive_intervals

RATIOS = ("lr_positive", "lr_negative")
Columns = dict[str, np.ndarray]
# What the leaderboard needs to know of a marker's values, whatever the method.
MARKER_FACTS = {
    **dict.fromkeys(("n_controls", "n_cases", "n_missing", "n_censored"), pl.Int64),
    "angle_error": pl.Float64,
    "both_tails": pl.String,
}


def frame_of(columns: Columns) -> pl.DataFrame:
    return pl.DataFrame(columns, nan_to_null=True)


def cutoffs_of(rows: pl.DataFrame) -> tuple[Floats, Bools]:
    """The rows' cutoffs, NaN where there is none, and whether their direction is lower."""
    return rows["cutoff"].to_numpy(), rows["direction"].eq_missing("lower").to_numpy()


def printed_columns(splits: Splits) -> Columns:
    """What `with_rules` puts into words."""
    return {"cutoff_rounded": splits.rounded, "detection_limit": splits.detection_limit}


def count_columns(splits: Splits) -> Columns:
    no_cutoff = np.isnan(splits.cutoffs)
    counts = splits.counts._asdict() | {"n_unknown": splits.n_unknown}
    return {name: np.where(no_cutoff, np.nan, count) for name, count in counts.items()}


def note_on_unknown() -> pl.Expr:
    """Return the note for rows whose counts leave some censored values out."""
    count = pl.col("n_unknown").cast(pl.Int64)
    subjects = (
        pl.when(count == 1)
        .then(pl.lit("1 censored value"))
        .otherwise(pl.format("{} censored values", count))
    )
    note = pl.format("The counts leave out {} that may lie on either side of the cutoff.", subjects)
    return pl.when(count > 0).then(note)


def unknown_side_notes(boards: Sequence[pl.DataFrame]) -> Iterator[DataNote]:
    """Warn of each marker whose cutoff cannot classify over 5% of a cohort's values."""
    for board in boards:
        if "n_unknown" not in board.columns:
            continue
        rows = board.select(
            "marker", "cohort", "n_unknown", n=pl.col("n_controls") + pl.col("n_cases")
        )
        for marker, cohort, n_unknown, n in rows.filter(
            pl.col("n_unknown") > 0.05 * pl.col("n")
        ).rows():
            place = f" in the cohort {cohort}" if len(boards) > 1 else ""
            message = (
                f"The cutoff of {marker}{place} lies beyond the limits of {n_unknown:,.0f} of its "
                f"{n:,} values, whose side is therefore unknown. The counts leave them out, so "
                "they may differ from its sensitivity and specificity, and both may be off."
            )
            yield DataNote("unknown_side", marker, int(n_unknown), message)


def share_columns(sensitivity: Floats, specificity: Floats) -> Columns:
    """Each is [(value, low, high), row]."""
    return values_with_limits("sensitivity", *sensitivity) | values_with_limits(
        "specificity", *specificity
    )


def ratio_columns(ratios: Floats) -> Columns:
    return dict(zip(limit_names(*RATIOS), ratios.reshape(6, -1), strict=True))


def size_columns(block: Block) -> Columns:
    plain, top = block.unweighted, np.maximum(block.n_levels - 1, 0)
    rows, present = np.arange(len(block)), plain.n0 + plain.n1
    lowest = plain.below0[:, 0] + plain.below1[:, 0]
    under_top = np.where(top > 0, plain.below0[rows, top - 1] + plain.below1[rows, top - 1], 0)
    is_under, is_over = block.levels[:, 0] == -np.inf, block.levels[rows, top] == np.inf
    return {
        "n_controls": plain.n0,
        "n_cases": plain.n1,
        "n_missing": block.levels.shape[1] - present,
        "n_censored": is_under * lowest + is_over * (present - under_top),
    }


def marker_facts(block: Block) -> pl.DataFrame:
    facts = {"angle_error": angle_errors(block), "both_tails": both_tails_notes(block).tolist()}
    return pl.DataFrame(size_columns(block) | facts, schema=MARKER_FACTS)


def with_counts(estimates: pl.DataFrame, block: Block, rows: Ints, pool_size: int) -> pl.DataFrame:
    """Each estimate's cutoff as it is printed, and its 2×2 table unless the values are pools."""
    splits = Splits(block, rows, *cutoffs_of(estimates))
    columns = printed_columns(splits) | (count_columns(splits) if pool_size == 1 else {})
    rows_counted = estimates.hstack(frame_of(columns))
    if pool_size == 1 and splits.n_unknown.any():
        return with_notes(rows_counted, pl.col("notes"), note_on_unknown())
    return rows_counted


def with_predictive_values(rows: pl.DataFrame, prevalence: float | None) -> pl.DataFrame:
    """PPV and NPV with their limits, from the rows' likelihood ratios."""
    if prevalence is None or "lr_positive_low" not in rows.columns:
        return rows
    ratios = rows.select(limit_names(*RATIOS)).to_numpy().T.reshape(2, 3, -1)
    ppv, npv = predictive_intervals(ratios, prevalence)
    return rows.with_columns(**values_with_limits("ppv", *ppv), **values_with_limits("npv", *npv))
