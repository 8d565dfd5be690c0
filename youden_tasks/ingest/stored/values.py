"""How a task reads its own markers: by positions alone, so that no id goes with it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from youden_tasks.ingest.markers.cell_text import Vocabulary
from youden_tasks.ingest.markers.numbers import blank_cells, read_numbers
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.stored.column_index import ColumnIndex
from youden_tasks.ingest.stored.parquet_file import ParquetFile, gathered, reading
from youden_tasks.ingest.subjects.repeats import merge_repeats
from youden_tasks.locations import Location
from youden_tasks.stats.core.arrays import Floats, Ints

ABSENT = -1


@dataclass(frozen=True, eq=False)
class TablePart:
    """Where a cohort lies in one table.

    `samples` are rows of a wide table, or columns of a matrix. `places` [marker, 2] has which of
    the `files` holds each marker, and its column or row there; or ABSENT. For a very wide file,
    an index of some of its columns stands in.
    """

    files: tuple[Location | ColumnIndex, ...]
    samples: Ints
    places: Ints

    def select(self, markers: Sequence[int]) -> "TablePart":
        places = self.places[list(markers)]
        numbers, files = places[:, 0].copy(), list[Location | ColumnIndex]()
        for number in np.setdiff1d(numbers, [ABSENT]).tolist():
            file, own = self.files[number], numbers == number
            if isinstance(file, ColumnIndex):
                file = file.select(places[own, 1])
                places[own, 1] = np.arange(np.count_nonzero(own))
            places[own, 0] = len(files)
            files.append(file)
        return TablePart(tuple(files), self.samples, places)


@dataclass(frozen=True, eq=False)
class ParquetValues:
    """A `ValueSource`. `subjects` numbers the samples of all `parts` where `repeats` merges them.

    `held` has the values of the few markers that take more than reading, such as combinations.
    `ranks` go with `subjects`, and are those of `rank_records`.
    """

    markers: tuple[str, ...]
    is_matrix: bool
    parts: tuple[TablePart, ...]
    vocabulary: Vocabulary
    repeats: str
    subjects: Ints | None
    held: Mapping[str, Floats] = field(default_factory=dict)
    ranks: Ints | None = None

    def select(self, rows: Sequence[int]) -> "ParquetValues":
        markers = tuple(self.markers[row] for row in rows)
        parts = tuple(part.select(rows) for part in self.parts)
        held = {name: self.held[name] for name in markers if name in self.held}
        return replace(self, markers=markers, parts=parts, held=held)

    def read(self) -> Floats:
        return self.read_from(ParquetFile)

    def read_from(self, open_file: Callable[[Location], ParquetFile]) -> Floats:
        blocks = [self._read_part(part, open_file) for part in self.parts]
        values = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if self.subjects is not None and self.ranks is not None:
            values = merge_repeats(values, self.subjects, self.repeats, self.ranks)
        for row, name in enumerate(self.markers) if self.held else ():
            if name in self.held:
                values[row] = self.held[name]
        return np.ascontiguousarray(values)

    def _read_part(self, part: TablePart, open_file: Callable[[Location], ParquetFile]) -> Floats:
        files, places = part.places.T
        values = np.empty((len(files), len(part.samples)))
        values[files == ABSENT] = np.nan
        for at in np.setdiff1d(files, [ABSENT]).tolist():
            file, own = part.files[at], files == at
            if isinstance(file, ColumnIndex):
                with reading(file.path):
                    frame = gathered(file.select(places[own]).read(), part.samples)
                found = self._numbers(frame)
            elif self.is_matrix:
                found = self._numbers(open_file(file).read(part.samples, places[own])).T
            else:
                found = self._numbers(open_file(file).read(places[own], part.samples))
            if own.all():
                return found
            values[own] = found
        return values

    def _numbers(self, frame: pl.DataFrame) -> Floats:
        if pl.Boolean in set(frame.dtypes):
            frame = frame.cast({pl.Boolean: pl.UInt8})
        table = SourceTable("", frame, np.arange(frame.height))
        values = read_numbers(table, frame.columns, self.vocabulary).values
        if self.vocabulary.blank_value is not None:
            values[blank_cells(table, frame.columns)] = self.vocabulary.blank_value
        return values
