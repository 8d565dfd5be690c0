"""The leaderboard as text: its first page for the markup, and every row packed for the script."""

import base64
import json
import math
import zlib
from typing import NamedTuple

import polars as pl

from youden_tasks.report.glossary import STATUSES
from youden_tasks.report.notes import notes_of
from youden_tasks.report.numbers import COUNTS, KINDS, UNDEFINED_AT, format_columns, format_p
from youden_tasks.report.report_data import Row, StudyData, warnings_of
from youden_tasks.stats.core.result import NOTE_SEPARATOR, NoteKind
from youden_tasks.visible import visible_text

_PAGE = 20
_LONGEST_SINGLE_PAGE = 30
# These keep the whole file small enough for e-mail, and quick to write.
_MOST_ROWS = 100_000
_MOST_PACKED_BYTES = 4_400_000
# A longer table leaves the likelihood ratios to the leading markers' sections, for room.
_MOST_ROWS_WITH_RATIOS = 1000
_ESTIMATES = ("j", "j_corrected", "cutoff", "sensitivity", "specificity", "auc")
_RATIOS = ("lr_positive", "lr_negative")


class Leaderboard(NamedTuple):
    first_page: list[Row]
    packed: str
    n_packed: int
    n_rows: int
    # The cautions and routine notes that every analysed row carries, which are given once.
    shared_notes: list[str]
    routine_notes: list[str]
    # The quantities that some row has.
    quantities: list[str]


def leaderboard(data: StudyData, board: pl.DataFrame, share: float = 1) -> Leaderboard:
    """Format these rows of the board, and pack as many as fit this `share` of a report's room."""
    most_rows = int(share * _MOST_ROWS)
    most_bytes = share * _MOST_PACKED_BYTES
    n_rows = data.board.height
    notes = board["notes", "note_kinds"].filter(board["status"] == "ok").unique(maintain_order=True)
    shared = _shared_notes(notes, "caution")
    page = n_rows if n_rows <= _LONGEST_SINGLE_PAGE else _PAGE
    if n_rows > page and (data.has_cohorts or data.has_contrasts):
        # Every cohort's leaders belong on the first page, and on this side of any cut.
        order = board.select(pl.arg_sort_by("rank", nulls_last=True, maintain_order=True))
        board = board[order.to_series().head(most_rows)]
    board = data.at_ranking_cutoff(board.head(most_rows))
    wanted = _ESTIMATES + (_RATIOS if n_rows <= _MOST_ROWS_WITH_RATIOS else ())
    quantities = [
        name
        for name in wanted
        if name in ("j", "cutoff") or board[name].count() or board[f"{name}_low"].count()
    ]
    texts = _as_text(board, quantities, shared)
    places = _places_in_order(board, quantities)
    packed = _pack(texts, places)
    while len(packed) > most_bytes and texts.height > page:
        texts = texts.head(max(page, int(0.95 * texts.height * most_bytes / len(packed))))
        packed = _pack(texts, places.head(texts.height))
    first_page: list[Row] = list(texts.head(page).to_dicts())
    routine = _shared_notes(notes, "routine")
    return Leaderboard(first_page, packed, texts.height, n_rows, shared, routine, quantities)


def _shared_notes(rows: pl.DataFrame, kind: NoteKind) -> list[str]:
    """Return the notes of one kind that every one of these rows has."""
    first, *others = [notes_of(row, kind) for row in rows.to_dicts()] or [[]]
    return [note for note in first if all(note in notes for notes in others)]


def _as_text(board: pl.DataFrame, quantities: list[str], shared_notes: list[str]) -> pl.DataFrame:
    """Return the board's cells as the texts that the page shows."""
    for name, sensitivity in UNDEFINED_AT.items():
        is_defined = pl.col(name).is_not_null() | (pl.col("sensitivity") != sensitivity)
        board = board.with_columns(pl.when(is_defined).then(f"{name}_low"))
    columns = {}
    for name in quantities:
        texts = format_columns(
            board[name], board[f"{name}_low"], board[f"{name}_high"], KINDS[name]
        )
        columns[name], columns[f"{name}_interval"] = (pl.Series(t, dtype=pl.String) for t in texts)
    # The rule already gives the cutoff, and the numbers that stand for words have no meaning.
    del columns["cutoff"]
    columns["cutoff_interval"] = columns["cutoff_interval"].set(board["is_graded"], "")
    counts = {
        f"{name}_count": pl.format("{}/{}", right, pl.col(right) + pl.col(wrong))
        for name, (right, wrong) in COUNTS.items()
    }
    # The counts give the groups' sizes, but pooled values have no counts.
    sizes = () if board["tp"].count() else ("n_cases", "n_controls")
    return board.select(
        "contrast",
        "cohort",
        "marker",
        pl.col("rank", *sizes).cast(pl.String),
        "anchor",
        "warnings",
        is_significant=pl.col("is_significant").cast(pl.UInt8),
        # The name is shown in bold, and the rest of the rule follows it.
        rule=" " + pl.col("condition"),
        reason=pl.concat_str(
            pl.col("status").replace_strict(STATUSES, default=None),
            "reason",
            separator=". ",
            ignore_nulls=True,
        ),
        notes=_cautions_of_rows(board, shared_notes),
        q_value=pl.Series(list(map(format_p, board["q_value"].to_list())), dtype=pl.String),
        **columns,
        **counts,
    ).fill_null("")


def _places_in_order(board: pl.DataFrame, quantities: list[str]) -> pl.DataFrame:
    """Number each quantity's unrounded values from 1 upward, for sorting; 0 stands for none."""
    values = {name: pl.col(name) for name in (*quantities, "q_value") if name != "cutoff"}
    for name in values.keys() & UNDEFINED_AT:
        has_limit = pl.col(f"{name}_low").is_not_null()
        is_infinite = has_limit & (pl.col("sensitivity") != UNDEFINED_AT[name])
        values[name] = values[name].fill_null(pl.when(is_infinite).then(math.inf))
    return board.select(value.rank("dense").fill_null(0) for value in values.values())


def _cautions_of_rows(board: pl.DataFrame, shared_notes: list[str]) -> pl.Series:
    """Return each row's cautions, less those that are shown elsewhere. Few rows differ in them."""
    texts = board["notes", "note_kinds", "warnings"].fill_null("")
    distinct = texts.unique()
    cautions = [
        NOTE_SEPARATOR.join(
            note
            for note in notes_of(row, "caution")
            if note not in (*shared_notes, *warnings_of(row))
        )
        for row in distinct.to_dicts()
    ]
    distinct = distinct.with_columns(left=pl.Series(cautions, dtype=pl.String))
    return texts.join(distinct, on=texts.columns, how="left", maintain_order="left")["left"]


def deflated(text: str) -> str:
    """Return a text deflated and in base64, which no marker's name can break out of."""
    return base64.b64encode(zlib.compress(text.encode(), level=4)).decode()


def _pack(texts: pl.DataFrame, places: pl.DataFrame) -> str:
    """Return the rows as deflated JSON."""
    texts = texts.with_columns(visible_text(pl.col(pl.String)))
    notes = texts["notes"].unique(maintain_order=True)
    numbered = texts.with_columns(pl.col("notes").cast(pl.Enum(notes)).to_physical())
    columns = numbered.select(pl.all().implode()).write_ndjson()
    orders = places.select(pl.all().implode()).write_ndjson()
    return deflated(
        f'{{"columns":{columns},"places":{orders},"notes":{json.dumps(notes.to_list())}}}'
    )
