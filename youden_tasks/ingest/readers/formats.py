"""Reading sources into tables. A file's first bytes decide its format, whatever its name says.

Parquet, Arrow and JSON name and type their own columns, and are read here. The other formats
have a module each, which is imported on demand where its library takes long to load.
"""

import io
import os
import re
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.problems import InputLog, listed
from youden_tasks.ingest.readers import packing, readstat
from youden_tasks.ingest.readers.decoding import decode_text_file
from youden_tasks.ingest.readers.delimited import split_text
from youden_tasks.ingest.readers.delta import read_delta
from youden_tasks.ingest.readers.grid import is_number
from youden_tasks.ingest.readers.options import ReadOptions, SheetChoiceError, check_limit
from youden_tasks.ingest.readers.source_table import SourceTable, typed_table
from youden_tasks.ingest.readers.sources import (
    DataFile,
    DeltaSource,
    Source,
    WarehouseSource,
    find_sources,
    unreadable,
)
from youden_tasks.ingest.readers.vendors import read_grid
from youden_tasks.locations import first_bytes, local_copy, version_of

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# It may follow comments, or stand in the fence of a README.
_JSON = re.compile(rb'((?:\s*(?://|#|```)[^\n]*\n)*+)\s*(\[\s*)?\{\s*"')
_FIRST_BYTES = 4096
# A file in a zip may be packed with gzip.
_MOST_LAYERS = 2
# A broken file that nothing has touched for this long is not being written: waiting will not help.
_SECONDS_OF_WRITING = 60


# Without it, polars panics at a Parquet file that has a column of intervals, wanted or not.
os.environ.setdefault("POLARS_IMPORT_INTERVAL_AS_STRUCT", "1")
if hasattr(pl.Config, "reload_env_vars"):
    pl.Config.reload_env_vars()

PARQUET_MARK = b"PAR1\x15"
_ARROW_FILE, _ARROW_STREAM = b"ARROW1\0\0", b"\xff\xff\xff\xff"
_END_OF_STREAM = _ARROW_STREAM + bytes(4)
_TYPED_MARKS = (PARQUET_MARK, _ARROW_FILE, _ARROW_STREAM)
_NO_JSON = re.compile(rb'("(?:[^"\\]|\\.)*+")|(NaN|-?Infinity)')
_UNREADABLE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


_UNPACK = "Unpack it first"
_FROM_PYTHON = "Load it in Python, and pass the table to youden_tasks.analyze or save it as Parquet"
_ASK = "Ask for the table as Excel or CSV"
_AS_CSV = "Export its table as CSV from the program that wrote it"
_RAW = "It holds raw readings; process them into a table of samples and markers first"

# Formats that are not read: how each begins, what it is, and the way out.
_OTHER_FORMATS = (
    (rb"RD[XAB][23]\n", "R's .RData", "In R: load(file); write.csv(table, 'data.csv')"),
    (
        rb"X\n\0\0\0[\x02\x03]|A\n[23]\n\d+\n\d+\n",
        "R's .rds",
        "In R: write.csv(readRDS(file), 'data.csv')",
    ),
    (rb"MATLAB \d", "a MATLAB file", "In MATLAB: writetable(table, 'data.csv')"),
    (rb"\x89HDF\r\n", "HDF5 (such as .h5, .h5ad or .loom)", _FROM_PYTHON),
    (rb"\x80[\x02-\x05][\x95c}\](]", "a Python pickle", _FROM_PYTHON),
    (rb"\x93NUMPY", "a NumPy array", _FROM_PYTHON),
    (rb"FEA1", "Feather of version 1", "Write it again with the arrow package or pyarrow"),
    (rb"Obj\x01", "Avro", "In Python: polars.read_avro(file).write_parquet('data.parquet')"),
    (rb"ORC[\0-\x1f]", "ORC", _FROM_PYTHON),
    (rb"PARE", "encrypted Parquet", "Save it again without encryption"),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", "Unpack it with zstd -d"),
    (rb"\x04\x22\x4d\x18", "packed with LZ4", "Unpack it with lz4 -d"),
    (rb"\x1f\x9d", "packed with compress", "Unpack it with gzip -d"),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar(\0|  \0)", "a tar archive", "Unpack it with tar -xf"),
    (rb".{8}DUCK.\0\0|SQLite format 3\0", "a packed database", _UNPACK),
    (rb"\0\x01\0\0Standard (Jet|ACE) DB", "an Access database", "Export the table as Excel or CSV"),
    (
        rb"\*\*COMPRESSED\*\*|LIB CONTROL",
        "a SAS CPORT file",
        "In SAS, PROC CIMPORT gives a .sas7bdat",
    ),
    (
        rb"\0{12}\xc2\xea\x81\x63",
        "a SAS catalog of formats",
        "Name the .sas7bdat in data; a catalog beside it is read with it",
    ),
    (rb".{8}ENCRYPTEDSAV", "an encrypted SPSS file", "Save it again without a password"),
    (rb"%PDF-", "a PDF", _ASK),
    (rb"\{\\rtf", "a text document (RTF)", "Copy its table into a spreadsheet"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", "a picture", _ASK),
    (rb"FCS[23]\.\d ", "a flow cytometer's FCS file", _RAW),
    (
        rb"IDAT[\x01-\x03]\0|\[CEL\]|@\0\0\0\x04\0\0\0|;\x01\0\0\0",
        "a microarray's CEL or IDAT file",
        _RAW,
    ),
    (rb"##fileformat=VCF", "a VCF file of variants", "Export dosages, as plink2 --export A does"),
    (rb"%%MatrixMarket", "a Matrix Market file", _FROM_PYTHON),
    (
        rb"\^(DATABASE|SERIES|SAMPLE|PLATFORM|DATASET|Annotation)( = |\r?\n!)",
        "in GEO's SOFT format",
        "Download the series matrix (GSE…_series_matrix.txt.gz) in its place",
    ),
    (
        rb"(\s*%[^\n]*\n)*+\s*(?i:@relation)\s",
        "in Weka's ARFF format",
        "In R: write.csv(foreign::read.arff(file), 'data.csv')",
    ),
    (rb"version https://git-lfs", "a Git LFS pointer", "Get the file with git lfs pull"),
    (rb"\s*<\?xml.{0,500}<(indexedmzML|mzML|mzXML)", "a mass spectrometer's mzML or mzXML", _RAW),
    (rb"\s*<\?xml.{0,500}<GraphPadPrismFile", "a GraphPad Prism file", _AS_CSV),
    # Some systems export these under the name .xls.
    (
        rb"\s*<(?i:!doctype|html|table|\?xml)\b",
        "HTML or XML",
        "If it holds a table, open it in a spreadsheet and save it as .xlsx or CSV",
    ),
)


def read_tables(patterns: Iterable[str], options: ReadOptions, log: InputLog) -> list[SourceTable]:
    """Read a table from each source. One that cannot be read becomes a problem in `log`."""
    tables: list[SourceTable] = []
    n_values = 0
    with log.collecting("Files"):
        for source in find_sources(patterns):
            with log.collecting("Files"):
                for table in _read_groups(source, options, log):
                    tables.append(table)
                    n_values += table.frame.height * table.frame.width
            check_limit(n_values, options.max_values, "max_values")
    # Spark and its like leave empty parts in a folder, which are no fault.
    filled = [table for table in tables if table.frame.height]
    if tables and not filled:
        log.problem("Files", f"{tables[0].source} has no rows.")
    return filled


def _read_groups(source: Source, options: ReadOptions, log: InputLog) -> list[SourceTable]:
    """Read a source's table; or, where each group has a sheet or a column, a table for each."""
    try:
        table = _read_source(source, options, log)
        if not (groups := column_per_group(table, options)):
            return [table]
        part = "column"
    except SheetChoiceError as error:
        if not options.names_groups(error.sheets):
            raise
        of_sheet = partial(replace, options, expected=())
        groups = {name: _read_source(source, of_sheet(sheet=name), log) for name in error.sheets}
        part = "sheet"
    message = (
        f"The data have no column {options.outcome!r}, so each {part} was read as a group, with "
        f"its name as the label: {listed(map(repr, groups))}."
    )
    log.note("groups_apart", None, len(groups), message)
    return [
        table.with_columns({options.outcome or "": pl.Series([label] * table.frame.height)})
        for label, table in groups.items()
    ]


def column_per_group(table: SourceTable, options: ReadOptions) -> dict[str, SourceTable]:
    """Split a table of numbers whose columns are the groups. Return nothing for any other."""
    if not options.names_groups(table.columns) or table.has(options.outcome or ""):
        return {}
    groups = {}
    for name, column in table.columns.items():
        cells = table.text(name)
        distinct = cells.drop_nulls().unique()
        n_numbers = sum(map(is_number, distinct))
        if not n_numbers and not options.names_groups(distinct):
            continue
        # Labels or two codes would be an outcome after all, which the study has misnamed.
        if n_numbers < 3:
            return {}
        alone = replace(table, frame=column.to_frame("value"), origin=table)
        groups[name] = alone.take(np.flatnonzero(cells.is_not_null()))
    return groups if len(groups) > 1 and options.names_groups(groups) else {}


def _read_source(source: Source, options: ReadOptions, log: InputLog) -> SourceTable:
    """Read a database, a Delta table or a file. A file in a bucket is downloaded first."""
    if isinstance(source, WarehouseSource):
        from youden_tasks.ingest.readers.warehouse import read_warehouse

        _refuse_sheet_setting("a database", options)
        return read_warehouse(source.url, options)
    if isinstance(source, DeltaSource):
        _refuse_sheet_setting(str(source.folder), options)
        _refuse_table_setting(f"the Delta table {source.folder}", options)
        return read_delta(source.folder, options)
    try:
        with local_copy(source.path) as path:
            return _read_file(path, source, options, log)
    except OSError as error:
        raise unreadable(source.path, error) from None


def _read_file(path: Path, file: DataFile, options: ReadOptions, log: InputLog) -> SourceTable:
    """Read `file` from its place on this disk, and add the columns that its folders state."""
    try:
        # A pipe has no version.
        version = version_of(path) if path.is_file() else None
        # First, since opening a DuckDB file would drop the lock that this process may hold on it.
        table = _read_database_file(path, file.name, options)
        table = table or _unpack_and_read(path, file.name, options, log)
        if version and not (path.is_file() and version_of(path) == version):
            raise SourceUnavailableError(f"{file.name} changed while it was being read.")
    except OSError as error:
        # Windows denies access to a file that Excel has open.
        raise SourceUnavailableError(
            f"{path} cannot be read: {error.strerror or error}. Check its permissions, and "
            "close any program that has it open."
        ) from None
    except MemoryError:
        raise InputError(
            f"{file.name} does not fit into memory. Save it as Parquet, which needs far less."
        ) from None
    stated = [
        pl.Series(name, [value], pl.String).new_from_index(0, table.frame.height)
        for name, value in file.partitions.items()
        if not table.has(name)
    ]
    return replace(table, frame=table.frame.hstack(stated)) if stated else table


def _unpack_and_read(path: Path, name: str, options: ReadOptions, log: InputLog) -> SourceTable:
    """Read a file that is no database, after unpacking it if it is packed."""
    try:
        with path.open("rb") as stream:
            mark = stream.peek(8)
            is_cut_short = path.suffix.lower() == ".parquet" and b"PAR1".startswith(mark[:4])
            if mark.startswith(PARQUET_MARK) or is_cut_short:
                _refuse_sheet_setting(name, options)
                return _read_parquet(path, name, options)
            data = _read_all(stream, name, options)
        for _ in range(_MOST_LAYERS):
            if packed := packing.open_packed(data, name, options, log):
                with packing.unpacking(name):
                    data = _read_all(packed.stream, packed.name, options, is_packed=True)
                name = packed.name
        return _read_contents(data, name, path, options, log)
    except SourceUnavailableError as error:
        if time.time() - path.stat().st_mtime < _SECONDS_OF_WRITING:
            raise
        raise InputError(str(error)) from None


def _read_all(stream: IO[bytes], name: str, options: ReadOptions, is_packed: bool = False) -> bytes:
    """Return a stream's bytes, unless its format is one that is not read, or it is too large."""
    head = stream.read(_FIRST_BYTES)
    _refuse_other_format(head, name)
    is_binary = head.startswith((*_WORKBOOK_MARKS, *packing.MARKS, *_TYPED_MARKS))
    has_lines = not (is_binary or readstat.format_of(head))
    return packing.read_within_limits(head, stream, name, options, has_lines, is_packed)


def _read_contents(
    data: bytes, name: str, path: Path, options: ReadOptions, log: InputLog
) -> SourceTable:
    """Read a file's unpacked bytes into a table, with the reader that they call for."""
    if data.startswith(_WORKBOOK_MARKS):
        from youden_tasks.ingest.readers.excel import read_excel

        return read_excel(data, name, options, log)
    _refuse_sheet_setting(name, options)
    if data.startswith(packing.MARKS):
        raise InputError(f"{name} is packed several times over. Unpack it first.")
    if data.startswith(PARQUET_MARK):
        return _read_parquet(io.BytesIO(data), name, options)
    if data.startswith(_TYPED_MARKS):
        return _read_arrow(data, name, options)
    if readstat.format_of(data):
        return readstat.read_statistical_file(data, name, path, options, log)
    text = decode_text_file(data, name, options, log)
    _refuse_other_format(text, name)
    if start := _JSON.match(text):
        return _read_json(text[start.end(1) :].rstrip(b"`\n"), name, options)
    return read_grid(split_text(text, name, options), options, log)


def _refuse_sheet_setting(name: str, options: ReadOptions) -> None:
    if options.sheet:
        raise InputError(f"The setting sheet needs a workbook; {name} is none.")


def _read_database_file(path: Path, name: str, options: ReadOptions) -> SourceTable | None:
    """Read a DuckDB or SQLite file, or return None for any other."""
    mark = first_bytes(path, 16) if path.is_file() else b""
    if mark[8:12] == b"DUCK":
        from youden_tasks.ingest.readers.duckdb_file import read_duckdb as read
    elif mark == b"SQLite format 3\0":
        from youden_tasks.ingest.readers.warehouse import read_sqlite as read
    else:
        _refuse_table_setting(name, options)
        return None
    _refuse_sheet_setting(name, options)
    return read(path, name, options)


def _refuse_table_setting(name: str, options: ReadOptions) -> None:
    if options.table or options.query:
        raise InputError(
            "The settings table and query need a DuckDB file, an SQLite file or a database URL; "
            f"{name} is none."
        )


def _read_parquet(file: Path | io.BytesIO, source: str, options: ReadOptions) -> SourceTable:
    """Read a Parquet file with polars; or with DuckDB, if it has a type that polars refuses."""
    try:
        scan = pl.scan_parquet(file, glob=False, hive_partitioning=False)
        frame = _collect_within_limit(scan, source, options)
    except _UNREADABLE as error:
        from youden_tasks.ingest.readers.duckdb_file import read_parquet

        is_repeated = isinstance(error, pl.exceptions.DuplicateError)
        if is_repeated or (table := read_parquet(file, source, options)) is None:
            raise _broken_file_error(source, "Parquet", error) from None
        return table
    return typed_table(source, frame, private=options.is_matrix)


def _read_arrow(data: bytes, source: str, options: ReadOptions) -> SourceTable:
    """Read Arrow's file format, which Feather is, or its stream."""
    try:
        if data.startswith(_ARROW_FILE):
            frame = _collect_within_limit(pl.scan_ipc(io.BytesIO(data)), source, options)
        elif data.endswith(_END_OF_STREAM):
            frame = pl.read_ipc_stream(io.BytesIO(data))
        else:
            raise _broken_file_error(source, "Arrow")
    except _UNREADABLE as error:
        raise _broken_file_error(source, "Arrow", error) from None
    return typed_table(source, frame, private=options.is_matrix)


def _read_json(text: bytes, source: str, options: ReadOptions) -> SourceTable:
    """Read JSON with an object for each row: one in each line, or all in one array."""
    read = pl.read_json if text.lstrip().startswith(b"[") else pl.read_ndjson
    if b"NaN" in text or b"Infinity" in text:
        # Python writes these, though JSON has no such numbers.
        text = _NO_JSON.sub(lambda match: match[1] or b'"%b"' % match[2], text)
    try:
        frame = read(io.BytesIO(text), infer_schema_length=None)
    except _UNREADABLE:
        raise SourceUnavailableError(
            f"{source} is JSON, but is cut off or has no object for each row. Write each row on a "
            'line of its own, as in {"id": 1, "crp": 2.5}.'
        ) from None
    if frame.height == 1 and any(dtype.is_nested() for dtype in frame.dtypes):
        raise InputError(
            f"{source} is one JSON object. Write one for each row, on a line of its own; in "
            'pandas that is to_json(orient="records", lines=True).'
        )
    # The fields of {"labs": {"crp": 2.5}} become columns such as labs.crp.
    while nested := [column for column in frame if column.dtype == pl.Struct]:
        fields = [
            field.alias(f"{column.name}.{field.name}")
            for column in nested
            for field in column.struct.unnest()
        ]
        frame = pl.DataFrame([column for column in frame if column.dtype != pl.Struct])
        frame = frame.with_columns(fields) if frame.width else pl.DataFrame(fields)
    return typed_table(source, frame, private=options.is_matrix)


def _collect_within_limit(scan: pl.LazyFrame, source: str, options: ReadOptions) -> pl.DataFrame:
    n_values = scan.select(pl.len()).collect().item() * scan.collect_schema().len()
    check_limit(n_values, options.max_values, "max_values", source)
    return scan.collect()


def _broken_file_error(source: str, kind: str, error: BaseException | None = None) -> InputError:
    if isinstance(error, pl.exceptions.DuplicateError):
        return InputError(f"{source} has two columns of the same name. Rename one.")
    return SourceUnavailableError(
        f"{source} is not a whole {kind} file: it is cut off, damaged or still being written."
    )


def _refuse_other_format(head: bytes, source: str) -> None:
    """Raise, with advice, if a file's first bytes show a known format that is not read."""
    for mark, name, way_out in _OTHER_FORMATS:
        if re.match(mark, head, re.DOTALL):
            raise InputError(f"{source} is {name}, which is not read. {way_out}.")
