import errno
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.store.made_up import dataset, publish, query
from youden_tasks.errors import InputError, RunError
from youden_tasks.settings import Study
from youden_tasks.store.folder import OutputFolder
from youden_tasks.store.provenance import RunStart, utc_now
from youden_tasks.store.publish import _LEAN, check_output, republish
from youden_tasks.store.runs import read_tables
from youden_tasks.store.tables import STORED_TABLES


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_database_holds_the_latest_run_and_the_history_of_all(tmp_path):
    first, second = publish(tmp_path, {"j": 0.45}), publish(tmp_path, tasks=["cached"] * 2)
    assert query(second.database, "SELECT run_id, j FROM leaderboard") == [(second.run_id, 0.5)]
    assert query(
        second.database,
        "SELECT run_id, j, tasks_computed, tasks_cached, format_version "
        "FROM history JOIN runs USING (run_id) ORDER BY run_number",
    ) == [(first.run_id, 0.45, 1, 0, 3), (second.run_id, 0.5, 0, 2, 3)]
    assert {path.name for path in tmp_path.iterdir()} == {".youden", "runs", "results.duckdb"}


def test_every_table_is_valid_and_commented(tmp_path):
    database = publish(tmp_path).database
    for name, frame in read_tables(tmp_path).items():
        STORED_TABLES[name].validate(frame)
    assert dict(query(database, "SELECT table_name, comment FROM duckdb_tables()")) == {
        name: table.comment for name, table in STORED_TABLES.items()
    }
    columns = "SELECT table_name, column_name, comment FROM duckdb_columns() WHERE NOT internal"
    assert set(query(database, columns)) == {
        (name, column.name, column.comment)
        for name, table in STORED_TABLES.items()
        for column in table.columns
    }


def test_an_earlier_run_is_never_changed_and_can_be_read(tmp_path):
    first = publish(tmp_path, {"j": 0.45})
    stored = contents(tmp_path / "runs" / first.run_id)
    publish(tmp_path)
    assert contents(tmp_path / "runs" / first.run_id) == stored
    assert read_tables(tmp_path, first.run_id)["history"]["j"].to_list() == [0.45]


def test_odd_paths_and_names_stay_text(tmp_path):
    out, name = tmp_path / "it's [1]*" / "run_id=7", "'); DROP TABLE runs; --é"
    summary = publish(out, {"marker": name}, name=name)
    copy = shutil.copy(summary.database, tmp_path / "copy.duckdb")
    assert query(copy, "SELECT study, marker, run_id FROM history") == [
        (name, name, summary.run_id)
    ]


def test_a_run_succeeds_while_another_process_holds_the_database(tmp_path):
    database = publish(tmp_path).database
    # The worst client: it has the file open for writing, and has written.
    script = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1]); c.sql('DELETE FROM leaderboard'); "
        "print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, database]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        client.stdout.readline()
        second = publish(tmp_path)
        assert query(database, "SELECT run_id FROM leaderboard") == [(second.run_id,)]
        client.communicate(b"\n")
    assert query(database, "SELECT run_id FROM leaderboard") == [(second.run_id,)]


def test_where_the_database_cannot_be_replaced_the_run_is_kept(tmp_path, monkeypatch):
    publish(tmp_path)
    replace = Path.replace

    def as_on_windows(source, target):
        if target.name == "results.duckdb":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", as_on_windows)
        with pytest.raises(RunError, match=r"results\.duckdb.*Close the program.*youden rebuild"):
            publish(tmp_path, {"j": 0.55})
    summary = republish(OutputFolder(tmp_path))
    assert query(summary.database, "SELECT j FROM leaderboard") == [(0.55,)]


REVERSED = {"direction": "lower"}


def failing_once(monkeypatch, name):
    """Make the next attempt to put that file into place fail."""
    replace, failures = Path.replace, [OSError(errno.EIO, "Input/output error")]

    def flaky(source, target):
        if target.name == name and failures:
            raise failures.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)


@pytest.mark.parametrize("step", ["run", "results.duckdb"])
def test_a_second_try_finishes_the_same_run_and_announces_it_once(tmp_path, monkeypatch, step):
    publish(tmp_path)
    start, heard = RunStart("run", utc_now()), []

    def attempt():
        return publish(tmp_path, REVERSED, start=start, announce=lambda run: not heard.append(run))

    failing_once(monkeypatch, step)
    with pytest.raises(RunError, match="Input/output error") as caught:
        attempt()
    assert isinstance(caught.value.__cause__, OSError)
    summary = attempt()
    assert (attempt(), heard, summary.n_flagged) == (summary, [summary], 1)
    assert query(summary.database, "SELECT count(*), max(run_number) FROM runs") == [(2, 2)]
    assert publish(tmp_path, REVERSED).n_flagged == 0


@pytest.mark.parametrize("step", ["database", "announcement"])
def test_the_changes_of_a_half_published_run_are_flagged_by_the_next(tmp_path, monkeypatch, step):
    first = publish(tmp_path)
    if step == "database":
        failing_once(monkeypatch, "results.duckdb")
        with pytest.raises(RunError):
            publish(tmp_path, REVERSED)
    else:
        publish(tmp_path, REVERSED, announce=lambda summary: False)
    summary = publish(tmp_path, REVERSED)
    assert query(summary.database, "SELECT flagged, run_id_before FROM changes") == [
        (True, first.run_id)
    ]
    assert "stopped before it had announced its changes" in summary.notes[0]
    after = publish(tmp_path, REVERSED)
    assert (after.n_flagged, after.notes) == (0, ())


# A limit on the size of files fails a write part-way, as a full disk does: in a Parquet table,
# in DuckDB's header, and in its blocks.
@pytest.mark.parametrize("room", [1_000, 12_000, 100_000])
def test_a_full_disk_leaves_everything_as_it_was(tmp_path, room):
    resource = pytest.importorskip("resource")
    publish(tmp_path)
    before = contents(tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(RunError, match=r"Could not write to .*too large"):
            publish(tmp_path, {"j": 0.55})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


def test_runs_that_publish_at_once_all_arrive(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        summaries = list(pool.map(publish, [tmp_path] * 3))
    runs = dict(query(summaries[0].database, "SELECT run_id, run_number FROM runs"))
    assert runs.keys() == {summary.run_id for summary in summaries}
    assert sorted(runs.values()) == [1, 2, 3]


def test_a_database_that_needs_more_memory_gets_it(tmp_path, monkeypatch):
    monkeypatch.setitem(_LEAN, "memory_limit", "1MB")
    assert query(publish(tmp_path).database, "SELECT marker FROM leaderboard") == [("CK",)]


def test_a_newer_format_is_refused_before_any_work(tmp_path):
    manifest = tmp_path / "runs" / publish(tmp_path).run_id / "manifest.json"
    manifest.write_text(json.dumps({"format_version": 99, "anything": "else"}))
    before = contents(tmp_path)
    for attempt in (
        lambda: check_output(Study(outcome="ill", out=tmp_path)),
        lambda: republish(OutputFolder(tmp_path)),
        lambda: publish(tmp_path),
    ):
        with pytest.raises(InputError, match=r"format version 99.*up to version 3\. Upgrade"):
            attempt()
    assert contents(tmp_path) == before


@pytest.mark.parametrize("file", ["manifest.json", "settings.json", "leaderboard.parquet"])
def test_a_damaged_old_run_is_named_and_stops_nothing(tmp_path, caplog, file):
    damaged = tmp_path / "runs" / publish(tmp_path).run_id / file
    os.truncate(damaged, 40)
    summary = publish(tmp_path)
    assert query(summary.database, "SELECT run_id FROM runs") == [(summary.run_id,)]
    assert f"{damaged} is missing or damaged" in caplog.text


def test_a_damaged_table_is_never_published(tmp_path):
    summary = publish(tmp_path)
    (tmp_path / "runs" / summary.run_id / "estimates.parquet").write_bytes(b"PAR1")
    published = summary.database.read_bytes()
    with pytest.raises(InputError, match=r"estimates\.parquet is missing or damaged"):
        republish(OutputFolder(tmp_path))
    assert summary.database.read_bytes() == published


def test_rebuilding_a_folder_without_runs_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="There are no runs in"):
        republish(OutputFolder(tmp_path / "typo"))
    assert not list(tmp_path.iterdir())


def test_an_output_folder_that_cannot_be_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is not a folder"):
        check_output(Study(outcome="ill", out=tmp_path / "file" / "results"))
    with pytest.raises(InputError, match="DuckDB cannot write under"):
        check_output(Study(outcome="ill", out=tmp_path / "why?"))
    with pytest.raises(InputError, match="would replace the data"):
        check_output(Study(outcome="ill", out=tmp_path, data=tmp_path / "results.duckdb"))


def test_ids_in_a_filter_are_not_stored(tmp_path):
    publish(tmp_path, id="Patient", where={"patient": ["P-1", "P-2"], "visit": "first"})
    settings = json.loads(read_tables(tmp_path)["runs"]["settings"].item())
    assert settings["where"] == {"patient": ["(2 ids)"], "visit": ["first"]}


def test_the_input_digest_follows_the_values():
    assert dataset().digest() == dataset().digest() != dataset((1.0, 3.0)).digest()


def test_the_file_has_the_storage_format_of_duckdb_1(tmp_path):
    # The header names the format: 64 is that of DuckDB 0.9 to 1.1.
    assert publish(tmp_path).database.read_bytes()[8:20] == b"DUCK" + (64).to_bytes(8, "little")
