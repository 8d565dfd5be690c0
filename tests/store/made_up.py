"""Runs with made-up results, for testing the store apart from the statistics."""

import duckdb
import numpy as np
import polars as pl

from youden_tasks.analysis.tables import ANALYSIS_TABLES, LEADERBOARD
from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import Dataset, SampleSheet
from youden_tasks.data.values import MarkerValues
from youden_tasks.settings import Study
from youden_tasks.store.provenance import RunStart, utc_now
from youden_tasks.store.publish import publish_run

_ROW = {
    **{"cohort": "all", "marker": "CK", "rank": 1, "status": "ok", "method": "rank_drm"},
    **{"direction": "higher", "n_controls": 100, "n_cases": 50},
    **{"j": 0.5, "j_low": 0.4, "j_high": 0.6, "cutoff": 60.0, "cutoff_low": 50.0},
    "cutoff_high": 70.0,
    **{"n_missing": 0, "q_value": 0.001, "auc_low": 0.7},
}


def leaderboard(*rows, run_id="run"):
    """Each row gives only what differs from an ordinary one."""
    return LEADERBOARD.conform(
        pl.DataFrame([{**_ROW, "run_id": run_id, **row} for row in rows], infer_schema_length=None)
    )


def dataset(values=(1.0, 2.0)):
    sheet = SampleSheet(pl.DataFrame({"cohort": ["all", "all"]}))
    contrast = Contrast("all", np.arange(2), np.array([False, True]))
    return Dataset(MarkerValues.holding(["CK"], np.array([values])), sheet, (contrast,))


def publish(out, *rows, tasks=("computed",), start=None, announce=None, **settings):
    study = Study(**{"name": "study", "outcome": "ill", "case": "yes", "out": out, **settings})
    start = start or RunStart.at(utc_now())
    tables = {name: pl.DataFrame(schema=table.schema) for name, table in ANALYSIS_TABLES.items()}
    tables["leaderboard"] = leaderboard(*rows or [{}], run_id=start.run_id)
    return publish_run(study, dataset(), start, tables, tasks, announce)


def query(database, sql):
    with duckdb.connect(database, read_only=True) as connection:
        return connection.sql(sql).fetchall()
