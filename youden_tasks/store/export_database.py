"""Exporting the stored tables to a database, in one transaction.

A table that an export made bears a mark, and no other is touched. Its rows are replaced and the
table stays, so that the views and grants that rest on it survive.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import duckdb
import polars as pl
import sqlalchemy as sql
from sqlalchemy.dialects import mysql

from youden_tasks.analysis.columns import TableSchema
from youden_tasks.errors import InputError, RunError
from youden_tasks.locations.database import Database
from youden_tasks.store.publish import (
    DUCKDB_CONFIGURATION,
    create_table_sql,
    insert_rows,
    sql_string,
    table_slices,
)
from youden_tasks.store.runs import RunFolder
from youden_tasks.store.tables import STORED_TABLES

# It ends a table's comment. Where tables have no comments, a constraint has it for a name.
_MARK = "Made by youden export"
_MYSQL = ("mysql", "mariadb")
_TYPES: dict[str, sql.types.TypeEngine] = {
    "VARCHAR": sql.Text().with_variant(mysql.LONGTEXT(charset="utf8mb4"), *_MYSQL),
    "BIGINT": sql.BigInteger(),
    "DOUBLE": sql.Double(),
    "BOOLEAN": sql.Boolean(),
    "DATE": sql.Date(),
    "TIMESTAMP": sql.DateTime().with_variant(mysql.DATETIME(fsp=6), *_MYSQL),
}
# Makes two exports take turns. In SQLite it also brings CREATE TABLE into the transaction.
_TAKE_TURN = {
    "postgresql": f"SELECT pg_advisory_xact_lock(hashtext('{_MARK}'))",
    "sqlite": "BEGIN IMMEDIATE",
}
_ROWS_IN_AN_INSERT = 5_000


def export_to_database(runs: Sequence[RunFolder], database: Database) -> None:
    """Replace the exported tables' rows with those of the last of these runs."""
    # COPY goes past SQLAlchemy, and so do its errors.
    errors = sql.exc.SQLAlchemyError, database.engine.dialect.loaded_dbapi.Error
    try:
        with database.engine.begin() as connection:
            if statement := _TAKE_TURN.get(connection.dialect.name):
                connection.exec_driver_sql(statement)
            _refuse_others_tables(_descriptions(connection), database.name)
            # All before the first row is touched, since MySQL commits at each CREATE and ALTER.
            tables = [_prepare_table(connection, table) for table in STORED_TABLES.values()]
            for table in tables:
                connection.execute(table.delete())
                for rows in table_slices(runs, table.name):
                    _insert(connection, table, rows)
    except errors as error:
        kind = RunError if database.may_pass(error) else InputError
        raise kind(_failure(database.name, database.reason(error))) from None


def _descriptions(connection: sql.Connection) -> dict[str, str]:
    """Return the text that would hold the mark, for each table or view with one of our names."""
    if connection.dialect.name == "sqlite":
        listing = "SELECT lower(name), sql FROM sqlite_master WHERE type IN ('table', 'view')"
        return {row[0]: row[1] for row in connection.exec_driver_sql(listing)}
    inspector = sql.inspect(connection)
    has_comments = connection.dialect.supports_comments
    describe = inspector.get_table_comment if has_comments else inspector.get_check_constraints
    return {name: str(describe(name)) for name in STORED_TABLES if inspector.has_table(name)}


def _refuse_others_tables(descriptions: Mapping[str, str | None], target: str) -> None:
    """Refuse a database in which one of our names belongs to a table or view without the mark."""
    others = [name for name in STORED_TABLES if _MARK not in (descriptions.get(name, _MARK) or "")]
    if others:
        raise InputError(
            f"{target} has tables that no export made: {', '.join(others)}. Nothing was written. "
            "Rename them, or export to another database or schema."
        )


def _prepare_table(connection: sql.Connection, schema: TableSchema) -> sql.Table:
    """Create the table, or add the columns that a later release has brought, and return it."""
    columns = [
        sql.Column(column.name, _TYPES[column.sql_type], comment=column.comment)
        for column in schema.columns
    ]
    table = sql.Table(schema.name, sql.MetaData(), *columns, comment=_marked(schema).comment)
    if not connection.dialect.supports_comments:
        table.append_constraint(sql.CheckConstraint("1 = 1", name=f"{_MARK}: {schema.name}"))
    table.create(connection, checkfirst=True)
    present = {column["name"] for column in sql.inspect(connection).get_columns(table.name)}
    quoted_name = connection.dialect.identifier_preparer.format_table(table)
    for column in columns:
        if column.name not in present:
            definition = sql.schema.CreateColumn(column).compile(dialect=connection.dialect)
            connection.exec_driver_sql(f"ALTER TABLE {quoted_name} ADD {definition}")
    return table


def _insert(connection: sql.Connection, table: sql.Table, rows: pl.DataFrame) -> None:
    """Append rows to a table: in PostgreSQL by COPY, which is many times quicker than INSERT."""
    for part in rows.iter_slices(_ROWS_IN_AN_INSERT):
        if (connection.dialect.name, connection.dialect.driver) != ("postgresql", "psycopg"):
            connection.execute(table.insert(), part.to_dicts())
            continue
        columns = ", ".join(f'"{name}"' for name in part.columns)
        statement = f'COPY "{table.name}" ({columns}) FROM STDIN (FORMAT csv)'
        with connection.connection.cursor().copy(statement) as copy:
            # Only a null is left without quotes, which tells it from an empty text.
            copy.write(part.write_csv(include_header=False, quote_style="non_numeric"))


def export_to_duckdb(runs: Sequence[RunFolder], path: Path) -> None:
    """Replace the exported tables in a DuckDB file, which may be new or hold other tables."""
    listing = """
        SELECT lower(table_name), comment FROM duckdb_tables()
        WHERE (database_name, schema_name) = ('target', 'main')
        UNION ALL SELECT lower(view_name), NULL FROM duckdb_views()
        WHERE (database_name, schema_name) = ('target', 'main')"""
    try:
        with duckdb.connect(config=DUCKDB_CONFIGURATION) as connection:
            connection.execute(f"ATTACH {sql_string(str(path))} AS target (TYPE duckdb)")
            connection.execute("USE target; BEGIN")
            _refuse_others_tables(dict(connection.execute(listing).fetchall()), str(path))
            for table in STORED_TABLES.values():
                # DuckDB's views find a table by its name, so here it can be made anew.
                connection.execute(f'DROP TABLE IF EXISTS "{table.name}"')
                connection.execute(create_table_sql(_marked(table)))
                insert_rows(connection, runs, table.name)
            connection.execute("COMMIT; CHECKPOINT")
    except duckdb.Error as error:
        raise RunError(_failure(str(path), str(error).split("\n")[0])) from None


def _marked(table: TableSchema) -> TableSchema:
    """Add to the table's comment the mark by which a later export knows it for its own."""
    return replace(table, comment=f"{table.comment}. {_MARK}")


def _failure(target: str, reason: str) -> str:
    return f"Could not export to {target}: {reason.rstrip('.')}. An earlier export there is whole."
