"""The tables that storing adds to those of an analysis. They too are a public contract."""

from dataclasses import replace

import polars as pl

from youden_tasks.analysis.columns import Column, TableSchema, count, flag, label, text
from youden_tasks.analysis.tables import (
    ANALYSIS_TABLES,
    COHORT,
    CONTRAST,
    LEADERBOARD,
    MARKER,
    RUN_ID,
    VALIDATION,
)

# Raise it only for a change that an older release would misread. A new table or a new nullable
# column needs none: a run that lacks it is read with an empty table or with nulls.
# Version 2 may have a design or `rank_by`, of which version 1's report would say nothing.
# Version 3 may have several contrasts, whose rows version 2 would mix.
FORMAT_VERSION = 3

COMPARED = ("status", "direction", "n_controls", "n_cases", "j", "cutoff")
_STUDY = text("study", "The study's name", required=True)


def _now_and_before(name: str) -> tuple[Column, Column]:
    """Return the leaderboard's column `name` as nullable, and its twin for the run before."""
    column = next(column for column in LEADERBOARD.columns if column.name == name)
    now = replace(column, nullable=True)
    return now, replace(now, name=f"{name}_before", comment=f"{name} in run_id_before")


def _time_column(name: str, comment: str) -> Column:
    # Without a zone, because spreadsheets and many drivers have no type for one.
    return Column(name, pl.Datetime("us"), f"{comment}, in UTC", nullable=False)


CHANGES = TableSchema(
    "changes",
    "Each marker in each cohort, against the study's last run with no failure; flagged rows first",
    ("contrast", "cohort", "marker"),
    (
        RUN_ID,
        COHORT,
        MARKER,
        text("run_id_before", "The run compared with; null if there is none"),
        label(
            "change", "new, gone, same or changed", "new", "gone", "same", "changed", required=True
        ),
        flag("flagged", "True for a change that someone should act on"),
        text("reason", "What changed, in words, and then the run's notes"),
        *(column for name in COMPARED for column in _now_and_before(name)),
        count("priority", "Place among the flagged rows: 1 is the most important"),
        *_now_and_before("rule"),
        CONTRAST,
        text("what_changed", "The reason without the run's notes"),
    ),
)

HISTORY = TableSchema(
    "history",
    "The leaderboards of all runs; join runs for their order and times",
    ("study", "run_id", "contrast", "cohort", "marker"),
    (_STUDY, *LEADERBOARD.columns),
)

RULE_HISTORY = TableSchema(
    "rule_history",
    "The locked and fixed rules' rows of validation in all runs; join runs for their order",
    ("study", "run_id", *VALIDATION.key),
    (_STUDY, *VALIDATION.columns),
)

RUNS = TableSchema(
    "runs",
    "Every run in the output folder",
    ("run_id",),
    (
        text("run_id", "The run, and the name of its folder", required=True),
        count("run_number", "Its place in the order of publication; the highest is the latest"),
        _STUDY,
        _time_column("started_at", "When it began"),
        _time_column("finished_at", "When it was stored"),
        label("status", "ok, or failed if a task failed", "ok", "failed", required=True),
        text("notes", "How it differs in kind from the run before, one note on each line"),
        text("settings", "The resolved settings, as JSON", required=True),
        text("input_digest", "SHA-256 of the data as analysed", required=True),
        text(
            "versions",
            "The versions of Python, the libraries and the methods, as JSON",
            required=True,
        ),
        count("format_version", "The format in which it is stored"),
        count("tasks_computed", "Method tasks that were computed"),
        count("tasks_cached", "Method tasks whose result came from the cache"),
        count("tasks_failed", "Method tasks that left failed rows"),
    ),
)

# Each run folder holds these; the others are put together from all the folders.
RUN_TABLES = {**ANALYSIS_TABLES, CHANGES.name: CHANGES}
STORED_TABLES = RUN_TABLES | {table.name: table for table in (HISTORY, RULE_HISTORY, RUNS)}
