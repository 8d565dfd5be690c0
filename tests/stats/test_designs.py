"""What weights and repeated samples change in the counted statistics, and what they do not."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from youden_tasks.analysis.leaders import comparisons
from youden_tasks.analysis.rows import summarised
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.stats import driver
from youden_tasks.stats.catalogue import METHOD_NAMES
from youden_tasks.stats.core.assay_limits import AssayLimits
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, make_request
from youden_tasks.stats.core.ranks import Ranks
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.measures.auc import auc_and_variance
from youden_tasks.stats.measures.ks import p_values

CONFIG = Config(n_resamples=200)
# Subjects are drawn one by one in the first, and by the bootstrap's limit in the second.
# Between them, weights decide which.
SIZES = [70, 1300]


def study(n_subjects, *, repeats=False, weighted=False, seed=0):
    """Useless, rising, falling, tied, censored and partly missing markers."""
    rng = np.random.default_rng(seed)
    subjects = np.repeat(np.arange(n_subjects), rng.integers(1, 4, n_subjects) if repeats else 1)
    is_case = subjects % 5 < 2
    if repeats:
        is_case ^= rng.random(len(subjects)) < 0.1
    values = rng.normal(size=(6, n_subjects))[:, subjects] + rng.normal(size=(6, len(subjects)))
    values += np.outer([0, 1.5, -1, 1, 1, 0.5], is_case)
    values[3] = values[3].round()
    values[4, values[4] < 0] = -np.inf
    values[5, rng.random(len(subjects)) < 0.2] = np.nan
    weights = rng.choice([1, 1.7, 4.1], len(subjects)) if weighted else np.ones(len(subjects))
    sampling = Sampling(weights, subjects) if repeats or weighted else None
    limits = np.zeros(6), np.full(6, np.inf)
    contrast = Contrast("all", np.arange(len(subjects)), is_case, sampling)
    return ContrastValues(tuple("abcdef"), Ranks(values, AssayLimits.of(*limits)), contrast)


def numbers(cohort, config=CONFIG):
    """The empirical estimates, the summary and the comparisons."""
    block = cohort.block
    result = driver.run(make_request("empirical", {}, config), block, "auto")
    assert (result.estimates.status == "ok").all()
    summary = summarised(result, block, config, "auto")[1]
    pairs = comparisons(cohort, result.lower, config).select("^.*difference.*$")
    return result.estimates.numbers, summary.to_numpy(), pairs.to_numpy()


def with_rows(cohort, rows, weights=lambda each: each, subjects=lambda each: each):
    size = len(cohort.contrast.is_case)
    design = cohort.contrast.sampling or Sampling(np.ones(size), np.arange(size))
    sampling = Sampling(weights(design.weights[rows]), subjects(design.subjects[rows]))
    values, is_case = cohort.values[:, rows], cohort.contrast.is_case[rows]
    contrast = Contrast("all", np.arange(len(is_case)), is_case, sampling)
    return ContrastValues(cohort.markers, Ranks(values, cohort.limits), contrast)


def assert_same(first, second, rtol):
    for ours, theirs in zip(first, second, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=rtol)


@pytest.mark.parametrize("size", SIZES)
def test_equal_weights_and_one_sample_a_subject_are_the_plain_analysis(size):
    plain = study(size)
    designed = with_rows(plain, np.arange(size), weights=lambda each: 7 * each)
    assert_same(numbers(designed), numbers(plain), 0)


@pytest.mark.parametrize(
    ("size", "weighted", "cost"),
    [*product(SIZES, [False, True], [1, 2.7]), (400, False, 1), (400, True, 1)],
)
def test_tripling_every_row_of_a_subject_changes_nothing(size, weighted, cost):
    once, config = study(size, weighted=weighted), replace(CONFIG, cost_weight=cost)
    thrice = with_rows(once, np.tile(np.arange(size), 3), weights=lambda each: each / 3)
    assert_same(numbers(thrice, config), numbers(once, config), 1e-4)


@pytest.mark.parametrize(("size", "repeats"), list(product(SIZES, [False, True])))
def test_rescaling_a_groups_weights_changes_nothing(size, repeats):
    cohort = study(size, repeats=repeats, weighted=True)
    factor = np.where(cohort.contrast.is_case, 1e-7, 123.4)
    rescaled = with_rows(cohort, slice(None), weights=lambda each: each * factor)
    assert_same(numbers(rescaled), numbers(cohort), 1e-9)


@pytest.mark.parametrize(
    ("size", "repeats", "weighted"), list(product(SIZES, *[[False, True]] * 2))
)
def test_the_order_of_rows_and_the_numbers_of_subjects_leave_no_trace(size, repeats, weighted):
    cohort, rng = study(size, repeats=repeats, weighted=weighted), np.random.default_rng(1)
    rows, renumbered = rng.permutation(len(cohort.contrast.is_case)), rng.permutation(size)
    assert_same(numbers(with_rows(cohort, rows, subjects=renumbered.take)), numbers(cohort), 0)


@pytest.mark.parametrize(("size", "designed"), list(product(SIZES, [False, True])))
def test_a_marker_gets_the_same_alone_as_among_others(size, designed):
    cohort = study(size, repeats=designed, weighted=designed)
    together = numbers(cohort)[:2]
    for row in range(len(cohort.markers)):
        assert_same(numbers(cohort.select([row]))[:2], [each[[row]] for each in together], 0)


def test_whole_weights_give_the_estimates_of_repeated_rows():
    cohort = study(70)
    copies = np.random.default_rng(2).integers(1, 5, 70)
    weighted = numbers(with_rows(cohort, np.arange(70), weights=lambda each: each * copies))
    repeated = with_rows(cohort, np.repeat(np.arange(70), copies))
    repeated = numbers(replace(repeated, contrast=replace(repeated.contrast, sampling=None)))
    assert weighted[0][:, :, 0] == pytest.approx(repeated[0][:, :, 0])
    assert weighted[1][:, 0] == pytest.approx(repeated[1][:, 0])
    assert weighted[2][:, [0, 4]] == pytest.approx(repeated[2][:, [0, 4]])


def test_the_aucs_variance_is_that_of_leaving_out_each_subject():
    cohort = study(150, repeats=True, weighted=True).select([1, 3])
    sampling, is_case = cohort.contrast.sampling, cohort.contrast.is_case
    weights, subjects = sampling.weights, sampling.subjects

    def auc(values, weights):
        wins = (np.sign(values[is_case, None] - values[~is_case]) + 1) / 2
        return np.average(wins, weights=np.outer(weights[is_case], weights[~is_case]))

    for values, found, variance in zip(cohort.values, *auc_and_variance(cohort.block), strict=True):
        assert found == pytest.approx(auc(values, weights))
        without = [auc(values, weights * (subjects != each)) for each in range(150)]
        assert variance == pytest.approx(149 * np.var(without), rel=0.04)


@pytest.mark.parametrize("correlation", [0.3, 1])
def test_the_test_keeps_its_level_where_ignoring_the_design_would_not(correlation):
    rng = np.random.default_rng(3)
    subjects = np.repeat(np.arange(80), rng.integers(1, 7, 80))
    values = np.sqrt(correlation) * rng.normal(size=(2000, 80))[:, subjects]
    values += np.sqrt(1 - correlation) * rng.normal(size=values.shape)
    sampling = Sampling(1 / np.bincount(subjects)[subjects], subjects)
    assert (
        0.02
        < np.mean(p_values(Block.of(values, subjects < 40, sampling=sampling), True) < 0.05)
        < 0.06
    )
    assert np.mean(p_values(Block.of(values[:300], subjects < 40), True) < 0.05) > 0.08


@pytest.mark.parametrize("method", sorted(set(METHOD_NAMES) - {"empirical", "rank_drm"}))
def test_no_other_method_ignores_a_design(method):
    block = study(70, weighted=True).select([1]).block
    estimates = driver.run(make_request(method, {}, everything=True), block).estimates
    assert set(estimates.status) == {"not_applicable"}
    assert all("design" in reason for reason in estimates.reason)


def test_subjects_in_both_groups_sharpen_j_and_keep_the_cutoff_and_the_test_honest():
    rng, subjects, is_case = np.random.default_rng(4), np.arange(200) % 100, np.arange(200) >= 100
    noise = rng.normal(0.9**0.5 * rng.normal(size=(600, 100))[:, subjects], 0.1**0.5)
    sampling, request = Sampling(np.ones(200), subjects), make_request("rank_drm", {})
    assert np.mean(p_values(Block.of(noise, is_case, sampling=sampling), True) < 0.05) < 0.055
    paired, apart = (
        driver.run(request, Block.of(noise + is_case, is_case, sampling=each)).estimates.numbers
        for each in (sampling, None)
    )
    assert np.diff(paired[:, 0, 1:]).mean() < 0.8 * np.diff(apart[:, 0, 1:]).mean()
    for quantity, truth in enumerate([0.3829, 0.5]):
        assert np.mean((paired[:, quantity, 1] < truth) & (truth < paired[:, quantity, 2])) > 0.9
