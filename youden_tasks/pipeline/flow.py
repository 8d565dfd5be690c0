"""The flow behind `youden run` and `youden serve`."""

from pathlib import Path
from typing import Any

from prefect import get_run_logger
from prefect.context import FlowRunContext

from youden_tasks.pipeline.dispatch import analyze_cohorts
from youden_tasks.pipeline.lasting_output import require_lasting_output
from youden_tasks.pipeline.preflight import as_study, served_settings
from youden_tasks.pipeline.privacy import prefect_credentials, settings_for, study_flow
from youden_tasks.pipeline.runners import yielding_to_task_runner
from youden_tasks.pipeline.tasks import load_cohorts, publish_results, write_report
from youden_tasks.settings import Study
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.summary import RunSummary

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
    """If so, there is no calling flow that could still copy the results elsewhere."""
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)
