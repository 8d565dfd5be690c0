"""Results that earlier releases stored must open whole. Mend the code, never the samples."""

import json
import shutil
from pathlib import Path

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from tests.store.made_up import publish, query
from tests.store.make_release_runs import SETTINGS, labs
from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress
from youden_tasks.report.from_runs import rebuild
from youden_tasks.store.runs import read_tables
from youden_tasks.store.tables import FORMAT_VERSION

FORMATS = [f"format_{number}" for number in range(1, FORMAT_VERSION + 1)]


@pytest.fixture(params=[*FORMATS, "release_1.1.0"])
def out(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "out")


def run_folders(out):
    return sorted(
        out.glob("runs/*"),
        key=lambda run: json.loads((run / "manifest.json").read_bytes())["run_number"],
    )


def test_every_stored_cell_reaches_the_database_and_the_report_is_made(out):
    first, last = run_folders(out)
    summary = rebuild(out)
    stored = {file.stem: pl.read_parquet(file) for file in last.glob("*.parquet")}
    stored["history"] = pl.read_parquet([run / "leaderboard.parquet" for run in (first, last)])
    with duckdb.connect(summary.database, read_only=True) as connection:
        for name, frame in stored.items():
            assert_frame_equal(
                pl.DataFrame(connection.table(name)).select(frame.columns), frame, check_exact=True
            )
    assert (summary.run_id, summary.study, summary.status) == (last.name, "simulated", "ok")
    assert "U/L" in summary.report.read_text(encoding="utf-8")


def test_each_run_opens_whole(out):
    for run in run_folders(out):
        tables = read_tables(out, run.name)
        for file in run.glob("*.parquet"):
            frame = pl.read_parquet(file)
            assert_frame_equal(tables[file.stem].select(frame.columns), frame, check_exact=True)


@pytest.mark.parametrize("out", FORMATS, indirect=True)
def test_a_formats_sample_has_rows_in_every_table(out):
    files = list(out.glob("runs/*/*.parquet"))
    filled = {file.name for file in files if pl.read_parquet(file).height}
    assert filled == {file.name for file in files}


def test_a_new_run_is_compared_with_the_stored_ones(out):
    last = run_folders(out)[-1]
    summary = publish(out, {"cohort": "north", "marker": "m0"}, name="simulated")
    assert query(summary.database, "SELECT count(*) FROM runs") == [(3,)]
    assert query(
        summary.database, "SELECT run_id_before, n_cases_before FROM changes WHERE change != 'gone'"
    ) == [(last.name, 25)]


@pytest.mark.parametrize("out", ["release_1.1.0"], indirect=True)
def test_the_first_run_after_an_upgrade_finds_nothing_new_or_gone(out, monkeypatch):
    monkeypatch.chdir(out.parent)
    # This is the stored study's last run again, plus an age that differs between the groups.
    # That draws a warning which 1.1.0 would not have given.
    age = pl.int_range(pl.len()) % 9 + pl.when(ill="yes").then(60).otherwise(55)
    labs(100).with_columns(-pl.col("m0"), age=age).write_csv("labs.csv")
    study = yt.Study(**SETTINGS, balance="sex", rank_by="sensitivity", exclude="age", out=out)
    summary = run_direct(study, Progress())
    assert query(summary.database, "SELECT * FROM data_notes WHERE severity = 'warning'")
    news = "SELECT marker FROM changes WHERE change IN ('new', 'gone') OR reason LIKE '%New warn%'"
    assert query(summary.database, news) == []
    assert "The settings differ from the last run's: exclude." in summary.notes


@pytest.mark.parametrize("out", ["format_1", "format_2"], indirect=True)
def test_the_notes_of_earlier_formats_get_their_kinds(out):
    notes = read_tables(out)["leaderboard"].select(pl.col("notes", "note_kinds").str.split("\n"))
    kinds = dict(notes.drop_nulls().explode("notes", "note_kinds").rows())
    assert kinds["The direction was inferred from the data."] == "routine"
    assert all(("flattered" in note) == (kind == "selection") for note, kind in kinds.items())
