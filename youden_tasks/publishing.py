"""Making the report, and the database, from the stored runs."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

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


@contextmanager
def preparing_report() -> Iterator[None]:
    """Meanwhile, load the report's code and compile its templates, so that it comes sooner."""

    def prepare() -> None:
        from youden_tasks.report.templating import compile_templates

        compile_templates()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(prepare)  # A fault of its comes again when the report is made.
        yield


def publish_report(folder: OutputFolder) -> None:
    """Replace report.html with that of the latest run."""
    from youden_tasks.report.html import render_report

    with folder.staging() as stage:
        runs = runs_up_to(folder)
        tables = {name: pl.concat(table_parts(runs, name)) for name in (*RUN_TABLES, "runs")}
        html = render_report(tables, runs[-1].study())
        (stage.path / folder.report.name).write_bytes(html.encode())
        stage.publish_file(folder.report.name)
