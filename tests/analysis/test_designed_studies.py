"""Whole analyses under a design: every table honours it."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.metrics import roc_auc_score

import youden_tasks as yt
from tests.ingest.design.support import DESIGNS, people, visits
from tests.reference import reference_file

TABLES = ("leaderboard", "estimates", "comparisons", "validation", "consensus", "curves")
TABLES += ("operating_points",)
# These stay plain counts of samples.
COUNTS = r"^(run_id|tp|fp|tn|fn|n_(controls|cases)(_between)?|n_missing|n_censored|n_unknown)$"


def three_sites():
    frame, rng = people(240), np.random.default_rng(1)
    is_ill = (frame["diagnosis"] == "ill").to_numpy()
    markers = {f"m{at}": rng.normal(at / 6 * is_ill).round(at % 3 + 1) for at in range(10)}
    return frame.with_columns(site=np.arange(240) % 3, **markers)


def analysed(frame, **settings):
    roles = {"outcome": "diagnosis", "case": "ill", "markers": "m*", "cohort": "site"}
    usual = {"n_resamples": 100, "leading": 3, "min_sensitivity": 0.8, "min_specificity": 0.8}
    return yt.analyze(frame, **roles | usual | {"batch_size": 10} | settings)


def assert_same_tables(first, second, tolerance):
    for name in TABLES:
        tables = (
            getattr(each, name).select(pl.exclude(COUNTS, "reason")) for each in (first, second)
        )
        assert_frame_equal(*tables, rel_tol=tolerance, abs_tol=tolerance)


@pytest.fixture(scope="module")
def plain():
    return analysed(three_sites())


def test_equal_weights_and_one_sample_a_subject_give_the_plain_tables(plain):
    design = DESIGNS["clustered"] | DESIGNS["subject_weight"]
    assert_same_tables(analysed(three_sites().with_columns(wt=3.7), **design), plain, 0)


def test_every_row_three_times_gives_the_plain_tables(plain):
    tripled = analysed(pl.concat([three_sites()] * 3), **DESIGNS["clustered"])
    assert_same_tables(tripled, plain, 1e-4)
    assert tripled.leaderboard["tp"].equals(3 * plain.leaderboard["tp"])


def test_weights_reach_every_table_and_their_scale_reaches_none(plain):
    weighted = analysed(three_sites(), subject_weight="wt")
    rescaled = three_sites().with_columns(pl.col("wt") * 1234.5)
    assert_same_tables(analysed(rescaled, subject_weight="wt"), weighted, 1e-8)
    moved = {
        "leaderboard": ["j", "auc", "p_value", "q_value", "j_corrected", "j_out_of_bag"],
        "comparisons": ["j_difference", "auc_difference"],
        "consensus": ["j", "auc"],
        **{name: ["sensitivity"] for name in ("validation", "curves", "operating_points")},
    }
    for name, columns in moved.items():
        for column in columns:
            means = (getattr(each, name)[column].mean() for each in (weighted, plain))
            assert abs(np.subtract(*means)) > 1e-6, (name, column)
    board = weighted.leaderboard
    assert (board["n_effective_cases"] <= board["n_cases"]).all()
    assert 0.7 < (board["n_effective_cases"] / board["n_cases"]).mean() < 0.9


def test_balance_leaves_nothing_of_a_marker_of_age():
    settings = {"outcome": "diagnosis", "case": "ill", "markers": ["real", "aged"]}
    assert yt.analyze(people(600), **settings).leaderboard["q_value"].max() < 1e-6
    results = yt.analyze(people(600), **settings, balance="age")
    assert results.leaderboard.filter(pl.col("q_value") < 0.05)["marker"].to_list() == ["real"]
    name, before, after = results.balance[
        "column_name", "difference_before", "difference_after"
    ].row(0)
    assert (name, before, after) == (
        "age",
        pytest.approx(8 / 9, abs=0.2),
        pytest.approx(0, abs=1e-6),
    )


@pytest.mark.parametrize("method", ["rank_drm", "empirical"])
def test_estimate_takes_the_design_as_a_study_does(method):
    frame, design = visits(120), DESIGNS["clustered"] | DESIGNS["subject_weight"]
    roles = {"outcome": "diagnosis", "case": "ill", "markers": "real"}
    results = yt.analyze(frame, **roles, **design, primary=method, min_specificity=0.8)
    groups = [frame.filter(diagnosis=name) for name in ("healthy", "ill")]
    values, weights, subjects = (
        [each[name] for each in groups] for name in ("real", "wt", "patient")
    )
    found = yt.estimate(
        *values,
        weights=weights,
        subjects=subjects,
        method=method,
        direction="auto",
        min_specificity=0.8,
    )
    for name in ("j", "cutoff", "sensitivity", "lr_positive"):
        own = getattr(found, name)
        expected = results.leaderboard[name, f"{name}_low", f"{name}_high"].row(0)
        assert (own.value, own.low, own.high) == pytest.approx(expected)
    numbers = ["cutoff", "tp", "sensitivity_low", "specificity_high"]
    points = (
        each.operating_points.sort("criterion", "assured")[numbers] for each in (found, results)
    )
    assert_frame_equal(*points)


def test_the_aucs_at_a_horizon_are_those_of_scikit_survival():
    """From `cumulative_dynamic_auc` of scikit-survival 0.28."""
    expected = {"bili": 0.85732, "albumin": 0.75389, "age": 0.58064}
    design = {"follow_up": "time", "horizon": 1825, "outcome": "status", "case": [1, 2]}
    board = yt.analyze(reference_file("pbc.csv"), markers=list(expected), **design).leaderboard
    assert dict(board["marker", "auc"].rows()) == pytest.approx(expected, abs=1e-3)


def test_the_auc_at_a_horizon_is_that_of_the_times_before_they_were_censored():
    rng = np.random.default_rng(0)
    risk = rng.normal(size=20_000)
    event = rng.exponential(np.exp(-risk))
    leaving = rng.exponential(1.0, len(risk))
    frame = pl.DataFrame(
        {"risk": risk, "time": np.minimum(event, leaving), "died": (event <= leaving).astype(int)}
    )
    design = {"follow_up": "time", "horizon": 1.5, "outcome": "died", "case": 1}
    board = yt.analyze(frame, **design, n_resamples=20, leading=0).leaderboard
    # Leaving out the censored, with no weights, gives an AUC that is 0.018 higher.
    assert board["auc"].item() == pytest.approx(roc_auc_score(event <= 1.5, risk), abs=0.01)


def test_simulated_visits_count_as_their_subjects():
    frame = visits(120)
    roles = {"outcome": "diagnosis", "case": "ill", "markers": "real", "n_resamples": 50}
    results = yt.analyze(frame, **roles, id="patient", repeats="clustered")
    cases = frame.filter(diagnosis="ill")
    row = results.leaderboard.row(0, named=True)
    assert (row["n_controls"], row["n_cases"]) == (frame.height - cases.height, cases.height)
    assert row["n_effective_cases"] < 0.8 * cases.height
    assert results.data_notes.filter(kind="subjects")["count"].item() == 120


def test_the_dmd_samples_count_as_their_120_women():
    roles = {"outcome": "carrier", "case": 1, "markers": ["CK", "H", "PK", "LD"]}
    results = yt.analyze(reference_file("dmd.csv"), **roles, id="subject", repeats="clustered")
    assert results.leaderboard["status", "n_controls", "n_cases"].unique().rows() == [
        ("ok", 127, 67)
    ]
    assert results.leaderboard["n_effective_cases"].max() < 60
    assert results.data_notes.filter(kind="subjects")["count"].item() == 120
