"""Write a results folder's report, or rebuild it and the database, from the stored runs."""

import polars as pl

from youden_tasks.store.folder import Out, OutputFolder
from youden_tasks.store.publish import republish
from youden_tasks.store.runs import runs_up_to, table_parts
from youden_tasks.store.summary import RunSummary
from youden_tasks.store.tables import RUN_TABLES


def rebuild(out: Out) -> RunSummary:
    """Make results.duckdb and report.html again from runs/."""
    folder = OutputFolder(out)
    summary = republish(folder)
    publish_report(folder)
    return summary


def publish_report(folder: OutputFolder) -> None:
    """Replace report.html with that of the latest run."""
    from youden_tasks.report.html import render_report

    with folder.staging() as stage:
        runs = runs_up_to(folder)
        tables = {name: pl.concat(table_parts(runs, name)) for name in (*RUN_TABLES, "runs")}
        html = render_report(tables, runs[-1].study())
        (stage.path / folder.report.name).write_bytes(html.encode())
        stage.publish_file(folder.report.name)
