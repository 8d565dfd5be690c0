"""A password in a study's settings is used, and never shown or stored."""

import pytest

from tests.servers import PASSWORD
from tests.store.made_up import publish
from youden_tasks.errors import InputError
from youden_tasks.report.from_runs import rebuild
from youden_tasks.settings import Study, study_name
from youden_tasks.study_file import load_study

URL = f"postgresql://lab:{PASSWORD}@127.0.0.1/labs"


@pytest.mark.parametrize(
    ("data", "table", "name"),
    [
        (URL, "liver", "liver"),
        (URL, None, "labs"),
        (f"postgresql://lab:{PASSWORD}@localhost", None, "localhost"),
        (f"postgresql://localhost/labs?password=a/{PASSWORD}", None, "labs"),
        ("sqlite:///data/labs.db", "liver", "labs"),
        ("s3://bucket/2026/labs.csv.gz", None, "labs"),
    ],
)
def test_a_study_is_named_after_its_source(data, table, name):
    assert study_name(Study(outcome="ill", data=data, table=table)) == name


def test_a_study_keeps_its_secrets_and_shows_none():
    secrets = {"data": URL, "samples": URL, "query": f"FROM postgres_scan('password={PASSWORD}')"}
    study = Study(outcome="ill", id="patient", where={"patient": PASSWORD}, **secrets)
    assert PASSWORD not in f"{study} {study!r} {study.model_dump_json()}"
    assert Study(**study.model_dump()) == study
    assert study.data == (URL,)


def test_no_stored_file_holds_a_password(tmp_path):
    sources = {"data": URL, "samples": f"{URL}?sslpassword={PASSWORD}"}
    row = {"status": "insufficient_data", "reason": "Too few.", "rank": None}
    summary = publish(tmp_path, row, name=None, id="patient", **sources)
    rebuild(tmp_path)
    assert b"127.0.0.1/labs" in (tmp_path / "runs" / summary.run_id / "settings.json").read_bytes()
    for path in (each for each in tmp_path.rglob("*") if each.is_file()):
        assert PASSWORD.encode() not in path.read_bytes(), path.name


@pytest.mark.parametrize("line", [f"data = {URL}", f'workers = "{URL}"', f'layout = "{URL}"'])
def test_a_mistake_in_a_study_file_shows_no_password(tmp_path, line):
    (tmp_path / "study.toml").write_text(f'outcome = "ill"\n{line}\n')
    with pytest.raises(InputError, match=r"lab:\*\*\*@") as caught:
        load_study(tmp_path / "study.toml")
    assert PASSWORD not in str(caught.value)
