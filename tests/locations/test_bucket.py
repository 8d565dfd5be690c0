import pickle

import polars as pl
import pytest

from tests.servers import PASSWORD, free_port
from youden_tasks.errors import InputError
from youden_tasks.locations import (
    first_bytes,
    list_files,
    locate,
    scan_parquet,
    version_of,
)

pytestmark = pytest.mark.system


@pytest.mark.parametrize("name", ["plain", "site=S%C3%A3o Paulo", "a [1]*?#é"])
def test_an_object_is_found_under_its_name_by_every_library(bucket, tmp_path, name):
    frame = pl.DataFrame({"x": [1.5], "y": ["a"]})
    frame.write_parquet(tmp_path / "file")
    path = locate(bucket) / name / "part.parquet"
    path.upload(tmp_path / "file")
    assert list(list_files(path.parent)) == [path]
    assert locate(bucket).iterdir() == [path.parent]
    assert (path.is_file(), path.is_dir(), path.parent.is_dir()) == (True, False, True)
    assert first_bytes(path, 4) == b"PAR1"
    assert scan_parquet(path).collect().equals(frame)
    assert PASSWORD.encode() not in pickle.dumps(path)


def test_of_two_conditional_writes_only_the_first_succeeds(bucket):
    path = locate(bucket) / "object"
    first = path.write_if_unchanged(b"1", None)
    version = version_of(path)
    path.write_if_unchanged(b"2", first)
    for outdated in (None, first):
        with pytest.raises(FileExistsError):
            path.write_if_unchanged(b"3", outdated)
    assert path.read_bytes() == b"2"
    assert version_of(path) != version


def test_trouble_is_raised_as_on_a_disk(bucket, monkeypatch):
    with pytest.raises(FileNotFoundError):
        (locate(bucket) / "absent").read_bytes()
    with pytest.raises(FileNotFoundError, match="bucket does not exist"):
        locate("s3://absent").iterdir()
    monkeypatch.setattr("youden_tasks.locations.bucket.RETRY_SECONDS", 0.1)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    with pytest.raises(OSError, match="does not answer"):
        (locate(bucket) / "object").read_bytes()


def test_missing_credentials_are_named(bucket, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(InputError, match="Set AWS_ACCESS_KEY_ID"):
        locate(bucket).iterdir()
