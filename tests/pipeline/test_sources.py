"""Frames, open databases and credentials, as an upstream step hands them over."""

import os
import subprocess
import sys

import duckdb
import polars as pl
import pytest
from prefect import flow, task
from prefect.blocks.system import Secret

from tests.pipeline.studies import ID_PREFIX, N_TASKS, assert_same_results, counts, subjects
from tests.servers import PASSWORD
from youden_tasks import InputError, Study
from youden_tasks.direct import run_direct
from youden_tasks.pipeline import analyze_study, load_cohorts, prefect_credentials, run_method
from youden_tasks.progress import Progress

pytestmark = pytest.mark.usefixtures("api")


class ArrowStream:
    """What any Arrow library's table offers."""

    def __init__(self, frame):
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema=None):
        return self._frame.__arrow_c_stream__(requested_schema)


@pytest.mark.parametrize("kind", [pl.DataFrame, pl.LazyFrame, ArrowStream])
def test_a_frame_gives_the_cohorts_of_its_file(study, kind):
    @flow
    def status_after_upstream():
        frame = task(lambda: kind(subjects()), name="upstream").submit()
        return run_method(load_cohorts(study, data=frame).batches()[0]).status

    run_method(load_cohorts(study).batches()[0])
    assert status_after_upstream() == "cached"


def test_the_flow_takes_frames_and_the_server_gets_only_their_types(study, api, tmp_path):
    direct = run_direct(study.model_copy(update={"out": str(tmp_path / "direct")}), Progress())
    (tmp_path / "labs.csv").unlink()
    values, samples = subjects().drop("site", "ill"), subjects()["patient", "site", "ill"]
    named = analyze_study.with_options(flow_run_name="frames")
    assert_same_results(named(study, data=values.lazy(), samples=samples).out, direct.out)
    shown = api.flow_run("frames")["parameters"]
    assert (shown["data"], shown["samples"]) == ("<LazyFrame>", "<DataFrame>")


def test_the_server_gets_no_id_or_password_from_any_argument(study, api, tmp_path):
    ids = {"patient": subjects()["patient"].to_list()[2:]}
    url = f"nosuchdb://lab:{PASSWORD}@127.0.0.1/labs"
    calls = {
        "in-study": (Study(**study.model_dump() | {"where": ids, "data": url, "table": "t"}),),
        "in-overrides": (tmp_path / "study.toml", {"where": ids, "data": url, "table": "t"}),
    }
    for name, arguments in calls.items():
        twice = analyze_study.with_options(retries=0).with_options(flow_run_name=name)
        with pytest.raises(InputError, match="nosuchdb") as failure:
            twice(*arguments)
        run = api.flow_run(name)
        kept = str([failure.value, run, api.logs(run, "Finished in state Failed")])
        assert "nosuchdb://lab:***@" in kept
        assert ID_PREFIX not in kept
        assert PASSWORD not in kept


@pytest.mark.parametrize("id_column", ["patient", None])
def test_an_id_that_no_row_has_is_not_repeated_in_the_error(study, api, id_column):
    where = {"patient": [*subjects()["patient"][:40], f"{ID_PREFIX}-withdrawn"]}
    name = f"absent-{id_column}"
    with pytest.raises(InputError, match="patient that is number 41"):
        analyze_study.with_options(flow_run_name=name)(
            Study(**study.model_dump() | {"where": where, "id": id_column})
        )
    run = api.flow_run(name)
    assert ID_PREFIX not in str([run, api.logs(run, "Finished in state Failed")])


def test_a_flow_analyses_a_duckdb_file_that_it_holds_open(study, tmp_path):
    path = tmp_path / "warehouse.duckdb"

    def another_process_can_write():
        script = "import duckdb, sys; duckdb.connect(sys.argv[1]).sql('CREATE TABLE other (x INT)')"
        return not subprocess.run(
            [sys.executable, "-c", script, path], capture_output=True
        ).returncode

    @flow
    def build_and_analyze():
        with duckdb.connect(path) as warehouse:
            warehouse.read_csv(tmp_path / "labs.csv", dtype={"ill": "VARCHAR"}).create("labs")
            summary = analyze_study(study, {"data": path, "table": "labs"})
            assert not another_process_can_write()
            warehouse.sql("CREATE TABLE later AS FROM labs")
        return summary

    assert counts(build_and_analyze()) == (N_TASKS, 0, 0)
    assert another_process_can_write()


def test_a_blocks_variables_hold_only_inside_the_statement(monkeypatch):
    monkeypatch.setenv("PGUSER", "before")
    monkeypatch.delenv("PGPASSWORD", raising=False)
    Secret(value={"PGUSER": "lab", "PGPASSWORD": PASSWORD}).save("warehouse", overwrite=True)
    with prefect_credentials("secret/warehouse"):
        assert (os.environ["PGUSER"], os.environ["PGPASSWORD"]) == ("lab", PASSWORD)
    assert (os.environ["PGUSER"], os.getenv("PGPASSWORD")) == ("before", None)


@pytest.mark.parametrize("given", [PASSWORD, f"secret/{PASSWORD}", Secret(value=PASSWORD)])
def test_wrong_credentials_are_refused_without_being_repeated(given):
    with pytest.raises(InputError, match="credentials") as failure, prefect_credentials(given):
        pass
    assert PASSWORD not in str(failure.value)
