"""A whole run in this process, without Prefect, its retries or its cache."""

from collections.abc import Sequence

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.jobs import Job
from youden_tasks.analysis.study import analyze_dataset, check_plan
from youden_tasks.data.dataset import Dataset
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.progress import Progress
from youden_tasks.report.from_runs import publish_report
from youden_tasks.running.local import LocalWork
from youden_tasks.running.workers import Workers
from youden_tasks.settings import Study
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.provenance import RunStart, utc_now
from youden_tasks.store.publish import check_output, publish_run
from youden_tasks.store.summary import RunSummary, TaskStatus, task_status


def run_direct(
    study: Study,
    progress: Progress,
    dataset: Dataset | None = None,
    processes: Workers | None = None,
) -> RunSummary:
    """Analyse, publish and report. Wrong input raises InputError before anything is written."""
    summary = _analyze_and_publish(study, progress, dataset, processes)
    # By now the data and the tables are let go, and the report has their memory.
    progress.begin("Writing the report")
    publish_report(OutputFolder(study.out))
    return summary


def _analyze_and_publish(
    study: Study, progress: Progress, dataset: Dataset | None, processes: Workers | None
) -> RunSummary:
    """Analyse the study, store the run and replace the database. Write no report."""
    start = RunStart.at(utc_now())
    check_output(study)
    dataset = dataset or load_dataset(study, progress=progress)
    check_plan(dataset, study)
    work = LocalWork(study, progress, processes)
    statuses: list[TaskStatus] = []

    def execute(jobs: Sequence[Job]) -> list[Tables]:
        """Return each job's rows, and note how each ended."""
        results = work.execute(jobs)
        statuses.extend(map(task_status, results))
        return results

    with OutputFolder(study.out).running():
        with work:
            tables = analyze_dataset(dataset, study, execute, start.run_id, progress)
        progress.begin("Publishing")
        return publish_run(study, dataset, start, tables, statuses, progress=progress)
