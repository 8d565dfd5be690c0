"""Write a stored run's figures and Word file into a folder."""

import logging
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.problems import listed
from youden_tasks.paper.figures import paper_figures
from youden_tasks.paper.files import (
    figure_files,
    font_faces_of,
    journal_style,
    letters_in,
    missing_letters,
)
from youden_tasks.paper.focus import Focus
from youden_tasks.paper.tables import paper_tables
from youden_tasks.report import methods_text
from youden_tasks.report.references import Citations
from youden_tasks.report.report_data import StudyData
from youden_tasks.settings import study_name
from youden_tasks.store.folder import Out, OutputFolder
from youden_tasks.store.runs import runs_up_to, table_parts
from youden_tasks.store.tables import RUN_TABLES

_log = logging.getLogger("youden_tasks")
_WORD_FILE = "paper.docx"


def export_paper(
    out: Out, to: str | None = None, contrast: str | None = None, markers: Sequence[str] = ()
) -> list[Path]:
    """Write the latest run's paper into the folder `to`, and return its files.

    Nothing is written until all of them are made.
    """
    if not find_spec("docx"):
        raise InputError("--paper needs the paper extra: pip install '.[paper]' in the checkout.")
    results = OutputFolder(out)
    run = runs_up_to(results)[-1:]
    folder = _target_folder(results, to)
    tables = {name: pl.concat(table_parts(run, name)) for name in (*RUN_TABLES, "runs")}
    whole = StudyData(tables, run[0].study())
    if whole.has_contrasts and contrast is None:
        raise InputError(
            f"Say which contrast, with --contrast. Available: {listed(whole.contrasts)}."
        )
    files = _paper_files(Focus(whole.of_contrast(contrast), markers), whole)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}.") from None
    if left := sorted(path.name for path in folder.glob("figure-*") if path.name not in files):
        _log.warning("Warning: these figures are not of this export: %s.", listed(left))
    return [folder / name for name in files]


def _target_folder(results: OutputFolder, to: str | None) -> Path:
    """Return the folder to write to. Refuse one whose Word file someone has worked on."""
    from youden_tasks.paper.word import is_untouched

    target = to or str(results.path / "paper")
    if "://" in target:
        raise InputError("--paper writes to a folder on a disk. Name one with --to.")
    word_path = Path(target) / _WORD_FILE
    if word_path.exists() and not is_untouched(word_path):
        raise InputError(
            f"{word_path} has been edited, or is not from youden export. Rename it, or name "
            "another folder with --to."
        )
    return Path(target)


def _paper_files(focus: Focus, whole: StudyData) -> dict[str, bytes]:
    """Make each file of the paper, by name. A figure's files have its number in the Word file."""
    from youden_tasks.paper.word import word_file

    files: dict[str, bytes] = {}
    pictures = []
    with journal_style():
        figures = paper_figures(focus, whole)
        letters = letters_in(drawn.figure for drawn in figures)
        missing = missing_letters(letters)
        font_faces = "".join(font_faces_of(letters))
        for number, (name, figure, caption) in enumerate(figures, 1):
            by_suffix = figure_files(figure, font_faces)
            files |= {f"figure-{number}-{name}.{end}": file for end, file in by_suffix.items()}
            pictures.append((by_suffix["png"], caption))
    if missing:
        _log.warning(
            "Warning: no installed font has %s, which the PDF and PNG files show as boxes. "
            "Install Noto Sans CJK, or rename the markers.",
            listed(sorted(missing)),
        )
    cite = Citations()
    version = methods_text.shown_versions(focus.data).get(methods_text.PROGRAM, "")
    paragraphs = methods_text.methods_paragraphs(focus.data, version, cite)
    title = study_name(whole.study) + (f": {focus.data.contrast}" if whole.has_contrasts else "")
    tables = paper_tables(focus)
    return files | {_WORD_FILE: word_file(title, paragraphs, cite.references, tables, pictures)}
