"""What a user meets who has no Prefect server."""

import json
import re
import signal
import socket
import sqlite3
from contextlib import closing

import httpx
import polars as pl
import pytest

from tests.pipeline.studies import ID_PREFIX, N_TASKS, assert_same_results, subjects, write_study
from tests.system.faults import Hold
from tests.system.machine import FLOWS, Api, Machine, files_with, is_alive, wait_for
from youden_tasks.store.runs import read_tables

pytestmark = pytest.mark.system
NOISE = re.compile(r"Traceback|CancelledError|\| (INFO|WARNING|ERROR)|uvicorn|temporary server")

# Records each address that a process tries, and lets nothing leave the machine.
WATCH_NETWORK = """
import sys

def watch(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.bind"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else "localhost"
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0].decode() if isinstance(arguments[0], bytes) else arguments[0]
    else:
        return
    with open({log!r}, "a") as log:
        print(host, "server" if "server_process" in str(sys.orig_argv) else "client", file=log)
    if host not in ("127.0.0.1", "::1", "localhost"):
        raise OSError(f"{{host}} is beyond loopback")

sys.addaudithook(watch)
"""


def test_the_demo_is_quiet_from_a_new_prefect_home(tmp_path):
    with Machine(tmp_path, tmp_path / "home") as machine:
        assert not NOISE.search(machine.run("youden", "demo", "--out", "flow"))
        machine.run("youden", "demo", "--out", "direct", "--direct")
    assert read_tables(tmp_path / "flow")["leaderboard"]["status"].to_list() == ["ok"] * 30
    assert_same_results(tmp_path / "flow", tmp_path / "direct")
    assert read_tables(tmp_path / "flow")["runs"]["tasks_computed"].item() == 30 * 2
    # Not the task runs: Prefect records those later, and a temporary server may stop first.
    with closing(sqlite3.connect(tmp_path / "home" / "prefect.db")) as history:
        assert history.execute("SELECT state_type FROM flow_run").fetchall() == [("COMPLETED",)]


def test_a_default_run_stays_on_loopback_and_keeps_no_subject_id(machine, prefect_home, tmp_path):
    frame = subjects()
    # An unlabelled subject and a filter on ids give the run occasion to name some.
    frame = frame.with_columns(frame["ill"].clone().scatter(3, None))
    wanted = json.dumps(frame["patient"].to_list()[:-2])
    settings = f"n_resamples = 50\nrepeats = 'clustered'\nwhere = {{patient = {wanted}}}"
    study = write_study(tmp_path, pl.concat([frame, frame[:20]]), settings)
    machine.inject(WATCH_NETWORK.format(log=str(tmp_path / "addresses")))
    # As on a user's machine, where nobody has turned the telemetry off.
    for name in ("DO_NOT_TRACK", "PREFECT_SERVER_ANALYTICS_ENABLED", "CI"):
        machine.environment.pop(name, None)
    output = machine.run("youden", "run", study, PREFECT_LOGGING_LEVEL="DEBUG")

    tried = {tuple(line.split()) for line in (tmp_path / "addresses").read_text().splitlines()}
    assert {("127.0.0.1", "client"), ("127.0.0.1", "server")} <= tried
    assert {host for host, _ in tried} <= {"127.0.0.1", "::1", "localhost"}

    out = tmp_path / "results"
    assert (prefect_home / "prefect.db").is_file()
    assert files_with(ID_PREFIX, out, prefect_home) == []
    # The tables are compressed on disk.
    texts = (table.select(pl.col(pl.String)).write_csv() for table in read_tables(out).values())
    assert "rank_drm, empirical on m0 in north, south" in output
    assert ID_PREFIX not in output + "".join(texts)


@pytest.mark.parametrize(
    "how", ["--direct", "--runner=threads", "--runner=processes", "--runner=dask"]
)
def test_ctrl_c_stops_a_run_that_would_never_end_and_leaves_no_process(machine, tmp_path, how):
    hold = Hold(machine)
    run = machine.start("youden", "run", write_study(tmp_path), how)
    hold.wait(run)
    family = run.family()
    run.signal_group(signal.SIGINT)
    assert not NOISE.search(run.finish(130))
    wait_for(lambda: not any(map(is_alive, family)))
    assert not (tmp_path / "results" / "runs").exists()


def test_a_killed_run_leaves_no_process_and_the_next_resumes_on_dask(machine, tmp_path):
    study, hold, out = write_study(tmp_path), Hold(machine), tmp_path / "results"
    run = machine.start("youden", "run", study, "--runner", "processes")
    wait_for(lambda: len(list(out.glob("cache/*.entry"))) == 5, run)
    family = run.family()
    run.process.kill()
    assert len(family) >= 3
    wait_for(lambda: not any(map(is_alive, family)))
    hold.release()
    assert not NOISE.search(machine.run("youden", "run", study, "--runner", "dask"))
    assert read_tables(out)["runs"]["tasks_computed", "tasks_cached"].rows() == [(N_TASKS - 5, 5)]
    machine.run("youden", "run", study, "--direct", "--out", "direct")
    assert_same_results(out, tmp_path / "direct")


def test_serve_starts_a_server_with_a_ui_even_after_the_machine_died_in_mid_run(machine, tmp_path):
    command, hold = ("youden", "serve", write_study(tmp_path), "--interval", "10"), Hold(machine)
    doomed = machine.start(*command)
    hold.wait(doomed)
    doomed.destroy()
    hold.release()

    serving = machine.start(*command)
    address = wait_for(lambda: re.search(r"UI: (http://127.0.0.1:\d+)", serving.output), serving)[1]
    assert "<html" in httpx.get(address, follow_redirects=True, trust_env=False, timeout=60).text
    wait_for((tmp_path / "results" / "report.html").exists, serving)
    family = serving.family()
    serving.signal_group(signal.SIGINT)
    assert "Traceback" not in serving.finish()
    wait_for(lambda: not any(map(is_alive, family)))
    assert not Api(f"{address}/api").is_up()


def test_a_script_without_a_main_guard_hears_nothing_from_prefect(machine, tmp_path):
    write_study(tmp_path)
    (tmp_path / "script.py").write_text(
        "from youden_tasks.pipeline import analyze_study\n"
        "for _ in range(2):\n"
        "    print(analyze_study('study.toml', {'runner': 'processes'}).tasks_computed)\n"
    )
    assert machine.run("python", "script.py") == f"{N_TASKS}\n0\n"


IN_A_PROCESS_POOL = """
from prefect.task_runners import ProcessPoolTaskRunner
from youden_tasks.pipeline import analyze_study

if __name__ == "__main__":
    pooled = analyze_study.with_options(task_runner=ProcessPoolTaskRunner(max_workers=1))
    print(pooled("study.toml", {"markers": "m0", "leading": 0}).tasks_computed)
"""


def test_a_task_runners_processes_start_no_server_of_their_own(machine, tmp_path):
    write_study(tmp_path)
    (tmp_path / "script.py").write_text(IN_A_PROCESS_POOL)
    output = machine.run("python", "script.py")
    assert "temporary server" not in output
    assert output.splitlines()[-1] == "7"


def test_the_flows_in_the_manual_run(machine, tmp_path):
    write_study(tmp_path)
    whole, composed = re.findall(r"```python\n(.*?)```", FLOWS, re.DOTALL)
    (tmp_path / "script.py").write_text(whole + composed)
    assert "Traceback" not in machine.run("python", "script.py")
    assert read_tables(tmp_path / "results")["runs"]["status"].to_list() == ["ok", "ok"]


def test_a_server_that_is_down_gets_a_plain_message(machine, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}/api"
        output = machine.run("youden", "run", write_study(tmp_path), status=1, PREFECT_API_URL=url)
    assert f"The Prefect server at {url}" in output
    assert not NOISE.search(output)
    assert not (tmp_path / "results").exists()
