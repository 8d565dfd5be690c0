"""Making the report, and the database, from the stored runs."""

from collections.abc import Mapping, Sequence

import polars as pl

from youden_tasks.store.folder import Out, OutputFolder
from youden_tasks.store.publish import republish
from youden_tasks.store.run_folder import RunFolder
from youden_tasks.store.runs import runs_up_to, table_parts
from youden_tasks.store.summary import RunSummary
from youden_tasks.store.tables import RUN_TABLES


def rebuild(out: Out) -> RunSummary:
    """Make results.duckdb and report.html again from runs/."""
    folder = OutputFolder(out)
    summary = republish(folder)
    publish_report(folder)
    return summary


def prepare_report() -> None:
    """Do ahead the part of `report_of` that needs no results."""
    from youden_tasks.report import html, templating  # noqa: F401

    templating.compile_templates()


def report_of(runs: Sequence[RunFolder]) -> str:
    """The HTML of the last run's report."""
    from youden_tasks.report.html import render_report

    tables = {name: pl.concat(table_parts(runs, name)) for name in (*RUN_TABLES, "runs")}
    return render_report(tables, runs[-1].study())


def publish_report(folder: OutputFolder, at_hand: Mapping[str, str | None] | None = None) -> None:
    """Replace report.html with that of the latest run. Reports `at_hand` go by their run's id."""
    with folder.staging() as stage:
        runs = runs_up_to(folder)
        html = (at_hand or {}).get(runs[-1].manifest.run_id) or report_of(runs)
        (stage.path / folder.report.name).write_bytes(html.encode())
        stage.publish_file(folder.report.name)
