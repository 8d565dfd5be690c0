"""Cells that mean something for one marker only: its missing codes, and its ordered words."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.ingest.markers.cell_text import MISSING_TEXTS, Vocabulary, codes, read_texts
from youden_tasks.ingest.markers.numbers import MarkerOf, Numbers
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import label_key, label_keys
from youden_tasks.ingest.readers.source_table import SourceTable, as_text
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.assay_limits import in_single_precision

TRUTH_LEVELS = ("false", "true")
# An Enum with more categories than this lists names, such as ids.
_MOST_LEVELS = 20


class OwnWords(NamedTuple):
    missing: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()


def enum_levels(dtype: pl.Enum) -> tuple[str, ...]:
    """Its categories in order; none if they are numbers, or too many to be grades."""
    if len(dtype.categories) > _MOST_LEVELS:
        return ()
    kinds = read_texts(dtype.categories, Vocabulary())
    # Beside + and ++, a - is a grade and not a gap.
    words = kinds.filter((pl.col("kind") != "missing") | (pl.col("text") == "-"))
    return tuple(words["text"]) if words.height > 1 and "text" in kinds["kind"] else ()


def read_own_words(
    numbers: Numbers,
    table: SourceTable,
    names: Sequence[str],
    own_words: Mapping[int, OwnWords],
    marker_of: MarkerOf,
) -> Numbers:
    """Read the cells of these markers again. A word that is no level is a fault of that kind."""
    if not own_words or not numbers.values.size:
        return numbers
    shape = numbers.values.shape
    markers = marker_of(np.arange(shape[0])[:, None], np.arange(shape[1])[None, :])
    is_code = numbers.remarks.filter(kind="code").select("column", "row", is_code=True)
    read = []
    for marker, own in own_words.items():
        if not (markers == marker).any():
            continue
        columns, rows = np.nonzero(np.broadcast_to(markers == marker, shape))
        texts = [
            as_text(table.columns[names[column]].gather(own_rows))
            for column, own_rows in zip(
                np.unique(columns),
                np.split(rows, np.flatnonzero(np.diff(columns)) + 1),
                strict=True,
            )
        ]
        cells = pl.DataFrame({"column": columns, "row": rows, "text": pl.concat(texts)})
        cells = cells.join(is_code, on=["column", "row"], how="left", maintain_order="left")
        read.append(_read_cells(cells, numbers.values[columns, rows], own))
    return numbers.overruled(pl.concat(read)) if read else numbers


def _read_cells(cells: pl.DataFrame, values: Floats, own: OwnWords) -> pl.DataFrame:
    """The cells that the marker's own words decide, as `Numbers.overruled` takes them."""
    cells = cells.with_columns(pl.col("text").fill_null(""))
    keys = label_keys(cells["text"])
    numeric = np.array(list(codes(own.missing).values()))
    by_value = pl.Series(np.isin(values, [*numeric, *in_single_precision(numeric)]))
    is_missing = keys.is_in([label_key(word) for word in own.missing]).fill_null(False) | by_value
    positions = {label_key(word): float(at) for at, word in enumerate(own.levels)}
    level = keys.replace_strict(positions, default=None, return_dtype=pl.Float64)
    is_gap = keys.is_in(MISSING_TEXTS)
    kind = (
        pl.when(is_missing | (cells["is_code"].is_not_null() & level.is_null()))
        .then(pl.lit("code"))
        .when(level.is_null() & ~is_gap)
        .then(pl.lit("no_level"))
    )
    cells = cells.with_columns(kind=kind, value=level.set(is_missing, None))
    return cells.drop("is_code").filter(is_missing | bool(own.levels))


def read_truth_values(found: Measurements) -> Measurements:
    """A marker whose only words are true and false is Boolean, in whatever format it was saved."""
    texts = found.remarks.filter(kind="text")
    if texts.is_empty():
        return found
    word = pl.col("text").str.strip_chars().str.to_lowercase()
    truths = texts.filter(word.is_in(TRUTH_LEVELS).all().over("marker"))
    markers = [
        at
        for at in truths["marker"].unique().sort()
        if np.isin(found.values[at][~np.isnan(found.values[at])], (0, 1)).all()
    ]
    truths = truths.filter(pl.col("marker").is_in(markers))
    is_true = truths.select(word == "true").to_series().to_numpy()
    found.values[truths["marker"].to_numpy(), truths["record"].to_numpy()] = is_true
    is_read = pl.col("marker").is_in(markers) & (pl.col("kind") == "text")
    levels = {**found.levels, **{found.markers[at]: TRUTH_LEVELS for at in markers}}
    return replace(found, remarks=found.remarks.filter(~is_read), levels=levels)
