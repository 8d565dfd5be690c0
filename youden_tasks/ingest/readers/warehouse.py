"""Reading a table or a query through SQLAlchemy, in a transaction that cannot write."""

import os
import re
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path
from types import NoneType
from typing import Any
from urllib.parse import quote

import polars as pl
import sqlalchemy as sql

from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.readers.options import ReadOptions, check_limit
from youden_tasks.ingest.readers.source_table import MIXED, SourceTable, column_names, typed_table
from youden_tasks.ingest.readers.sources import choose_table
from youden_tasks.locations.urls import HIDDEN, is_secret_parameter, without_secrets

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_COMMENTS_AND_QUOTES = re.compile(r"--[^\n]*|/\*.*?\*/|'[^']*'|\"[^\"]*\"", re.S)
_ONE_SELECT = re.compile(r"[\s(]*(select|with|values|table)\b[^;]*[\s;]*", re.I)
_WRITING = re.compile(r"\binto\b|\bdelete\s+from\b|\bupdate\s+\S+\s+set\b", re.I)
# These dialects can be told to refuse every write. In the others the transaction is rolled back.
_READ_ONLY_TRANSACTIONS = ("postgresql", "redshift", "mysql", "mariadb", "oracle")
_VALUES_AT_A_TIME = 200_000

_PLAIN = {float: pl.Float64, int: pl.Int64, str: pl.String, bool: pl.Boolean, date: pl.Date}
# A float holds every whole number up to this, and would merge longer ids.
_EXACT_IN_A_FLOAT = 2**53


def read_sqlite(path: Path, source: str, options: ReadOptions) -> SourceTable:
    address = f"{path.absolute().as_uri()}?mode=ro"
    engine = sql.create_engine(
        "sqlite://", creator=lambda: sqlite3.connect(address, uri=True), poolclass=sql.NullPool
    )
    return _read_through(engine, source, options, str)


def read_warehouse(text: str, options: ReadOptions) -> SourceTable:
    """Read from the database whose URL is `text`. No message shows the URL's secrets."""
    source = without_secrets(text)
    url = _parse_url(text, source)
    secrets = [url.password, *(url.query[key] for key in url.query if is_secret_parameter(key))]

    def hide_secrets(message: str) -> str:
        for secret in filter(None, secrets):
            message = message.replace(str(secret), HIDDEN)
        return without_secrets(message)

    try:
        engine = sql.create_engine(url, poolclass=sql.NullPool)
    except (ImportError, sql.exc.NoSuchModuleError) as error:
        is_postgres = url.get_backend_name() == "postgresql"
        way_out = "pip install '.[postgres]' in the checkout" if is_postgres else "Install it"
        raise InputError(f"{source} needs a driver for SQLAlchemy ({error}). {way_out}.") from None
    except (sql.exc.ArgumentError, TypeError, ValueError) as error:
        raise InputError(
            f"{source} is no usable database URL: {hide_secrets(str(error))}"
        ) from None
    if engine.dialect.is_async:
        raise InputError(f"{source} names an asynchronous driver. Leave out +{engine.driver}.")
    return _read_through(engine, source, options, hide_secrets)


def _parse_url(text: str, source: str) -> sql.URL:
    """Parse a database's URL, with each ${NAME} taken from the environment."""

    def variable_value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"{source} needs the environment variable {match[1]}, which is unset.")
        return quote(os.environ[match[1]], safe="")

    try:
        url = sql.make_url(_VARIABLE.sub(variable_value, text.strip()))
    except InputError:
        raise
    except (sql.exc.ArgumentError, ValueError):
        url = None
    # Otherwise the end of the password would be looked up as a host's name.
    if url is None or "@" in f"{url.host}{url.database}":
        raise InputError(
            f"{source} is no database URL such as postgresql://user:${{PASSWORD}}@host:5432/name. "
            "In a password, write @ as %40."
        )
    if url.password == HIDDEN:
        raise InputError(
            f"The password in {source} was not stored. Write ${{PASSWORD}} in its place, and set "
            "that environment variable."
        )
    if url.drivername in ("postgres", "postgresql"):
        is_older = find_spec("psycopg2") and not find_spec("psycopg")
        return url.set(drivername="postgresql+psycopg2" if is_older else "postgresql+psycopg")
    return url


def _read_through(
    engine: sql.Engine, source: str, options: ReadOptions, hide_secrets: Callable[[str], str]
) -> SourceTable:
    """Read the study's table or query through an engine, and then dispose of the engine."""
    try:
        # Leaving the block rolls the transaction back.
        with engine.connect() as connection:
            if engine.dialect.name in _READ_ONLY_TRANSACTIONS:
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            if options.query:
                query = _one_select(options.query)
                source = f"the query on {source}"
            else:
                name, query = _whole_table(connection, options, source)
                source = f"{source}, table {name}"
            # Sent as it is, so that % and :name keep their meaning.
            streaming = {"no_parameters": True, "stream_results": True}
            with connection.exec_driver_sql(query, execution_options=streaming) as result:
                header = list(result.keys())
                chunks = result.partitions(_VALUES_AT_A_TIME // max(len(header), 1) + 1)
                frame = _frame_of_rows(header, chunks, options, source)
    except sql.exc.SQLAlchemyError as error:
        reason = hide_secrets(str(getattr(error, "orig", None) or error)).strip().split("\n")[0]
        kind = SourceUnavailableError if _is_temporary(error, engine) else InputError
        raise kind(f"Cannot read {source}: {reason}") from None
    finally:
        engine.dispose()
    return typed_table(source, frame, private=options.is_matrix)


def _is_temporary(error: Exception, engine: sql.Engine) -> bool:
    """Whether the database is locked or out of reach, as opposed to the request being wrong."""
    if engine.dialect.name == "sqlite":
        return "is locked" in str(error)
    is_refusal = re.search("authentication|password|access denied|not exist", str(error), re.I)
    return isinstance(error, sql.exc.OperationalError) and not is_refusal


def _one_select(query: str) -> str:
    """Return the query without its last semicolon. Refuse anything but one SELECT."""
    code = _COMMENTS_AND_QUOTES.sub(lambda match: "x" if match[0][0] in "'\"" else " ", query)
    if not _ONE_SELECT.fullmatch(code) or _WRITING.search(code):
        raise InputError("The setting query must be one SELECT statement.")
    return query.strip().rstrip(";")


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
