"""Build a DuckDB file from run folders."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from youden_tasks.analysis.schema.columns import TableSchema
from youden_tasks.store.run_folder import ROWS_AT_A_TIME, RunFolder
from youden_tasks.store.runs import table_parts
from youden_tasks.store.tables import STORED_TABLES

_CONFIGURATION: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    # The drivers of dashboards are often DuckDB 1.x, which cannot open a newer format.
    "storage_compatibility_version": "v1.0.0",
    # The commit then writes to the file itself, and not first to a log.
    "wal_autocheckpoint": "1KB",
}
# Left to itself DuckDB keeps in memory every block that it has written. Its work here is serial,
# and a second thread only slows each statement.
_LEAN: dict[str, Any] = {"memory_limit": "256MB", "threads": 1, "temp_directory": ""}


class _ArrowStream:
    """A frame that DuckDB reads through Arrow's C interface. For a bare one it wants pyarrow."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.__arrow_c_stream__(requested_schema)


def build_database(
    path: Path, runs: Sequence[RunFolder], on_table: Callable[[str], None] = lambda name: None
) -> None:
    """Write a new file with the last run's tables and the history of all. It needs no .wal."""
    import duckdb

    try:
        try:
            _write(path, runs, _CONFIGURATION | _LEAN, on_table)
        except duckdb.Error:
            # Very long texts may need more memory. Any other fault comes again.
            for each in (path, path.with_name(f"{path.name}.wal")):
                each.unlink(missing_ok=True)
            _write(path, runs, _CONFIGURATION, lambda name: None)
    except (duckdb.OperationalError, duckdb.FatalException) as error:
        raise OSError(str(error)) from error


def _write(
    path: Path,
    runs: Sequence[RunFolder],
    configuration: dict[str, Any],
    on_table: Callable[[str], None],
) -> None:
    import duckdb

    with duckdb.connect(config=configuration) as connection:
        connection.execute(f"ATTACH {_literal(str(path))} AS results; USE results; BEGIN")
        for table in STORED_TABLES.values():
            connection.execute(_definition(table))
            for rows in _slices(runs, table.name):
                connection.from_arrow(_ArrowStream(rows)).insert_into(table.name)
            on_table(table.name)
        # Closing would checkpoint too, but would keep quiet about a full disk.
        connection.execute("COMMIT; CHECKPOINT")


def _slices(runs: Sequence[RunFolder], name: str) -> Iterator[pl.DataFrame]:
    for part in table_parts(runs, name):
        for first in count(0, ROWS_AT_A_TIME):
            rows = part.slice(first, ROWS_AT_A_TIME).collect()
            if rows.height:
                yield rows
            if rows.height < ROWS_AT_A_TIME:
                break


def _definition(table: TableSchema) -> str:
    columns = ", ".join(f'"{column.name}" {column.sql_type}' for column in table.columns)
    statements = [
        f'CREATE TABLE "{table.name}" ({columns})',
        f'COMMENT ON TABLE "{table.name}" IS {_literal(table.comment)}',
        *(
            f'COMMENT ON COLUMN "{table.name}"."{column.name}" IS {_literal(column.comment)}'
            for column in table.columns
        ),
    ]
    return ";".join(statements)


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
