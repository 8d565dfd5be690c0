"""Who is called positive, in words."""

from collections.abc import Mapping, Sequence

import polars as pl

from youden_tasks.settings import Study

Levels = Mapping[str, Sequence[str]]


def unit_of(study: Study) -> pl.Expr:
    known = {marker: own.unit for marker, own in study.marker.items() if own.unit}
    return pl.col("marker").replace_strict(known, default=None, return_dtype=pl.String)


def with_rules(rows: pl.DataFrame, unit: pl.Expr, levels: Levels) -> pl.DataFrame:
    """Add `rule` and `operator` to rows that have the `printed_columns`, and a cutoff.

    A published rule keeps the words of its `as_published`.
    """
    if "cutoff_rounded" not in rows.columns:
        return rows
    is_lower, unit = pl.col("direction") == "lower", (" " + unit).fill_null("")
    detectable = (
        pl.when(is_lower).then(pl.lit("not detectable (< ")).otherwise(pl.lit("detectable (≥ "))
    )
    sign = pl.when(is_lower).then(pl.lit("<= ")).otherwise(pl.lit("> "))
    words = [
        detectable + _plain("detection_limit") + unit + ")",
        sign + _plain("cutoff_rounded") + unit,
    ]
    if levels:
        words.insert(0, pl.lit(_in_words(rows, levels)))
    if "as_published" in rows.columns:
        words.insert(0, pl.col("as_published") + unit)
    rows = rows.with_columns(rule=pl.col("marker") + " " + pl.coalesce(words))
    return _with_operators(rows)


def _with_operators(rows: pl.DataFrame) -> pl.DataFrame:
    """Give each row the `operator` and `cutoff_rounded` that its rule's words have."""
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


def _plain(name: str) -> pl.Expr:
    """The shortest digits that give the number back."""
    return pl.col(name).cast(pl.String).str.strip_suffix(".0")


def _in_words(rows: pl.DataFrame, levels: Levels) -> pl.Series:
    """A graded marker's value is its word's position, from 0."""
    known = [
        (marker, direction, float(highest_below), _graded(words, highest_below, direction))
        for marker, words in levels.items()
        for direction in ("higher", "lower")
        for highest_below in range(-1, len(words))
    ]
    keys = {"marker": pl.String, "direction": pl.String, "position": pl.Float64}
    table = pl.DataFrame(known, schema=keys | {"words": pl.String}, orient="row")
    tops = {marker: len(words) - 1.0 for marker, words in levels.items()}
    top = pl.col("marker").replace_strict(tops, default=None, return_dtype=pl.Float64)
    position = (pl.col("cutoff_rounded").floor() + 0.0).clip(-1, top)
    places = rows.select("marker", "direction", position=position)
    return places.join(table, on=list(keys), how="left", maintain_order="left")["words"]


def _graded(words: Sequence[str], highest_below: int, direction: str) -> str:
    is_lower = direction == "lower"
    positive = words[: highest_below + 1] if is_lower else words[highest_below + 1 :]
    if not positive:
        return f"< {words[0]}" if is_lower else f"> {words[-1]}"
    if len(positive) == 1 and len(words) == 2:
        return f"= {positive[0]}"
    return f"<= {positive[-1]}" if is_lower else f">= {positive[0]}"
