"""The first reading of stored tables, a piece at a time.

Of each piece only that is kept which a task needs to read its values again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from youden_tasks.data.hashing import hashes_of
from youden_tasks.data.values import MarkerValues
from youden_tasks.ingest.layouts.layout import Layout
from youden_tasks.ingest.layouts.measuring import open_filled, usable_markers
from youden_tasks.ingest.markers.detection import few_are_large
from youden_tasks.ingest.markers.numbers import Vocabulary
from youden_tasks.ingest.markers.selection import MarkerChoice
from youden_tasks.ingest.measurements import Measurements, number_subjects
from youden_tasks.ingest.problems import InputLog
from youden_tasks.ingest.readers.options import check_limit
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.stored.column_index import ColumnIndex
from youden_tasks.ingest.stored.parquet_file import MOST_CELLS_IN_A_READ
from youden_tasks.ingest.stored.tables import StoredTable
from youden_tasks.ingest.stored.values import ABSENT, ParquetSource, SampleReading, TablePart
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.ingest.subjects.repeats import (
    Repeats,
    find_repeats,
    merged_records,
    rank_records,
    settle_repeats,
)
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.assay_limits import AssayLimits, censor

# A piece is also a task's share. Each read has a cost of its own, so more are no better.
_FEWEST_PIECES = 16
_BLANK = np.float64(np.nan).view(np.uint64)


class StoredPieces:
    """The markers of `selection` in these `rows`, which were chosen from the tables' outlines."""

    def __init__(
        self,
        tables: Sequence[StoredTable],
        samples: SourceTable | None,
        study: Study,
        rows: pl.DataFrame,
        selection: MarkerChoice,
    ) -> None:
        self._tables, self._samples, self._study = tables, samples, study
        self._rows, self._selection = rows, selection
        self._files = {file.path: file for table in tables for file in table.files}
        self._kept: list[MarkerValues] = []
        self._sources: list[ParquetSource] = []
        self._n_held = 0

    @cached_property
    def choices(self) -> list[MarkerChoice]:
        """The markers of each piece."""
        if self._study.layout == "wide":
            for file in self._files.values():
                file.make_index()
        return _divide(self._selection, self._tables, self._study.max_values)

    def whole(self) -> Layout:
        """Read all the chosen markers at once, where they are few enough to hold."""
        layout = self.open(self._selection, InputLog())
        self._finish_reading()
        return layout

    def open(self, choice: MarkerChoice, log: InputLog) -> Layout:
        """Read these markers, and let go of those read before."""
        for table in self._tables:
            table.release()
        tables = [table.piece(choice.to_read) for table in self._tables]
        # What opening has to say was said of the outlines.
        layout = open_filled(tables, self._samples, self._study, InputLog())
        layout.log = log
        return layout

    def few_are_large(self) -> bool:
        """Answer `few_are_large` for the whole table."""
        return self._few_are_large

    def repeats(self) -> Repeats | None:
        """Find the repeats over all the markers, unless any would be an error."""
        return None if self._study.repeats == "error" else self._repeats

    def locate_samples(self, origin: Origin, n_samples: int) -> None:
        """Record where the samples lie, and how a task must merge their records."""
        study, rows = self._study, self._rows
        self._parts = []
        for number, (table, described) in enumerate(zip(self._tables, origin.tables, strict=True)):
            # Users count rows and columns from 1.
            samples = described.rows[rows.filter(part=number)["index"].to_numpy()] - 1
            self._parts.append((tuple(file.path for file in table.files), samples.astype(np.int32)))
        # With a stated mark, no cell's reading depends on which other markers a task has.
        vocabulary = replace(Vocabulary.of(study), decimal=study.decimal or ".")
        self._reading = SampleReading(study.layout == "matrix", vocabulary, study.repeats)
        if n_samples < rows.height:
            repeats = self.repeats()
            merged = merged_records(rows, repeats, study) if repeats else number_subjects(rows)
            ranks = rank_records(rows.with_columns(id=merged), study.repeats)
            self._reading = self._reading._replace(merging=(merged, ranks))

    def all_measured(self, measured: Measurements) -> Iterator[Measurements]:
        """Yield every piece's samples, of which `measured` is one, by reading the pieces ahead."""
        for layout, choice in self._ahead():
            piece = usable_markers(layout, self._rows, choice, self.few_are_large)
            if piece.markers:
                yield settle_repeats(piece, layout.origin, self._study, InputLog(), self.repeats())

    def divide_by(self, divisors: Floats) -> None:
        """Have the tasks divide each sample's values by its own number."""
        self._reading = self._reading._replace(divisors=divisors)

    def keep(self, values: MarkerValues, names: Sequence[str]) -> None:
        """Take note of the piece that is open. `names` are those of its markers in the data.

        Its cells are turned into numbers once more, as a task will do it, and a marker that comes
        out otherwise is held. So a task need not know of statuses, own words or combinations.
        """
        table = values.read()
        places = [stored.locate(names) for stored in self._tables]
        again = self._reading.read(self._located(places), self._files.__getitem__)
        censor(again, *values.limits.stated)
        # By their bits, since NaN equals nothing.
        bits = table.view(np.uint64)
        differs = (again.view(np.uint64) != bits).any(axis=1)
        held = {
            values.markers[row]: table[row].copy()
            for row in np.flatnonzero(differs).tolist()
            if (bits[row] != _BLANK).any()
        }
        for in_table in places:
            in_table[differs] = ABSENT
        number = len(self._sources)
        fingerprints, checksums = hashes_of(table, values.markers)
        source = ParquetSource(
            self._located(places),
            self._reading,
            np.full(len(table), number),
            {number: fingerprints},
            checksums,
            held,
        )
        self._sources.append(source)
        self._kept.append(replace(values, source=source))
        self._n_held += (len(held) + len(values.limits.of_values)) * table.shape[1]
        what = "The markers that are held for their statuses, limits or words"
        check_limit(self._n_held, self._study.max_values, "max_values", what)

    def finish(self) -> MarkerValues:
        """Join the pieces, with their markers in the order of the selection."""
        self._finish_reading()
        source = ParquetSource.stacked(self._sources)
        values = MarkerValues(
            tuple(name for piece in self._kept for name in piece.markers),
            AssayLimits.stacked([piece.limits for piece in self._kept]),
            replace(source, parts=tuple(map(self._indexed, source.parts))),
            {name: words for piece in self._kept for name, words in piece.grades.items()},
        )
        selection = self._selection
        names = [*selection.to_read, *selection.weights]
        order = {selection.settings.get(name, name): at for at, name in enumerate(names)}
        return values.select(np.argsort([order[name] for name in values.markers]).tolist())

    def _located(self, places: Sequence[Ints]) -> tuple[TablePart, ...]:
        """Pair the markers' `places` in each table with the samples there, if it has any."""
        return tuple(
            TablePart(files, samples, in_table)
            for (files, samples), in_table in zip(self._parts, places, strict=True)
            if len(samples)
        )

    def _indexed(self, part: TablePart) -> TablePart:
        """Put each very wide file's index of columns in the place of its path."""
        indexes: dict[object, ColumnIndex] = {
            path: file.index for path, file in self._files.items() if file.index
        }
        return replace(part, files=tuple(indexes.get(file, file) for file in part.files))

    def _finish_reading(self) -> None:
        """Free the piece that is open, and check that no file changed meanwhile."""
        for file in self._files.values():
            file.release()
            file.check_unchanged()

    def _ahead(self) -> Iterator[tuple[Layout, MarkerChoice]]:
        """Open every piece in a reading of its own, for what one piece cannot answer."""
        each_once = replace(self._selection, markers=self._selection.to_read, weights={})
        for choice in _divide(each_once, self._tables, self._study.max_values):
            yield self.open(choice, InputLog()), choice

    @cached_property
    def _few_are_large(self) -> bool:
        """Tell, by reading every piece, whether only a few columns hold large whole numbers."""
        pieces = (layout.measure(self._rows, choice.to_read) for layout, choice in self._ahead())
        return few_are_large(piece.values for piece in pieces)

    @cached_property
    def _repeats(self) -> Repeats:
        """Find the repeats over all the markers, by reading the pieces ahead."""

        def read_pieces() -> Iterator[Floats]:
            for layout, choice in self._ahead():
                yield usable_markers(layout, self._rows, choice, self.few_are_large).values

        return find_repeats(self._rows, read_pieces, self._study)


def _divide(
    selection: MarkerChoice, tables: Sequence[StoredTable], max_values: int
) -> list[MarkerChoice]:
    """Group markers that are neighbours in one file, and last the combinations with their parts."""
    markers, weights = selection.markers, selection.weights
    fitting = min(MOST_CELLS_IN_A_READ, max_values) // sum(table.n_samples for table in tables)
    # A power of two, so that a few more markers or samples leave the pieces, and the cache, alone.
    size = 1 << max(min(fitting, len(markers) // _FEWEST_PIECES), 1).bit_length() - 1
    homes = np.zeros((len(markers), 3), np.int64)
    for number, table in reversed(list(enumerate(tables))):
        places = table.locate(markers)
        is_present = places[:, 0] != ABSENT
        homes[is_present, 0], homes[is_present, 1:] = number, places[is_present]
    order = np.lexsort(homes.T[::-1])
    pieces = []
    for file in np.split(order, 1 + np.flatnonzero(np.diff(homes[order, :2], axis=0).any(axis=1))):
        for start in range(0, len(file), size):
            names = [markers[at] for at in file[start : start + size].tolist()]
            pieces.append(replace(selection, markers=names, to_read=names, weights={}))
    if parts := list(dict.fromkeys(part for terms in weights.values() for part in terms)):
        pieces.append(replace(selection, markers=[], to_read=parts))
    return pieces
