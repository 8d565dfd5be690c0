"""With `all_curves` every marker has a curve, and each point is what a count by hand gives."""

import operator

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt

OPERATORS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
SIZE = 300
ILL = np.arange(SIZE) % 3 == 0


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    markers = {
        "best": rng.normal(3 * ILL),
        "falls": rng.normal(-1.0 * ILL),
        "score": rng.poisson(2 + ILL).astype(float),
        "sparse": np.where(rng.random(SIZE) < 0.5, np.nan, rng.normal(ILL)),
        "censored": rng.lognormal(ILL),
        "one_group": np.where(ILL, np.nan, rng.normal(size=SIZE)),
    }
    return pl.DataFrame({"ill": ILL, "w": rng.uniform(1, 4, SIZE), **markers}, nan_to_null=True)


def analyzed(table, **settings):
    settings = {"all_curves": True, "leading": 1, "n_resamples": 20, "exclude": "w"} | settings
    return yt.analyze(table, outcome="ill", case=True, marker={"censored": {"lod": 1}}, **settings)


@pytest.fixture(scope="module")
def results(table):
    return analyzed(table, prevalence=0.1)


def calls(table, point):
    """Return who has a value, and whom the point's printed rule calls positive."""
    values = table[point["marker"]].to_numpy()
    return ~np.isnan(values), OPERATORS[point["operator"]](values, point["cutoff_rounded"])


def test_each_point_is_a_count(table, results):
    sizes = dict(results.curves["marker"].value_counts().rows())
    assert sizes.keys() == {"best", "falls", "score", "sparse", "censored"}
    assert sizes["best"] == SIZE + 1
    assert sizes["score"] == table["score"].n_unique() + 1
    assert 24 <= sizes["falls"] <= 30
    for point in results.curves.drop_nulls("cutoff").to_dicts():
        present, positive = calls(table, point)
        tp, fp = (positive & ILL).sum(), (positive & ~ILL).sum()
        assert (point["tp"], point["fp"]) == (tp, fp)
        found, alarms = tp / (present & ILL).sum(), fp / (present & ~ILL).sum()
        assert (point["sensitivity"], point["specificity"]) == pytest.approx((found, 1 - alarms))
        assert point["ppv"] == pytest.approx(0.1 * found / (0.1 * found + 0.9 * alarms))
        assert point["ppv_low"] <= point["ppv"] <= point["ppv_high"]


def test_the_leaderboards_counts_are_among_the_points(results):
    ranked = results.leaderboard.drop_nulls("rank")
    assert ranked.join(results.curves, on=["marker", "tp", "fp"]).height == ranked.height == 5


def test_a_design_weights_the_shares(table):
    curves = analyzed(table, subject_weight="w", exclude=()).curves
    weights = table["w"].to_numpy()
    for point in curves.drop_nulls("cutoff").to_dicts():
        present, positive = calls(table, point)
        expected = weights[positive & ILL].sum() / weights[present & ILL].sum()
        assert point["sensitivity"] == pytest.approx(expected)
        assert (point["sensitivity_low"] is None) == (point["marker"] != "best")


def test_neither_batches_nor_the_setting_change_anything_else(table, results):
    def curves(results):
        return results.curves.drop("run_id")

    assert_frame_equal(curves(analyzed(table, prevalence=0.1, batch_size=100)), curves(results))
    without = analyzed(table, prevalence=0.1, all_curves=False)
    assert_frame_equal(curves(without), curves(results).filter(marker="best"))


def test_pools_are_refused(table):
    with pytest.raises(yt.InputError, match="all_curves cannot go with pool_size"):
        analyzed(table, pool_size=2)
