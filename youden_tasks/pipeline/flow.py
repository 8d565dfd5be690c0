"""The flow behind `youden run` and `youden serve`, and its tasks to load, publish and report."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from prefect import get_run_logger, task
from prefect.context import FlowRunContext
from prefect.runtime import task_run

from youden_tasks.analysis.study import check_plan
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.locations import Location
from youden_tasks.pipeline import logs, records
from youden_tasks.pipeline.dispatch import analyze_cohorts, yielding_to_task_runner
from youden_tasks.pipeline.lasting_output import require_lasting_output, why_temporary
from youden_tasks.pipeline.method_task import task_options
from youden_tasks.pipeline.preflight import (
    as_study,
    check_settings,
    command_inputs,
    served_settings,
)
from youden_tasks.pipeline.privacy import frame_in, prefect_credentials, settings_for, study_flow
from youden_tasks.pipeline.task_values import Analysis, BatchResult, Cohorts
from youden_tasks.report.from_runs import publish_report
from youden_tasks.settings import Study
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.provenance import utc_now
from youden_tasks.store.publish import publish_run
from youden_tasks.store.summary import RunSummary

_log = logging.getLogger(__name__)

_DESCRIPTION = "Analyse a study, publish its results and write its report."


@study_flow(name="analyze-study", description=_DESCRIPTION)
def analyze_study(
    study: str | Path | Study,
    overrides: dict[str, Any] | None = None,
    *,
    data: Any = None,
    samples: Any = None,
    credentials: Any = None,
) -> RunSummary:
    """Analyse a study, publish its results and write its report: the whole Prefect flow.

    Call it from a script, a notebook or another flow, or deploy it. If no Prefect server is set,
    it starts a temporary one. A task runner given through ``with_options`` runs the method tasks.

    Parameters
    ----------
    study : str, path or Study
        The path or URL of a study file, or a `youden_tasks.Study`.
    overrides : dict, optional
        Settings that replace the study's, such as ``{"refresh": True}``.
    data, samples : frame, str or Secret, optional
        In place of the study's sources, as in `load_cohorts`.
    credentials : Block, str or list of them, optional
        Blocks for the buckets and databases, as in `prefect_credentials`.

    Returns
    -------
    RunSummary
        Where the results are, and how the run went.

    Raises
    ------
    InputError
        If the settings or the data are wrong, or a deployment's results would be deleted with its
        worker's folder. Nothing is written.
    RunFailedError
        If a method task failed for good. The rest is published first: see its `summary`.

    See Also
    --------
    youden_tasks.analyze : The same tables in memory, without Prefect.

    Notes
    -----
    Of a call's arguments, Prefect's server gets no frame, password, or subject id in `where`.

    Examples
    --------
    >>> import polars as pl
    >>> import youden_tasks as yt
    >>> from youden_tasks.pipeline import analyze_study
    >>> labs = pl.scan_csv("data/wdbc.csv").select("diagnosis", "mean_radius")
    >>> study = yt.Study(outcome="diagnosis", case="malignant", out="radius")
    >>> summary = analyze_study(study, data=labs)
    >>> summary.status, summary.database.name
    ('ok', 'results.duckdb')
    >>> analyze_study(study, data=labs).tasks_computed
    0
    """
    blocks = credentials if isinstance(credentials, list | tuple) else [credentials]
    with prefect_credentials(*(block for block in blocks if block is not None)):
        settings = served_settings() | (overrides or {}) | settings_for(data, samples)
        study = yielding_to_task_runner(as_study(study, settings))
        if _is_deployed_itself():
            require_lasting_output(study.out)
        retries = study.retries
        cohorts = load_cohorts.with_options(retries=retries)(study, data=data, samples=samples)
        with OutputFolder(study.out).running():
            analysis = analyze_cohorts(cohorts)
            summary = publish_results.with_options(retries=retries)(cohorts, analysis)
            write_report.with_options(retries=retries)(summary)
    get_run_logger().info("%s", summary)
    summary.raise_for_status()
    return summary


def _is_deployed_itself() -> bool:
    """Tell whether this flow run is a deployment's, with no caller to copy the results away."""
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)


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
    records.declare_assets(study)
    analysis = results if isinstance(results, Analysis) else _complete_analysis(cohorts, results)
    progress = logs.LoggedProgress(command_inputs().progress, "Publishing")
    summary = publish_run(
        study,
        cohorts._dataset,
        analysis._start,
        analysis.tables,
        analysis._statuses,
        announce=records.announce_changes,
        progress=progress,
    )
    if problem := why_temporary(study.out):
        _log.warning("%s", problem)
        records.send_event(records.TEMPORARY_EVENT, summary, reason=problem)
    records.describe_database(summary)
    logs.log_notes(summary, analysis.tables["data_notes"])
    records.leave_artifacts(summary, analysis.leaderboard)
    cohorts._cache.prune(analysis._keys)
    return summary


def _complete_analysis(cohorts: Cohorts, results: Iterable[BatchResult]) -> Analysis:
    """Run the jobs that `results` lack, once for all the tries of a task run: one run id."""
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
