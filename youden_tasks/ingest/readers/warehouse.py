"""Reading a table or a query through SQLAlchemy, in a transaction that cannot write."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from pathlib import Path
from types import NoneType
from typing import Any

import polars as pl
import sqlalchemy as sql

from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.readers.options import ReadOptions, check_limit
from youden_tasks.ingest.readers.source_table import (
    MIXED,
    SourceTable,
    column_names,
    typed_table,
    with_annotations,
)
from youden_tasks.ingest.readers.sources import choose_table
from youden_tasks.locations.database import Database

_COMMENTS = r"--[^\n]*|/\*.*?\*/"
_QUOTES = r"'[^']*'|\"[^\"]*\"|`[^`]*`"
_ESCAPING_QUOTES = r"'(?:\\.|[^'\\])*'|\"(?:\\.|[^\"\\])*\"|`[^`]*`"
_DOLLAR_QUOTES = r"(?<![\w$])(?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)"
# MySQL runs what stands in /*! */, and takes -- for a comment only before a space.
_MYSQL_COMMENTS = r"#[^\n]*|--(?!\S)[^\n]*|/\*(?!M?!).*?\*/"
# What is no code, in each dialect. In PostgreSQL # is an operator.
_COMMENTS_AND_QUOTES = {
    "standard": (_COMMENTS, rf"{_DOLLAR_QUOTES}|\b[eE]'(?:\\.|''|[^'\\])*'|{_QUOTES}"),
    **dict.fromkeys(("sqlite", "mssql"), (_COMMENTS, rf"\[[^]]*]|{_QUOTES}")),
    **dict.fromkeys(("mysql", "mariadb"), (_MYSQL_COMMENTS, _ESCAPING_QUOTES)),
    **dict.fromkeys(("bigquery", "clickhouse"), (rf"#[^\n]*|{_COMMENTS}", _ESCAPING_QUOTES)),
}
_ONE_SELECT = re.compile(r"[\s(]*(select|with|values|table)\b[^;]*[\s;]*", re.I)
_WRITING = re.compile(r"\binto\b|\bdelete\s+from\b|\bupdate\s+\S+\s+set\b", re.I)
# These dialects can be told to refuse every write. In the others the transaction is rolled back.
_READ_ONLY_TRANSACTIONS = ("postgresql", "redshift", "mysql", "mariadb", "oracle")
_VALUES_AT_A_TIME = 200_000
_WIDER_THAN_PYTHONS = (
    "date",
    "timestamp",
    "timestamptz",
    "time",
    "timetz",
    "interval",
    "json",
    "jsonb",
)

_PLAIN = {float: pl.Float64, int: pl.Int64, str: pl.String, bool: pl.Boolean, date: pl.Date}
# A float holds every whole number up to this, and would merge longer ids.
_EXACT_IN_A_FLOAT = 2**53


def read_sqlite(path: Path, source: str, options: ReadOptions) -> SourceTable:
    return _read_from(Database.sqlite(path, source, mode="ro"), options)


def read_warehouse(text: str, options: ReadOptions) -> SourceTable:
    """Read from the database whose URL is `text`. No message shows the URL's secrets."""
    return _read_from(Database.at(text), options)


def _read_from(database: Database, options: ReadOptions) -> SourceTable:
    """Read the study's table or query."""
    source = database.name
    dialect = database.engine.dialect
    try:
        # Leaving the block rolls the transaction back.
        with database.engine.connect() as connection:
            if dialect.name in _READ_ONLY_TRANSACTIONS:
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            odd_types = []
            if dialect.driver == "psycopg":
                odd_types = _load_odd_values_as_text(connection.connection.driver_connection)
            if options.query:
                query = _one_select(options.query, dialect.name)
                source = f"the query on {source}"
            else:
                name, query = _whole_table(connection, options, source)
                source = f"{source}, table {name}"
            # Sent as it is, so that % and :name keep their meaning.
            streaming = {"no_parameters": True, "stream_results": True}
            with connection.exec_driver_sql(query, execution_options=streaming) as result:
                header = list(result.keys())
                types = [column[1] for column in result.cursor.description] if odd_types else []
                chunks = result.partitions(_VALUES_AT_A_TIME // max(len(header), 1) + 1)
                frame = _frame_of_rows(header, chunks, options, source)
    except sql.exc.SQLAlchemyError as error:
        kind = SourceUnavailableError if database.may_pass(error) else InputError
        raise kind(f"Cannot read {source}: {database.reason(error)}") from None
    table = typed_table(source, frame, private=options.is_matrix)
    return with_annotations(table, [kind in odd_types for kind in types])


def _load_odd_values_as_text(connection: Any) -> list[int]:
    """Make psycopg give the text of a value that Python's types cannot hold, such as `infinity`.

    Return the ids of the types that have such values.
    """
    from psycopg import Error
    from psycopg.adapt import Loader
    from psycopg.pq import Format

    adapters = connection.adapters
    oids = [adapters.types[name].oid for name in _WIDER_THAN_PYTHONS]
    usual_loaders = {oid: adapters.get_loader(oid, Format.TEXT) for oid in oids}

    class ForgivingLoader(Loader):
        def __init__(self, oid: int, context: Any = None) -> None:
            super().__init__(oid, context)
            self._usual = usual_loaders[oid](oid, context)

        def load(self, data: Any) -> Any:
            try:
                return self._usual.load(data)
            except (Error, ValueError, OverflowError, NotImplementedError, RecursionError):
                return bytes(data).decode(errors="backslashreplace")

    for oid in oids:
        adapters.register_loader(oid, ForgivingLoader)
    return oids


def _one_select(query: str, dialect: str) -> str:
    """Return the query up to its semicolon. Refuse anything but one SELECT."""
    comments, quotes = _COMMENTS_AND_QUOTES.get(dialect, _COMMENTS_AND_QUOTES["standard"])

    def blanked(match: re.Match[str]) -> str:
        return (" " if match["comment"] else "x") * len(match[0])

    code = re.sub(f"(?P<comment>{comments})|{quotes}", blanked, query, flags=re.S)
    if not _ONE_SELECT.fullmatch(code) or _WRITING.search(code):
        raise InputError("The setting query must be one SELECT statement.")
    return query[: len(code.partition(";")[0])]


def _whole_table(connection: sql.Connection, options: ReadOptions, source: str) -> tuple[str, str]:
    """Return the chosen table's name, and a query for all of it. It may be `schema.name`."""
    inspector = sql.inspect(connection)
    tables: dict[str, tuple[str | None, str]]
    tables = {name: (None, name) for name in _table_names(inspector, None)}
    if options.table and options.table not in tables:
        wanted = options.table.rpartition(".")[0].lower()
        for schema in inspector.get_schema_names() if wanted else ():
            if schema.lower() == wanted:
                names = _table_names(inspector, schema)
                tables |= {f"{schema}.{name}": (schema, name) for name in names}

    def columns_of(table: str) -> list[str]:
        return [column["name"] for column in inspector.get_columns(table)]

    chosen = choose_table(tables, columns_of, options, source)
    in_schema, name = tables[chosen]
    select = sql.select(sql.text("*")).select_from(sql.table(name, schema=in_schema))
    query = str(select.compile(connection))
    # The compiler doubles % for drivers that take parameters, and none are sent.
    return chosen, query.replace("%%", "%") if "format" in connection.dialect.paramstyle else query


def _table_names(inspector: sql.Inspector, schema: str | None) -> list[str]:
    names = [*inspector.get_table_names(schema), *inspector.get_view_names(schema)]
    if inspector.dialect.name == "postgresql":
        names += inspector.get_materialized_view_names(schema)
        names += inspector.get_foreign_table_names(schema)  # type: ignore[attr-defined]
    return sorted(names)


def _frame_of_rows(
    header: Sequence[str], chunks: Iterable[Sequence[Any]], options: ReadOptions, source: str
) -> pl.DataFrame:
    """Make a frame of a driver's rows of Python values, which come in chunks."""
    names = column_names(header, range(len(header)), source, private=options.is_matrix)
    parts: list[list[pl.Series]] = [[] for _ in names]
    n_values = 0
    for rows in chunks:
        n_values += len(rows) * len(names)
        check_limit(n_values, options.max_values, "max_values", source)
        for column, cells in zip(parts, zip(*rows, strict=True), strict=True):
            column.append(_plain_or_mixed(cells))
    return pl.DataFrame(
        {name: _join_parts(column) for name, column in zip(names, parts, strict=True)}
    )


def _plain_or_mixed(cells: Sequence[Any]) -> pl.Series:
    """Make a series of the one plain type that the cells have, or else a `MIXED` one."""
    kinds = set(map(type, cells)) - {NoneType}
    if not kinds:
        return pl.Series(cells, dtype=pl.Null)
    if len(kinds) == 1 and (dtype := _PLAIN.get(kinds.pop())):
        # A whole number may be too long for 64 bits.
        with suppress(TypeError, OverflowError):
            return pl.Series(cells, dtype=dtype)
    return _mixed_series(cells)


def _mixed_series(cells: Sequence[Any]) -> pl.Series:
    """Make a `MIXED` series: SQLite lets one column hold both 1.5 and '<0.5'."""
    texts, numbers = zip(*map(_text_and_number, cells), strict=True)
    return pl.DataFrame({"text": texts, "number": numbers}, schema=MIXED.to_schema()).to_struct()


def _text_and_number(cell: Any) -> tuple[str | None, float | None]:
    """Return a cell as text or as a number, with None in the other place."""
    if cell is None:
        return None, None
    if isinstance(cell, bool):
        return str(cell).lower(), None
    if isinstance(cell, int | float | Decimal):
        number = float(cell)
        is_long = not isinstance(cell, float) and abs(number) >= _EXACT_IN_A_FLOAT
        return (str(cell), None) if is_long else (None, number)
    return (cell.hex() if isinstance(cell, bytes | memoryview) else str(cell)), None


def _join_parts(parts: list[pl.Series]) -> pl.Series:
    """Join a column's parts in the plainest type that holds them all."""
    dtypes = {part.dtype for part in parts if part.dtype != pl.Null} or {pl.Float64()}
    if len(dtypes) == 1 and (dtype := dtypes.pop()) != MIXED:
        return pl.concat([pl.Series(dtype=dtype), *(part.cast(dtype) for part in parts)])
    column = pl.concat(
        part if part.dtype == MIXED else _mixed_series(part.to_list()) for part in parts
    )
    texts, numbers = column.struct["text"], column.struct["number"]
    if texts.count() and numbers.count():
        return column
    return texts if texts.count() else numbers
