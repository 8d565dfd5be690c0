"""The setting date decides which repeat is first, and its absence draws a warning."""

import sqlite3
from contextlib import closing
from datetime import date, datetime
from itertools import permutations

import duckdb
import polars as pl
import pytest

from tests.ingest.support import (
    BELOW,
    cohorts_of,
    counts_of,
    is_stored,
    load,
    notes_of,
    refusal,
    values_of,
    write_workbook,
)
from youden_tasks.ingest import loading

FIRST = {"id": "id", "repeats": "first"}
EARLY, LATE = date(2031, 1, 20), date(2031, 6, 10)


def visits(early=EARLY, late=LATE):
    """The ill subject's later visit stands first."""
    return pl.DataFrame(
        {
            "id": ["a", "a", "b", "b"],
            "diagnosis": ["healthy", "healthy", "ill", "ill"],
            "drawn": [early, late, late, early],
            "x": [1.5, 2.5, 4.5, 3.5],
        }
    )


def in_layout(layout, frame, folder):
    """Write the visits as Parquet, and return the settings that read them."""
    settings = {"data": folder / "labs.parquet"}
    frame = frame.with_columns(sample=pl.format("S{}", pl.int_range(pl.len())))
    if "samples" in layout:
        frame.drop("x").write_csv(folder / "samples.csv")
        settings |= {"samples": folder / "samples.csv", "samples_id": "sample"}
        frame = frame.select("sample", "x")
    if "long" in layout:
        frame = frame.rename({"x": "value"}).with_columns(test=pl.lit("x"))
        settings |= {"layout": "long", "marker_column": "test", "value_column": "value"}
    if "matrix" in layout:
        frame = frame.select("x").transpose(include_header=True, column_names=frame["sample"])
        settings["layout"] = "matrix"
    frame.write_parquet(settings["data"])
    return settings


@pytest.mark.parametrize("in_pieces", [False, True])
@pytest.mark.parametrize(
    "layout", ["wide", "wide samples", "long", "long samples", "matrix samples"]
)
def test_every_layout_goes_by_the_date_or_warns(tmp_path, monkeypatch, layout, in_pieces):
    if in_pieces:
        monkeypatch.setattr(loading, "_MOST_HELD", 0)
    settings = in_layout(layout, visits(), tmp_path) | {"id": "id", "markers": "x"}
    for rule, expected in (("first", [1.5, 3.5]), ("last", [2.5, 4.5])):
        dated = load(**settings, repeats=rule, date="drawn")
        [cohort] = cohorts_of(dated)
        assert cohort.values.tolist() == [expected]
        assert not notes_of(dated, "unordered_repeats")
        if is_stored(dated):
            assert not dated.values.source.held
        [warning] = notes_of(load(**settings, repeats=rule), "unordered_repeats")
        assert warning.count == 1
        assert 'date = "drawn"' in warning.message


@pytest.mark.parametrize(
    ("early", "late"),
    [
        (datetime(2031, 1, 2, 9), datetime(2031, 1, 2, 10)),
        ("2031-01-02T10:00:00+02:00", "2031-01-02 09:00Z"),
        ("2031/9/30", "2031/10/1"),
        ("30SEP2031", "Oct 1, 2031"),
        ("30.09.2031", "01.10.2031"),
        ("12/30/2030 11:00 AM", "12/30/2030 1:00 PM"),
        ("9", "10"),
        (-7, 0),
    ],
)
def test_dates_are_ordered_in_time_and_are_no_marker(early, late):
    dataset = load(frame=visits(early, late), **FIRST, date="drawn", missing=0)
    assert values_of(dataset) == {"x": [1.5, 3.5]}
    assert not notes_of(dataset, "missing_date")


def test_spreadsheet_dates(tmp_path):
    frame = visits()
    path = write_workbook(tmp_path / "labs.xlsx", labs=[frame.columns, *frame.rows()])
    assert values_of(load(path, **FIRST, date="drawn")) == {"x": [1.5, 3.5]}
    assert counts_of(load(path, **FIRST), "unordered_repeats") == [1]


def test_day_and_month_are_never_guessed():
    assert "never guessed" in refusal(
        frame=visits("01/02/2031", "02/01/2031"), **FIRST, date="drawn"
    )
    [note] = notes_of(load(frame=visits("13/01/2031", "01/02/2031"), date="drawn"), "date_format")
    assert "day, month, year" in note.message


@pytest.mark.parametrize("odd", ["soon", "2031-02-30", "13/01/2031", "1/2/31", "01022031", "7"])
def test_a_cell_unlike_the_other_dates_is_refused(odd):
    frame = visits().with_columns(drawn=pl.Series(["2031-01-01", "2031-01-02", odd, "2031-01-04"]))
    assert "row 3: 'drawn' is the date" in refusal(frame=frame, **FIRST, date="drawn")


def test_the_date_cannot_be_named_as_a_marker():
    assert "is the date" in refusal(frame=visits(1, 2), **FIRST, date="drawn", markers="drawn")


@pytest.mark.parametrize("rule", ["first", "last"])
def test_ties_and_missing_dates_are_blind_to_the_order_of_rows(rule):
    rows = [(1, "<2", 7.0, None, 50), (1, "5", 6.0, None, 40), (1, "9", None, None, 60)]
    rows += [(None, "99", 99.0, 3.0, 10)]
    for order in list(permutations(rows))[::3]:
        frame = pl.DataFrame(order, ["day", "x", "y", "z", "age"], orient="row")
        frame = frame.with_columns(id=pl.lit("a"), diagnosis=pl.lit("ill"))
        other = pl.DataFrame({"id": "b", "diagnosis": "healthy", "x": "<1", "age": 30})
        frame = pl.concat([frame, other], how="diagonal")
        dataset = load(frame=frame, id="id", repeats=rule, date="day", covariates="age")
        assert values_of(dataset) == {"x": [5, BELOW], "y": [6, None], "z": [3, None]}
        assert cohorts_of(dataset)[0].limits.stated[0, 0] == 1
        assert cohorts_of(dataset)[0].covariates["age"].tolist() == [40, 30]
        assert counts_of(dataset, "tied_dates") == [2]
        assert counts_of(dataset, "missing_date") == [1]


def test_rows_in_the_order_of_their_dates_draw_no_warning():
    assert not notes_of(load(frame=visits().sort("drawn"), **FIRST), "unordered_repeats")


def test_a_visits_number_can_contradict_the_order():
    frame = visits(1, 2).rename({"drawn": "visit"})
    assert counts_of(load(frame=frame, **FIRST), "unordered_repeats") == [1]


@pytest.mark.parametrize("connect", [duckdb.connect, sqlite3.connect])
@pytest.mark.parametrize(
    ("settings", "counts"),
    [
        ({}, [1]),
        ({"table": "labs"}, [1]),
        ({"query": "SELECT * FROM labs -- order by x"}, [1]),
        ({"query": "SELECT * FROM (SELECT * FROM labs ORDER BY x) AS t"}, [1]),
        ({"query": "SELECT * FROM labs ORDER BY x"}, []),
        ({"repeats": "mean"}, []),
    ],
)
def test_a_database_has_no_order(tmp_path, connect, settings, counts):
    path = str(tmp_path / "study.db")
    with closing(connect(path)) as database:
        database.execute("CREATE TABLE labs (id TEXT, diagnosis TEXT, x DOUBLE)")
        database.execute("INSERT INTO labs VALUES ('a','ill',1.5), ('a','ill',2), ('b','no',3)")
        database.commit()
    assert counts_of(load(path, **FIRST | settings), "unordered_repeats") == counts


def test_a_delta_table_has_no_order(tmp_path):
    pytest.importorskip("deltalake")
    visits().drop("drawn").write_delta(tmp_path / "labs")
    assert counts_of(load(tmp_path / "labs", **FIRST), "unordered_repeats") == [2]
