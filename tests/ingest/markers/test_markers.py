"""Which columns are markers, and the limits on their number."""

import datetime

import numpy as np
import pytest

from tests.ingest.support import (
    BELOW,
    CLEAN,
    counts_of,
    load,
    notes_of,
    refusal,
    text_of,
    values_of,
    write,
)

N = 30
RNG = np.random.default_rng(0)
BASE = {"diagnosis": ["ill", "well"] * (N // 2), "x": RNG.normal(size=N)}
WHOLE = RNG.integers(1000, 9000, N)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("sex", ["f", "m"] * 15),
        ("smoker", ["yes", "no"] * 15),
        ("seen", [datetime.date(2021, 3, day + 1) for day in range(N)]),
        ("seen", [f"{day + 1:02}.03.2021" for day in range(N)]),
        ("visit_date", 20210301 + np.arange(N) % 9),
        ("subject", WHOLE),
        ("hosp_id", WHOLE),
        ("PatientID", [*map(str, WHOLE[1:]), "A17"]),
        ("Unnamed: 0", WHOLE),
        ("k", np.arange(N)),
        ("k", RNG.permutation(N) + 101),
        ("k", np.delete(np.arange(N + 3), [4, 9, 20])),
        ("age_group", ["<40", "40-60", ">60"] * 10),
        ("tags", [[1, 2]] * N),
    ],
)
def test_text_dates_and_ids_are_skipped_and_listed(name, cells):
    dataset = load(frame=BASE | {name: cells})
    assert dataset.values.markers == ("x",)
    assert [note.column_name for note in notes_of(dataset, "skipped_column")] == [name]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("patient_age", WHOLE),
        ("ID2", WHOLE),
        ("uric_acid", WHOLE),
        ("NO", WHOLE),
        ("sorted_score", np.sort(WHOLE % 20)),
        ("index", WHOLE / 7),
        ("constant", [3] * N),
        ("empty", [None] * N),
    ],
)
def test_measurements_that_resemble_them_are_kept(name, cells):
    assert load(frame=BASE | {name: cells}).values.markers == ("x", name)


def test_naming_overrules_the_look_of_an_id_but_not_text():
    frame = BASE | {"subject": WHOLE, "sex": ["f", "m"] * 15}
    assert load(frame=frame, markers="subject").values.markers == ("subject",)
    assert "'sex' holds text" in refusal(frame=frame, markers=["x", "sex"])
    assert "is the outcome" in refusal(frame=frame, markers="diagnosis")
    assert "no marker to analyse. Skipped sex" in refusal(frame=frame, markers="s*")


def test_globs_and_exclude():
    frame = BASE | dict.fromkeys(["IL6", "IL8", "IL10", "IL*"], BASE["x"])
    dataset = load(frame=frame, markers=["il?", "X"], exclude="IL8")
    assert dataset.values.markers == ("IL6", "IL*", "x")
    assert counts_of(dataset, "excluded_markers") == [1]
    assert load(frame=frame, markers="IL*").values.markers == ("IL*",)
    assert "no marker 'IL9'" in refusal(frame=frame, exclude="IL9")


def test_a_name_that_fits_two_columns_must_be_exact():
    frame = BASE | {"Ca": BASE["x"], "CA": BASE["x"]}
    assert load(frame=frame, markers="CA").values.markers == ("CA",)
    assert "could be 'Ca' or 'CA'" in refusal(frame=frame, markers="ca")


def test_a_marker_is_spelt_as_its_settings_are():
    dataset = load(frame=BASE, marker={"X": {"direction": "lower"}})
    assert dataset.values.markers == ("X",)


def test_hostile_names_stay_text(tmp_path):
    names = ["^.*$", "*", 'a"b', "a/b", "<b>x</b>", "=SUM(A1)", "it's", "血糖", "id ", "cohort"]
    rows = [["^d.*$", *names]]
    rows += [[label, *(f"<{at}.5" if at % 2 else f"{at}.25" for at in range(10))] for label in "ab"]
    dataset = load(write(tmp_path, text_of(rows)), outcome="^d.*$", case="a", covariates="^.*$")
    expected = {name.strip(): [BELOW if at % 2 else at + 0.25] * 2 for at, name in enumerate(names)}
    del expected["^.*$"]
    assert values_of(dataset) == expected


def test_a_linear_combination():
    frame = {"diagnosis": ["ill", "well"], "a": [5.0, 4.0], "b": [2.0, None]}
    marker = {"score": {"weights": {"A": 1, "b": -1.5}}}
    assert values_of(load(frame=frame, marker=marker, markers="a")) == {
        "a": [5, 4],
        "score": [2, None],
    }
    assert values_of(load(frame=frame, marker=marker, markers="score")) == {"score": [2, None]}
    censored = load(frame=frame, marker=marker, lod=4.5)
    assert values_of(censored)["score"] == [5 - 1.5 * 4.5, None]
    assert counts_of(censored, "censored_combination") == [1]
    no_limit = load(frame=frame | {"a": ["ND", "4"], "b": [2, 3]}, marker=marker, below_limit="ND")
    assert values_of(no_limit)["score"] == [None, None]
    assert "no marker 'c'" in refusal(frame=frame, marker={"s": {"weights": {"c": 1}}})
    assert "Give the combination another" in refusal(
        frame=frame, marker={"a": {"weights": {"b": 1}}}
    )


@pytest.mark.parametrize("setting", ["max_markers", "max_values"])
def test_a_limit_names_the_setting_that_raises_it(tmp_path, setting):
    assert f"Raise {setting}" in refusal(write(tmp_path, CLEAN), **{setting: 2})


def test_too_many_resamples():
    assert "raise max_resamples" in refusal(frame=BASE, n_resamples=1_000_001)


def test_all_problems_are_listed_at_once_by_topic(tmp_path):
    path = write(tmp_path, CLEAN.replace("4.75", "ND").replace("3100", "inf"))
    message = refusal(path, case="sick", cohort="site", exclude="dleta")
    assert message.startswith("The input has 5 problems.")
    for part in ("Columns:", "no column 'site'", "'sick'", "Did you mean 'delta'", "'ND'", "'inf'"):
        assert part in message
