"""Statuses and limits in columns beside a marker."""

import polars as pl
import pytest

from tests.ingest.support import ABOVE, BELOW, counts_of, load, notes_of, values_of

LABELS = ["healthy", "healthy", "ill", "ill"]
VALUES = [0.1, 2.5, 3.5, 90.0]
STATUSES = ["< LOD", "Valid", "Valid", "> ULOQ"]


def table(**columns):
    return pl.DataFrame({"diagnosis": LABELS, "x": VALUES, **columns})


@pytest.mark.parametrize("name", ["x Status", "x_flag", "status_x", "x (qualifier)", "Status"])
def test_a_status_censors_its_value_and_is_no_marker(name):
    assert values_of(load(frame=table(**{name: STATUSES}))) == {"x": [BELOW, 2.5, 3.5, ABOVE]}


def test_a_status_in_a_long_table():
    frame = table(id=list("abcd"), test=["x"] * 4, result_status=STATUSES).rename({"x": "value"})
    settings = {"layout": "long", "id": "id", "marker_column": "test", "value_column": "value"}
    assert values_of(load(frame=frame, **settings)) == {"x": [BELOW, 2.5, 3.5, ABOVE]}


def test_an_outcome_called_status_censors_nothing():
    frame = table(Status=["not detected"] * 2 + ["detected"] * 2).drop("diagnosis")
    assert values_of(load(frame=frame, outcome="Status", case="detected")) == {"x": VALUES}


def test_a_status_that_is_not_understood_is_a_warning_until_it_is_explained():
    frame = table(x_status=["Smaller Zero", "Valid", "Valid", "Valid"])
    [note] = notes_of(load(frame=frame), "failed_qc")
    assert "'Smaller Zero'" in note.message
    explained = load(frame=frame, below_limit="Smaller Zero")
    assert values_of(explained) == {"x": [BELOW, *VALUES[1:]]}
    assert not notes_of(explained, "failed_qc")


def test_a_stated_lod_is_noted_and_applied_on_request():
    frame = table(x_LOD=[0.5] * 4)
    assert values_of(load(frame=frame)) == {"x": VALUES}
    assert counts_of(load(frame=frame), "under_lod") == [1]
    assert values_of(load(frame=frame, lod="LOD")) == {"x": [BELOW, *VALUES[1:]]}


def with_limits(*limits):
    cells = [*limits, *(str(at + 2.5) for at in range(24))]
    labels = (LABELS * 10)[: len(cells)]
    return load(frame=pl.DataFrame({"diagnosis": labels, "x": cells}))


def test_one_high_limit_erases_no_measured_value():
    dataset = with_limits("<1", "<1", "<20")
    assert values_of(dataset)["x"] == [BELOW, BELOW, BELOW, *(at + 2.5 for at in range(24))]
    assert counts_of(dataset, "common_limit") == [1]


def test_limits_that_cost_over_a_twentieth_of_the_values_are_a_warning():
    assert counts_of(with_limits("<1", "<20", "<20"), "several_limits") == [2]
