"""How a task reads its own markers: by positions alone, so that no id goes with it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.data.hashing import Fingerprints, Hashes, hashes_of
from youden_tasks.errors import SourceUnavailableError
from youden_tasks.ingest.markers.normalizing import divided
from youden_tasks.ingest.markers.numbers import Vocabulary, blank_cells, read_numbers
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.stored.column_index import ColumnIndex
from youden_tasks.ingest.stored.parquet_file import ParquetFile, gathered, reading
from youden_tasks.ingest.subjects.repeats import merge_repeats
from youden_tasks.locations import Location
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.assay_limits import AssayLimits, censor

ABSENT = -1


@dataclass(frozen=True, eq=False)
class TablePart:
    """Where some markers' values lie in one table.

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
            file, in_file = self.files[number], numbers == number
            if isinstance(file, ColumnIndex):
                file = file.select(places[in_file, 1])
                places[in_file, 1] = np.arange(np.count_nonzero(in_file))
            places[in_file, 0] = len(files)
            files.append(file)
        return TablePart(tuple(files), self.samples, places)


class SampleReading(NamedTuple):
    """How cells become the samples' values.

    Where the setting `repeats` merges records, `merging` has the sample that each becomes, and
    its rank by `rank_records`. `divisors` are the samples' own, under the setting normalize.
    """

    is_matrix: bool
    vocabulary: Vocabulary
    repeats: str
    merging: tuple[Ints, Ints] | None = None
    divisors: Floats | None = None

    def read(
        self, parts: Sequence[TablePart], open_file: Callable[[Location], ParquetFile]
    ) -> Floats:
        """Return the values [marker, sample], before they are censored at their limits."""
        blocks = [self._read_part(part, open_file) for part in parts]
        values = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if self.merging:
            samples, ranks = self.merging
            values = merge_repeats(values, samples, self.repeats, ranks)
        if self.divisors is not None:
            values = divided(values, self.divisors)
        return np.ascontiguousarray(values)

    def _read_part(self, part: TablePart, open_file: Callable[[Location], ParquetFile]) -> Floats:
        """Read the values [marker, sample] that lie in one table; NaN for absent markers."""
        files, places = part.places.T
        values = np.empty((len(files), len(part.samples)))
        values[files == ABSENT] = np.nan
        for at in np.setdiff1d(files, [ABSENT]).tolist():
            file, in_file = part.files[at], files == at
            if isinstance(file, ColumnIndex):
                with reading(file.path):
                    frame = gathered(file.select(places[in_file]).read(), part.samples)
                numbers = self._numbers(frame)
            elif self.is_matrix:
                numbers = self._numbers(open_file(file).read(part.samples, places[in_file])).T
            else:
                numbers = self._numbers(open_file(file).read(places[in_file], part.samples))
            if in_file.all():
                return numbers
            values[in_file] = numbers
        return values

    def _numbers(self, frame: pl.DataFrame) -> Floats:
        """Turn a frame's cells into values [column, row], as the first reading did."""
        if pl.Boolean in set(frame.dtypes):
            frame = frame.cast({pl.Boolean: pl.UInt8})
        table = SourceTable("", frame, np.arange(frame.height))
        values = read_numbers(table, frame.columns, self.vocabulary).values
        if self.vocabulary.blank_value is not None:
            values[blank_cells(table, frame.columns)] = self.vocabulary.blank_value
        return values


@dataclass(frozen=True, eq=False)
class ParquetSource:
    """A `ValueSource` whose values stay in their files until they are read.

    `of_pieces` has the samples' fingerprints in each piece, and `checksums` the markers' as they
    were first read. `held` has the few markers that take more than reading, such as combinations.
    """

    parts: tuple[TablePart, ...]
    reading: SampleReading
    pieces: Ints
    of_pieces: Mapping[int, Fingerprints]
    checksums: Hashes
    held: Mapping[str, Floats]

    @classmethod
    def stacked(cls, sources: Sequence["ParquetSource"]) -> "ParquetSource":
        """Join the sources of different markers in the same tables."""
        parts = (
            replace(alike[0], places=np.vstack([part.places for part in alike]))
            for alike in zip(*(source.parts for source in sources), strict=True)
        )
        return cls(
            tuple(parts),
            sources[0].reading,
            np.concatenate([source.pieces for source in sources]),
            {key: value for source in sources for key, value in source.of_pieces.items()},
            np.concatenate([source.checksums for source in sources]),
            {name: values for source in sources for name, values in source.held.items()},
        )

    def select(self, rows: Sequence[int], markers: Sequence[str]) -> "ParquetSource":
        pieces = self.pieces[list(rows)]
        return ParquetSource(
            tuple(part.select(rows) for part in self.parts),
            self.reading,
            pieces,
            {piece: self.of_pieces[piece] for piece in np.unique(pieces).tolist()},
            self.checksums[list(rows)],
            {name: self.held[name] for name in markers if name in self.held},
        )

    def read(self, markers: Sequence[str], limits: AssayLimits) -> Floats:
        values = censor(self.reading.read(self.parts, ParquetFile), *limits.stated)
        for row, name in enumerate(markers):
            if name in self.held:
                values[row] = self.held[name]
        if not np.array_equal(hashes_of(values, markers)[1], self.checksums):
            raise SourceUnavailableError("The data changed during the run. Run the study again.")
        return values

    def fingerprints(self, markers: Sequence[str]) -> Fingerprints:
        """Return those of the whole pieces, so that a changed marker spoils its piece's keys."""
        return np.sum(list(self.of_pieces.values()), axis=0, dtype=np.uint32)
