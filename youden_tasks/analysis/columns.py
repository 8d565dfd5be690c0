"""The description of a result table, from which its validation and its comments come."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

if TYPE_CHECKING:
    import pandera.polars as pa

Tables = Mapping[str, pl.DataFrame]
_SQL_TYPES = {
    pl.String: "VARCHAR",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE",
    pl.Boolean: "BOOLEAN",
    pl.Date: "DATE",
    pl.Datetime: "TIMESTAMP",
}


@dataclass(frozen=True)
class Column:
    name: str
    dtype: pl.DataType
    comment: str
    nullable: bool = True
    between: tuple[float, float] | None = None
    one_of: tuple[str, ...] | None = None

    @property
    def sql_type(self) -> str:
        return _SQL_TYPES[type(self.dtype)]


@dataclass(frozen=True)
class TableSchema:
    """A flat table. `key` names the columns that identify a row and give the rows their order."""

    name: str
    comment: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Give `frame` exactly this table's columns. Absent ones, NaN and infinity become null."""
        present = set(frame.columns)
        if not frame.height:
            return pl.DataFrame(schema=self.schema)

        def conformed(column: Column) -> pl.Expr:
            value = pl.col(column.name) if column.name in present else pl.lit(None)
            value = value.cast(column.dtype)
            if column.dtype.is_float():
                value = pl.when(value.is_finite()).then(value)
            return value.alias(column.name)

        return frame.select(conformed(column) for column in self.columns)

    def validate(self, frame: pl.DataFrame) -> pl.DataFrame:
        if frame.is_empty() and frame.schema == pl.Schema(self.schema):
            return frame
        return self.pandera_schema().validate(frame)

    def pandera_schema(self) -> "pa.DataFrameSchema":
        import pandera.polars as pa

        columns = {
            column.name: pa.Column(column.dtype, nullable=column.nullable)
            for column in self.columns
        }
        # One check for all the columns, since pandera runs a query for each check.
        tests = [test for column in self.columns if (test := _is_allowed(column)) is not None]
        check = pa.Check(lambda data: data.lazyframe.select(tests), name="values are allowed")
        return pa.DataFrameSchema(
            columns,
            checks=[check] if tests else [],
            strict=True,
            ordered=True,
            unique=list(self.key) or None,
            name=self.name,
        )


def _is_allowed(column: Column) -> pl.Expr | None:
    """Return a test of whether the column may hold each value, if it has one. Nulls pass."""
    value = pl.col(column.name)
    if column.one_of:
        return value.is_in(column.one_of) | value.is_null()
    if column.dtype.is_float():
        allowed = value.is_between(*column.between) if column.between else value.is_finite()
        return allowed | value.is_null()
    return None


def text(name: str, comment: str, *, required: bool = False) -> Column:
    return Column(name, pl.String(), comment, nullable=not required)


def label(name: str, comment: str, *one_of: str, required: bool = False) -> Column:
    return Column(name, pl.String(), comment, nullable=not required, one_of=one_of)


def count(name: str, comment: str) -> Column:
    return Column(name, pl.Int64(), comment)


def day(name: str, comment: str) -> Column:
    return Column(name, pl.Date(), comment, nullable=False)


def flag(name: str, comment: str) -> Column:
    return Column(name, pl.Boolean(), comment)


def number(name: str, comment: str, between: tuple[float, float] | None = None) -> Column:
    return Column(name, pl.Float64(), comment, between=between)


def share(name: str, comment: str) -> Column:
    return number(name, comment, (0, 1))


def columns_with_limits(column: Column) -> tuple[Column, ...]:
    """Return the column, then its `_low` and `_high`."""
    name, between = column.name, column.between
    return (
        column,
        number(f"{name}_low", f"Lower confidence limit of {name}", between),
        number(f"{name}_high", f"Upper confidence limit of {name}", between),
    )
