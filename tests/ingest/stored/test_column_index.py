"""Columns read without the footer are those that polars reads with it."""

import datetime

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from youden_tasks.ingest.stored.column_index import ColumnIndex


def table(n=5000):
    rng = np.random.default_rng(0)
    numbers = pl.Series(rng.normal(size=n)).scatter(rng.choice(n, 50), None)
    types = (pl.Float32, pl.Int8, pl.Int64, pl.Decimal(9, 3), pl.Decimal(30, 3), pl.String)
    return pl.DataFrame(
        {
            **{f"as {dtype}": numbers.cast(dtype) for dtype in types},
            "unsigned": pl.Series(rng.integers(2**31, 2**32, n), dtype=pl.UInt32),
            "truth": numbers > 0,
            "words": rng.choice(["<0.5", "1.5", "ND"], n),
            "day": [datetime.date(2020, 1, 1)] * n,
            "local": pl.Series(np.arange(n)).cast(pl.Datetime("ns")),
            "instant": pl.Series(np.arange(n)).cast(pl.Datetime("ms", "UTC")),
            "hour": pl.Series(np.arange(n) * 10**9).cast(pl.Time),
            **{f"m{at}": rng.normal(size=n) for at in range(17)},
        }
    )


def by_duckdb(options):
    def write(path):
        table().write_parquet(first := path.with_name("first.parquet"))
        duckdb.connect().execute(f"COPY (FROM '{first}') TO '{path}' (FORMAT parquet, {options})")

    return write


@pytest.mark.parametrize(
    "write",
    [
        lambda path: table().write_parquet(path),
        lambda path: table().write_parquet(path, compression="uncompressed", row_group_size=300),
        lambda path: table().write_parquet(path, statistics=False, data_page_size=1000),
        by_duckdb("COMPRESSION snappy, ROW_GROUP_SIZE 2048"),
        by_duckdb("COMPRESSION gzip, FIELD_IDS 'auto'"),
    ],
)
def test_any_columns_in_any_order(tmp_path, write):
    write(path := tmp_path / "table.parquet")
    whole, index = pl.read_parquet(path), ColumnIndex.of(path)
    for columns in ([29], [25, 0, 8], list(range(30))):
        found = index.select(np.array(columns)).read()
        found.columns = [whole.columns[at] for at in columns]
        assert_frame_equal(found, whole[:, columns], check_exact=True)


def test_a_file_with_nested_columns_is_left_to_polars(tmp_path):
    pl.DataFrame({"a": [1.0], "b": [{"c": 2.0}]}).write_parquet(tmp_path / "table.parquet")
    assert ColumnIndex.of(tmp_path / "table.parquet") is None


def test_a_footer_that_is_not_understood_is_left_to_polars(tmp_path):
    table(10).write_parquet(path := tmp_path / "table.parquet")
    content = path.read_bytes()
    size = int.from_bytes(content[-8:-4], "little")
    half = content[-8 - size :][: size // 2]
    for footer in (half, bytes(size), b"\xff" * size):
        path.write_bytes(
            content[: -8 - size] + footer + len(footer).to_bytes(4, "little") + b"PAR1"
        )
        assert ColumnIndex.of(path) is None
