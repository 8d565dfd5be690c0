"""Workbooks, Parquet, DuckDB, frames, several files, and the long and matrix layouts."""

import datetime
import subprocess
import sys
from decimal import Decimal

import duckdb
import polars as pl
import pytest

from tests.ingest.support import (
    BELOW,
    CLEAN,
    EXPECTED,
    HEADER,
    ROWS,
    assert_clean,
    cohorts_of,
    counts_of,
    load,
    refusal,
    text_of,
    values_of,
    write,
    write_workbook,
)
from youden_tasks.errors import SourceUnavailableError

FRAME = pl.read_csv(CLEAN.encode())
TYPED = [HEADER, *FRAME.rows()]
LONG = {"layout": "long", "id": "id", "marker_column": "variable", "value_column": "value"}


def test_a_sheet_with_titles_totals_and_numbers_stored_as_text(tmp_path):
    rows = [["Trial 7"], [], *([None, *row] for row in [*TYPED[:3], *ROWS[2:]]), [None, "Total", 6]]
    dataset = load(write_workbook(tmp_path / "labs.xlsx", data=rows))
    assert_clean(dataset)
    assert counts_of(dataset, "title_rows") == counts_of(dataset, "footer_rows") == [1]


def test_a_workbook_keeps_every_digit_and_its_row_numbers(tmp_path):
    seen = datetime.date(2021, 3, 4)
    rows = [
        [],
        ["diagnosis", "x", "seen"],
        ["ill", 1.25e-12, seen],
        ["well", 0.123456789012345, seen],
    ]
    path = write_workbook(tmp_path / "labs.xlsx", data=[*rows, ["well", "<1e-13"]])
    assert values_of(load(path)) == {"x": [1.25e-12, 0.123456789012345, BELOW]}
    assert "row 5" in refusal(write_workbook(path, data=[*rows, ["well", "ND"]]))


def test_true_numbers_in_a_workbook_know_no_decimal_mark(tmp_path):
    rows = [["diagnosis", "x"], [1, 1.234], [True, "1.234"], [0, "2,5"]]
    dataset = load(write_workbook(tmp_path / "labs.xlsx", data=rows), case=1)
    assert values_of(dataset) == {"x": [1.234, 1234, 2.5]}
    assert dataset.contrasts[0].is_case.tolist() == [True, True, False]


def test_the_sheet_with_the_outcome_is_taken_unless_there_are_two(tmp_path):
    notes = [["About"], ["Measured twice"]]
    path = write_workbook(tmp_path / "labs.xlsx", notes=notes, blank=[], data=TYPED)
    assert_clean(load(path))
    assert counts_of(load(path), "other_sheets") == [1]
    write_workbook(path, old=TYPED[:5], new=TYPED)
    assert "setting sheet: 'old', 'new'" in refusal(path)
    assert "Available: old, new" in refusal(path, sheet="newest")
    assert_clean(load(path, sheet="New"))
    assert_clean(load(path, sheet=2))


def test_a_fault_in_the_data_sheet_is_not_hidden_by_another_sheet(tmp_path):
    twice = [[*row, row[2]] for row in TYPED]
    path = write_workbook(tmp_path / "labs.xlsx", notes=[["a", "b"], ["c", "d"]], data=twice)
    assert "columns of the same name" in refusal(path)


def test_the_content_decides_the_format(tmp_path):
    assert_clean(load(write(tmp_path, CLEAN, "labs.xls")))
    assert_clean(load(write_workbook(tmp_path / "labs.csv", data=TYPED)))


@pytest.mark.parametrize("name", ["labs.xlsx", "labs.parquet"])
def test_half_a_file_may_be_worth_another_try(tmp_path, name):
    path = tmp_path / name
    FRAME.write_parquet(path) if name.endswith("parquet") else write_workbook(path, data=TYPED)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(SourceUnavailableError, match=name):
        load(path)


def test_a_hive_folder_and_a_glob(tmp_path):
    folder = tmp_path / "labs [new]"
    FRAME.write_parquet(folder, partition_by="diagnosis")
    for part in folder.rglob("*.parquet"):
        pl.read_parquet(part, glob=False).drop("diagnosis", strict=False).write_parquet(part)
    FRAME.clear().write_parquet(folder / "empty.parquet")
    write(folder, "", "_SUCCESS")
    assert_clean(load(folder))
    assert_clean(load(folder / "*" / "*.parquet"))


def test_files_are_stacked_by_column_name(tmp_path):
    write(tmp_path, text_of([HEADER, *ROWS[:2]]), "week2.csv")
    shouting = [name.upper() for name in HEADER]
    write(tmp_path, text_of([row[::-1] for row in [shouting, *ROWS[2:4]]], ";"), "week10.csv")
    FRAME[4:].write_parquet(tmp_path / "rest.parquet")
    files = [tmp_path / "week*.csv", tmp_path / "rest.parquet", tmp_path / "week2.csv"]
    assert_clean(load(files))
    FRAME[4:].drop("delta").write_parquet(tmp_path / "rest.parquet")
    assert values_of(load(files))["delta"] == [*EXPECTED["delta"][:4], None, None]
    assert counts_of(load(files), "absent_columns") == [1]
    FRAME[4:].drop("diagnosis").write_parquet(tmp_path / "rest.parquet")
    assert "rest.parquet, setting outcome" in refusal(files)


def test_a_wrong_path_lists_what_is_there(tmp_path):
    path = write(tmp_path, CLEAN)
    assert "Did you mean 'labs.csv'?" in refusal(tmp_path / "lab.csv")
    assert "No file matches" in refusal(tmp_path / "*.tsv")
    assert "holds no Parquet file" in refusal(tmp_path)
    assert "need a DuckDB file" in refusal(path, table="labs")
    assert "needs a workbook" in refusal(path, sheet="labs")


@pytest.fixture
def database(tmp_path):
    path = tmp_path / "it's.duckdb"
    with duckdb.connect(path) as connection:
        source = str(write(tmp_path, CLEAN))
        connection.execute('CREATE TABLE "my ""labs" AS FROM read_csv(?)', [source])
        connection.execute('CREATE SCHEMA raw; CREATE VIEW raw.labs AS FROM "my ""labs"')
    return path


def test_a_duckdb_table_view_or_query(database):
    before = database.read_bytes()
    assert_clean(load(database, table='my "labs'))
    assert_clean(load(database, table="raw.labs"))
    assert_clean(load(database, query="SELECT * EXCLUDE (id) FROM raw.labs;"))
    assert_clean(load(database, query="SELECT *, INTERVAL 1 DAY AS wait, uuid() FROM raw.labs"))
    assert 'my "labs, raw.labs' in refusal(database)
    assert "DuckDB cannot read" in refusal(database, query="SELECT nothing FROM raw.labs")
    assert "one SELECT" in refusal(database, query="DROP VIEW raw.labs")
    assert "same name" in refusal(database, query="SELECT *, delta FROM raw.labs")
    assert "has no rows" in refusal(database, query="FROM raw.labs LIMIT 0")
    assert database.read_bytes() == before


def test_a_locked_database_may_be_worth_another_try(database):
    script = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, database], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(SourceUnavailableError, match="Close any program"):
            load(database, table="raw.labs")
        writer.communicate(b"\n")


def test_frames():
    class Arrow:
        def __arrow_c_stream__(self, requested_schema=None):
            return FRAME.__arrow_c_stream__(requested_schema)

    exact = FRAME.with_columns(
        pl.Series("delta", [Decimal(row[4]) for row in ROWS], pl.Decimal(10, 4)),
        pl.col("diagnosis").cast(pl.Categorical),
    )
    for frame in (FRAME, FRAME.lazy(), Arrow(), exact):
        assert_clean(load(frame=frame))
    assert "not int" in refusal(frame=3)


def test_a_pandas_frame_with_an_index_and_mixed_cells():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"diagnosis": ["ill", "well", "ill"], "x": [1.5, "<0.5", None]})
    frame[7] = pandas.array([4, None, 9], dtype="Int64")
    frame.index = pandas.Index(["a", "b", "c"], name="id")
    assert values_of(load(frame=frame, id="id")) == {"x": [1.5, BELOW, None], "7": [4, None, 9]}


def test_a_long_table_as_a_lab_system_writes_it(tmp_path):
    content = """USUBJID,diagnosis,VISIT,LBTESTCD,LBSTRESC,LLOQ
01,ill,Baseline,CRP,"1,234",0.5
01,ill,Baseline,COLOR,yellow,
01,ill,Week 4,CRP,9,0.5
01,ill,Baseline,PLT,"1,234",
02,well,Baseline,crp ,"0,6",0.75
02,well,Baseline,PLT,987.5,
02,well,Baseline,,3,
03,well,Baseline,CRP,BLQ,0.5
04,well,Baseline,COLOR,red,
,well,Baseline,CRP,5,0.5
"""
    columns = {"id": "USUBJID", "marker_column": "LBTESTCD", "value_column": "LBSTRESC"}
    dataset = load(
        write(tmp_path, content), **LONG | columns, lod="LLOQ", where={"VISIT": "Baseline"}
    )
    assert values_of(dataset) == {
        "CRP": [1.234, BELOW, BELOW, None],
        "PLT": [1234, 987.5, None, None],
    }
    assert cohorts_of(dataset)[0].limits.common(cohorts_of(dataset)[0].values)[0].tolist() == [
        0.75,
        BELOW,
    ]
    for kind in ("skipped_column", "missing_id", "missing_marker", "where", "label_spelling"):
        assert counts_of(dataset, kind) == [1]


def test_long_markers_that_one_subject_has_in_two_spellings_stay_apart():
    frame = {"id": list("aab"), "diagnosis": ["ill", "ill", "well"], "variable": ["Ca", "CA", "Ca"]}
    dataset = load(frame=frame | {"value": [1, 2, 3]}, **LONG)
    assert values_of(dataset) == {"Ca": [1, 3], "CA": [2, None]}


def test_a_long_table_read_as_wide_is_noted():
    assert counts_of(load(frame=FRAME.unpivot(index=["id", "diagnosis"])), "may_be_long") == [1]


def test_a_marker_in_two_units_is_noted():
    frame = {"id": list("ab"), "diagnosis": ["ill", "well"], "variable": ["x", "x"]}
    frame |= {"value": [5.5, 99], "Unit": ["mmol/L", "mg/dL"]}
    assert counts_of(load(frame=frame, **LONG), "mixed_units") == [2]


def test_long_files_with_a_marker_each(tmp_path):
    FRAME.unpivot(index=["id", "diagnosis"]).write_parquet(
        tmp_path / "labs", partition_by="variable"
    )
    assert_clean(load(tmp_path / "labs", **LONG))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layout": "long"}, "needs the setting marker_column"),
        ({"lod": "LLOQ"}, 'go with layout = "long"'),
        ({"repeats": "first"}, "needs the setting id"),
        ({"table": "a", "query": "b"}, "not both"),
        ({"lod": 5, "marker": {"delta": {"upper_limit": 2}}}, "must be less than upper_limit"),
        ({"id": "diagnosis"}, "cannot be both outcome and id"),
    ],
)
def test_settings_that_contradict_each_other(settings, message):
    assert message in refusal(frame=FRAME, **settings)


MATRIX = [list(column) for column in zip(HEADER, *ROWS, strict=True)]


@pytest.mark.parametrize("corner", [["gene"], [""], []], ids=["named", "empty", "as R writes it"])
def test_a_matrix_with_a_samples_table(tmp_path, corner):
    data = write(tmp_path, text_of([[*corner, *MATRIX[0][1:]], *MATRIX[2:]], "\t"))
    samples = write(tmp_path, text_of([row[:2] for row in [HEADER, *ROWS[::-1]]]), "samples.csv")
    assert_clean(load(data, layout="matrix", id="id", samples=samples))


def test_without_id_a_matrix_joins_on_the_first_column_of_samples(tmp_path):
    data = write(tmp_path, text_of([MATRIX[0], *MATRIX[2:]]))
    samples = write(tmp_path, text_of([["", "diagnosis"], *(row[:2] for row in ROWS)]), "s.csv")
    assert_clean(load(data, layout="matrix", samples=samples))


def test_a_matrix_may_hold_its_outcome_as_a_row(tmp_path):
    assert_clean(load(write(tmp_path, text_of(MATRIX)), layout="matrix"))
    without = write(tmp_path, text_of([MATRIX[0], *MATRIX[2:]]))
    assert "setting samples" in refusal(without, layout="matrix")


def test_matrix_errors_give_places_and_no_sample_id(tmp_path):
    message = refusal(write(tmp_path, text_of(MATRIX).replace("4.75", "ND")), layout="matrix")
    assert "'ND' (labs.csv, row 3, column 4)" in message
    message = refusal(write(tmp_path, text_of(MATRIX).replace("P-b", "P-a")), layout="matrix")
    assert "columns 2, 3." in message
    assert "P-a" not in message
    twice = write(tmp_path, text_of([*MATRIX, MATRIX[2]]))
    assert "rows 3, 6: the marker 'glucose'" in refusal(twice, layout="matrix")
    assert len(load(twice, layout="matrix", exclude="glucose").values.markers) == 2
