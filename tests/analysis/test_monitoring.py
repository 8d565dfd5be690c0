"""Given rules are watched over dates and over runs, and each move is flagged once."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import youden_tasks as yt
from tests.analysis.test_fixed_rules import locked
from youden_tasks.direct import run_direct
from youden_tasks.progress import Progress
from youden_tasks.store.runs import read_tables

MONDAY = date(2026, 1, 5)
SOURCE = {"tp": 156, "fp": 44, "tn": 156, "fn": 44, "last_date": MONDAY - timedelta(1)}


def week(number, factor=1.0, size=100, has_outcomes=True):
    """Simulate a week in which `x > 2` has a sensitivity and a specificity of 78%."""
    rng = np.random.default_rng(100 + number)
    ill = np.arange(size) % 2
    return pl.DataFrame(
        {
            "day": [MONDAY + timedelta(7 * number + row % 7) for row in range(size)],
            "ill": pl.Series(ill if has_outcomes else [None] * size, dtype=pl.Int64),
            "x": factor * 2 * rng.lognormal(0.54 * (ill - 0.5), 0.35),
            "y": rng.normal(ill),
        }
    )


def watched(weeks, **settings):
    quick = {"outcome": "ill", "case": 1, "markers": "x", "n_resamples": 20, "leading": 0}
    return yt.analyze(pl.concat(weeks), **quick | {"date": "day", "period": "week"} | settings)


def test_a_move_is_flagged_once_before_any_outcome_and_its_end_is_told():
    factors = [1, 1, 1.6, 1.6, 1.6, 1, 1, 1]
    later = [week(at, factor, has_outcomes=False) for at, factor in enumerate(factors)]
    given = {"marker": {"x": {"cutoff": "> 2"}}, "monitor_from": MONDAY}
    rows = watched([week(-1, size=400), *later], **given).monitoring
    assert rows["is_reference"].to_list() == [True] + [False] * 8
    assert rows["n_positive"][1:].to_list() == [(part["x"] > 2).sum() for part in later]
    assert rows["outcome_share"].to_list() == [1] + [0] * 8
    assert rows.filter("flagged")["period_start"].to_list() == [MONDAY + timedelta(14)]
    before, after = rows["positive_share"].gather([0, 3])
    assert f"rose from {before:.0%} to {after:.0%}" in rows["reason"][3]
    assert rows["has_moved"][3:6].all()
    assert not rows["has_moved"][-1]
    assert "is back at" in rows["reason"].drop_nulls()[-1]


@pytest.mark.parametrize("roles", [{}, {"outcome": None, "case": ()}])
def test_a_locked_rule_is_its_own_reference_with_no_outcome_at_all(tmp_path, roles):
    weeks = [week(0, has_outcomes=False), week(1, 1000, has_outcomes=False)]
    results = watched(weeks, rules=locked(tmp_path, source=SOURCE), **roles)
    assert results.monitoring["flagged"].to_list() == [False, True]
    assert "rose from 50% to 100%" in results.monitoring["reason"][1]
    assert results.validation["n", "status"].row(0) == (200, "insufficient_data")
    assert "rose from 50% to 100%" in results.report_html().partition('id="monitoring"')[2]


def test_prevalence_gives_the_share_to_expect_and_blank_values_are_flagged(tmp_path):
    controls = [week(at, size=400).filter(ill=0) for at in range(3)]
    controls[2] = controls[2].with_columns(x=pl.lit(None, pl.Float64))
    rule = locked(tmp_path, source=SOURCE)
    rows = watched(controls, rules=rule, prevalence=0.01, case=(), control=0).monitoring
    assert rows["reference_positive_share"][0] == pytest.approx(0.01 * 0.78 + 0.99 * 0.22)
    assert rows["flagged_for"].to_list() == [None, None, "uncalled_share"]


def test_an_alarm_says_when_its_reference_rests_on_the_prevalence(tmp_path):
    rows = watched([week(0, size=400)], rules=locked(tmp_path, source=SOURCE), prevalence=0.01)
    assert rows.monitoring["flagged_for"].to_list() == ["positive_share"]
    assert "at the prevalence that is set" in rows.monitoring["reason"][0]


def alerts_of_runs(folder, frames, **settings):
    """Run a study on each frame in turn, and return what each run flags about the rule."""
    rule, data = locked(folder, source=SOURCE), folder / "labs.parquet"
    quick = {"markers": "y", "methods": "empirical", "n_resamples": 20, "leading": 0, "workers": 1}
    study = yt.Study(
        data=data, outcome="ill", case=1, rules=rule, out=folder / "out", **quick, **settings
    )
    alerts = []
    for frame in frames:
        frame.write_parquet(data)
        run_direct(study, Progress())
        changes = read_tables(study.out, names=["changes"])["changes"]
        alerts.append(changes.filter("flagged", pl.col("reason").str.starts_with("x > 2: ")))
    return alerts


def test_a_run_flags_only_what_is_new(tmp_path):
    weeks = [week(0), week(1, 2, has_outcomes=False), week(2, 2, has_outcomes=False)]
    frames = [pl.concat(weeks[:2]), pl.concat(weeks), *[pl.concat(weeks).drop("x")] * 2]
    alerts = alerts_of_runs(tmp_path, frames, date="day", period="week")
    assert [rows.height for rows in alerts] == [1, 0, 1, 0]
    assert "The share called positive rose" in alerts[0]["reason"].item()
    assert "The data have no x" in alerts[2]["reason"].item()
    assert alerts[0]["priority"].item() == 1


def test_without_dates_a_slow_drift_is_caught_and_the_rule_keeps_its_history(tmp_path):
    frames = [week(0, 1.04**step, 2000) for step in range(4)]
    alerts = alerts_of_runs(tmp_path, frames)
    reasons = " ".join(pl.concat(alerts)["reason"])
    assert not alerts[1].height
    assert reasons.count("Specificity fell from") == 1
    history = read_tables(tmp_path / "out", names=["rule_history"])["rule_history"]
    assert history["n_positive"].to_list() == [(frame["x"] > 2).sum() for frame in frames]
