"""A rule that was fixed beforehand leads every summary, with what it achieved."""

import re
from datetime import date, timedelta

import numpy as np
import polars as pl

import youden_tasks as yt
from tests.report.studies import Page, analyzed, in_cohorts, simulated

PUBLISHED = {"marker": {"x": {"cutoff": "> 11"}}, "leading": 1}


def summaries(results):
    return Page(results.report_html()).text("findings"), repr(results)


def test_the_discovery_rule_leads_and_the_other_cohort_s_own_is_called_refitted():
    frame = in_cohorts({"x": 2.5}, "first", "second")
    frame = frame.with_columns(pl.col("x") - 1.5 * (pl.col("site") == "second"))
    results = analyzed(frame, cohort="site", discovery="first", leading=1)
    discovered, refitted = results.leaderboard.to_dicts()
    found = frame.filter(pl.col("x") > discovered["cutoff_rounded"], site="second", ill=1).height
    for text in summaries(results):
        assert re.search(r"x > [\d.]+", text)[0] == discovered["rule"]
        assert text.index(f"({found}/40)") < text.lower().index("refitted")
        assert text.lower().index("refitted") < text.index(refitted["rule"])
        assert f"Its sensitivity in second is {found / 40:.0%}, against" in text
        assert re.search(r"One cutoff for all cohorts, x > .*It does not serve all alike", text)


def test_a_published_rule_that_finds_nothing_is_said_to():
    for text in summaries(analyzed(simulated({"x": 0}), **PUBLISHED)):
        assert "It may be no better than a coin toss" in text


def test_a_subgroup_in_which_a_published_rule_fails_is_named():
    frame = simulated({"x": 2.5}, size=200).with_columns(
        kidney=np.resize(["ill", "ill", "well", "well"], 400), sex=np.repeat(["f", "m"], 200)
    )
    frame = frame.with_columns(pl.col("x") + 1.2 * (pl.col("kidney") == "ill"))
    cleared = frame.filter(pl.col("x") <= 11, kidney="ill", ill=0).height
    for text in summaries(analyzed(frame, subgroups=["kidney", "sex"], **PUBLISHED)):
        assert re.search(r"x > [\d.]+", text)[0] == "x > 11"
        assert f"specificity is {cleared}% ({cleared} of 100) where kidney is ill" in text
        assert "where sex is" not in text


def test_a_locked_pair_is_given_with_its_grey_zone(tmp_path):
    targets = {"min_sensitivity": 0.95, "min_specificity": 0.95, "marker": {"x": {"unit": "U/L"}}}
    first = analyzed(simulated({"x": -1}, size=100), **targets)
    first.rule(min_sensitivity=0.95, min_specificity=0.95).save(tmp_path / "pair.toml")
    low, high = first.operating_points.filter(assured=False, target=0.95)["cutoff_rounded"].sort()
    new = simulated({"x": -1}, size=100, seed=1)
    cases = new.filter(ill=1)["x"]
    for text in summaries(analyzed(new, rules=tmp_path / "pair.toml", leading=1)):
        assert "Locked rule from pair.toml" in text
        assert re.search(f"ule out if x > {high:g} U/L.*ule in if x <= {low:g} U/L", text)
        assert f"grey zone lies between {low:g} and {high:g} U/L" in text
        assert f"wrongly rules out {(cases > high).sum()} of 100 cases" in text
        assert f"leaves {cases.is_between(low, high, closed='right').sum()}% of cases" in text


def test_a_monitoring_flag_leads_before_any_outcome_is_known():
    frame = simulated({"x": 2}, size=400).drop("ill")
    weeks = np.arange(800) // 100
    days = [date(2025, 1, 6) + timedelta(weeks=int(week)) for week in weeks]
    frame = frame.with_columns(pl.col("x") * np.where(weeks >= 6, 1.3, 1), day=pl.Series(days))
    results = yt.analyze(frame, date="day", period="week", **PUBLISHED)
    reason = results.monitoring.filter("flagged")["reason"].item()
    for text in summaries(results):
        assert f"Monitoring has flagged it. {reason}" in text
        assert f"calls {(frame['x'] > 11).mean():.0%} of 800 samples positive" in text
        assert "efitted" not in text
