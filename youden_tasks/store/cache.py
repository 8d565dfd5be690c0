"""The results of method tasks, kept under the output folder. An entry is never trusted blindly."""

import errno
import hashlib
import io
import logging
import re
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.errors import InputError
from youden_tasks.locations import BucketPath, Location, list_files, write_whole
from youden_tasks.store.provenance import source_digest

_log = logging.getLogger(__name__)

_DAY = 24 * 3600
KEPT_UNUSED = 35 * _DAY  # so that a monthly schedule finds its entries
KEPT_BYTES = 2**30
_OUR_FILES = re.compile(r"[0-9a-f]{64}\.(entry|[0-9a-f]+\.partial)")
_CHECKSUM_SIZE = hashlib.sha256().digest_size
# A worker may lack the credentials for a bucket, or its library. A run needs no cache to succeed.
_OUT_OF_REACH = (OSError, InputError)
# After a failed request the cache is passed by for this long, or each task would wait in its turn.
_PAUSE_SECONDS = 300
_paused_until: dict[Location, float] = {}

# Taken at import, to describe the code that runs even if its files are edited later.
CODE_DIGEST = f"{source_digest()} {[version(name) for name in ('numpy', 'scipy', 'polars')]}"


@dataclass(frozen=True)
class Cache:
    """Tables by key. An entry is a zip of Arrow tables, after a checksum of it and its name."""

    path: Location
    refresh: bool = False

    def read(self, key: str) -> dict[str, pl.DataFrame] | None:
        """Return the tables under `key`, or None if they must be computed."""
        if self.refresh or self._is_paused():
            return None
        entry = self._entry(key)
        try:
            content = entry.read_bytes()
        except _OUT_OF_REACH as error:
            self._pause_after(error)
            return None
        checksum, packed = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
        if checksum != _checksum(entry, packed):
            _log.warning("The cache entry %s is damaged, and is computed again.", entry.name)
            with suppress(OSError):
                entry.unlink()
            return None
        # An object's time cannot be set, so in a bucket an entry's age counts from its writing.
        if isinstance(entry, Path):
            with suppress(OSError):
                entry.touch()
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            return {name: pl.read_ipc_stream(archive.read(name)) for name in archive.namelist()}

    def write(self, key: str, tables: Tables) -> None:
        if self._is_paused():
            return
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, frame in tables.items():
                # A stream takes a sixth of the time of a file, which goes through a query.
                archive.writestr(name, frame.write_ipc_stream(None, compression="zstd").getvalue())
        entry = self._entry(key)
        packed = buffer.getvalue()
        try:
            write_whole(entry, _checksum(entry, packed) + packed)
        except _OUT_OF_REACH as error:
            _log.info("A result was not cached: %s", error)
            self._pause_after(error)

    def prune(self, keys_in_use: set[str]) -> None:
        """Drop entries long unused, then the oldest beyond KEPT_BYTES, but none that is in use."""
        in_use = {self._entry(key) for key in keys_in_use}
        try:
            files = list_files(self.path)
        except _OUT_OF_REACH:
            return
        unused = [path for path in files if path not in in_use and _OUR_FILES.fullmatch(path.name)]
        size = 0
        for path in sorted(unused, key=lambda path: -files[path].st_mtime):
            size += files[path].st_size
            is_old = time.time() - files[path].st_mtime > KEPT_UNUSED
            if path.suffix == ".partial" or is_old or size > KEPT_BYTES:
                with suppress(OSError):
                    path.unlink()

    def _is_paused(self) -> bool:
        return time.monotonic() < _paused_until.get(self.path, 0)

    def _pause_after(self, error: Exception) -> None:
        """Leave the cache alone for a while, if the error shows that its bucket is out of reach."""
        if isinstance(self.path, BucketPath) and getattr(error, "errno", None) == errno.EIO:
            _paused_until[self.path] = time.monotonic() + _PAUSE_SECONDS

    def _entry(self, key: str) -> Location:
        """Return the path of the entry for `key`, which changes with the version of the code."""
        return self.path / f"{hashlib.sha256(f'{CODE_DIGEST}:{key}'.encode()).hexdigest()}.entry"


def _checksum(entry: Location, packed: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + packed).digest()
