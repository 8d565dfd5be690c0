"""Keeping of each piece of a cohort only what a task needs to read it again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.ingest.cohort import Cohort, StoredCohort
from youden_tasks.ingest.design.members import Members
from youden_tasks.ingest.digest import Hashes
from youden_tasks.ingest.markers.cell_text import Vocabulary
from youden_tasks.ingest.measurements import number_subjects
from youden_tasks.ingest.stored.column_index import ColumnIndex
from youden_tasks.ingest.stored.tables import StoredTable
from youden_tasks.ingest.stored.values import ABSENT, ParquetValues, TablePart
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.assay_limits import AssayLimits
from youden_tasks.stats.core.censoring import censor

_BLANK = np.float64(np.nan).view(np.uint64)


class CohortCollector:
    """Each piece is read once more as a task will, and a marker that comes out otherwise is held.

    So a task needs to know none of the rules for status columns, several limits or combinations.
    """

    def __init__(self, tables: Sequence[StoredTable], blank: ParquetValues) -> None:
        self._tables, self._blank = tables, blank
        self._files = {file.path: file for table in tables for file in table.files}
        self._pieces: list[Cohort] = []
        self._hashes: list[Hashes] = []
        self._places: list[list[Ints]] = []
        self._held: dict[str, Floats] = {}

    @property
    def n_held(self) -> int:
        own_limits = (
            limits for piece in self._pieces for limits in piece.limits.of_values.values()
        )
        return sum(map(len, [*self._held.values(), *own_limits]))

    def add(self, cohort: Cohort, names: Sequence[str]) -> None:
        """`names` are those of its markers in the data. The tables must still hold their piece."""
        places = [table.locate(names) for table in self._tables]
        again = self._source(cohort.markers, places).read_from(self._files.__getitem__)
        censor(again, *cohort.limits.stated)
        # By their bits, since NaN equals nothing.
        bits = cohort.values.view(np.uint64)
        differs = (again.view(np.uint64) != bits).any(axis=1)
        for row in np.flatnonzero(differs).tolist():
            if (bits[row] != _BLANK).any():
                self._held[cohort.markers[row]] = cohort.values[row].copy()
        for own in places:
            own[differs] = ABSENT
        self._places.append(places)
        self._hashes.append(StoredCohort.hashes_of(cohort))
        self._pieces.append(replace(cohort, values=np.empty((len(names), 0))))

    def finish(self, order: Mapping[str, int]) -> StoredCohort:
        """All the pieces, with their markers in this `order`."""
        pieces, first = self._pieces, self._pieces[0]
        markers = tuple(name for piece in pieces for name in piece.markers)
        places = [np.vstack(own) for own in zip(*self._places, strict=True)]
        source = self._source(markers, places)
        parts = tuple(map(self._indexed, source.parts))
        cohort = StoredCohort(
            first.name,
            markers,
            first.is_case,
            AssayLimits.stacked([piece.limits for piece in pieces]),
            first.covariates,
            first.sampling,
            np.repeat(np.arange(len(pieces)), [len(piece.markers) for piece in pieces]),
            replace(source, parts=parts, held=self._held),
            np.vstack(self._hashes),
            {name: words for piece in pieces for name, words in piece.levels.items()},
        )
        return cohort.select(np.argsort([order[name] for name in markers]).tolist())

    def _indexed(self, part: TablePart) -> TablePart:
        indexes: dict[object, ColumnIndex] = {
            path: file.index for path, file in self._files.items() if file.index
        }
        return replace(part, files=tuple(indexes.get(file, file) for file in part.files))

    def _source(self, markers: tuple[str, ...], places: Sequence[Ints]) -> ParquetValues:
        parts = zip(self._blank.parts, places, strict=True)
        located = (replace(part, places=own) for part, own in parts if len(part.samples))
        return replace(self._blank, markers=markers, parts=tuple(located))


def locate_samples(
    members: Members,
    rows: pl.DataFrame,
    is_merged: bool,
    origin: Origin,
    tables: Sequence[StoredTable],
    study: Study,
) -> ParquetValues:
    """A source of no markers yet. `rows` are the records before repeats were merged, if so."""
    subjects = None
    if is_merged:
        numbers = number_subjects(rows)
        is_member = np.isin(numbers, members.records)
        subjects = np.searchsorted(members.records, numbers[is_member])
    own = rows.filter(is_member) if is_merged else rows[members.records]
    parts = []
    for number, (table, described) in enumerate(zip(tables, origin.tables, strict=True)):
        # Users count rows and columns from 1.
        samples = described.rows[own.filter(part=number)["index"].to_numpy()] - 1
        paths = tuple(file.path for file in table.files)
        parts.append(TablePart(paths, samples.astype(np.int32), np.empty((0, 2), np.int64)))
    # With a stated mark, no cell's reading depends on which other markers a task has.
    vocabulary = replace(Vocabulary.of(study), decimal=study.decimal or ".")
    is_matrix = study.layout == "matrix"
    return ParquetValues((), is_matrix, tuple(parts), vocabulary, study.repeats, subjects)
