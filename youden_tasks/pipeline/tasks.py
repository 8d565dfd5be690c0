"""The tasks before and after the statistics: load, publish and report."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from prefect import task
from prefect.runtime import task_run

from youden_tasks.analysis.study import check_plan
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.locations import Location
from youden_tasks.pipeline.dispatch import analyze_cohorts
from youden_tasks.pipeline.lasting_output import why_temporary
from youden_tasks.pipeline.preflight import as_study, check_settings, command_inputs
from youden_tasks.pipeline.privacy import frame_in, settings_for
from youden_tasks.pipeline.records import artifacts, events, logs
from youden_tasks.pipeline.task_options import task_options
from youden_tasks.pipeline.task_values import Analysis, BatchResult, Cohorts
from youden_tasks.publishing import publish_report
from youden_tasks.settings import Study
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.provenance import utc_now
from youden_tasks.store.publish import publish_run
from youden_tasks.store.summary import RunSummary

_log = logging.getLogger(__name__)


@task(name="load-cohorts", task_run_name="Load the cohorts", **task_options(first_delay=5))
def load_cohorts(study: Study | str | Path, *, data: Any = None, samples: Any = None) -> Cohorts:
    """Read and validate a study's data: a Prefect task.

    Parameters
    ----------
    study : Study, str or path
        A `youden_tasks.Study`, or the path or URL of a study file.
    data, samples : frame, str or Secret, optional
        In place of the study's sources: a polars (lazy or not), pandas or Arrow frame, such as an
        upstream task's result; a path or URL; or a ``Secret`` block that holds a URL. They do not
        pass through Prefect's server.

    Returns
    -------
    Cohorts
        For `analyze_cohorts` and `publish_results`. It has `study`, `names` (the cohorts'),
        `markers` and ``batches(method=None)``.

    Raises
    ------
    InputError
        At once if the settings or the data are wrong. A source that is locked, half written or
        out of reach is first tried again.

    Examples
    --------
    >>> import polars as pl
    >>> from youden_tasks.pipeline import load_cohorts
    >>> labs = pl.read_csv("data/wdbc.csv").drop("mean_radius")
    >>> cohorts = load_cohorts("data/wdbc.toml", data=labs)
    >>> cohorts.names, len(cohorts.markers)
    (('all',), 29)
    """
    started_at = utc_now()
    study = as_study(study, settings_for(data, samples))
    check_settings(study)
    progress = logs.LoggedProgress(command_inputs().progress, "Reading the data")
    dataset = command_inputs().dataset or load_dataset(
        study, frame_in(data), samples_frame=frame_in(samples), progress=progress
    )
    check_plan(dataset, study)
    return Cohorts(study, dataset, started_at)


@task(name="publish-results", task_run_name="Publish the results", **task_options(first_delay=5))
def publish_results(cohorts: Cohorts, results: Analysis | Iterable[BatchResult]) -> RunSummary:
    """Store the run and replace results.duckdb: a Prefect task.

    Prefect gets the leaderboard as an artifact, flagged changes as an event, and the database as
    an asset. A second try finishes the same run, and does not store another.

    Parameters
    ----------
    cohorts : Cohorts
        What `load_cohorts` returned.
    results : Analysis, or iterable of BatchResult
        What `analyze_cohorts` returned; or any results of `run_method`, from which the analysis
        is first completed.

    Returns
    -------
    RunSummary
        Call its ``raise_for_status`` to fail your flow if a method task has failed.

    Raises
    ------
    RunError
        If `out` cannot be written to, after the retries. Earlier results stay whole.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> from youden_tasks.pipeline import analyze_cohorts, load_cohorts, publish_results
    >>> study = yt.Study(
    ...     data="data/wdbc.csv", outcome="diagnosis", case="malignant", markers="mean_radius"
    ... )
    >>> cohorts = load_cohorts(study)
    >>> publish_results(cohorts, analyze_cohorts(cohorts)).database.is_file()
    True
    """
    study = cohorts.study
    events.declare_assets(study)
    analysis = results if isinstance(results, Analysis) else _completed(cohorts, results)
    progress = logs.LoggedProgress(command_inputs().progress, "Publishing")
    run = study, cohorts._dataset, analysis._start, analysis.tables, analysis._statuses
    summary = publish_run(*run, announce=events.announce_changes, progress=progress)
    if problem := why_temporary(study.out):
        _log.warning("%s", problem)
        events.send(events.TEMPORARY_EVENT, summary, reason=problem)
    events.describe_database(summary)
    logs.log_notes(summary, analysis.tables["data_notes"])
    artifacts.leave_leaderboard(summary, analysis.leaderboard)
    cohorts._cache.prune(analysis._keys)
    return summary


def _completed(cohorts: Cohorts, results: Iterable[BatchResult]) -> Analysis:
    """One analysis, and so one run id, for all the tries of a task run."""
    if not task_run.id or task_run.id not in cohorts._analyses:
        cohorts._analyses = {task_run.id: analyze_cohorts(cohorts, results)}
    return cohorts._analyses[task_run.id]


@task(name="write-report", task_run_name="Write the report", **task_options(first_delay=5))
def write_report(summary: RunSummary) -> Location:
    """Replace report.html with the report of the folder's latest run: a Prefect task.

    Parameters
    ----------
    summary : RunSummary
        What `publish_results` returned.

    Returns
    -------
    path
        The report, which is ``summary.report``.

    Raises
    ------
    RunError
        If `out` cannot be written to, after the retries. The earlier report stays whole.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> from youden_tasks.pipeline import load_cohorts, publish_results, write_report
    >>> study = yt.Study(
    ...     data="data/wdbc.csv", outcome="diagnosis", case="malignant", markers="mean_radius"
    ... )
    >>> write_report(publish_results(load_cohorts(study), [])).name
    'report.html'
    """
    command_inputs().progress.begin("Writing the report")
    publish_report(OutputFolder(summary.out))
    return summary.report
