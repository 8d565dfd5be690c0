"""Reading a table or a query of a DuckDB file, which is never written to."""

import io
import re
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
from duckdb import DuckDBPyConnection as Connection
from duckdb import DuckDBPyRelation as Relation
from fsspec import AbstractFileSystem
from fsspec.spec import AbstractBufferedFile

from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.readers.options import ReadOptions, check_limit
from youden_tasks.ingest.readers.source_table import (
    SourceTable,
    column_names,
    typed_table,
    with_annotations,
)
from youden_tasks.ingest.readers.sources import choose_table
from youden_tasks.locations import open_descriptor, read_keeping_locks

# DuckDB would otherwise download an extension that a query asks for.
_OFFLINE = {"autoinstall_known_extensions": "false"}
# So that one of our reads never borrows the descriptor of another, which may close it.
_ONE_AT_A_TIME = threading.Lock()
_PLAIN = r"u?(tiny|small|big)int|u?integer|float|double|decimal|varchar|boolean"
_RESERVED_NAMES = ("", "main", "memory", "system", "temp")


def read_duckdb(path: Path, source: str, options: ReadOptions) -> SourceTable:
    # Attached from memory: a direct connection may be served this process's older view of the file.
    with _ONE_AT_A_TIME, ExitStack() as stack, duckdb.connect(config={**_OFFLINE}) as connection:
        address = str(path)
        if open_descriptor(path) is not None:
            address = stack.enter_context(_held_address(connection, path))
        _attach(connection, address, path, source)
        try:
            if options.query:
                source = f"the query on {source}"
                relation = _select_relation(connection, options.query)
            else:
                name, relation = _choose_relation(connection, options, source)
                source = f"{source}, table {name}"
            width = len(relation.columns)
            are_times = [kind.id.startswith(("date", "time")) for kind in relation.types]
            column_names(relation.columns, range(width), source, private=options.is_matrix)
            frame = pl.DataFrame(_with_plain_types(relation).limit(options.max_values // width + 1))
        except (duckdb.Error, pl.exceptions.PolarsError) as error:
            raise InputError(f"DuckDB cannot read {source}: {error}") from None
    check_limit(frame.height * width, options.max_values, "max_values", source)
    return with_annotations(typed_table(source, frame, private=options.is_matrix), are_times)


def read_parquet(file: Path | io.BytesIO, source: str, options: ReadOptions) -> SourceTable | None:
    """Read a Parquet file, or return None if DuckDB cannot."""
    with tempfile.TemporaryDirectory(prefix="youden-") as folder:
        # Under a plain name, since DuckDB takes brackets and stars for a glob.
        copy = Path(folder, "copy.parquet")
        copy.write_bytes(file.read_bytes() if isinstance(file, Path) else file.getvalue())
        try:
            with duckdb.connect(config={**_OFFLINE}) as connection:
                relation = _with_plain_types(connection.read_parquet(str(copy)))
                width = len(relation.columns)
                frame = pl.DataFrame(relation.limit(options.max_values // width + 1))
        # DuckDB 1.1 raises RuntimeError for a damaged footer.
        except (duckdb.Error, RuntimeError, pl.exceptions.PolarsError):
            return None
    check_limit(frame.height * width, options.max_values, "max_values", source)
    return typed_table(source, frame, private=options.is_matrix)


def _attach(connection: Connection, address: str, path: Path, source: str) -> None:
    """Attach the database at `address` read-only, and make it the current one."""
    literal = address.replace("'", "''")
    # Under its usual name, which its views and the user's query may mention.
    stem = path.name.split(".")[0]
    alias = _quoted_name("db" if stem.lower() in _RESERVED_NAMES else stem)
    try:
        connection.execute(f"ATTACH '{literal}' AS {alias} (TYPE duckdb, READ_ONLY); USE {alias}")
    except duckdb.Error as error:
        raise SourceUnavailableError(
            f"{source} cannot be opened just now. Close any program that writes to it. ({error})"
        ) from None


def _select_relation(connection: Connection, query: str) -> Relation:
    """Return the relation of a query. Refuse anything but one SELECT."""
    statements = connection.extract_statements(query)
    if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
        raise InputError("The setting query must be one SELECT statement.")
    return connection.sql(query)


def _choose_relation(
    connection: Connection, options: ReadOptions, source: str
) -> tuple[str, Relation]:
    """Return the name of the table or view that is meant, and a relation of its rows."""
    listing = connection.execute(
        "SELECT table_schema, table_name FROM information_schema.tables "
        "WHERE table_catalog = current_database() ORDER BY ALL"
    )
    queries = {}
    for schema, table in listing.fetchall():
        name = table if schema == "main" else f"{schema}.{table}"
        queries[name] = f"FROM {_quoted_name(schema)}.{_quoted_name(table)}"
    name = choose_table(
        queries, lambda name: connection.sql(queries[name]).columns, options, source
    )
    return name, connection.sql(queries[name])


def _with_plain_types(relation: Relation) -> Relation:
    """Cast the columns of all but plain types to text: polars cannot take every type."""
    columns = zip(relation.columns, relation.types, strict=True)
    others = [_quoted_name(name) for name, kind in columns if not re.fullmatch(_PLAIN, kind.id)]
    casts = ", ".join(f"CAST({name} AS VARCHAR) AS {name}" for name in others)
    return relation.project(f"* REPLACE ({casts})") if others else relation


def _quoted_name(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


@contextmanager
def _held_address(connection: Connection, path: Path) -> Iterator[str]:
    """Yield an address to attach for a file that this process has open, as after a dbt run.

    Opening the file again would be refused, and closing it would free the first connection's lock.
    """
    path = path.resolve()
    files = _HeldFiles()
    if not duckdb.__version__.startswith("1.5."):
        connection.register_filesystem(files)
        yield f"{files.protocol}://{path}"
        return
    # DuckDB 1.5 shortens the "//" of a URL that it does not know, so it gets a private copy.
    with tempfile.TemporaryDirectory(prefix="youden-") as folder:
        for part in filter(Path.exists, (path, path.with_name(f"{path.name}.wal"))):
            with files.open(str(part)) as held, Path(folder, part.name).open("wb") as copy:
                shutil.copyfileobj(held, copy, 2**24)
        yield str(Path(folder, path.name))


class _HeldFile(AbstractBufferedFile):
    def _fetch_range(self, start: int, end: int) -> bytes:
        return read_keeping_locks(Path(self.path), start, end - start)


class _HeldFiles(AbstractFileSystem):
    """A read-only file system that borrows the descriptors which this process has open."""

    protocol = "held"
    cachable = False

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return {"name": path, "size": self._local_path(path).stat().st_size, "type": "file"}

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(self._local_path(path).stat().st_mtime)

    def _open(self, path: str, mode: str = "rb", **_: Any) -> AbstractBufferedFile:
        if mode != "rb":
            raise PermissionError(f"{path} is opened read-only")
        return _HeldFile(self, str(self._local_path(path)), mode, cache_type="none")

    def _local_path(self, path: str) -> Path:
        """Turn a held:// address into a path on the disk."""
        return Path(self._strip_protocol(path))
