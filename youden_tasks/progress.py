"""Telling the user how far long work has come, and how long the rest will take."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

# Work that is done sooner than this shows no bar.
_SECONDS_BEFORE_SHOWING = 1.0


class Progress:
    """Receives the count of steps to do and done. This one shows nothing."""

    def begin(self, stage: str) -> None:
        """Count afresh, since the steps of another stage take another time."""

    def add(self, count: int) -> None:
        """Add `count` steps to those that are to be done."""

    def advance(self, count: int = 1) -> None:
        """Count `count` more steps as done."""


class _Bar(Progress):
    """Shows the current stage's steps as a bar on rich's `display`."""

    def __init__(self, display: "rich.progress.Progress", stage: str) -> None:
        self._display = display
        self._total = 0
        self._task = display.add_task(stage, total=None)

    def begin(self, stage: str) -> None:
        self._display.remove_task(self._task)
        self._task = self._display.add_task(stage, total=None)
        self._total = 0

    def add(self, count: int) -> None:
        self._total += count
        self._display.update(self._task, total=self._total)

    def advance(self, count: int = 1) -> None:
        self._display.advance(self._task, count)


@contextmanager
def progress_bar(stage: str) -> Iterator[Progress]:
    """Yield a bar on standard error that vanishes at the end, and never appears in a log file."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield Progress()
        return
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("left:"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        # An estimate needs a few steps, and one step can take a minute.
        speed_estimate_period=600,
    )
    showing = threading.Timer(_SECONDS_BEFORE_SHOWING, display.start)
    showing.start()
    try:
        yield _Bar(display, stage)
    finally:
        showing.cancel()
        showing.join()
        if display.live.is_started:
            display.stop()
