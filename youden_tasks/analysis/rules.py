"""The columns that state each row's rule: its operator, its cutoff, and its words."""

import polars as pl

from youden_tasks.data.rule import CutoffRule
from youden_tasks.data.values import Grades
from youden_tasks.settings import Study


def unit_of(study: Study) -> pl.Expr:
    """Return the unit of each row's marker, or null."""
    units = {marker: settings.unit for marker, settings in study.marker.items() if settings.unit}
    return pl.col("marker").replace_strict(units, default=None, return_dtype=pl.String)


def with_rules(rows: pl.DataFrame, unit: pl.Expr, grades: Grades) -> pl.DataFrame:
    """Add `rule` and `operator` to rows that have the `printed_columns`, and a cutoff.

    A published rule keeps its `sign`, and the words of its `as_published`.
    """
    if "cutoff_rounded" not in rows.columns:
        return rows
    rows, unit = _with_operators(rows), (" " + unit).fill_null("")
    is_lower = pl.col("direction") == "lower"
    detectable = (
        pl.when(is_lower).then(pl.lit("not detectable (< ")).otherwise(pl.lit("detectable (≥ "))
    )
    words = [
        detectable + _shortest_digits("detection_limit") + unit + ")",
        pl.col("operator") + " " + _shortest_digits("cutoff_rounded") + unit,
    ]
    if grades:
        words.insert(0, pl.lit(_in_grades(rows, grades)))
    if "as_published" in rows.columns:
        words.insert(0, pl.col("as_published") + unit)
    return rows.with_columns(rule=pl.col("marker") + " " + pl.coalesce(words))


def _with_operators(rows: pl.DataFrame) -> pl.DataFrame:
    """Give each row its `operator`. A rule at a detection limit gets that as `cutoff_rounded`."""
    is_lower, limit = pl.col("direction") == "lower", pl.col("detection_limit")
    at_limit = pl.when(is_lower).then(pl.lit("<")).otherwise(pl.lit(">="))
    elsewhere = pl.when(is_lower).then(pl.lit("<=")).otherwise(pl.lit(">"))
    operator = pl.when(limit.is_not_null()).then(at_limit).otherwise(elsewhere)
    cutoff = pl.coalesce(limit, "cutoff_rounded")
    if "sign" in rows.columns:
        operator = pl.coalesce("sign", operator)
        cutoff = pl.when(pl.col("sign").is_not_null()).then("cutoff_rounded").otherwise(cutoff)
    has_cutoff = pl.col("cutoff_rounded").is_not_null()
    return rows.with_columns(operator=pl.when(has_cutoff).then(operator), cutoff_rounded=cutoff)


def _shortest_digits(name: str) -> pl.Expr:
    """Write a column's numbers with the fewest digits that give them back."""
    return pl.col(name).cast(pl.String).str.strip_suffix(".0")


def _in_grades(rows: pl.DataFrame, grades: Grades) -> pl.Series:
    """Word the rules of graded markers by their grades. The other rows get null."""
    rules = rows.select("marker", "operator", "cutoff_rounded")
    graded = rules.filter(pl.col("marker").is_in(list(grades))).drop_nulls().unique()
    words = [CutoffRule(*rule, grades=grades[rule[0]]).in_grades() for rule in graded.rows()]
    graded = graded.with_columns(words=pl.Series(words, dtype=pl.String))
    return rules.join(graded, on=rules.columns, how="left", maintain_order="left")["words"]
