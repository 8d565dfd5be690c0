"""One table as it was read, whatever its source."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from youden_tasks.data.dataset import DataNote
from youden_tasks.errors import InputError
from youden_tasks.ingest.names import find_name, matching_names, tidy
from youden_tasks.ingest.problems import listed
from youden_tasks.stats.core.arrays import Ints

# A spreadsheet column that holds both texts and true numbers. Each cell fills one field.
MIXED = pl.Struct({"text": pl.String, "number": pl.Float64})
# What Python's strip takes, which is a little more than polars' own.
_WHITE_SPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))


class ColumnWarning(NamedTuple):
    """A warning on a column. One about a `cell` lapses once the settings say what that means."""

    note: DataNote
    cell: str | None = None


@dataclass(frozen=True)
class Declarations:
    """What a file's format says about its columns."""

    # Only for an assay's own format, which has a row for each sample and knows its markers.
    id_column: str | None = None
    # Columns that are markers only when they are named, such as a plate's scale factor.
    annotations: frozenset[str] = frozenset()
    # For each column, the word for each code, as SPSS, Stata and SAS keep them.
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    ordinal: frozenset[str] = frozenset()
    # Each is given only if its column is read as a marker.
    warnings: Mapping[str, ColumnWarning] = field(default_factory=dict)
    # False for text and sheets, whose header is a row like any other.
    has_own_header: bool = True


@dataclass(frozen=True, eq=False)
class SourceTable:
    """A table as it was read. `rows` has the number under which the user finds each row."""

    source: str
    frame: pl.DataFrame
    rows: Ints
    row_word: str = "row"
    # The table from which these cells were taken, if they are not all of it.
    origin: "SourceTable | None" = None
    declared: Declarations = Declarations()

    @cached_property
    def columns(self) -> dict[str, pl.Series]:
        """Each column by name, itself nameless: polars takes `^a$` or `*` for a pattern."""
        return {series.name: series.alias("") for series in self.frame.get_columns()}

    def has(self, name: str) -> bool:
        return bool(matching_names(name, self.columns))

    def find(self, name: str, setting: str) -> str:
        return find_name(name, self.columns, "column", f"{self.source}, setting {setting}")

    def text(self, name: str, indices: Ints | None = None) -> pl.Series:
        """Return a column's cells as labels: a code that has a value label gives that."""
        column = self.columns[name]
        texts = as_text(column if indices is None else column.gather(indices))
        words = self.declared.value_labels.get(name)
        return texts.replace(dict(words)) if words else texts

    def with_columns(self, columns: Mapping[str, pl.Series]) -> "SourceTable":
        if not columns:
            return self
        named = [cells.alias(name) for name, cells in columns.items()]
        return replace(self, frame=self.frame.with_columns(named))

    def only(self, name: str) -> "SourceTable":
        """Return the table of this one column."""
        return replace(self, frame=self.columns[name].to_frame(name), origin=self.origin or self)

    def take(self, indices: Ints) -> "SourceTable":
        if len(indices) == len(self.rows) and np.array_equal(indices, np.arange(len(indices))):
            return self
        origin = self.origin or self
        return replace(self, frame=self.frame[indices], rows=self.rows[indices], origin=origin)

    def place(self, indices: ArrayLike) -> str:
        rows = self.rows[np.asarray(indices, dtype=np.int64)]
        return place(self.source, rows.tolist(), self.row_word)


def place(source: str, rows: Sequence[int], word: str = "row") -> str:
    """Word a source and its rows for a message, as in `labs.csv, rows 2, 5`."""
    return f"{source}, {word}{'s' if len(rows) > 1 else ''} {listed(rows, 5)}"


def as_text(column: pl.Series) -> pl.Series:
    """Return trimmed text, null where blank. The number 7.0 gives `7`; the text `007` stays."""
    if column.dtype == MIXED:
        return as_text(column.struct["text"]).fill_null(as_text(column.struct["number"]))
    if isinstance(column.dtype, pl.BaseExtension):
        # What it stores is no measurement: pandas' month is a count of months since 1970.
        return f"{column.dtype.ext_name()} " + as_text(column.ext.storage())
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        texts = [None if cell is None else str(cell) for cell in column.to_list()]
        return pl.Series(texts, dtype=pl.String)
    return column.cast(pl.String).str.strip_chars(_WHITE_SPACE).replace("", None)


def column_names(
    header: Sequence[str | None], positions: Iterable[int], source: str, *, private: bool = False
) -> list[str]:
    """Return tidy names, and refuse repeats. `private` keeps sample ids out of the error."""
    names = []
    seen: dict[str, list[int]] = {}
    for cell, position in zip(header, positions, strict=True):
        names.append(tidy(cell or "") or f"column {position + 1}")
        seen.setdefault(names[-1], []).append(position + 1)
    twice = [
        f"columns {listed(numbers)}" + ("" if private else f" ({name!r})")
        for name, numbers in seen.items()
        if len(numbers) > 1
    ]
    if twice:
        raise InputError(
            f"{source} has columns of the same name: {listed(twice, 5)}. "
            "Rename or remove all but one."
        )
    return names


def typed_table(source: str, frame: pl.DataFrame, *, private: bool = False) -> SourceTable:
    """Make a table of a frame from a source that has its own header and types."""
    names = column_names(frame.columns, range(frame.width), source, private=private)
    if names != frame.columns:
        frame = frame.clone()
        frame.columns = names
    return SourceTable(source, frame, np.arange(1, frame.height + 1))


def with_annotations(table: SourceTable, is_annotation: Iterable[bool]) -> SourceTable:
    """Declare that these columns are no markers: the date `infinity` would pass for a number."""
    names = frozenset(compress(table.frame.columns, is_annotation))
    return replace(table, declared=replace(table.declared, annotations=names))
