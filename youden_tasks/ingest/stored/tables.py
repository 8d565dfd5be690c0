"""Parquet that is too large to hold, opened as tables that hold a few markers at a time."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.data_warnings import flag_names
from youden_tasks.ingest.layouts.matrix import name_columns, naming_column, starts_with_a_sample
from youden_tasks.ingest.layouts.shape import WIDEST_LONG_TABLE, holds_words
from youden_tasks.ingest.markers.companions import STATUS, Status, companion_columns
from youden_tasks.ingest.markers.numbers import Vocabulary
from youden_tasks.ingest.names import design_names, matching_names, name_key, tidy
from youden_tasks.ingest.problems import listed
from youden_tasks.ingest.readers.formats import PARQUET_MARK
from youden_tasks.ingest.readers.options import check_limit
from youden_tasks.ingest.readers.source_table import SourceTable, as_text, column_names, typed_table
from youden_tasks.ingest.readers.sources import DataFile, find_sources
from youden_tasks.ingest.stored.parquet_file import MOST_CELLS_IN_A_READ, ParquetFile
from youden_tasks.ingest.stored.values import ABSENT
from youden_tasks.ingest.subjects.dates import date_candidates, goes_by_row_order, holds_dates
from youden_tasks.ingest.subjects.groups import with_outcome_columns
from youden_tasks.ingest.subjects.identifiers import id_names
from youden_tasks.ingest.subjects.origin import named_columns
from youden_tasks.locations import first_bytes, version_of
from youden_tasks.settings import Study
from youden_tasks.settings.panels import baseline_names
from youden_tasks.stats.core.arrays import Ints

# The corner of a matrix that is enough to suggest a column of names.
_CORNER_ROWS, _CORNER_COLUMNS = 1000, 30
# A join by id takes time for every one of these cells, though most are blank.
_MOST_JOINED_BY_ID = 500_000_000
_MOST_SHARED_COLUMNS = 100


class StoredTable(ABC):
    """`names` are all that may be markers. A piece holds all `n_samples`, analysed or not."""

    files: list[ParquetFile]
    names: Collection[str]
    n_samples: int
    # The column that names a matrix's markers, if it is not the first.
    marker_column: str | None = None

    @abstractmethod
    def outline(self) -> SourceTable:
        """Return what describes the samples, without the markers' values."""

    @abstractmethod
    def locate(self, markers: Sequence[str]) -> Ints:
        """Return [marker, 2]: which of the `files` has it and where in that; or ABSENT."""

    @abstractmethod
    def piece(self, markers: Sequence[str]) -> SourceTable:
        """Return the samples' description and these markers, held until `release`."""

    def release(self) -> None:
        for file in self.files:
            file.release()


class StoredColumns(StoredTable):
    """A wide file, or several side by side. A column that they share is read from the first."""

    def __init__(self, source: DataFile, files: Mapping[str, ParquetFile], study: Study) -> None:
        self.files = list(files.values())
        height = self.files[0].height
        self._rows = np.arange(height)
        self._places: dict[str, int] = {}
        homes = []
        for number, (label, file) in enumerate(files.items()):
            names = column_names(file.header, range(len(file.header)), label)
            columns = [at for at, name in enumerate(names) if name not in self._places]
            self._places.update(
                (names[at], place) for place, at in enumerate(columns, len(self._places))
            )
            homes.append(np.column_stack([np.full(len(columns), number), columns]))
        # For each place the file and its column there, and last those of a name that is ABSENT.
        self._homes: Ints = np.vstack([*homes, [ABSENT, ABSENT]]).astype(np.int64)
        self.names = self._places
        self._header = list(self._places)
        self._companions = companion_columns(self._header)
        self._owners = {
            name: owner for owner, columns in self._companions.items() for name in columns.values()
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
        """Return the table with its unread columns blank, so that they take no memory."""
        blank = pl.Series([None]).new_from_index(0, len(self._rows))
        columns = {at: blank.alias(name) for at, name in enumerate(self._header)}
        return self._table(columns, self.files[0])

    def locate(self, markers: Sequence[str]) -> Ints:
        return self._homes[self._find(markers)]

    def _find(self, markers: Sequence[str]) -> Ints:
        """Return each marker's place in the header, in any spelling, or ABSENT."""
        places = np.array([self._places.get(name, ABSENT) for name in markers], np.int64)
        if (places == ABSENT).any():
            # Files may spell a marker differently.
            keys = self._places_by_key
            for at in np.flatnonzero(places == ABSENT).tolist():
                places[at] = keys.get(name_key(markers[at]), ABSENT)
        return places

    def piece(self, markers: Sequence[str]) -> SourceTable:
        places = [at for at in self._find(markers).tolist() if at != ABSENT]
        read = self._read(self._with_companions(self._header[at] for at in places), hold=True)
        return self._table(read, self.files[self._homes[places[0], 0] if places else 0])

    def _describing(self, study: Study) -> set[str]:
        """Return the columns that are looked at before any marker is, or beside each."""
        header = self._header
        names = {header[0], *_with_roles(study, self.names), *design_names(header)}
        names.update(id_names(header), flag_names(header))
        if len(header) <= WIDEST_LONG_TABLE:
            names.update(self._columns_of_words(study.max_values))
        # A marker for each kind of limit column shows every piece that the table has that kind.
        names.update(
            {role: name for name, roles in self._companions.items() for role in roles}.values()
        )
        # A blank column passes for a status, so one that is none must show its cells.
        statuses = sorted(
            self._places[roles[STATUS]] for roles in self._companions.values() if STATUS in roles
        )
        step = MOST_CELLS_IN_A_READ // len(self._rows) + 1
        words = Vocabulary.of(study)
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

    def _columns_of_words(self, max_values: int) -> list[str]:
        """Return the first file's columns of words, which show whether it is a long table."""
        file = self.files[0]
        head = file.read(np.arange(len(file.header)), self._rows[:_CORNER_ROWS])
        table = typed_table("", head)
        names = [name for name in table.columns if holds_words(table, name)]
        is_affordable = len(names) * file.height <= max_values / 2
        return names if is_affordable else []

    def _with_companions(self, names: Iterable[str]) -> Ints:
        """Return the places of these columns, of their companions and of their markers."""
        # A companion brings its marker, or a bare `Status` would seem to belong to another.
        owners = {one for name in names for one in (name, self._owners.get(name, name))}
        groups = ([name, *self._companions.get(name, {}).values()] for name in owners)
        return np.unique([self._places[name] for group in groups for name in group]).astype(int)

    @cached_property
    def _places_by_key(self) -> dict[str, int]:
        return {name_key(name): at for name, at in self._places.items()}

    def _read(self, places: Ints, hold: bool = False) -> dict[int, pl.Series]:
        """Read the columns at ascending `places`. With `hold`, files keep them until `release`."""
        numbers, columns = self._homes[places].T
        read = {}
        for number in np.unique(numbers).tolist():
            file, in_file = self.files[number], numbers == number
            frame = (file.hold if hold else file.read)(columns[in_file], self._rows)
            for at, cells in zip(places[in_file].tolist(), frame.get_columns(), strict=True):
                read[at] = cells.alias(self._header[at])
        return read

    def _table(self, columns: dict[int, pl.Series], home: ParquetFile) -> SourceTable:
        """Make a table of these columns, those that describe the samples, and partitions."""
        columns = columns | self._described
        frame = pl.DataFrame([*(columns[at] for at in sorted(columns)), *self._partitions])
        return SourceTable(self._source, frame, self._rows + 1, origin=home.texts)


class StoredRows(StoredTable):
    """A matrix. It may lie in several files with the same samples, as Spark writes it."""

    def __init__(self, header: list[str], naming: int, study: Study) -> None:
        self.header, self.files, self._study = header, [], study
        self.marker_column = header[naming] if naming else None
        self._sources: list[str] = []
        # The rows of all files are counted in one sequence.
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
        """Return the rows with roles, those without a name, and the last as an example."""
        return self._table([*self._roles, "", *islice(reversed(self._first_rows), 1)])

    @cached_property
    def _roles(self) -> list[str]:
        """Return the names of the rows that the settings give another role than marker."""
        return _with_roles(self._study, self.names)

    def locate(self, markers: Sequence[str]) -> Ints:
        return self._located([self._first_rows.get(name, ABSENT) for name in markers])

    def piece(self, markers: Sequence[str]) -> SourceTable:
        return self._table([*self._roles, *markers])

    def _located(self, rows: Sequence[int]) -> Ints:
        """Return [row, 2]: the file of each row of the whole matrix, and its row there."""
        files = np.searchsorted(self._starts, rows, side="right") - 1
        places = np.array(rows, np.int64) - np.array(self._starts)[files]
        return np.column_stack([files, np.where(files == ABSENT, ABSENT, places)])

    def _table(self, names: Sequence[str]) -> SourceTable:
        """Read the rows of these names as one table."""
        rows = {self._first_rows[name] for name in names if name in self._first_rows}
        rows.update(row for name in names for row in self._further_rows.get(name, ()))
        files, places = self._located(sorted(rows)).T
        used = np.unique(files).tolist() or [0]
        columns = np.arange(len(self.header))
        frames = [self.files[at].hold(columns, places[files == at]).clone() for at in used]
        for frame in frames:
            frame.columns = self.header
        source = listed((self._sources[at] for at in used), 3)
        whole = self.files[np.bincount(files, minlength=1).argmax()].texts
        frame = pl.concat(frames, how="vertical_relaxed")
        return SourceTable(source, frame, places + 1, origin=whole)


def _with_roles(study: Study, names: Collection[str]) -> list[str]:
    """Return the `names` that the settings give another role than marker."""
    named = named_columns(with_outcome_columns(study, names))
    wanted = [*(name for _, name in named), *study.fill_down, *baseline_names(study)]
    return [match for name in wanted for match in matching_names(name, names)]


def open_large(study: Study, most_held: int) -> list[StoredTable]:
    """Open the data if they are wide or matrix Parquet of more values than `most_held`."""
    of_other_formats = study.table, study.query, study.sheet, study.header_row, study.value_column
    if study.layout == "long" or any(setting is not None for setting in of_other_formats):
        return []
    try:
        files = _parquet_files(study)
        # Held, each file's samples would have a cell for the markers of every other file.
        columns = [name for _, file in files for name in file.header]
        n_columns = len(set(columns) if study.layout == "wide" else columns)
        n_cells = sum(file.height for _, file in files) * n_columns
    except (InputError, OSError):
        # The ordinary readers say what is wrong, together with the other problems.
        return []
    if n_cells <= most_held:
        return []
    if study.layout == "matrix":
        return _matrices(files, study)
    if n_cells > _MOST_JOINED_BY_ID and _lie_side_by_side(files, study):
        by_name = {source.name: file for source, file in files}
        whole = DataFile(files[0][0].path, listed(by_name, 3), {})
        return [StoredColumns(whole, by_name, study)]
    return [StoredColumns(source, {source.name: file}, study) for source, file in files]


def _lie_side_by_side(files: Sequence[tuple[DataFile, ParquetFile]], study: Study) -> bool:
    """Tell whether they hold other markers of the same subjects, in the same order.

    They then share only the columns that describe the subjects, and agree in those.
    """
    counts = Counter(name for _, file in files for name in file.header)
    shared = [name for name, count in counts.items() if count > 1]
    roles = [name for _, name in named_columns(study)]
    if (
        len(shared) > _MOST_SHARED_COLUMNS
        or any(counts[name] < len(files) for name in shared)
        or not any(matching_names(name, shared) for name in (study.id, study.samples_id) if name)
        or any(matching_names(name, source.partitions) for source, _ in files for name in roles)
    ):
        return False
    first, *others = (
        file.read(np.array([file.header.index(name) for name in shared]), np.arange(file.height))
        for _, file in files
    )
    return all(map(first.equals, others))


def _parquet_files(study: Study) -> list[tuple[DataFile, ParquetFile]]:
    """Open the study's files that have rows; none unless every source is Parquet."""
    files = []
    for source in find_sources(study.data):
        if not isinstance(source, DataFile) or not _is_parquet(source, study):
            return []
        path = source.path.resolve() if isinstance(source.path, Path) else source.path
        files.append((source, ParquetFile(path, version_of(path))))
    return [(source, file) for source, file in files if file.height]


def _is_parquet(source: DataFile, study: Study) -> bool:
    """Tell whether a file is Parquet, in no folder that is named after an id."""
    # A folder such as patient=17 would carry an id to the workers.
    ids = filter(None, (study.id, study.samples_id))
    if any(matching_names(name, source.partitions) for name in ids):
        return False
    return source.path.is_file() and first_bytes(source.path, len(PARQUET_MARK)) == PARQUET_MARK


def _matrices(files: Iterable[tuple[DataFile, ParquetFile]], study: Study) -> list[StoredTable]:
    """Stack the files that have the same samples and different markers into matrices."""
    matrices: list[StoredRows] = []
    for source, file in files:
        header = column_names(file.header, range(len(file.header)), source.name, private=True)
        naming = _naming_column(source, file, header, study)
        if naming is None:
            # Its markers must be numbered, which is done to held tables only.
            return []
        cells = file.read(np.array([naming]), np.arange(file.height)).to_series()
        names = [tidy(name) for name in as_text(cells).fill_null("")]
        alike = (other for other in matrices if other.header == header)
        matrix = next((other for other in alike if other.lacks(names)), None)
        if matrix is None:
            matrices.append(matrix := StoredRows(header, naming, study))
        matrix.add(source.name, file, names)
    return list(matrices)


def _naming_column(
    source: DataFile, file: ParquetFile, header: list[str], study: Study
) -> int | None:
    """Return the position of the column that names a matrix's markers, if one does."""
    named = [header.index(name) for name in matching_names(study.marker_column or "", header)]
    positions = np.arange(len(header))
    columns = np.unique([*positions[:_CORNER_COLUMNS], *positions[-_CORNER_COLUMNS:], *named])
    rows = np.arange(file.height)[:_CORNER_ROWS]
    corner = typed_table(source.name, file.read(columns, rows), private=True)
    naming = [naming_column(corner, study)]
    if not study.marker_column and starts_with_a_sample(corner):
        naming = name_columns(corner)
    return int(columns[corner.frame.columns.index(naming[0])]) if naming else None
