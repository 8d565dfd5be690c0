"""The Word file: the methods text, its references, the tables, and the figures with legends."""

import io
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from zipfile import BadZipFile

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.opc.exceptions import PackageNotFoundError
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Emu, Mm, Pt, RGBColor
from docx.table import _Row

from youden_tasks.paper.tables import PaperTable
from youden_tasks.report.methods_text import PROGRAM
from youden_tasks.visible import visible

# A4, in millimetres.
_PAGE_WIDTH, _PAGE_HEIGHT, _MARGIN = 210, 297, 20
_TEXT_WIDTH = _PAGE_WIDTH - 2 * _MARGIN
_TALLEST_FIGURE = 215
_CELL, _NOTE = "Table Text", "Table Note"
_FONT_SIZES = {"Normal": 11, "Title": 18, "Heading 1": 13, "Caption": 10, _CELL: 8, _NOTE: 8}
# A longer table may break between pages.
_MOST_ROWS_KEPT_TOGETHER = 24


def word_file(
    title: str,
    paragraphs: Sequence[str],
    references: Sequence[str],
    tables: Sequence[PaperTable],
    figures: Sequence[tuple[bytes, str]],
) -> bytes:
    """Return a .docx file. Each of the `figures` is a PNG and its legend."""
    document = _blank_document()
    document.add_heading(_as_text(title), 0)
    for heading, texts in (("Methods", paragraphs), ("References", references)):
        document.add_heading(heading)
        for text in texts:
            document.add_paragraph(_as_text(text))
    document.add_heading("Tables").paragraph_format.page_break_before = True
    for number, table in enumerate(tables, 1):
        _add_caption(document, f"Table {number}.", table.caption, is_above=True)
        _add_table(document, table)
    document.add_heading("Figures").paragraph_format.page_break_before = True
    for number, (png, caption) in enumerate(figures, 1):
        _add_picture(document, png)
        _add_caption(document, f"Figure {number}.", caption, is_above=False)
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def is_untouched(path: Path) -> bool:
    """Tell whether a Word file is still as we wrote it. A word processor signs what it saves."""
    try:
        return docx.Document(str(path)).core_properties.last_modified_by == PROGRAM
    except (PackageNotFoundError, BadZipFile, KeyError, ValueError):
        return False


def _as_text(text: str) -> str:
    """Spell out the characters that XML cannot hold, or that would turn the text round."""
    return visible(text).replace("\ufffe", r"\ufffe").replace("\uffff", r"\uffff")


def _blank_document() -> Document:
    """Return an A4 document whose styles are black, and in one font."""
    document = docx.Document()
    properties = document.core_properties
    properties.author = properties.comments = ""
    properties.last_modified_by = PROGRAM
    properties.created = properties.modified = datetime.now(UTC)
    page = document.sections[0]
    page.page_width, page.page_height = Mm(_PAGE_WIDTH), Mm(_PAGE_HEIGHT)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
    styles = document.styles
    for name in (_CELL, _NOTE):
        spacing = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).paragraph_format
        spacing.space_before = spacing.space_after = Pt(2)
        spacing.line_spacing = 1
    for name, size in _FONT_SIZES.items():
        font = styles[name].font
        # The template's headings name the theme's font, which would win over ours.
        for fonts in styles[name].element.xpath(".//w:rFonts"):
            fonts.attrib.clear()
        font.name = "Arial"
        font.size = Pt(size)
        font.color.rgb = RGBColor(0, 0, 0)
    styles["Caption"].font.bold = False
    return document


def _add_caption(document: Document, label: str, text: str, is_above: bool) -> None:
    paragraph = document.add_paragraph(style="Caption")
    paragraph.add_run(label).bold = True
    paragraph.add_run(f" {_as_text(text)}")
    spacing = paragraph.paragraph_format
    spacing.keep_with_next, spacing.keep_together = is_above, True
    spacing.space_before, spacing.space_after = (Pt(16), Pt(4)) if is_above else (Pt(0), Pt(18))


def _add_picture(document: Document, png: bytes) -> None:
    """Add a figure at its own size, or as much smaller as fits the page."""
    paragraph = document.add_paragraph()
    paragraph.paragraph_format.keep_with_next = True
    picture = paragraph.add_run().add_picture(io.BytesIO(png))
    scale = min(1, Mm(_TEXT_WIDTH) / picture.width, Mm(_TALLEST_FIGURE) / picture.height)
    picture.width = Emu(int(scale * picture.width))
    picture.height = Emu(int(scale * picture.height))


def _add_table(document: Document, table: PaperTable) -> None:
    """Add a table with a journal's three rules, and under it its notes."""
    grid = document.add_table(0, len(table.header))
    grid.autofit = False
    for column, width in zip(grid.columns, _column_widths(table), strict=True):
        column.width = Mm(width)
    is_short = len(table.rows) <= _MOST_ROWS_KEPT_TOGETHER
    header = grid.add_row()
    _fill_row(header, table.header, is_bold=True, stays_with_next=True)
    header._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    _draw_rules(header, "top", "bottom")
    for texts in table.rows:
        is_heading = len(texts) == 1
        _fill_row(grid.add_row(), texts, is_heading, stays_with_next=is_short or is_heading)
    _draw_rules(grid.rows[-1], "bottom")
    cautions = [note for note in table.notes if note.startswith("Caution")]
    key = " ".join(note for note in table.notes if note and note not in cautions)
    for note in (key, *cautions):
        document.add_paragraph(_as_text(note), _NOTE)


def _column_widths(table: PaperTable) -> list[float]:
    """Share out the page's width, in millimetres, by each column's longest line."""
    full_rows = [row for row in table.rows if len(row) == len(table.header)]
    needs = []
    for heading, *cells in zip(table.header, *full_rows, strict=True):
        lines = [*heading.split(), *(line for cell in cells for line in cell.split("\n"))]
        needs.append(4 + 1.45 * max(map(len, lines), default=0))
    # Names may wrap, but numbers should not.
    needs[0] = max(30, min(needs[0], 80, _TEXT_WIDTH - sum(needs[1:])))
    return [need * _TEXT_WIDTH / sum(needs) for need in needs]


def _fill_row(row: _Row, texts: Sequence[str], is_bold: bool, stays_with_next: bool) -> None:
    """Write texts into a row's cells. Where there are too few, the last one spans the rest."""
    row._tr.get_or_add_trPr().append(OxmlElement("w:cantSplit"))
    cells = row.cells
    if len(texts) < len(cells):
        cells[len(texts) - 1].merge(cells[-1])
    for place, (cell, text) in enumerate(zip(cells, texts, strict=False)):
        paragraph = cell.paragraphs[0]
        paragraph.style = _CELL
        paragraph.add_run(_as_text(text)).bold = is_bold
        paragraph.paragraph_format.keep_with_next = stays_with_next
        if place:
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER


def _draw_rules(row: _Row, *sides: str) -> None:
    """Draw a line along these sides of a row. python-docx has no call for borders."""
    for cell in row._tr.tc_lst:
        borders = OxmlElement("w:tcBorders")
        for side in sides:
            borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
        cell.get_or_add_tcPr().append(borders)
