"""What a run leaves in Prefect: states, logs, assets, an artifact and events."""

import itertools
import json
import logging
import re
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
from prefect import flow
from prefect.assets import materialize
from prefect.events.clients import PrefectEventsClient

from tests.pipeline.studies import N_TASKS, counts, subjects, write_study
from tests.store.made_up import publish
from tests.system.machine import OPERATIONS, wait_for
from youden_tasks.analysis.jobs import MethodJob
from youden_tasks.errors import InputError, RunError
from youden_tasks.pipeline import (
    analyze_study,
    load_cohorts,
    logs,
    publish_results,
    records,
    run_method,
)
from youden_tasks.pipeline.records import asset_at
from youden_tasks.progress import Progress
from youden_tasks.store.runs import read_tables


def newest_artifact(api, kind):
    return next(a for a in api.post("artifacts/filter", sort="CREATED_DESC") if a["type"] == kind)


def test_tasks_show_as_cached_or_failed_with_the_marker_and_reason(study, api, monkeypatch):
    compute = MethodJob.compute

    def faulty(job, seen):
        if job.label == "empirical on m1 in south":
            raise ZeroDivisionError("the reason")
        return compute(job, seen)

    @flow(flow_run_name="states")
    def own():
        cohorts = load_cohorts(study)
        for method in ("rank_drm", "empirical"):
            run_method.map(cohorts.batches(method)[::2]).wait()
        return publish_results(cohorts, [])

    monkeypatch.setattr(MethodJob, "compute", faulty)
    assert counts(own()) == (N_TASKS - 5, 4, 1)
    run = api.flow_run("states")
    states = {(each["name"], each["state_name"]): each["id"] for each in api.task_runs(run, 9)}
    assert ("Publish the results", "Completed") in states
    assert [key for key in sorted(states) if key[1] != "Completed"] == [
        ("rank_drm, empirical on m1 in north, south", "Failed"),
    ]
    own.with_options(flow_run_name="states again")()
    again = api.task_runs(api.flow_run("states again"), 9)
    shown = {(each["name"], each["state_name"]) for each in again}
    assert ("rank_drm, empirical on m0 in north, south", "Cached") in shown
    (line,) = (
        log
        for log in api.logs(run)
        if "empirical on m1 in south failed for\nm1: " in log["message"]
    )
    assert line["message"].endswith("ZeroDivisionError: the reason")
    assert line["task_run_id"] == states["rank_drm, empirical on m1 in north, south", "Failed"]


def test_our_warnings_reach_the_log_once(study, api):
    frame = subjects(n_markers=1).with_columns(leak=(pl.col("ill") == "yes") + pl.col("m0") / 1000)
    analyze_study(study, data=frame)
    next(Path(study.out).glob("cache/*.entry")).write_bytes(b"damaged")
    analyze_study.with_options(flow_run_name="warned")(study, data=frame)
    found = api.logs(api.flow_run("warned"), "Method tasks:")
    warnings = [log["message"] for log in found if log["level"] == logging.WARNING]
    for words in ("is damaged", "perfectly separated by leak"):
        assert sum(words in each for each in warnings) == 1


def test_long_work_logs_the_time_left_now_and_then(monkeypatch, caplog):
    seconds = itertools.count(0, 10)
    monkeypatch.setattr(logs, "time", SimpleNamespace(monotonic=seconds.__next__))
    caplog.set_level(logging.INFO, logs.__name__)
    progress = logs.LoggedProgress(Progress(), "Analysing")
    progress.add(9)
    for _ in range(5):
        progress.advance()
    assert caplog.messages == ["Analysing: 3 of 9 steps are done, and about 0:01:00 is left."]


def test_lineage_runs_from_the_sources_through_the_database(study, api, tmp_path):
    samples = tmp_path / "samples.csv"
    subjects()["patient", "site", "ill"].write_csv(samples)

    @materialize("dbt://lab/values")
    def values():
        return subjects().drop("site", "ill")

    @materialize("bi://lab/dashboard")
    def dashboard(summary):
        pass

    @flow
    def stack():
        summary = publish_results(load_cohorts(study, data=values(), samples=samples), [])
        dashboard(summary)
        return summary

    def sources_of(key):
        (event,) = wait_for(lambda: api.events("prefect.asset.materialization.succeeded", key))
        related = (each for each in event["related"] if each["prefect.resource.role"] == "asset")
        return {each["prefect.resource.id"] for each in related}

    database = f"file://{stack().database}"
    assert sources_of(database) == {"dbt://lab/values", f"file://{samples}"}
    assert sources_of("bi://lab/dashboard") == {database}


def test_an_assets_key_has_no_user_password_or_option():
    url = "postgresql+psycopg://lab:p@ss?w/rd@db:5432/labs?sslmode=require"
    assert asset_at(url, "my table").key == "postgresql://db:5432/labs/my_table"


def test_studies_without_a_name_share_no_artifact_or_event(api, tmp_path):
    resources = set()
    for folder in ("liver", "heart"):
        for n_markers in (1, 2):
            path = write_study(tmp_path / folder, subjects(n_markers=n_markers, sites=["north"]))
            summary = analyze_study(path, {"leading": 0})
        resources.add(api.flagged_event(summary)["resource"]["prefect.resource.id"])
    assert len(resources) == 2
    keys = {each["key"] for each in api.post("artifacts/filter")}
    assert {each.replace("youden.study.", "leaderboard-") for each in resources} <= keys


def test_the_event_lists_the_most_important_change_first(study, api):
    frame = subjects(400, n_markers=1, sites=["north"])
    overrides = {"name": "Liver & Co.", "batch_size": 100}
    analyze_study(study, overrides, data=frame.rename({"m0": "z"}))
    new = {f"a{number}": pl.col("m0").shuffle(number) for number in range(25)}
    summary = analyze_study(study, overrides, data=frame.with_columns(**new, z=1 / pl.col("m0")))
    event = api.flagged_event(summary)
    assert event["resource"]["prefect.resource.id"] == "youden.study.liver-co"
    assert event["payload"]["changes"][0]["marker"] == "z"

    newest = newest_artifact(api, "table")
    assert newest["key"] == "leaderboard-liver-co"
    shown, expected = json.loads(newest["data"]), read_tables(summary.out)["leaderboard"]
    assert pl.DataFrame(shown)["marker", "rule"].equals(expected["marker", "rule"])


def test_the_artifact_gives_no_shares_of_a_marker_that_may_be_lucky(study, api):
    same_in_both = pl.int_range(400) // 2 * 37 % 200 / 7
    frame = subjects(400, n_markers=1, sites=["north"]).with_columns(noise=same_in_both)
    analyze_study(study, {"leading": 0}, data=frame)
    real, noise = json.loads(newest_artifact(api, "table")["data"])
    assert (real["marker"], noise["marker"]) == ("m0", "noise")
    assert real["q_value"] < 0.05 < noise["q_value"]
    assert real["sensitivity"] > 0.5
    assert noise["sensitivity"] is noise["specificity"] is None


def test_the_manuals_automation_fires_for_our_runs_only(study, api):
    trigger = json.loads(re.search(r"```json\n(.*?)```", OPERATIONS, re.DOTALL)[1])
    automation = api.post(
        "automations/", name="alert", trigger=trigger, actions=[{"type": "do-nothing"}]
    )

    def causes(count):
        found = api.events("prefect.automation.triggered", f"prefect.automation.{automation['id']}")
        return len(found) >= count and [each["payload"]["triggering_event"] for each in found]

    # The server takes events in turn, so this one is dealt with before ours.
    flow(lambda: 1 / 0, name="someone-elses")(return_state=True)
    with pytest.raises(InputError):
        analyze_study.with_options(flow_run_name="ours")(study, {"outcome": "absent"})
    for n_markers in (1, 2):
        analyze_study(study, {"name": "alerted"}, data=subjects(n_markers=n_markers))
    names = [event["resource"]["prefect.resource.name"] for event in wait_for(lambda: causes(2))]
    assert sorted(names) == ["alerted", "ours"]


def test_publishing_is_tried_again_and_stores_one_run(study, api, monkeypatch):
    analyze_study(study)
    faults, announce = [OSError("network share gone")], records.announce_changes

    def faulty(summary):
        if faults:
            raise faults.pop()
        return announce(summary)

    monkeypatch.setattr(records, "announce_changes", faulty)
    hasty = publish_results.with_options(retry_delay_seconds=0)
    summary = hasty(load_cohorts(study, data=subjects(n_markers=3)), [])
    assert not faults
    assert read_tables(summary.out)["runs"]["run_number"].to_list() == [1, 2]
    assert api.flagged_event(summary)["payload"]["changes"][0]["marker"] == "m2"


def test_changes_that_were_never_announced_are_flagged_by_the_next_run(study, api, monkeypatch):
    def dying(summary):
        raise RunError("The run ends here.")

    analyze_study(study)
    with monkeypatch.context() as patch:
        patch.setattr(records, "announce_changes", dying)
        with pytest.raises(RunError, match="ends here"):
            analyze_study(study, data=subjects(n_markers=3))
    summary = analyze_study(study, data=subjects(n_markers=3))
    assert api.flagged_event(summary)["payload"]["changes"][0]["marker"] == "m2"
    assert analyze_study(study, data=subjects(n_markers=3)).n_flagged == 0


def test_the_summary_artifact_has_the_report_the_warnings_and_the_changes(study, api):
    frame = subjects(n_markers=1)
    analyze_study(study, data=frame)
    leak = (pl.col("ill") == "yes") + pl.col("m0") / 1000
    summary = analyze_study(study, data=frame.with_columns(leak.alias("[leak](x)")))
    results, warnings, changes = newest_artifact(api, "markdown")["data"].split("## ")[1:]
    assert f"Report: {summary.report}" in results.replace("\\", "")
    assert r"perfectly separated by \[leak\](x)" in warnings
    assert r"\[leak\](x) in north: " in changes


def test_an_event_that_the_server_takes_but_does_not_store_is_not_announced(
    api, tmp_path, monkeypatch, caplog
):
    publish(tmp_path)
    summary = publish(tmp_path, {"direction": "lower"})
    # The real server, with the ping of the checkpoint but without the event.
    monkeypatch.setattr(PrefectEventsClient, "_emit", lambda client, _: client._websocket.ping())
    monkeypatch.setattr(records, "_SECONDS_TO_STORE", 0)
    assert not records.announce_changes(summary)
    assert "had not stored the event" in caplog.text
