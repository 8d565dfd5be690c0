"""The `youden` command. Each command imports what it needs, so that help and errors are quick."""

import json
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from youden_tasks.errors import InputError, RunError
from youden_tasks.running.workers import processes_of_a_command, tune_process
from youden_tasks.terminal.encoding import write_plainly_where_needed
from youden_tasks.terminal.flags import CommandWithSettings, settings_of
from youden_tasks.terminal.rule_commands import apply, lock
from youden_tasks.terminal.simulate import simulate
from youden_tasks.visible import make_visible, visible

if TYPE_CHECKING:
    from youden_tasks.settings import Study

# Each demo's study file, and where its results go.
_DEMOS = {
    "wdbc": ("wdbc.toml", "results"),
    "cohorts": ("simulated_screen.toml", "results-cohorts"),
    "atlas": ("simulated_atlas.toml", "results-atlas"),
}
_source_argument = click.argument("source", nargs=-1, metavar="STUDY.toml | DATA...")
_direct_option = click.option(
    "--direct", is_flag=True, help="Run in this process, without Prefect. Only large atlases cache."
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="youden-tasks")
def youden() -> None:
    """The Youden index and the best cutoff of every biomarker, with intervals that hold.

    \b
    youden demo
    youden run labs.csv --outcome diagnosis --case malignant
    """


youden.add_command(simulate)
youden.add_command(lock)
youden.add_command(apply)


@youden.command()
@click.argument("study", type=click.Choice(list(_DEMOS)), default="wdbc")
@click.option("--out", help="The folder for the results. If unset: results, or results-STUDY.")
@_direct_option
def demo(study: str, out: str | None, direct: bool) -> None:
    """Analyse a study that comes with the package.

    \b
    wdbc     The Wisconsin breast cancer table (the default).
    cohorts  Three simulated cohorts, with confounders and targets.
    atlas    Five simulated diseases: markers of one, and markers of being ill.
    """
    package = Path(__file__).parent
    installed = package / "_demo"
    folder = installed if installed.is_dir() else package.parent / "data"
    file, usual_out = _DEMOS[study]
    _run(_study_from_arguments([str(folder / file)], {"out": out or usual_out}), direct)
    if study == "wdbc":
        click.echo(
            "Next: `youden demo cohorts` shows three simulated cohorts, with confounders and "
            "targets."
        )


@youden.command(cls=CommandWithSettings)
@_source_argument
@_direct_option
def run(source: Sequence[str], direct: bool, **flags: Any) -> None:
    """Analyse a study file, or data files.

    Flags override the study file. Exit status: 0 done, 2 wrong input or settings (nothing is
    written), 1 anything else.
    """
    _run(_study_from_arguments(source, flags), direct)


@youden.command(cls=CommandWithSettings)
@_source_argument
@click.option("--json", "as_json", is_flag=True, help="Print the verdict as JSON, with no ids.")
def check(source: Sequence[str], as_json: bool, **flags: Any) -> None:
    """Show what was understood and what would run, without running.

    Exit status: 0 the study can run, 2 wrong input or settings, or a note in --stop-on, 1 anything
    else.
    """
    from youden_tasks.terminal.check_json import check_as_json
    from youden_tasks.terminal.checking import check_study
    from youden_tasks.terminal.display import plain_console

    if not as_json:
        check_study(_study_from_arguments(source, flags), plain_console())
        return
    verdict = check_as_json(lambda: _study_from_arguments(source, flags))
    click.echo(json.dumps(verdict, indent=2))
    click.get_current_context().exit(verdict["exit_status"])


@youden.command(cls=CommandWithSettings)
@click.argument("data")
@click.option("--out", default="study.toml", show_default=True, help="The study file to write.")
def init(data: str, out: str, **flags: Any) -> None:
    """Write a commented study file for a data file."""
    from youden_tasks.ingest.draft_study import draft_study

    target = Path(out)
    if target.exists():
        raise InputError(f"{target} exists already. Remove it, or name another file with --out.")
    draft = draft_study(data, target, **settings_of(flags))
    try:
        target.write_text(draft, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}.") from None
    click.echo(f"Wrote {target}. Choose the outcome's case label there, then: youden run {target}")


@youden.command()
def methods() -> None:
    """List the methods, with their intervals, regions and options."""
    from youden_tasks.terminal.display import plain_console, show_catalogue

    show_catalogue(plain_console())


@youden.command(cls=CommandWithSettings)
@click.argument("study", metavar="STUDY.toml")
@click.option("--cron", help='When to run, such as "0 6 * * 1" for Mondays at 06:00.')
@click.option("--interval", help="The time between runs: seconds, or such as 30m, 6h, 7d.")
@click.option("--timezone", help="The schedule's time zone, such as Europe/Lisbon. If unset: UTC.")
@click.option("--port", type=int, help="The port of the local Prefect server, if one is started.")
def serve(
    study: str,
    cron: str | None,
    interval: str | None,
    timezone: str | None,
    port: int | None,
    **flags: Any,
) -> None:
    """Re-analyse a study on a schedule, until stopped."""
    from youden_tasks.pipeline.serving import serve_study

    schedule = {"cron": cron, "interval": interval, "timezone": timezone}
    serve_study(study, **schedule, port=port, overrides=settings_of(flags), announce=click.echo)


@youden.command()
@click.argument("folder", required=False)
@click.option("--out", default="results", show_default=True, help="The same as FOLDER.")
def rebuild(folder: str | None, out: str) -> None:
    """Make the database and the report again from the stored runs."""
    from youden_tasks.report import from_runs

    summary = from_runs.rebuild(folder or out)
    click.echo(f"Database: {summary.database}\nReport:   {summary.report}")


@youden.command()
@click.argument("folder", required=False)
@click.option("--out", default="results", show_default=True, help="The same as FOLDER.")
@click.option(
    "--to",
    "target",
    help="A workbook, a folder, a .duckdb file or a database's URL. If unset: in FOLDER.",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(["xlsx", "csv", "parquet"]),
    help="If unset: as --to ends.",
)
@click.option("--paper", is_flag=True, help="Write a journal's figures and a Word file instead.")
@click.option("--contrast", help="With --paper: which of several contrasts.")
@click.option(
    "--marker",
    "markers",
    multiple=True,
    help="With --paper: a marker to show; may be repeated. If unset: the leaders.",
)
def export(
    folder: str | None,
    out: str,
    target: str | None,
    kind: Any,
    paper: bool,
    contrast: str | None,
    markers: Sequence[str],
) -> None:
    """Write a results folder to Excel, CSV, Parquet or a database, or as a paper."""
    paths: Sequence[object]
    if paper:
        from youden_tasks.paper.export import export_paper

        if kind:
            raise InputError("--paper has formats of its own, and cannot go with --format.")
        paths = export_paper(folder or out, target, contrast, markers)
    else:
        from youden_tasks.store.export import export_results

        if contrast or markers:
            raise InputError("--contrast and --marker need --paper. Tables are exported whole.")
        paths = export_results(folder or out, target, kind)
    for path in paths:
        click.echo(f"Wrote {path}")


@youden.command()
@click.argument("folder", default="results")
@click.option("--port", type=click.IntRange(1, 65535), help="If unset: 8501, or the next free one.")
def dashboard(folder: str, port: int | None) -> None:
    """Explore a results folder in the browser, on this machine only."""
    from youden_tasks.dashboard.server import serve_dashboard

    serve_dashboard(folder, port)


def _study_from_arguments(source: Sequence[str], flags: dict[str, Any]) -> "Study":
    """Return the study of a study file or of data files, with the flags' settings applied."""
    from youden_tasks.settings import Study

    settings = settings_of(flags)
    if source and source[0].lower().endswith(".toml"):
        from youden_tasks.study_file import load_study

        if source[1:]:
            settings["data"] = source[1:]
        return load_study(source[0], **settings)
    data = [*source, *settings.pop("data", ())]
    if not data:
        raise InputError("Name a study file or a data file. `youden demo` needs neither.")
    if not settings.keys() & {"outcome", "contrast"}:
        raise InputError(
            "Name the column that tells cases from controls with --outcome, and the cases' label "
            f"with --case. `youden init {data[0]}` lists the candidates."
        )
    return Study(data=data, **settings)


def _run(study: "Study", direct: bool) -> None:
    """Run the study, through Prefect unless `direct`, and print its summary."""
    from youden_tasks.progress import progress_bar

    with progress_bar("Reading the data") as progress:
        if direct:
            with processes_of_a_command(study) as processes:
                from youden_tasks.direct import run_direct

                summary = run_direct(study, progress, processes=processes)
        else:
            from youden_tasks.pipeline.preflight import run_flow

            summary = run_flow(study, progress)
    from youden_tasks.terminal.display import plain_console, show_run

    show_run(summary, plain_console())
    if summary.tasks_failed:
        raise RunError("Some tasks failed. Their rows say why; the rest is published.")


def main() -> None:
    """Run the command, and turn any error into a message and an exit status."""
    tune_process()
    handler = logging.StreamHandler()
    handler.addFilter(make_visible)
    logging.getLogger("youden_tasks").addHandler(handler)
    logging.getLogger("youden_tasks").propagate = False
    write_plainly_where_needed()
    try:
        status = youden.main(prog_name="youden", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except click.Abort:
        status = _fail("Stopped. The last complete results are untouched.", 130)
    except InputError as error:
        status = _fail(f"Error: {error}", 2)
    except RunError as error:
        status = _fail(f"Error: {error}", 1)
    except Exception as error:
        if os.environ.get("YOUDEN_DEBUG"):
            raise
        hint = "Set YOUDEN_DEBUG=1 to see where."
        status = _fail(f"Unexpected {type(error).__name__}: {error}\n{hint}", 1)
    sys.exit(status or 0)


def _fail(message: str, status: int) -> int:
    """Print the message, without passwords, to standard error. Return `status`."""
    from youden_tasks.locations import without_secrets

    click.echo(visible(without_secrets(message)), err=True)
    return status
