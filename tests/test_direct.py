"""A whole run without Prefect."""

import pytest

from tests.pipeline.studies import N_TASKS, assert_same_results, counts, write_study
from youden_tasks.analysis.jobs import MethodJob
from youden_tasks.direct import run_direct
from youden_tasks.errors import InputError
from youden_tasks.progress import Progress
from youden_tasks.report.from_runs import rebuild
from youden_tasks.store.runs import read_tables
from youden_tasks.study_file import load_study


def run(folder, **settings):
    return run_direct(load_study(write_study(folder), **settings), Progress())


def test_threads_and_processes_give_the_same_tables(tmp_path):
    outs = [run(tmp_path / how, runner=how, workers=2).out for how in ("threads", "processes")]
    assert_same_results(*outs)


def test_the_report_is_the_one_that_the_stored_run_gives(tmp_path):
    summary = run(tmp_path)
    page = summary.report.read_bytes()
    summary.report.unlink()
    assert rebuild(summary.out).report.read_bytes() == page


def test_nothing_is_cached(tmp_path):
    assert [counts(run(tmp_path, leading=0)) for _ in range(2)] == [(N_TASKS, 0, 0)] * 2


def test_a_batch_that_runs_out_of_memory_fails_alone(tmp_path, monkeypatch):
    compute = MethodJob.compute

    def faulty(job, seen):
        if "m1" in seen.markers:
            raise MemoryError
        return compute(job, seen)

    monkeypatch.setattr(MethodJob, "compute", faulty)
    summary = run(tmp_path)
    assert (summary.status, counts(summary)) == ("failed", (N_TASKS - 5, 0, 5))
    rows = read_tables(summary.out)["leaderboard"]["marker", "status"].rows()
    assert set(rows) == {("m0", "ok"), ("m1", "failed")}


def test_wrong_input_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="west"):
        run(tmp_path, discovery="west")
    assert not (tmp_path / "results").exists()
