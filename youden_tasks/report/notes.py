"""The notes on the input and on single results, sorted by how loudly they must be said."""

from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any

import polars as pl

from youden_tasks.data.dataset import DataNote
from youden_tasks.ingest.problems import (
    WARNING_KINDS,
    warning_lines,
    warnings_by_column,
    with_contrasts_named,
)
from youden_tasks.stats.core.result import NOTE_SEPARATOR, NoteKind

_IS_WARNING = pl.col("kind").is_in(WARNING_KINDS)


def warnings_in(data_notes: pl.DataFrame) -> list[str]:
    """Return the data notes that put results in doubt. They are never folded away or cut short."""
    return warning_lines(_warning_notes(data_notes))


def warnings_of_marker(data_notes: pl.DataFrame) -> pl.Expr:
    """Return the warnings about the input of each row's `marker` in its `contrast`, or null."""
    by_contrast: dict[str | None, list[DataNote]] = {}
    for note in _warning_notes(data_notes):
        by_contrast.setdefault(note.contrast, []).append(note)
    shared = _looked_up(pl.col("marker"), warnings_by_column(by_contrast.pop(None, [])))
    of_contrasts = {
        f"{contrast}\0{marker}": lines
        for contrast, notes in by_contrast.items()
        for marker, lines in warnings_by_column(notes).items()
    }
    if not of_contrasts:
        return shared
    of_contrast = _looked_up(pl.concat_str("contrast", "marker", separator="\0"), of_contrasts)
    joined = pl.concat_str(shared, of_contrast, separator=NOTE_SEPARATOR, ignore_nulls=True)
    return joined.replace("", None)


def _looked_up(key: pl.Expr, lines: Mapping[str, list[str]]) -> pl.Expr:
    """Return the distinct `lines` of each row's key as one text, or null if it has none."""
    texts = {name: NOTE_SEPARATOR.join(dict.fromkeys(of_key)) for name, of_key in lines.items()}
    return key.replace_strict(texts, default=None, return_dtype=pl.String)


def _warning_notes(data_notes: pl.DataFrame) -> Iterable[DataNote]:
    return map(DataNote._make, data_notes.filter(_IS_WARNING).select(DataNote._fields).iter_rows())


def plain_notes_in(data_notes: pl.DataFrame) -> list[str]:
    """Return the data notes that only say how the data were read."""
    notes = data_notes.filter(~_IS_WARNING).select(DataNote._fields).iter_rows()
    return [note.message for note in with_contrasts_named(map(DataNote._make, notes))]


def split_notes(notes: str | None) -> list[str]:
    return notes.split(NOTE_SEPARATOR) if notes else []


def notes_of(row: Mapping[str, Any], *kinds: NoteKind) -> list[str]:
    """Return a row's notes of these kinds."""
    pairs = zip_longest(
        split_notes(row["notes"]), split_notes(row["note_kinds"]), fillvalue="caution"
    )
    return [note for note, kind in pairs if kind in kinds]


def cautions_in(*rows: Mapping[str, Any]) -> list[str]:
    """Return the notes that deserve a warning sign, each once, and any reason for no cutoff."""
    cautions = (
        note
        for row in rows
        if row["status"] == "ok"
        for note in (*split_notes(row["reason"]), *notes_of(row, "caution"))
    )
    return list(dict.fromkeys(cautions))
