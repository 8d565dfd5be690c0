import re

import numpy as np
import polars as pl
import pytest

from tests.report.studies import AWKWARD_NAMES, Page, analyzed, in_cohorts, page_of, simulated
from youden_tasks import Study
from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress
from youden_tasks.report.from_runs import rebuild
from youden_tasks.report.references import WORKS

SHIFTS = {"strong": 2.5, "weak": -1.2, "noise": 0}


@pytest.fixture(scope="module")
def results():
    return analyzed(simulated(SHIFTS), marker={"strong": {"unit": "U/L"}})


@pytest.fixture(scope="module")
def page(results):
    return Page(results.report_html())


def test_findings_give_the_best_rule_and_what_it_gets_right(results, page):
    best = results.leaderboard.filter(rank=1).row(0, named=True)
    found, cleared = (round(100 * best[name]) for name in ("sensitivity", "specificity"))
    text = page.text("findings")
    assert "2 of 3 markers separate" in text
    assert best["rule"].endswith("U/L")
    assert f"positive when {best['rule']}" in text
    assert f"finds about {found} of 100 cases and misses {100 - found}." in text
    assert f"clears about {cleared} of 100 controls and wrongly flags {100 - cleared}." in text
    assert "noise" not in text


def test_the_flattery_of_selection_is_one_warning_in_the_findings(page):
    assert page.text("findings").count("flattered") == 1
    assert "flattered" in page.text("leaderboard")


def test_every_rule_is_printed_as_it_is_stored(results, page):
    for rule in results.leaderboard["rule"]:
        assert rule in page.text("leaderboard")
        assert rule in page.text("markers")


def test_sections_with_nothing_to_say_are_left_out(page):
    assert page.sections == ["findings", "leaderboard", "markers", "subjects", "methods"]
    assert "markers" not in page_of(simulated(SHIFTS), leading=0).sections


def test_the_page_needs_no_other_file_and_every_link_leads_somewhere(page):
    ids = [attributes["id"] for _, attributes in page.elements if "id" in attributes]
    links = {a[name] for _, a in page.elements for name in ("href", "src") if name in a}
    assert len(ids) == len(set(ids))
    assert links <= {"data:,", *(f"#{name}" for name in ids)}
    assert not re.search(r"https?:|@import|url\(", page.html)


def test_group_sizes_that_the_tables_leave_open_are_not_given_as_exact(page):
    assert page.text("header").count("at least") == 0
    gaps = page_of(simulated({"a": 2}).with_columns(pl.col("a").shift(2)))
    assert "at least 39 cases" in gaps.text("header")


def test_noise_is_not_presented_as_a_finding():
    text = page_of(simulated({f"m{n}": 0 for n in range(30)})).text("findings")
    assert "No marker is shown to separate" in text
    assert "of 100" not in text


def test_a_warning_stands_beside_the_finding_that_it_concerns():
    results = analyzed(simulated({"strong": 3}, size=8), direction="higher")
    notes = results.leaderboard["notes"][0].splitlines()
    assert notes
    assert all(note in Page(results.report_html()).text("findings") for note in notes)


def test_a_study_without_one_estimate_says_why():
    results = analyzed(simulated({}).with_columns(flat=1.5))
    assert results.leaderboard["reason"][0] in Page(results.report_html()).text("findings")


def test_failed_estimates_are_announced(results):
    failed = results.estimates.with_columns(status=pl.lit("failed"))
    page = Page(type(results)(**{**vars(results), "estimates": failed}).report_html())
    assert "incomplete: 6 estimates failed" in page.text("findings")


def test_no_cutoff_is_given_where_calling_everyone_positive_is_best():
    results = analyzed(simulated({"weak": 0.9}, size=100), prevalence=0.9, cost_ratio=1000)
    row = results.leaderboard.row(0, named=True)
    assert (row["status"], row["cutoff"]) == ("ok", None)
    text = Page(results.report_html()).text("findings")
    assert row["reason"] in text
    assert "of 100" not in text


def test_pooled_values_get_no_counts_and_no_comparison():
    text = page_of(simulated({"a": 1.5, "b": 0}), pool_size=4).text()
    assert "40 case pools" in text
    assert not re.search("AUC|Counted|show it to be better|ahead of", text)


def test_all_methods_stand_side_by_side_with_their_checks_and_regions():
    results = analyzed(simulated({"a": 1.5}), methods="all", n_resamples=40, prevalence=0.1)
    page = Page(results.report_html())
    text = page.text("markers")
    assert all(f"{method} ·" in text for method in results.estimates["method"])
    tests = results.diagnostics.filter(pl.col("name").str.ends_with("p_value"))
    assert text.count("rejected") == tests.height
    assert "joint region by the density ratio model" in text
    paragraph = re.search(r'id="paragraph">(.*?)</div>', page.html)[1]
    citations = re.findall(r"\b(?!STARD)[A-Z]\w+(?: et al\.| and \w+)? \(?\d{4}", paragraph)
    assert len(citations) > 15
    assert all(WORKS[name] in page.text("methods") for name in citations)


def test_the_methods_paragraph_tells_only_what_was_done(page):
    text = page.text("methods")
    assert "DeLong ER" in text
    assert not re.search("censored|random effects|Hartung|prevalence|regions", text)


def test_a_discovery_cutoff_is_followed_into_the_other_cohort():
    results = analyzed(in_cohorts(SHIFTS, "later", "pilot"), cohort="site", discovery="pilot")
    tried = results.validation.filter(marker="strong").row(0, named=True)
    page = Page(results.report_html())
    assert f"Discovery rule from pilot {tried['rule']} In later it finds" in page.text("findings")
    assert f"of cases ({tried['tp']}/40)" in page.text("findings")
    assert "pilot (discovery)" in page.text("cohorts")


def test_cohorts_are_pooled_and_a_fixed_cutoff_is_shown():
    frame = in_cohorts(SHIFTS, "a", "b", "c").filter((pl.col("site") != "c") | (pl.col("ill") == 0))
    page = page_of(frame, cohort="site", marker={"weak": {"cutoff": 9.25, "direction": "lower"}})
    assert "strong does best across cohorts." in page.text("findings")
    assert "No marker could be analysed" in page.text("findings")
    assert "weak <= 9.25" in page.text("published")


@pytest.mark.parametrize("words", [["undetectable", "detectable"], ["0", "1"], ["low", "high"]])
@pytest.mark.parametrize("is_declared", [True, False])
def test_a_graded_marker_has_no_range_of_cutoffs_whatever_its_words(words, is_declared):
    grade = pl.when(pl.col("x") > 11).then(pl.lit(words[1])).otherwise(pl.lit(words[0]))
    frame = simulated({"x": 2.5}).with_columns(
        x=grade if is_declared else grade.cast(pl.Enum(words))
    )
    if words[0] == "0" and not is_declared:
        frame = frame.with_columns(x=pl.col("x") == "1")
    page = page_of(frame, marker={"x": {"levels": words}} if is_declared else {})
    assert not re.search("lies in the range|range of the cutoff", page.text())
    assert page.packed_leaderboard()["cutoff_interval"] == [""]


def test_covariates_get_curves_and_a_table():
    frame = simulated({"a": 2}).with_columns(
        age=np.linspace(30, 80, 80), sex=np.repeat(["F", "M"] * 20, 2)
    )
    page = page_of(frame, covariates=["age", "sex"], adjust_at={"age": [100, 50], "sex": ["F"]})
    pictures = [attributes["aria-label"] for tag, attributes in page.elements if tag == "svg"]
    assert pictures[-2:] == ["Youden index J against age", "Cutoff against age"]
    assert re.search("age = 50, sex = F.*age = 100, sex = F", page.text("markers"))


def test_awkward_names_stay_text():
    frame = in_cohorts(dict.fromkeys(AWKWARD_NAMES, 2), "<u>a</u>", "b")
    units = {name: {"unit": "<i>"} for name in AWKWARD_NAMES}
    page = page_of(frame, cohort="site", name="<s>study</s>", marker=units)
    tags = [tag for tag, _ in page.elements]
    assert not {"img", "u", "i", "s"} & set(tags)
    assert page.elements.count(("script", {})) == 1
    for section in ("leaderboard", "cohorts", "markers"):
        assert all(name in page.text(section) for name in AWKWARD_NAMES)


def test_a_stored_run_shows_its_changes_and_can_be_rebuilt(tmp_path):
    data = tmp_path / "labs.csv"
    study = Study(data=data, outcome="ill", case=1, n_resamples=50, out=tmp_path / "out")

    def report_of(frame):
        frame.write_csv(data)
        return Page(run_direct(study, Progress()).report.read_text(encoding="utf-8"))

    assert "changes" not in report_of(simulated(SHIFTS)).sections
    assert "No result has changed" in report_of(simulated(SHIFTS)).text("changes")
    page = report_of(simulated(SHIFTS).drop("noise").with_columns(pl.col("strong") + 5))
    assert "2 results changed enough" in page.text("findings")
    assert "outside the last interval" in page.text("changes")
    assert str(tmp_path) not in page.html
    assert rebuild(study.out).report.read_text(encoding="utf-8") == page.html
