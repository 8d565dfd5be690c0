"""Locking a rule from a run's tables alone."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from scipy import stats

import youden_tasks as yt
from tests.reference import ROOT
from youden_tasks.cli import youden
from youden_tasks.data.rule import FixedRule, Term


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    ill = np.arange(400) % 2 == 0
    columns = {
        "id": [f"patient-{at}" for at in range(400)],
        "site": np.repeat(["north", "south"], 200),
        "day": [date(2025, 1, 1) + timedelta(at) for at in range(400)],
        "ill": ill,
        "up": rng.lognormal(1.5 * ill),
        "down": rng.normal(-1.0 * ill),
        "dip": pl.Series(np.array(["no", "some", "much"])[rng.integers(2, size=400) + ill]),
    }
    frame = pl.DataFrame(columns).cast({"dip": pl.Enum(["no", "some", "much"])})
    settings = {"cohort": "site", "date": "day", "methods": "empirical", "n_resamples": 50}
    return frame, yt.analyze(frame, outcome="ill", case=True, id="id", **settings)


@pytest.mark.parametrize("marker", ["up", "down"])
def test_a_pair_repeats_its_grey_zone(study, marker):
    frame, results = study
    rule = results.rule(marker, cohort="north", min_sensitivity=0.95, min_specificity=0.95)
    calls = rule.apply(frame.filter(site="north"))
    point = results.operating_points.filter(
        marker=marker, cohort="north", target=0.95, assured=False
    )
    assert calls.filter(call="undecided", ill=True).height == point["n_cases_between"][0] > 0
    assert calls.filter(call="negative", ill=True).height == rule.source["fn"] <= 5
    assert calls.filter(call="positive", ill=False).height == rule.source["fp"] <= 5


def test_without_a_cohort_the_cutoff_is_that_of_all(study):
    frame, results = study
    rule = results.rule("up")
    assert rule.cutoff == results.consensus.filter(marker="up")["cutoff_rounded"].item()
    found = rule.apply(frame).filter(ill=True, call="positive").height
    assert found / 200 == pytest.approx(rule.source["sensitivity"])
    assert (rule.source["cohort"], rule.source["last_date"]) == ("all", frame["day"].max())


def test_the_file_has_the_grades_and_no_subjects_value(study, tmp_path):
    frame, results = study
    new = {"dip": ["Much", "no"]}
    assert results.rule("dip", cohort="south").apply(new)["call"].to_list() == [
        "positive",
        "negative",
    ]
    text = results.rule("up", cohort="south").save(tmp_path / "rule.toml").read_text()
    values = frame.filter(site="south")["up"]
    assert not [
        word for word in ("patient", f"{values.min():.3g}", f"{values.max():.4g}") if word in text
    ]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"marker": "upp"}, "Did you mean 'up'"),
        ({"cohort": "east"}, "no cohort 'east'"),
        ({"contrast": "flu"}, "no contrast 'flu'"),
        ({"min_sensitivity": 0.9}, "Say which cohort"),
        ({"cohort": "north", "min_sensitivity": 0.8}, "It has 0.9, 0.95"),
    ],
)
def test_what_the_run_lacks_is_refused(study, wanted, message):
    with pytest.raises(yt.InputError, match=message):
        study[1].rule(**wanted)


@pytest.mark.parametrize("stored", ["format_1", "format_2", "release_1.1.0"])
def test_the_command_locks_a_run_of_any_format(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "tests/store" / stored, "out")
    CliRunner().invoke(youden, "lock out --marker m0 --cohort north", catch_exceptions=False)
    results = yt.load_results("out")
    rows = results.leaderboard
    if results.study.rank_by == "sensitivity":
        rows = results.operating_points.filter(criterion="min_specificity", assured=False)
    row = rows.filter(marker="m0", cohort="north").row(0, named=True)
    rule = yt.load_rule("rule.toml")
    calls = rule.apply({"m0": [row["cutoff"] - 0.001, row["cutoff"] + 0.001]})["call"]
    assert calls.to_list()[:: -1 if row["direction"] == "lower" else 1] == ["negative", "positive"]
    assert str(rule).endswith(" U/L")
    with pytest.raises(yt.InputError, match="exists already"):
        CliRunner().invoke(youden, "lock out --marker m1 --cohort north", catch_exceptions=False)


def test_a_file_of_format_1_keeps_its_meaning():
    """The file is what the first release with rules wrote. Never make it again."""
    rule = yt.load_rule(Path(__file__).with_name("format_1.toml"))
    new = {
        "CA 19-9": ["100", "ND", "-99"],
        "dipstick": ["++", "trace", "negative"],
        "sex": ["F", "M", "M"],
    }
    with pytest.warns(UserWarning, match=r"stand in for missing ones: CA 19-9 \(1\)"):
        calls = rule.apply(new)
    scores = [np.log(100) + 1 - 0.25 - 3, np.log(2) + 0.5 - 3, np.log(20) - 3]
    assert calls["score"].to_list() == pytest.approx(scores)
    assert calls["call"].to_list() == ["positive", "negative", "undecided"]
    assert rule.source["last_date"] == date(2026, 6, 30)


def test_the_sample_size_has_its_power():
    source = {"sensitivity": 0.85, "specificity": 0.7}
    rule = FixedRule(name="x", operator=">", cutoff=1, terms=[Term(marker="x")], source=source)
    for size, share in zip(yt.Rule(rule).sample_size(0.1, 0.9), source.values(), strict=True):
        limits = [stats.binomtest(k, size).proportion_ci(method="wilson") for k in range(size + 1)]
        confirming = [k for k, (low, _) in enumerate(limits) if low > share - 0.1]
        assert stats.binom.pmf(confirming, size, share).sum() == pytest.approx(0.9, abs=0.03)
