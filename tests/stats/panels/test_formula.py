"""What a term does with a value, and what it learns from the training samples."""

import numpy as np
import pytest

from youden_tasks.stats.panels.formula import category_terms, numeric_terms

NO_LIMITS = (-np.inf, np.inf)


def learn(values, is_case=None, limits=NO_LIMITS):
    is_case = np.arange(len(values)) % 2 == 1 if is_case is None else is_case
    shares = 1 / np.bincount(is_case)[is_case.astype(int)]
    terms, seen = numeric_terms(["x"], values[None], np.array(limits)[:, None], is_case, shares)
    return terms[0], seen[0]


@pytest.fixture
def normal():
    return np.random.default_rng(0).normal(size=400)


def test_the_logarithm_is_taken_only_where_it_lessens_the_skew(normal):
    assert learn(np.exp(normal))[0].is_logged
    assert not learn(100 - np.exp(normal))[0].is_logged
    assert not learn(np.exp(normal) - 1)[0].is_logged
    assert not learn((normal > 1) + 1.0)[0].is_logged


def test_a_logged_zero_stands_at_half_the_least_positive_value(normal):
    term, _ = learn(np.floor(4 * np.exp(normal)))
    assert term.transform(np.array([0.0, 1.0])) == pytest.approx(np.log([0.5, 1]))


def test_the_range_leaves_out_a_typing_error_but_not_the_cases_of_a_rare_disease():
    values = np.r_[np.linspace(0, 1, 2000), np.arange(10, 19), 1e9]
    term, _ = learn(values, is_case=np.arange(2010) >= 2000)
    assert (term.low, term.high) == (values[20], 18)


def test_censored_values_stand_at_their_limits_and_missing_ones_at_the_mean():
    values = np.repeat([-np.inf, -1, 2, np.inf, np.nan], 10)
    term, _ = learn(values, limits=(-3, 10))
    assert term.transform(np.array([-np.inf, np.inf, np.nan])) == pytest.approx([-3, 10, 2])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_term_gives_its_training_samples_the_values_that_were_fitted(normal, sign):
    values = np.exp(normal)
    values[values < 0.4] = -np.inf
    values[::7] = np.nan
    limits = (0.3, np.inf) if sign == 1 else (-np.inf, -0.3)
    term, seen = learn(sign * values, limits=limits)
    assert term.transform(sign * values) == pytest.approx(seen)


def test_missing_and_unknown_categories_count_as_the_commonest():
    [term] = category_terms("sex", np.array(["m", "f", "m", None, None, None], object))
    assert term == ("sex", "f", "m")
    assert term.transform(np.array(["f", "m", None, "x"], object)).tolist() == [1, 0, 0, 0]
