"""Finding the table in a grid of cells: under its titles, above its footnotes and totals.

On the way, rows with too few or too many fields are checked, and merged cells are filled.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.names import is_id_name, may_identify
from youden_tasks.ingest.problems import InputLog, counted, listed
from youden_tasks.ingest.readers.grid import (
    Grid,
    Header,
    MergedCell,
    choose_header,
    filled_rows,
    has_only_names,
    is_number,
    refuse_data_as_header,
    rows_like,
    trimmed,
)
from youden_tasks.ingest.readers.options import ReadOptions
from youden_tasks.ingest.readers.source_table import (
    Declarations,
    SourceTable,
    as_text,
    column_names,
    place,
)
from youden_tasks.stats.core.arrays import Bools, Ints

_TOTAL = re.compile(r"(grand |column )?(totals?|sum|summe|gesamt|mean|average|median)\W*", re.I)
# MAX is also a gene, and SD an outcome.
_STATISTIC = re.compile(r"(min|max|minimum|maximum|sd|std|stdev|sem|count|avg)\W*", re.I)
_PROSE = re.compile(r"^[*†‡#]|[:=] |:$|\w\W+\w+ +\w+ +\w|^\S+ +\S+ +\S")
_LONGEST_FOOTER = 20
_MOST_HEADERS_TRIED = 50
_FROM_A_GRID = Declarations(has_own_header=False)

_COLUMNS_COMPARED = 200


def find_table(grid: Grid, options: ReadOptions, log: InputLog) -> SourceTable:
    """Cut the table out of a grid, with a note on each kind of row or column left out."""
    rows, columns = _locate_table(grid, options, log)
    cells = grid.take(rows)
    if grid.sheet:
        cells = _fill_merged(cells, rows, grid.sheet.merged(), grid.source, options, log)
    if len(columns) < cells.width:
        cells = pl.DataFrame([cells.to_series(position) for position in columns])
    cells.columns = list(columns.values())
    return SourceTable(grid.source, cells, grid.numbers(rows), declared=_FROM_A_GRID)


def _locate_table(grid: Grid, options: ReadOptions, log: InputLog) -> tuple[Ints, dict[int, str]]:
    """Return the rows that hold data, and the names of the columns that do, by position."""

    def note_skipped(kind: str, rows: Sequence[int] | Ints, what: str) -> None:
        log.note(kind, None, len(rows), f"Skipped {what}: {grid.place(rows)}.")

    filled = filled_rows(grid.cells)
    if not filled.size:
        raise InputError(f"{grid.source} is empty.")
    header = choose_header(grid, filled, options)
    note_skipped("title_rows", filled[filled < header.row], "what stands above the header")
    if header.last_row > header.row:
        message = "The second row of the header gave no values, only units or names"
        log.note("header_rows", None, 1, f"{message}: {grid.place([header.last_row])}.")
    body = filled[filled > header.last_row]
    echoes = rows_like(grid.cells, grid.cells.row(header.row) if header.row >= 0 else header.names)
    echoes = echoes[echoes > header.last_row]
    note_skipped("header_rows", echoes, "repetitions of the header")
    body = body[~np.isin(body, echoes)]
    _refuse_other_headers(grid, body, header)
    n_data = len(body)
    while n_data and _is_footer(grid, body[:n_data], header, options):
        n_data -= 1
    note_skipped("footer_rows", body[n_data:], "footnotes or totals below the table")
    body = body[:n_data]
    if not options.is_matrix:
        is_summary = _are_summaries(grid, body, header)
        note_skipped("footer_rows", body[is_summary], "totals or means of groups")
        body = body[~is_summary]
    if not body.size:
        raise InputError(f"{grid.source} has a header (row {header.row + 1}) but no rows of data.")
    blank = np.delete(np.arange(grid.cells.height), filled)
    note_skipped("empty_rows", blank[(blank > header.row) & (blank < body[-1])], "empty rows")
    if options.header_row is None:
        refuse_data_as_header(grid, header, body, options)
    names = _check_widths(grid, header, body, options, log)
    return body, _used_columns(grid, names, body, options, log)


def _refuse_other_headers(grid: Grid, body: Ints, header: Header) -> None:
    """Refuse a second header with other columns, as files that were pasted together have."""
    names = {name for name in header.names if name}
    for at in header.expected_at[:1]:
        is_name = grid.cells.to_series(at).gather(body).is_in(names).fill_null(False)
        # Where a column is called like one of its labels, half of all rows match.
        for row in body[is_name.to_numpy()][:_MOST_HEADERS_TRIED]:
            cells = {cell for cell in trimmed(grid.cells.row(int(row))) if cell}
            if len(cells & names) > 1 and has_only_names(cells):
                raise InputError(
                    f"{grid.place([row])} is a second header, with other columns than row "
                    f"{header.row + 1}. Save each table as a file of its own and list them in "
                    "data; they are then stacked by column name."
                )


def _is_footer(grid: Grid, body: Ints, header: Header, options: ReadOptions) -> bool:
    """Whether the last row of `body` is a footnote or a total."""
    row = int(body[-1])
    cells = {at: cell for at, cell in enumerate(trimmed(grid.cells.row(row))) if cell}
    position, first = next(iter(cells.items()))
    words = {at: cell for at, cell in cells.items() if not is_number(cell)}
    if _is_total(grid, body, words, header, options):
        return True
    is_prose = bool(_PROSE.search(first))
    recent = body[-_LONGEST_FOOTER:]
    gaps = np.flatnonzero(np.diff(recent) > 1)
    is_set_apart = bool(gaps.size)
    if grid.widths is not None and grid.widths[row] < header.width:
        is_cut_off = grid.ends_in_mid_line and row == grid.cells.height - 1
        # Under an empty row, a block of short rows is a footer whatever it holds.
        if is_set_apart and (grid.widths[recent[gaps[-1] + 1 :]] < header.width).all():
            return is_prose or not is_cut_off or len(words) == len(cells)
        return len(words) == len(cells) and (is_prose or (len(cells) == 1 and not is_cut_off))
    if position not in words:
        return False
    if len(cells) == 1:
        return is_prose or (is_set_apart and not options.is_matrix)
    is_named = any(at in cells and at != position for at in header.expected_at)
    return len(cells) == 2 < header.width and is_prose and is_set_apart and not is_named


def _is_total(
    grid: Grid, body: Ints, words: dict[int, str], header: Header, options: ReadOptions
) -> bool:
    """Whether the last row, which has these `words`, is a total: it says so, as no other does."""
    if not words:
        return False
    first, word = next(iter(words.items()))
    may_be_data = options.is_matrix or first in header.expected_at
    if not (_TOTAL.fullmatch(word) or (_STATISTIC.fullmatch(word) and not may_be_data)):
        return False
    # Its outcome, too, must be one that no other row has.
    telling = {first, *header.expected_at} & words.keys()
    above = {at: as_text(grid.cells.to_series(at).gather(body[:-1])) for at in telling}
    return not any(words[at] in labels for at, labels in above.items())


def _are_summaries(grid: Grid, body: Ints, header: Header) -> Bools:
    """Flag rows such as `Mean` under each group, told by a first column that holds ids."""
    first = next(at for at, name in enumerate(header.names) if name)
    cells = grid.cells.to_series(first).gather(body).fill_null("")
    is_total = cells.str.contains(rf"(?i)^\s*{_TOTAL.pattern}( \D*)?$")
    if not is_total.any():
        return is_total.to_numpy()
    # SD may be someone's initials, unless it stands with a mean.
    is_summary = is_total | cells.str.contains(rf"(?i)^\s*{_STATISTIC.pattern}$")
    return is_summary.to_numpy() & may_identify(cells.filter(~is_summary))


def _used_columns(
    grid: Grid, names: list[str | None], body: Ints, options: ReadOptions, log: InputLog
) -> dict[int, str]:
    """Return the name of each column by its position, leaving out the nameless empty ones."""
    unnamed = [at for at, name in enumerate(names) if not name]
    empty = {at for at in unnamed if as_text(grid.cells.to_series(at).gather(body)).is_null().all()}
    used = [at for at in range(len(names)) if at not in empty]
    inner = [at + 1 for at in sorted(empty) if used[0] < at < used[-1]]
    message = f"Skipped empty columns without a name: {place(grid.source, inner, 'column')}."
    log.note("empty_columns", None, len(inner), message)
    nameless = [f"'column {at + 1}'" for at in unnamed if at not in empty]
    if not (options.is_matrix and len(nameless) == 1 and not names[used[0]]):
        message = f"In {grid.source}, columns without a name are called {listed(nameless)}."
        log.note("unnamed_columns", None, len(nameless), message)
    tidied = column_names([names[at] for at in used], used, grid.source, private=options.is_matrix)
    return dict(zip(used, tidied, strict=True))


def _check_widths(
    grid: Grid, header: Header, body: Ints, options: ReadOptions, log: InputLog
) -> list[str | None]:
    """Refuse ragged rows, and return the name over each field."""
    names = list(header.names)
    if grid.widths is None:
        return names
    widths = grid.widths[body]
    in_header = int(grid.widths[header.row]) if header.row >= 0 else header.width
    usual = int(np.bincount(widths).argmax())
    extra = [as_text(grid.cells.to_series(at).gather(body)) for at in range(in_header, usual)]
    if all(column.is_null().all() for column in extra):
        allowed = [in_header, usual] if usual >= header.width else [in_header]
    elif usual == in_header + 1 and _has_row_names(grid, names, body):
        message = "has one name too few, as R writes it; the first column was taken for row names"
        log.note("header_rows", None, 1, f"The header of {grid.source} {message}.")
        names, allowed = [None, *names[:-1]], [usual]
    else:
        allowed = [in_header]
    ragged = body[~np.isin(widths, allowed)]
    if not ragged.size:
        return names
    whole = body[widths == in_header]
    if _lack_only_empty_ends(grid, grid.widths, ragged, whole, in_header, options):
        count = int((in_header - grid.widths[ragged]).sum())
        message = (
            f"{counted(count, 'field')} that {counted(len(ragged), 'row')} lack at the end were "
            f"read as missing: {grid.place(ragged)}. Had a row lost a field further left, its "
            "values would be shifted."
        )
        log.note("short_rows", None, count, message)
        return names
    is_cut_off = ragged[-1] == body[-1] and grid.widths[ragged[-1]] < in_header
    ragged = ragged[-1:] if is_cut_off and grid.ends_in_mid_line else ragged
    fields = counted(grid.widths[ragged[0]], "field")
    fault = f"{grid.place(ragged)}: {fields} where the header has {in_header}."
    if is_cut_off and len(ragged) == 1:
        raise SourceUnavailableError(f"{fault} The file seems cut off; export it again.")
    raise InputError(
        f"{fault} Give each row a field for each column, and put quotes around a value that "
        "holds the separator."
    )


def _lack_only_empty_ends(
    grid: Grid, widths: Ints, short: Ints, whole: Ints, width: int, options: ReadOptions
) -> bool:
    """Whether the `short` rows lack only empty fields at their end, which many writers omit."""
    if grid.separator == " " or not whole.size or (widths[short] > width).any():
        return False
    is_last = short[-1] > whole[-1]
    if is_last and short[-1] == grid.cells.height - 1 and grid.ends_in_mid_line:
        return False
    # One short row is more likely an accident, unless a matrix has gaps elsewhere too.
    positions = range(width)[:: 1 + width // _COLUMNS_COMPARED]
    columns = [as_text(grid.cells.to_series(at)) for at in positions]
    has_gaps = any(column.gather(whole).has_nulls() for column in columns)
    if len(short) == 1 and (is_last or not (options.is_matrix and has_gaps)):
        return False
    # Such a writer ends no row with an empty field.
    if as_text(grid.cells.to_series(width - 1).gather(whole)).has_nulls():
        return False
    return not any(_is_shifted(column.gather(short), column.gather(whole)) for column in columns)


def _is_shifted(short: pl.Series, whole: pl.Series) -> bool:
    """Whether the short rows have words in a column of numbers, or numbers in one of words."""
    in_short, in_whole = (
        cells.filter(cells.str.contains(r"\d|\pL{4}")).str.contains(r"^[-+<>.,\d eE]+$")
        for cells in (short, whole)
    )
    return in_whole.n_unique() == 1 and bool((in_short != in_whole[0]).any())


def _has_row_names(grid: Grid, names: list[str | None], body: Ints) -> bool:
    """Whether the first column holds row names, as R writes them without a name above."""
    first = as_text(grid.cells.to_series(0).gather(body))
    is_counter = first.equals(pl.Series(np.arange(1, len(body) + 1)).cast(pl.String))
    is_text = first.cast(pl.Float64, strict=False).is_null().any()
    if not names[0] or first.n_unique() < len(body):
        return False
    # Under a name such as `id`, the column without a name may as well be the last.
    return (is_counter or is_text) and not is_id_name(names[0])


def _fill_merged(
    cells: pl.DataFrame,
    rows: Ints,
    merged: Sequence[MergedCell],
    source: str,
    options: ReadOptions,
    log: InputLog,
) -> pl.DataFrame:
    """Give a merged cell's value to each sample that it spans. `cells` holds the sheet's `rows`.

    Across markers, a merged cell is a remark, and stays in the first of them.
    """
    columns = cells.get_columns()
    n_filled: Counter[int] = Counter()
    # For each column that has cells merged downward, the row whose value each row takes.
    taken_from: dict[int, Ints] = {}
    for area in merged:
        first, end = np.searchsorted(rows, [area.top, area.bottom + 1]).tolist()
        if area.left >= cells.width or area.top not in rows[first : first + 1]:
            continue
        if options.is_matrix:
            value = as_text(columns[area.left].slice(first, 1))
            for at in range(area.left + 1, min(area.right + 1, cells.width)):
                columns[at] = as_text(columns[at]).scatter(first, value).alias(columns[at].name)
                n_filled[at] += 1
        elif end - first > 1:
            taken_from.setdefault(area.left, np.arange(len(rows)))[first:end] = first
    for at, above in taken_from.items():
        filled = columns[at].gather(above)
        if gained := as_text(columns[at]).null_count() - as_text(filled).null_count():
            columns[at] = filled
            n_filled[at] = gained
    count = n_filled.total()
    where = place(source, [at + 1 for at in sorted(n_filled)], "column")
    message = f"Gave {counted(count, 'cell')} the value of the cell that they are merged with"
    log.note("merged_cells", None, count, f"{message}: {where}.")
    return pl.DataFrame(columns) if n_filled else cells
