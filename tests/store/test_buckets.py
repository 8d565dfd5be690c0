"""An output folder in a bucket, against moto's S3."""

import itertools
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.pipeline.studies import subjects
from tests.reference import ROOT
from tests.servers import PASSWORD, free_port
from tests.store.made_up import publish, query
from tests.store.test_cache import TABLES
from youden_tasks.direct import run_direct
from youden_tasks.errors import InputError, RunError
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.locations import BucketPath, locate
from youden_tasks.progress import Progress
from youden_tasks.report.from_runs import rebuild
from youden_tasks.results import load_results
from youden_tasks.settings import Study
from youden_tasks.store import cache as cache_module
from youden_tasks.store import lease
from youden_tasks.store.cache import Cache
from youden_tasks.store.export import export_results
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.provenance import RunStart, utc_now
from youden_tasks.store.runs import list_runs

pytestmark = pytest.mark.system
REVERSED = {"direction": "lower"}


@pytest.fixture
def out(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "RENEWAL_PERIOD", 0.5)
    monkeypatch.chdir(tmp_path)
    yield f"{bucket}/liver study"
    assert {path.name for path in tmp_path.iterdir()} <= {"copy.duckdb"}


def published(out, sql):
    copy = locate("copy.duckdb")
    OutputFolder(out).database.download(copy)
    return query(copy, sql)


def test_runs_history_report_and_exports(out):
    frame = subjects(n_markers=1)
    study = Study(outcome="ill", case="yes", markers="m0", out=out, leading=0)
    first, second = (
        run_direct(study, Progress(), load_dataset(study, data))
        for data in (frame, frame.with_columns(m0=-frame["m0"]))
    )
    assert (str(second.database), second.n_flagged) == (f"{out}/results.duckdb", 1)
    assert published(out, "SELECT run_id FROM history") == [(first.run_id,), (second.run_id,)]
    assert load_results(out, first.run_id).leaderboard["direction"].to_list() == ["higher"]
    second.database.unlink()
    assert rebuild(out) == second
    assert second.database.is_file()
    assert b"The direction reversed" in second.report.read_bytes()
    (workbook,) = export_results(out)
    assert (str(workbook), workbook.read_bytes(2)) == (f"{out}/results.xlsx", b"PK")
    assert not any(PASSWORD.encode() in path.read_bytes() for path, _ in locate(out).objects())


def test_the_cache(out, monkeypatch):
    cache = Cache(OutputFolder(out).cache)
    for key in ("used", "unused"):
        cache.write(key, TABLES)
    monkeypatch.setattr(cache_module, "KEPT_BYTES", 0)
    cache.prune({"used"})
    assert cache.read("used")["estimates"].equals(TABLES["estimates"])
    assert cache.read("unused") is None
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert cache.read("used") is None


def test_runs_that_publish_at_once_all_arrive(out):
    with ThreadPoolExecutor(3) as pool:
        summaries = list(pool.map(publish, [out] * 3))
    runs = dict(published(out, "SELECT run_id, run_number FROM runs"))
    assert runs.keys() == {summary.run_id for summary in summaries}
    assert sorted(runs.values()) == [1, 2, 3]


def test_a_run_waits_for_a_living_one_however_long_that_takes(out, caplog):
    folder, has_entered = OutputFolder(out), threading.Event()

    def second_run():
        with folder.running():
            has_entered.set()

    with ThreadPoolExecutor(1) as pool:
        with folder.running():
            pool.submit(second_run)
            assert not has_entered.wait(8 * lease.RENEWAL_PERIOD)
        assert has_entered.wait(30)
    assert caplog.text.count("Another run is using") == 1


def test_a_run_that_stalls_cannot_replace_what_its_successor_published(out, monkeypatch):
    monkeypatch.setattr(lease.Lease, "_renew_until", lambda *_: None)
    later = []

    def stall():
        with OutputFolder(out).staging() as stage:
            (stage.path / "results.duckdb").write_text("stale")
            later.append(publish(out))
            stage.publish_file("results.duckdb")

    with pytest.raises(RunError, match="another run has taken over"):
        stall()
    assert published(out, "SELECT run_id FROM runs") == [(later[0].run_id,)]


KILLED = """
import os, signal, sys
from tests.store.made_up import publish
from youden_tasks.locations import BucketPath

put = BucketPath._put

def fatal(path, *arguments):
    if path.name == sys.argv[2]:
        os.kill(os.getpid(), signal.SIGKILL)
    return put(path, *arguments)

BucketPath._put = fatal
publish(sys.argv[1], {"direction": "lower"})
"""


@pytest.mark.parametrize(("name", "n_kept"), [("manifest.json", 0), ("results.duckdb", 1)])
def test_a_run_killed_while_publishing_leaves_the_bucket_whole(out, tmp_path_factory, name, n_kept):
    first = publish(out)
    environment = os.environ | {"TMPDIR": str(tmp_path_factory.mktemp("container"))}
    killed = subprocess.run([sys.executable, "-c", KILLED, out, name], cwd=ROOT, env=environment)
    assert killed.returncode == -signal.SIGKILL
    assert published(out, "SELECT run_id FROM runs") == [(first.run_id,)]
    assert len(list_runs(OutputFolder(out))) == 1 + n_kept

    assert publish(out, REVERSED).n_flagged == 1
    stored = {(path.name,) for path in OutputFolder(out).runs.iterdir()}
    assert (set(published(out, "SELECT run_id FROM runs")), len(stored)) == (stored, 2 + n_kept)


@pytest.mark.parametrize(
    ("name", "has_arrived"),
    [("curves.parquet", False), ("manifest.json", True), ("results.duckdb", True)],
)
def test_an_upload_that_fails_is_made_good_by_the_next_try(out, monkeypatch, name, has_arrived):
    publish(out)
    start, put, tries = RunStart.at(utc_now()), BucketPath._put, itertools.count()

    def flaky(path, *arguments):
        if path.name != name or next(tries):
            return put(path, *arguments)
        if has_arrived:
            put(path, *arguments)
        raise OSError(5, "connection reset")

    monkeypatch.setattr(BucketPath, "_put", flaky)
    with pytest.raises(RunError, match="connection reset"):
        publish(out, REVERSED, start=start)
    assert publish(out, REVERSED, start=start).n_flagged == 1
    assert published(out, "SELECT direction FROM history") == [("higher",), ("lower",)]


def test_a_bucket_that_does_not_answer_is_not_taken_for_a_damaged_run(out, monkeypatch):
    publish(out)

    def silent(*_):
        raise OSError(5, "timed out")

    with monkeypatch.context() as patch:
        patch.setattr(BucketPath, "read_bytes", silent)
        with pytest.raises(RunError, match="timed out"):
            list_runs(OutputFolder(out))
    assert len(list_runs(OutputFolder(out))) == 1


def test_a_bucket_that_cannot_take_results_is_refused_before_any_work(out, bucket, monkeypatch):
    OutputFolder(out).check_writable()
    assert not list(locate(bucket).objects())
    with pytest.raises(InputError, match="Check the bucket's name"):
        OutputFolder(f"{bucket}-absent/results").check_writable()
    put = BucketPath._put
    monkeypatch.setattr(
        BucketPath, "_put", lambda path, content, _: put(path, content, "overwrite")
    )
    with pytest.raises(InputError, match="ignores conditional writes"):
        OutputFolder(out).check_writable()
    monkeypatch.setattr("youden_tasks.locations.bucket.RETRY_SECONDS", 0.1)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    with pytest.raises(RunError, match="just now"):
        OutputFolder(out).check_writable()
