"""A Dask scheduler with two workers, each a process of its own."""

import numpy as np
import polars as pl
import psycopg
import pytest

from tests.pipeline.studies import (
    ID_PREFIX,
    N_TASKS,
    assert_same_results,
    last_counts,
    subjects,
    write_study,
)
from tests.servers import PASSWORD
from tests.system.faults import Hold
from tests.system.machine import files_with, free_port, wait_for
from tests.system.wiretap import wiretap
from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress
from youden_tasks.study_file import load_study

pytestmark = pytest.mark.system
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

# Ids and the password are in the flow's arguments, in the globals of its function, and in a frame.
PRIVATE_FLOWS = """
import sys
import polars as pl
from prefect import flow
from prefect_dask import DaskTaskRunner
from youden_tasks.pipeline import analyze_cohorts, analyze_study, load_cohorts

address, url = sys.argv[1:]
labs = pl.read_csv("labs.csv")
settings = {"where": {"patient": labs["patient"].to_list()[2:80]}, "data": url, "table": "visits"}
analyze_study.with_options(task_runner=DaskTaskRunner(address=address))("study.toml", settings)

@flow(task_runner=DaskTaskRunner(address=address))
def own():
    analyze_cohorts(load_cohorts("study.toml", data=labs))

own()
"""


def start_cluster(machine, **workers_variables):
    port = free_port()
    machine.start("dask", "scheduler", "--port", port, *ON_LOOPBACK)
    command = "dask", "worker", f"tcp://127.0.0.1:{port}", "--nthreads", 1, "--no-nanny"
    workers = [machine.start(*command, *ON_LOOPBACK, **workers_variables) for _ in range(2)]
    wait_for(lambda: all("Registered to" in worker.output for worker in workers), *workers)
    return port, workers


def run_in_one_process(study, out):
    return run_direct(load_study(study, out=out, workers=1), Progress()).out


def test_the_tables_are_those_of_one_process_even_when_a_worker_is_killed(connected, tmp_path):
    study, hold = write_study(tmp_path), Hold(connected)
    port, workers = start_cluster(connected)
    run = connected.start("youden", "run", study, "--dask-address", f"tcp://127.0.0.1:{port}")
    holder = hold.wait(run)
    (victim,) = (worker for worker in workers if worker.process.pid == holder)
    victim.process.kill()
    hold.release()
    assert "Traceback" not in run.finish()
    assert_same_results(tmp_path / "results", run_in_one_process(study, tmp_path / "direct"))
    assert last_counts(tmp_path / "results") == (N_TASKS, 0, 0)


def test_a_task_that_is_partly_cached_sends_only_the_rest(connected, tmp_path):
    study = write_study(tmp_path)
    connected.run("youden", "run", study)
    write_study(tmp_path, pl.concat([subjects(), subjects(10, sites=["south"], seed=1)]))
    port, _ = start_cluster(connected)
    with wiretap(port) as (relay, sent):
        connected.run("youden", "run", study, "--dask-address", f"tcp://127.0.0.1:{relay}")
    assert last_counts(tmp_path / "results") == (8, 4, 0)
    assert b"empirical on m0 in south" in b"".join(sent)
    assert b"empirical on m0 in north" not in b"".join(sent)
    assert_same_results(tmp_path / "results", run_in_one_process(study, tmp_path / "direct"))


def test_no_id_or_password_reaches_dask_or_the_server(connected, postgres, server_home, tmp_path):
    frame = pl.concat([subjects(), subjects()[:20].with_columns(pl.col("m0", "m1") * 1.1)])
    write_study(tmp_path, frame, "n_resamples = 50\nrepeats = 'clustered'")
    with psycopg.connect(postgres) as warehouse:
        warehouse.execute(
            "CREATE TABLE visits (patient text, site text, ill text, m0 float, m1 float)"
        )
        warehouse.cursor().executemany(
            "INSERT INTO visits VALUES (%s, %s, %s, %s, %s)", frame.rows()
        )
    (tmp_path / "script.py").write_text(PRIVATE_FLOWS)
    port, workers = start_cluster(connected)
    with wiretap(port) as (relay, sent):
        output = connected.run("python", "script.py", f"tcp://127.0.0.1:{relay}", postgres)
    assert last_counts(tmp_path / "results") == (N_TASKS, 0, 0)
    traffic = b"".join(sent)
    # The tap can read the tasks of both flows.
    assert traffic.count(b"rank_drm, empirical on m0 in north") >= 2
    assert np.float64(frame["m0"][5]).tobytes() in traffic
    for secret in (ID_PREFIX, PASSWORD):
        assert secret.encode() not in traffic
        assert secret not in "".join([output, *(worker.output for worker in workers)])
        assert files_with(secret, server_home, tmp_path / "results") == []
