"""Our warnings, notes and progress, in the log of the flow run or the task run."""

import logging
import time
from datetime import timedelta

import polars as pl
from prefect import get_run_logger
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.settings import get_current_settings

from youden_tasks.analysis.columns import Tables
from youden_tasks.progress import Progress
from youden_tasks.report.notes import plain_notes_in, warnings_in
from youden_tasks.store.summary import RunSummary
from youden_tasks.visible import make_visible, visible

_PACKAGE = "youden_tasks"
_MOST_LINES = 20
_SECONDS_BETWEEN_REPORTS = 30


def _goes_to_prefect(record: logging.LogRecord) -> bool:
    """Tell whether to forward a record: in a flow run, if Prefect does not already take ours."""
    extra_loggers = get_current_settings().logging.extra_loggers or ()
    return bool(FlowRunContext.get()) and _PACKAGE not in extra_loggers


_handler = APILogHandler()
_handler.addFilter(_goes_to_prefect)
_handler.addFilter(make_visible)
logging.getLogger(_PACKAGE).addHandler(_handler)


def run_log() -> logging.Logger | logging.LoggerAdapter:
    """Return Prefect's logger within a flow run, and ours outside one."""
    return get_run_logger() if FlowRunContext.get() else logging.getLogger(__name__)


def log_notes(summary: RunSummary, data_notes: pl.DataFrame) -> None:
    """Log the notes and warnings that `youden run` shows, for runs that nobody watches."""
    log = run_log()
    for note in _shortened(plain_notes_in(data_notes), "notes on the data are in the report"):
        log.info("%s", visible(note))
    for warning in [*warnings_in(data_notes), *summary.notes]:
        log.warning("%s", visible(warning))


def describe_failures(tables: Tables) -> str:
    """Return a line for each reason why rows have failed, with the markers that it hit."""
    failed = pl.concat(
        table.filter(status="failed").select("marker", "reason")
        for table in tables.values()
        if {"marker", "status", "reason"} <= {*table.columns}
    )
    reasons = failed.unique(maintain_order=True).group_by("reason", maintain_order=True).all()
    lines = [
        f"{', '.join(_shortened(markers, 'markers'))}: {why}" for why, markers in reasons.rows()
    ]
    return visible("\n".join(_shortened(lines, "reasons are in the results")))


def _shortened(lines: list[str], of_the_rest: str) -> list[str]:
    """Return the first lines, and in place of any others "<count> more <of_the_rest>"."""
    rest = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"{rest:,} more {of_the_rest}"] if rest > 0 else lines


class LoggedProgress(Progress):
    """Passes each step on to `shown`, and logs now and then how many are left and for how long."""

    def __init__(self, shown: Progress, stage: str) -> None:
        self._shown = shown
        self.begin(stage)

    def begin(self, stage: str) -> None:
        self._shown.begin(stage)
        self._stage = stage
        self._total = self._done = self._done_at_report = 0
        self._reported_at = time.monotonic()

    def add(self, count: int) -> None:
        self._shown.add(count)
        self._total += count

    def advance(self, count: int = 1) -> None:
        self._shown.advance(count)
        self._done += count
        seconds = time.monotonic() - self._reported_at
        left = self._total - self._done
        if seconds < _SECONDS_BETWEEN_REPORTS or not (left and count):
            return
        # By the pace since the last report, since cached tasks and cheap methods come in streaks.
        time_left = timedelta(seconds=round(seconds * left / (self._done - self._done_at_report)))
        share = f"{self._done:,} of {self._total:,} steps are done"
        run_log().info("%s: %s, and about %s is left.", self._stage, share, time_left)
        self._reported_at = time.monotonic()
        self._done_at_report = self._done
