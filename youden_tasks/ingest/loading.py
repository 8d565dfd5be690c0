"""From a study's settings to its dataset: one loop over pieces, of which a held table is one."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.dataset import UNKNOWN, Dataset, SampleSheet
from youden_tasks.data.values import MarkerValues
from youden_tasks.errors import InputError
from youden_tasks.ingest.data_warnings import MissingByGroup, note_unequal_missing
from youden_tasks.ingest.design import make_contrasts, sheet_of
from youden_tasks.ingest.design_hints import note_design_hints
from youden_tasks.ingest.layouts.layout import Layout
from youden_tasks.ingest.layouts.matrix import as_plain_matrices, naming_column
from youden_tasks.ingest.layouts.measuring import check_marker_count, open_filled, usable_markers
from youden_tasks.ingest.locked_rules import (
    LockedRules,
    as_rules_read,
    read_locked_rules,
    select_with_rules,
    with_baselines_of_rules,
)
from youden_tasks.ingest.markers.normalizing import (
    divisors_of,
    normalized,
    note_unequal_samples,
    sides_of_median,
)
from youden_tasks.ingest.markers.selection import MarkerChoice
from youden_tasks.ingest.markers.values import assemble_values
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import tidy
from youden_tasks.ingest.problems import InputLog, PieceLog
from youden_tasks.ingest.readers.dataframes import SAMPLES_FRAME, read_frame
from youden_tasks.ingest.readers.formats import read_tables
from youden_tasks.ingest.readers.options import ReadOptions, check_limit
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.stored.pieces import StoredPieces
from youden_tasks.ingest.stored.tables import StoredTable, open_large
from youden_tasks.ingest.subjects.covariates import add_baselines, add_covariates
from youden_tasks.ingest.subjects.groups import with_outcome_columns
from youden_tasks.ingest.subjects.origin import Origin, check_columns
from youden_tasks.ingest.subjects.repeats import Repeats, settle_repeats
from youden_tasks.ingest.subjects.rows import find_subjects
from youden_tasks.ingest.subjects.subgroups import add_subgroups
from youden_tasks.progress import Progress, progress_bar
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import is_watching
from youden_tasks.stats.core.arrays import Floats, Ints

# Beyond this, a wrong setting is reported at once, without looking for bad cells as well.
_CELLS_READ_DESPITE_PROBLEMS = 1_000_000
# More values than this stay in their Parquet files, which costs a second reading.
_MOST_HELD = 30_000_000


def load_dataset(
    study: Study,
    frame: Any = None,
    log: InputLog | None = None,
    samples_frame: Any = None,
    *,
    progress: Progress | None = None,
) -> Dataset:
    """Read the study's data, or `frame` in its place; likewise `samples_frame`.

    Large wide or matrix Parquet is read in pieces, and its values stay in their files.
    `progress` counts the pieces; without it they get a bar of their own.

    Raises InputError with all the problems found, or SourceUnavailableError for a source that is
    locked or half written.
    """
    log = log or InputLog()
    rules = read_locked_rules(study)
    study = as_rules_read(study, rules, log)
    most_held = min(_MOST_HELD, study.max_values)
    stored = open_large(study, most_held) if frame is None else []
    tables = [table.outline() for table in stored] or _read_data(study, frame, log)
    samples = _read_samples(study, samples_frame, log)
    if stored and stored[0].marker_column:
        study = study.model_copy(update={"marker_column": stored[0].marker_column})
    elif study.layout == "matrix" and not (stored or tables[0].declared.id_column):
        tables, study = as_plain_matrices(tables, samples, study, log)
    study = with_outcome_columns(study, _describing_names(stored, tables, samples, study))
    layout = open_filled(tables, samples, study, log)
    del tables
    # The outline of a matrix lacks its markers' rows.
    unseen = [name for table in stored for name in table.names if study.layout == "matrix"]
    rows, studies, selection = _choose(layout, unseen or layout.marker_names(), rules, log)
    study = layout.study
    if stored:
        log.stop_at_problems()
        pieces = StoredPieces(stored, samples, study, rows, selection)
        del layout
        if len(selection.to_read) * sum(table.n_samples for table in stored) > most_held:
            with nullcontext(progress) if progress else progress_bar("Reading the data") as shown:
                dataset = _read_pieces(pieces, rows, selection, study, studies, log, shown)
            return replace(dataset, rules=rules)
        layout = pieces.whole()
    held = _HeldTable(layout, selection)
    del layout
    dataset = _read_pieces(held, rows, selection, study, studies, log, Progress())
    return replace(dataset, rules=rules)


class _HeldTable:
    """Tables in memory, as the one piece of a study. It answers as `StoredPieces` does."""

    def __init__(self, layout: Layout, selection: MarkerChoice) -> None:
        self.choices = [selection]
        self._layouts = [layout]

    def open(self, choice: MarkerChoice, log: InputLog) -> Layout:
        """Hand the layout over, so that its tables are freed once they are measured."""
        self._layouts[0].log = log
        return self._layouts.pop()

    def few_are_large(self) -> bool:
        return True

    def repeats(self) -> Repeats | None:
        return None

    def locate_samples(self, origin: Origin, n_samples: int) -> None:
        """Do nothing, since no task reads these values again."""

    def all_measured(self, measured: Measurements) -> Iterable[Measurements]:
        return [measured]

    def divide_by(self, divisors: Floats) -> None:
        """Do nothing, for the same reason."""

    def keep(self, values: MarkerValues, names: Sequence[str]) -> None:
        self._values = values

    def finish(self) -> MarkerValues:
        return self._values


def _read_pieces(
    pieces: _HeldTable | StoredPieces,
    rows: pl.DataFrame,
    selection: MarkerChoice,
    study: Study,
    studies: Mapping[str, Study],
    log: InputLog,
    progress: Progress,
) -> Dataset:
    """Measure each piece's markers in these `rows`. The first piece settles the samples."""
    order = {name: at for at, name in enumerate([*selection.to_read, *selection.weights])}
    # The notes come stage by stage, however many pieces pass through the stages.
    of_cells, of_design, of_limits = (PieceLog(log, order) for _ in range(3))
    has_subjects = not log.problems
    usable: set[str] = set()
    sheet = None
    sides = []
    units = {name: own.unit for name, own in study.marker.items() if own.unit}
    progress.add(len(pieces.choices))
    for choice in pieces.choices:
        layout = pieces.open(choice, of_cells.next_piece())
        measured = usable_markers(layout, rows, choice, pieces.few_are_large)
        usable.update(measured.markers if measured.records.height else ())
        if has_subjects and measured.markers and "Repeats" not in log.problems:
            with log.collecting("Repeats"):
                notes = of_design.next_piece()
                measured = settle_repeats(measured, layout.origin, study, notes, pieces.repeats())
        is_sound = usable and measured.markers and not log.problems
        if is_sound and sheet is None:
            sheet = sheet_of(measured.records, study)
            contrasts, balance = make_contrasts(sheet, studies, is_watching(study), of_design)
            note_design_hints(layout.origin, measured.records, contrasts, study, studies, of_design)
            members = _members(sheet, contrasts)
            missing = MissingByGroup(contrasts, sheet.rows.height)
            pieces.locate_samples(layout.origin, sheet.rows.height)
            if study.normalize:
                everything = partial(pieces.all_measured, measured)
                divisors = divisors_of(everything, selection, study, of_design)
                pieces.divide_by(divisors)
                del everything
        # The tables are as large as the values.
        del layout
        if is_sound:
            notes = of_limits.next_piece()
            if study.normalize:
                measured = normalized(measured, divisors, choice, study)
            of_piece = {
                choice.settings.get(name, name): unit for name, unit in measured.units.items()
            }
            units = units | of_piece if study.normalize else of_piece | units
            values = assemble_values(measured, members, choice, study, notes)
            missing.add(values)
            sides.append(sides_of_median(values, len(selection.to_read), len(measured.records)))
            pieces.keep(values, list(choice.weights) or measured.markers)
            del values
        del measured
        progress.advance()
    of_cells.hand_over()
    check_marker_count(len(usable), study, log)
    log.stop_at_problems()
    assert sheet is not None
    of_design.hand_over()
    of_limits.hand_over(first=("censored_combination", "part_at_limit", "zero_denominator"))
    for compared in missing.compared().partition_by("contrast"):
        with log.of_contrast(compared["contrast"][0], len(studies) == 1) as of_contrast:
            note_unequal_missing(compared, bool(study.cohort), of_contrast)
    note_unequal_samples(np.vstack(sides), contrasts, study, log)
    described = tuple(contrasts), tuple(log.notes), tuple(balance), studies
    return Dataset(pieces.finish(), sheet, *described, units=units)


def _members(sheet: SampleSheet, contrasts: Sequence[Contrast]) -> dict[str, Ints]:
    """Return each cohort's samples that are in some contrast, or are waiting for their outcome."""
    is_member = np.zeros(sheet.rows.height, bool)
    for contrast in contrasts:
        is_member[contrast.samples] = True
    for name in {contrast.name for contrast in contrasts}:
        is_member |= (sheet.rows[f"group {name}"] == UNKNOWN).to_numpy()
    members = sheet.rows.select("cohort").with_row_index().filter(is_member).sort("cohort", "index")
    return {rows["cohort"][0]: rows["index"].to_numpy() for rows in members.partition_by("cohort")}


def _describing_names(
    stored: Sequence[StoredTable],
    tables: Sequence[SourceTable],
    samples: SourceTable | None,
    study: Study,
) -> dict[str, None]:
    """Return the names among which outcomes may be: of columns, or of a lone matrix's rows."""
    names = list(samples.columns if samples else ())
    if study.layout != "matrix" or all(table.declared.id_column for table in tables):
        names += [name for table in tables for name in table.columns]
    elif not samples:
        names += [name for table in stored for name in table.names]
        names += [
            tidy(name)
            for table in tables
            for name in table.text(naming_column(table, study)).drop_nulls()
        ]
    return dict.fromkeys(names)


def _read_data(study: Study, frame: Any, log: InputLog) -> list[SourceTable]:
    """Read the tables that the setting data names, or `frame` in their place."""
    options = ReadOptions.for_data(study)
    if frame is not None:
        return [read_frame(frame, options)]
    if not study.data:
        raise InputError("The setting data is required: a file, a glob or a folder of Parquet.")
    return read_tables(study.data, options, log)


def _read_samples(study: Study, frame: Any, log: InputLog) -> SourceTable | None:
    """Read the table that describes the samples, if the study has one."""
    options = ReadOptions.for_samples(study)
    if frame is not None:
        samples = [read_frame(frame, options, SAMPLES_FRAME)]
    else:
        samples = read_tables([study.samples] if study.samples else [], options, log)
    if len(samples) > 1:
        log.problem("Files", f"The setting samples must be one table, not {len(samples)}.")
    log.stop_at_problems()
    if study.samples_id and not samples:
        raise InputError("The setting samples_id needs a table of samples; set samples.")
    return samples[0] if samples else None


def _choose(
    layout: Layout, names: list[str], rules: LockedRules, log: InputLog
) -> tuple[pl.DataFrame, dict[str, Study], MarkerChoice]:
    """Choose the rows, contrasts and markers. Problems with them are reported together."""
    layout.study = with_baselines_of_rules(layout.study, rules, names, layout.origin)
    study = layout.study
    faulty = check_columns(layout.origin, study, log)
    layout.note_on_shape()
    is_wide = study.layout == "wide"
    if faulty and not is_wide:
        log.stop_at_problems()
    rows, studies = _subjects(layout, study, faulty, log) or (None, {})
    selection = select_with_rules(names, layout.roles(), study, rules, log)
    if rows is not None:
        markers = [*selection.markers, *selection.weights]
        rows = add_baselines(layout.origin, rows, markers, study, log)
    if layout.n_cells > _CELLS_READ_DESPITE_PROBLEMS or (rows is None and not is_wide):
        log.stop_at_problems()
    # Text and id columns of a wide table are no markers, and are not yet known.
    if not is_wide:
        check_limit(len(selection.to_read), study.max_markers, "max_markers")
    return layout.subject_rows() if rows is None else rows, studies, selection


def _subjects(
    layout: Layout, study: Study, faulty: set[str], log: InputLog
) -> tuple[pl.DataFrame, dict[str, Study]] | None:
    """Return the rows and contrasts, or None if they need a `faulty` setting's column."""
    if faulty & {"outcome", "id", "samples_id", "where"}:
        return None
    if "cohort" in faulty:
        study = study.model_copy(update={"cohort": None, "discovery": None})
    subjects = find_subjects(layout.origin, layout.subject_rows(), study, log)
    if subjects is None or faulty & {
        "covariates",
        "balance",
        "date",
        "follow_up",
        "subject_weight",
        "subgroups",
    }:
        return subjects
    rows, studies = subjects
    rows = add_subgroups(layout.origin, rows, study, log)
    return add_covariates(layout.origin, rows, study, studies, log), studies
