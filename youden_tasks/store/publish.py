"""Store a run, build results.duckdb from the stored runs, and replace it in one step."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from youden_tasks.analysis.columns import Tables, TableSchema
from youden_tasks.data.dataset import Dataset
from youden_tasks.errors import InputError
from youden_tasks.locations import Location, locate
from youden_tasks.locations.urls import database_file, is_warehouse_url
from youden_tasks.progress import Progress
from youden_tasks.settings import Study
from youden_tasks.store.alerts import with_alerts
from youden_tasks.store.changes import compare_leaderboards, find_baseline
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.new_warnings import flag_new_warnings
from youden_tasks.store.provenance import (
    RunStart,
    resolved_settings,
    utc_now,
    versions,
)
from youden_tasks.store.runs import (
    MANIFEST,
    ROWS_AT_A_TIME,
    Manifest,
    OnTable,
    RunFolder,
    list_runs,
    runs_up_to,
    summarise,
    table_parts,
)
from youden_tasks.store.summary import RunSummary, TaskStatus
from youden_tasks.store.tables import STORED_TABLES

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

DUCKDB_CONFIGURATION: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    # The drivers of dashboards are often DuckDB 1.x, which cannot open a newer format.
    "storage_compatibility_version": "v1.0.0",
    # The commit then writes to the file itself, and not first to a log.
    "wal_autocheckpoint": "1KB",
}
# Left to itself DuckDB keeps in memory every block that it has written. Its work here is serial,
# and a second thread only slows each statement.
_LEAN: dict[str, Any] = {"memory_limit": "256MB", "threads": 1, "temp_directory": ""}


def check_output(study: Study) -> None:
    """Refuse, before any work is done, a folder that could not take the results."""
    folder = OutputFolder(study.out)
    folder.check_writable()
    if isinstance(folder.path, Path) and "?" in str(folder.path).removeprefix("\\\\?\\"):
        raise InputError(f"DuckDB cannot write under {folder.path}. Set an out without a '?'.")
    if any(_is_at(source, folder.database) for source in (*study.data, study.samples) if source):
        raise InputError(f"The results would replace the data, {folder.database}. Set another out.")
    list_runs(folder)


def _is_at(source: str, place: Location) -> bool:
    """Tell whether a source's path or URL names the file at `place`."""
    source = database_file(source) or source
    if is_warehouse_url(source):
        return False
    path = locate(source)
    are_local = isinstance(path, Path) and isinstance(place, Path)
    return Path(str(path)).resolve() == Path(str(place)).resolve() if are_local else path == place


def publish_run(
    study: Study,
    dataset: Dataset,
    start: RunStart,
    tables: Tables,
    tasks: Iterable[TaskStatus],
    announce: Callable[[RunSummary], bool] | None = None,
    progress: Progress | None = None,
) -> RunSummary:
    """Add the run to runs/ and publish the database. Nothing moves until both are complete.

    A second call with the same `start` finishes that run, and stores no other. If there are flagged
    changes, `announce` is called last, and says whether they reached someone. Until they have, the
    next run flags them again.
    """
    folder = OutputFolder(study.out)
    name = f"{folder.runs.name}/{start.run_id}"
    with folder.staging() as stage:
        runs = list_runs(folder)
        run = next((stored for stored in runs if stored.manifest.run_id == start.run_id), None)
        is_first_try = run is None
        on_table = _table_progress(progress or Progress(), tables, len(runs) + 1, is_first_try)
        if run is None:
            path = stage.path / name
            run = _write_run(path, runs, study, dataset, start, tables, Counter(tasks), on_table)
            runs.append(run)
        _build_database(stage.path / folder.database.name, runs, on_table)
        summary = summarise(folder, run)
        if is_first_try:
            if summary.n_flagged:
                folder.note_unannounced(start.run_id)
            stage.publish_folder(name, last=MANIFEST)
        stage.publish_file(folder.database.name)
        if start.run_id in folder.unannounced() and (announce is None or announce(summary)):
            folder.note_announced(start.run_id)
    return summary


def _table_progress(progress: Progress, tables: Tables, n_runs: int, is_new: bool) -> OnTable:
    """Add the rows to be published to `progress`, and return a function that ticks off a table.

    A table counts once as it goes into the database, and once more if a new run stores it.
    """
    rows = {name: frame.height for name, frame in tables.items()}
    rows["changes"] = rows["leaderboard"]
    n_to_store = sum(rows.values()) if is_new else 0
    rows["history"] = rows["leaderboard"] * n_runs
    progress.add(n_to_store + sum(rows.values()))
    return lambda name: progress.advance(rows.get(name, 0))


def _write_run(
    path: Path,
    earlier: Sequence[RunFolder],
    study: Study,
    dataset: Dataset,
    start: RunStart,
    tables: Tables,
    counts: Counter[TaskStatus],
    on_table: OnTable,
) -> RunFolder:
    """Store a run at `path`, with its manifest and its changes since the `earlier` runs."""
    settings = resolved_settings(study)
    baseline, notes = find_baseline(earlier, settings, OutputFolder(study.out).unannounced())
    before = baseline.scan("leaderboard") if baseline else None
    changes = compare_leaderboards(tables["leaderboard"], before, start.run_id, notes, study.marker)
    changes = flag_new_warnings(changes, tables, baseline)
    changes = with_alerts(changes, tables, earlier, baseline)
    manifest = Manifest(
        run_id=start.run_id,
        run_number=earlier[-1].manifest.run_number + 1 if earlier else 1,
        study=settings["name"],
        started_at=start.started_at,
        finished_at=utc_now(),
        status="failed" if counts["failed"] else "ok",
        notes=notes,
        input_digest=dataset.digest(),
        versions=versions(),
        tasks_computed=counts["computed"],
        tasks_cached=counts["cached"],
        tasks_failed=counts["failed"],
    )
    return RunFolder.write(path, manifest, settings, {**tables, "changes": changes}, on_table)


def republish(folder: OutputFolder) -> RunSummary:
    """Make the database again from runs/."""
    runs_up_to(folder)  # a wrong path is refused before a lock file is made there
    with folder.staging() as stage:
        runs = runs_up_to(folder)
        _build_database(stage.path / folder.database.name, runs, lambda name: None)
        stage.publish_file(folder.database.name)
    return summarise(folder, runs[-1])


class _ArrowStream:
    """A frame that DuckDB reads through Arrow's C interface. For a bare one it wants pyarrow."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.__arrow_c_stream__(requested_schema)


def _build_database(path: Path, runs: Sequence[RunFolder], on_table: OnTable) -> None:
    """Write a new file with the last run's tables and the history of all. It needs no .wal."""
    import duckdb

    try:
        try:
            _write_database(path, runs, DUCKDB_CONFIGURATION | _LEAN, on_table)
        except duckdb.Error:
            # Very long texts may need more memory. Any other fault comes again.
            path.unlink(missing_ok=True)
            path.with_name(f"{path.name}.wal").unlink(missing_ok=True)
            _write_database(path, runs, DUCKDB_CONFIGURATION, lambda name: None)
    except (duckdb.OperationalError, duckdb.FatalException) as error:
        raise OSError(str(error)) from error


def _write_database(
    path: Path, runs: Sequence[RunFolder], configuration: dict[str, Any], on_table: OnTable
) -> None:
    """Create the DuckDB file at `path` and fill it from the runs."""
    import duckdb

    with duckdb.connect(config=configuration) as connection:
        connection.execute(f"ATTACH {sql_string(str(path))} AS results; USE results; BEGIN")
        for table in STORED_TABLES.values():
            connection.execute(create_table_sql(table))
            # DuckDB holds the last rows of each table in memory until they are committed.
            if insert_rows(connection, runs, table.name) > ROWS_AT_A_TIME / 4:
                connection.execute("COMMIT; BEGIN")
            on_table(table.name)
        # Closing would checkpoint too, but would keep quiet about a full disk.
        connection.execute("COMMIT; CHECKPOINT")


def insert_rows(connection: "DuckDBPyConnection", runs: Sequence[RunFolder], name: str) -> int:
    """Fill DuckDB's table `name` from the runs, and return the number of rows."""
    n_rows = 0
    for rows in table_slices(runs, name):
        connection.from_arrow(_ArrowStream(rows)).insert_into(name)
        n_rows += rows.height
    return n_rows


def table_slices(runs: Sequence[RunFolder], name: str) -> Iterator[pl.DataFrame]:
    """Yield the rows of table `name`, at most ROWS_AT_A_TIME at once."""
    for part in table_parts(runs, name):
        for first in count(0, ROWS_AT_A_TIME):
            rows = part.slice(first, ROWS_AT_A_TIME).collect()
            if rows.height:
                yield rows
            if rows.height < ROWS_AT_A_TIME:
                break


def create_table_sql(table: TableSchema) -> str:
    """Return the statements that create a table, with its comments."""
    columns = ", ".join(f'"{column.name}" {column.sql_type}' for column in table.columns)
    statements = [
        f'CREATE TABLE "{table.name}" ({columns})',
        f'COMMENT ON TABLE "{table.name}" IS {sql_string(table.comment)}',
    ]
    for column in table.columns:
        comment = sql_string(column.comment)
        statements.append(f'COMMENT ON COLUMN "{table.name}"."{column.name}" IS {comment}')
    return ";".join(statements)


def sql_string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
