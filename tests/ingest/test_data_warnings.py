import re
import tomllib

import numpy as np
import polars as pl
import pytest

from tests.ingest.support import counts_of, load, notes_of, text_of, values_of, with_marker, write
from youden_tasks.ingest.problems import warning_lines

LONG = {"layout": "long", "id": "id", "marker_column": "test", "value_column": "number"}


@pytest.mark.parametrize(
    ("cells", "counts"),
    [
        (["-999", "1.2", "<1", "-999.0", "-0.5", "5"], [2]),
        (["1.5", "9999", "40", ">50"], [1]),
        (["800", "999", "40.5", "512"], []),
        (["-99", "-75.5", "3", "2"], []),
        (["-99", "40", "900", "2000"], []),
        (["999", "999", "999", "999"], []),
    ],
)
def test_a_code_far_from_the_values_is_noted(tmp_path, cells, counts):
    assert counts_of(load(write(tmp_path, with_marker(cells))), "may_be_missing") == counts


def test_a_code_in_a_covariate_is_noted(tmp_path):
    path = write(tmp_path, "diagnosis,x,age\nill,1.5,50\nill,2,-99\nhealthy,3,61\n")
    assert counts_of(load(path, covariates=["age"]), "may_be_missing") == [1]


def test_a_declared_code_is_no_doubt(tmp_path):
    path = write(tmp_path, with_marker(["-999", "1.2", "3.5", "5"]))
    assert values_of(load(path))["x"][0] == -999
    assert counts_of(load(path, missing=[-999]), "may_be_missing") == []


@pytest.mark.parametrize(
    ("settings", "counts"),
    [
        ({}, [8]),
        ({"where": {"visit": "1"}}, []),
        ({"cohort": "visit"}, []),
        ({"id": "patient", "repeats": "first"}, []),
    ],
)
def test_visits_that_pass_for_subjects_are_noted(tmp_path, settings, counts):
    rows = [
        [f"P{at}", f"H{at % 3}", visit, ["healthy", "ill"][at % 2], f"{at}.5"]
        for at in range(8)
        for visit in "12"
    ]
    path = write(tmp_path, text_of([["patient", "hospital", "visit", "diagnosis", "x"], *rows]))
    dataset = load(path, **settings)
    assert counts_of(dataset, "may_repeat") == counts
    assert not any("P1" in note.message for note in dataset.notes)


@pytest.mark.parametrize(
    ("numbers", "others", "counts"),
    [
        (["0.5", "2", "3", "9"], ["<", "", "=", ">"], [2]),
        (["", "2", "3", "9"], ["<0.5", "2", "3", "9"], [1]),
        (["<0.5", "2", "3", "9"], ["<", "", "", ""], []),
        (["", "2", "3", "9"], ["<5", "<5", "<5", "<5"], []),
    ],
)
def test_limits_in_another_column_are_noted(tmp_path, numbers, others, counts):
    rows = zip("abcd", ["healthy", "ill"] * 2, "xxxx", numbers, others, strict=True)
    path = write(tmp_path, text_of([["id", "diagnosis", "test", "number", "other"], *rows]))
    assert counts_of(load(path, **LONG), "may_be_censored") == counts


def panel(**markers):
    return pl.DataFrame({"diagnosis": ["healthy", "ill"] * 30, **markers})


def with_code(code, low, high, seed=0):
    return np.append([code] * 6, np.random.default_rng(seed).uniform(low, high, 54).round(1))


def test_zeros_apart_are_doubted_but_not_counts_or_a_skewed_marker():
    rng = np.random.default_rng(0)
    skewed = rng.exponential(3, 60).round(1) * (np.arange(60) > 5)
    frame = panel(glucose=with_code(0, 70, 160), births=rng.poisson(2, 60), troponin=skewed)
    assert [note.column_name for note in notes_of(load(frame=frame), "zeros_apart")] == ["glucose"]


def test_a_panel_with_zeros_gets_one_line():
    frame = panel(**{f"m{at}": with_code(0, 70, 160, at) for at in range(30)})
    [line] = warning_lines(load(frame=frame).notes)
    assert "29 other columns" in line


def test_the_advice_on_zeros_can_be_pasted_into_a_study_file():
    frame = panel(**{"B.P. (mmHg)": with_code(0, 70, 160)})
    [note] = notes_of(load(frame=frame), "zeros_apart")
    advice = tomllib.loads(re.search("set (marker.* = 0), or", note.message)[1])
    assert counts_of(load(frame=frame, **advice), "missing_code") == [6]


@pytest.mark.parametrize(
    ("cells", "counts"),
    [(with_code(-9, 30, 900), [6]), (with_code(-1, 30, 40), [6]), ([-1, 0, 1] * 20, [])],
)
def test_the_only_negative_number_may_be_a_code(cells, counts):
    assert counts_of(load(frame=panel(x=cells)), "may_be_missing") == counts


@pytest.mark.parametrize(
    ("column", "labels", "kind"),
    [
        ("QC Warning", ["Warning", 'Pass "2"', None], "flagged_rows"),
        ("Sample Type", ["Calibrator", "Sample", "Sample"], "control_rows"),
    ],
)
def test_the_advice_on_flagged_rows_leaves_out_just_those(column, labels, kind):
    frame = panel(x=with_code(80, 70, 160), **{column: labels * 20})
    [note] = notes_of(load(frame=frame), kind)
    followed = load(frame=frame, **tomllib.loads(re.search("where = .*}", note.message)[0]))
    assert (note.count, len(followed.contrasts[0].is_case)) == (20, 40)
    assert not notes_of(followed, kind)
