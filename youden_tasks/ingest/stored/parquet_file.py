"""A Parquet file of which some columns and rows are read at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import polars as pl

from youden_tasks.errors import SourceUnavailableError
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.readers.sources import unreadable
from youden_tasks.ingest.stored.column_index import ColumnIndex
from youden_tasks.locations import Location, scan_parquet, version_of
from youden_tasks.locations.bucket import as_os_error, is_from_server
from youden_tasks.stats.core.arrays import Ints

# Wanted rows are read together with those between them, in stretches of at most this many cells.
MOST_CELLS_IN_A_READ = 2**23
_MOST_CELLS_FETCHED = 2**25
# With fewer, a task decodes the footer in less time than it takes to make an index.
_COLUMNS_WORTH_AN_INDEX = 20_000
_TEXT_TYPES = pl.String, pl.Categorical, pl.Enum, pl.Binary
# Enough of a file's texts to show its decimal mark.
_MOST_TEXT_COLUMNS, _MOST_TEXTS = 400, 200_000


class ParquetFile:
    """A Parquet file whose columns go by position, since the names of a matrix's columns are ids.

    It keeps the file's footer, which takes long to decode where there are many columns.
    """

    def __init__(self, path: Location, version: str | None = None) -> None:
        self.path, self._version = path, version
        self._scan = scan_parquet(path)
        self.index: ColumnIndex | None = None
        self._held: tuple[Ints, Ints, pl.DataFrame] | None = None

    @cached_property
    def header(self) -> list[str]:
        with reading(self.path):
            return self._scan.collect_schema().names()

    @cached_property
    def _dtypes(self) -> list[pl.DataType]:
        with reading(self.path):
            return self._scan.collect_schema().dtypes()

    @cached_property
    def height(self) -> int:
        with reading(self.path):
            return self._scan.select(pl.len()).collect().item()

    @cached_property
    def texts(self) -> SourceTable:
        """A sample of the file's texts, so that every piece is read with the same decimal mark."""
        dtypes = self._dtypes
        spread = range(0, len(dtypes), 1 + len(dtypes) // _MOST_TEXT_COLUMNS)
        columns = np.array([at for at in spread if dtypes[at] == pl.String], int)
        rows = np.arange(0, self.height, 1 + len(columns) * self.height // _MOST_TEXTS)
        return SourceTable("", self.read(columns, rows) if columns.size else pl.DataFrame(), rows)

    def make_index(self) -> None:
        """Index a very wide file's columns, before many reads of a few columns each."""
        if len(self.header) < _COLUMNS_WORTH_AN_INDEX or not all(map(_is_plain, set(self._dtypes))):
            return
        # The old scan holds the decoded footer.
        self._scan = scan_parquet(self.path)
        with reading(self.path):
            self.index = ColumnIndex.of(self.path)

    def read(self, columns: Ints, rows: Ints) -> pl.DataFrame:
        """Return these distinct columns and rows, in the order given."""
        if self._held:
            held_columns, held_rows, frame = self._held
            if np.isin(columns, held_columns).all() and np.isin(rows, held_rows).all():
                if not np.array_equal(columns, held_columns):
                    frame = frame[:, np.searchsorted(held_columns, columns).tolist()]
                return gathered(frame, np.searchsorted(held_rows, rows))
        if self.index:
            with reading(self.path):
                frame = self._with_true_types(self.index.select(columns).read(), columns)
                return gathered(frame, rows)
        # From a bucket a column's whole row group is fetched, however few of its rows are wanted.
        step = _MOST_CELLS_FETCHED // self.height + 1
        with reading(self.path):
            parts = (columns[start : start + step] for start in range(0, len(columns), step))
            return pl.concat(
                [self._read_with_footer(some, rows) for some in parts], how="horizontal"
            )

    def _with_true_types(self, frame: pl.DataFrame, columns: Ints) -> pl.DataFrame:
        """Restore what Arrow adds to Parquet's types, such as the words of an Enum."""
        types = zip(frame.columns, frame.dtypes, (self._dtypes[at] for at in columns), strict=True)
        return frame.cast({name: true for name, read, true in types if read != true})

    def _read_with_footer(self, columns: Ints, rows: Ints) -> pl.DataFrame:
        """Read these columns and rows through polars' own scan, a stretch of rows at a time."""
        chosen = self._scan.select(pl.nth(columns.tolist()))
        ordered = np.sort(rows)
        frames = [
            gathered(chosen.slice(first, int(offsets[-1]) + 1).collect(), offsets)
            for first, offsets in _stretches(ordered, MOST_CELLS_IN_A_READ // len(columns) + 1)
        ]
        frame = pl.concat(frames or [chosen.head(0).collect()])
        return gathered(frame, np.searchsorted(ordered, rows))

    def hold(self, columns: Ints, rows: Ints) -> pl.DataFrame:
        """Read these ascending columns and rows, and serve reads from them until `release`."""
        self._held = columns, rows, self.read(columns, rows)
        return self._held[2]

    def release(self) -> None:
        self._held = None

    def check_unchanged(self) -> None:
        """Raise if the file has changed: outcomes and values might be of different versions."""
        with reading(self.path):
            if version_of(self.path) != self._version:
                raise SourceUnavailableError(f"{self.path} changed while it was being read.")


@contextmanager
def reading(path: Location) -> Iterator[None]:
    """Turn the errors of reading a Parquet file into one that quotes nothing from it."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, IndexError) as error:
        if is_from_server(error):
            raise unreadable(path, as_os_error(error, str(path))) from None
        # polars' own message may quote a sample's id, or a signed request.
        raise SourceUnavailableError(
            f"{path} cannot be read: it is out of reach, damaged, or was changed during the run."
        ) from None


def _is_plain(dtype: pl.DataType) -> bool:
    """Whether Parquet's own types hold the values of this polars type."""
    if dtype.is_numeric():
        return dtype not in (pl.Int128, pl.UInt128)
    return dtype.is_temporal() or dtype in (*_TEXT_TYPES, pl.Boolean, pl.Null)


def _stretches(rows: Ints, longest: int) -> Iterator[tuple[int, Ints]]:
    """Split ascending `rows` into close groups. Yield each one's first row, and offsets from it."""
    while len(rows):
        first = int(rows[0])
        end = np.searchsorted(rows, first + longest)
        yield first, rows[:end] - first
        rows = rows[end:]


def gathered(frame: pl.DataFrame, rows: Ints) -> pl.DataFrame:
    """Return these rows of the frame, without a copy if they are all its rows in order."""
    return frame if np.array_equal(rows, np.arange(frame.height)) else frame[rows]
