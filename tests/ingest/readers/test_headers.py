"""Missing and misplaced headers, merged cells, and rows that end early."""

import re
import tomllib

import pytest
import xlsxwriter

from tests.ingest.support import (
    CLEAN,
    EXPECTED,
    HEADER,
    ROWS,
    assert_clean,
    counts_of,
    load,
    refusal,
    text_of,
    values_of,
    write,
    write_workbook,
)

SAMPLES = text_of([row[:2] for row in (HEADER, *ROWS)])
MATRIX = [list(row) for row in zip(HEADER, *ROWS, strict=True) if row[0] != "diagnosis"]


@pytest.mark.parametrize("is_sheet", [False, True])
@pytest.mark.parametrize("labels", [("healthy", "ill"), ("0", "1")])
def test_a_file_without_a_header_loses_no_subject(tmp_path, is_sheet, labels):
    rows = [[row[0], *row[2:], labels[row[1] == "ill"]] for row in ROWS]
    path = write(tmp_path, text_of(rows))
    path = write_workbook(path, data=rows) if is_sheet else path
    message = refusal(path, outcome=labels[0], case=labels[1])
    advice = tomllib.loads("\n".join(re.findall('header_row = 0|outcome = "[^"]*"', message)))
    dataset = load(path, case=labels[1], **advice)
    assert list(values_of(dataset).values()) == list(EXPECTED.values())


@pytest.mark.parametrize("outcome", ["1", "diagnosis"])
@pytest.mark.parametrize("first", ["rare,2.5,0.5,7.5,1", "f,ND,0.5,7.5,1"])
def test_an_unusual_first_subject_is_no_header_either(tmp_path, first, outcome):
    rows = "".join(f"{'fm'[at % 2]},{at}.5,3.5,4.5,{at % 2}\n" for at in range(12))
    assert "no header" in refusal(write(tmp_path, f"{first}\n{rows}"), outcome=outcome, case=1)


def test_a_samples_table_without_a_header_shows_no_id(tmp_path):
    samples = write(tmp_path, "".join(f"S{at},{'ab'[at % 2]}\n" for at in range(9)), "people.csv")
    assert "no header" in refusal(write(tmp_path, CLEAN), samples=samples, id="id")


@pytest.mark.parametrize("names", [["450.5", "451.0", "451.5"], ["7157", "348", "1956"]])
def test_wavelengths_and_gene_numbers_are_names(tmp_path, names):
    path = write(tmp_path, CLEAN.replace("glucose,platelets,delta", ",".join(names)))
    assert list(load(path).values.markers) == names


def test_header_row_overrules_the_search(tmp_path):
    path = write(tmp_path, "diagnosis,was,made,by,biopsy\n" + CLEAN)
    assert_clean(load(path, header_row=2))
    assert "rows run from 1 to 8" in refusal(path, header_row=20)


def test_a_header_of_numbers_can_be_confirmed(tmp_path):
    path = write(tmp_path, text_of([["0", "450.5"], *[[str(at % 2), "2.5"] for at in range(6)]]))
    assert "header_row = 1" in refusal(path, outcome="0", case="1")
    assert load(path, outcome="0", case="1", header_row=1).values.markers == ("450.5",)


def test_merged_cells_are_filled(tmp_path):
    path = tmp_path / "labs.xlsx"
    with xlsxwriter.Workbook(path) as workbook:
        sheet = workbook.add_worksheet()
        sheet.merge_range(1, 1, 1, 4, "A title")
        sheet.write_row(3, 1, HEADER)
        for at, (subject, diagnosis, *values) in enumerate(ROWS):
            top = 4 + 2 * at
            sheet.merge_range(top, 1, top + 1, 1, subject)
            sheet.merge_range(top, 2, top + 1, 2, diagnosis)
            sheet.write_row(top, 3, [0.5] * 3)
            sheet.write_row(top + 1, 3, map(float, values))
    dataset = load(path, id="id", repeats="last")
    assert_clean(dataset)
    assert counts_of(dataset, "merged_cells") == [12]


def test_the_sheet_of_the_samples_is_not_asked_for_by_the_setting_sheet(tmp_path):
    rows = [row[:2] for row in (HEADER, *ROWS)]
    samples = write_workbook(tmp_path / "people.xlsx", old=rows, new=rows)
    assert "as its own file" in refusal(write(tmp_path, CLEAN), samples=samples, id="id")


@pytest.fixture
def as_matrix(tmp_path):
    return {"layout": "matrix", "samples": write(tmp_path, SAMPLES, "samples.csv")}


def test_a_matrix_whose_first_column_numbers_the_rows(tmp_path, as_matrix):
    path = write(tmp_path, text_of([str(at or "order"), *row] for at, row in enumerate(MATRIX)))
    assert "marker_column: 'id'" in refusal(path, **as_matrix)
    assert_clean(load(path, marker_column="id", **as_matrix))


def test_empty_fields_may_be_left_off_but_a_cut_off_file_is_refused(tmp_path, as_matrix):
    text = text_of([MATRIX[0], MATRIX[1][:-2], MATRIX[2][:-1], MATRIX[3]], "\t")
    dataset = load(write(tmp_path, text), **as_matrix)
    assert values_of(dataset)["glucose"] == [*EXPECTED["glucose"][:-2], None, None]
    assert counts_of(dataset, "short_rows") == [3]
    assert "cut off" in refusal(write(tmp_path, text[:-8]), **as_matrix)
