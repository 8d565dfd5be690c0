"""A whole run in this process, without Prefect or its retries. Only a large atlas is cached."""

from collections.abc import Sequence

from youden_tasks.analysis.atlas import is_large_atlas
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
from youden_tasks.store.cache import Cache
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
    folder = OutputFolder(study.out)
    cache = Cache(folder.cache, refresh=study.refresh) if is_large_atlas(dataset) else None
    executor = _Executor(work, cache)
    with folder.running():
        with work:
            tables = analyze_dataset(dataset, study, executor.execute, start.run_id, progress)
        progress.begin("Publishing")
        summary = publish_run(study, dataset, start, tables, executor.statuses, progress=progress)
        if cache:
            cache.prune(executor.keys)
        return summary


class _Executor:
    """Executes jobs, and records how each ended. A `cache` gets their rows as they come."""

    def __init__(self, work: LocalWork, cache: Cache | None) -> None:
        self.statuses: list[TaskStatus] = []
        self.keys: set[str] = set()
        self._work, self._cache = work, cache

    def execute(self, jobs: Sequence[Job]) -> list[Tables]:
        cache = self._cache
        keys: dict[Job, str] = {}
        results: dict[Job, Tables] = {}
        if cache:
            keys = {job: job.key() for job in jobs}
            results = {job: kept for job in jobs if (kept := cache.read(keys[job]))}
        self.keys.update(keys.values())
        self.statuses.extend("cached" for _ in results)
        for job, rows in self._work.results([job for job in jobs if job not in results]):
            results[job] = rows
            self.statuses.append(task_status(rows))
            if cache and self.statuses[-1] == "computed":
                cache.write(keys[job], rows)
        return [results[job] for job in jobs]
