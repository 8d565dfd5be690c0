"""The scheduled flow of flows/watch.py, with a real Prefect server and PostgreSQL."""

import polars as pl
import psycopg
import pytest

import youden_tasks as yt
from tests.analysis.test_monitoring import week
from tests.reference import ROOT
from tests.system.machine import wait_for
from youden_tasks.store.runs import read_tables

pytestmark = pytest.mark.system

NEW_ROWS = "SELECT day, x FROM watched WHERE day > (SELECT max(day) - 7 FROM watched)"


def add_rows(url, frame):
    with psycopg.connect(url) as database:
        database.execute("CREATE TABLE IF NOT EXISTS watched (day date, ill int, x float8)")
        insert = "INSERT INTO watched VALUES (%s, %s, %s)"
        database.cursor().executemany(insert, frame["day", "ill", "x"].rows())


def test_a_recalibration_is_flagged_once_before_any_outcome(connected, api, postgres, tmp_path):
    reference = week(-1, size=400)
    roles = {"outcome": "ill", "case": 1, "date": "day", "markers": "x", "n_resamples": 20}
    rule = yt.analyze(reference, **roles).rule()
    rule.save(tmp_path / "rule.toml")
    (tmp_path / "watched.toml").write_text(
        f'data = "{postgres}"\ntable = "watched"\noutcome = "ill"\ncase = 1\ndate = "day"\n'
        'period = "week"\nrules = ["rule.toml"]\nn_resamples = 20\n'
    )
    add_rows(postgres, reference)
    script, calls = ROOT / "flows" / "watch.py", tmp_path / "calls"
    serving = connected.start("python", script, tmp_path / "watched.toml", NEW_ROWS, calls)
    named = {"flows": {"name": {"any_": ["score-and-watch"]}}}
    (deployment,) = wait_for(lambda: api.post("deployments/filter", **named), serving)
    assert deployment["schedules"][0]["schedule"]["cron"] == "0 6 * * 1"

    weeks = [week(at, 1.3 if at else 1, has_outcomes=False) for at in range(4)]
    for added in (weeks[:1], weeks[1:3], weeks[3:]):
        add_rows(postgres, pl.concat(added))
        run = api.post(f"deployments/{deployment['id']}/create_flow_run")
        wait_for(lambda: api.flow_run(run["name"])["end_time"], serving)  # noqa: B023
        assert api.flow_run(run["name"])["state_type"] == "COMPLETED", serving.output

    tables = read_tables(tmp_path / "results")
    runs = tables["runs"]["run_id"]
    (event,) = wait_for(lambda: api.events("youden.changes.flagged", "youden.study.watched"))
    assert event["payload"]["run_id"] == runs[1]
    assert "The share called positive rose from" in event["payload"]["changes"][0]["reason"]
    assert tables["monitoring"]["flagged"].sum() == 1
    assert tables["rule_history"]["n"].to_list() == [500, 700, 800]
    scored = pl.read_csv(calls / f"rule-{runs[2]}.csv")
    assert (scored["call"] == "positive").sum() == tables["monitoring"]["n_positive"][-1]
