"""Schedules, lost workers and the cache, against a real Prefect server."""

import shutil
import signal
from pathlib import Path

import polars as pl
import psutil
import pytest

import youden_tasks
from tests.pipeline.studies import ID_PREFIX, N_TASKS, last_counts, subjects, write_study
from tests.system.faults import Hold
from tests.system.machine import is_alive, wait_for
from youden_tasks.store.runs import read_tables

pytestmark = pytest.mark.system


def run_count(out):
    return len(list(out.glob("runs/*")))


def test_a_schedule_fires_twice_and_reports_the_rows_added_between(connected, api, tmp_path):
    more = subjects(20, sites=["south"], seed=1).with_columns(m2=pl.col("m1") * 2)
    # At first these are enrolled, but have no diagnosis or values.
    first = pl.concat([subjects(), more["patient", "site"]], how="diagonal")
    study = write_study(tmp_path, first, 'n_resamples = 50\nname = "weekly"')
    out = tmp_path / "results"
    wanted = f"patient={','.join([*subjects()['patient'][2:], *more['patient']])}"
    hold = Hold(connected)
    serving = connected.start("youden", "serve", study, "--interval", "10", "--where", wanted)
    # The first run has read its data, and the second cannot begin before it ends.
    hold.wait(serving)
    pl.concat([subjects(), more], how="diagonal").write_csv(tmp_path / "labs.csv")
    hold.release()
    wait_for(lambda: run_count(out) >= 2, serving)
    second = read_tables(out)["runs"]["run_id"][1]
    (event,) = wait_for(
        lambda: api.events("youden.changes.flagged", "youden.study.weekly"), serving
    )
    changes = read_tables(out, second)["changes"].sort("cohort", "marker")
    assert changes["cohort", "marker", "change", "n_cases_before", "n_cases"].rows() == [
        ("north", "m0", "same", 19, 19),
        ("north", "m1", "same", 19, 19),
        ("north", "m2", "new", None, 0),
        ("south", "m0", "changed", 20, 30),
        ("south", "m1", "changed", 20, 30),
        ("south", "m2", "new", None, 10),
    ]
    assert event["payload"]["run_id"] == second
    assert event["payload"]["n_flagged"] == changes["flagged"].sum() >= 1
    names = {"Load the cohorts", "rank_drm, empirical on m0 in north, south", "Publish the results"}
    wait_for(lambda: names <= {each["name"] for each in api.post("task_runs/filter")}, serving)
    (deployment,) = api.post("deployments/filter", deployments={"name": {"like_": "weekly-"}})
    assert deployment["schedules"][0]["schedule"]["anchor_date"].startswith("2024-01-01")
    assert ID_PREFIX not in str([deployment, api.post("flow_runs/filter")])

    family = serving.family()
    serving.process.terminate()
    serving.finish()
    wait_for(lambda: not any(map(is_alive, family)))


@pytest.mark.parametrize(
    ("retries", "status", "counts"), [(2, 0, (N_TASKS, 0, 0)), (0, 1, (N_TASKS - 5, 0, 5))]
)
def test_a_lost_worker_process(connected, api, tmp_path, retries, status, counts):
    study, hold = write_study(tmp_path), Hold(connected)
    run = connected.start("youden", "run", study, "--runner", "processes", "--retries", retries)
    psutil.Process(hold.wait(run)).kill()
    hold.release()
    output = run.finish(status)
    assert "A worker process died" in output
    assert "Traceback" not in output
    assert last_counts(tmp_path / "results") == counts
    mine = (
        each["state_type"]
        for each in api.post("flow_runs/filter", sort="START_TIME_DESC")
        if str(tmp_path) in str(each["parameters"])
    )
    assert list(mine) == ["FAILED" if status else "COMPLETED"]


def test_a_changed_line_of_method_code_is_never_served_from_the_cache(connected, tmp_path):
    study, out = write_study(tmp_path), tmp_path / "results"
    package = shutil.copytree(Path(youden_tasks.__file__).parent, tmp_path / "copy/youden_tasks")
    counts = []
    for edit in ("", "", "EDITED = True\n"):
        with (package / "stats" / "driver.py").open("a") as source:
            source.write(edit)
        connected.run("youden", "run", study, PYTHONPATH=package.parent)
        counts.append(last_counts(out))
    assert counts == [(N_TASKS, 0, 0), (0, N_TASKS, 0), (N_TASKS, 0, 0)]


def test_the_second_run_on_a_folder_waits_and_says_so(connected, tmp_path):
    study, hold = write_study(tmp_path), Hold(connected)
    first = connected.start("youden", "run", study, "--direct")
    hold.wait(first)
    second = connected.start("youden", "run", study)
    wait_for(lambda: "Another run is using" in second.output, first, second)
    hold.release()
    first.finish()
    second.finish()
    tables = read_tables(tmp_path / "results")
    assert tables["runs"]["run_number", "status"].rows() == [(1, "ok"), (2, "ok")]
    assert set(tables["changes"]["change"]) == {"same"}


def test_ctrl_c_is_recorded_and_the_next_run_resumes(connected, api, tmp_path):
    study, hold, out = write_study(tmp_path), Hold(connected), tmp_path / "results"
    run = connected.start("youden", "run", study)
    wait_for(lambda: len(list(out.glob("cache/*.entry"))) == 5, run)
    run.signal_group(signal.SIGINT)
    assert "Traceback" not in run.finish(130)
    flow_runs = api.post("flow_runs/filter", sort="START_TIME_DESC")
    assert [each["state_type"] for each in flow_runs if str(out) in str(each)] == ["CRASHED"]
    hold.release()
    connected.run("youden", "run", study)
    assert last_counts(out) == (N_TASKS - 5, 5, 0)
