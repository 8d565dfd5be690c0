"""A whole run in this process, without Prefect, its retries or its cache."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from youden_tasks.analysis.assemble import analyze_dataset, check_plan
from youden_tasks.analysis.execution.head_start import importing_meanwhile
from youden_tasks.analysis.execution.jobs import Job
from youden_tasks.analysis.execution.local import LocalWork
from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.ingest.cohort import Dataset
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.progress import Progress
from youden_tasks.publishing import prepare_report, publish_report, report_of
from youden_tasks.settings import Study
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.provenance import RunStart, utc_now
from youden_tasks.store.publish import check_output, publish_run
from youden_tasks.store.run_folder import RunFolder
from youden_tasks.store.summary import RunSummary, TaskStatus, task_status


def run_direct(study: Study, progress: Progress, dataset: Dataset | None = None) -> RunSummary:
    """Analyse, publish and report. Wrong input raises InputError before anything is written."""
    with LocalWork(study, progress, one_here=study.runner is None) as work:
        summary, reports = _analyze_and_publish(study, progress, dataset, work)
    # By now the data and the tables are let go, and a report still to be made has their memory.
    progress.begin("Writing the report")
    publish_report(OutputFolder(study.out), reports)
    return summary


def _analyze_and_publish(
    study: Study, progress: Progress, dataset: Dataset | None, work: LocalWork
) -> tuple[RunSummary, dict[str, str | None]]:
    """A worker process, if there is one, makes the report while this one builds the database."""
    start = RunStart.at(utc_now())
    check_output(study)
    with importing_meanwhile(study):
        dataset = dataset or load_dataset(study, progress=progress)
    check_plan(dataset, study)
    statuses: list[TaskStatus] = []
    reports: dict[str, str | None] = {}

    def execute(jobs: Sequence[Job]) -> list[Tables]:
        results = work.execute(jobs)
        statuses.extend(map(task_status, results))
        work.aside(prepare_report)
        return results

    @contextmanager
    def reporting(runs: Sequence[RunFolder]) -> Iterator[None]:
        wait = work.aside(report_of, runs)
        yield
        reports[start.run_id] = wait()

    with OutputFolder(study.out).running():
        tables = analyze_dataset(dataset, study, execute, start.run_id, progress)
        progress.begin("Publishing")
        run = study, dataset, start, tables, statuses
        return publish_run(*run, meanwhile=reporting, progress=progress), reports
