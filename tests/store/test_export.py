import csv
import zipfile

import fastexcel
import polars as pl
import pytest

from tests.store.made_up import publish
from youden_tasks.errors import InputError
from youden_tasks.store import export
from youden_tasks.store.export import export_results
from youden_tasks.store.tables import STORED_TABLES

FORMULAS = ["=SUM(A1)", "+1", "-2+3", "@now", "\t=1", " =1", "＝1"]
HARMLESS = ["{=1+1}", "<r><t>x</t></r>", "mailto:x", "007", 'a,"b"\n=c', "γ-GT"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    rows = [{"marker": name, "cutoff": -1.5} for name in FORMULAS + HARMLESS]
    return publish(tmp_path_factory.mktemp("out"), *rows).out


def test_a_workbook_keeps_text_as_it_is_and_has_no_formula(out, tmp_path):
    (path,) = export_results(out, tmp_path / "new" / "results.xlsx", "xlsx")
    workbook = fastexcel.read_excel(path)
    assert workbook.sheet_names == list(STORED_TABLES)
    sheet = pl.DataFrame(workbook.load_sheet("leaderboard"))
    assert sheet["marker"].to_list() == FORMULAS + HARMLESS
    assert set(sheet["cutoff"]) == {-1.5}
    assert pl.DataFrame(workbook.load_sheet("runs"))["started_at"].dtype == pl.Datetime
    with zipfile.ZipFile(path) as archive:
        xml = b"".join(map(archive.read, archive.namelist()))
    assert not any(tag in xml for tag in (b"<f>", b"<f ", b"<hyperlink"))


def test_csv_marks_the_text_that_would_be_a_formula_and_no_number(out, tmp_path):
    paths = export_results(out, tmp_path, "csv")
    assert [path.stem for path in paths] == list(STORED_TABLES)
    with (tmp_path / "leaderboard.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["marker"] for row in rows] == [f"'{name}" for name in FORMULAS] + HARMLESS
    assert {row["cutoff"] for row in rows} == {"-1.5"}


def test_a_table_too_long_for_a_sheet_goes_on_in_the_next(out, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_SHEET_ROWS", len(FORMULAS))
    workbook = fastexcel.read_excel(*export_results(out, tmp_path / "results.xlsx"))
    assert pl.DataFrame(workbook.load_sheet("leaderboard_2"))["marker"].to_list() == HARMLESS


def test_wrong_requests_are_refused(out, tmp_path):
    with pytest.raises(InputError, match="needs a file name"):
        export_results(out, tmp_path, "xlsx")
    with pytest.raises(InputError, match="needs a folder"):
        export_results(out, out / "results.duckdb", "csv")
    with pytest.raises(InputError, match=r"ends in \.xlsx"):
        export_results(out, out / "results.duckdb", "xlsx")
    with pytest.raises(InputError, match="Did you mean 'xlsx'"):
        export_results(out, tmp_path / "results.xls", "xls")
    with pytest.raises(InputError, match="no runs"):
        export_results(tmp_path, tmp_path / "results.xlsx")
    assert not list(tmp_path.iterdir())
