"""Buckets that refuse, fail for a while, lose an answer or fall silent."""

import itertools
import os
import threading
import time

import pytest

from tests.ingest.support import load
from tests.locations.mock_bucket import serving
from youden_tasks.errors import InputError, RunError, SourceUnavailableError
from youden_tasks.ingest.readers.delta import read_delta
from youden_tasks.ingest.readers.options import ReadOptions
from youden_tasks.ingest.stored.parquet_file import ParquetFile
from youden_tasks.locations import bucket, locate
from youden_tasks.store import lease
from youden_tasks.store.cache import Cache
from youden_tasks.store.folder import OutputFolder

pytest.importorskip("obstore")
PATH = locate("s3://lab/object")
LASTING = [
    (301, "PermanentRedirect", "Use another endpoint.", "Set AWS_REGION"),
    (400, "ExpiredToken", "The token has expired.", "expired"),
    (403, "AccessDenied", "Access Denied", "Denied|privileges"),
]
READERS = {
    "obstore": lambda: load("s3://lab/labs.csv"),
    "polars": lambda: ParquetFile(PATH).header,
    "deltalake": lambda: pytest.importorskip("deltalake") and read_delta(PATH, ReadOptions()),
}


@pytest.fixture
def server(monkeypatch):
    with serving() as server:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            monkeypatch.delenv(name)
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.setenv(name, "dummy")
        for name in ("AWS_ENDPOINT_URL", "AWS_METADATA_ENDPOINT"):
            monkeypatch.setenv(name, server.url)
        monkeypatch.setenv("AWS_REGION", "us-east-1")
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield server


@pytest.fixture
def silence(monkeypatch):
    """A fault that never answers. The times allowed are a fiftieth of the real ones."""
    for name in ("SILENT_SECONDS", "RETRY_SECONDS"):
        monkeypatch.setattr(bucket, name, getattr(bucket, name) / 50)
    over = threading.Event()
    yield lambda request: over.wait()
    over.set()


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(("status", "code", "message", "said"), LASTING)
def test_a_refusal_is_not_called_passing(server, reader, status, code, message, said):
    server.fault = lambda request: request.refuse(status, code, message)
    with pytest.raises(InputError, match=said) as caught:
        READERS[reader]()
    assert not isinstance(caught.value, SourceUnavailableError)


@pytest.mark.parametrize(("status", "code", "message", "said"), LASTING)
def test_an_out_that_refuses_is_asked_once(server, status, code, message, said):
    server.fault = lambda request: request.refuse(status, code, message)
    with pytest.raises(InputError, match=said):
        OutputFolder("s3://lab/results").check_writable()
    assert server.requests == ["PUT"]


@pytest.mark.parametrize("reader", READERS)
def test_a_silent_bucket_is_given_up_and_may_be_tried_later(server, silence, reader):
    # Some earlier releases ignore the limit, and would wait for ever.
    pytest.importorskip(reader, {"polars": "2.2", "deltalake": "1.7"}.get(reader))
    server.fault = silence
    with pytest.raises(SourceUnavailableError, match="does not answer"):
        READERS[reader]()
    assert len(server.requests) <= 2


def test_what_waits_behind_a_silent_request_does_not_wait_again(server, silence):
    def publish():
        folder = OutputFolder("s3://lab/results")
        with folder.running(), folder.staging() as stage:
            (stage.path / "report.html").write_text("new")
            server.fault = silence
            server.requests.clear()
            stage.publish_file("report.html")

    with pytest.raises(RunError, match="does not answer"):
        publish()
    assert set(server.requests) == {"HEAD"}


def test_a_bucket_that_falls_silent_during_the_analysis_is_reported(
    server, silence, monkeypatch, caplog
):
    monkeypatch.setattr(lease, "RENEWAL_PERIOD", 0.05)
    with OutputFolder("s3://lab/results").running():
        server.fault = silence
        while not caplog.text:
            time.sleep(0.05)
    assert "does not answer" in caplog.text


def test_the_cache_is_passed_by_after_a_silence(server, silence, monkeypatch):
    monkeypatch.setattr(bucket, "_REST_SECONDS", 0)
    server.fault = silence
    cache = Cache(locate("s3://lab/silent-cache"))
    assert cache.read("first") is None
    server.requests.clear()
    assert cache.read("second") is None
    cache.write("second", {})
    assert not server.requests


def test_tries_go_on_for_a_time_and_not_for_a_number(server, monkeypatch):
    monkeypatch.setattr(bucket, "RETRY_SECONDS", 5)
    server.fault = lambda request: len(server.requests) <= 9 and request.refuse(503, "Slow", "Wait")
    PATH.write_if_unchanged(b"run", None)
    assert list(server.objects.values()) == [b"run"]


@pytest.mark.parametrize("loss", ["an error", "silence"])
def test_a_write_whose_answer_is_lost_counts_as_done(server, monkeypatch, loss):
    monkeypatch.setattr(bucket, "SILENT_SECONDS", 0.3)
    tries = itertools.count()

    def lose_first_answer(request):
        if next(tries):
            return False
        request.carry_out()
        if loss == "silence":
            time.sleep(1)
            return True
        return request.refuse(500, "InternalError", "Try again")

    server.fault = lose_first_answer
    written = PATH.write_if_unchanged(b"ours", None)
    assert server.requests[:2] == ["PUT", "PUT"]
    with pytest.raises(FileExistsError):
        PATH.write_if_unchanged(b"else", None)
    PATH.write_if_unchanged(b"next", written)


def test_a_large_upload_may_take_longer_than_a_silence(server, monkeypatch):
    monkeypatch.setattr(bucket, "SILENT_SECONDS", 0.4)
    server.fault = lambda request: time.sleep(0.6)
    PATH.write_if_unchanged(bytes(2**24), None)
    assert server.requests == ["PUT"]


def test_a_large_upload_that_hangs_gets_a_second_try(server, silence):
    server.fault = lambda request: len(server.requests) == 1 and silence(request)
    PATH.write_if_unchanged(bytes(2**22), None)
    assert server.requests[:3] == ["PUT", "HEAD", "PUT"]
