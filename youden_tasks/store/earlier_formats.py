"""What stands in for the columns that runs of formats 1 and 2 lack."""

from collections.abc import Collection

import polars as pl

from youden_tasks.analysis.data_notes import SEVERITY
from youden_tasks.settings.contrasts import MAIN
from youden_tasks.stats.core.result import NOTE_SEPARATOR

# Those releases stored a note's words and no kind. The words are theirs, whatever today's are.
_KINDS_BY_WORDS = {
    "flattered by having been chosen": "selection",
    "The direction was inferred from the data.": "routine",
    "With groups this large, a slightly lopsided peak": "routine",
    "One cutoff meets both": "meets_both",
}


def stand_in(column: str, present: Collection[str]) -> pl.Expr:
    """Return a column's values in a stored table that has only the columns `present`."""
    if column == "contrast":
        return pl.lit(MAIN)
    if column == "severity":
        return SEVERITY
    if column == "what_changed":
        return pl.col("reason")
    if column == "note_kinds" and "notes" in present:
        kinds = (
            pl.when(pl.element().str.contains(words, literal=True)).then(pl.lit(kind))
            for words, kind in _KINDS_BY_WORDS.items()
        )
        lines = pl.col("notes").str.split(NOTE_SEPARATOR)
        return lines.list.eval(pl.coalesce(*kinds, pl.lit("caution"))).list.join(NOTE_SEPARATOR)
    return pl.lit(None)
