"""Held-out figures against a slow count of samples and pairs."""

import numpy as np
import pytest
from scipy.stats import binomtest

from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.panels.performance import HeldOut

Z = 1.959963984540054
IS_CASE = np.arange(120) % 3 == 0
PLAIN = Sampling(np.ones(120), np.arange(120))
ONE_FOLD = np.zeros((1, 120), int)


def scores(seed, n_repeats=1):
    return np.random.default_rng(seed).normal(IS_CASE - 0.5, size=(n_repeats, 120)).round(1)


def wins(score):
    return (np.sign(score[IS_CASE][:, None] - score[~IS_CASE]) + 1) / 2


def test_the_auc_counts_weighted_pairs_within_folds():
    rng = np.random.default_rng(0)
    weights, subjects = rng.uniform(1, 3, 120), np.arange(120) // 2
    folds = np.array([rng.permutation(60)[subjects] % 10 for _ in range(2)])
    held_out = HeldOut(scores(1, 2), folds, IS_CASE, Sampling(weights, subjects), 0, Z)
    pairs = np.outer(weights[IS_CASE], weights[~IS_CASE])
    pairs[subjects[IS_CASE][:, None] == subjects[~IS_CASE]] /= 10
    counted = [pairs * (fold[IS_CASE][:, None] == fold[~IS_CASE]) for fold in folds]
    expected = np.average([wins(score) for score in held_out.scores], weights=counted)
    assert held_out.auc().value == pytest.approx(expected)


def test_a_gain_in_auc_has_delongs_paired_error_widened():
    ours, theirs = (HeldOut(scores(seed), ONE_FOLD, IS_CASE, PLAIN, 0, Z) for seed in (1, 2))
    difference = wins(ours.scores[0]) - wins(theirs.scores[0])
    variance = difference.mean(axis=1).var() / 40 + difference.mean(axis=0).var() / 80
    value, _, high = ours.gain_over(theirs).auc
    assert value == pytest.approx(difference.mean())
    assert high - value == pytest.approx(1.1 * Z * variance**0.5)


def test_unstable_calls_widen_wilsons_interval():
    count = int((scores(1)[0, IS_CASE] > 0).sum())
    wilson = binomtest(count, 40).proportion_ci(method="wilson")
    steady, unstable = (
        HeldOut(scores(1), ONE_FOLD, IS_CASE, PLAIN, share, Z).accuracy().sensitivity
        for share in (0, 0.3)
    )
    assert steady.value == count / 40
    assert unstable.low < steady.low < wilson.low < wilson.high < steady.high < unstable.high


def test_the_shares_intervals_reach_a_final_formula_that_calls_more_samples_positive():
    useless = np.random.default_rng(1).normal(size=120)
    held_out = HeldOut(useless[None], ONE_FOLD, IS_CASE, PLAIN, 0, Z)
    final_calls = useless > -1.5
    usual, stretched = held_out.accuracy(), held_out.accuracy(final_calls=final_calls)
    assert usual.specificity.low > (~final_calls[~IS_CASE]).mean() > stretched.specificity.low
    assert usual.sensitivity.high < final_calls[IS_CASE].mean() < stretched.sensitivity.high
    assert stretched.j == usual.j
    assert stretched.sensitivity[:2] == usual.sensitivity[:2]
    assert held_out.accuracy(final_calls=useless > 0) == usual


def test_copies_of_a_subjects_sample_add_no_precision():
    once = HeldOut(scores(1), ONE_FOLD, IS_CASE, PLAIN, 0, Z)
    copies = np.arange(120).repeat(3)
    design = Sampling(np.ones(360), copies)
    thrice = HeldOut(scores(1)[:, copies], ONE_FOLD[:, copies], IS_CASE[copies], design, 0, Z)
    assert thrice.auc() == pytest.approx(once.auc())
    assert thrice.accuracy().j == pytest.approx(once.accuracy().j)


def test_perfect_calls_still_have_an_interval():
    perfect = HeldOut(IS_CASE[None] - 0.5, ONE_FOLD, IS_CASE, PLAIN, 0, Z)
    for value, low, high in (perfect.auc(), *perfect.accuracy()):
        assert (value, high) == pytest.approx((1, 1))
        assert 0.8 < low < 0.97
