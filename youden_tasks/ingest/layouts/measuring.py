"""From the tables as they were read to their layout, and on to its usable markers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.data_warnings import note_doubtful_values
from youden_tasks.ingest.layouts.layout import Layout
from youden_tasks.ingest.layouts.long import Long
from youden_tasks.ingest.layouts.matrix import Matrix
from youden_tasks.ingest.layouts.wide import Wide
from youden_tasks.ingest.markers.detection import note_readings, report_faults, screen_markers
from youden_tasks.ingest.markers.notations import note_ct_below_limit
from youden_tasks.ingest.markers.selection import MarkerChoice
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import label_key, matching_names
from youden_tasks.ingest.problems import InputLog, listed
from youden_tasks.ingest.readers.options import check_limit
from youden_tasks.ingest.readers.source_table import SourceTable, as_text
from youden_tasks.ingest.subjects.identifiers import fill_down
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import contrast_studies, outcome_of

_SKIPPED = ("skipped_column", "may_be_label", "may_be_marker", "annotations")
_LAYOUTS: dict[str, type[Layout]] = {"wide": Wide, "long": Long, "matrix": Matrix}


def open_filled(
    tables: Sequence[SourceTable], samples: SourceTable | None, study: Study, log: InputLog
) -> Layout:
    """Apply `fill_down` to the tables, and return their layout."""
    filled = fill_down([*tables, *filter(None, [samples])], study, log)
    return open_layout(filled[: len(tables)], samples and filled[-1], study, log)


def usable_markers(
    layout: Layout,
    rows: pl.DataFrame,
    selection: MarkerChoice,
    few_in_all: Callable[[], bool] = lambda: True,
) -> Measurements:
    """Read the selected columns, and return those that hold measurements, not ids or text.

    For `few_in_all`, see `numbers_as_labels`.
    """
    measured = layout.measure(rows, selection.to_read)
    log = layout.log
    source_rows = None
    if layout.study.layout == "wide" and not layout.knows_markers:
        parts = layout.origin.parts(measured.records)
        source_rows = np.concatenate([table.rows[indices] for table, indices in parts])
    names = screen_markers(measured, selection.named, source_rows, log, few_in_all)
    usable = measured.keep_markers(names)
    if layout.vocabulary.blank_value is not None:
        usable = _censor_blanks(usable, layout.vocabulary.blank_value)
    report_faults(usable, log)
    note_readings(usable, log)
    note_doubtful_values(usable, log)
    note_ct_below_limit(usable, log)
    return usable


def _censor_blanks(measured: Measurements, blank_value: float) -> Measurements:
    """Give the blank cells this value, in place, except in graded markers, which have no limit.

    It comes after the screening, where such cells would make text or ids pass for a marker.
    """
    graded = [at for at, name in enumerate(measured.markers) if name in measured.grades]
    is_blank = pl.col("kind") == "blank"
    cells = measured.remarks.filter(is_blank, ~pl.col("marker").is_in(graded))
    measured.values[cells["marker"].to_numpy(), cells["record"].to_numpy()] = blank_value
    return replace(measured, remarks=measured.remarks.filter(~is_blank))


def check_marker_count(count: int, study: Study, log: InputLog) -> None:
    """Refuse data with no marker, or with more than max_markers."""
    check_limit(count, study.max_markers, "max_markers")
    if not count and not log.problems:
        skipped = [note.message for note in log.notes if note.kind in _SKIPPED]
        raise InputError(" ".join(["The data have no marker to analyse.", *skipped[:8]]))


def open_layout(
    tables: Sequence[SourceTable], samples: SourceTable | None, study: Study, log: InputLog
) -> Layout:
    """Return the tables' layout, whose `study` has the id and layout that they imply."""
    if study.header_row is not None and all(table.declared.has_own_header for table in tables):
        raise InputError(
            f"The setting header_row is for text files and sheets; {tables[0].source} names its "
            "own columns. Remove the setting."
        )
    if all(table.declared.id_column for table in tables):
        tables, study = _as_assay_files(tables, samples, study)
    elif study.layout == "wide" and study.marker_column is not None:
        raise InputError(
            f"The setting marker_column = {study.marker_column!r} must go with layout = "
            '"long" or "matrix".'
        )
    if samples and not study.id:
        if study.layout == "wide":
            raise InputError(
                "The setting samples needs the setting id, the column that identifies a subject."
            )
        # R writes the samples' names first, under no name.
        study = study.model_copy(update={"id": study.samples_id or samples.frame.columns[0]})
    tables = [apply_value_labels(table, study, log) for table in tables]
    samples = samples and apply_value_labels(samples, study, log)
    return _LAYOUTS[study.layout](tables, samples, study, log)


def _as_assay_files(
    tables: Sequence[SourceTable], samples: SourceTable | None, study: Study
) -> tuple[list[SourceTable], Study]:
    """Adapt vendors' files and the study to the wide layout, joined on the samples' id."""
    if study.layout == "long":
        raise InputError(f"{tables[0].source} has a layout of its own. Remove the setting layout.")
    study = study.model_copy(update={"layout": "wide"})
    if samples is None:
        return list(tables), study
    theirs = tables[0].declared.id_column or ""
    key = (
        study.samples_id
        or study.id
        or (theirs if samples.has(theirs) else samples.frame.columns[0])
    )
    named = []
    for table in tables:
        if not table.has(key):
            declared = replace(table.declared, annotations=table.declared.annotations | {key})
            table = table.with_columns({key: table.columns[declared.id_column or ""]})
            table = replace(table, declared=declared)
        named.append(table)
    return named, study.model_copy(update={"id": study.id or key})


def apply_value_labels(table: SourceTable, study: Study, log: InputLog) -> SourceTable:
    """Turn coded categories of SPSS, Stata and SAS into words. Settings may name either."""
    labels = dict(table.declared.value_labels)
    if not labels:
        return table

    def among(names: Iterable[str | None]) -> set[str]:
        return {match for name in names if name for match in matching_names(name, labels)}

    asked: list[tuple[str | None, Iterable[object]]] = [
        *(
            (outcome_of(one), (*one.case, *one.control, *one.competing, *one.missing))
            for one in contrast_studies(study).values()
        ),
        (study.cohort, [study.discovery]),
        *study.where.items(),
        *study.adjust_at.items(),
    ]
    for wanted, words in asked:
        for name in among([wanted]):
            labels[name] = _without_codes(labels[name], {label_key(str(word)) for word in words})
    # Two people may share a label.
    for name in among([study.id, study.samples_id]):
        del labels[name]
    numeric = among([*study.markers, *study.marker, study.value_column]) | table.declared.ordinal
    categories = {
        name: as_text(table.columns[name]).replace(dict(labels.pop(name)))
        for name in list(labels)
        if name not in numeric and _is_nominal(table, name)
    }
    message = (
        f"In {table.source}, these coded columns were read as their value labels: "
        f"{listed(categories)}. Name one in markers to analyse its codes."
    )
    log.note("value_labels", None, len(categories), message)
    declared = replace(table.declared, value_labels=labels)
    return replace(table.with_columns(categories), declared=declared)


def _without_codes(labels: Mapping[str, str], asked: set[str]) -> dict[str, str]:
    """Drop the labels of values that are `asked` for by code, unless a label reads the same."""
    by_code = asked - {label_key(label) for label in labels.values()}
    return {code: label for code, label in labels.items() if label_key(code) not in by_code}


def _is_nominal(table: SourceTable, name: str) -> bool:
    """Tell whether a column has three or more codes, all labelled. Two are always in order."""
    codes = as_text(table.columns[name]).drop_nulls().unique()
    is_labelled = codes.is_in(list(table.declared.value_labels[name]))
    return table.columns[name].dtype.is_numeric() and len(codes) > 2 and is_labelled.all()
