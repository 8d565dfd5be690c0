from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import Dataset, SampleSheet
from youden_tasks.data.values import MarkerValues
from youden_tasks.stats.core.assay_limits import AssayLimits
from youden_tasks.stats.core.sampling import Sampling


def cohort_in_order(order):
    rng = np.random.default_rng(1)
    values, weights, ages = rng.normal(size=(3, 40)), rng.uniform(1, 2, 40), rng.normal(size=40)
    sex = rng.choice(["f", "m"], 40).astype(object)
    subjects = np.arange(40) // 2
    # Subjects are numbered as they come, so another order gives them other numbers.
    renumbered = np.argsort(np.argsort(np.unique(subjects[order], return_index=True)[1]))
    return SimpleNamespace(
        name="all",
        markers=("a", "b", "c"),
        values=values[:, order],
        samples=np.arange(40),
        is_case=(np.arange(40) >= 20)[order],
        is_comparable=True,
        limits=AssayLimits.of(np.full(3, -np.inf), np.full(3, np.inf)),
        covariates={"age": ages[order], "sex": sex[order]},
        sampling=Sampling(weights[order], renumbered[subjects[order]]),
    )


def digest(cohort, **changes):
    c = SimpleNamespace(**vars(cohort) | changes)
    rows = pl.DataFrame({name: cells.tolist() for name, cells in c.covariates.items()})
    return Dataset(
        MarkerValues.holding(c.markers, c.values, c.limits),
        SampleSheet(rows, {name: name for name in c.covariates}),
        (Contrast(c.name, c.samples, c.is_case, c.sampling, c.is_comparable),),
    ).digest()


def swapped(array, first, second):
    array = array.copy()
    array[..., [first, second]] = array[..., [second, first]]
    return array


def test_the_order_of_rows_leaves_the_digest_alone():
    shuffled = cohort_in_order(np.random.default_rng(2).permutation(40))
    assert digest(shuffled) == digest(cohort_in_order(np.arange(40)))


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
        lambda c: {"samples": swapped(c.samples, 0, 39)},
        lambda c: {"is_comparable": False},
        lambda c: {"name": "north"},
        lambda c: {"markers": ("a", "b", "d")},
    ],
)
def test_whatever_can_change_a_result_changes_the_digest(change):
    cohort = cohort_in_order(np.arange(40))
    assert digest(cohort, **change(cohort)) != digest(cohort)
