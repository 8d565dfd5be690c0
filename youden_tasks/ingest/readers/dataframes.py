"""Taking a polars, pandas or Arrow frame, lazy or not, in place of a file."""

import os
from collections.abc import Mapping
from typing import Any

import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.readers.options import ReadOptions, check_limit
from youden_tasks.ingest.readers.source_table import SourceTable, column_names, typed_table
from youden_tasks.locations import BucketPath

SAMPLES_FRAME = "the samples frame"
# How the lazy tables of Dask, Spark and Arrow (its datasets and scanners) give their rows.
_COLLECTORS = ("compute", "toArrow", "to_table")


def is_frame(data: Any) -> bool:
    """Whether `data` is meant as a table, and not as the path of one or several."""
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], Mapping)
    return data is not None and not isinstance(data, str | os.PathLike | BucketPath)


def read_frame(frame: Any, options: ReadOptions, source: str = "the frame") -> SourceTable:
    """Convert a frame of any supported library into a table, which messages call `source`."""
    try:
        converted = _to_polars(frame, options, source)
    except InputError:
        raise
    except (pl.exceptions.PolarsError, TypeError, ValueError) as error:
        raise InputError(f"{source.capitalize()} cannot be read as a table: {error}") from None
    if converted.is_empty():
        raise InputError(f"{source.capitalize()} has no rows.")
    check_limit(converted.height * converted.width, options.max_values, "max_values")
    return typed_table(source, converted, private=options.is_matrix)


def _to_polars(frame: Any, options: ReadOptions, source: str) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame):
        return frame
    if isinstance(frame, pl.LazyFrame):
        # One row beyond the limit is enough to refuse it, without filling the memory.
        return frame.head(options.max_values // max(frame.collect_schema().len(), 1) + 1).collect()
    # pandas offers Arrow's stream too, but needs pyarrow for it.
    is_arrow = hasattr(type(frame), "__arrow_c_stream__") and not hasattr(type(frame), "iloc")
    if is_arrow or isinstance(frame, Mapping | list | tuple):
        return pl.DataFrame(frame, strict=False, infer_schema_length=None)
    # Asked of the type, because a pandas frame has an attribute for each column.
    if collector := next((name for name in _COLLECTORS if hasattr(type(frame), name)), None):
        return _to_polars(getattr(frame, collector)(), options, source)
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        return _from_pandas(frame, options, source)
    raise InputError(
        f"The data must be a path or a polars, pandas or Arrow frame, not {type(frame).__name__}."
    )


def _from_pandas(frame: Any, options: ReadOptions, source: str) -> pl.DataFrame:
    """Convert column by column: polars' own way needs pyarrow, and refuses `[1.5, "<0.5"]`."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        is_also_column = any(name in frame.columns for name in frame.index.names if name)
        frame = frame.reset_index(drop=is_also_column)
    header = [str(name) for name in frame.columns]
    names = column_names(header, range(len(header)), source, private=options.is_matrix)
    columns = [_from_pandas_column(column) for _, column in frame.items()]
    return pl.DataFrame(dict(zip(names, columns, strict=True)))


def _from_pandas_column(column: Any) -> pl.Series:
    """Convert a column to numbers, Booleans, ordered grades, or else text."""
    if column.dtype.kind in "iuf" and (array := column.to_numpy()).dtype.kind in "iuf":
        return pl.Series(array)
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    cells = [None if absent else cell for cell, absent in pairs]
    if {type(cell) for cell in cells if cell is not None} == {bool}:
        return pl.Series(cells, dtype=pl.Boolean)
    is_graded = getattr(column.dtype, "ordered", False)
    dtype = pl.Enum(list(map(str, column.dtype.categories))) if is_graded else pl.String()
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=dtype)
