"""The stored tables as an Excel workbook or as CSV files, in which text is never a formula."""

import io
from collections.abc import Iterator
from typing import Literal

import polars as pl
import xlsxwriter

from youden_tasks.analysis.columns import Tables
from youden_tasks.errors import InputError, RunError, unknown_name
from youden_tasks.locations import Location, locate, write_whole
from youden_tasks.store.folder import Out
from youden_tasks.store.runs import read_tables

_SHEET_ROWS = 1_048_576 - 1  # Excel's limit, less the header
_CELL_CHARACTERS = 32_767
_FORMULA_START = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"


def export_results(
    out: Out, target: Out | None = None, format: Literal["xlsx", "csv"] = "xlsx"
) -> list[Location]:
    """Write the latest run's tables: a workbook named `target`, or CSV files in that folder.

    Without a `target` they go into `out`.
    """
    target = locate(target or locate(out) / ("csv" if format == "csv" else "results.xlsx"))
    if format not in ("xlsx", "csv"):
        raise InputError(unknown_name("format", format, ("xlsx", "csv")))
    if format == "csv" and target.is_file():
        raise InputError(f"The CSV export needs a folder, and {target} is a file.")
    if format == "xlsx" and (target.is_dir() or target.suffix.lower() != ".xlsx"):
        raise InputError(f"The workbook needs a file name that ends in .xlsx, not {target}.")
    tables = read_tables(out)
    if format == "csv":
        files = {target / f"{name}.csv": _as_csv(frame) for name, frame in tables.items()}
    else:
        files = {target: _as_workbook(tables)}
    for path, content in files.items():
        try:
            write_whole(path, content)
        except OSError as error:
            raise RunError(f"Could not write {path}: {error.strerror}.") from error
    return list(files)


def _as_csv(frame: pl.DataFrame) -> bytes:
    """Encode a frame as CSV, with an apostrophe before text that a spreadsheet would evaluate."""
    guarded = frame.with_columns(pl.col(pl.String).str.replace(_FORMULA_START, "'${1}"))
    buffer = io.BytesIO()
    # Without the byte order mark Excel misreads UTF-8.
    guarded.write_csv(
        buffer, include_bom=True, quote_style="non_numeric", datetime_format="%Y-%m-%d %H:%M:%S"
    )
    return buffer.getvalue()


def _as_workbook(tables: Tables) -> bytes:
    """Encode the tables as an Excel workbook, with a frozen, filterable header on each sheet."""
    buffer = io.BytesIO()
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd hh:mm:ss"}
    with xlsxwriter.Workbook(buffer, options) as workbook:
        bold = workbook.add_format({"bold": True})
        for name, frame in _sheets(tables):
            sheet = workbook.add_worksheet(name)
            sheet.add_write_handler(str, _write_text)
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, frame.height, frame.width - 1)
            for place, column in enumerate(frame):
                sheet.set_column(place, place, _column_width(column))
            sheet.write_row(0, 0, frame.columns, bold)
            for place, row in enumerate(frame.iter_rows(), start=1):
                sheet.write_row(place, 0, row)
    return buffer.getvalue()


def _write_text(
    sheet: "xlsxwriter.worksheet.Worksheet", row: int, column: int, text: str, *style: object
) -> int:
    """Write text into a cell as it is. XlsxWriter would look for formulas, links and markup."""
    if len(text) > _CELL_CHARACTERS:
        text = text[: _CELL_CHARACTERS - 1] + "…"
    if text.startswith("<r>") and text.endswith("</r>"):
        return sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    return sheet.write_string(row, column, text, *style)


def _sheets(tables: Tables) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield each sheet's name and rows. A table too long for one goes on in name_2, name_3, ..."""
    for name, frame in tables.items():
        for part, first in enumerate(range(0, max(frame.height, 1), _SHEET_ROWS), start=1):
            yield name if part == 1 else f"{name}_{part}", frame.slice(first, _SHEET_ROWS)


def _column_width(column: pl.Series) -> int:
    """Return a width in characters that fits the column's name and its first values."""
    longest = column.head(200).cast(pl.String).str.len_chars().max()
    content = 10 if column.dtype.is_numeric() or not isinstance(longest, int) else longest
    return min(max(content, len(column.name) + 2) + 2, 60)
