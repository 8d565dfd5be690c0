"""Comparisons, pooling and false discoveries: their arithmetic, and their error rates."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

import youden_tasks as yt
from tests.reference import peer_values, reference_file
from youden_tasks.report.from_runs import rebuild
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.ranks import levels_of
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


@pytest.mark.parametrize(
    ("values", "variances"),
    [
        ([1.32, 1.99], [0.04, 0.05]),
        ([0.2, 0.201, 0.202], [1e-4, 2e-4, 1e-4]),
        ([-2.0, 3.0], [0.01, 0.5]),
        (np.linspace(-1, 2, 12), np.linspace(0.01, 0.3, 12)),
    ],
)
def test_pooling_is_the_posterior_summed_over_mean_and_spread(values, variances):
    means, spreads = np.linspace(-8, 9, 8501), np.arange(0.002, 4, 0.004)[:, None]
    density = stats.halfnorm.pdf(spreads, scale=0.5)
    for value, variance in zip(values, variances, strict=True):
        total = variance + spreads**2
        density = density * np.exp(-((value - means) ** 2) / total / 2) / np.sqrt(total)
    shares = density.sum(axis=0) / density.sum()
    limits = np.interp([0.025, 0.975], shares.cumsum() - shares / 2, means)
    # A further cohort lacks the marker.
    columns = (np.append(column, np.nan)[:, None] for column in (values, variances))
    pooled = np.ravel(random_effects(*columns, 0.5, 0.05)[:3])
    assert pooled == pytest.approx([shares @ means, *limits], abs=1e-3)


def test_disagreement_is_measured_by_cochrans_q():
    values = np.array([0.2, 0.5, np.nan, 0.4])
    pooled = random_effects(values[:, None], np.full((4, 1), 0.01), 0.5, 0.05)
    q = np.nanvar(values) * 3 / 0.01
    assert pooled.i_squared[0] == pytest.approx((q - 2) / q)
    assert pooled.heterogeneity_p_value[0] == pytest.approx(stats.chi2.sf(q, 2))


@pytest.mark.parametrize("n_cohorts", [2, 3, 6])
@pytest.mark.parametrize("spread", [0, 0.25, 0.5])
def test_pooled_intervals_cover_while_the_spread_is_moderate(n_cohorts, spread):
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.03, 0.15, (n_cohorts, 3000))
    pooled = random_effects(rng.normal(0, np.sqrt(variances + spread**2)), variances, 0.5, 0.05)
    assert np.mean((pooled.low < 0) & (pooled.high > 0)) >= 0.92


@pytest.mark.parametrize("sign", [1, -1])
def test_two_good_cohorts_pool_to_a_good_marker(sign):
    scores = stats.norm.ppf((np.arange(60) + 0.5) / 60)
    shifts = np.sqrt(2) * stats.norm.ppf([0.79, 0.88])
    values = np.concatenate([scores, scores + shifts[0], scores, scores + shifts[1]])
    group = np.arange(240) // 60
    frame = pl.DataFrame({"x": sign * values, "ill": group % 2, "site": group // 2})
    results = yt.analyze(frame, outcome="ill", case=1, cohort="site", n_resamples=100)
    row = results.consensus.row(0, named=True)
    assert (row["auc_low"], row["auc_high"]) == pytest.approx((0.70, 0.92), abs=0.02)
    assert 0.1 < row["j_low"] < row["j"] < row["j_high"] < 0.8
    assert "half-normal" in results.report_html()


def test_the_report_of_an_earlier_release_names_the_pooling_that_it_used(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "store" / "format_2", tmp_path / "out")
    report = rebuild(out).report.read_text(encoding="utf-8")
    assert "Hartung" in report
    assert "half-normal" not in report


@pytest.mark.parametrize("direction", ["auto", "higher"])
def test_useless_markers_pool_to_nothing(direction):
    values = np.random.default_rng(2).normal(size=(2500, 180))
    settings = {"cohort": "site", "discovery": 0, "direction": direction, "n_resamples": 1000}
    results = screened(values, np.arange(180) % 2, **settings)
    excluded = (results.consensus["j_low"] > 0) | (results.consensus["j_high"] < 0)
    # These cohorts do not differ at all, and the prior allows that they may.
    assert excluded.mean() <= 0.05
    assert (results.consensus["j_high"] - results.consensus["j_low"]).mean() < 0.5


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
