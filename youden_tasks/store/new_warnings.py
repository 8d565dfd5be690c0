"""Flagging, in `changes`, the warnings that the run compared with did not have."""

import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.tables import LEADERBOARD
from youden_tasks.data.dataset import DataNote
from youden_tasks.ingest.problems import warning_lines
from youden_tasks.store.runs import RunFolder

# Earlier releases made fewer checks, so their silence does not show that a warning is new.
_FIRST_FORMAT_WITH_WARNINGS = 3
# Counts and wording change with every new subject, so they do not make a warning new.
_IDENTITY = ("kind", "column_name")
# For each column that places a row of the leaderboard, the one that places a note.
_PLACES = {"contrast": "contrast", "cohort": "cohort", "marker": "column_name"}


def flag_new_warnings(
    changes: pl.DataFrame, tables: Tables, baseline: RunFolder | None
) -> pl.DataFrame:
    """Return `changes` with each new kind of warning said in one row, and that row flagged.

    Nothing counts as new without a baseline, or against one that an earlier format stored.
    """
    if baseline is None or baseline.manifest.format_version < _FIRST_FORMAT_WITH_WARNINGS:
        return changes
    new = _new_warnings(tables["data_notes"], baseline.table("data_notes"))
    if new.is_empty():
        return changes
    for of_a_kind in new.partition_by("kind"):
        notes = (DataNote(*row) for row in of_a_kind.select(DataNote._fields).iter_rows())
        words = " ".join(f"New warning: {line}" for line in warning_lines(notes))
        is_here = _best_row(tables["leaderboard"], of_a_kind)
        texts = {
            name: pl.when(is_here)
            .then(pl.concat_str(pl.lit(words), name, separator=" ", ignore_nulls=True))
            .otherwise(name)
            for name in ("reason", "what_changed")
        }
        changes = changes.with_columns(**texts, flagged=is_here | pl.col("flagged"))
    flagged = pl.col("flagged")
    ordered = changes.sort(~flagged, maintain_order=True)
    return ordered.with_columns(priority=pl.when(flagged).then(flagged.cum_sum().cast(pl.Int64)))


def _new_warnings(now: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """Return the rows of `now` that are warnings, and have no like in `before`."""
    warnings = now.filter(severity="warning").with_row_index()
    earlier = before.select(*_IDENTITY, "contrast", "cohort").unique()
    pairs = warnings.join(earlier, on=_IDENTITY, nulls_equal=True, suffix="_before")
    # A warning that names no contrast stands for all. So does an earlier one without a cohort.
    known = pairs.filter(
        (pl.col("contrast") == pl.col("contrast_before")).fill_null(True),
        (pl.col("cohort") == pl.col("cohort_before")).fill_null(pl.col("cohort_before").is_null()),
    )
    return warnings.join(known, on="index", how="anti", maintain_order="left").drop("index")


def _best_row(leaderboard: pl.DataFrame, warnings: pl.DataFrame) -> pl.Expr:
    """Select the best row that these warnings concern: by their cohorts and markers, if any."""
    rows = leaderboard
    for name, named_in in _PLACES.items():
        concerned = rows.filter(pl.col(name).is_in(warnings[named_in].implode()))
        rows = concerned if concerned.height else rows
    best = rows.sort("rank", nulls_last=True, maintain_order=True).row(0, named=True)
    return pl.all_horizontal(pl.col(name) == best[name] for name in LEADERBOARD.key)
