"""Parquet files as ordinary tables that hold a few of their markers at a time."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
import polars as pl

from youden_tasks.ingest.data_warnings import flag_names
from youden_tasks.ingest.design.column_names import design_names
from youden_tasks.ingest.markers.cell_text import Vocabulary
from youden_tasks.ingest.markers.companions import STATUS, Status, companion_columns
from youden_tasks.ingest.names import matching_names, name_key
from youden_tasks.ingest.problems import listed
from youden_tasks.ingest.readers.options import check_limit
from youden_tasks.ingest.readers.source_table import SourceTable, as_text, column_names
from youden_tasks.ingest.readers.sources import DataFile
from youden_tasks.ingest.stored.parquet_file import MOST_CELLS_IN_A_READ, ParquetFile
from youden_tasks.ingest.stored.values import ABSENT
from youden_tasks.ingest.subjects.dates import date_candidates, goes_by_row_order, holds_dates
from youden_tasks.ingest.subjects.identifiers import id_names
from youden_tasks.ingest.subjects.named_columns import named_columns
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Ints


class StoredTable(ABC):
    """`names` are all that may be markers. A piece holds all `n_samples`, analysed or not."""

    files: list[ParquetFile]
    names: Collection[str]
    n_samples: int

    @abstractmethod
    def outline(self) -> SourceTable:
        """What describes the samples, without the markers' values."""

    @abstractmethod
    def locate(self, markers: Sequence[str]) -> Ints:
        """[marker, 2]: which of the `files` has it, and its column or row there; or ABSENT."""

    @abstractmethod
    def piece(self, markers: Sequence[str]) -> SourceTable:
        """What describes the samples, and these markers, which the `files` hold until `release`."""

    def release(self) -> None:
        for file in self.files:
            file.release()


class StoredColumns(StoredTable):
    """A wide file, or several side by side. A column that they share is read from the first."""

    def __init__(self, source: DataFile, files: Mapping[str, ParquetFile], study: Study) -> None:
        self.files, height = list(files.values()), next(iter(files.values())).height
        self._rows, self._places, homes = np.arange(height), dict[str, int](), []
        for number, (label, file) in enumerate(files.items()):
            names = column_names(file.header, range(len(file.header)), label)
            own = [at for at, name in enumerate(names) if name not in self._places]
            self._places.update(
                (names[at], place) for place, at in enumerate(own, len(self._places))
            )
            homes.append(np.column_stack([np.full(len(own), number), own]))
        # For each place the file and its column there, and last those of a name that is ABSENT.
        self._homes: Ints = np.vstack([*homes, [ABSENT, ABSENT]]).astype(np.int64)
        self.names, self._header = self._places, list(self._places)
        self._companions = companion_columns(self._header)
        self._owners = {
            name: owner for owner, own in self._companions.items() for name in own.values()
        }
        places = self._with_companions(self._describing(study))
        check_limit(len(places) * height, study.max_values, "max_values", source.name)
        self._described = self._read(places)
        self._partitions = [
            pl.Series(name, [value], pl.String).new_from_index(0, height)
            for name, value in source.partitions.items()
            if not matching_names(name, self.names)
        ]
        self._source, self.n_samples = source.name, height

    def outline(self) -> SourceTable:
        """The columns that were not read are blank, and take no memory."""
        blank = pl.Series([None]).new_from_index(0, len(self._rows))
        columns = {at: blank.alias(name) for at, name in enumerate(self._header)}
        return self._table(columns, self.files[0])

    def locate(self, markers: Sequence[str]) -> Ints:
        return self._homes[self._find(markers)]

    def _find(self, markers: Sequence[str]) -> Ints:
        places = np.array([self._places.get(name, ABSENT) for name in markers], np.int64)
        if (places == ABSENT).any():
            # Files may spell a marker differently.
            keys = self._places_by_key
            for at in np.flatnonzero(places == ABSENT).tolist():
                places[at] = keys.get(name_key(markers[at]), ABSENT)
        return places

    def piece(self, markers: Sequence[str]) -> SourceTable:
        own = [at for at in self._find(markers).tolist() if at != ABSENT]
        read = self._read(self._with_companions(self._header[at] for at in own), hold=True)
        return self._table(read, self.files[self._homes[own[0], 0] if own else 0])

    def _describing(self, study: Study) -> set[str]:
        """The columns that are looked at before any marker is, or beside every marker."""
        header = self._header
        names = {header[0], *_with_roles(study, self.names), *design_names(header)}
        names.update(id_names(header), flag_names(header))
        # A marker for each kind of limit column shows every piece that the table has that kind.
        names.update(
            {role: name for name, own in self._companions.items() for role in own}.values()
        )
        # A blank column passes for a status, so one that is none must show its cells.
        statuses = sorted(
            self._places[own[STATUS]] for own in self._companions.values() if STATUS in own
        )
        step, words = MOST_CELLS_IN_A_READ // len(self._rows) + 1, Vocabulary.of(study)
        for start in range(0, len(statuses), step):
            for cells in self._read(np.array(statuses[start : start + step])).values():
                if not Status(cells.name, as_text(cells), words).is_one:
                    names.add(cells.name)
        if goes_by_row_order(study):
            candidates = sorted(self._places[name] for name in date_candidates(header))
            for start in range(0, len(candidates), step):
                read = self._read(np.array(candidates[start : start + step])).values()
                names.update(cells.name for cells in read if holds_dates(cells.name, cells, study))
        return names

    def _with_companions(self, names: Iterable[str]) -> Ints:
        """A companion brings its marker, or a bare `Status` would seem to belong to another."""
        owners = {each for name in names for each in (name, self._owners.get(name, name))}
        groups = ([name, *self._companions.get(name, {}).values()] for name in owners)
        return np.unique([self._places[name] for group in groups for name in group]).astype(int)

    @cached_property
    def _places_by_key(self) -> dict[str, int]:
        return {name_key(name): at for name, at in self._places.items()}

    def _read(self, places: Ints, hold: bool = False) -> dict[int, pl.Series]:
        """Of ascending `places`. With `hold`, the files keep them until `release`."""
        numbers, columns = self._homes[places].T
        read = {}
        for number in np.unique(numbers).tolist():
            file, own = self.files[number], numbers == number
            frame = (file.hold if hold else file.read)(columns[own], self._rows)
            for at, cells in zip(places[own].tolist(), frame.get_columns(), strict=True):
                read[at] = cells.alias(self._header[at])
        return read

    def _table(self, columns: dict[int, pl.Series], home: ParquetFile) -> SourceTable:
        columns = columns | self._described
        frame = pl.DataFrame([*(columns[at] for at in sorted(columns)), *self._partitions])
        return SourceTable(self._source, frame, self._rows + 1, origin=home.texts)


class StoredRows(StoredTable):
    """A matrix. It may lie in several files with the same samples, as Spark writes it."""

    def __init__(self, header: list[str], study: Study) -> None:
        self.header, self.files, self._study = header, [], study
        self._sources: list[str] = []
        # The rows of all files are counted in one run.
        self._starts = [0]
        self._first_rows: dict[str, int] = {}
        self._further_rows: dict[str, list[int]] = {}
        self.names, self.n_samples = self._first_rows, len(header) - 1

    def lacks(self, names: Iterable[str]) -> bool:
        return self._first_rows.keys().isdisjoint(names)

    def add(self, source: str, file: ParquetFile, names: Sequence[str]) -> None:
        for row, name in enumerate(names, self._starts[-1]):
            if not name or self._first_rows.setdefault(name, row) != row:
                self._further_rows.setdefault(name, []).append(row)
        self.files.append(file)
        self._sources.append(source)
        self._starts.append(self._starts[-1] + file.height)

    def outline(self) -> SourceTable:
        """With the nameless rows, to be noted, and the last, to show what the names are like."""
        return self._table([*self._roles, "", *islice(reversed(self._first_rows), 1)])

    @cached_property
    def _roles(self) -> list[str]:
        return _with_roles(self._study, self.names)

    def locate(self, markers: Sequence[str]) -> Ints:
        return self._located([self._first_rows.get(name, ABSENT) for name in markers])

    def piece(self, markers: Sequence[str]) -> SourceTable:
        return self._table([*self._roles, *markers])

    def _located(self, rows: Sequence[int]) -> Ints:
        files = np.searchsorted(self._starts, rows, side="right") - 1
        places = np.array(rows, np.int64) - np.array(self._starts)[files]
        return np.column_stack([files, np.where(files == ABSENT, ABSENT, places)])

    def _table(self, names: Sequence[str]) -> SourceTable:
        rows = {self._first_rows[name] for name in names if name in self._first_rows}
        rows.update(row for name in names for row in self._further_rows.get(name, ()))
        files, places = self._located(sorted(rows)).T
        used, columns = np.unique(files).tolist() or [0], np.arange(len(self.header))
        frames = [self.files[at].hold(columns, places[files == at]).clone() for at in used]
        for frame in frames:
            frame.columns = self.header
        source = listed((self._sources[at] for at in used), 3)
        whole = self.files[np.bincount(files, minlength=1).argmax()].texts
        frame = pl.concat(frames, how="vertical_relaxed")
        return SourceTable(source, frame, places + 1, origin=whole)


def _with_roles(study: Study, names: Collection[str]) -> list[str]:
    wanted = [*(name for _, name in named_columns(study)), *study.fill_down]
    return [match for name in wanted for match in matching_names(name, names)]
