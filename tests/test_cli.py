import sys

import duckdb
import pytest

from tests.pipeline.studies import subjects
from tests.reference import ROOT, reference_file
from youden_tasks.cli import main
from youden_tasks.stats.catalogue import METHOD_NAMES
from youden_tasks.terminal.flags import settings_of

WDBC = str(ROOT / "data/wdbc.csv")
ROLES = ("--outcome", "diagnosis", "--case", "malignant")


@pytest.fixture
def youden(monkeypatch, tmp_path, capsys):
    """Runs the command in an empty folder, and gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["youden", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def query(sql):
    with duckdb.connect("results/results.duckdb", read_only=True) as database:
        return database.sql(sql).fetchall()


def test_the_demo_then_export_and_rebuild(youden, tmp_path):
    status, output = youden("demo", "--direct")
    assert status == 0
    assert "30 markers analysed" in output
    assert "report.html" in output
    assert "Next: `youden demo cohorts`" in output
    assert youden("export")[0] == youden("export", "results", "--to", "tables")[0] == 0
    assert (tmp_path / "results/results.xlsx").is_file()
    assert (tmp_path / "tables/leaderboard.csv").is_file()
    (tmp_path / "results/results.duckdb").unlink()
    assert youden("rebuild")[0] == 0
    assert query("SELECT count(*) FROM leaderboard WHERE status = 'ok'") == [(30,)]


def test_the_second_demo_has_three_balanced_cohorts(youden, tmp_path):
    assert youden("demo", "cohorts", "--direct")[0] == 0
    (tmp_path / "results-cohorts").rename(tmp_path / "results")
    assert query("SELECT count(DISTINCT cohort) FROM balance") == [(3,)]


def test_all_eleven_methods_give_intervals_on_the_muscular_dystrophy_data(youden):
    flags = "--outcome carrier --case 1 --markers CK,H,PK,LD --methods all --n-resamples 100"
    assert youden("run", reference_file("dmd.csv"), *flags.split(), "--direct")[0] == 0
    assert complete_estimates() == dict.fromkeys(METHOD_NAMES, 4)


def test_all_eleven_methods_give_intervals_on_simulated_data(youden):
    subjects(120).write_csv("labs.csv")
    flags = "--outcome ill --case yes --markers m0,m1 --methods all --n-resamples 100"
    assert youden("run", "labs.csv", *flags.split(), "--direct")[0] == 0
    assert complete_estimates() == dict.fromkeys(METHOD_NAMES, 2)


def complete_estimates():
    """Count, for each method, the markers that have every limit."""
    complete = query(
        """SELECT method, count(*) FROM estimates WHERE is_default
           AND COLUMNS('_(low|high)$') IS NOT NULL GROUP BY method"""
    )
    return dict(complete)


def test_init_then_check_then_run_with_an_override(youden, tmp_path):
    assert youden("init", WDBC)[0] == 0
    assert youden("init", WDBC)[0] == 2
    status, output = youden("check", "study.toml", *ROLES)
    assert (status, "212" in output, (tmp_path / "results").exists()) == (0, True, False)
    flags = "--markers", "*radius*", "--leading", 0, "--direct"
    assert youden("run", "study.toml", *ROLES, *flags)[0] == 0
    assert query("SELECT count(*) FROM leaderboard") == [(3,)]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((WDBC, "--outcome", "diagnoses", "--case", "malignant"), ("diagnoses", "diagnosis")),
        ((WDBC, "--outcome", "diagnosis", "--case", "cancer"), ("cancer", "malignant", "benign")),
        ((WDBC, *ROLES, "--n-resample", "5"), ("--n-resample", "--n-resamples")),
        ((WDBC, *ROLES, "--seed", "x"), ("seed", "'x'")),
        ((WDBC, *ROLES, "--methods", "kernal"), ("kernal", "kernel")),
        ((WDBC, *ROLES, "--marker", "lod"), ("--marker", "NAME.SETTING=VALUE")),
        ((WDBC,), ("--outcome",)),
        (("absent.csv", *ROLES), ("absent.csv",)),
        (("absent.toml",), ("absent.toml",)),
    ],
)
def test_wrong_input_exits_with_2_and_writes_nothing(youden, tmp_path, arguments, named):
    status, output = youden("run", *arguments)
    assert status == 2
    assert all(name in output for name in named), output
    assert not list(tmp_path.iterdir())


def test_doubts_and_cautions_stand_beside_the_results(youden, tmp_path):
    rows = [f"{'ab'[at % 2]},{-999 if at == 4 else at % 2 * 50 + at * 1.5}" for at in range(24)]
    (tmp_path / "labs.csv").write_text("\n".join(["dx,x", *rows, ""]))
    assert "dx is 'a'" in youden("check", "labs.csv", "--outcome", "dx", "--case", "b")[1]
    output = youden("run", "labs.csv", "--outcome", "dx", "--case", "b", "--direct")[1]
    assert "Warning: x is -999 in 1 cell" in output
    assert "#1: The groups do not overlap" in output
    assert "Warning.</b> x is -999" in (tmp_path / "results/report.html").read_text("utf-8")


def test_methods_lists_the_catalogue(youden):
    status, output = youden("methods")
    assert status == 0
    assert all(f"{name}:" in output for name in METHOD_NAMES)


def test_flags_take_the_shapes_of_a_study_file():
    flags = {
        "markers": ('CK, "a,b"', "LD"),
        "where": ("VISIT=Week 1,Week 2", "arm=007"),
        "marker": ("IL-1.b.lod=0.5", "IL-1.b.unit=1,73 m2", "T.weights={a = 1, b = -1.5}"),
        "options": ("drm.basis=x,log", 'kernel.region=["el"]', '{gamma = {ci = "gpq"}}'),
        "decimal": ",",
        "seed": None,
    }
    assert settings_of(flags) == {
        "markers": ["CK", "a,b", "LD"],
        "where": {"VISIT": ["Week 1", "Week 2"], "arm": ["007"]},
        "marker": {
            "IL-1.b": {"lod": 0.5, "unit": "1,73 m2"},
            "T": {"weights": {"a": 1, "b": -1.5}},
        },
        "options": {
            "drm": {"basis": ["x", "log"]},
            "kernel": {"region": ["el"]},
            "gamma": {"ci": "gpq"},
        },
        "decimal": ",",
    }
