"""Store a run, and replace results.duckdb in one step."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.errors import InputError
from youden_tasks.ingest.cohort import Dataset
from youden_tasks.locations import Location, locate
from youden_tasks.locations.urls import database_file, is_warehouse_url
from youden_tasks.progress import Progress
from youden_tasks.settings import Study
from youden_tasks.store.baseline import find_baseline
from youden_tasks.store.changes import compare_leaderboards
from youden_tasks.store.database import build_database
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.provenance import (
    RunStart,
    input_digest,
    resolved_settings,
    utc_now,
    versions,
)
from youden_tasks.store.run_folder import MANIFEST, Manifest, RunFolder
from youden_tasks.store.runs import list_runs, runs_up_to, summarise
from youden_tasks.store.summary import RunSummary, TaskStatus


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
    meanwhile: Callable[[Sequence[RunFolder]], AbstractContextManager[object]] = nullcontext,
    progress: Progress | None = None,
) -> RunSummary:
    """Add the run to runs/ and publish the database. Nothing moves until both are complete.

    A second call with the same `start` finishes that run, and stores no other. If there are flagged
    changes, `announce` is called last, and says whether they reached someone. Until they have, the
    next run flags them again. The database is built within `meanwhile`, which may read the runs.
    """
    folder = OutputFolder(study.out)
    name = f"{folder.runs.name}/{start.run_id}"
    with folder.staging() as stage:
        runs = list_runs(folder)
        run = next((each for each in runs if each.manifest.run_id == start.run_id), None)
        is_first_try = run is None
        on_table = _counting_rows(progress or Progress(), tables, len(runs) + 1, is_first_try)
        if run is None:
            path, counts = stage.path / name, Counter(tasks)
            run = _write_run(path, runs, study, dataset, start, tables, counts, on_table)
            runs.append(run)
        with meanwhile(runs):
            build_database(stage.path / folder.database.name, runs, on_table)
        summary = summarise(folder, run)
        if is_first_try:
            if summary.n_flagged:
                folder.note_unannounced(start.run_id)
            stage.publish_folder(name, last=MANIFEST)
        stage.publish_file(folder.database.name)
        if start.run_id in folder.unannounced() and (announce is None or announce(summary)):
            folder.note_announced(start.run_id)
    return summary


def _counting_rows(
    progress: Progress, tables: Tables, n_runs: int, is_new: bool
) -> Callable[[str], None]:
    """What to call with each table's name once it is stored, and once it is in the database."""
    rows = {name: frame.height for name, frame in tables.items()}
    rows["changes"] = rows["leaderboard"]
    stored = sum(rows.values())
    rows["history"] = rows["leaderboard"] * n_runs
    progress.add(stored * is_new + sum(rows.values()))
    return lambda name: progress.advance(rows.get(name, 0))


def _write_run(
    path: Path,
    earlier: Sequence[RunFolder],
    study: Study,
    dataset: Dataset,
    start: RunStart,
    tables: Tables,
    counts: Counter[TaskStatus],
    on_table: Callable[[str], None],
) -> RunFolder:
    settings = resolved_settings(study)
    baseline, notes = find_baseline(earlier, settings, OutputFolder(study.out).unannounced())
    before = baseline.scan("leaderboard") if baseline else None
    changes = compare_leaderboards(tables["leaderboard"], before, start.run_id, notes, study.marker)
    manifest = Manifest(
        run_id=start.run_id,
        run_number=earlier[-1].manifest.run_number + 1 if earlier else 1,
        study=settings["name"],
        started_at=start.started_at,
        finished_at=utc_now(),
        status="failed" if counts["failed"] else "ok",
        notes=notes,
        input_digest=input_digest(dataset),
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
        build_database(stage.path / folder.database.name, runs)
        stage.publish_file(folder.database.name)
    return summarise(folder, runs[-1])
