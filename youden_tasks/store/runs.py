"""The stored runs of an output folder: writing one, listing them, and reading their tables.

A run's folder holds Parquet tables, the resolved settings, and a manifest with their checksums.
"""

import hashlib
import io
import json
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import polars as pl
from pydantic import BaseModel

from youden_tasks.analysis.columns import Tables
from youden_tasks.errors import InputError, RunError, unknown_name
from youden_tasks.locations import BucketPath, Location, versions_under
from youden_tasks.locations.bucket import REQUESTS_AT_ONCE
from youden_tasks.settings import Study
from youden_tasks.stats.core.result import NOTE_SEPARATOR
from youden_tasks.store.earlier_formats import stand_in
from youden_tasks.store.folder import Out, OutputFolder
from youden_tasks.store.summary import RunSummary
from youden_tasks.store.tables import (
    FORMAT_VERSION,
    HISTORY,
    RULE_HISTORY,
    RUN_TABLES,
    RUNS,
    STORED_TABLES,
)

_log = logging.getLogger(__name__)

MANIFEST = "manifest.json"
_SETTINGS = "settings.json"
_LEADERBOARD = "leaderboard.parquet"
# The files from which `runs` and `history` are made. Without any of them a run is left out.
_ESSENTIAL_FILES = (MANIFEST, _SETTINGS, _LEADERBOARD)
# One of DuckDB's row groups. A large table goes into the database in such pieces, never whole.
ROWS_AT_A_TIME = 122_880
# Called with each table's name once it is written.
OnTable = Callable[[str], None]


class DamagedRunError(InputError):
    """A file of a run folder is missing, or is not what was written."""

    def __init__(self, path: Location) -> None:
        super().__init__(
            f"{path} is missing or damaged. Restore it, or move {path.parent.name} out of runs/."
        )


class Manifest(BaseModel, frozen=True):
    """What manifest.json says of a run: the facts for `runs`, and each file's checksum."""

    format_version: int = FORMAT_VERSION
    run_id: str
    run_number: int
    study: str
    started_at: datetime
    finished_at: datetime
    status: Literal["ok", "failed"]
    notes: tuple[str, ...]
    input_digest: str
    versions: dict[str, str]
    tasks_computed: int
    tasks_cached: int
    tasks_failed: int
    checksums: dict[str, str] = {}


@dataclass(frozen=True)
class RunFolder:
    """One stored run. Its tables are read, and checked, when they are asked for."""

    path: Location
    manifest: Manifest
    settings: dict[str, Any]

    @classmethod
    def write(
        cls,
        path: Path,
        manifest: Manifest,
        settings: dict[str, Any],
        tables: Tables,
        on_table: OnTable,
    ) -> "RunFolder":
        """Store a run in the new folder `path`."""
        path.mkdir(parents=True)
        checksums = {}
        for name in RUN_TABLES:
            file = path / f"{name}.parquet"
            checksums[file.name] = _write_with_checksum(file, _as_parquet(tables[name]))
            on_table(name)
        content = json.dumps(settings, indent=2, ensure_ascii=False).encode()
        checksums[_SETTINGS] = _write_with_checksum(path / _SETTINGS, content)
        manifest = manifest.model_copy(update={"checksums": checksums})
        (path / MANIFEST).write_bytes(manifest.model_dump_json(indent=2).encode())
        return cls(path, manifest, settings)

    @classmethod
    def open(cls, path: Location) -> "RunFolder":
        """Open the run at `path`, after checking its format and its essential files."""
        content = _read(path / MANIFEST)
        try:
            fields = json.loads(content)
            if fields["format_version"] <= FORMAT_VERSION:
                manifest = Manifest.model_validate(fields)
        except (ValueError, LookupError, TypeError):
            raise DamagedRunError(path / MANIFEST) from None
        if fields["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {fields['format_version']}, and this youden-tasks "
                f"reads up to version {FORMAT_VERSION}. Upgrade youden-tasks, or set another out."
            )
        settings = json.loads(_read_checked(path / _SETTINGS, manifest))
        _read_checked(path / _LEADERBOARD, manifest)
        return cls(path, manifest, settings)

    def study(self) -> Study:
        """Return the run's settings, less any that only a later release knows."""
        known = self.settings.keys() & Study.model_fields
        return Study(**{name: self.settings[name] for name in known})

    def table(self, name: str) -> pl.DataFrame:
        return self.scan(name).collect()

    def given_rules(self, name: str = "validation") -> pl.LazyFrame:
        """Return a table's rows of locked and fixed rules; none if its file is damaged."""
        cutoffs = (marker.get("cutoff") for marker in self.settings["marker"].values())
        if self.settings.get("rules") or any(cutoff is not None for cutoff in cutoffs):
            try:
                return self.scan(name).filter(pl.col("source_kind").is_in(["locked", "fixed"]))
            except DamagedRunError as error:
                _log.warning("%s Until then its rules are left out of their history.", error)
        return pl.LazyFrame(schema=RUN_TABLES[name].schema)

    def scan(self, name: str) -> pl.LazyFrame:
        """Return a table lazily, with today's columns, whichever release wrote it."""
        file = f"{name}.parquet"
        schema = RUN_TABLES[name].schema
        if file not in self.manifest.checksums:
            return pl.LazyFrame(schema=schema)
        stored = pl.scan_parquet(_read_checked(self.path / file, self.manifest))
        present = stored.collect_schema()
        return stored.select(
            (pl.col(column) if column in present else stand_in(column, present))
            .cast(dtype)
            .alias(column)
            for column, dtype in schema.items()
        )


def _as_parquet(frame: pl.DataFrame) -> memoryview:
    """Encode a frame in memory: writing to a full disk, polars would blame the format."""
    buffer = io.BytesIO()
    frame.write_parquet(buffer, row_group_size=ROWS_AT_A_TIME)
    return buffer.getbuffer()


def _write_with_checksum(file: Path, content: bytes | memoryview) -> str:
    """Write the file, and return the SHA-256 of its content."""
    file.write_bytes(content)
    return hashlib.sha256(content).hexdigest()


def _read_checked(file: Location, manifest: Manifest) -> bytes:
    """Return a file's bytes, or raise DamagedRunError if the manifest's checksum differs."""
    content = _read(file)
    if hashlib.sha256(content).hexdigest() != manifest.checksums.get(file.name):
        raise DamagedRunError(file)
    return content


def _read(file: Location) -> bytes:
    """Return a file's bytes. Raise DamagedRunError if it is lost, RunError if out of reach."""
    try:
        return file.read_bytes()
    except OSError as error:
        # A bucket that does not answer must not pass for damage, or the history would have a gap.
        if isinstance(file, BucketPath) and not isinstance(error, FileNotFoundError):
            raise RunError(f"Could not read {file}: {error.strerror}.") from error
        raise DamagedRunError(file) from None


def list_runs(folder: OutputFolder) -> list[RunFolder]:
    """Return the runs, oldest first. A damaged one is left out, or it would stop all later ones."""
    try:
        files = versions_under(folder.runs)
    except OSError as error:
        raise RunError(f"Could not read {folder.runs}: {error.strerror}.") from error
    paths = [f.parent for f in files if f.name == MANIFEST and f.parent.parent == folder.runs]
    file_versions = [tuple(files.get(path / name) for name in _ESSENTIAL_FILES) for path in paths]
    # Few at once on a disk, where each may hold a large leaderboard and nothing is gained.
    with ThreadPoolExecutor(REQUESTS_AT_ONCE if folder.is_in_bucket else 1) as pool:
        runs = [run for run in pool.map(_open_or_warn, paths, file_versions) if run]
    return sorted(runs, key=lambda run: (run.manifest.run_number, run.manifest.run_id))


@lru_cache(maxsize=4096)
def _open_or_warn(path: Location, file_versions: tuple[str | None, ...]) -> RunFolder | None:
    """Open the run, or warn that it is damaged. Either happens once for these `file_versions`."""
    try:
        return RunFolder.open(path)
    except DamagedRunError as error:
        _log.warning("%s Until then that run is left out.", error)
        return None


def runs_up_to(folder: OutputFolder, run_id: str | None = None) -> list[RunFolder]:
    """Return the runs that there were when `run_id` was the latest. There is at least one."""
    runs = list_runs(folder)
    ids = [run.manifest.run_id for run in runs]
    if not runs:
        raise InputError(f"There are no runs in {folder.runs}. Name the out folder of a run.")
    if run_id is not None and run_id not in ids:
        raise InputError(unknown_name("run", run_id, reversed(ids)))
    return runs if run_id is None else runs[: ids.index(run_id) + 1]


def read_tables(
    out: Out, run_id: str | None = None, names: Iterable[str] = STORED_TABLES
) -> dict[str, pl.DataFrame]:
    """Return the tables as results.duckdb held them after that run (by default the latest)."""
    runs = runs_up_to(OutputFolder(out), run_id)
    return {name: pl.concat(table_parts(runs, name)).collect() for name in names}


def table_parts(runs: Sequence[RunFolder], name: str) -> Iterator[pl.LazyFrame]:
    """Yield a table's rows, a run at a time, so that a long history need not fit in memory."""
    if name == HISTORY.name:
        for run in runs:
            study = pl.lit(run.manifest.study).alias("study")
            yield run.scan("leaderboard").select(study, pl.all())
    elif name == RULE_HISTORY.name:
        for run in runs:
            yield run.given_rules().select(pl.lit(run.manifest.study).alias("study"), pl.all())
    elif name == RUNS.name:
        yield pl.LazyFrame([_runs_row(run) for run in runs], schema=RUNS.schema)
    else:
        yield runs[-1].scan(name)


def flagged_changes(summary: RunSummary, most: int) -> pl.DataFrame:
    """Return up to `most` of a run's flagged changes, the most important first."""
    run = runs_up_to(OutputFolder(summary.out), summary.run_id)[-1]
    flagged = run.scan("changes").filter("flagged").head(most)
    return flagged.select("cohort", "marker", "change", "reason", "contrast").collect()


def summarise(folder: OutputFolder, run: RunFolder) -> RunSummary:
    manifest = run.manifest
    return RunSummary(
        run_id=manifest.run_id,
        study=manifest.study,
        out=folder.path,
        database=folder.database,
        report=folder.report,
        status=manifest.status,
        tasks_computed=manifest.tasks_computed,
        tasks_cached=manifest.tasks_cached,
        tasks_failed=manifest.tasks_failed,
        n_flagged=run.scan("changes").select(pl.sum("flagged")).collect().item(),
        notes=manifest.notes,
    )


def _runs_row(run: RunFolder) -> dict[str, object]:
    """Return the run's row of the `runs` table."""
    return run.manifest.model_dump(exclude={"checksums"}) | {
        "notes": NOTE_SEPARATOR.join(run.manifest.notes) or None,
        "settings": json.dumps(run.settings, ensure_ascii=False),
        "versions": json.dumps(run.manifest.versions),
    }
