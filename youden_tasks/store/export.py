"""Exporting the stored tables: to a workbook, to CSV or Parquet files, or to a database.

In a workbook and in CSV files, text is never a formula.
"""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl
import xlsxwriter

from youden_tasks.analysis.columns import Tables
from youden_tasks.errors import InputError, RunError, unknown_name
from youden_tasks.locations import Location, locate, write_whole
from youden_tasks.locations.urls import database_file, is_warehouse_url, scheme_of
from youden_tasks.store.folder import Out, OutputFolder
from youden_tasks.store.runs import read_tables, runs_up_to
from youden_tasks.store.tables import STORED_TABLES

_SHEET_ROWS = 1_048_576 - 1  # Excel's limit, less the header
_CELL_CHARACTERS = 32_767
_FORMULA_START = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"
_FORMATS = ("xlsx", "csv", "parquet")
_FORMAT_BY_SUFFIX = {".xlsx": "xlsx", ".parquet": "parquet", ".pq": "parquet"}
_DATABASE_BY_SUFFIX = {
    ".duckdb": "duckdb",
    ".ddb": "duckdb",
    ".sqlite": "sqlite",
    ".sqlite3": "sqlite",
}
_PARQUET_MARK = "youden_export"


def export_results(
    out: Out, target: Out | None = None, format: str | None = None
) -> Sequence[Location | str]:
    """Write the latest run's tables to `target`, by default in `out`, and list what was written.

    Without a `format` the target's name decides. One that says nothing is a folder of CSV files.
    """
    if format is not None and format not in _FORMATS:
        raise InputError(unknown_name("format", format, _FORMATS))
    if target is None:
        target = locate(out) / (format if format in ("csv", "parquet") else "results.xlsx")
    if dialect := _dialect_of(str(target)):
        if format is None:
            return [_export_database(out, str(target), dialect)]
        if is_warehouse_url(str(target)):
            raise InputError(f"A database takes no format. Leave out --format {format}.")
    place = locate(target)
    return _export_files(out, place, format or _FORMAT_BY_SUFFIX.get(place.suffix.lower(), "csv"))


def _dialect_of(target: str) -> str | None:
    """Return the kind of database that a URL or a file's name stands for, or None for any other."""
    if is_warehouse_url(target):
        return str(scheme_of(target)).partition("+")[0]
    return _DATABASE_BY_SUFFIX.get(Path(target).suffix.lower())


def _export_database(out: Out, target: str, dialect: str) -> str:
    """Export to a database's URL or file, and return its name without any secret."""
    from youden_tasks.locations.database import Database
    from youden_tasks.store.export_database import export_to_database, export_to_duckdb

    runs = runs_up_to(OutputFolder(out))
    if dialect not in ("duckdb", "sqlite"):
        database = Database.at(target)
        export_to_database(runs, database)
        return database.name
    path = locate(database_file(target) or target)
    if not isinstance(path, Path):
        raise InputError(f"A database file cannot be written in a bucket, as {path} is.")
    with _explaining_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    if dialect == "duckdb":
        export_to_duckdb(runs, path)
    else:
        export_to_database(runs, Database.sqlite(path, str(path), mode="rwc"))
    return str(path)


def _export_files(out: Out, target: Location, format: str) -> list[Location]:
    """Write a workbook named `target`, or a file for each table in that folder."""
    with _explaining_write_errors(target):
        if format != "xlsx" and target.is_file():
            raise InputError(f"The export as {format} needs a folder, and {target} is a file.")
        if format == "xlsx" and (target.is_dir() or target.suffix.lower() != ".xlsx"):
            raise InputError(f"The workbook needs a file name that ends in .xlsx, not {target}.")
        if format == "parquet":
            _refuse_others_parquet(target)
    tables = read_tables(out)
    if format == "xlsx":
        files = {target: _as_workbook(tables)}
    else:
        encode = _as_csv if format == "csv" else _as_parquet
        files = {target / f"{name}.{format}": encode(frame) for name, frame in tables.items()}
    for path, content in files.items():
        with _explaining_write_errors(path):
            write_whole(path, content)
    return list(files)


@contextmanager
def _explaining_write_errors(path: Location) -> Iterator[None]:
    """Turn an OSError into a RunError that names the path."""
    try:
        yield
    except OSError as error:
        raise RunError(f"Could not write {path}: {error.strerror}.") from error


def _refuse_others_parquet(folder: Location) -> None:
    """Refuse a folder in which a table's file name is taken by a file that no export made."""
    paths = (folder / f"{name}.parquet" for name in STORED_TABLES)
    if others := [path.name for path in paths if path.is_file() and not _is_our_parquet(path)]:
        raise InputError(
            f"{folder} has files that no export made: {', '.join(others)}. Nothing was written. "
            "Rename them, or export to another folder."
        )


def _is_our_parquet(path: Location) -> bool:
    try:
        return _PARQUET_MARK in pl.read_parquet_metadata(io.BytesIO(path.read_bytes()))
    except pl.exceptions.PolarsError:
        return False


def _as_parquet(frame: pl.DataFrame) -> bytes:
    """Encode a frame as Parquet, with the mark by which a later export may replace it."""
    buffer = io.BytesIO()
    frame.write_parquet(buffer, metadata={_PARQUET_MARK: "true"})
    return buffer.getvalue()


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
