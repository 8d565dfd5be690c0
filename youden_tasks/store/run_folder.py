"""One stored run: Parquet tables, the resolved settings, and a manifest with their checksums."""

import hashlib
import io
import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import polars as pl
from pydantic import BaseModel

from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.errors import InputError, RunError
from youden_tasks.locations import BucketPath, Location
from youden_tasks.settings import Study
from youden_tasks.store.tables import FORMAT_VERSION, RUN_TABLES

MANIFEST = "manifest.json"
_SETTINGS = "settings.json"
_LEADERBOARD = "leaderboard.parquet"
# The files from which `runs` and `history` are made. Without any of them a run is left out.
ESSENTIAL_FILES = (MANIFEST, _SETTINGS, _LEADERBOARD)
# One of DuckDB's row groups. A large table goes into the database in such pieces, never whole.
ROWS_AT_A_TIME = 122_880


class DamagedRunError(InputError):
    """A file of a run folder is missing, or is not what was written."""

    def __init__(self, path: Location) -> None:
        super().__init__(
            f"{path} is missing or damaged. Restore it, or move {path.parent.name} out of runs/."
        )


class Manifest(BaseModel, frozen=True):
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
        on_table: Callable[[str], None],
    ) -> "RunFolder":
        path.mkdir(parents=True)
        checksums = {}
        for name in RUN_TABLES:
            checksums[f"{name}.parquet"] = _write(path / f"{name}.parquet", _parquet(tables[name]))
            on_table(name)
        content = json.dumps(settings, indent=2, ensure_ascii=False).encode()
        checksums[_SETTINGS] = _write(path / _SETTINGS, content)
        manifest = manifest.model_copy(update={"checksums": checksums})
        (path / MANIFEST).write_bytes(manifest.model_dump_json(indent=2).encode())
        return cls(path, manifest, settings)

    @classmethod
    def open(cls, path: Location) -> "RunFolder":
        """Check the format, and the essential files."""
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
        """The settings, less any that only a later release knows."""
        known = self.settings.keys() & Study.model_fields
        return Study(**{name: self.settings[name] for name in known})

    def table(self, name: str) -> pl.DataFrame:
        return self.scan(name).collect()

    def scan(self, name: str) -> pl.LazyFrame:
        """The table with today's columns, whichever release wrote it, unpacked only when used."""
        file, table = f"{name}.parquet", RUN_TABLES[name]
        if file not in self.manifest.checksums:
            return pl.LazyFrame(schema=table.schema)
        stored = pl.scan_parquet(_read_checked(self.path / file, self.manifest))
        present = stored.collect_schema()
        return stored.select(
            (pl.col(column) if column in present else pl.lit(None)).cast(dtype).alias(column)
            for column, dtype in table.schema.items()
        )


def _parquet(frame: pl.DataFrame) -> memoryview:
    """Through memory, because polars would report a full disk as a fault in the format."""
    buffer = io.BytesIO()
    frame.write_parquet(buffer, row_group_size=ROWS_AT_A_TIME)
    return buffer.getbuffer()


def _write(file: Path, content: bytes | memoryview) -> str:
    """The checksum of what was written."""
    file.write_bytes(content)
    return hashlib.sha256(content).hexdigest()


def _read_checked(file: Location, manifest: Manifest) -> bytes:
    content = _read(file)
    if hashlib.sha256(content).hexdigest() != manifest.checksums.get(file.name):
        raise DamagedRunError(file)
    return content


def _read(file: Location) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        # A bucket that does not answer must not pass for damage, or the history would have a gap.
        if isinstance(file, BucketPath) and not isinstance(error, FileNotFoundError):
            raise RunError(f"Could not read {file}: {error.strerror}.") from error
        raise DamagedRunError(file) from None
