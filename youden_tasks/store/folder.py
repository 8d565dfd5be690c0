"""The output folder: where things lie, how runs take turns, and how a file appears whole.

On a disk, files are renamed into place, and the system frees a lock when its holder dies. A bucket
has no renames or locks, but writes each object whole, and a lease stands in for the lock.
"""

import logging
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from filelock import FileLock, Timeout

from youden_tasks.errors import InputError, RunError
from youden_tasks.locations import BucketPath, Location, list_files, locate, write_whole
from youden_tasks.locations.bucket import REQUESTS_AT_ONCE
from youden_tasks.store.lease import Lease

_log = logging.getLogger(__name__)

Out = str | os.PathLike[str] | BucketPath
_PRIVATE = ".youden"


class Stage(Protocol):
    """An empty local folder in which to prepare files, under the names that they get in `out`."""

    @property
    def path(self) -> Path: ...

    def publish_file(self, name: str) -> None:
        """Put a staged file into `out`. Readers see the old one or the new one, never a part."""

    def publish_folder(self, name: str, last: str) -> None:
        """Put a staged folder into `out`. Whoever sees its file `last` sees all the others."""


class OutputFolder:
    """The paths under `out`, and the right to write there. Making one writes nothing."""

    def __init__(self, out: Out) -> None:
        path = locate(out)
        self._writer = _DiskWriter(path) if isinstance(path, Path) else _BucketWriter(path)
        self.path: Location = self._writer.out
        self.is_in_bucket = isinstance(path, BucketPath)
        self.runs = self.path / "runs"
        self.cache = self.path / "cache"
        self.database = self.path / "results.duckdb"
        self.report = self.path / "report.html"
        self._unannounced = self._writer.private / "unannounced"

    def check_writable(self) -> None:
        self._writer.check_writable()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Hold the folder for a whole run, so that a slow run never overwrites a later one."""
        warn = partial(_log.warning, f"Another run is using {self.path}. Waiting for it to finish.")
        with ExitStack() as stack:
            with self._explaining_write_errors():
                stack.enter_context(self._writer.lock("run.lock", warn))
            yield

    @contextmanager
    def staging(self) -> Iterator[Stage]:
        """Wait for the sole right to publish, and yield an empty stage."""
        warn = partial(_log.warning, "Another run is publishing to %s. Waiting for it.", self.path)
        with self._explaining_write_errors(), self._writer.staging(warn) as stage:
            yield stage

    def publish_files(self, files: Mapping[str, bytes]) -> None:
        with self.staging() as stage:
            for name, content in files.items():
                (stage.path / name).write_bytes(content)
                stage.publish_file(name)

    def unannounced(self) -> set[str]:
        """Return the ids of the runs whose flagged changes nobody may have seen."""
        return {path.name for path in list_files(self._unannounced)}

    def note_unannounced(self, run_id: str) -> None:
        write_whole(self._unannounced / run_id, run_id.encode())

    def note_announced(self, run_id: str) -> None:
        (self._unannounced / run_id).unlink(missing_ok=True)

    @contextmanager
    def _explaining_write_errors(self) -> Iterator[None]:
        """Turn an OSError into a RunError that names the folder."""
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Could not write to {self.path}: {error.strerror or error}. "
                "Earlier results there are whole. Put that right, and run again."
            ) from error


class _DiskWriter:
    """Locks an `out` on a disk, and is its `Stage`, which publishes by renaming."""

    def __init__(self, out: Path) -> None:
        self.out = out.absolute()
        self.private = self.out / _PRIVATE
        self.path = self.private / "staging"

    def check_writable(self) -> None:
        nearest = next(path for path in (self.out, *self.out.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            problem = "is not a folder"
        elif not os.access(nearest, os.W_OK | os.X_OK):
            problem = "may not be written to"
        else:
            return
        raise InputError(f"Results cannot go to {self.out}: {nearest} {problem}. Set another out.")

    @contextmanager
    def lock(self, name: str, on_waiting: Callable[[], None]) -> Iterator[None]:
        """Hold the lock file `name`. If another run has it, call `on_waiting` and wait."""
        self.private.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.private / name)
        try:
            acquired = lock.acquire(timeout=0)
        except Timeout:
            on_waiting()
            acquired = lock.acquire()
        with acquired:
            yield

    @contextmanager
    def staging(self, on_waiting: Callable[[], None]) -> Iterator[Stage]:
        """Hold the lock on publishing, and yield an empty stage that is removed afterwards."""
        with self.lock("publish.lock", on_waiting):
            # Whatever is here was left by a run that was killed.
            shutil.rmtree(self.path, ignore_errors=True)
            try:
                self.path.mkdir()
                yield self
            finally:
                shutil.rmtree(self.path, ignore_errors=True)

    def publish_file(self, name: str) -> None:
        _sync_to_disk(self.path / name)
        # The log of a client that wrote to an old database would be replayed into the new one.
        (self.out / f"{name}.wal").unlink(missing_ok=True)
        self._move_into_place(name)

    def publish_folder(self, name: str, last: str) -> None:
        """Rename the folder into place. Its files appear at once, so none need be the `last`."""
        staged = self.path / name
        for path in (*staged.iterdir(), staged):
            _sync_to_disk(path)
        (self.out / name).parent.mkdir(exist_ok=True)
        self._move_into_place(name)

    def _move_into_place(self, name: str) -> None:
        target = self.out / name
        try:
            (self.path / name).replace(target)
        except PermissionError as error:
            raise RunError(
                f"{target} could not be replaced ({error.strerror}). Close the program that has it "
                f'open. If the run is in runs/, `youden rebuild "{self.out}"` then publishes it.'
            ) from error
        _sync_to_disk(target.parent)


def _sync_to_disk(path: Path) -> None:
    """Write a file or folder through to the disk, so that a rename survives a power cut."""
    if not path.is_dir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
        return
    # Windows and some network file systems cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _BucketWriter:
    """Locks and stages files for an `out` in a bucket. `private` holds its leases and notes."""

    def __init__(self, out: BucketPath) -> None:
        self.out = out
        self.private = out / _PRIVATE

    def check_writable(self) -> None:
        """Refuse a bucket that cannot be written to, or that ignores the condition on a write."""
        probe = self.private / f"probe-{secrets.token_hex(8)}"
        opening = f"Results cannot go to {self.out}"
        try:
            try:
                probe.write_if_unchanged(b"first", None)
                probe.write_if_unchanged(b"second", None)
            except FileExistsError:
                probe.unlink()
                return
            probe.unlink()
        except (FileNotFoundError, PermissionError) as error:
            advice = "Check the bucket's name, and the credentials in the environment."
            raise InputError(f"{opening}: {error.strerror}. {advice}") from None
        except OSError as error:
            raise RunError(f"{opening} just now: {error.strerror}.") from error
        raise InputError(
            f"{opening}: its server ignores conditional writes (If-None-Match), so two runs could "
            "damage each other. Upgrade the server, or set another out."
        )

    def lock(self, name: str, on_waiting: Callable[[], None]) -> AbstractContextManager[Lease]:
        return Lease(self.private / name).held(on_waiting)

    @contextmanager
    def staging(self, on_waiting: Callable[[], None]) -> Iterator[Stage]:
        """Hold the lease on publishing, and yield an empty stage in a temporary folder."""
        with (
            self.lock("publish.lock", on_waiting) as lease,
            tempfile.TemporaryDirectory(prefix="youden-") as folder,
        ):
            stage = _BucketStage(Path(folder), self.out, self.private / "uploading", lease)
            stage.clear_debris()
            yield stage


@dataclass(frozen=True)
class _BucketStage:
    """A `Stage` that uploads. While a folder goes up, `note` names the file that completes it."""

    path: Path
    out: BucketPath
    note: BucketPath
    lease: Lease

    def publish_file(self, name: str) -> None:
        # In this order, a run that stalls and loses its lease cannot replace its successor's file.
        target = self.out / name
        seen = target.stat_or_none()
        self.lease.renew()
        target.write_if_unchanged(self.path / name, seen)

    def publish_folder(self, name: str, last: str) -> None:
        """Upload a folder, ending with the file `last`, by which it counts as there."""
        self.lease.renew()
        self.note.write_bytes(f"{name}/{last}".encode())
        others = [file for file in (self.path / name).iterdir() if file.name != last]
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            list(pool.map(lambda file: (self.out / name / file.name).upload(file), others))
        self.publish_file(f"{name}/{last}")
        self.note.unlink()

    def clear_debris(self) -> None:
        """Remove the folder that a killed run left incomplete."""
        with suppress(FileNotFoundError):
            last = self.out / self.note.read_bytes().decode()
            # Only ever a folder within one of ours, whatever the note has become.
            is_ours = last.parent.parent.parent == self.out != last.parent.parent
            if is_ours and not last.is_file():
                self.out.delete(path for path, _ in last.parent.objects())
            self.note.unlink()
