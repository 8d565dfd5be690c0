"""The result tables as pandera schemas, for programs that take them in: `youden_tasks.schemas`."""

from math import inf
from typing import NoReturn

import pandera.polars as pa

from youden_tasks.analysis.columns import Column, TableSchema
from youden_tasks.errors import unknown_name
from youden_tasks.store.tables import STORED_TABLES


def _table_contract(table: TableSchema) -> pa.DataFrameSchema:
    """Return a table's schema. It allows further columns, since later releases may add some."""
    return pa.DataFrameSchema(
        {column.name: _column_contract(column) for column in table.columns},
        unique=list(table.key) or None,
        name=table.name,
        description=table.comment,
    )


def _column_contract(column: Column) -> pa.Column:
    """Return a column's schema, with checks of its own, so that a failure names the column."""
    checks = []
    if column.one_of:
        checks.append(pa.Check.isin(column.one_of))
    elif column.between:
        checks.append(pa.Check.in_range(*column.between))
    elif column.dtype.is_float():
        checks.append(pa.Check.in_range(-inf, inf, include_min=False, include_max=False))
    return pa.Column(column.dtype, checks, nullable=column.nullable, description=column.comment)


class TableSchemas(dict[str, pa.DataFrameSchema]):
    """A pandera schema for each result table, by the table's name, for polars frames.

    Each checks the columns' types, nulls, ranges and labels, and that the table's key is unique.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> results = yt.analyze("data/wdbc.toml", markers="mean_radius")
    >>> yt.schemas["leaderboard"].validate(results.leaderboard).height
    1
    >>> yt.schemas["leaderboard"].columns["marker"].nullable
    False
    """

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(unknown_name("table", name, self))


schemas = TableSchemas({name: _table_contract(table) for name, table in STORED_TABLES.items()})
