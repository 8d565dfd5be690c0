"""The flow and its tasks, all on one temporary server."""

import subprocess
import sys

import duckdb
import polars as pl
import pytest
from prefect import allow_failure, flow
from prefect.task_runners import ThreadPoolTaskRunner

from flows.gated import publish_if_enough_cases
from tests.pipeline.studies import N_TASKS, assert_same_results, counts, subjects, write_study
from youden_tasks import InputError
from youden_tasks.analysis.jobs import MethodJob, run_together
from youden_tasks.direct import run_direct
from youden_tasks.errors import SourceUnavailableError
from youden_tasks.pipeline import (
    RunFailedError,
    analyze_cohorts,
    analyze_study,
    dispatch,
    load_cohorts,
    method_task,
    publish_results,
    run_method,
    write_report,
)
from youden_tasks.pipeline.preflight import run_flow
from youden_tasks.progress import Progress
from youden_tasks.stats.core import ranks
from youden_tasks.store.runs import read_tables
from youden_tasks.study_file import load_study

pytestmark = pytest.mark.usefixtures("api")


@pytest.fixture
def break_task(monkeypatch):
    """Make the task of m1 raise these errors in turn. Return the list of those not yet raised."""

    def arrange(*errors):
        left = list(errors)

        def faulty(jobs):
            if jobs[0].batch.markers == ("m1",) and left:
                raise left.pop(0)
            return run_together(jobs)

        monkeypatch.setattr(dispatch, "run_together", faulty)
        return left

    return arrange


@pytest.mark.parametrize("runner", ["threads", "processes"])
def test_the_flow_gives_the_tables_of_a_direct_run(tmp_path, runner):
    path = write_study(tmp_path, settings='n_resamples = 50\nmethods = ["binormal"]\ntop = 1')
    direct = run_direct(load_study(path, out=tmp_path / "direct"), Progress())
    summary = analyze_study(path, {"runner": runner})
    assert_same_results(summary.out, direct.out)
    assert counts(summary) == counts(direct) == (N_TASKS + 2, 0, 0)
    assert summary.report.is_file()


def test_only_new_work_is_done(study, tmp_path):
    assert counts(analyze_study(study)) == (N_TASKS, 0, 0)
    assert counts(analyze_study(study, {"workers": 1, "name": "renamed"})) == (0, N_TASKS, 0)

    grown = pl.concat([subjects(), subjects(10, sites=["south"], seed=1)])
    write_study(tmp_path, grown)
    # The south's own four, and both validations: the north tries the south's new cutoffs.
    assert counts(analyze_study(study)) == (8, 4, 0)

    write_study(
        tmp_path, grown.with_columns(m0=pl.when(site="north").then(2).otherwise(1) * pl.col("m0"))
    )
    entries = set((tmp_path / "results" / "cache").iterdir())
    assert counts(analyze_study(study)) == (5, 7, 0)

    (set((tmp_path / "results" / "cache").iterdir()) - entries).pop().write_bytes(b"damaged")
    summary = analyze_study(study)
    assert counts(summary) == (1, N_TASKS - 1, 0)
    fresh = analyze_study(study, {"out": tmp_path / "fresh"})
    assert_same_results(summary.out, fresh.out)
    assert counts(analyze_study(study, {"refresh": True})) == (N_TASKS, 0, 0)
    # The two common cutoffs have no interval of their own.
    assert counts(analyze_study(study, {"confidence_level": 0.9})) == (N_TASKS - 2, 2, 0)


def test_a_failure_that_passes_is_retried(study, break_task):
    left = break_task(OSError("network share gone"))
    assert counts(analyze_study(study)) == (N_TASKS, 0, 0)
    assert not left


def test_a_task_that_fails_for_good_fails_the_flow_after_the_rest_is_published(study, break_task):
    left = break_task(MemoryError("first"), MemoryError("second"), ZeroDivisionError("third"), 4)
    with pytest.raises(RunFailedError, match="7 computed, 0 cached, 5 failed") as failure:
        analyze_study(study, {"retries": 1})
    tables = read_tables(study.out)
    assert tables["leaderboard"].filter(pl.col("status") != "ok").select(
        "cohort", "marker", "status", "reason"
    ).rows() == [
        (cohort, "m1", "failed", "The task failed with MemoryError: second")
        for cohort in ("north", "south")
    ]
    assert tables["runs"]["status"].item() == "failed"
    assert failure.value.summary.report.is_file()

    # The failure was not cached, and one that cannot pass is not retried. The validations
    # quote the new reason.
    summary = run_flow(study, Progress())
    assert (summary.status, counts(summary), left) == ("failed", (2, 5, 5), [4])


def test_a_task_that_fails_for_good_keeps_the_part_that_was_cached(study, tmp_path, break_task):
    analyze_study(study)
    write_study(tmp_path, pl.concat([subjects(), subjects(10, sites=["south"], seed=1)]))
    break_task(MemoryError())
    with pytest.raises(RunFailedError, match="5 computed, 4 cached, 3 failed"):
        analyze_study(study, {"retries": 0})
    failed = read_tables(study.out)["leaderboard"].filter(status="failed")
    assert failed["cohort", "marker"].rows() == [("south", "m1")]


def test_a_method_that_breaks_spares_the_rest_of_its_task(study, monkeypatch):
    compute = MethodJob.compute

    def faulty(job, seen):
        if job.label == "rank_drm on m1 in south":
            raise ZeroDivisionError
        return compute(job, seen)

    with monkeypatch.context() as patch:
        patch.setattr(MethodJob, "compute", faulty)
        assert counts(run_flow(study, Progress())) == (N_TASKS - 1, 0, 1)
    # That job, and the north's validation of its cutoff.
    assert counts(analyze_study(study)) == (2, N_TASKS - 2, 0)


def test_each_value_is_sorted_once_for_all_methods_and_cohorts(tmp_path, monkeypatch):
    frame = subjects(120, n_markers=3, sites=("east", "north", "south"))
    study = load_study(write_study(tmp_path, frame), leading=0, runner="threads")
    cohorts = load_cohorts(study)
    sizes, in_order = [], ranks.in_order

    def counting(values):
        sizes.append(values.size)
        return in_order(values)

    monkeypatch.setattr(ranks, "in_order", counting)
    estimates = analyze_cohorts(cohorts).tables["estimates"].filter(status="ok")
    assert estimates["cohort", "marker", "method"].n_unique() == 3 * 3 * 2
    assert sum(sizes) == 120 * 3


def test_a_locked_source_is_waited_for(tmp_path, monkeypatch):
    source = tmp_path / "labs.duckdb"
    study = load_study(write_study(tmp_path), data=source, table="labs", leading=0)
    with duckdb.connect(source) as connection:
        connection.read_csv(tmp_path / "labs.csv", dtype={"ill": "VARCHAR"}).create("labs")
    script = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    command = [sys.executable, "-c", script, source]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(SourceUnavailableError):
            analyze_study(study, {"retries": 0})
        monkeypatch.setattr(method_task._log, "warning", lambda *_: writer.communicate(b"\n"))
        assert counts(run_flow(study, Progress())) == (N_TASKS, 0, 0)


def test_wrong_input_is_not_retried_and_writes_nothing(study, tmp_path, caplog):
    with pytest.raises(InputError, match="diagnosis"):
        analyze_study(study, {"outcome": "diagnosis"})
    assert "Trying again" not in caplog.text
    assert not (tmp_path / "results").exists()


def test_the_tasks_compose_in_a_users_flow(study, tmp_path):
    @flow
    def own():
        cohorts = load_cohorts(study)
        # What is left out is done when the results are published.
        results = run_method.map(cohorts.batches("rank_drm"))
        summary = publish_results(cohorts, allow_failure(results))
        return summary, write_report(summary)

    summary, report = own()
    assert counts(summary) == (N_TASKS, 0, 0)
    assert report.is_file()
    direct = run_direct(study.model_copy(update={"out": str(tmp_path / "direct")}), Progress())
    assert_same_results(summary.out, direct.out)


def test_the_tasks_work_outside_any_flow(study):
    cohorts = load_cohorts(study)
    assert (cohorts.names, cohorts.markers) == (("north", "south"), ("m0", "m1"))
    batch = cohorts.batches("empirical")[0]
    assert [run_method(batch).status for _ in range(2)] == ["computed", "cached"]
    assert counts(publish_results(cohorts, [])) == (N_TASKS - 1, 1, 0)
    with pytest.raises(InputError, match="kernel"):
        cohorts.batches("kernel")
    batch._code_digest = "that of another machine"
    with pytest.raises(RuntimeError, match="Install the same versions"):
        run_method(batch)


def test_the_gated_flow_publishes_nothing_that_fails_its_gate(tmp_path):
    with pytest.raises(ValueError, match="4 estimates rest on fewer than 21"):
        publish_if_enough_cases(str(write_study(tmp_path)), min_cases=21)
    assert not (tmp_path / "results" / "runs").exists()


def test_a_task_runner_given_as_an_option_runs_the_tasks(study, caplog):
    submitted = []

    class Watched(ThreadPoolTaskRunner):
        def submit(self, task, parameters, **options):
            submitted.append(parameters["batch"].label)
            return super().submit(task, parameters, **options)

    summary = analyze_study.with_options(task_runner=Watched(1))(study, {"runner": "processes"})
    assert sorted(submitted) == [
        "rank_drm, empirical on m0 in north, south",
        "rank_drm, empirical on m1 in north, south",
        "validation on m0 and 1 more in north, south",
    ]
    assert summary.tasks_computed == N_TASKS
    assert "in place of the study's runner" in caplog.text


def test_few_tasks_are_submitted_at_a_time(study):
    futures, n_unfinished = [], []

    class Watched(ThreadPoolTaskRunner):
        def submit(self, *arguments, **options):
            futures.append(super().submit(*arguments, **options))
            n_unfinished.append(sum(not future.wrapped_future.done() for future in futures))
            return futures[-1]

    watched = analyze_study.with_options(task_runner=Watched(1))
    watched(study, {"workers": 1}, data=subjects(n_markers=8, sites=["north"]))
    assert len(futures) == 8
    assert max(n_unfinished) <= 3
