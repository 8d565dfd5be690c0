"""Reading some columns of a very wide Parquet file without its footer.

The footer is read once, for where each column lies. A task then fetches just its columns' bytes,
and hands them to polars with a short footer of their own.

A Parquet library needs the whole footer in every process that reads. With 500,000 columns in one
row group, polars holds 1.1 GB for it and pyarrow 1.3 GB; the index of them all takes under 0.1 GB.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from thrift.protocol.TBase import TBase
from thrift.protocol.TCompactProtocol import TCompactProtocolAcceleratedFactory
from thrift.Thrift import TException, TType
from thrift.TSerialization import deserialize, serialize

from youden_tasks.locations import Location, read_range
from youden_tasks.stats.core.arrays import Ints

_MARK = b"PAR1"
# Columns that lie closer than this are fetched in one request.
_WIDEST_GAP = 2**16
_PROTOCOL = TCompactProtocolAcceleratedFactory()


class _Struct(TBase):
    """A Thrift struct. A field that is None is not written."""

    def __init__(self, **fields: Any) -> None:
        for name, value in fields.items():
            setattr(self, name, value)


def _struct(**fields: tuple[int, Any]) -> Any:
    """Declare a struct by each field's number and type. Reading skips the fields left out."""
    spec: list[Any] = [None] * (1 + max((number for number, _ in fields.values()), default=0))
    for name, (number, kind) in fields.items():
        spec[number] = (number, _thrift_type(kind)[0], name, _thrift_type(kind)[1], None)
    return type("Struct", (_Struct,), {"thrift_spec": tuple(spec), **dict.fromkeys(fields)})


def _thrift_type(kind: Any) -> tuple[int, Any]:
    """Return Thrift's code and details for a plain `TType`, a struct, or `[kind]` for a list."""
    if isinstance(kind, list):
        return TType.LIST, (*_thrift_type(kind[0]), False)
    if isinstance(kind, type):
        return TType.STRUCT, [kind, kind.thrift_spec]  # type: ignore[attr-defined]
    return kind, "BINARY" if kind == TType.STRING else None


# The part of the format's definition, parquet.thrift, that locates and types flat columns.
_Tag = _struct()
_Time = _struct(
    is_utc=(1, TType.BOOL),
    unit=(2, _struct(millis=(1, _Tag), micros=(2, _Tag), nanos=(3, _Tag))),
)
_LogicalType = _struct(
    string=(1, _Tag),
    enum=(4, _Tag),
    decimal=(5, _struct(scale=(1, TType.I32), precision=(2, TType.I32))),
    date=(6, _Tag),
    time=(7, _Time),
    timestamp=(8, _Time),
    integer=(10, _struct(bit_width=(1, TType.BYTE), is_signed=(2, TType.BOOL))),
    null=(11, _Tag),
    json=(12, _Tag),
    bson=(13, _Tag),
    uuid=(14, _Tag),
    float16=(15, _Tag),
)
_SchemaElement = _struct(
    type=(1, TType.I32),
    type_length=(2, TType.I32),
    repetition_type=(3, TType.I32),
    name=(4, TType.STRING),
    num_children=(5, TType.I32),
    converted_type=(6, TType.I32),
    scale=(7, TType.I32),
    precision=(8, TType.I32),
    logical_type=(10, _LogicalType),
)
_ColumnMetaData = _struct(
    type=(1, TType.I32),
    encodings=(2, [TType.I32]),
    path_in_schema=(3, [TType.STRING]),
    codec=(4, TType.I32),
    num_values=(5, TType.I64),
    total_uncompressed_size=(6, TType.I64),
    total_compressed_size=(7, TType.I64),
    data_page_offset=(9, TType.I64),
    dictionary_page_offset=(11, TType.I64),
)
_ColumnChunk = _struct(file_offset=(2, TType.I64), meta_data=(3, _ColumnMetaData))
_RowGroup = _struct(
    columns=(1, [_ColumnChunk]), total_byte_size=(2, TType.I64), num_rows=(3, TType.I64)
)
_FileMetaData = _struct(
    version=(1, TType.I32),
    schema=(2, [_SchemaElement]),
    num_rows=(3, TType.I64),
    row_groups=(4, [_RowGroup]),
)


class _Chunk(NamedTuple):
    """One column's bytes in one row group. A dictionary may come before the data."""

    start: int
    size: int
    dictionary_size: int
    unpacked_size: int
    codec: int
    physical_type: int


@dataclass(frozen=True, eq=False)
class ColumnIndex:
    """Where the columns of a Parquet file lie, and their types.

    `types` has each column's entry in the schema, encoded and without its name. `chunks` is
    [row group, column, field of `_Chunk`], and `heights` has each group's number of rows.
    """

    path: Location
    types: list[bytes]
    chunks: Ints
    heights: list[int]

    @classmethod
    def of(cls, path: Location) -> Self | None:
        """Index a file. Return None if it has nested columns, or a footer not understood here."""
        end = path.stat().st_size - 4 - len(_MARK)
        size = int.from_bytes(read_range(path, end, 4), "little")
        try:
            footer = deserialize(_FileMetaData(), read_range(path, end - size, size), _PROTOCOL)
            types = _column_types(footer.schema)
            # A group of no rows has no pages, and gives their offset as 0.
            groups = [group for group in footer.row_groups if group.num_rows]
            chunks = np.stack([_locate_chunks(group) for group in groups])
        except (TException, EOFError, AttributeError, TypeError, ValueError):
            return None
        return cls(path, types, chunks, [group.num_rows for group in groups])

    def select(self, columns: Ints) -> "ColumnIndex":
        """Return the index of the columns at these positions."""
        types = [self.types[at] for at in columns.tolist()]
        return ColumnIndex(self.path, types, self.chunks[:, columns], self.heights)

    def read(self) -> pl.DataFrame:
        """Read the indexed columns, named by their positions in the index."""
        parts, chunks = self._fetch()
        names = [b"%d" % at for at in range(len(self.types))]
        schema = [_SchemaElement(name=b"root", num_children=len(names))]
        for name, encoded in zip(names, self.types, strict=True):
            schema.append(deserialize(_SchemaElement(name=name), encoded, _PROTOCOL))
        groups = [_row_group(names, *group) for group in zip(chunks, self.heights, strict=True)]
        file = _FileMetaData(
            version=1, schema=schema, num_rows=sum(self.heights), row_groups=groups
        )
        footer = serialize(file, _PROTOCOL)
        return pl.read_parquet(b"".join([*parts, footer, len(footer).to_bytes(4, "little"), _MARK]))

    def _fetch(self) -> tuple[list[bytes], Ints]:
        """Fetch the columns' bytes as the start of a new file, with `chunks` as they lie in it."""
        moved = self.chunks.reshape(-1, len(_Chunk._fields)).copy()
        order = np.argsort(moved[:, 0])
        starts = moved[order, 0]
        ends = starts + moved[order, 1]
        breaks = 1 + np.flatnonzero(starts[1:] - ends[:-1] > _WIDEST_GAP)
        parts = [_MARK]
        length = len(_MARK)
        for near in np.split(np.arange(len(order)), breaks):
            first, last = int(starts[near[0]]), int(ends[near[-1]])
            parts.append(read_range(self.path, first, last - first))
            moved[order[near], 0] += length - first
            length += last - first
        return parts, moved.reshape(self.chunks.shape)


def _column_types(schema: list[Any]) -> list[bytes]:
    """Encode each column's entry without its name. Raise ValueError unless all are understood."""
    root, *columns = schema
    if not columns or root.num_children != len(columns):
        raise ValueError("Some columns are nested.")
    types = []
    # Columns of one type share one object.
    distinct: dict[bytes, bytes] = {}
    for column in columns:
        if column.logical_type is not None and not vars(column.logical_type):
            raise ValueError("A column has a logical type that is not declared here.")
        column.name = None
        encoded = serialize(column, _PROTOCOL)
        types.append(distinct.setdefault(encoded, encoded))
    return types


def _locate_chunks(row_group: Any) -> Ints:
    """Return where a row group's columns lie, as [column, field of `_Chunk`]."""
    chunks = np.empty((len(row_group.columns), len(_Chunk._fields)), np.int64)
    for at, column in enumerate(row_group.columns):
        about = column.meta_data
        data, dictionary = about.data_page_offset, about.dictionary_page_offset
        # Some writers give a dictionary that is not there the offset 0.
        start = dictionary if dictionary and 0 < dictionary < data else data
        sizes = about.total_compressed_size, data - start, about.total_uncompressed_size
        chunks[at] = (start, *sizes, about.codec, about.type)
    return chunks


def _row_group(names: list[bytes], chunks: Ints, height: int) -> Any:
    """Describe a row group for a footer, from its [column, field of `_Chunk`]."""
    columns, size = [], 0
    for name, chunk in zip(names, map(_Chunk._make, chunks.tolist()), strict=True):
        about = _ColumnMetaData(
            type=chunk.physical_type,
            # Each page states its own encoding.
            encodings=[],
            path_in_schema=[name],
            codec=chunk.codec,
            num_values=height,
            total_uncompressed_size=chunk.unpacked_size,
            total_compressed_size=chunk.size,
            data_page_offset=chunk.start + chunk.dictionary_size,
            dictionary_page_offset=chunk.start if chunk.dictionary_size else None,
        )
        columns.append(_ColumnChunk(file_offset=chunk.start, meta_data=about))
        size += chunk.unpacked_size
    return _RowGroup(columns=columns, total_byte_size=size, num_rows=height)
