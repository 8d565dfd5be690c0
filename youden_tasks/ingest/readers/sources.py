"""What `data` and `samples` name: files, globs, folders, Delta tables and tables of databases.

The Parquet files of a Delta, Iceberg or Hudi table include rows that were deleted or replaced, so
they are never read as plain Parquet.
"""

import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path, PurePath, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote

from youden_tasks.errors import InputError, SourceUnavailableError, unknown_name
from youden_tasks.ingest.names import find_name, matching_names
from youden_tasks.ingest.problems import listed
from youden_tasks.ingest.readers.options import ReadOptions
from youden_tasks.locations import (
    BucketPath,
    Location,
    locate,
    without_secrets,
)
from youden_tasks.locations.urls import database_file, is_warehouse_url

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
# Hidden files, Spark's markers and Excel's lock files.
_DEBRIS = (".", "_", "~$")
_PARQUET = "*.[pP][aA][rR][qQ]*"
_WILDCARD = re.compile(r"[*?[]")


_DELTA_LOG = "_delta_log"
_STALE = "whose Parquet files also hold rows that were deleted or replaced"
EXPORT_ADVICE = "export its current rows to one Parquet file"


class DataFile(NamedTuple):
    """A file to read. `partitions` holds the columns that its folders state, as in `site=Bern/`."""

    path: Location
    name: str
    partitions: dict[str, str | None]


def _find_files(patterns: Iterable[str]) -> list[DataFile]:
    """List each file once, in the order given; those of one glob or folder by name."""
    by_path: dict[Location, DataFile] = {}
    for pattern in patterns:
        try:
            for file in _expand(pattern):
                by_path.setdefault(_resolved(file.path), file)
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError) as error:
            raise unreadable(pattern, error) from None
    files = list(by_path.values())
    if len({file.name for file in files}) < len(files):
        return [file._replace(name=str(file.path)) for file in files]
    return files


def unreadable(place: str | Location, error: Exception) -> InputError:
    """Return the error for a path. A bucket that does not answer may do so at the next try."""
    shown = without_secrets(str(place))
    if not (isinstance(error, OSError) and isinstance(locate(place), BucketPath)):
        return InputError(f"The path {shown!r} cannot be read: {without_secrets(str(error))}")
    if isinstance(error, FileNotFoundError | PermissionError):
        advice = "Check its name, and the credentials in the environment."
        return InputError(f"{shown} cannot be read: {error.strerror}. {advice}")
    return SourceUnavailableError(f"{shown} cannot be read just now: {error.strerror}.")


def _expand(pattern: str) -> list[DataFile]:
    """List the files that one path, glob or folder of Parquet means. Refuse one with none."""
    path = locate(pattern)
    if path.is_file() or (isinstance(path, Path) and path.exists() and not path.is_dir()):
        _refuse_parts_of_tables(_resolved(path).parent, [PurePath(path.name)])
        return [DataFile(path, path.name, {})]
    is_folder = path.is_dir()
    root, glob = (path, f"**/{_PARQUET}") if is_folder else _root_and_glob(path)
    matches = [
        match
        for match in sorted(_files_matching(root, glob), key=_natural_order)
        if not any(part.startswith(_DEBRIS) and "=" not in part for part in match.parts)
    ]
    _refuse_parts_of_tables(_resolved(root), matches)
    if matches:
        return [DataFile(root / m.as_posix(), m.as_posix(), _partitions(m)) for m in matches]
    if is_folder:
        raise InputError(
            f"The folder {path} holds no Parquet file. For other files give a glob, "
            f"such as {path / '*.csv'}."
        )
    raise InputError(f"No file matches {without_secrets(pattern)}.")


def _root_and_glob(path: Location) -> tuple[Location, str]:
    """Split a path into the deepest folder that exists and the glob that follows it."""
    # The folders that exist are taken literally, even one called `data [old]`.
    root, parts = _nearest_folder(path)
    if not _WILDCARD.search(glob := "/".join(parts)):
        raise InputError(not_found(path))
    return root, glob


def _nearest_folder(path: Location) -> tuple[Location, list[str]]:
    """Return the deepest folder on the way that exists, and the names that follow it."""
    folder, parts = path.parent, [path.name]
    while not folder.is_dir() and folder != folder.parent:
        parts.insert(0, folder.name)
        folder = folder.parent
    return folder, parts


def _files_matching(root: Location, glob: str) -> list[PurePath]:
    """List the files under `root` that match the glob, relative to `root`."""
    if isinstance(root, Path):
        return [match.relative_to(root) for match in root.glob(glob) if match.is_file()]
    # Some tools mark a folder with an empty object.
    keys = (PurePosixPath(path.key) for path, stat in root.objects() if stat.st_size)
    relative = (key.relative_to(root.key) for key in keys)
    return [key for key in relative if _matches_glob(key.parts, glob.split("/"))]


def _matches_glob(names: Sequence[str], globs: Sequence[str]) -> bool:
    if not names or not globs:
        return not names and not globs
    if globs[0] == "**":
        return _matches_glob(names, globs[1:]) or _matches_glob(names[1:], globs)
    return fnmatchcase(names[0], globs[0]) and _matches_glob(names[1:], globs[1:])


def not_found(path: Location) -> str:
    """Say which part of the path is not there, and what is."""
    folder, (absent, *deeper) = _nearest_folder(path)
    present = sorted(entry.name for entry in folder.iterdir() if not entry.name.startswith("."))
    kind = "folder" if deeper else "file"
    advice = " Write paths with / here." if "\\" in absent and os.name != "nt" else ""
    shown = folder.absolute() if isinstance(folder, Path) else folder
    hidden = without_secrets(str(path))
    if hidden != str(path):
        return f"Cannot find {hidden}."
    return f"Cannot find {path}.{advice} In {shown}: {unknown_name(kind, absent, present)}"


def _resolved(path: Location) -> Location:
    """Return a path on a disk as absolute and without links; one in a bucket as it is."""
    return path.resolve() if isinstance(path, Path) else path


def _natural_order(path: PurePath) -> list[str]:
    """Return a sort key that puts `week2` before `week10`, which decides the first repeat."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]


def _partitions(relative: PurePath) -> dict[str, str | None]:
    """Return the columns and values that a path's folders state, as in `site=Bern/`."""
    pairs = (folder.split("=", 1) for folder in relative.parts[:-1] if "=" in folder)
    return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, value in pairs}


class DeltaSource(NamedTuple):
    folder: Location


class WarehouseSource:
    """A database's URL. It is no tuple, whose repr would show the password."""

    def __init__(self, url: str) -> None:
        self.url = url


Source = DataFile | DeltaSource | WarehouseSource


def find_sources(patterns: Iterable[str]) -> list[Source]:
    """List each source once: the files in the order given, then the tables of other kinds."""
    files: list[str] = []
    tables: list[Source] = []
    for pattern in dict.fromkeys(database_file(text) or text for text in patterns):
        if is_warehouse_url(pattern):
            tables.append(WarehouseSource(pattern))
        elif _is_delta_table(pattern):
            tables.append(DeltaSource(locate(pattern)))
        else:
            files.append(pattern)
    return [*_find_files(files), *tables]


def _is_delta_table(pattern: str) -> bool:
    try:
        return _has_folder(locate(pattern), _DELTA_LOG)
    except (OSError, RuntimeError) as error:
        raise unreadable(pattern, error) from None


def _refuse_parts_of_tables(root: Location, files: Iterable[PurePath]) -> None:
    """Refuse Parquet files (relative to `root`) that lie in a Delta, Iceberg or Hudi table."""
    parquet = [file for file in files if fnmatchcase(file.name, _PARQUET)]
    folders = [root / name for name in {up.as_posix() for file in parquet for up in file.parents}]
    # `root` may itself lie inside the table: in a partition, or in Iceberg's data folder.
    while folders and ("=" in root.name or root.name in ("data", "_change_data")):
        folders.append(root := root.parent)
    for folder in sorted(folders, key=str):
        if _has_folder(folder, _DELTA_LOG):
            raise InputError(
                f"{folder} is a Delta table, {_STALE}. Name that folder itself, and its log is "
                "read; choose rows with the setting where."
            )
        if _is_iceberg_table(folder):
            raise InputError(
                f"{folder} is an Iceberg table, {_STALE}. Only its catalog knows the current "
                "ones. Give the URL of a warehouse that serves it, with the setting table; or in "
                f"Python pass polars.scan_iceberg(table) as the data; or {EXPORT_ADVICE}."
            )
        if _has_folder(folder, ".hoodie"):
            raise InputError(f"{folder} is a Hudi table, {_STALE}. Query it, or {EXPORT_ADVICE}.")


def _is_iceberg_table(folder: Location) -> bool:
    return _has_folder(folder, "metadata") and any(
        ".metadata.json" in file.name for file in (folder / "metadata").iterdir()
    )


def _has_folder(folder: Location, name: str) -> bool:
    # Credentials may allow reading one object and no listing. Other trouble must not pass for "no".
    with suppress(PermissionError, FileNotFoundError):
        return (folder / name).is_dir()
    return False


def choose_table(
    tables: Collection[str],
    columns_of: Callable[[str], Sequence[str]],
    options: ReadOptions,
    source: str,
) -> str:
    """Name a database's table: the setting's, the only one, or that with the samples' columns."""
    if options.table:
        wanted = options.table if options.table in tables else options.table.removeprefix("main.")
        return find_name(wanted, tables, "table", f"{source}, setting table")
    if len(tables) == 1:
        return next(iter(tables))
    if not options.is_samples:
        raise InputError(
            f"Say what to read from {source} with the setting table or query. "
            f"Its tables: {listed(tables, 30) or 'none'}."
        )
    fitting = []
    for table in tables:
        columns = columns_of(table)
        if all(matching_names(name, columns) for name in options.expected):
            fitting.append(table)
    if len(fitting) > 1 and options.data_table:
        fitting = [table for table in fitting if not matching_names(options.data_table, [table])]
    if len(fitting) != 1 and not options.expected:
        raise InputError(
            f"{source} has several tables that may describe the samples: {listed(fitting)}. "
            "Name the outcome's column with --outcome, and the table that has it is read."
        )
    if len(fitting) != 1:
        raise InputError(
            f"Setting samples: {source} needs exactly one table with the columns "
            f"{listed(options.expected)}, and has {listed(fitting) or 'none'}. Or join the "
            "tables in the setting query."
        )
    return fitting[0]
