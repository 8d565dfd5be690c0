from dataclasses import replace

import numpy as np
import pytest
from youden_tasks.ingest.cohort import Cohort

from youden_tasks.stats.core.assay_limits import AssayLimits
from youden_tasks.stats.core.sampling import Sampling


def cohort_in_order(order):
    rng = np.random.default_rng(1)
    values, weights, ages = rng.normal(size=(3, 40)), rng.uniform(1, 2, 40), rng.normal(size=40)
    sex = rng.choice(["f", "m"], 40).astype(object)
    subjects = np.arange(40) // 2
    # Subjects are numbered as they come, so another order gives them other numbers.
    renumbered = np.argsort(np.argsort(np.unique(subjects[order], return_index=True)[1]))
    return Cohort(
        "all",
        ("a", "b", "c"),
        values[:, order],
        (np.arange(40) >= 20)[order],
        AssayLimits.of(np.full(3, -np.inf), np.full(3, np.inf)),
        {"age": ages[order], "sex": sex[order]},
        Sampling(weights[order], renumbered[subjects[order]]),
    )


def swapped(array, first, second):
    array = array.copy()
    array[..., [first, second]] = array[..., [second, first]]
    return array


def test_the_order_of_rows_leaves_the_digest_alone():
    shuffled = cohort_in_order(np.random.default_rng(2).permutation(40))
    assert shuffled.digest() == cohort_in_order(np.arange(40)).digest()


@pytest.mark.parametrize(
    "change",
    [
        lambda c: {"values": swapped(c.values, 0, 39)},
        lambda c: {"values": c.values[::-1]},
        lambda c: {"is_case": swapped(c.is_case, 0, 39)},
        lambda c: {"limits": AssayLimits.of(np.full(3, -9.0), np.full(3, np.inf))},
        lambda c: {"limits": replace(c.limits, of_values={1: np.arange(40.0)})},
        lambda c: {"covariates": {**c.covariates, "age": swapped(c.covariates["age"], 0, 1)}},
        lambda c: {"covariates": {**c.covariates, "sex": c.covariates["sex"] + "x"}},
        lambda c: {"sampling": replace(c.sampling, weights=swapped(c.sampling.weights, 0, 1))},
        lambda c: {"sampling": replace(c.sampling, subjects=swapped(c.sampling.subjects, 0, 2))},
        lambda c: {"sampling": None},
    ],
)
def test_whatever_can_change_a_result_changes_the_digest(change):
    cohort = cohort_in_order(np.arange(40))
    assert replace(cohort, **change(cohort)).digest() != cohort.digest()
