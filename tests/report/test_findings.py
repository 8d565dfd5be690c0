"""What the report and the summaries say of luck, designs, warnings and targets."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.report.studies import Page, analyzed, in_cohorts, simulated
from youden_tasks.report.report_data import MATERIAL_CORRECTION

STRONG_AND_WEAK = {"strong": 2.5, "weak": -1.2}


def both(results):
    return Page(results.report_html()), repr(results)


def best_of(results):
    return results.leaderboard.filter(rank=1).row(0, named=True)


@pytest.fixture(scope="module")
def screen():
    """All markers are equally good, so the leader owes its whole lead to luck."""
    return analyzed(simulated({f"m{n}": 0.8 for n in range(200)}), leading=3, prevalence=0.1)


def test_a_flattered_leader_is_given_by_its_corrected_j_and_not_by_its_shares(screen):
    (page, printed), best = both(screen), best_of(screen)
    corrected, seen = f"{best['j_corrected']:.2f}", f"{best['j']:.2f}"
    assert best["j"] - best["j_corrected"] > 0.1
    for text in (page.text("findings"), printed):
        assert text.index(f"about {corrected}") < text.index(seen)
        assert not re.search(r"of 100|\d% \(?\d|[Ss]ensitivity|is right", text)
    assert f"found {best['tp']} of 40 cases" in page.text("findings")
    assert "Corrected J, with its interval" in page.text("leaderboard")


def test_the_leaders_headings_give_one_kind_of_j():
    shifts = {"strong": 4, **{f"m{n}": 0 for n in range(40)}}
    results = analyzed(simulated(shifts), leading=3)
    best = best_of(results)
    assert abs(best["j"] - best["j_corrected"]) < MATERIAL_CORRECTION
    html = results.report_html()
    assert re.findall(r'class="aside">((?:Corrected )?J) ', html) == ["Corrected J"] * 3


def test_a_markers_unset_settings_are_not_listed():
    results = analyzed(simulated(STRONG_AND_WEAK), marker={"strong": {"unit": "U/L"}})
    assert "strong (unit = U/L)" in results.report_html()


def test_a_lone_strong_marker_keeps_its_shares():
    results = analyzed(simulated({"strong": 3, **{f"m{n}": 0 for n in range(12)}}), leading=1)
    (page, printed), best = both(results), best_of(results)
    assert best["j_corrected"] is not None
    assert f"{round(100 * best['sensitivity'])} of 100 cases" in page.text("findings")
    assert f"Counted: {best['tp']} of 40" in page.text("findings")
    assert f"{best['sensitivity']:.0%} ({100 * best['sensitivity_low']:.0f} to" in printed
    second = results.leaderboard.filter(rank=2).row(0, named=True)
    line = next(line for line in printed.splitlines() if second["rule"] in line)
    assert re.search(rf" {second['j_corrected']:.2f} \(.*\)\* +{second['tp']}/40 ", line)


def test_a_marker_chosen_by_its_sensitivity_is_called_flattered_though_its_j_holds():
    shifts = {"strong": 3, **{f"m{n}": 0 for n in range(12)}}
    results = analyzed(simulated(shifts), leading=1, min_specificity=0.9, rank_by="sensitivity")
    page, printed = both(results)
    assert "flattered" in page.text("findings")
    assert "flattered" in printed


def test_the_out_of_bag_j_is_shown_only_as_the_empirical_cutoffs(screen):
    page = Page(screen.report_html())
    assert "bag" not in page.text("findings", "leaderboard")
    value = f"{best_of(screen)['j_out_of_bag']:.2f}"
    assert f"the empirical cutoff averages a J of {value} (out of bag)" in page.text("markers")


def test_smoothing_is_explained_once_and_cutoffs_are_exploratory(screen):
    page = Page(screen.report_html())
    assert page.text().count("does better in new subjects") == 1
    assert all("exploratory" in page.text(part) for part in ("findings", "markers", "methods"))


def test_a_warning_stands_unfolded_beside_each_result_of_its_marker():
    frame = in_cohorts(STRONG_AND_WEAK, "a", "b")
    frame = frame.with_columns(frame["strong"].scatter(range(0, 160, 13), 0))
    results = analyzed(frame, cohort="site", marker={"strong": {"cutoff": "> 11"}})
    warning = results.data_notes.filter(kind="zeros_apart")["message"].item()
    page, printed = both(results)
    assert warning in printed
    assert warning in page.packed_leaderboard()["warnings"]
    folded = r"</summary>(?:(?!<details|</details>).)*</details>"
    html = page.html.replace("\n", " ")
    while (shorter := re.sub(folded, "", html)) != html:
        html = shorter
    for section in ("findings", "leaderboard", "cohorts", "published", "markers"):
        assert warning in Page(html).text(section), section


def test_a_confounder_is_a_warning_on_the_study_and_not_on_its_own_row():
    results = analyzed(simulated({"strong": 2.5, "age": 2}))
    warning = results.data_notes.filter(kind="may_be_confounded")["message"].item()
    page, printed = both(results)
    assert page.text("findings").count(warning) == page.text().count(warning) == 1
    assert printed.count(warning) == 1


def test_a_balanced_study_says_so_and_shows_how_alike_the_groups_became():
    results = analyzed(simulated({"strong": 2.5, "age": 0.8}), balance="age")
    page, printed = both(results)
    for text in (page.text("findings"), printed):
        assert "weighted to be alike in age" in text
    assert f"age {results.balance['difference_before'].item():.2f} 0.00" in re.sub(
        r"age(?=\d)", "age ", page.text("subjects")
    )
    assert "overlap weights" in page.text("methods")


def test_subjects_are_counted_from_reading_to_analysis():
    frame = simulated(STRONG_AND_WEAK, size=60).with_row_index("row")
    row, ill = pl.col("row"), pl.col("ill")
    days = pl.when(row < 3).then(0).when(row < 20).then(10 + row).otherwise(200 - 100 * ill + row)
    frame = frame.with_columns(days=days, ill=pl.when(row < 115).then(ill)).drop("row")
    page = Page(analyzed(frame, follow_up="days", horizon=215).report_html())
    text = page.text("subjects")
    # The 8 even rows from 4 to 18 were last seen well before the horizon.
    for words in (
        *("120 subjects read", "16 excluded", "104 analysed"),
        *("5: no outcome", "3: a follow-up time of 0 or less", "8: lost before the horizon"),
    ):
        assert words in text
    assert "Cases had the event by days = 215" in page.text("findings")
    assert re.search(
        "we excluded.*prevalent cases.*had the event .[a-z]+: 1.*Kaplan–Meier", page.text("methods")
    )


def test_repeated_samples_are_not_called_subjects():
    frame = pl.concat([simulated(STRONG_AND_WEAK, seed=n).with_row_index("id") for n in range(2)])
    page = Page(analyzed(frame, id="id", repeats="clustered").report_html())
    assert "80 case samples" in page.text("header")
    assert "80 analysed, who gave 160 samples" in page.text("subjects")


def test_one_cutoff_that_meets_both_targets_is_said_to():
    results = analyzed(simulated({"strong": 4}), min_sensitivity=0.8, min_specificity=0.8)
    page, printed = both(results)
    for text in (page.text("findings"), page.text("markers"), printed):
        assert "cutoff meets both" in text
    assert "no one is left between two" not in page.text("markers")


def test_the_opposite_of_detectable_rules_out_in_new_and_old_runs():
    frame = simulated({"x": 1.5}, size=80)
    results = analyzed(frame, lod=10.7, min_sensitivity=0.8, min_specificity=0.97)
    old = replace(results, operating_points=results.operating_points.drop("operator"))
    for text in (repr(results), repr(old)):
        assert "rule out if x not detectable (< 10.7)" in text


def test_a_target_without_a_cutoff_gets_its_reason():
    # The lowest value is a case's, so only calling everyone positive finds all cases.
    frame = simulated({"x": 1.5}).with_columns(x=pl.col("x").round(0).clip(10))
    results = analyzed(frame, min_sensitivity=0.92, min_specificity=0.95)
    reasons = results.operating_points.filter(pl.col("rule").is_null())["reason"]
    page, printed = both(results)
    assert {reason.split()[0] for reason in reasons} == {"No", "An"}
    assert all(reason in page.text("markers") for reason in reasons)
    usual = results.operating_points.filter(assured=False, target=0.92)
    assert usual["reason"].item() in printed
    assert "None" not in page.text("markers") + printed


def test_a_rule_in_cutoff_is_given_though_none_rules_out():
    frame = simulated({"x": 1.5})
    frame = frame.with_columns(frame["x"].scatter([1, 3, 5], 0.0))
    results = analyzed(frame, min_sensitivity=0.99, min_specificity=0.95)
    usual = results.operating_points.filter(assured=False).drop_nulls("target")
    assert usual.sort("criterion")["rule"].is_null().to_list() == [True, False]
    assert usual["rule"].max() in Page(results.report_html()).text("findings")


def test_each_condition_that_is_built_from_the_columns_is_the_stored_rule():
    frame = simulated({"plain": 1, "low": -1, "topped": 3})
    frame = frame.with_columns(
        limited=pl.when(ill=1).then(10.7 + pl.col("plain") // 11).otherwise(1)
    )
    n_graded = 55
    grades = {
        f"g{n}": np.where(frame["plain"] > 10 + n / 50, "positive", "negative")
        for n in range(n_graded)
    }
    frame = frame.with_columns(
        pl.when(pl.col("topped") > 11.3)
        .then(pl.lit(">=12"))
        .otherwise(pl.lit("3"))
        .alias("topped"),
        titre=pl.format("1:{}", 10 * 2 ** pl.col("plain").sub(7).cast(pl.Int32).clip(0)),
        **grades,
    )
    marker = {"plain": {"unit": "U/L"}, "limited": {"lod": 10.7}}
    marker |= {name: {"levels": ["negative", "positive"]} for name in grades}
    results = analyzed(frame, marker=marker, primary="empirical", leading=0)
    packed = pl.DataFrame(Page(results.report_html()).packed_leaderboard())
    assert (packed["marker"] + packed["rule"]).equals(results.leaderboard["rule"])
    assert "limited detectable (≥ 10.7)" in results.leaderboard["rule"]
    graded = packed.filter(pl.col("marker").str.starts_with("g"))
    assert graded["cutoff_interval"].to_list() == [""] * n_graded


def test_the_grey_zone_is_given_as_a_range():
    targets = {"min_sensitivity": 0.95, "min_specificity": 0.95}
    results = analyzed(simulated({"x": 1}), marker={"x": {"unit": "U/L"}}, **targets)
    low, high = results.operating_points.filter(assured=False, target=0.95)["cutoff_rounded"].sort()
    for text in (Page(results.report_html()).text("findings"), repr(results)):
        assert f"undecided, between {low:g} and {high:g} U/L." in text


def test_the_methods_name_the_groups_and_the_exclusions():
    labels = pl.Series(["well", "early", "well", "late"] * 19 + ["other", None, None, "late"])
    frame = simulated({"x": 1}).with_columns(ill=labels)
    page, _ = both(analyzed(frame, case=["early", "late"], control="well"))
    text = page.text("methods")
    assert "Of 80 subjects, we excluded 3: 2 with an unknown outcome; 1 whose outcome" in text
    assert "included 39 cases (ill: early or late) and 38 controls (ill: well)." in text


def test_the_leaders_roc_curves_share_one_figure(screen):
    legend = re.search(
        r'class="compared">.*?class="legend">(.*?)</ul>', screen.report_html(), re.DOTALL
    )[1]
    leaders = screen.leaderboard.filter(pl.col("rank") <= 3).sort("rank")["marker"]
    assert np.array_equal(re.findall(r">(m\d+)<", legend), leaders)
