"""What is done alike with a file on a disk and an object in a bucket. Importing this is quick."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from youden_tasks.errors import InputError
from youden_tasks.locations.bucket import BucketPath, ObjectStat, polars_options
from youden_tasks.locations.urls import BUCKET_SCHEMES, scheme_of, without_secrets
from youden_tasks.locations.urls import is_url as is_url

if TYPE_CHECKING:
    import polars as pl

Location = Path | BucketPath


def locate(place: str | os.PathLike[str] | BucketPath) -> Location:
    """Return the path, or the place in a bucket, that a user's text means."""
    if isinstance(place, BucketPath):
        return place
    text = os.fspath(place)
    scheme = scheme_of(text)
    if scheme is None:
        return Path(text).expanduser()
    if scheme in BUCKET_SCHEMES:
        return BucketPath.parse(text)
    if scheme == "file":
        from urllib.request import url2pathname

        return Path(url2pathname(urlsplit(text).path))
    raise InputError(
        f"{without_secrets(text)} is neither a path nor in a bucket (s3://, gs:// or az://). "
        "Download a file first, and give its path."
    )


def list_files(folder: Location) -> dict[Location, os.stat_result | ObjectStat]:
    """Return the files of a flat folder, with their sizes and times. An absent one has none."""
    if isinstance(folder, BucketPath):
        return {path: stat for path, stat in folder.objects() if path.parent == folder}
    files: dict[Location, os.stat_result | ObjectStat] = {}
    for path in folder.glob("*"):
        with suppress(FileNotFoundError):
            files[path] = path.stat()
    return files


def version_of(path: Location) -> str:
    """Return a text that changes when the file does, without reading the file."""
    return _version_from_stat(path.stat())


def versions_under(folder: Location) -> dict[Location, str]:
    """Return the version of each file in a folder's folders, with a request for each thousand."""
    if isinstance(folder, BucketPath):
        return {path: _version_from_stat(stat) for path, stat in folder.objects()}
    files = (item for inner in folder.glob("*") for item in list_files(inner).items())
    return {path: _version_from_stat(stat) for path, stat in files}


def _version_from_stat(stat: os.stat_result | ObjectStat) -> str:
    if isinstance(stat, ObjectStat):
        return str(stat.version["e_tag"])
    return f"{stat.st_size}:{stat.st_mtime_ns}"


def write_whole(path: Location, content: bytes) -> None:
    """Write a file so that readers see the old one or the new one, never a part of either."""
    if isinstance(path, BucketPath):
        path.write_bytes(content)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{secrets.token_hex(4)}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def first_bytes(path: Location, size: int) -> bytes:
    if isinstance(path, BucketPath):
        return path.read_bytes(size) if path.stat().st_size else b""
    return read_keeping_locks(path, 0, size)


def read_range(path: Location, start: int, size: int) -> bytes:
    """Read part of a file. For one that may be a database, see `read_keeping_locks`."""
    if isinstance(path, BucketPath):
        return path.read_bytes(size, start)
    with path.open("rb") as file:
        file.seek(start)
        return file.read(size)


def read_keeping_locks(path: Path, start: int, size: int) -> bytes:
    """Read part of a file that this process may have locked, as DuckDB and SQLite do.

    POSIX frees all of a process's locks on a file when it closes any descriptor of that file. So
    where the file is open already, that descriptor is borrowed, and none is opened or closed.
    """
    if (descriptor := open_descriptor(path)) is not None:
        # It fails for a descriptor that is open for writing only, which no database's is.
        with suppress(OSError):
            return os.pread(descriptor, size, start)
    return read_range(path, start, size)


def open_descriptor(path: Path) -> int | None:
    """Return a descriptor by which this process has the file open. Windows lists none."""
    wanted = path.stat()
    descriptors = Path("/dev/fd")
    for entry in descriptors.iterdir() if descriptors.is_dir() else ():
        with suppress(OSError):
            if os.path.samestat(os.fstat(int(entry.name)), wanted):
                return int(entry.name)
    return None


def scan_parquet(path: Location) -> "pl.LazyFrame":
    """Scan one Parquet file, so that only the columns and row groups asked for are read."""
    import polars as pl

    options = polars_options(path.bucket) if isinstance(path, BucketPath) else None
    return pl.scan_parquet(
        str(path),
        glob=False,
        hive_partitioning=False,
        storage_options=options,
        credential_provider=None,
    )


@contextmanager
def local_copy(path: Location) -> Iterator[Path]:
    """Yield the file itself, or a copy of the object in a private temporary folder."""
    if isinstance(path, Path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="youden-") as folder:
        copy = Path(folder, path.name)
        path.download(copy)
        # An object is never half-written, so its copy must not look as if it were being written.
        os.utime(copy, (0, 0))
        yield copy
