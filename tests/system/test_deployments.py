"""The deployments in flows/, run by a real worker."""

import shutil
import subprocess

import polars as pl
import pytest

from tests.pipeline.studies import N_TASKS, last_counts, subjects, write_study
from tests.servers import PASSWORD
from tests.system.machine import ROOT, files_with, wait_for
from youden_tasks.locations import locate
from youden_tasks.store.runs import read_tables

pytestmark = pytest.mark.system


def deploy(machine, api, folder, pool):
    """The ids of the folder's deployments, by name."""
    machine.run("prefect", "work-pool", "create", pool, "--type", "process")
    machine.run("prefect", "--no-prompt", "deploy", "--all", cwd=folder)
    deployments = api.post("deployments/filter", work_pools={"name": {"any_": [pool]}})
    return {each["name"]: each["id"] for each in deployments}


def run_all(api, worker, deployments):
    """Each deployment's final state, by name."""
    ids = {
        api.post(f"deployments/{deployment}/create_flow_run")["id"]: name
        for name, deployment in deployments.items()
    }

    def final_states():
        runs = api.post("flow_runs/filter", flow_runs={"id": {"any_": list(ids)}})
        is_over = all(run["state_type"] not in ("SCHEDULED", "PENDING", "RUNNING") for run in runs)
        return is_over and {ids[run["id"]]: run["state"] for run in runs}

    return wait_for(final_states, worker)


def test_each_flow_runs_and_none_leaves_its_results_in_a_clone(connected, api, tmp_path):
    flows = shutil.copytree(ROOT / "flows", tmp_path / "flows")
    write_study(tmp_path / "data").rename(tmp_path / "data" / "wdbc.toml")
    shutil.copy(tmp_path / "data" / "labs.csv", tmp_path / "data" / "wdbc.csv")
    with (flows / "prefect.yaml").open("a") as file:
        file.write(f"""
  - name: cloned
    entrypoint: reanalysis.py:reanalyze_studies
    parameters: {{folder: "{tmp_path / "data"}"}}
    work_pool: *work_pool
    pull:
      - prefect.deployments.steps.git_clone: {{repository: "{tmp_path.as_uri()}/repository"}}
""")
    repository = shutil.copytree(flows, tmp_path / "repository")
    for command in (
        "init",
        "add .",
        "-c user.name=test -c user.email=test@localhost commit -m new",
    ):
        subprocess.run(["git", *command.split()], cwd=repository, check=True, capture_output=True)
    deployments = deploy(connected, api, flows, "youden")
    worker = connected.start("prefect", "worker", "start", "--pool", "youden", "--limit", "2")
    states = run_all(api, worker, deployments)

    refused = states.pop("cloned")
    assert refused["type"] == "FAILED"
    assert "will be deleted with the worker's temporary folder" in refused["message"]
    assert [state["type"] for state in states.values()] == ["COMPLETED"] * 4, worker.output
    for out in ("results/weekly/wdbc", "results/screen", "results/after-upstream", "data/results"):
        assert set(read_tables(tmp_path / out)["leaderboard"]["status"]) == {"ok"}
        assert (tmp_path / out / "report.html").is_file()
    assert "kernel" in read_tables(tmp_path / "results/screen")["estimates"]["method"]


def test_results_in_a_bucket_outlive_each_runs_folder(
    bucket, connected, api, server_home, tmp_path
):
    liver, out = locate(bucket) / "liver", f"{bucket}/liver/results"
    write_study(tmp_path / "source")
    for name in ("study.toml", "labs.csv"):
        (liver / name).upload(tmp_path / "source" / name)
    container = shutil.copytree(ROOT / "flows" / "container", tmp_path / "container")
    text = (container / "prefect.yaml").read_text()
    (container / "prefect.yaml").write_text(text.replace("s3://lab-studies", bucket))
    # The worker gets the keys from the block alone.
    keys = {
        name: connected.environment.pop(name)
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
    }
    save = f"from prefect.blocks.system import Secret; Secret(value={keys}).save('lab-bucket')"
    connected.run("python", "-c", save)
    deployments = deploy(connected, api, container, "containers")
    worker = connected.start("prefect", "worker", "start", "--pool", "containers")
    assert run_all(api, worker, deployments)["liver"]["type"] == "COMPLETED", worker.output
    assert last_counts(out) == (N_TASKS, 0, 0)

    empty = tmp_path / "empty"
    empty.mkdir()
    connected.run("youden", "run", liver / "study.toml", "--name", "liver", cwd=empty, **keys)
    assert last_counts(out) == (0, N_TASKS, 0)
    assert not list(empty.iterdir())

    (liver / "labs.csv").write_bytes(
        subjects().with_columns(m1=1 / pl.col("m1")).write_csv().encode()
    )
    assert run_all(api, worker, deployments)["liver"]["type"] == "COMPLETED", worker.output
    assert last_counts(out) == (N_TASKS - 5, 5, 0)
    (event,) = wait_for(lambda: api.events("youden.changes.flagged", "youden.study.liver"))
    assert {change["marker"] for change in event["payload"]["changes"]} == {"m1"}
    assert event["payload"]["report"] == f"{out}/report.html"
    assert PASSWORD not in worker.output
    assert files_with(PASSWORD, server_home) == []
