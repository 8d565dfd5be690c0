"""Comparisons, pooling and false discoveries: their arithmetic, and their error rates."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import youden_tasks as yt
from tests.reference import peer_values, reference_file
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.sorting import levels_of
from youden_tasks.stats.measures.meta_analysis import random_effects
from youden_tasks.stats.measures.paired import PairedSamples, auc_difference


def screened(values, ill, **settings):
    frame = pl.DataFrame({f"column_{k}": row for k, row in enumerate(values)}).with_columns(
        ill=ill.astype(int)
    )
    if "cohort" in settings:
        frame = frame.with_columns(site=np.arange(len(ill)) % 3)
    return yt.analyze(frame, outcome="ill", case=1, **{"n_resamples": 100} | settings)


def test_the_paired_delong_test_is_procs():
    settings = {"outcome": "carrier", "case": 1, "markers": ["CK", "H", "PK", "LD"]}
    rows = yt.analyze(reference_file("dmd.csv"), **settings).comparisons
    found = {
        frozenset(row[:2]): row[2]
        for row in rows["marker_a", "marker_b", "auc_difference_p_value"].rows()
    }
    for pair in ("CK_vs_H", "CK_vs_LD", "CK_vs_PK", "H_vs_LD", "H_vs_PK", "PK_vs_LD"):
        expected = peer_values("pROC", "dmd", pair, "delong_paired")["p_value"]
        assert found[frozenset(pair.split("_vs_"))] == pytest.approx(expected, abs=1e-10)


def test_a_comparison_uses_the_subjects_with_both_markers_in_any_order():
    rng = np.random.default_rng(0)
    ill = np.arange(120) % 2 == 1
    values = rng.normal(np.array([[2], [-0.7]]) * ill).round(1)
    values[0, :10], values[1, 10:30] = np.nan, np.nan
    row = screened(values, ill).comparisons.drop("run_id").row(0, named=True)
    assert (row["n_controls"], row["n_cases"]) == (45, 45)
    first, second = (
        stats.ks_2samp(marker[~ill[30:]], marker[ill[30:]]).statistic for marker in values[:, 30:]
    )
    assert row["j_difference"] == pytest.approx(first - second)
    order = rng.permutation(120)
    assert (
        screened(values[:, order], ill[order]).comparisons.drop("run_id").row(0, named=True) == row
    )


@pytest.mark.parametrize("correlation", [0.3, 0.9])
def test_equally_good_markers_are_rarely_told_apart(correlation):
    rng = np.random.default_rng(1)
    covariance = [[1, correlation], [correlation, 1]]
    ill = np.arange(120) >= 60
    samples = PairedSamples(ill, None)
    drawn = (rng.multivariate_normal([0, 0], covariance, 120).T + 1.2 * ill for _ in range(600))
    pairs = [list(map(samples.marker, levels_of(values))) for values in drawn]
    config = Config(n_resamples=200)
    for difference in (samples.j_difference, auc_difference):
        assert np.mean([difference(*pair, config).p_value < 0.05 for pair in pairs]) <= 0.07


def test_pooling_with_equal_weights_is_the_t_interval():
    values = np.array([0.2, 0.5, np.nan, 0.4])
    pooled = random_effects(values[:, None], np.full((4, 1), 0.01), 0.05)
    expected = stats.ttest_1samp(values, 0, nan_policy="omit").confidence_interval()
    assert (pooled.low[0], pooled.high[0]) == pytest.approx(expected)
    q = np.nanvar(values) * 3 / 0.01
    assert pooled.i_squared[0] == pytest.approx((q - 2) / q)


def test_cohorts_that_agree_by_chance_are_no_surer_than_their_own_precision():
    pooled = random_effects(np.array([[0.2], [0.201], [0.202]]), np.full((3, 1), 0.01), 0.05)
    expected = stats.norm.interval(0.95, 0.201, np.sqrt(0.01 / 3))
    assert (pooled.low[0], pooled.high[0]) == pytest.approx(expected)


@pytest.mark.parametrize("direction", ["auto", "higher"])
def test_useless_markers_pool_to_nothing(direction):
    values = np.random.default_rng(2).normal(size=(2500, 180))
    settings = {"cohort": "site", "discovery": 0, "direction": direction, "n_resamples": 1000}
    results = screened(values, np.arange(180) % 2, **settings)
    excluded = (results.consensus["j_low"] > 0) | (results.consensus["j_high"] < 0)
    # The wider of two intervals errs less often than either.
    assert 0 < excluded.mean() <= 0.05


@pytest.mark.parametrize("direction", ["auto", "higher"])
def test_out_of_bag_j_of_useless_markers_averages_zero(direction):
    # A screen's markers share their resamples, so the seeds are the independent units here.
    means = [
        screened(
            values, np.arange(60) % 2, seed=seed, direction=direction, batch_size=400, leading=0
        )
        .leaderboard["j_out_of_bag"]
        .mean()
        for seed, values in enumerate(np.random.default_rng(5).normal(size=(12, 400, 60)))
    ]
    assert abs(np.mean(means)) < 3 * stats.sem(means) < 0.015


def test_consensus_turns_a_dissenting_cohort_to_the_common_direction():
    ill, site = np.arange(900) % 2, np.arange(900) % 3
    values = np.random.default_rng(3).normal(ill * np.where(site == 2, 0.6, -2), size=(1, 900))
    row = screened(values, ill, cohort="site").consensus.row(0, named=True)
    assert (row["direction"], row["n_cohorts"], row["n_agreeing"]) == ("lower", 3, 2)
    assert row["i_squared"] > 0.9
    assert row["j_low"] < 0 < row["j"] < 0.6


def test_planted_markers_are_found_with_few_false_ones():
    ill, planted = np.arange(200) % 2, np.arange(4000) < 400
    values = np.random.default_rng(4).normal(np.outer(planted, ill))
    found = screened(values, ill, n_resamples=20).leaderboard.filter(pl.col("q_value") < 0.05)
    false = found["marker"].str.strip_prefix("column_").cast(int) >= 400
    assert found.height >= 390
    assert false.mean() <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / found.height)
