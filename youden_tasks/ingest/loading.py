"""From a study's settings to its cohorts."""

from contextlib import nullcontext
from typing import Any

import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.assembly import assemble_cohorts
from youden_tasks.ingest.cohort import Dataset
from youden_tasks.ingest.design.hints import note_design_hints
from youden_tasks.ingest.design.members import apply_design
from youden_tasks.ingest.layouts.layout import Layout
from youden_tasks.ingest.layouts.measuring import check_marker_count, open_filled, usable_markers
from youden_tasks.ingest.markers.selection import MarkerChoice, select_markers
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.problems import Findings
from youden_tasks.ingest.readers.dataframes import SAMPLES_FRAME, read_frame
from youden_tasks.ingest.readers.formats import read_tables
from youden_tasks.ingest.readers.options import ReadOptions, check_limit
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.schemas import validate_cohort
from youden_tasks.ingest.stored.opening import open_large
from youden_tasks.ingest.stored.scan import Scan
from youden_tasks.ingest.subjects.covariates import NUMERIC_ROLES, add_covariates
from youden_tasks.ingest.subjects.named_columns import check_columns
from youden_tasks.ingest.subjects.repeats import settle_repeats
from youden_tasks.ingest.subjects.rows import find_subjects
from youden_tasks.ingest.unequal_missing import missing_by_group, note_unequal_missing
from youden_tasks.progress import Progress, progress_bar
from youden_tasks.settings import Study

# Beyond this, a wrong setting is reported at once, without looking for bad cells as well.
_CELLS_READ_DESPITE_PROBLEMS = 1_000_000
# More values than this stay in their Parquet files, which costs a second reading.
_MOST_HELD = 30_000_000


def load_dataset(
    study: Study,
    frame: Any = None,
    findings: Findings | None = None,
    samples_frame: Any = None,
    *,
    progress: Progress | None = None,
) -> Dataset:
    """Read the study's data, or `frame` in its place; likewise `samples_frame`.

    Large wide or matrix Parquet is read in pieces, and gives cohorts that are `StoredCohort`s.
    `progress` counts the pieces; without it they get a bar of their own.

    Raises InputError with all the problems found, or SourceUnavailableError for a source that is
    locked or half written.
    """
    findings, most_held = findings or Findings(), min(_MOST_HELD, study.max_values)
    stored = open_large(study, most_held) if frame is None else []
    tables = [table.outline() for table in stored] or _read_data(study, frame, findings)
    samples = _read_samples(study, samples_frame, findings)
    layout = open_filled(tables, samples, study, findings)
    del tables
    # The outline of a matrix lacks its markers' rows.
    unseen = [name for table in stored for name in table.names if study.layout == "matrix"]
    rows, selection = _choose(layout, unseen or layout.marker_names(), findings)
    if stored:
        findings.stop_at_problems()
        scan = Scan(stored, samples, study, rows, selection, findings)
        del layout
        if len(selection.to_read) * sum(table.n_samples for table in stored) > most_held:
            with nullcontext(progress) if progress else progress_bar("Reading the data") as shown:
                return scan.in_pieces(shown)
        layout = scan.whole()
    study, found = layout.study, _measure(layout, rows, selection, findings)
    membership, balance = apply_design(found.records, study, findings)
    note_design_hints(layout.origin, found.records, membership, study, findings)
    # The tables are no longer needed, and are as large as the values.
    del layout
    cohorts = assemble_cohorts(found, membership, selection, study, findings)
    note_unequal_missing(missing_by_group(cohorts), bool(study.cohort), findings)
    return Dataset(tuple(map(validate_cohort, cohorts)), tuple(findings.notes), tuple(balance))


def _read_data(study: Study, frame: Any, findings: Findings) -> list[SourceTable]:
    options = ReadOptions.for_data(study)
    if frame is not None:
        return [read_frame(frame, options)]
    if not study.data:
        raise InputError("The setting data is required: a file, a glob or a folder of Parquet.")
    return read_tables(study.data, options, findings)


def _read_samples(study: Study, frame: Any, findings: Findings) -> SourceTable | None:
    options = ReadOptions.for_samples(study)
    if frame is not None:
        samples = [read_frame(frame, options, SAMPLES_FRAME)]
    else:
        samples = read_tables([study.samples] if study.samples else [], options, findings)
    if len(samples) > 1:
        findings.problem("Files", f"The setting samples must be one table, not {len(samples)}.")
    findings.stop_at_problems()
    if study.samples_id and not samples:
        raise InputError("The setting samples_id needs a table of samples; set samples.")
    return samples[0] if samples else None


def _choose(
    layout: Layout, names: list[str], findings: Findings
) -> tuple[pl.DataFrame, MarkerChoice]:
    """The rows and markers to read, as far as the problems allow: they are reported together."""
    study = layout.study
    faulty, is_wide = check_columns(layout.origin, study, findings), study.layout == "wide"
    if faulty and not is_wide:
        findings.stop_at_problems()
    rows = _subjects(layout, study, faulty, findings)
    selection = select_markers(names, layout.roles(), study, findings)
    if layout.n_cells > _CELLS_READ_DESPITE_PROBLEMS or (rows is None and not is_wide):
        findings.stop_at_problems()
    # Text and id columns of a wide table are no markers, and are not yet known.
    if not is_wide:
        check_limit(len(selection.to_read), study.max_markers, "max_markers")
    layout.note_on_names(selection.to_read)
    return layout.subject_rows() if rows is None else rows, selection


def _subjects(
    layout: Layout, study: Study, faulty: set[str], findings: Findings
) -> pl.DataFrame | None:
    """`faulty` names the settings whose columns are not there."""
    if faulty & {"outcome", "id", "samples_id", "where"}:
        return None
    if "cohort" in faulty:
        study = study.model_copy(update={"cohort": None, "discovery": None})
    rows = find_subjects(layout.origin, layout.subject_rows(), study, findings)
    if rows is None or faulty & {"covariates", "balance", "date", *NUMERIC_ROLES}:
        return rows
    return add_covariates(layout.origin, rows, study, findings)


def _measure(
    layout: Layout, rows: pl.DataFrame, selection: MarkerChoice, findings: Findings
) -> Measurements:
    has_subjects = not findings.problems
    found = usable_markers(layout, rows, selection)
    check_marker_count(len(found.markers) if found.records.height else 0, layout.study, findings)
    if has_subjects and found.markers:
        with findings.collecting("Repeats"):
            found = settle_repeats(found, layout.origin, layout.study, findings)
    findings.stop_at_problems()
    return found
