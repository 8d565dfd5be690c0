"""What must hold for every method of the catalogue, present and future."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import youden_tasks as yt
from youden_tasks.stats.catalogue import METHOD_NAMES, get_method
from youden_tasks.stats.core.contract import QUANTITIES

every_method = pytest.mark.parametrize("method", METHOD_NAMES)
seeds = st.integers(0, 2**32 - 1)


def examples(share):
    """These properties are slow, so they get only a share of the profile's examples."""
    return settings(max_examples=round(share * settings().max_examples))


def drawn(seed):
    """Positive, overlapping groups of unequal size; every other sample has ties."""
    rng = np.random.default_rng(seed)
    n0, n1 = rng.integers(20, 45, 2)
    controls, cases = rng.lognormal(2, 0.4, n0), rng.lognormal(2.5, 0.5, n1)
    return (controls.round(1), cases.round(1)) if seed % 2 else (controls, cases)


def numbers(method, controls, cases, **settings):
    """[quantity, (value, low, high)]"""
    found = yt.estimate(controls, cases, method=method, n_resamples=40, **settings)
    intervals = (getattr(found, name) for name in QUANTITIES)
    return np.array([(each.value, each.low, each.high) for each in intervals], float)


@every_method
@examples(0.2)
@given(seeds)
def test_row_order_changes_nothing(method, seed):
    groups = drawn(seed)
    shuffled = map(np.random.default_rng(seed).permutation, groups)
    np.testing.assert_array_equal(numbers(method, *shuffled), numbers(method, *groups))


@every_method
@pytest.mark.parametrize("factor", [1e-9, 1e9])
@examples(0.2)
@given(seeds)
def test_units_change_only_the_cutoff(method, factor, seed):
    controls, cases = drawn(seed)
    converted = numbers(method, controls * factor, cases * factor)
    converted[1] /= factor
    np.testing.assert_allclose(converted, numbers(method, controls, cases), rtol=1e-5, atol=1e-7)


@every_method
@pytest.mark.parametrize("cost_ratio", [1, 2])
@examples(0.2)
@given(seeds)
def test_swapping_groups_and_direction_swaps_the_shares(method, cost_ratio, seed):
    controls, cases = drawn(seed)
    straight = numbers(method, controls, cases, prevalence=0.5, cost_ratio=cost_ratio)
    costs = {"prevalence": 0.5, "cost_ratio": 1 / cost_ratio}
    swapped = numbers(method, cases, controls, direction="lower", **costs)
    np.testing.assert_array_equal(swapped[[0, 1, 3, 2]], straight)
    assert straight[0, 0] == pytest.approx(straight[2, 0] + straight[3, 0] - 1)


@every_method
def test_dearer_missed_cases_lower_the_cutoff(method):
    rng = np.random.default_rng(0)
    groups = rng.gamma(30, 1, 150), rng.gamma(38, 1, 150)
    cheap, dear = (numbers(method, *groups, prevalence=0.5, cost_ratio=c) for c in (1 / 3, 3))
    assert dear[1, 0] < cheap[1, 0]
    assert dear[2, 0] > cheap[2, 0]


@every_method
def test_separated_groups_give_one_with_exact_lower_limits(method):
    found = yt.estimate(np.arange(1, 21), np.arange(31, 41), method=method)
    assert (found.j.value, found.cutoff.value) == (1, 25.5)
    assert found.specificity.low == pytest.approx(0.025 ** (1 / 20))
    assert found.j.low == pytest.approx(0.025 ** (1 / 20) + 0.025 ** (1 / 10) - 1)
    assert any("do not overlap" in note for note in found.notes)


@every_method
@pytest.mark.parametrize(
    ("setting", "flag"), [({"lod": 11}, "takes_censored"), ({"pool_size": 2}, "takes_pooled")]
)
def test_a_setting_is_used_or_refused(method, setting, flag):
    groups = drawn(0)
    if getattr(get_method(method), flag):
        assert not np.array_equal(numbers(method, *groups, **setting), numbers(method, *groups))
    else:
        with pytest.raises(yt.NotApplicableError, match=method):
            numbers(method, *groups, **setting)


def analysed(is_case, markers, **settings):
    frame = pl.DataFrame({"ill": is_case.astype(int), **markers})
    return yt.analyze(frame, outcome="ill", case=1, methods="all", n_resamples=30, **settings)


@examples(0.1)
@given(seeds)
def test_other_markers_batches_and_workers_change_nothing(seed):
    rng = np.random.default_rng(seed)
    is_case = np.arange(60) % 2 == 1
    markers = {name: rng.lognormal(0.7 * is_case) for name in "abc"}
    markers["c"] = np.where(rng.random(60) < 0.2, np.nan, markers["c"].round(1))
    alone = analysed(is_case, {"b": markers["b"]}, workers=1)
    together = analysed(is_case, markers, batch_size=3, workers=2)
    for table in ("estimates", "regions", "region_points", "diagnostics"):
        among = getattr(together, table).filter(marker="b").drop("run_id")
        assert_frame_equal(among, getattr(alone, table).drop("run_id"), check_exact=True)


@examples(0.3)
@given(seeds, st.sampled_from([3, 4, 7, 25]), st.sampled_from([3, 5, 25]), st.booleans())
def test_awkward_samples_never_fail(seed, n0, n1, weighted):
    rng = np.random.default_rng(seed)
    is_case = np.arange(n0 + n1) >= n0
    plain = rng.lognormal(1.0 * is_case)
    markers = {
        "small": plain,
        "tied": rng.integers(1, 4, n0 + n1) + is_case,
        "separated": plain + 1000 * is_case,
        "reversed": 1 / plain,
        "zeros": plain * (rng.random(n0 + n1) < 0.4),
        "flat_controls": np.where(is_case, plain, 1),
        "negative": np.log(plain),
        "censored": plain,
    }
    results = analysed(
        is_case,
        markers,
        direction="higher",
        marker={"censored": {"lod": np.median(plain), "upper_limit": np.sort(plain)[-2]}},
        **({"prevalence": 0.1, "cost_ratio": 3} if weighted else {}),
    )
    for table in (results.estimates, results.regions):
        assert table.filter(status="failed")["reason"].to_list() == []
        assert table.filter(pl.col("status") != "ok")["reason"].null_count() == 0
    defaults = results.estimates.filter("is_default")
    assert defaults.height == defaults.n_unique(["marker", "method"]) == 8 * len(METHOD_NAMES)
    assert defaults.filter(pl.col("cutoff").is_null())["reason"].null_count() == 0
