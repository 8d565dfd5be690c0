"""The cells of a text file or a sheet, and which of their rows names the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.markers.numbers import MISSING_TEXTS
from youden_tasks.ingest.names import name_key
from youden_tasks.ingest.readers.options import ReadOptions
from youden_tasks.ingest.readers.source_table import as_text, place
from youden_tasks.stats.core.arrays import Ints

Cells = Sequence[str | None]

_NUMBER = re.compile(r"[-+−<>≤≥= ]*[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?")
# How far to look: rows from the top, and columns from either side.
_ROWS_SEARCHED, _EDGE_COLUMNS = 200, 60


class MergedCell(NamedTuple):
    """The first and last row and column, from 0, of cells that a sheet shows as one."""

    top: int
    left: int
    bottom: int
    right: int


class Sheet(Protocol):
    """What a spreadsheet knows beyond the text of its cells."""

    def typed(self, rows: Ints) -> pl.DataFrame:
        """Return these rows, with true numbers as such."""

    def merged(self) -> list[MergedCell]:
        """List the merged cells. Only the first cell of each has the value."""


@dataclass(frozen=True)
class Grid:
    """The cells of a file as text. `widths` counts each row's fields, except in a `sheet`."""

    source: str
    cells: pl.DataFrame
    widths: Ints | None = None
    ends_in_mid_line: bool = False
    separator: str | None = None
    sheet: Sheet | None = None

    def numbers(self, rows: Sequence[int] | Ints) -> Ints:
        """Return the numbers, from 1, under which a user finds these rows."""
        return np.asarray(rows, dtype=np.int64) + 1

    def place(self, rows: Sequence[int] | Ints) -> str:
        """Word the source and these rows for a message."""
        return place(self.source, self.numbers(rows).tolist())

    def row(self, row: int | np.integer) -> list[str | None]:
        return trimmed(self.cells.row(int(row)))

    def first_column(self, n_rows: int | None = None) -> pl.Series:
        return as_text(self.cells.to_series().slice(0, n_rows)).fill_null("")

    def take(self, rows: Ints) -> pl.DataFrame:
        """Return these ascending rows, as exactly as the source has them."""
        if self.sheet:
            return self.sheet.typed(rows)
        is_unbroken = rows[-1] - rows[0] + 1 == len(rows)
        return self.cells.slice(int(rows[0]), len(rows)) if is_unbroken else self.cells[rows]


def trimmed(row: Cells) -> list[str | None]:
    """Strip each cell of a row, with None for a blank one."""
    return [(cell or "").strip() or None for cell in row]


def filled_rows(cells: pl.DataFrame) -> Ints:
    return np.delete(np.arange(cells.height), rows_like(cells, [None] * cells.width))


def rows_like(cells: pl.DataFrame, pattern: Cells) -> Ints:
    """Find the rows equal to `pattern`. The first columns quickly rule out nearly all."""
    wanted = trimmed(pattern)
    rows = np.arange(cells.height)
    for position, cell in enumerate(wanted):
        if len(rows) <= position:
            # Fewer steps by row than by column from here on.
            return rows[[trimmed(cells.row(int(row))) == wanted for row in rows]]
        column = as_text(cells.to_series(position).gather(rows))
        rows = rows[column.eq_missing(cell).to_numpy()]
    return rows


@dataclass(frozen=True)
class Header:
    """A table's column names, their rows (-1 if there are none), and where expected ones stand.

    `last_row` follows `row` where a row of units or of further names belongs to the header.
    """

    row: int
    last_row: int
    names: Cells
    expected_at: list[int]

    @property
    def width(self) -> int:
        return max(at for at, name in enumerate(self.names) if name) + 1


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def choose_header(grid: Grid, filled: Ints, options: ReadOptions) -> Header:
    """Return the header that the setting header_row names, or else the likeliest."""
    if options.header_row is None:
        return find_header(grid.cells, filled, options.expected)
    keys = {name_key(name) for name in options.expected}
    if options.header_row == 0:
        sizes = [grid.cells.width] if grid.widths is None else grid.widths[filled]
        width = int(np.bincount(sizes).argmax())
        names = [f"column {at + 1}" if at < width else None for at in range(grid.cells.width)]
        return Header(-1, -1, names, _positions_named(names, keys))
    if options.header_row - 1 not in filled:
        raise InputError(
            f"The setting header_row is {options.header_row}, but {grid.source} has nothing in "
            f"that row. Its rows run from {filled[0] + 1} to {filled[-1] + 1}."
        )
    return _header_from(
        grid.cells, filled, int(np.searchsorted(filled, options.header_row - 1)), keys
    )


def find_header(cells: pl.DataFrame, filled: Ints, expected: Sequence[str]) -> Header:
    """Guess the header among the `filled` rows: the first full one, or one of `expected` names."""
    head = filled[:_ROWS_SEARCHED]
    edges = [
        at for at in range(cells.width) if not _EDGE_COLUMNS <= at < cells.width - _EDGE_COLUMNS
    ]
    glimpse = pl.DataFrame([cells.to_series(at).gather(head) for at in edges])
    rows = [{cell for cell in trimmed(row) if cell} for row in glimpse.rows()]
    keys = {name_key(name) for name in expected}
    index = _first_full_row(rows)
    if keys and not _positions_named(trimmed(cells.row(int(head[index]))), keys):
        naming = [at for at, row in enumerate(rows) if _positions_named([*row], keys)]
        index = max(naming, key=lambda at: len(rows[at]), default=index)
    return _header_from(cells, head, index, keys)


def _header_from(cells: pl.DataFrame, rows: Ints, index: int, keys: set[str]) -> Header:
    """Return the header in `rows[index]`, and perhaps a neighbour. `keys` are expected names."""
    row = int(rows[index])
    names = trimmed(cells.row(row))
    expected_at = _positions_named(names, keys)
    if index + 1 < len(rows):
        below = trimmed(cells.row(int(rows[index + 1])))
        # With no name to go by, a blank under the first name shows that the row is no subject's.
        needs_both = _has_repeats(below) and not all(names) and not below[0]
        if (expected_at or needs_both) and _continues_header(below, expected_at):
            return Header(row, int(rows[index + 1]), _join_header_rows(names, below), expected_at)
    if index and _has_repeats(names):
        stacked = _under_titles(trimmed(cells.row(int(rows[index - 1]))), names)
        if not _has_repeats(stacked):
            return Header(int(rows[index - 1]), row, stacked, expected_at)
    return Header(row, row, names, expected_at)


def refuse_data_as_header(grid: Grid, header: Header, body: Ints, options: ReadOptions) -> None:
    """Stop if each name is like the cells under it: the first subject would be lost unseen."""
    if not _is_like_data(grid, header, body[:_ROWS_SEARCHED], options.is_matrix):
        return
    fault = f"{grid.source} seems to have no header: row {header.row + 1} is like those below it."
    if options.is_samples or options.is_matrix:
        way_out = "Add a first row that names the columns."
    else:
        way_out = (
            "Set header_row = 0, and name the columns by their positions, as in outcome = "
            f'"column {header.width}".'
        )
    if not options.is_samples:
        way_out += f" If that row does name them, set header_row = {header.row + 1}."
    raise InputError(f"{fault} {way_out}")


def _is_like_data(grid: Grid, header: Header, body: Ints, is_matrix: bool) -> bool:
    """Whether the header's names look like the cells under them, and so like one more subject."""
    numbers = []
    has_ids = is_outcome_a_label = False
    n_unlike = 0
    named = [at for at, name in enumerate(header.names) if name]
    for at in dict.fromkeys([*named[:_EDGE_COLUMNS], *header.expected_at]):
        name = header.names[at] or ""
        if name.casefold() in MISSING_TEXTS:
            continue
        below = trimmed(grid.cells.to_series(at).gather(body).to_list())
        cells = [cell for cell in below if cell and cell.casefold() not in MISSING_TEXTS]
        if at in header.expected_at:
            if name not in cells and not re.search(r"\d", name):
                return False
            is_outcome_a_label |= name in cells
        is_numeric = sum(map(is_number, cells)) > len(cells) / 2
        # Names and ids are all different, so only their form can speak.
        is_new_label = name not in cells and len(set(cells)) <= len(cells) / 4
        if is_number(name) != is_numeric or (not is_numeric and is_new_label):
            n_unlike += 1
        elif is_numeric:
            numbers.append(name)
        elif "0" in _digit_pattern(name):
            has_ids |= list(map(_digit_pattern, cells)).count(_digit_pattern(name)) > len(cells) / 2
    # pandas numbers its columns, and a matrix may number its samples.
    is_count = numbers in ([str(at + first) for at in range(len(numbers))] for first in (0, 1))
    may_be_ids = all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)
    if (is_count and len(numbers) > 2) or (is_matrix and may_be_ids):
        return False
    if not n_unlike or is_outcome_a_label:
        return bool(numbers) or has_ids
    # A first subject may have a rare label, or ND. A spectrum's wavelengths are in order.
    values = pl.Series(numbers, dtype=pl.String).cast(pl.Float64, strict=False)
    is_in_order = values.is_sorted() or values.is_sorted(descending=True)
    return len(numbers) >= 3 * n_unlike and not (is_matrix or may_be_ids or is_in_order)


def _digit_pattern(cell: str) -> str:
    """Replace each number in a text by 0, so that the ids P17 and P203 look alike."""
    return re.sub(r"\d+", "0", cell)


def _positions_named(row: Cells, keys: set[str]) -> list[int]:
    """Return the positions of the cells whose `name_key` is among `keys`."""
    return [at for at, cell in enumerate(row) if cell and name_key(cell) in keys] if keys else []


def _first_full_row(rows: list[set[str]]) -> int:
    """Return the position of the first row as full as the table's. Titles fill fewer cells."""
    sizes = np.array([len(row) for row in rows])
    usual = np.bincount(sizes, weights=sizes).argmax()
    first = int(np.argmax(sizes > 0.6 * usual))
    # A row of group names, or the details above a narrow table, gives way to a fuller row of names.
    following = range(first + 1, min(first + 20, len(rows)))
    fuller = [at for at in following if sizes[at] > sizes[first] and has_only_names(rows[at])]
    return max(fuller, key=lambda at: sizes[at], default=first)


def has_only_names(cells: set[str]) -> bool:
    """Whether no cell is a number or a word for a missing value."""
    return not any(is_number(cell) or cell.casefold() in MISSING_TEXTS for cell in cells)


def _continues_header(row: Cells, expected_at: list[int]) -> bool:
    """Whether the row under a header is part of it: only words, and none under the outcome."""
    words = [cell for cell in row if cell]
    is_wordy = has_only_names(set(words)) and (len(words) > 1 or not row[0])
    return is_wordy and not any(row[at] for at in expected_at)


def _join_header_rows(upper: Cells, lower: Cells) -> Cells:
    """Make one row of names of two. The lower counts if the upper has gaps; else it has units."""
    names_groups = any(low and not up for up, low in zip(upper, lower, strict=True))
    names = [low or up for up, low in zip(upper, lower, strict=True)] if names_groups else upper
    return _under_titles(upper, lower) if _has_repeats(names) else names


def _has_repeats(row: Cells) -> bool:
    names = [name for name in row if name]
    return len(set(names)) < len(names)


def _under_titles(upper: Cells, lower: Cells) -> Cells:
    """Put before each name that needs it the title above, which spans the blanks on its right."""
    counts = Counter(lower)
    titles = pl.Series(upper, dtype=pl.String).forward_fill()
    return [
        f"{title} {low}" if title and low and (up or counts[low] > 1) else low or up
        for title, up, low in zip(titles, upper, lower, strict=True)
    ]
