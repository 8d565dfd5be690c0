"""The output folder: where things lie, who may write, and how a file appears whole."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from youden_tasks.errors import InputError, RunError

_log = logging.getLogger(__name__)


class OutputFolder:
    """The paths under `out`. Making one writes nothing.

    The locks belong to the operating system, which frees them when their holder dies.
    """

    def __init__(self, out: str | os.PathLike[str]) -> None:
        self.path = Path(out).expanduser().absolute()
        self.runs = self.path / "runs"
        self.cache = self.path / "cache"
        self.database = self.path / "results.duckdb"
        self.report = self.path / "report.html"
        self._private = self.path / ".youden"

    def check_writable(self) -> None:
        nearest = next(path for path in (self.path, *self.path.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            problem = "is not a folder"
        elif not os.access(nearest, os.W_OK | os.X_OK):
            problem = "may not be written to"
        else:
            return
        raise InputError(f"Results cannot go to {self.path}: {nearest} {problem}. Set another out.")

    @contextmanager
    def running(self) -> Iterator[None]:
        """Take turns with other runs, so that a slow run never overwrites a later one."""
        with self._locked("run.lock", "Another run is using %s. Waiting for it to finish."):
            yield

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """The sole right to publish, and an empty folder in which to prepare what is published."""
        stage = self._private / "staging"
        with self._locked("publish.lock", "Another run is publishing to %s. Waiting for it."):
            # Whatever is here was left by a run that was killed.
            shutil.rmtree(stage, ignore_errors=True)
            try:
                with self._writing():
                    stage.mkdir()
                    yield stage
            finally:
                shutil.rmtree(stage, ignore_errors=True)

    @contextmanager
    def _locked(self, name: str, waiting: str) -> Iterator[None]:
        lock = FileLock(self._private / name)
        with self._writing():
            self._private.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                _log.warning(waiting, self.path)
                lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Could not write to {self.path}: {error.strerror or error}. "
                "Earlier results there are whole. Put that right, and run again."
            ) from error


def write_durably(path: Path, content: bytes) -> None:
    """Write through to the disk, so that a rename after it survives a power cut."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def move_into_place(staged: Path, target: Path) -> None:
    """Readers see the old `target` or the new one, never a part of either."""
    _sync_folder(staged if staged.is_dir() else staged.parent)
    try:
        staged.replace(target)
    except PermissionError as error:
        raise RunError(
            f"{target} could not be replaced ({error.strerror}). Close the program that has it "
            f'open. If the run is in runs/, `youden rebuild "{target.parent}"` then publishes it.'
        ) from error
    _sync_folder(target.parent)


def _sync_folder(path: Path) -> None:
    # Windows and some network file systems cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
