import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from tests.report.studies import AWKWARD_NAMES, Page, analyzed, in_cohorts, simulated
from youden_tasks.analysis.tables import ANALYSIS_TABLES

FRAME = simulated({"strong": 2.5, "weak": -1.2, "noise": 0}).with_columns(flat=1.5)
SETTINGS = {"outcome": "ill", "case": 1, "n_resamples": 100}


@pytest.fixture(scope="module")
def results():
    return yt.analyze(FRAME, leading=2, **SETTINGS)


def test_every_table_is_an_attribute(results):
    for name, table in ANALYSIS_TABLES.items():
        assert getattr(results, name).schema == table.schema


def test_records_and_a_frame_of_samples_give_the_same(results):
    numbered = FRAME.with_row_index("id")
    for again in (
        yt.analyze(FRAME.to_dicts(), leading=2, **SETTINGS),
        yt.analyze(
            numbered.drop("ill"), samples=numbered["id", "ill"], id="id", leading=2, **SETTINGS
        ),
    ):
        assert_frame_equal(again.leaderboard.drop("run_id"), results.leaderboard.drop("run_id"))


def test_a_doubt_about_the_data_is_printed_with_the_results():
    coded = FRAME.with_columns(FRAME["strong"].abs().scatter(3, -999))
    assert "Warning: strong is -999" in repr(yt.analyze(coded, leading=0, **SETTINGS))


def test_all_kinds_of_data_agree_and_nothing_is_written(results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.write_parquet("labs.parquet")
    (tmp_path / "study.toml").write_text('data = "labs.parquet"\noutcome = "ill"\ncase = 0\n')
    study = yt.Study(data="labs.parquet", outcome="ill", case=0)
    for data in ("labs.parquet", [tmp_path / "labs.parquet"], tmp_path / "study.toml", study):
        again = yt.analyze(data, leading=2, **SETTINGS)
        assert_frame_equal(again.leaderboard.drop("run_id"), results.leaderboard.drop("run_id"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["labs.parquet", "study.toml"]


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (FRAME, {"n_resample": 50}, "n_resamples"),
        (FRAME, {"markers": "strung"}, "strong"),
        ("absent.csv", {}, "absent.csv"),
    ],
)
def test_wrong_input_is_named(data, settings, message):
    with pytest.raises(yt.InputError, match=message):
        yt.analyze(data, **SETTINGS, **settings)


def test_results_print_their_rules_and_reasons(results):
    board = results.leaderboard
    for text in (repr(results), Page(results._repr_html_()).text()):
        assert "3 markers analysed with rank_drm; 2 better than chance" in text
        assert all(
            words in text for words in pl.concat([board["rule"], board["reason"]]).drop_nulls()
        )


def test_plot_draws_the_best_marker_or_the_one_named(results):
    rules = dict(results.leaderboard.select("marker", "rule").rows())
    assert results.plot().get_suptitle() == rules["strong"]
    figure = results.plot("weak")
    assert figure.get_suptitle() == rules["weak"]
    curve = results.curves.filter(marker="weak")["sensitivity"].to_list()
    assert any(list(line.get_ydata()) == curve for line in figure.axes[1].lines)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_plot_says_what_to_do_when_it_cannot(results):
    with pytest.raises(yt.InputError, match="leading=3"):
        results.plot("noise")
    with pytest.raises(yt.InputError, match="Did you mean 'strong'"):
        results.plot("strung")
    with pytest.raises(yt.NotApplicableError, match="constant"):
        results.plot("flat")


def test_plot_needs_to_know_the_cohort():
    results = analyzed(in_cohorts({"x": 2}, "1", "2"), cohort="site")
    assert results.plot(cohort=2).get_suptitle() == results.leaderboard["rule"][1]
    with pytest.raises(yt.InputError, match="Available: 1, 2"):
        results.plot()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_awkward_names_stay_text():
    results = analyzed(simulated(dict.fromkeys(AWKWARD_NAMES, 2)))
    assert all(name in Page(results._repr_html_()).text() for name in AWKWARD_NAMES)
    assert results.plot(r"$\frac{x$")._repr_png_()


def test_a_report_is_written_without_prefect_or_matplotlib(tmp_path):
    FRAME.write_csv(tmp_path / "labs.csv")
    code = (
        "import sys, youden_tasks as yt;"
        "yt.analyze('labs.csv', outcome='ill', case=1).write_report('report.html');"
        "assert not {'prefect', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert "−" in (tmp_path / "report.html").read_text(encoding="utf-8")
