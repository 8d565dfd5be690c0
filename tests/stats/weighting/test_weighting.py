import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

from youden_tasks.stats.weights import (
    at_horizon,
    cluster_weights,
    differs_clearly,
    effective_subjects,
    overlap,
    overlap_weights,
)


def balanced(columns, is_case, weights=None):
    weights = np.ones(len(is_case)) if weights is None else weights
    return overlap_weights(columns, is_case, weights, np.arange(len(is_case)))


def test_a_subject_counts_once_in_each_group():
    subjects, is_case = np.array([0, 0, 0, 1, 2, 2]), np.array([0, 0, 1, 0, 1, 1], bool)
    weights = cluster_weights(subjects, is_case)
    assert weights.tolist() == [0.5, 0.5, 1, 1, 0.5, 0.5]
    assert effective_subjects(weights[~is_case], subjects[~is_case]) == 2


def test_overlap_weights_are_those_of_another_logistic_regression():
    rng = np.random.default_rng(0)
    plate, sex = rng.integers(0, 4, 300), rng.integers(0, 2, 300)
    is_case, weights = rng.random(300) < 0.2 + 0.1 * plate + 0.2 * sex, rng.uniform(1, 3, 300)
    terms = np.column_stack([np.eye(4)[plate][:, 1:], sex])
    model = LogisticRegression(C=1e12, tol=1e-10).fit(terms, is_case, weights)
    expected = np.abs(is_case - model.predict_proba(terms)[:, 1])
    found = balanced([plate.astype(str).astype(object), sex.astype(float)], is_case, weights)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_curved_effect_of_age_is_balanced_too():
    rng = np.random.default_rng(1)
    is_case = np.arange(4000) < 2000
    age = rng.normal(50, np.where(is_case, 12, 7))
    weights = balanced([age], is_case)

    def difference(values):
        cases, controls = (np.average(values[g], weights=weights[g]) for g in (is_case, ~is_case))
        return (cases - controls) / values.std()

    assert difference(age) == pytest.approx(0, abs=1e-8)
    # Before weighting, it is about 0.6.
    assert difference((age - 50) ** 2) == pytest.approx(0, abs=0.02)


def test_overlap_is_one_for_like_groups_and_none_for_separate_ones():
    is_case, ones = np.arange(40) < 20, np.ones(40)
    alike, apart = np.arange(40.0) % 20, np.arange(40.0)
    assert overlap(balanced([alike], is_case), is_case, ones) == pytest.approx(1)
    assert overlap(balanced([apart], is_case), is_case, ones) < 1e-3


def test_weighted_cases_add_up_to_the_kaplan_meier_risk_even_with_ties():
    rng = np.random.default_rng(2)
    event, loss = rng.integers(1, 30, (2, 400)).astype(float)
    time, is_event = np.minimum(event, loss), event <= loss
    found = at_horizon(time, is_event, np.zeros(400, bool), 12.5, np.ones(400))
    curve = stats.ecdf(stats.CensoredData.right_censored(time, ~is_event))
    assert found.weights[found.is_case].sum() / 400 == pytest.approx(curve.cdf.evaluate(12.5))
    assert found.weights[~found.is_case].sum() / 400 == pytest.approx(curve.sf.evaluate(12.5))


def test_a_competing_event_makes_a_control_weighted_at_its_own_time():
    time = np.arange(1.0, 8)
    state = np.array(["event", "lost", "competing", "lost", "event", "event", "lost"])
    found = at_horizon(time, state == "event", state == "competing", 5.5, np.ones(7))
    # One of six is lost at time 2, and one of four at time 4.
    np.testing.assert_allclose(found.weights, [1, 0, 6 / 5, 0, 8 / 5, 8 / 5, 8 / 5])
    assert np.flatnonzero(found.is_case).tolist() == [0, 4]


@pytest.mark.parametrize("as_text", [False, True])
def test_groups_that_differ_by_chance_are_seldom_said_to_differ(as_text):
    rng = np.random.default_rng(3)
    is_case, design = np.arange(80) < 40, (np.ones(80), np.arange(80))

    def alarms(shift):
        draws = (rng.integers(0, 4, 80) + shift * is_case for _ in range(200))
        columns = (each.astype(str).astype(object) if as_text else each * 1.0 for each in draws)
        return np.mean([differs_clearly(each, is_case, *design, 0.005) for each in columns])

    assert alarms(0) <= 0.02
    assert alarms(2) >= 0.98
