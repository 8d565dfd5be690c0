"""From tables to the values of their usable markers, for a whole study or for a piece of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.data_warnings import note_doubtful_values
from youden_tasks.ingest.layouts.choice import open_layout
from youden_tasks.ingest.layouts.layout import Layout
from youden_tasks.ingest.markers.detection import note_readings, report_faults, screen_markers
from youden_tasks.ingest.markers.selection import MarkerChoice
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.problems import Findings
from youden_tasks.ingest.readers.options import check_limit
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.identifiers import fill_down
from youden_tasks.settings import Study

_SKIPPED = ("skipped_column", "may_be_label", "annotations")


def open_filled(
    tables: Sequence[SourceTable], samples: SourceTable | None, study: Study, findings: Findings
) -> Layout:
    """The layout, after `fill_down`."""
    filled = fill_down([*tables, *filter(None, [samples])], study, findings)
    return open_layout(filled[: len(tables)], samples and filled[-1], study, findings)


def usable_markers(
    layout: Layout,
    rows: pl.DataFrame,
    selection: MarkerChoice,
    few_in_all: Callable[[], bool] = lambda: True,
) -> Measurements:
    """Those that hold measurements. For `few_in_all`, see `numbers_as_labels`."""
    found, findings, source_rows = layout.measure(rows, selection.to_read), layout.findings, None
    if layout.study.layout == "wide" and not layout.knows_markers:
        parts = layout.origin.parts(found.records)
        source_rows = np.concatenate([table.rows[indices] for table, indices in parts])
    names = screen_markers(found, selection.named, source_rows, findings, few_in_all)
    usable = found.keep_markers(names)
    if layout.vocabulary.blank_value is not None:
        usable = _censor_blanks(usable, layout.vocabulary.blank_value)
    report_faults(usable, findings)
    note_readings(usable, findings)
    note_doubtful_values(usable, findings)
    return usable


def _censor_blanks(found: Measurements, blank_value: float) -> Measurements:
    """Give the blank cells this value, in place, except in graded markers, which have no limit.

    It comes after the screening, where such cells would make text or ids pass for a marker.
    """
    graded = [at for at, name in enumerate(found.markers) if name in found.levels]
    is_blank = pl.col("kind") == "blank"
    cells = found.remarks.filter(is_blank, ~pl.col("marker").is_in(graded))
    found.values[cells["marker"].to_numpy(), cells["record"].to_numpy()] = blank_value
    return replace(found, remarks=found.remarks.filter(~is_blank))


def check_marker_count(count: int, study: Study, findings: Findings) -> None:
    check_limit(count, study.max_markers, "max_markers")
    if not count and not findings.problems:
        skipped = [note.message for note in findings.notes if note.kind in _SKIPPED]
        raise InputError(" ".join(["The data have no marker to analyse.", *skipped[:8]]))
