import polars as pl
import pytest

from tests.ingest.support import cohorts_of, counts_of, load, notes_of, refusal, values_of

# As a spreadsheet's merged cells are exported: the id stands in each subject's first row.
VISITS = pl.DataFrame(
    {
        "patient": [f"p{at // 3}" if at % 3 == 0 else None for at in range(24)],
        "diagnosis": ["healthy"] * 12 + ["ill"] * 12,
        "x": [at + 0.5 for at in range(24)],
    }
)


def test_ids_that_look_filled_down_stop_the_run():
    message = refusal(frame=VISITS, id="patient", repeats="last")
    assert "16 blank ids" in message
    assert 'fill_down = "patient"' in message


def test_fill_down_repeats_the_cell_above():
    dataset = load(frame=VISITS, id="patient", repeats="last", fill_down="patient")
    assert values_of(dataset) == {"x": [at + 0.5 for at in range(2, 24, 3)]}
    assert counts_of(dataset, "filled_down") == [16]
    assert "fill_down" in refusal(frame=VISITS, fill_down="patent")


def test_unfilled_ids_are_noticed_where_no_id_is_set():
    [note] = notes_of(load(frame=VISITS), "may_repeat")
    assert "fill_down" in note.message


def test_a_stray_blank_id_is_warned_of():
    frame = VISITS.with_columns(patient=pl.Series([None, *(f"p{at}" for at in range(23))]))
    assert counts_of(load(frame=frame, id="patient"), "missing_id") == [1]


def test_the_samples_table_may_have_another_name_for_the_id():
    data = VISITS.drop_nulls()
    samples = data.select("diagnosis", code="patient").reverse()
    settings = {"frame": data.drop("diagnosis"), "id": "patient", "samples_id": "code"}
    [cohort] = cohorts_of(load(**settings, samples_frame=samples))
    assert cohort.is_case.tolist() == [False] * 4 + [True] * 4
    assert "samples_id needs" in refusal(frame=data, id="patient", samples_id="code")


def test_a_row_of_units_does_not_hide_unfilled_ids():
    frame = pl.concat([pl.DataFrame({"x": [0.0]}), VISITS], how="diagonal")
    assert "fill_down" in refusal(frame=frame, id="patient", repeats="last")


def test_an_outcome_written_once_for_each_group_is_warned_of():
    frame = VISITS.select("x", diagnosis=pl.Series(["healthy", *[None] * 11, "ill", *[None] * 11]))
    assert counts_of(load(frame=frame), "may_fill_down") == [22]
    assert load(frame=frame, fill_down="diagnosis").contrasts[0].is_case.sum() == 12


def test_invisible_characters_part_no_subject():
    frame = VISITS.with_columns(VISITS["patient"].forward_fill().scatter(1, "p0\u200b"))
    assert len(load(frame=frame, id="patient", repeats="last").contrasts[0].is_case) == 8


@pytest.mark.parametrize("columns", [["tube", "x"], ["tube", "patient", "x"]])
def test_the_advice_on_repeated_subjects_in_a_samples_table_works(columns):
    whole = VISITS.with_columns(pl.col("patient").forward_fill(), tube="t" + pl.col("x").cast(str))
    tables = {"frame": whole.select(columns), "samples_frame": whole.drop("x").reverse()}
    [note] = notes_of(load(**tables, id="tube"), "may_repeat")
    assert 'id with samples_id = "tube"' in note.message
    followed = load(**tables, id="patient", samples_id="tube", repeats="first")
    assert values_of(followed) == {"x": [at + 0.5 for at in range(0, 24, 3)]}


@pytest.mark.parametrize("mark", ["NA", '"'])
def test_fill_down_takes_rs_na_and_a_ditto_mark_for_blanks(mark):
    frame = VISITS.with_columns(pl.col("patient").fill_null(mark))
    dataset = load(frame=frame, id="patient", repeats="last", fill_down="patient")
    assert values_of(dataset) == {"x": [at + 0.5 for at in range(2, 24, 3)]}
    assert counts_of(dataset, "filled_down") == [16]
