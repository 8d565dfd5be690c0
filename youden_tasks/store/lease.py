"""A lock in a bucket: an object that its holder keeps rewriting, and empties at the end.

Every write is conditional on the version last seen, so of two claims only one succeeds. A holder
that is killed stops rewriting, and its lease is taken over.
"""

import errno
import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from youden_tasks.locations.bucket import BucketPath, ObjectStat

_log = logging.getLogger(__name__)

# In seconds. The other periods are multiples of it.
RENEWAL_PERIOD = 5.0
_PERIODS_TO_EXPIRY = 6
_LOOKS_IN_A_PERIOD = 5


class Lease:
    def __init__(self, path: BucketPath) -> None:
        self._path = path
        self._holder = secrets.token_hex(8).encode()
        self._seen: ObjectStat | None = None
        self._one_write = threading.Lock()

    @contextmanager
    def held(self, on_waiting: Callable[[], None]) -> Iterator["Lease"]:
        """Take the lease, and keep renewing it in a thread until the block ends."""
        self._acquire(on_waiting)
        done = threading.Event()
        renewer = threading.Thread(target=self._renew_until, args=[done], daemon=True)
        renewer.start()
        try:
            yield self
        finally:
            done.set()
            renewer.join()
            # A lease that cannot be given back expires.
            with suppress(OSError):
                self._path.write_if_unchanged(b"", self._seen)

    def renew(self) -> None:
        """Write the lease as ours. Raise FileExistsError if another run holds it."""
        with self._one_write:
            try:
                # New content each time, because a store may derive the version from it.
                content = self._holder + b" " + secrets.token_hex(8).encode()
                self._seen = self._path.write_if_unchanged(content, self._seen)
            except FileExistsError:
                # A write of ours may have arrived although its answer was lost.
                latest = self._path.stat()
                if not self._path.read_bytes().startswith(self._holder):
                    raise FileExistsError(errno.EEXIST, "another run has taken over") from None
                self._seen = latest

    def _renew_until(self, done: threading.Event) -> None:
        """Keep renewing the lease, and warn once of each stretch in which that fails."""
        was_renewed = True
        while not done.wait(RENEWAL_PERIOD):
            try:
                self.renew()
                was_renewed = True
            except OSError as error:
                if was_renewed:
                    _log.warning("Could not write %s: %s.", self._path, error.strerror)
                was_renewed = False

    def _acquire(self, on_waiting: Callable[[], None]) -> None:
        """Wait until the lease is free or expired, and take it. Call `on_waiting` at most once."""
        unchanged_since = time.monotonic()
        has_said = False
        while True:
            latest = self._path.stat_or_none()
            if latest != self._seen:
                self._seen = latest
                unchanged_since = time.monotonic()
            if not latest or not latest.st_size or _has_expired(latest, unchanged_since):
                with suppress(FileExistsError):
                    return self.renew()
            if not has_said:
                has_said = True
                on_waiting()
            time.sleep(RENEWAL_PERIOD / _LOOKS_IN_A_PERIOD)


def _has_expired(lease: ObjectStat, unchanged_since: float) -> bool:
    """Tell whether a lease has gone unrenewed too long by our clock. The store's may differ."""
    looks_old = time.time() - lease.st_mtime > _PERIODS_TO_EXPIRY * RENEWAL_PERIOD
    periods = 2 if looks_old else _PERIODS_TO_EXPIRY
    return time.monotonic() - unchanged_since > periods * RENEWAL_PERIOD
