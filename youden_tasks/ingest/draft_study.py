"""`youden init`: a commented study file. Only what the data confirm is not commented out."""

import os
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest import draft_roles as roles
from youden_tasks.ingest.design.hints import suggest_design
from youden_tasks.ingest.layouts.matrix import name_columns
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.ingest.markers.cell_text import MISSING_TEXTS, Vocabulary
from youden_tasks.ingest.names import (
    describe_labels,
    first_like,
    is_date_name,
    label_keys,
    name_key,
)
from youden_tasks.ingest.problems import Findings, as_toml, counted, listed, warning_lines
from youden_tasks.ingest.readers.formats import read_tables
from youden_tasks.ingest.readers.options import ReadOptions
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.identifiers import fill_down, looks_unfilled
from youden_tasks.locations import without_secrets
from youden_tasks.settings import Study

_COHORT = r"cohort|site|cent(er|re)|study|split|origin|hospital"
_MOST_CANDIDATES, _MOST_REMARKS = 12, 6
_FOR_READING = {"outcome", "sheet", "table", "query", "encoding", "header_row", "fill_down"}
_FOR_READING |= {"decimal", "missing", "below_limit", "above_limit", "max_values", "max_markers"}
# These warnings hold whichever label marks the cases.
_ABOUT_VALUES = {"may_be_missing", "zeros_apart", "may_be_label", "mixed_units", "may_be_censored"}
_ABOUT_VALUES |= {"failed_qc", "flagged_rows"}
_FURTHER = {
    "covariates": (["age"], "Columns for covariate-adjusted cutoffs."),
    "missing": (["-999"], "More texts or numbers that mean a missing value."),
    "below_limit": (["ND"], "Texts that mean below the limit of detection. <0.5 needs no entry."),
    "methods": ("all", "rank_drm and empirical run by default; `youden methods` lists the rest."),
    "direction": ("higher", "Whether cases are higher or lower; by default it is inferred."),
    "prevalence": (0.1, "The share of cases where the test will be used, for predictive values."),
}


class _Draft:
    """The lines of the file. A setting that the user gave replaces our suggestion for it."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.lines: list[str] = []
        self.given = dict(given)
        # All that the file will state, be it given or found.
        self.settled = dict(given)

    def comment(self, *texts: str) -> None:
        self.lines.append("")
        for text in texts:
            printable = "".join(letter if letter.isprintable() else " " for letter in text)
            indent = "#     " if text.startswith(" ") else "# "
            self.lines += textwrap.wrap(
                printable,
                100,
                initial_indent="# ",
                subsequent_indent=indent,
                break_long_words=False,
            )

    def set(self, key: str, value: Any, *, is_sure: bool = True) -> None:
        if is_sure:
            self.settled.setdefault(key, value)
        prefix = "" if is_sure or key in self.given else "# "
        self.lines.append(f"{prefix}{key} = {as_toml(self.given.pop(key, value))}")

    def text(self) -> str:
        """The file, with the given settings that we had no suggestion for at its end."""
        rest = [f"{key} = {as_toml(value)}" for key, value in self.given.items()]
        return "\n".join([*self.lines, "", *rest]).strip() + "\n"


def draft_study(data_path: str | Path, study_path: str | Path, **settings: Any) -> str:
    """The text of a study file to be saved at `study_path`. It leaves `case` to the user."""
    # A draft may still lack what a study needs, so only the settings for reading are checked.
    reading = {key: value for key, value in settings.items() if key in _FOR_READING}
    study = Study(**{"outcome": "", **reading})
    tables, samples = _read(data_path, study, settings)
    table, study_path = tables[0], Path(study_path).absolute()
    draft = _Draft({key: value for key, value in settings.items() if key != "data"})
    if samples:
        draft.given["samples"] = _relative(settings["samples"], study_path.parent)

    name = study_path.name
    draft.comment(
        f"`youden check {name}` shows how this is understood; `youden run {name}` runs it."
    )
    n_rows = sum(each.frame.height for each in tables)
    draft.comment(f"{counted(n_rows, 'row')} and {counted(table.frame.width, 'column')}.")
    draft.set("data", _relative(data_path, study_path.parent))
    link = roles.find_link(table, samples) if samples else None
    turned = None if samples or table.declared.id_column else roles.label_rows(table)
    if turned and draft.given.setdefault("layout", "matrix") != "matrix":
        turned = None
    described = samples or turned or table
    _draft_layout(draft, table, described, link, study)
    repeats = not turned and _draft_id(draft, table, samples, link)
    candidates = _outcome_candidates(draft, described)
    _draft_outcome(draft, candidates)
    _draft_design(draft, described, repeats)
    _draft_markers(draft, str(data_path), described, candidates)
    for key, (example, explanation) in _FURTHER.items():
        draft.comment(explanation)
        draft.set(key, example, is_sure=False)
    return draft.text()


def _read(
    data: str | Path, study: Study, settings: Mapping[str, Any]
) -> tuple[list[SourceTable], SourceTable | None]:
    findings = Findings()
    options = replace(ReadOptions.for_data(study), marker_column=settings.get("marker_column"))
    if settings.get("layout") == "matrix" or "samples" in settings:
        options = replace(options, is_matrix=settings.get("layout") == "matrix", expected=())
    tables = read_tables([str(data)], options, findings)
    if not tables and "samples" in settings and "layout" not in settings:
        # A header of numbers may be a matrix's sample ids.
        tables = read_tables([str(data)], replace(options, is_matrix=True), Findings())
        findings = Findings() if tables else findings
    named = [str(settings["samples"])] if "samples" in settings else []
    samples = read_tables(named, ReadOptions.for_samples(study), findings)
    findings.stop_at_problems()
    filled = fill_down([*tables, *samples], study, findings)
    findings.stop_at_problems()
    return filled[: len(tables)], filled[-1] if samples else None


def _draft_layout(
    draft: _Draft,
    table: SourceTable,
    described: SourceTable,
    link: roles.Link | None,
    study: Study,
) -> None:
    layout, long = draft.given.get("layout"), None
    is_open = not (layout or table.declared.id_column)
    if layout == "matrix" or (is_open and link and link.in_data is None):
        draft.comment("A row for each marker, and a column for each sample.")
        draft.set("layout", "matrix")
        naming = name_columns(table)
        if naming and naming[0] != table.frame.columns[0]:
            draft.comment(f"The column that names the markers; these could: {listed(naming)}.")
            draft.set("marker_column", naming[0])
    elif layout == "long" or is_open:
        of_subjects = None
        if link and link.in_data:
            ids = described.text(link.in_samples).implode()
            of_subjects = table.text(link.in_data).is_in(ids).fill_null(False)
        long = roles.find_long_columns(table, Vocabulary.of(study), of_subjects)
    if long or layout == "long":
        marker, [value, *others] = long or ("", [""])
        draft.comment(
            "A row for each measurement." + f" Numbers are also in {listed(others)}." * bool(others)
        )
        draft.set("layout", "long")
        draft.set("marker_column", marker, is_sure=bool(long))
        draft.set("value_column", value, is_sure=bool(long))
    if "samples" in draft.given or not _outcome_candidates(draft, described):
        draft.comment("A second table, with the outcome of each sample.")
        draft.set("samples", "samples.csv", is_sure=False)
        if is_open and not (long or link):
            draft.comment("If the data have a row for each marker and a column for each sample:")
            draft.set("layout", "matrix", is_sure=False)


def _draft_id(
    draft: _Draft, table: SourceTable, samples: SourceTable | None, link: roles.Link | None
) -> bool:
    """Returns whether a subject has several samples."""
    is_long = draft.settled.get("layout") == "long"
    marker = _column(table, draft.settled.get("marker_column")) if is_long else None
    text = "The column that identifies a subject. With it, repeated subjects are noticed."
    if samples is None:
        taken = [draft.settled.get("outcome", ""), marker or ""]
        name = _column(table, draft.given.get("id")) or roles.find_id(table, marker, taken)
        is_unfilled = repeats = False
        if name:
            is_unfilled = looks_unfilled(table, name, taken[0])
            repeats = roles.has_repeats(table, [name, marker] if marker else [name])
            repeats &= is_long or roles.repeats_subjects(table, name)
        draft.comment(text)
        draft.set("id", name or "", is_sure=bool(name) and (is_long or repeats or is_unfilled))
        if is_unfilled:
            draft.comment("Most subjects seem to have their id in their first row only. If so:")
            draft.set("fill_down", name, is_sure=False)
        return repeats or is_unfilled
    if link is None:
        draft.comment(f"{text} No column of {samples.source} has ids that the data have too.")
        draft.set("id", "", is_sure=False)
        return False
    draft.comment(f"{text} {counted(link.n_shared, 'id')} of {samples.source} are in the data.")
    name = link.in_data or link.in_samples
    person = roles.find_id(samples, None, [link.in_samples])
    # The id can be a person's if the data name their samples as the samples table does.
    is_alike = link.in_data in (None, table.declared.id_column) or table.has(link.in_samples)
    if is_alike and person and roles.repeats_subjects(samples, person):
        name = person
    draft.set("id", name)
    if name_key(draft.settled["id"]) != name_key(link.in_samples):
        draft.set("samples_id", link.in_samples)
    in_data = list(filter(None, (link.in_data, marker)))
    return name == person or (bool(link.in_data) and roles.has_repeats(table, in_data))


def _column(table: SourceTable, name: str | None) -> str | None:
    return table.find(name, "init") if name and table.has(name) else None


def _outcome_candidates(draft: _Draft, table: SourceTable) -> dict[str, pl.Series]:
    """Columns with few labels and no other role. In a long table, one label for each subject."""
    taken = [draft.settled.get(key) for key in ("id", "marker_column", "value_column")]
    found = roles.labelled_columns(table)
    found = {
        name: found[name] for name in found if name not in taken and roles.may_be_outcome(name)
    }
    if draft.settled.get("layout") == "long" and (ids := _column(table, taken[0])):
        return {name: found[name] for name in found if roles.belongs_to_subjects(table, name, ids)}
    return found


def _draft_outcome(draft: _Draft, candidates: Mapping[str, pl.Series]) -> None:
    shown = list(candidates.items())[:_MOST_CANDIDATES]
    draft.comment(
        "The column that tells cases from controls."
        + " Candidates, with their labels:" * bool(shown),
        *(f"  {name}: {describe_labels(labels)}" for name, labels in shown),
    )
    named = list(filter(roles.names_outcome, candidates))
    likely = named or [name for name in candidates if len(candidates) == 1]
    draft.set("outcome", next(iter(likely), ""), is_sure=len(named) == 1)
    draft.comment(
        "Choose the label of the cases; it is never guessed. If more than one other label "
        "remains, list those of the controls too."
    )
    draft.set("case", "", is_sure=False)
    draft.set("control", [], is_sure=False)


def _draft_design(draft: _Draft, table: SourceTable, repeats: bool) -> None:
    taken = [draft.settled.get(key, "") for key in ("outcome", "id", "samples_id")]
    cohort = first_like(
        _COHORT, (name for name in roles.labelled_columns(table) if name not in taken)
    )
    draft.comment("The column that names cohorts, each of which is analysed by itself.")
    draft.set("cohort", cohort or "", is_sure=False)
    if repeats:
        draft.comment(
            "Some subjects have several samples. clustered uses them all and counts each subject "
            "once; first, last and mean keep one value. Or keep one visit with where."
        )
        draft.set("repeats", "clustered", is_sure=False)
        draft.comment("The column of sampling dates, by which first and last go.")
        draft.set("date", next(filter(is_date_name, table.columns), ""), is_sure=False)
    for setting, value, explanation in suggest_design(table, taken):
        draft.comment(explanation)
        draft.set(setting, value, is_sure=False)


def _draft_markers(
    draft: _Draft, data: str, table: SourceTable, candidates: Mapping[str, pl.Series]
) -> None:
    """Read the data as the file will, with any split into two groups, and say what was found."""
    outcome = _column(table, draft.settled.get("outcome")) or next(iter(candidates), None)
    keys = set(label_keys(table.text(outcome)).drop_nulls().unique() if outcome else ())
    labels = sorted(keys - (MISSING_TEXTS - {"-"}))
    trial = {"outcome": outcome, **draft.settled, "data": data}
    if "id" in trial:
        trial.setdefault("repeats", "independent")
    if not {"case", "control"} & trial.keys():
        trial |= {"case": labels[:1], "control": labels[1:]}
    findings, markers, problems = Findings(), [], []
    try:
        if len(labels) > 1:
            markers = list(load_dataset(Study(**trial), findings=findings).values.markers)
    except InputError as error:
        problems = [each for own in findings.problems.values() for each in own] or [str(error)]
    skipped = [note.column_name for note in findings.notes if note.kind == "skipped_column"]
    warnings = warning_lines(note for note in findings.notes if note.kind in _ABOUT_VALUES)
    remarks = [f"To settle: {each}" for each in problems] + [f"Mind: {each}" for each in warnings]
    draft.comment(
        "By default, all numbers with no other role are markers"
        + (f": {listed(markers, 40)}." if markers else "."),
        *[f"Skipped as text, dates or ids: {listed(filter(None, skipped), 20)}."] * bool(skipped),
        *remarks[:_MOST_REMARKS],
        *["`youden check` shows the rest."] * (len(remarks) > _MOST_REMARKS),
    )
    draft.set("markers", markers[:3], is_sure=False)
    draft.set("exclude", [], is_sure=False)


def _relative(path: str | Path, folder: Path) -> str:
    if "://" in str(path):
        return without_secrets(str(path))
    absolute = Path(path).expanduser().absolute()
    shares_a_folder = absolute.parts[:2] == folder.parts[:2]
    return Path(os.path.relpath(absolute, folder) if shares_a_folder else absolute).as_posix()
