"""Reading a sheet of an Excel or OpenDocument workbook, and finding its merged cells."""

import io
import zipfile
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError

import fastexcel
import polars as pl
from fastexcel import DType, ExcelReader, ExcelSheet
from python_calamine import CalamineError, CalamineWorkbook

from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.names import find_name, matching_names
from youden_tasks.ingest.problems import InputLog, listed
from youden_tasks.ingest.readers.grid import Grid, MergedCell, filled_rows, find_header
from youden_tasks.ingest.readers.options import ReadOptions, SheetChoiceError, check_limit
from youden_tasks.ingest.readers.packing import unpacking
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.readers.vendors import read_grid, vendor_of
from youden_tasks.stats.core.arrays import Ints

# The text of a number is rounded to nine decimals, which turns 1e-12 into 0. So each cell is read
# again as a float, and as a truth value, which a number stored as text does not have.
_OTHER_READINGS: tuple[DType, ...] = ("float", "boolean")

_ODF = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def read_excel(data: bytes, source: str, options: ReadOptions, log: InputLog) -> SourceTable:
    try:
        workbook = fastexcel.read_excel(data)
        name = _choose_sheet(workbook, source, options, log)
        return read_grid(_sheet_grid(data, workbook, name, source, options), options, log)
    except (fastexcel.FastExcelError, CalamineError, ParseError, pl.exceptions.PanicException):
        raise SourceUnavailableError(
            f"{source} cannot be opened as a workbook: it is cut off, damaged, protected by a "
            "password, or another kind of document. Save it again as .xlsx or CSV."
        ) from None


def _choose_sheet(workbook: ExcelReader, source: str, options: ReadOptions, log: InputLog) -> str:
    """Name the sheet that the setting asks for, or else the only one that can hold the data."""
    names = workbook.sheet_names
    if not names:
        raise InputError(f"{source} has no sheets.")
    if options.sheet is not None:
        if options.sheet.isdecimal() and not matching_names(options.sheet, names):
            numbered = {str(number): name for number, name in enumerate(names, 1)}
            if options.sheet in numbered:
                return numbered[options.sheet]
        return find_name(options.sheet, names, "sheet", f"{source}, setting sheet")
    if len(names) == 1:
        return names[0]
    sheets = {name: _load_as(workbook, name, "string") for name in names}
    filled = {name: sheet for name, sheet in sheets.items() if sheet.width}
    fitting = [name for name, sheet in filled.items() if _has_table(sheet, options)]
    visible = [name for name in fitting if filled[name].visible == "visible"]
    candidates = visible or fitting or list(filled) or names[:1]
    if len(candidates) > 1:
        wanted = f"the column {listed(map(repr, options.expected))}"
        reason = "several sheets that could hold the data" if fitting else f"no sheet with {wanted}"
        way_out = "Name one with the setting sheet"
        if options.is_samples:
            way_out = "The setting sheet is for data, so save that of the samples as its own file"
        message = f"{source} has {reason}. {way_out}: {listed(map(repr, candidates), 30)}."
        if options.is_samples or options.is_matrix or (fitting and options.expected):
            raise InputError(message)
        error = SheetChoiceError(f"{message} If each group has a sheet, give the cases' as case.")
        error.sheets = tuple(name for name in candidates if filled[name].visible == "visible")
        raise error
    others = [name for name in filled if name != candidates[0]]
    message = f"Read the sheet {candidates[0]!r} of {source}, not {listed(map(repr, others))}."
    log.note("other_sheets", None, len(others), message)
    return candidates[0]


def _load_as(workbook: ExcelReader, name: str, dtype: DType) -> ExcelSheet:
    """Load all cells of the named sheet as one type."""
    return workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)


def _has_table(sheet: ExcelSheet, options: ReadOptions) -> bool:
    """Whether a sheet has a table with the expected columns, be it sound or not."""
    cells = sheet.to_polars()
    filled = filled_rows(cells)
    if cells.width < 2 or len(filled) < 2:
        return False
    if vendor_of(Grid("", cells), options):
        return True
    return len(find_header(cells, filled, options.expected).expected_at) >= len(options.expected)


def _sheet_grid(
    data: bytes, workbook: ExcelReader, name: str, file: str, options: ReadOptions
) -> Grid:
    """Return the named sheet as a grid of text, from which true numbers can still be had."""
    source = f"{file}, sheet {name!r}" if len(workbook.sheet_names) > 1 else file
    sheet = _load_as(workbook, name, "string")
    check_limit(sheet.width * (sheet.height - 1), options.max_values, "max_values", source)
    if not sheet.width:
        raise InputError(f"{source} is empty.")
    texts = sheet.to_polars()
    return Grid(source, texts, sheet=_OpenSheet(source, data, workbook, name, texts))


@dataclass(frozen=True)
class _OpenSheet:
    """The `Sheet` of a grid that came from a workbook."""

    source: str
    data: bytes
    workbook: ExcelReader
    name: str
    texts: pl.DataFrame

    def typed(self, rows: Ints) -> pl.DataFrame:
        others = (
            _load_as(self.workbook, self.name, dtype).to_polars() for dtype in _OTHER_READINGS
        )
        readings = zip(*(cells[rows] for cells in (self.texts, *others)), strict=True)
        return pl.DataFrame([_typed_column(*column) for column in readings])

    def merged(self) -> list[MergedCell]:
        with unpacking(self.source):
            return _merged_cells(self.data, self.name)


def _typed_column(text: pl.Series, number: pl.Series, truth: pl.Series) -> pl.Series:
    """Join three readings of a column into one: of text, of numbers, or of both (`MIXED`)."""
    is_number = truth.is_not_null() & ~text.is_in(["true", "false"]).fill_null(True)
    if not is_number.any():
        return text
    if (is_number | text.is_null()).all():
        return number
    both = pl.DataFrame({"text": text.set(is_number, None), "number": number.set(~is_number, None)})
    return both.to_struct(text.name)


def _merged_cells(workbook: bytes, sheet: str) -> list[MergedCell]:
    """List a sheet's merged cells. As in its grid, columns count from the first with a value."""
    merged: list[MergedCell] = []
    if workbook.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(workbook))
        if "content.xml" in archive.namelist():
            merged = _merged_in_open_document(archive.read("content.xml"), sheet)
        # Searching the text is far quicker than reading the sheet once more.
        parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if not merged and not any(b"mergeCell" in archive.read(name) for name in parts):
            return []
    opened = CalamineWorkbook.from_filelike(io.BytesIO(workbook)).get_sheet_by_name(sheet)
    merged = merged or [
        MergedCell(*first, *last) for first, last in opened.merged_cell_ranges or []
    ]
    _, margin = opened.start or (0, 0)
    return [
        area._replace(left=area.left - margin, right=area.right - margin)
        for area in merged
        if area.left >= margin
    ]


def _merged_in_open_document(content: bytes, sheet: str) -> list[MergedCell]:
    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODF}number-{what}", 1))

    merged: list[MergedCell] = []
    if b"-spanned" not in content:
        return merged
    tables = ElementTree.fromstring(content).iter(f"{_ODF}table")
    for table in (table for table in tables if table.get(f"{_ODF}name") == sheet):
        top = 0
        for row in table.iter(f"{_ODF}table-row"):
            left = 0
            for cell in row:
                height, width = count(cell, "rows-spanned"), count(cell, "columns-spanned")
                if height * width > 1:
                    merged.append(MergedCell(top, left, top + height - 1, left + width - 1))
                left += count(cell, "columns-repeated")
            top += count(row, "rows-repeated")
    return merged
