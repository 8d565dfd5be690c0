import polars as pl
import pytest

from tests.ingest.design.support import DESIGNS, designed, people, visits
from tests.ingest.support import notes_of
from youden_tasks.ingest.design_hints import suggest_design
from youden_tasks.ingest.readers.source_table import typed_table


def warned(frame, kind, **settings):
    return [note.column_name for note in notes_of(designed(frame, **settings), kind)]


def test_a_column_in_which_the_groups_differ_is_named_with_the_setting():
    [note] = notes_of(designed(people()), "may_be_confounded")
    assert note.column_name == "age"
    assert "setting balance" in note.message
    assert not warned(people(), "may_be_confounded", balance="age")


def test_a_covariate_of_any_name_is_looked_at():
    frame = people().rename({"age": "girth"})
    assert not warned(frame, "may_be_confounded")
    assert warned(frame, "may_be_confounded", covariates="girth") == ["girth"]


def test_numbered_plates_are_compared_as_categories():
    # The groups' mean plate is the same.
    outer = pl.when(pl.col("plate") < 3).then(1).otherwise(4)
    plate = pl.when(diagnosis="ill").then(outer).otherwise("plate")
    frame = people().drop("age").with_columns(plate=plate)
    assert warned(frame, "may_be_confounded") == ["plate"]


@pytest.mark.parametrize("name", ["time", "futime", "OS_MONTHS", "days to death", "FollowUpYears"])
def test_a_time_of_follow_up_is_named_with_the_setting(name):
    frame = people().rename({"days": name})
    [note] = notes_of(designed(frame), "may_be_follow_up")
    assert f'follow_up = "{name}"' in note.message
    assert not warned(frame, "may_be_follow_up", follow_up=name, horizon=600)


def test_visits_and_clotting_times_are_no_follow_up():
    frame = people().rename({"days": "prothrombin time"}).with_columns(time="plate")
    assert not warned(frame, "may_be_follow_up")


def test_repeated_subjects_get_one_warning_however_many_columns_hint_at_them():
    frame = visits().with_columns(mrn="patient", hosp_id="patient")
    [note] = notes_of(designed(frame), "may_repeat")
    assert 'repeats = "clustered"' in note.message
    assert not warned(frame, "may_repeat", **DESIGNS["clustered"])


@pytest.mark.parametrize("repeats", ["error", "clustered"])
def test_ids_of_samples_do_not_hide_that_patients_repeat(repeats):
    frame = visits().with_row_index("sample_id")
    assert warned(frame, "may_repeat", id="sample_id", repeats=repeats) == ["patient"]


def test_suggestions_work_when_followed():
    frame = people().rename({"wt": "survey_weight"})
    found = suggest_design(typed_table("x", frame), ["diagnosis", "patient"])
    settings = {setting: value for setting, value, _ in found}
    assert list(settings) == ["balance", "follow_up", "horizon", "subject_weight"]
    assert settings["balance"] == ["age", "plate"]
    assert designed(frame, **settings).contrasts[0].sampling is not None
