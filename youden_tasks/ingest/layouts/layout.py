"""What the three layouts share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.data.values import TITRE
from youden_tasks.ingest.markers.notations import read_with_notations
from youden_tasks.ingest.markers.numbers import (
    MarkerOf,
    Numbers,
    OwnWords,
    Vocabulary,
    read_own_words,
    read_truth_values,
    with_blank_remarks,
)
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import matching_names
from youden_tasks.ingest.problems import InputLog
from youden_tasks.ingest.readers.options import check_limit
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Bools, Floats, Ints


class Layout(ABC):
    """Knows where a study's tables keep their subjects, markers and values."""

    def __init__(
        self,
        tables: Sequence[SourceTable],
        samples: SourceTable | None,
        study: Study,
        log: InputLog,
    ) -> None:
        self.study, self.log = study, log
        self.vocabulary = Vocabulary.of(study)
        self.n_cells = sum(table.frame.height * table.frame.width for table in tables)
        self.origin = Origin(tables, samples)
        self.knows_markers = all(table.declared.id_column for table in tables)
        # For the markers that are read, by their position.
        self._own_words: dict[int, OwnWords] = {}

    @abstractmethod
    def marker_names(self) -> list[str]:
        """Return everything that could be a marker, in the order of the source."""

    def subject_rows(self) -> pl.DataFrame:
        """Return the rows of `origin` in which to look for ids, outcomes and covariates."""
        return self.origin.all_rows()

    def roles(self) -> dict[str, str]:
        """Return the setting of each of the `marker_names` that has another use."""
        return {}

    def note_on_shape(self) -> None:  # noqa: B027
        """Warn if the tables seem to have another layout."""

    def measure(self, rows: pl.DataFrame, markers: list[str]) -> Measurements:
        """Read these markers in these rows of `origin`."""
        self._own_words = self._find_own_words(markers)
        measured = self._measure(rows, markers)
        grades = {
            markers[at]: words.grades for at, words in self._own_words.items() if words.grades
        }
        units = {**measured.units, **dict.fromkeys(measured.count_remarks("titre"), TITRE)}
        grades = {**measured.grades, **grades}
        return read_truth_values(replace(measured, grades=grades, units=units))

    @abstractmethod
    def _measure(self, rows: pl.DataFrame, markers: list[str]) -> Measurements:
        """Read these markers in these rows, each cell through `_numbers`."""

    def _find_own_words(self, markers: list[str]) -> dict[int, OwnWords]:
        """Return the missing codes and grades set for single markers, by their position."""
        given = {
            key: entry for key, entry in self.study.marker.items() if entry.missing or entry.levels
        }
        position = {name: at for at, name in enumerate(markers)} if given else {}
        return {
            position[name]: OwnWords(entry.missing, entry.levels)
            for key, entry in given.items()
            for name in matching_names(key, position)
        }

    def _numbers(self, table: SourceTable, names: list[str], marker_of: MarkerOf) -> Numbers:
        """Read these columns as numbers. `marker_of` gives each cell's marker, by position."""
        numbers = read_with_notations(table, names, self.vocabulary, marker_of)
        if self.vocabulary.blank_value is not None:
            numbers = with_blank_remarks(numbers, table, names)
        return read_own_words(numbers, table, names, self._own_words, marker_of)

    def _takes_a_limit(self, values: Floats) -> Bools:
        """Tell for each cell whether a limit stated beside it can matter."""
        return ~np.isnan(values) | (self.vocabulary.blank_value is not None)

    def _room_for_values(self, n_markers: int, n_records: int) -> Floats:
        """Allocate an unfilled array [marker, record], unless it would pass max_values."""
        check_limit(n_markers * n_records, self.study.max_values, "max_values")
        return np.empty((n_markers, n_records))

    def _blank_values(self, n_markers: int, n_records: int) -> Floats:
        values = self._room_for_values(n_markers, n_records)
        values.fill(np.nan)
        return values

    def _spans(self, rows: pl.DataFrame) -> Iterator[tuple[SourceTable, Ints, slice]]:
        """Yield each table, the indices of `rows` in it, and which of `rows` those are."""
        start = 0
        for table, indices in self.origin.parts(rows):
            yield table, indices, slice(start, start + len(indices))
            start += len(indices)


def filled(values: Floats, read: Floats, present: Ints, span: slice) -> Floats:
    """Return `values` with one table's `read` at the markers `present` and records `span`."""
    if read.shape == values.shape and (np.diff(present) > 0).all():
        return np.ascontiguousarray(read)
    values[:, span] = np.nan
    values[present, span] = read
    return values


def placed(
    remarks: pl.DataFrame,
    table: SourceTable,
    marker: Ints,
    record: Ints,
    column: Ints | None = None,
) -> pl.DataFrame:
    """Turn the remarks of `Numbers` into those of `Measurements`, which name their cell."""
    return remarks.select("kind", "text", "limit").with_columns(
        marker=pl.Series(marker, dtype=pl.Int64),
        record=pl.Series(record, dtype=pl.Int64),
        source=pl.lit(table.source),
        row_word=pl.lit(table.row_word),
        row=table.rows[remarks["row"].to_numpy()],
        column=pl.lit(None, pl.Int64) if column is None else pl.Series(column, dtype=pl.Int64),
    )
