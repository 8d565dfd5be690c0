"""The data notes as a table, and the setting stop_on, by which one of them ends a run."""

from collections.abc import Iterable, Sequence

import polars as pl

from youden_tasks.analysis.tables import DATA_NOTES
from youden_tasks.data.dataset import DataNote
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.problems import PLAIN_KINDS, WARNING_KINDS, listed
from youden_tasks.settings import Study

SEVERITY = (
    pl.when(pl.col("kind").is_in(WARNING_KINDS)).then(pl.lit("warning")).otherwise(pl.lit("info"))
)
_EVERY_WARNING = "warnings"
_MOST_SHOWN = 12


def notes_frame(notes: Iterable[DataNote]) -> pl.DataFrame:
    """Return the notes as rows of `data_notes`, each with its severity."""
    schema = {name: DATA_NOTES.schema[name] for name in DataNote._fields}
    return pl.DataFrame(list(notes), schema=schema, orient="row").with_columns(severity=SEVERITY)


def enforce_stop_on(notes: Sequence[DataNote], study: Study) -> None:
    """Raise InputError if stop_on names one of these notes, or a kind that does not exist."""
    known = (_EVERY_WARNING, *WARNING_KINDS, *PLAIN_KINDS)
    for kind in study.stop_on:
        if kind not in known:
            raise InputError(f"Setting stop_on: {unknown_name('kind', kind, known, most=200)}")
    kinds = {*study.stop_on, *(WARNING_KINDS if _EVERY_WARNING in study.stop_on else ())}
    stopping = [note for note in notes if note.kind in kinds]
    if not stopping:
        return
    lines = list(dict.fromkeys(f"  - {note.kind}: {note.message}" for note in stopping))
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"  - and {len(lines) - _MOST_SHOWN:,} more"]
    met = listed(dict.fromkeys(note.kind for note in stopping))
    opening = f"The setting stop_on stops at {met}. Correct the data, or change stop_on."
    raise InputError("\n".join([opening, *lines]))
