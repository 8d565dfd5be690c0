"""Laboratories' ways of writing a number: titres, flagged results and undetermined Ct values.

Each holds only where the marker's other cells agree: `1:40` may be a time, and `5 L` a volume.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from youden_tasks.ingest.markers.numbers import MarkerOf, Numbers, Vocabulary, read_numbers
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.problems import InputLog, counted, quoted
from youden_tasks.ingest.readers.source_table import MIXED, SourceTable, as_text
from youden_tasks.stats.core.arrays import Floats

_SIGN = r"[<>≤≥=]{0,2}\s*"
_TITRE = rf"^({_SIGN})1\s*[:：/]\s*([1-9]\d*)$"
_FLAGGED = rf"^({_SIGN}-?\d[\d.,]*)\s*[(\[]?(HH?|LL?|(?i:high|low)|↑+|↓+)[)\]]?[*!]?$"
_NO_CT = r"(?i)^\s*(undet(ermined|\.)?|no c[tq])\s*$"
# A run has at most 50 cycles, and no template crosses the threshold within the first few.
_FIRST_CT, _LAST_CT = 5, 50


def read_with_notations(
    table: SourceTable, names: Sequence[str], vocabulary: Vocabulary, marker_of: MarkerOf
) -> Numbers:
    """Do as `read_numbers`, and give the cells in a notation a remark: titre, flag or no_ct."""
    numbers = read_numbers(table, names, vocabulary, marker_of)
    cells = _cells_in_a_notation(numbers, marker_of)
    if cells.is_empty():
        return numbers
    plain = {
        names[column]: _rewritten(table.columns[names[column]], of_column)
        for (column,), of_column in cells.partition_by("column", as_dict=True).items()
    }
    values, remarks = read_numbers(table.with_columns(plain), names, vocabulary, marker_of)
    said = cells.select("column", "row", "kind", "text")
    return Numbers(values, pl.concat([remarks, said], how="diagonal_relaxed"))


def _cells_in_a_notation(numbers: Numbers, marker_of: MarkerOf) -> pl.DataFrame:
    """Return the remarks on the cells that a notation explains, each with its `plain` spelling."""
    text = pl.col("text").str.strip_chars()
    texts = numbers.remarks.filter(kind="text")
    if not texts.select(text.str.contains(f"{_TITRE}|{_FLAGGED}|{_NO_CT}").any()).item():
        return texts.clear()
    marker = marker_of(texts["column"].to_numpy(), texts["row"].to_numpy())
    texts = texts.with_columns(marker=pl.Series(marker, dtype=pl.Int64))
    texts = texts.join(_plain_numbers(numbers.values, marker_of), on="marker", how="left")
    flag = text.str.extract(_FLAGGED, 2)
    is_titre = text.str.contains(_TITRE).all().over("marker") & pl.col("are_whole").fill_null(True)
    # A letter that every cell has is a unit.
    varies = pl.col("are_whole").is_not_null() | (flag.drop_nulls().n_unique() > 1).over("marker")
    is_flagged = flag.is_not_null() & varies
    is_no_ct = text.str.contains(_NO_CT) & pl.col("are_cts").fill_null(True)
    notations = [
        (is_titre, "titre", text.str.replace(_TITRE, "${1}${2}")),
        (is_flagged, "flag", text.str.extract(_FLAGGED, 1)),
        (is_no_ct, "no_ct", pl.lit(">")),
    ]
    return pl.concat(
        texts.with_columns(kind=pl.lit(kind), plain=plain).filter(holds)
        for holds, kind, plain in notations
    )


def _plain_numbers(values: Floats, marker_of: MarkerOf) -> pl.DataFrame:
    """Tell for each marker that has plain numbers whether all `are_whole`, and all `are_cts`."""
    column, row = np.nonzero(np.isfinite(values))
    marker, value = pl.Series(marker_of(column, row), dtype=pl.Int64), pl.col("value")
    return (
        pl.DataFrame({"marker": marker, "value": values[column, row]})
        .group_by("marker")
        .agg(are_whole=(value % 1 == 0).all(), are_cts=value.is_between(_FIRST_CT, _LAST_CT).all())
    )


def _rewritten(column: pl.Series, cells: pl.DataFrame) -> pl.Series:
    """Return a column with these cells in their `plain` spelling."""
    cells = cells.sort("row")
    if column.dtype != MIXED:
        return as_text(column).scatter(cells["row"], cells["plain"])
    texts = column.struct["text"].scatter(cells["row"], cells["plain"])
    return column.struct.unnest().with_columns(text=texts).to_struct()


def note_ct_below_limit(measured: Measurements, log: InputLog) -> None:
    """Warn where below_limit ranks an undetermined Ct lowest, though it is the highest of all."""
    cells = measured.remarks.filter(pl.col("text").str.contains(_NO_CT), kind="below")
    counts, words = {}, {}
    for (at,), of_marker in cells.partition_by("marker", as_dict=True).items():
        values = measured.values[at][np.isfinite(measured.values[at])]
        if ((values >= _FIRST_CT) & (values <= _LAST_CT)).all():
            counts[measured.markers[at]] = of_marker.height
            words[measured.markers[at]] = of_marker["text"][0]
    log.note_each(
        "ct_below_limit",
        counts,
        lambda name: (
            f"{name} has {counted(counts[name], 'cell')} like {quoted(words[name])}, which "
            "below_limit ranks lowest. An undetermined Ct lies above every measured one; if these "
            "are Ct values, take the word out of below_limit."
        ),
    )
