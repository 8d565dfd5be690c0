"""What a scheduler relies on: stop_on, `check --json`, new warnings, and harmless names."""

import ast
import json
import sqlite3
import tomllib
from pathlib import Path

import polars as pl
import pytest

import youden_tasks as yt
from tests.ingest.support import load, notes_of
from tests.pipeline.studies import subjects
from tests.reference import ROOT
from tests.servers import PASSWORD, free_port, write_table
from tests.test_cli import query, youden  # noqa: F401
from youden_tasks.analysis import study as study_module
from youden_tasks.ingest.problems import PLAIN_KINDS, WARNING_KINDS

# ruff: noqa: F811
ROLES = ("--outcome", "ill", "--case", "yes", "--id", "patient", "--cohort", "site")
QUICK = ("--direct", "--methods", "empirical", "--primary", "empirical", "--leading", "0")
FRAME = subjects(n_markers=2)


def blanked(column, count, frame=FRAME):
    return frame.with_columns(pl.when(pl.int_range(pl.len()) >= count).then(column))


def verdict_of(youden, *arguments):
    status, output = youden("check", *arguments, "--json")
    verdict = json.loads(output)
    assert verdict["exit_status"] == status
    return verdict["status"], status, verdict


def test_many_subjects_without_an_outcome_are_a_warning_and_a_few_are_not():
    tenth = FRAME.height // 10
    roles = {"outcome": "ill", "case": "yes", "id": "patient"}
    for count, expected in ((tenth - 1, []), (tenth, [tenth])):
        blank = load(frame=blanked("ill", count), **roles)
        samples = FRAME["patient", "ill"][count:]
        absent = load(frame=FRAME.drop("ill"), samples_frame=samples, **roles)
        for dataset in (blank, absent):
            assert [note.count for note in notes_of(dataset, "many_without_outcome")] == expected


def test_check_gives_a_verdict_and_refuses_what_run_refuses(youden):
    FRAME.write_csv("clean.csv")
    status, _, verdict = verdict_of(youden, "clean.csv", *ROLES, "--stop-on", "warnings")
    assert (status, verdict["n_markers"], verdict["problems"]) == ("ok", 2, [])
    assert sum(group["n_cases"] for group in verdict["groups"]) == (FRAME["ill"] == "yes").sum()

    blanked("ill", 20).write_csv("labs.csv")
    status, exit_status, verdict = verdict_of(youden, "labs.csv", *ROLES)
    severities = {note["kind"]: note["severity"] for note in verdict["data_notes"]}
    assert (status, exit_status) == ("warnings", 0)
    assert severities.items() >= {("many_without_outcome", "warning"), ("missing_outcome", "info")}
    for flags, said in [
        (("--stop-on", "warnings"), "stops at many_without_outcome"),
        (("--stop-on", "missing_outcome"), "Excluded 20 subjects"),
        (("--stop-on", "missing_outcom"), "Did you mean 'missing_outcome'"),
        (("--out", "labs.csv/results"), "is not a folder"),
        (("--dask-address", "tcp://127.0.0.1:1", "--runner", "threads"), "needs runner"),
        (("--markers", "absent"), "absent"),
        (("--prevalence", "2"), "prevalence"),
    ]:
        status, exit_status, verdict = verdict_of(youden, "labs.csv", *ROLES, *flags)
        assert (status, exit_status) == ("refused", 2)
        assert said in verdict["problems"][0]
        for command in ("check", "run"):
            exit_status, output = youden(command, "labs.csv", *ROLES, *flags)
            assert (exit_status, said in output) == (2, True)
    assert not Path("results").exists()


def test_a_source_out_of_reach_is_told_from_a_wrong_one(youden):
    pytest.importorskip("psycopg")
    url = f"postgresql://lab:{PASSWORD}@127.0.0.1:{free_port()}/labs"
    status, _, verdict = verdict_of(youden, url, *ROLES)
    assert status == "unavailable"
    assert PASSWORD not in str(verdict)


def test_a_warning_that_only_the_results_show_stops_the_run_too(youden):
    FRAME.with_columns(leak=(pl.col("ill") == "yes") + pl.col("m0") / 1000).write_csv("labs.csv")
    status, output = youden("run", "labs.csv", *ROLES, *QUICK, "--stop-on", "warnings")
    assert (status, "separates_perfectly" in output) == (2, True)
    assert not Path("results/runs").exists()


def test_a_warning_is_flagged_in_the_run_in_which_it_is_new(youden):
    is_lost = (
        (pl.col("ill") == "yes") & (pl.col("site") == "south") & (pl.col("patient").hash() % 4 > 0)
    )
    gaps = FRAME.with_columns(pl.when(~is_lost).then("m1"))
    said = "SELECT cohort, marker, flagged FROM changes WHERE what_changed LIKE 'New warning:%'"
    for frame, expected in ((FRAME, []), (gaps, [("south", "m1", True)]), (gaps[2:], [])):
        frame.write_csv("labs.csv")
        assert youden("run", "labs.csv", *ROLES, *QUICK)[0] == 0
        assert query(said) == expected
    notes = "SELECT kind, column_name, cohort FROM data_notes WHERE severity = 'warning'"
    assert query(notes) == [("unequal_missing", "m1", "south")]


def test_stop_on_knows_every_kind_that_the_code_names():
    place_of_kind = {"note": 0, "note_each": 0, "note_together": 0, "DataNote": 0, "leave_out": 2}
    named = set()
    for path in (ROOT / "youden_tasks").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(call, ast.Call):
                at = place_of_kind.get(getattr(call.func, "attr", getattr(call.func, "id", None)))
                given = [] if at is None else call.args[at : at + 1]
                named |= {kind.value for kind in given if isinstance(kind, ast.Constant)}
    assert named - {*WARNING_KINDS, *PLAIN_KINDS} == set()


def test_leading_is_limited_by_the_markers_that_would_be_compared(monkeypatch):
    monkeypatch.setattr(study_module, "_MOST_LEADING", 1)
    roles = {"outcome": "ill", "case": "yes", "leading": 10**6, "primary": "empirical"}
    with pytest.raises(yt.InputError, match="leading is over its limit"):
        yt.analyze(FRAME, markers=["m0", "m1"], **roles)
    assert yt.analyze(FRAME, markers="m0", **roles).leaderboard.height == 1


def test_control_characters_in_names_are_shown_escaped_and_stored_as_they_are(youden):
    marker, cohort = "a\u202eb\x9b", "x\x9b2Jy"
    frame = FRAME.rename({"m0": marker}).with_columns(pl.col("site").replace("north", cohort))
    frame.write_csv("labs.csv")
    shown = [
        youden("run", "labs.csv", *ROLES, *QUICK[:-2])[1],
        youden("check", "labs.csv", *ROLES)[1],
        youden("check", "labs.csv", *ROLES, "--markers", "absent")[1],
        Path("results/report.html").read_text(encoding="utf-8"),
        repr(yt.load_results("results")),
    ]
    for text in shown:
        assert r"a\u202eb\x9b" in text
        assert not set(text) & {"\x1b", "\u202e", "\x9b"}
    assert (cohort, marker) in query("SELECT cohort, marker FROM leaderboard")


def test_init_on_a_database_with_a_samples_table(youden):
    write_table("sqlite:///labs.db", "levels", FRAME["patient", "m0", "m1"])
    write_table("sqlite:///labs.db", "people", FRAME.select("patient", diagnosis="ill"))
    flags = ("labs.db", "--table", "levels", "--samples", "labs.db")
    assert youden("init", *flags)[0] == 0
    draft = tomllib.loads(Path("study.toml").read_text())
    assert (draft["outcome"], draft["id"]) == ("diagnosis", "patient")
    assert verdict_of(youden, "study.toml", "--case", "yes")[0] == "ok"

    sqlite3.connect("labs.db").execute("CREATE TABLE visits (patient)").connection.close()
    assert "--outcome" in youden("init", *flags, "--out", "other.toml")[1]
    assert youden("init", *flags, "--out", "other.toml", "--outcome", "diagnosis")[0] == 0
