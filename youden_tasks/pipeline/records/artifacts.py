"""The leaderboard, as a table in Prefect's UI."""

import logging

import httpx
import polars as pl
from prefect.artifacts import create_table_artifact

from youden_tasks.pipeline.records.events import study_key
from youden_tasks.report.report_data import ReportData
from youden_tasks.store.summary import RunSummary

_log = logging.getLogger(__name__)

_MOST_ROWS = 200
_SHOWN = ("cohort", "rank", "marker", "status", "rule")
_ROUNDED = ("j", "j_low", "j_high", "sensitivity", "specificity", "auc", "j_corrected")


def leave_leaderboard(summary: RunSummary, leaderboard: pl.DataFrame) -> None:
    """Show each cohort's best markers, without the shares of those that may be lucky."""
    data = ReportData.of_run(summary)
    order = data.board.select(pl.arg_sort_by("rank", "cohort", nulls_last=True)).to_series()
    leaders = data.at_ranking_cutoff(data.board[order.head(_MOST_ROWS)])
    shares = pl.when(~pl.col("may_be_lucky")).then(pl.col("sensitivity", "specificity"))
    rows = (
        leaders.sort("cohort", "rank", nulls_last=True)
        .with_columns(shares)
        .select(*_SHOWN, pl.col(*_ROUNDED).round(3), pl.col("q_value").round_sig_figs(2))
    )
    try:
        create_table_artifact(
            rows.to_dicts(),
            key=f"leaderboard-{study_key(summary)}",
            description=(
                f"Run {summary.run_id}: {rows.height:,} of {leaderboard.height:,} rows. A marker "
                "that may owe its place to luck is given without sensitivity and specificity."
            ),
        )
    except httpx.HTTPError as error:
        _log.warning("The results are published, but Prefect did not take the artifact: %s", error)
