"""What is published survives a kill, and opens in an old DuckDB."""

import signal
import subprocess
import sys

import pytest

from tests.pipeline.studies import write_study
from tests.store.made_up import publish, query
from tests.system.faults import kill_at
from youden_tasks.store.tables import STORED_TABLES

pytestmark = pytest.mark.system

# In the order of a run, with whether the database has been replaced by then.
MOMENTS = {
    r"open .*staging.*estimates\.parquet', 'w": False,
    r"open .*staging.*manifest\.json', 'w": False,
    r"open .*staging.*curves\.parquet', 'r": False,  # the database is half built
    r"os\.rename .*staging.*runs": False,
    r"os\.rename .*results\.duckdb": False,
    r"open .*staging.report\.html": True,
    r"os\.rename .*report\.html": True,
}


def test_a_kill_at_each_step_leaves_the_database_and_the_report_whole(machine, tmp_path):
    command, out = ("youden", "run", write_study(tmp_path), "--direct"), tmp_path / "results"
    machine.run(*command)
    database, report = out / "results.duckdb", (out / "report.html").read_bytes()
    for moment, is_replaced in MOMENTS.items():
        before = query(database, "SELECT run_id, marker, j FROM leaderboard")
        kill_at(machine, moment)
        machine.run(*command, status=-signal.SIGKILL)
        after = query(database, "SELECT run_id, marker, j FROM leaderboard")
        assert [row[1:] for row in after] == [row[1:] for row in before], moment
        assert (after != before) == is_replaced, moment
        assert (out / "report.html").read_bytes() == report, moment

    machine.inject("")
    machine.run(*command)
    left = {path.name for path in (*out.iterdir(), *(out / ".youden").iterdir())}
    assert left <= {"runs", "results.duckdb", "report.html", ".youden", "run.lock", "publish.lock"}
    assert query(database, "SELECT count(*) FROM runs") == [(len(list(out.glob("runs/*"))),)]


def test_duckdb_1_opens_the_file(tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary", ":all:"]
    if subprocess.run([*install, "--target", tmp_path, "duckdb==1.1.3"], check=False).returncode:
        pytest.skip("DuckDB 1.1.3 cannot be installed here")
    rows = ({"marker": f"marker {number}", "j": number / 1e4} for number in range(5000))
    database = publish(tmp_path / "results", *rows).database
    script = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only=True); "
        "print(duckdb.__version__, [c.table(name).fetchall() for name in sys.argv[2:]])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, database, *STORED_TABLES], cwd=tmp_path, text=True
    )
    assert printed == f"1.1.3 {[query(database, f'FROM {name}') for name in STORED_TABLES]}\n"
