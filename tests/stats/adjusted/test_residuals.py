import numpy as np
import pytest
from scipy import stats

from youden_tasks.stats.adjusted.estimates import curvature_p_value, spread_p_value


def test_the_spread_between_two_equal_categories_is_levenes_test():
    first, second = np.random.default_rng(0).normal([[0], [3]], [[1], [1.4]], (2, 30))
    terms = np.repeat([[1.0, 1, 0], [1, 0, 1]], 30, axis=0)
    expected = stats.levene(first, second, center="mean").pvalue
    assert spread_p_value(np.append(first, second), terms) == pytest.approx(expected)


def test_the_curvature_in_one_covariate_is_the_t_test_of_its_square():
    x, noise = np.random.default_rng(1).normal(size=(2, 40))
    values = x + 0.2 * x**2 + noise
    coefficients, covariance = np.polyfit(x, values, 2, cov=True)
    expected = 2 * stats.t.sf(abs(coefficients[0]) / np.sqrt(covariance[0, 0]), 37)
    assert curvature_p_value(values, np.column_stack([np.ones(40), x])) == pytest.approx(expected)


@pytest.mark.parametrize("test", [curvature_p_value, spread_p_value])
@pytest.mark.parametrize("n_categories", [2, 15])
def test_the_checks_hold_their_level(test, n_categories):
    rng = np.random.default_rng(2)
    rejections = 0
    for _ in range(400):
        x, category = rng.normal(size=80), rng.integers(n_categories, size=80)
        terms = np.column_stack([np.ones(80), x, np.eye(n_categories)[category]])
        rejections += test(x + category % 2 + rng.normal(size=80), terms) <= 0.05
    assert rejections / 400 < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 400)


@pytest.mark.parametrize("test", [curvature_p_value, spread_p_value])
@pytest.mark.parametrize("size", [3, 30])
def test_without_covariates_there_is_nothing_to_check(test, size):
    assert np.isnan(test(np.arange(size) ** 2.0, np.ones((size, 1))))
