"""Numbers, gaps and censored cells, however they are spelt."""

import numpy as np
import polars as pl
import pytest

from tests.ingest.support import (
    ABOVE,
    BELOW,
    counts_of,
    limits_of,
    load,
    notes_of,
    refusal,
    text_of,
    values_of,
    with_marker,
    write,
)


@pytest.fixture
def read(tmp_path):
    return lambda cells, **settings: load(write(tmp_path, with_marker(cells)), **settings)


@pytest.fixture
def refuse(tmp_path):
    return lambda cells, **settings: refusal(write(tmp_path, with_marker(cells)), **settings)


@pytest.mark.parametrize(
    "numbers",
    [
        {"1,54": 1.54, "2": 2, ",5": 0.5, "1,5E-3": 0.0015},
        {"1.234,5": 1234.5, "1.234": 1234, "1,234": 1.234, "1.234.567": 1234567},
        {"1,234.5": 1234.5, "1,234": 1234, "1.234": 1.234, "1,234,567": 1234567},
        {"1,234": 1234, "2.5": 2.5},
        {"1,234": 1.234, "0,125": 0.125},
        {"1.234": 1.234, "2.500": 2.5},
        {"1 234,5": 1234.5, "12\u00a0345,25": 12345.25, "1\u202f234": 1234, "1'234,5": 1234.5},
        {"1.2E-3": 0.0012, "−4.5": -4.5, "+3": 3, "１２．５": 12.5, "1e−2": 0.01},
        {" 1.5 ": 1.5, "2.5\t": 2.5, "\u00a03.5": 3.5, "4.": 4, "\u200b5": 5},
        {"1.5": 1.5, "2,5": 2.5},
        {"'1.5": 1.5, '="2.5"': 2.5},
    ],
    ids=lambda numbers: next(iter(numbers)),
)
def test_numbers(read, numbers):
    assert values_of(read(list(numbers)))["x"] == list(numbers.values())


@pytest.mark.parametrize(
    ("cell", "neighbour", "number"),
    [
        ("1,234", "0,5", 1.234),
        ("1,234", "0.5", 1234),
        ("1.234", "0,5", 1234),
        ("1.234", "0.5", 1.234),
    ],
)
def test_the_rest_of_the_file_decides_even_if_it_is_no_marker(tmp_path, cell, neighbour, number):
    rows = [["diagnosis", "x", "y"], ["ill", cell, neighbour], ["healthy", "987", "1"]]
    dataset = load(write(tmp_path, text_of(rows, ";")), markers="x")
    assert values_of(dataset) == {"x": [number, 987]}
    assert counts_of(dataset, "thousands_mark") == [1] * (number == 1234)


def test_decimal_commas_are_noted(read):
    [note] = notes_of(read(["1,5", "2,25", "3"]), "decimal_comma")
    assert note.message.endswith("in 1 marker: x.")


def test_a_screen_gets_one_note_for_all_but_its_first_markers():
    frame = {"diagnosis": ["ill", "well"]} | {f"m{at}": ["<1", "<1"] for at in range(60)}
    assert counts_of(load(frame=frame), "censored_below") == [2] * 50 + [20]


def test_each_file_has_its_own_decimal_mark(tmp_path):
    german = write(tmp_path, with_marker(["1,234", "0,5"]), "a.csv")
    english = write(tmp_path, with_marker(["1,234", "0.5"]), "b.csv")
    assert values_of(load([german, english]))["x"] == [1.234, 0.5, 1234, 0.5]


def test_an_ambiguous_comma_asks_for_decimal(read, refuse):
    message = refuse(["987", "1,234"])
    assert "'1,234' (labs.csv, row 3)" in message
    assert "setting decimal" in message
    assert values_of(read(["987", "1,234"], decimal="."))["x"] == [987, 1234]
    assert values_of(read(["987", "1,234"], decimal=","))["x"] == [987, 1.234]
    assert "setting decimal" in refuse(["1.5", "2,5", "1.234", "7"])


def test_a_cell_that_contradicts_decimal_is_refused(refuse):
    assert "other decimal mark: '1.5'" in refuse(["1.5", "2"], decimal=",")


@pytest.mark.parametrize(
    "gap", ["", " ", "NA", "n/a", "NaN", "null", ".", "?", "-", "#N/A", "#DIV/0!"]
)
def test_gaps(read, gap):
    dataset = read(["1.5", gap, "3"])
    assert values_of(dataset)["x"] == [1.5, None, 3]
    assert counts_of(dataset, "missing_values") == [1]


def test_the_studys_own_gaps_match_by_value_or_text(read):
    dataset = read(["-999", "-999.0", "qns", "3", "-9990"], missing=[-999, "QNS"])
    assert values_of(dataset)["x"] == [None, None, None, 3, -9990]
    assert counts_of(dataset, "missing_code") == [3]


@pytest.mark.parametrize("cell", ["<0.5", "< 0,5", "<=0.5", "≤0.5", "＜0.5", "<0.500\t"])
def test_a_cell_below_a_limit(read, cell):
    dataset = read([cell, "0.5", "2", ">5000"])
    assert values_of(dataset)["x"] == [BELOW, 0.5, 2, ABOVE]
    assert limits_of(dataset) == ([0.5], [5000])
    assert counts_of(dataset, "censored_below") == counts_of(dataset, "censored_above") == [1]


@pytest.mark.parametrize("word", ["<LOD", "< LLOQ", "BLQ", "bdl", "OOR <"])
def test_a_word_is_censored_at_lod_or_beyond_the_measured_values(read, word):
    assumed = read([word, "2", "7", "OOR >"])
    assert values_of(assumed)["x"] == [BELOW, 2, 7, ABOVE]
    assert limits_of(assumed) == ([2], [7])
    assert "No limit is stated" in notes_of(assumed, "censored_below")[0].message
    stated = read([word, "2", "7", "OOR >"], lod=1, upper_limit=9)
    assert limits_of(stated) == ([1], [9])


def test_of_limits_that_lose_alike_the_strictest_holds(read):
    dataset = read(["<0.5", "0.7", "<1", "2", "95", ">90", ">100"])
    assert values_of(dataset)["x"] == [BELOW, 0.7, BELOW, 2, 95, ABOVE, ABOVE]
    assert limits_of(dataset) == ([1], [90])
    assert "with them 1 measured value" in notes_of(dataset, "several_limits")[0].message


def three_sites():
    x = ["<1", "1.5", "<2", "3", "OOR >", "OOR >"]
    frame = {"site": list("aabbcc"), "diagnosis": ["ill", "well"] * 3, "x": x}
    return load(frame=frame, cohort="site")


def test_a_cohort_that_states_no_limit_has_none():
    assert limits_of(three_sites(), 2)[0] == [BELOW]


def test_limits_belong_to_a_cohort():
    dataset = three_sites()
    assert [limits_of(dataset, at)[0] for at in range(2)] == [[1], [2]]
    assert values_of(dataset)["x"] == [BELOW, 1.5]
    assert limits_of(dataset, 2)[1] == [3]


def test_a_markers_own_limit_overrides_the_studys():
    frame = {"diagnosis": ["ill", "well"], "x": [1.5, 3.0], "y": [1.5, 3.0]}
    dataset = load(frame=frame, lod=2, marker={"y": {"lod": 1, "upper_limit": 2}})
    assert values_of(dataset) == {"x": [BELOW, 3], "y": [1.5, ABOVE]}


def test_single_precision_meets_limits_and_codes():
    x = pl.Series([0.7, -99.9, 0.6, 2], dtype=pl.Float32)
    frame = pl.DataFrame({"diagnosis": ["ill", "well"] * 2, "x": x})
    assert values_of(load(frame=frame, lod=0.7, missing=-99.9))["x"] == [0.7, None, BELOW, 2]


def test_limits_that_cross_empty_that_marker_only():
    frame = {"diagnosis": ["ill", "well"], "x": ["<5", ">3"], "y": [1.5, 2.5]}
    dataset = load(frame=frame)
    assert values_of(dataset) == {"x": [None, None], "y": [1.5, 2.5]}
    assert counts_of(dataset, "crossed_limits") == [2]


@pytest.mark.parametrize("cell", ["ND", "*16.4", "1.1 ppm", "10²", "1,2,3", "12 34", "5%", "(3)"])
def test_other_text_is_an_error_with_the_cell_and_the_way_out(refuse, cell):
    message = refuse(["1", "2.5", cell, "4"])
    assert f"{cell!r} (labs.csv, row 4)" in message
    assert "missing, below_limit or above_limit" in message


@pytest.mark.parametrize(
    "cells", [["ND"] * 7 + ["1.5", "2.5", "4"], [f"{whole}.5 ng/mL" for whole in range(10)]]
)
def test_a_marker_that_is_mostly_text_is_not_skipped(refuse, cells):
    assert "no number" in refuse(cells)


def test_the_studys_own_marks_match_the_longest_first(read):
    cells = ["nd", "*1.4", "**90", "20", "***", "0"]
    dataset = read(cells, below_limit=["ND", "*", "0"], above_limit=["**", "***"])
    assert values_of(dataset)["x"] == [BELOW, BELOW, ABOVE, 20, ABOVE, BELOW]
    assert limits_of(dataset) == ([1.4], [90])


def test_a_dash_for_below_the_limit_takes_no_sign(read):
    assert values_of(read(["-", "-1,5", "2"], below_limit="-"))["x"] == [BELOW, -1.5, 2]


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e999", "∞"])
def test_infinity_is_refused(refuse, cell):
    message = refuse(["1", cell, "3"])
    assert "In 'x', 1 cell is infinite" in message
    assert "row 3" in message


def test_infinity_in_a_frame_is_refused_and_the_frame_untouched():
    frame = pl.DataFrame({"diagnosis": ["ill", "well"], "x": [np.inf, 1.0]})
    assert "'inf' (the frame, row 1)" in refusal(frame=frame)
    assert frame["x"].to_list() == [np.inf, 1]


def test_a_bad_cell_in_an_excluded_row_is_no_fault():
    frame = {"diagnosis": ["ill", "well", "blank"], "x": ["1.5", "2.5", "fail"]}
    assert values_of(load(frame=frame, control="well"))["x"] == [1.5, 2.5]
