"""Study files, `youden init` and `youden check`."""

import io
import re
import runpy

import pytest
from rich.console import Console

from tests.ingest.support import CLEAN, assert_clean, cohorts_of, write
from tests.reference import ROOT
from youden_tasks.errors import InputError
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.study_file import load_study
from youden_tasks.terminal.checking import check_study

GROUPS = 'outcome = "diagnosis"\ncase = "ill"\n'


def test_paths_are_relative_to_the_file_and_overrides_win(tmp_path):
    text = f'data = "labs.csv"\nseed = 1\n{GROUPS}[marker.a]\nlod = 1\nunit = "g"\n'
    study = load_study(write(tmp_path, text, "trial.toml"), seed="2", marker={"a": {"lod": 3}})
    assert (study.name, study.seed) == ("trial", 2)
    assert (study.data, study.out) == ((str(tmp_path / "labs.csv"),), str(tmp_path / "results"))
    assert (study.marker["a"].lod, study.marker["a"].unit) == (3, "g")
    assert load_study(tmp_path / "trial.toml", out="here").out == "here"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "data",
    [
        r'"raw\new\lab é.csv"',
        r'"raw\\new\\lab é.csv"',
        r"'raw\new\lab é.csv'",
        '[\n"raw\\new\\lab é.csv",\n]',
    ],
)
def test_a_file_from_a_windows_editor(tmp_path, encoding, data):
    write(tmp_path, CLEAN, "raw/new/lab é.csv")
    text = f"data\u00a0= {data}\n{GROUPS}".replace("\n", "\r\n")
    assert_clean(load_dataset(load_study(write(tmp_path, text.encode(encoding), "study.toml"))))


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("cohort = “site”", "straight quotes"),
        ("cohort = site", "Put text in quotes"),
        ("lod = 0,5", "decimal point"),
        ("refresh = True", "lower case"),
        ('case = "sick"', "given twice"),
        ('markers = "a", "b"', "in brackets"),
        ("[marker.CA 125]", "in quotes"),
        ("[marker.MCP.1]\nlod = 1", "in quotes"),
        ("[marker.a]\nseed = 1", "above any [table]"),
        ("n_resample = 50", "Did you mean 'n_resamples'?"),
        ("data = 3.5\nout = [1]", "The setting out cannot be"),
    ],
)
def test_a_mistake_gets_the_way_out(tmp_path, line, advice):
    with pytest.raises(InputError, match=rf"(?s)study\.toml.*{re.escape(advice)}"):
        load_study(write(tmp_path, GROUPS + line, "study.toml"))


def test_a_study_file_that_is_not_there(tmp_path):
    write(tmp_path, GROUPS, "study.toml")
    with pytest.raises(InputError, match=r"Did you mean 'study\.toml'"):
        load_study(tmp_path / "stduy.toml")


def test_check_shows_groups_markers_notes_and_the_plan(tmp_path):
    write(tmp_path, CLEAN.replace("4.75", "<4").replace("6.25", "").replace("delta", "[red]d"))
    console = Console(file=io.StringIO(), width=120, markup=False)
    check_study(load_study(write(tmp_path, f'data = "labs.csv"\n{GROUPS}', "s.toml")), console)
    shown = " ".join(console.file.getvalue().split())
    for part in ("all 3 3", "glucose 4 1 1 0 4.5 to 7.5", "[red]d", "Skipped id", "rank_drm"):
        assert part in shown
    assert not (tmp_path / "results").exists()


def test_only_check_shows_ids(tmp_path):
    write(tmp_path, CLEAN.replace("P-b", "P-a"))
    study = load_study(write(tmp_path, f'data = "labs.csv"\nid = "id"\n{GROUPS}', "s.toml"))
    console = Console(file=io.StringIO())
    with pytest.raises(InputError) as caught:
        check_study(study, console)
    assert "P-a" in console.file.getvalue()
    assert "P-a" not in str(caught.value)


def test_the_simulated_study_is_what_its_script_makes():
    made = runpy.run_path(ROOT / "data" / "simulate_study.py")["simulated_study"]()
    assert made.write_csv() == (ROOT / "data" / "simulated_study.csv").read_text()
    dataset = load_dataset(load_study(ROOT / "data" / "simulated_study.toml"))
    assert [cohort.name for cohort in cohorts_of(dataset)] == ["north", "south", "west"]


MANUAL = (ROOT / "docs" / "input.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)```", MANUAL, re.DOTALL))


@pytest.mark.parametrize("layout", ["wide", "long", "matrix"])
def test_the_manuals_examples_are_one_study(tmp_path, layout):
    for name, content in FILES.items():
        write(tmp_path, content, name)
    [cohort] = cohorts_of(load_dataset(load_study(tmp_path / f"{layout}.toml")))
    assert cohort.markers == ("CRP", "ALB")
    assert cohort.is_case.tolist() == [False, False, True, True]
    assert str(cohort.values.tolist()) == "[[-inf, 1.2, 8.4, 15.0], [44.0, 41.0, nan, 35.0]]"
