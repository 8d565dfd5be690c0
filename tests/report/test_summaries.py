"""Every summary names the same winner, and none promises what luck may have given."""

import io
import re

import numpy as np
import polars as pl
import pytest
from rich.console import Console

import youden_tasks as yt
from tests.report.studies import Page, analyzed, in_cohorts, simulated
from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress
from youden_tasks.terminal.display import show_run
from youden_tasks.terminal.encoding import write_plainly_where_needed

SHARES = r"of 100|\d% \(?\d|% of c|(Sensitivity|Specificity) \d"
RANKINGS = [
    {},
    {"rank_by": "auc"},
    {"rank_by": "sensitivity", "min_specificity": 0.8},
    {"rank_by": "specificity", "min_sensitivity": 0.8},
]


def with_sparse(frame):
    """Add two markers whose three cases and three controls in each 80 rows happen to part."""
    row = pl.int_range(pl.len())
    parted = pl.when(row % 80 < 6).then(pl.col("ill") + row / 1000)
    return frame.with_columns(a_rare=parted, b_rare=-parted)


def summaries(results):
    findings = Page(results.report_html()).text("findings")
    return findings, repr(results), Page(results._repr_html_()).text()


def terminal_of(frame, folder, width=160, **settings):
    frame.write_csv(folder / "labs.csv")
    study = yt.Study(data=folder / "labs.csv", outcome="ill", case=1, out=folder, **settings)
    console = Console(file=io.StringIO(), width=width, markup=False)
    show_run(run_direct(study, Progress()), console)
    return console.file.getvalue()


@pytest.mark.parametrize("ranking", RANKINGS)
def test_sparse_markers_that_may_be_chance_rank_below_those_that_beat_it(ranking):
    frame = with_sparse(simulated({"full": 2, "fair": 1.2, "noise": 0}))
    results = analyzed(frame, **ranking)
    board = results.leaderboard
    assert board["marker"].to_list() == ["full", "fair", "a_rare", "b_rare", "noise"]
    assert board["notes"].str.contains("lacks values").arg_true().to_list() == [2, 3]
    for text in summaries(results):
        assert re.search(r"(full|fair|rare|noise) [<>]", text)[1] == "full"
    if not ranking:
        assert "of 100 cases" in summaries(results)[0]


def test_a_marker_that_lacks_values_and_beats_chance_keeps_its_place():
    frame = simulated({"gaps": 3, "full": 1.2})
    frame = frame.with_columns(frame["gaps"].scatter(range(40), None))
    assert analyzed(frame).leaderboard["marker"].to_list() == ["gaps", "full"]


def test_complete_data_rank_by_merit_and_all_summaries_name_that_winner():
    # Three cases far above every control are too few to beat chance.
    frame = simulated({"broad": 1.5}).with_columns(tail=pl.int_range(80) // 2 / 4)
    frame = frame.with_columns(
        frame["broad"].scatter([0, 2], 20.0), frame["tail"].scatter([1, 3, 5], 20.0)
    )
    results = analyzed(frame, rank_by="sensitivity", min_specificity=0.99, direction="higher")
    assert results.leaderboard["marker"].to_list() == ["tail", "broad"]
    assert (results.leaderboard["q_value"] < 0.05).to_list() == [False, True]
    findings, printed, _ = summaries(results)
    assert "positive when tail >" in findings
    assert "not itself among those that beat chance" in findings
    assert re.search(r"^1!? +tail >", printed, re.MULTILINE)
    assert not re.search(SHARES, findings + printed)


def test_a_sparse_marker_is_not_the_best_across_cohorts():
    frame = with_sparse(in_cohorts({"full": 1.3}, "a", "b"))
    results = analyzed(frame, cohort="site", direction="higher")
    assert results.consensus.sort("j")["marker"][-1] == "a_rare"
    assert all("full does best across cohorts" in text for text in summaries(results))


@pytest.mark.parametrize(
    ("n_markers", "settings"),
    [
        (190, {}),
        (5, {"min_sensitivity": 0.8, "min_specificity": 0.9}),
        (12, {"cost_ratio": 2, "prevalence": 0.3}),
        (12, {"rank_by": "sensitivity", "min_specificity": 0.8}),
    ],
)
def test_one_of_many_that_parts_twelve_subjects_gets_counts_only(n_markers, settings):
    frame = simulated({"parted": 9} | {f"m{n}": 0 for n in range(n_markers - 1)}, size=6)
    results = analyzed(frame, leading=2, **settings)
    assert results.leaderboard["j"][0] == 1
    for text in summaries(results):
        assert not re.search(SHARES, text)
        # The test's p is 2 / C(12, 6), so one such marker beats chance among at most 23.
        assert ("No marker is shown to separate" in text) == (n_markers > 23)


def test_noise_in_several_cohorts_promises_nothing():
    frame = in_cohorts({f"m{n}": 0 for n in range(8)}, "a", "b")
    for text in summaries(analyzed(frame, cohort="site", leading=1)):
        assert "but that may be chance" in text
        assert not re.search(SHARES, text)


def test_an_ordinary_summary_fits_one_screen_and_says_a_warning_once(tmp_path):
    frame = simulated({f"marker{n}": n / 6 for n in range(12)}).with_columns(sex=pl.lit("f"))
    frame = frame.with_columns(frame["marker11"].scatter([0], -999))
    terminal = terminal_of(frame, tmp_path, width=80, n_resamples=50, workers=1)
    assert sum(1 + len(line) // 81 for line in terminal.splitlines()) <= 24
    assert terminal.count("is -999 in 1 cell") == 1
    assert f" {yt.load_results(tmp_path).leaderboard['auc'][0]:.2f} " in terminal


def test_a_log_without_our_signs_gets_plain_ones(monkeypatch):
    log = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr("sys.stdout", log)
    monkeypatch.setattr("sys.stderr", log)
    write_plainly_where_needed()
    print("specificity ≥ 90%, LR−, µ")
    assert log.buffer.getvalue() == b"specificity >= 90%, LR-, \\xb5\n"


def test_the_terminal_says_that_the_directions_differ(tmp_path):
    frame = in_cohorts({"x": 2}, "a", "b")
    frame = frame.with_columns(x=pl.when(site="a").then("x").otherwise(-pl.col("x")))
    terminal = terminal_of(frame, tmp_path, cohort="site", n_resamples=50, workers=1)
    for text in (terminal, *summaries(yt.load_results(tmp_path))):
        assert "The directions differ for x" in text
        assert "than controls in 1 of 2 cohorts" in text


@pytest.mark.parametrize(
    "settings",
    [{"min_sensitivity": 0.8}, {"min_sensitivity": 0.8, "rank_by": "specificity"}, {}],
)
def test_a_rule_has_one_set_of_percentages_in_a_section(settings):
    # All aims and methods cut at 10.5. The fit gives 87% and 69%, and the counts 88% and 70%.
    frame = simulated({"x": 1.5}).with_columns(x=pl.col("x").round(0).clip(10))
    results = analyzed(frame, **settings)
    assert results.estimates["rule"].unique().to_list() == ["x > 10.5"]
    page = Page(results.report_html())
    for text in (page.text("findings"), page.text("markers"), repr(results)):
        assert ("87%" in text) != ("88%" in text)
        assert ("69%" in text) != ("70%" in text)


def test_a_ratio_of_no_one_to_no_one_is_not_infinite():
    frame = simulated({"x": 1.5})
    above_controls = f"> {frame.filter(ill=0)['x'].max()}"

    def published(cutoff):
        results = analyzed(frame, marker={"x": {"cutoff": cutoff}}, leading=0)
        return Page(results.report_html()).text("published")

    assert "∞" not in published(["> 99", "> -99"])
    assert "∞" in published(above_controls)


def test_values_of_unknown_side_stand_beside_the_counts():
    values = np.concatenate([np.arange(1.0, 21), np.arange(11.0, 31)]).astype(str)
    values[[0, 1, 39]] = "<25"
    values[2] = "<1"
    frame = pl.DataFrame({"ill": np.repeat([0, 1], 20), "x": values})
    results = analyzed(frame, primary="empirical", marker={"x": {"cutoff": "> 15"}})
    page = Page(results.report_html())
    for section in ("markers", "published"):
        assert "3 of unknown side" in page.text(section)
    for text in summaries(results):
        assert "3 censored values" in text
        assert re.search(r"(/| of )19\b.*(/| of )18\b", text, re.DOTALL)
