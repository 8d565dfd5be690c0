"""Labels, cohorts, where, repeats, covariates and the samples table."""

import numpy as np
import polars as pl
import pytest

from tests.ingest.support import (
    BELOW,
    cohorts_of,
    counts_of,
    load,
    notes_of,
    refusal,
    values_of,
    write,
)


def labelled(labels, **columns):
    return {"diagnosis": labels, "x": np.arange(len(labels)) + 0.5, **columns}


@pytest.mark.parametrize(
    ("labels", "case"),
    [
        (["Case", "case ", "CASE", "Control", " control"], "case"),
        (["1", "1.0", "true", "0", "FALSE"], 1),
        ([1.0, 1.0, 1.0, 0.0, 0.0], "true"),
        ([True, True, True, False, False], "1"),
        (["+", "+", "+", "-", "-"], "+"),
    ],
)
def test_spellings_are_one_label(labels, case):
    [cohort] = cohorts_of(load(frame=labelled(labels), case=case))
    assert cohort.is_case.tolist() == [True, True, True, False, False]


def test_missing_and_other_labels_are_excluded_and_counted():
    frame = labelled(["ill", None, "NA", "well", "unsure", "-9"])
    dataset = load(frame=frame, control="well", missing=-9)
    assert values_of(dataset)["x"] == [0.5, 3.5]
    assert counts_of(dataset, "missing_outcome") == [3]
    assert counts_of(dataset, "other_label") == [1]


def test_control_alone_leaves_the_other_label_for_cases():
    [cohort] = cohorts_of(load(frame=labelled(["ill", "well"]), case=[], control="well"))
    assert cohort.is_case.tolist() == [True, False]


def test_a_missing_code_does_not_take_the_only_control_label():
    [cohort] = cohorts_of(load(frame=labelled([1, 0]), case=1, missing=0))
    assert cohort.is_case.tolist() == [True, False]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"case": "sick"}, "no case label 'sick'"),
        ({"case": []}, "never guessed"),
        ({}, "setting control"),
        ({"case": ["ill", "well", "unsure"]}, "No label is left for the controls"),
    ],
)
def test_a_label_error_lists_the_labels(settings, message):
    found = refusal(frame=labelled(["ill", "ill", "well", "unsure"]), **settings)
    assert message in found
    assert "'ill' (2), 'unsure' (1), 'well' (1)" in found


def test_no_label_is_in_both_groups():
    assert "both case and control" in refusal(frame=labelled(["ill", "well"]), control="ILL")


def test_cohorts_are_sorted_and_their_spellings_joined():
    site = ["Oslo", "oslo ", "Oslo", "Bern", None, "Bern"]
    dataset = load(frame=labelled(["ill", "well"] * 3, site=site), cohort="site")
    assert [(each.name, len(each.is_case)) for each in cohorts_of(dataset)] == [
        ("Bern", 2),
        ("Oslo", 3),
    ]
    assert counts_of(dataset, "missing_cohort") == counts_of(dataset, "label_spelling") == [1]
    assert "Available: Bern, Oslo" in refusal(
        frame=labelled(["ill", "well"] * 3, site=site), cohort="site", discovery="Rome"
    )


def test_where_keeps_rows():
    frame = labelled(["ill", "well"] * 2, visit=["Baseline", "baseline", "Week 4", None])
    dataset = load(frame=frame, where={"VISIT": "Baseline"})
    assert values_of(dataset) == {"x": [0.5, 1.5]}
    assert counts_of(dataset, "where") == [2]
    assert "'Week 4' (1)" in refusal(frame=frame, where={"visit": "Week 8"})


VISITS = pl.DataFrame(
    {
        "id": ["007", "7", "007", "007", "8"],
        "diagnosis": ["ill", "well", "ill", "ill", "well"],
        "age": [50, 60, 51, 55, 70],
        "x": [1.5, 2.5, 3.5, 7.0, 5.5],
        "y": [None, 1.5, 4.5, None, None],
    }
)
LONG = {"layout": "long", "marker_column": "variable", "value_column": "value"}


@pytest.mark.parametrize("layout", [{}, LONG], ids=["wide", "long"])
@pytest.mark.parametrize(
    ("repeats", "x", "age"),
    [("first", 1.5, 50), ("last", 7, 55), ("mean", 4, 52)],
)
def test_repeats_are_settled_marker_by_marker(layout, repeats, x, age):
    frame = VISITS.unpivot(["x", "y"], index=["id", "diagnosis", "age"]) if layout else VISITS
    dataset = load(frame=frame, id="id", covariates="age", repeats=repeats, **layout)
    assert values_of(dataset) == {"x": [x, 2.5, 5.5], "y": [4.5, 1.5, None]}
    assert cohorts_of(dataset)[0].covariates["age"].tolist() == [age, 60, 70]
    assert counts_of(dataset, "repeats") == [1]


@pytest.mark.parametrize("layout", [{}, LONG], ids=["wide", "long"])
def test_repeats_are_refused_unless_called_independent(layout):
    frame = VISITS.unpivot(["x", "y"], index=["id", "diagnosis"]) if layout else VISITS.drop("age")
    message = refusal(frame=frame, id="id", **layout)
    assert "rows 1, 3, 4" in message
    assert "Set repeats" in message
    assert "007" not in message
    dataset = load(frame=frame, id="id", repeats="independent", **layout)
    assert sorted(values_of(dataset)["x"]) == [1.5, 2.5, 3.5, 5.5, 7]
    assert "too narrow" in notes_of(dataset, "repeats")[0].message


def test_an_id_may_come_again_in_another_cohort_or_for_other_markers():
    frame = labelled(["ill", "well"], id=["a", "a"], site=["Bern", "Oslo"])
    assert len(cohorts_of(load(frame=frame, id="id", cohort="site"))) == 2
    frame = {"id": list("aab"), "diagnosis": ["ill", "ill", "well"]}
    frame |= {"x": [1.5, None, 2.5], "y": [None, 3.5, 4.5]}
    assert values_of(load(frame=frame, id="id")) == {"x": [1.5, 2.5], "y": [3.5, 4.5]}


def test_subjects_without_an_id_are_not_one_subject():
    frame = labelled(["ill", "well", "ill", "well"], id=["NA", "NA", None, None])
    assert len(values_of(load(frame=frame, id="id", repeats="first"))["x"]) == 4


def test_a_subject_has_one_outcome():
    frame = labelled(["ill", "well"], id=["a", "a"])
    assert "more than one diagnosis" in refusal(frame=frame, id="id", repeats="first")


def test_censored_repeats():
    frame = {"id": list("aabb"), "diagnosis": ["ill"] * 2 + ["well"] * 2}
    both = load(frame=frame | {"x": ["<1", "<1", "2", "4"]}, id="id", repeats="mean")
    assert values_of(both)["x"] == [BELOW, 3]
    frame["x"] = ["2", "<5", "3", "4"]
    assert "mean is unknown" in refusal(frame=frame, id="id", repeats="mean")
    assert values_of(load(frame=frame, id="id", repeats="first"))["x"] == [2, 3]


def test_covariates_are_numbers_or_categories():
    frame = labelled(["ill", "well"] * 2, Age=["50,5", "NA", "60", "70"], sex=["F", "f", "M", "?"])
    dataset = load(frame=frame, covariates=["age", "sex"], adjust_at={"sex": ["m"]})
    [cohort] = cohorts_of(dataset)
    assert cohort.markers == ("x",)
    np.testing.assert_array_equal(cohort.covariates["age"], [50.5, np.nan, 60, 70])
    assert cohort.covariates["sex"].tolist() == ["F", "F", "m", None]
    assert counts_of(dataset, "missing_covariate") == [1, 1]


@pytest.mark.parametrize(
    ("age", "adjust_at", "message"),
    [
        (["50", ">89", "60", "70"], {}, "row 2: the covariate 'age' is numeric, but '>89'"),
        ([50, 55, 60, 70], {"age": "old"}, "cannot be 'old'"),
        (["young", "old"] * 2, {"age": "aged"}, "Available: old, young"),
        ([50, 55, 60, 70], {"sex": "F"}, "no covariate 'sex'"),
    ],
)
def test_covariate_errors(age, adjust_at, message):
    frame = labelled(["ill", "well"] * 2, age=age)
    assert message in refusal(frame=frame, covariates="age", adjust_at=adjust_at)


def test_samples_are_joined_on_id_as_text(tmp_path):
    data = write(tmp_path, "id,x\n007,1.5\n7,2.5\n8,3.5\n9,4.5\n10,5.5\n")
    described = (
        "ID;diagnosis;age;kept\n8;well;3;y\n007;ill;1;y\n11;ill;4;y\n7;well;2;y\n10;ill;5;n\n"
    )
    samples = write(tmp_path, described, "samples.csv")
    dataset = load(data, id="id", samples=samples, covariates="age", where={"kept": "y"})
    assert values_of(dataset) == {"x": [1.5, 2.5, 3.5]}
    assert dataset.contrasts[0].is_case.tolist() == [True, False, False]
    assert cohorts_of(dataset)[0].covariates["age"].tolist() == [1, 2, 3]
    in_data, in_samples = notes_of(dataset, "unmatched_ids")
    assert "labs.csv, row 5." in in_data.message
    assert "samples.csv, row 4." in in_samples.message


def test_cohorts_may_reuse_ids_in_a_samples_table(tmp_path):
    data = write(tmp_path, "site,id,x\na,1,1.5\nb,1,2.5\n")
    samples = write(tmp_path, "site,id,diagnosis\nb,1,ill\na,1,well\n", "samples.csv")
    dataset = load(data, id="id", samples=samples, cohort="site")
    assert [cohort.is_case.tolist() for cohort in cohorts_of(dataset)] == [[False], [True]]


@pytest.mark.parametrize(
    ("data", "samples", "message"),
    [
        ("id,x\n1,1\n2,2\n", "01,ill\n02,well\n", "007 is not 7"),
        ("id,x\n1,1\n2,2\n", "1,ill\n2,well\n1,well\n", "rows 2, 4: rows with the same id differ"),
        ("id,x,diagnosis\n1,1,ill\n2,2,ill\n", "1,ill\n2,well\n", "row 3: diagnosis differs"),
    ],
)
def test_samples_errors(tmp_path, data, samples, message):
    samples = write(tmp_path, f"id,diagnosis\n{samples}", "samples.csv")
    assert message in refusal(write(tmp_path, data), id="id", samples=samples)


@pytest.mark.parametrize(
    "settings",
    [
        {"outcome": "name"},
        {"cohort": "name"},
        {"covariates": "name"},
        {"markers": "name"},
        {"where": {"name": "nobody"}},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_ids_in_the_wrong_role_are_never_quoted(settings):
    frame = labelled(["ill", "well"] * 6, name=[f"SECRET{at}" for at in range(12)])
    assert "SECRET" not in refusal(frame=frame, **settings)
