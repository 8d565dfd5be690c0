"""The task `apply_rule` hands its calls to the flow, and to no one else."""

import json

import polars as pl
from prefect import flow
from prefect.settings import PREFECT_LOCAL_STORAGE_PATH, temporary_settings

from tests.rules.test_applying import crp_rule
from youden_tasks.pipeline import apply_rule


def test_calls_reach_neither_the_server_nor_the_logs_nor_the_disk(api, tmp_path, caplog):
    rule = crp_rule(usual_range=(1, 20)).save(tmp_path / "rule.toml")
    new = pl.DataFrame({"id": ["subject-a", "subject-b"], "CRP": [1.23456, 765.4321]})
    calls = []

    @flow(persist_result=True)
    def score():
        calls.extend(apply_rule(rule, new)["call"])
        apply_rule.submit(rule, new, tmp_path / "calls.csv").result()

    with temporary_settings({PREFECT_LOCAL_STORAGE_PATH: tmp_path / "storage"}):
        run_id = str(score(return_state=True).state_details.flow_run_id)
    held = [
        api.logs({"id": run_id}),
        api.post("task_runs/filter", flow_runs={"id": {"any_": [run_id]}}),
        api.post("artifacts/filter", flow_runs={"id": {"any_": [run_id]}}),
        api.post("events/filter")["events"],
    ]
    stored = [path.read_text() for path in (tmp_path / "storage").rglob("*") if path.is_file()]
    assert (
        calls == pl.read_csv(tmp_path / "calls.csv")["call"].to_list() == ["negative", "positive"]
    )
    assert "far outside" in json.dumps(held[0])
    # Only the flow's own result, which is None.
    assert len(stored) == 1
    everything = json.dumps(held) + caplog.text
    assert not [word for word in ("subject-", "765.43", "1.23456") if word in everything]
    assert "positive" not in json.dumps(held[:3]) + caplog.text
