"""`youden init`: a commented study file for an unknown table.

A column's name proposes its role. Only what the cells confirm is not commented out.
"""

import os
import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.data_warnings import flag_names
from youden_tasks.ingest.design_hints import suggest_design
from youden_tasks.ingest.draft_contrasts import suggest_contrasts
from youden_tasks.ingest.layouts.matrix import name_columns, quantities
from youden_tasks.ingest.layouts.shape import LongShape, find_long_shape
from youden_tasks.ingest.loading import load_dataset
from youden_tasks.ingest.markers.companions import STATUS, Status, companion_columns
from youden_tasks.ingest.markers.numbers import MISSING_TEXTS, Vocabulary, read_numbers
from youden_tasks.ingest.names import (
    describe_labels,
    first_like,
    is_date_name,
    is_id_name,
    is_label_name,
    is_personal_name,
    known_ids,
    label_keys,
    may_confound,
    may_identify,
    name_key,
    names_groups,
    r_name,
    words_of,
)
from youden_tasks.ingest.problems import InputLog, as_toml, counted, listed, warning_lines
from youden_tasks.ingest.readers.formats import column_per_group, read_tables
from youden_tasks.ingest.readers.options import ANY_LABELS, ReadOptions
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.identifiers import fill_down, looks_unfilled
from youden_tasks.locations import without_secrets
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import outcome_of
from youden_tasks.settings.fields import as_list

_COHORT = r"cohort|site|cent(er|re)|study|split|origin|hospital"
_MOST_CANDIDATES, _MOST_REMARKS = 12, 6
# The name of the outcome where the data have no such column.
_GROUP = "group"
_GROUP_NAME = re.compile(r"(?i)control|ctrl|health|normal|case|patient|diseas|sick|\bill|benign")
_FOR_READING = {"outcome", "sheet", "table", "query", "encoding", "header_row", "fill_down"}
_FOR_READING |= {"decimal", "missing", "below_limit", "above_limit", "max_values", "max_markers"}
# These warnings hold whichever label marks the cases.
_ABOUT_VALUES = {"may_be_missing", "zeros_apart", "may_be_label", "mixed_units", "may_be_censored"}
_ABOUT_VALUES |= {"failed_qc", "flagged_rows", "may_be_marker", "may_be_long"}
_FURTHER = {
    "covariates": (["age"], "Columns for covariate-adjusted cutoffs."),
    "missing": (["-999"], "More texts or numbers that mean a missing value."),
    "below_limit": (["ND"], "Texts that mean below the limit of detection. <0.5 needs no entry."),
    "methods": ("all", "rank_drm and empirical run by default; `youden methods` lists the rest."),
    "direction": ("higher", "Whether cases are higher or lower; by default it is inferred."),
    "prevalence": (0.1, "The share of cases where the test will be used, for predictive values."),
}
# The whole name must fit, since `smoking status` and `age group` are no outcomes.
_OUTCOME = re.compile(
    r"((clinical|final|disease|study|patient|subject|case|diagnostic|health|is|has) )?"
    r"(outcome|diagnos[ie]s|dx|status|state|disease|class|classification|group|label|case|target"
    r"|condition|phenotype|case (or )?control)( (status|group|ch1))?"
)
_MAY_BE_OUTCOME = re.compile(
    r"outcome|diag|status|disease|class|group|label|case|target|condition|dx|type|categ|arm"
    r"|cancer|tumou?r|death|died|event|respon",
    re.IGNORECASE,
)
_MOST_LABELS, _COLUMNS_SEARCHED, _ROWS_SEARCHED = 8, 400, 30
# An id names at least this share of the samples, or of the rows of one marker.
_FEWEST_DISTINCT = 1 / 100
_NEARLY_ALL = 0.9


class Link(NamedTuple):
    """A column of the samples table, and the data's column that has its ids.

    `in_data` is None where the data have them in the header, as a matrix does.
    """

    in_data: str | None
    in_samples: str
    n_shared: int
    # What a matrix's header says beside the ids, such as Intensity.
    quantities: Sequence[str] = ()


class _Draft:
    """The lines of the file. A setting that the user gave replaces our suggestion for it."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.lines: list[str] = []
        self.given = dict(given)
        # All that the file will state, be it given or found.
        self.settled = dict(given)
        # The first of several outcomes is enough to try the data with.
        if "outcome" in given:
            self.settled["outcome"] = as_list(given["outcome"])[0]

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
        """Write a setting, commented out unless it `is_sure` or the user gave it."""
        if is_sure:
            self.settled.setdefault(key, value)
        prefix = "" if is_sure or key in self.given else "# "
        self.lines.append(f"{prefix}{key} = {as_toml(self.given.pop(key, value))}")

    def text(self) -> str:
        """Return the file, with the given settings that had no suggestion at its end."""
        rest = [f"{key} = {as_toml(value)}" for key, value in self.given.items()]
        return "\n".join([*self.lines, "", *rest]).strip() + "\n"


def draft_study(data_path: str | Path, study_path: str | Path, **settings: Any) -> str:
    """Return the text of a study file for `study_path`. It leaves `case` to the user."""
    # A draft may still lack what a study needs, so only the settings for reading are checked.
    reading = {key: value for key, value in settings.items() if key in _FOR_READING}
    study = Study(**{"outcome": "unknown", **reading})
    if "outcome" not in reading:
        study = study.model_copy(update={"outcome": ""})
    tables, samples = _read(data_path, study, settings)
    by_sheet = len({table.source.partition(", sheet ")[0] for table in tables}) < len(tables)
    table = tables[0]
    study_path = Path(study_path).absolute()
    draft = _Draft({key: value for key, value in settings.items() if key != "data"})
    if samples:
        draft.given["samples"] = _relative(settings["samples"], study_path.parent)

    name = study_path.name
    draft.comment(
        f"`youden check {name}` shows how this is understood; `youden run {name}` runs it."
    )
    n_rows = sum(part.frame.height for part in tables)
    draft.comment(f"{counted(n_rows, 'row')} and {counted(table.frame.width, 'column')}.")
    draft.set("data", _relative(data_path, study_path.parent))
    if groups := _groups_apart(tables, samples, study):
        return _draft_groups_apart(draft, groups)
    link = find_link(table, samples) if samples else None
    turned = None if samples or table.declared.id_column else label_rows(table)
    if turned and draft.given.setdefault("layout", "matrix") != "matrix":
        turned = None
    described = samples or turned or table
    long = _draft_layout(draft, table, described, link, study)
    repeats = not turned and _draft_id(draft, table, samples, link, long)
    candidates = _outcome_candidates(draft, described)
    if by_sheet:
        draft.comment("Each sheet is read as a group, with the sheet's name as its label.")
        labels = pl.concat(sheet.text(sheet.frame.columns[-1]) for sheet in tables)
        candidates = {table.frame.columns[-1]: labels}
    _draft_outcome(draft, candidates)
    outcome = draft.settled.get("outcome")
    for setting, value, explanation in suggest_contrasts(candidates, outcome, [*described.columns]):
        draft.comment(explanation)
        draft.set(setting, value, is_sure=False)
    _draft_design(draft, described, repeats)
    _draft_markers(draft, str(data_path), described, candidates)
    for key, (example, explanation) in _FURTHER.items():
        draft.comment(explanation)
        draft.set(key, example, is_sure=False)
    return draft.text()


def _read(
    data: str | Path, study: Study, settings: Mapping[str, Any]
) -> tuple[list[SourceTable], SourceTable | None]:
    """Read the data's tables and any samples table, with `fill_down` applied."""
    log = InputLog()
    options = replace(ReadOptions.for_data(study), marker_column=settings.get("marker_column"))
    if settings.get("layout") == "matrix" or "samples" in settings:
        options = replace(options, is_matrix=settings.get("layout") == "matrix", expected=())
    tables = read_tables([str(data)], options, log)
    if not tables and "samples" in settings and "layout" not in settings:
        # A header of numbers may be a matrix's sample ids.
        tables = read_tables([str(data)], replace(options, is_matrix=True), InputLog())
        log = InputLog() if tables else log
    if not tables and not {"samples", "layout", "sheet"} & settings.keys():
        as_groups = replace(options, outcome=outcome_of(study) or _GROUP, labels=ANY_LABELS)
        sheets = read_tables([str(data)], as_groups, InputLog())
        if _are_groups(sheets):
            tables = sheets
            log = InputLog()
    named = [str(settings["samples"])] if "samples" in settings else []
    samples = read_tables(named, ReadOptions.for_samples(study), log)
    log.stop_at_problems()
    filled = fill_down([*tables, *samples], study, log)
    log.stop_at_problems()
    return filled[: len(tables)], filled[-1] if samples else None


def _are_groups(sheets: Sequence[SourceTable]) -> bool:
    """Tell whether sheets have the same columns, other subjects, and no outcome but their names."""
    if len(sheets) < 2 or any(sheet.frame.columns != sheets[0].frame.columns for sheet in sheets):
        return False
    first, second = (sheet.frame.to_series() for sheet in sheets[:2])
    is_named = any(_GROUP_NAME.search(sheet.frame[0, -1]) for sheet in sheets)
    has_outcome = any(map(names_outcome, labelled_columns(sheets[0])))
    return not has_outcome and (is_named or not first.equals(second))


def _groups_apart(
    tables: Sequence[SourceTable], samples: SourceTable | None, study: Study
) -> list[str]:
    """Return the names of the columns, if each seems to hold the values of one group."""
    table, names = tables[0], tables[0].frame.columns
    if samples or not 2 <= len(names) <= _MOST_LABELS or labelled_columns(table):
        return []
    is_uneven = len({table.text(name).count() for name in names}) > 1
    options = ReadOptions(outcome=outcome_of(study) or _GROUP, labels=ANY_LABELS)
    may_be_groups = is_uneven or any(map(_GROUP_NAME.search, names))
    return list(column_per_group(table, options)) if may_be_groups else []


def _draft_groups_apart(draft: _Draft, groups: Sequence[str]) -> str:
    """Finish the file for a table that has a column for each group."""
    draft.comment("Each column seems to hold one group's values. The outcome is only a name.")
    draft.set("outcome", _GROUP)
    draft.comment(f"Choose the column of the cases, and of the controls: {listed(groups)}.")
    draft.set("case", "", is_sure=False)
    draft.set("control", [], is_sure=False)
    return draft.text()


def _draft_layout(
    draft: _Draft, table: SourceTable, described: SourceTable, link: Link | None, study: Study
) -> LongShape | None:
    """Write the layout that the table seems to have, and its settings. Return it if it is long."""
    layout = draft.given.get("layout")
    long = None
    is_open = not (layout or table.declared.id_column)
    if not table.declared.id_column and (
        layout == "matrix" or (is_open and link and not link.in_data)
    ):
        _draft_matrix(draft, table, link)
    elif layout == "long" or is_open:
        long = _long_shape(draft, table, described, link, study)
    if long and not (long.is_sure or layout):
        draft.comment(
            f'If {long.marker} names a marker in each row, set layout = "long", with marker_column '
            f"and value_column. Numbers are in {listed(long.values)}."
        )
        long = None
    if long or layout == "long":
        marker, [value, *others] = (long.marker, long.values) if long else ("", [""])
        also = f" Numbers are also in {listed(others)}." if others else ""
        draft.comment(f"A row for each measurement.{also}")
        draft.set("layout", "long")
        draft.set("marker_column", marker, is_sure=bool(long))
        draft.set("value_column", value, is_sure=bool(long))
    if "samples" in draft.given or not (_outcome_candidates(draft, described) or table.has(_GROUP)):
        draft.comment("A second table, with the outcome of each sample.")
        draft.set("samples", "samples.csv", is_sure=False)
        if is_open and not (long or link):
            draft.comment("If the data have a row for each marker and a column for each sample:")
            draft.set("layout", "matrix", is_sure=False)
    return long


def _draft_matrix(draft: _Draft, table: SourceTable, link: Link | None) -> None:
    """Write the layout of a matrix, and which of its columns to read."""
    draft.comment("A row for each marker, and a column for each sample.")
    draft.set("layout", "matrix")
    naming = name_columns(table)
    if naming and naming[0] != table.frame.columns[0]:
        draft.comment(f"The column that names the markers; these could: {listed(naming)}.")
        draft.set("marker_column", naming[0])
    if link and link.quantities:
        draft.comment(
            f"The words beside each sample's id; choose one: {listed(link.quantities, 20)}."
        )
        draft.set("value_column", link.quantities[-1], is_sure=len(link.quantities) == 1)


def _long_shape(
    draft: _Draft, table: SourceTable, described: SourceTable, link: Link | None, study: Study
) -> LongShape | None:
    """Find a long table's columns, in the rows of the samples that are described."""
    id_column = _column(table, draft.given.get("id"))
    if link and link.in_data:
        # Standards fill other columns than samples do.
        ids = described.text(link.in_samples).implode()
        id_column = link.in_data
        table = table.take(np.flatnonzero(table.text(id_column).is_in(ids).fill_null(False)))
    labelled = list(labelled_columns(table))
    outcomes = [_column(table, draft.given.get("outcome")) or ""]
    outcomes = list(filter(None, outcomes)) or [name for name in labelled if names_outcome(name)]
    return find_long_shape(table, Vocabulary.of(study), id_column, outcomes)


def _draft_id(
    draft: _Draft,
    table: SourceTable,
    samples: SourceTable | None,
    link: Link | None,
    long: LongShape | None,
) -> bool:
    """Write the setting id, and return whether some subject has several samples."""
    is_long = draft.settled.get("layout") == "long"
    marker = _column(table, draft.settled.get("marker_column")) if is_long else None
    text = "The column that identifies a subject. With it, repeated subjects are noticed."
    if samples is None:
        taken = [draft.settled.get("outcome", ""), marker or ""]
        name = _column(table, draft.given.get("id")) or find_id(table, marker, taken)
        name = name or (long.id if long else None)
        is_unfilled = repeats = False
        if name:
            is_unfilled = looks_unfilled(table, name, taken[0])
            repeats = has_repeats(table, [name, marker] if marker else [name])
            repeats &= is_long or repeats_subjects(table, name)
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
    person = find_id(samples, None, [link.in_samples])
    # The id can be a person's if the data name their samples as the samples table does.
    is_alike = link.in_data in (None, table.declared.id_column) or table.has(link.in_samples)
    if is_alike and person and repeats_subjects(samples, person):
        name = person
    draft.set("id", name)
    if name_key(draft.settled["id"]) != name_key(link.in_samples):
        draft.set("samples_id", link.in_samples)
    in_data = list(filter(None, (link.in_data, marker)))
    return name == person or (bool(link.in_data) and has_repeats(table, in_data))


def _column(table: SourceTable, name: str | None) -> str | None:
    """Return the table's own spelling of a column's name, or None if it has none such."""
    return table.find(name, "init") if name and table.has(name) else None


def _outcome_candidates(draft: _Draft, table: SourceTable) -> dict[str, pl.Series]:
    """Return the columns with few labels and no other role, by name."""
    taken = [draft.settled.get(key) for key in ("id", "marker_column", "value_column")]
    columns = labelled_columns(table)
    columns = {
        name: columns[name] for name in columns if name not in taken and may_be_outcome(name)
    }
    if draft.settled.get("layout") == "long" and (ids := _column(table, taken[0])):
        return {name: columns[name] for name in columns if belongs_to_subjects(table, name, ids)}
    return columns


def _draft_outcome(draft: _Draft, candidates: Mapping[str, pl.Series]) -> None:
    """Write the setting outcome with its candidates, and leave case and control open."""
    shown = list(candidates.items())[:_MOST_CANDIDATES]
    draft.comment(
        "The column that tells cases from controls."
        + (" Candidates, with their labels:" if shown else ""),
        *(f"  {name}: {describe_labels(labels)}" for name, labels in shown),
    )
    named = list(filter(names_outcome, candidates))
    likely = named or [name for name in candidates if len(candidates) == 1]
    draft.set("outcome", next(iter(likely), ""), is_sure=len(named) == 1)
    draft.comment(
        "Choose the label of the cases; it is never guessed. If more than one other label "
        "remains, list those of the controls too."
    )
    draft.set("case", "", is_sure=False)
    draft.set("control", [], is_sure=False)


def _draft_design(draft: _Draft, table: SourceTable, repeats: bool) -> None:
    """Write suggestions for cohort, repeats and the design, all commented out."""
    taken = [draft.settled.get(key, "") for key in ("outcome", "id", "samples_id")]
    cohort = first_like(_COHORT, (name for name in labelled_columns(table) if name not in taken))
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
    cells = candidates.get(outcome, table.text(outcome)) if outcome else pl.Series(dtype=pl.String)
    keys = set(label_keys(cells).drop_nulls().unique())
    labels = sorted(keys - (MISSING_TEXTS - {"-"}))
    trial = {"outcome": outcome, **draft.settled, "data": data}
    if "id" in trial:
        trial.setdefault("repeats", "independent")
    if not {"case", "control"} & trial.keys():
        trial |= {"case": labels[:1], "control": labels[1:]}
    log = InputLog()
    markers = []
    problems = []
    try:
        if len(labels) > 1:
            markers = list(load_dataset(Study(**trial), log=log).values.markers)
    except InputError as error:
        problems = [text for texts in log.problems.values() for text in texts] or [str(error)]
    skipped = [note.column_name for note in log.notes if note.kind == "skipped_column"]
    warnings = warning_lines(note for note in log.notes if note.kind in _ABOUT_VALUES)
    remarks = [f"To settle: {text}" for text in problems] + [f"Mind: {text}" for text in warnings]
    if len(remarks) > _MOST_REMARKS:
        remarks[_MOST_REMARKS:] = ["`youden check` shows the rest."]
    if unread := [note.column_name for note in log.notes if note.kind == "may_be_marker"]:
        remarks.insert(0, f"Skipped, though like measurements: {listed(unread, len(unread))}.")
    if skipped:
        remarks.insert(0, f"Skipped as text, dates or ids: {listed(filter(None, skipped), 20)}.")
    draft.comment(
        "By default, all numbers with no other role are markers"
        + (f": {listed(markers, 40)}." if markers else "."),
        *remarks,
    )
    draft.set("markers", markers[:3], is_sure=False)
    draft.set("exclude", [], is_sure=False)


def _relative(path: str | Path, folder: Path) -> str:
    """Return a path as a study file in `folder` should state it, without any password."""
    if "://" in str(path):
        return without_secrets(str(path))
    absolute = Path(path).expanduser().absolute()
    shares_a_folder = absolute.parts[:2] == folder.parts[:2]
    return Path(os.path.relpath(absolute, folder) if shares_a_folder else absolute).as_posix()


def labelled_columns(table: SourceTable) -> dict[str, pl.Series]:
    """Return the columns with few labels, those likeliest to be the outcome first."""
    names = _searched(table)
    beside = set(flag_names(names)) | {
        name
        for roles in companion_columns(names).values()
        for role, name in roles.items()
        if role != STATUS or Status(name, table.text(name), Vocabulary()).is_one
    }
    ranked = {}
    for name in names:
        labels = table.text(name)
        is_few = labels.n_unique() <= 4 * _MOST_LABELS and not may_identify(labels)
        if is_few and name not in beside:
            keys = label_keys(labels)
            count = len(set(keys.drop_nulls().unique()) - (MISSING_TEXTS - {"-"}))
            if 2 <= count <= _MOST_LABELS and count < labels.count():
                is_unlikely = not names_outcome(name), not _MAY_BE_OUTCOME.search(name)
                ranked[name] = (*is_unlikely, may_confound(name), count), labels
    return {name: ranked[name][1] for name in sorted(ranked, key=lambda name: ranked[name][0])}


def label_rows(table: SourceTable) -> SourceTable | None:
    """Return the rows of words above a matrix's numbers, turned to a column each."""
    head = table.take(np.arange(min(table.frame.height, _ROWS_SEARCHED)))
    first, *samples = table.frame.columns[:_COLUMNS_SEARCHED]
    is_read = ~np.isnan(read_numbers(head, samples, Vocabulary()).values)
    is_wordy = is_read.sum(axis=0) == 0
    if len(samples) < 6 or not is_wordy[0] or is_read[:, -1].mean() < _NEARLY_ALL:
        return None
    names = head.text(first)
    cells = [head.text(name) for name in table.frame.columns[1:]]
    rows = {names[at]: [texts[at] for texts in cells] for at in np.flatnonzero(is_wordy).tolist()}
    frame = pl.DataFrame(
        {name: pl.Series(texts, dtype=pl.String) for name, texts in rows.items() if name}
    )
    turned = SourceTable(table.source, frame, np.arange(frame.height))
    return turned if labelled_columns(turned) else None


def names_outcome(name: str) -> bool:
    return bool(_OUTCOME.fullmatch(words_of(name)))


def may_be_outcome(name: str) -> bool:
    return not (names_groups(name) or is_label_name(name) or is_date_name(name))


def find_link(table: SourceTable, samples: SourceTable) -> Link | None:
    """Find where the data and the samples table have the most ids in common."""
    ids_of = {
        name: _distinct_ids(table, name) for name in _searched(table) if _may_be_id(table, name)
    }
    # R rewrites a header's ids, or those of the samples table.
    places = [(None, {*table.columns, *map(r_name, table.columns)}), *ids_of.items()]
    links = []
    for key in _searched(samples):
        ids = _distinct_ids(samples, key)
        if len(ids) > samples.frame.height / 2:
            rewritten = set(map(r_name, ids))
            links += [
                Link(name, key, max(len(ids & theirs), len(rewritten & theirs)))
                for name, theirs in places
            ]
            if max(link.n_shared for link in links) < 3 and (offered := quantities(table, ids)):
                return Link(None, key, len(ids), offered)

    def merit(link: Link) -> tuple[bool, int, bool]:
        # Two columns that only count their rows share all their numbers.
        is_alike = words_of(link.in_data or "") == words_of(link.in_samples)
        is_counter = link.in_data and _counts_rows(ids_of[link.in_data]) and not is_alike
        return not is_counter, link.n_shared, is_alike

    return max((link for link in links if link.n_shared > 2), key=merit, default=None)


def find_id(table: SourceTable, marker_column: str | None, taken: Collection[str]) -> str | None:
    """Find a column named like an id, with enough different values. People come first."""
    n_samples = table.frame.height
    if marker_column:
        n_samples = int(table.text(marker_column).unique_counts().to_numpy().max())
    counts = {
        name: len(_distinct_ids(table, name))
        for name in _searched(table)
        if is_id_name(name) and name not in taken and not may_confound(name)
    }
    fewest = max(min(5, n_samples / 2), n_samples * _FEWEST_DISTINCT)
    # In a long table, a column with a value for each row numbers the measurements.
    most = table.frame.height * (_NEARLY_ALL if n_samples < table.frame.height / 1.5 else 1)
    fitting = [name for name, count in counts.items() if fewest < count <= most]

    def merit(name: str) -> tuple[bool, int, bool]:
        # CDISC's SUBJID is unique only within a study.
        return is_personal_name(name), counts[name], name.upper() == "USUBJID"

    return max(fitting, key=merit, default=None)


def repeats_subjects(table: SourceTable, id_column: str) -> bool:
    """Tell whether ids recur, and their rows agree in some label as a subject's would."""
    return has_repeats(table, [id_column]) and any(
        belongs_to_subjects(table, name, id_column) for name in labelled_columns(table)
    )


def belongs_to_subjects(table: SourceTable, name: str, id_column: str) -> bool:
    """Tell whether nearly every subject has one label in this column, as with a diagnosis."""
    pairs = pl.DataFrame({"id": table.text(id_column), "label": label_keys(table.text(name))})
    pairs = pairs.drop_nulls().unique()
    return pairs["id"].n_unique() >= _NEARLY_ALL * pairs.height


def has_repeats(table: SourceTable, columns: Sequence[str]) -> bool:
    keys = {str(at): known_ids(table.text(name)) for at, name in enumerate(columns)}
    return bool(pl.DataFrame(keys).drop_nulls().is_duplicated().any())


def _searched(table: SourceTable) -> list[str]:
    """Return the columns worth searching for roles: in a screen, those at either end."""
    names, half = table.frame.columns, _COLUMNS_SEARCHED // 2
    names = list(dict.fromkeys([*names[:half], *names[-half:]]))
    if table.declared.id_column:
        return [name for name in names if name in table.declared.annotations]
    return names


def _may_be_id(table: SourceTable, name: str) -> bool:
    """Tell whether a column may hold ids: it is text, is named so, or comes first."""
    is_text = table.text(name).head(100).str.contains(r"\pL{2}|^\pL").any()
    return is_text or is_id_name(name) or name == table.frame.columns[0]


def _distinct_ids(table: SourceTable, name: str) -> set[str]:
    return set(known_ids(table.text(name)).drop_nulls().unique())


def _counts_rows(ids: set[str]) -> bool:
    """Tell whether the ids are just the numbers of the rows."""
    return all(str(number) in ids for number in range(1, len(ids)))
