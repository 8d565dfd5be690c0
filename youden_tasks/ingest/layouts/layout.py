"""What the three layouts share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.ingest.markers.cell_text import Vocabulary
from youden_tasks.ingest.markers.numbers import MarkerOf, Numbers, read_numbers, with_blank_remarks
from youden_tasks.ingest.markers.own_words import OwnWords, read_own_words, read_truth_values
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import matching_names
from youden_tasks.ingest.problems import Findings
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
        findings: Findings,
    ) -> None:
        self.study, self.findings = study, findings
        self.vocabulary = Vocabulary.of(study)
        self.n_cells = sum(table.frame.height * table.frame.width for table in tables)
        self.origin = Origin(tables, samples)
        self.knows_markers = all(table.declared.id_column for table in tables)
        # For the markers that are read, by their position.
        self._own_words: dict[int, OwnWords] = {}

    @abstractmethod
    def marker_names(self) -> list[str]:
        """Everything that could be a marker, in the order of the source."""

    def subject_rows(self) -> pl.DataFrame:
        """The rows of `origin` in which to look for ids, outcomes, cohorts and covariates."""
        return self.origin.all_rows()

    def roles(self) -> dict[str, str]:
        """The names among those that have another use, with its setting."""
        return {}

    def note_on_names(self, markers: list[str]) -> None:  # noqa: B027
        """What the names of all the markers to read suggest."""

    def measure(self, rows: pl.DataFrame, markers: list[str]) -> Measurements:
        """Read these markers in these rows of `origin`."""
        self._own_words = self._find_own_words(markers)
        found = self._measure(rows, markers)
        levels = {markers[at]: own.levels for at, own in self._own_words.items() if own.levels}
        return read_truth_values(replace(found, levels={**found.levels, **levels}))

    @abstractmethod
    def _measure(self, rows: pl.DataFrame, markers: list[str]) -> Measurements:
        """As `measure`, reading each cell through `_numbers`."""

    def _find_own_words(self, markers: list[str]) -> dict[int, OwnWords]:
        given = {key: own for key, own in self.study.marker.items() if own.missing or own.levels}
        position = {name: at for at, name in enumerate(markers)} if given else {}
        return {
            position[name]: OwnWords(own.missing, own.levels)
            for key, own in given.items()
            for name in matching_names(key, position)
        }

    def _numbers(self, table: SourceTable, names: list[str], marker_of: MarkerOf) -> Numbers:
        """These columns as numbers. `marker_of` gives positions among the markers to read."""
        numbers = read_numbers(table, names, self.vocabulary, marker_of)
        if self.vocabulary.blank_value is not None:
            numbers = with_blank_remarks(numbers, table, names)
        return read_own_words(numbers, table, names, self._own_words, marker_of)

    def _takes_a_limit(self, values: Floats) -> Bools:
        """Tell for each cell whether a limit stated beside it can matter."""
        return ~np.isnan(values) | (self.vocabulary.blank_value is not None)

    def _room_for_values(self, n_markers: int, n_records: int) -> Floats:
        """It takes no memory until it is filled."""
        check_limit(n_markers * n_records, self.study.max_values, "max_values")
        return np.empty((n_markers, n_records))

    def _blank_values(self, n_markers: int, n_records: int) -> Floats:
        values = self._room_for_values(n_markers, n_records)
        values.fill(np.nan)
        return values

    def _spans(self, rows: pl.DataFrame) -> Iterator[tuple[SourceTable, Ints, slice]]:
        """Each table, the indices of `rows` in it, and which of `rows` those are."""
        start = 0
        for table, indices in self.origin.parts(rows):
            yield table, indices, slice(start, start + len(indices))
            start += len(indices)


def filled(values: Floats, read: Floats, present: Ints, span: slice) -> Floats:
    """`values` with what one table has for the records `span`: `read` for the markers `present`."""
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
    """The remarks of `Numbers` as those of `Measurements`."""
    return remarks.select("kind", "text", "limit").with_columns(
        marker=pl.Series(marker, dtype=pl.Int64),
        record=pl.Series(record, dtype=pl.Int64),
        source=pl.lit(table.source),
        row=table.rows[remarks["row"].to_numpy()],
        column=pl.lit(None, pl.Int64) if column is None else pl.Series(column, dtype=pl.Int64),
    )
