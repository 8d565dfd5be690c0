"""A DuckDB file that is open, SQLite, warehouses, and tables with a log."""

import sqlite3
import subprocess
import sys
import traceback
from contextlib import closing

import duckdb
import polars as pl
import pytest

from tests.ingest.support import (
    BELOW,
    EXPECTED,
    ROWS,
    assert_clean,
    load,
    refusal,
    values_of,
    write,
)
from tests.servers import PASSWORD, free_port, write_table
from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.readers import warehouse
from youden_tasks.ingest.readers.options import ReadOptions

FRAME = pl.DataFrame(
    {"id": [row[0] for row in ROWS], "diagnosis": [row[1] for row in ROWS], **EXPECTED}
)
WRITING = [
    "DELETE FROM labs",
    "SELECT 1; DELETE FROM labs",
    "WITH gone AS (DELETE FROM labs RETURNING *) SELECT * FROM gone",
    "SELECT * INTO copy FROM labs",
]


def another_process_can_write(module, path):
    options = ", timeout=0" if module == "sqlite3" else ""
    script = f"import {module}, sys; {module}.connect(sys.argv[1]{options}).execute(sys.argv[2])"
    command = [sys.executable, "-c", script, path, "CREATE TABLE intruder (x INT)"]
    said = subprocess.run(command, capture_output=True, text=True, check=False)
    assert not said.returncode or "lock" in said.stderr
    return not said.returncode


@pytest.mark.parametrize("version", [duckdb.__version__, "1.5.0"], ids=["in place", "by a copy"])
def test_a_duckdb_file_that_this_process_holds_is_read_and_stays_locked(
    tmp_path, monkeypatch, version
):
    monkeypatch.setattr(duckdb, "__version__", version)
    path = tmp_path / "warehouse.duckdb"
    FRAME.write_parquet(tmp_path / "labs.parquet")
    # As dbt-duckdb leaves it: open, with its own configuration, and the last writes in the log.
    with duckdb.connect(path, config={"threads": 1}) as held:
        held.execute(f"CREATE TABLE raw AS FROM '{tmp_path}/labs.parquet' LIMIT 4; CHECKPOINT")
        held.execute(f"INSERT INTO raw FROM '{tmp_path}/labs.parquet' OFFSET 4")
        held.execute("CREATE VIEW labs AS FROM warehouse.main.raw")
        assert_clean(load(path, table="labs"))
        held.execute("BEGIN; DELETE FROM raw")
        assert_clean(load(f"duckdb:///{path}", query="FROM labs"))
        held.execute("ROLLBACK; UPDATE raw SET delta = -delta")
        assert values_of(load(path, table="raw"))["delta"] == [-x for x in EXPECTED["delta"]]
        assert "Say what to read" in refusal(tmp_path / "*.duckdb")
        assert not another_process_can_write("duckdb", path)
        held.execute("CREATE TABLE later AS FROM raw")
    assert another_process_can_write("duckdb", path)
    assert values_of(load(path, table="later"))["delta"] == [-x for x in EXPECTED["delta"]]


@pytest.fixture
def sqlite_file(tmp_path):
    path = tmp_path / "labs #1.db"
    write_table(f"sqlite:///{path}", "labs", FRAME)
    return path


def test_an_sqlite_file_by_path_or_url(sqlite_file):
    before = sqlite_file.read_bytes()
    assert_clean(load(sqlite_file))
    assert_clean(load(f"sqlite:///{sqlite_file}", table="LABS"))
    assert_clean(load(sqlite_file, query="SELECT * FROM labs WHERE id NOT LIKE '%:x; into';"))
    assert "Did you mean 'labs'" in refusal(sqlite_file, table="lab")
    assert "no such column" in refusal(sqlite_file, query="SELECT absent FROM labs")
    assert "has no rows" in refusal(sqlite_file, query="SELECT * FROM labs LIMIT 0")
    assert "over the limit" in refusal(sqlite_file, max_values=10)
    for query in WRITING:
        assert "one SELECT" in refusal(sqlite_file, query=query)
    assert sqlite_file.read_bytes() == before
    assert "Cannot find" in refusal(f"sqlite:///{sqlite_file}x")
    assert list(sqlite_file.parent.iterdir()) == [sqlite_file]


def test_an_sqlite_file_that_this_process_is_writing_stays_locked(sqlite_file):
    with closing(sqlite3.connect(sqlite_file)) as held:
        held.execute("DELETE FROM labs")
        assert_clean(load(sqlite_file))
        assert not another_process_can_write("sqlite3", sqlite_file)


@pytest.mark.parametrize("values_at_a_time", [1, 1000])
def test_a_column_keeps_its_cells_whatever_their_types(sqlite_file, monkeypatch, values_at_a_time):
    monkeypatch.setattr(warehouse, "_VALUES_AT_A_TIME", values_at_a_time)
    with closing(sqlite3.connect(sqlite_file)) as connection, connection:
        connection.execute("ALTER TABLE labs ADD mixed")
        connection.execute("ALTER TABLE labs ADD long_id")
        for row, cell in enumerate([None, 2, 2.5, "<0.5", 7, "8.5"], start=1):
            update = "UPDATE labs SET mixed = ?, long_id = ? WHERE rowid = ?"
            connection.execute(update, (cell, 2**60 + row, row))
    dataset = load(sqlite_file, id="long_id", markers="mixed")
    assert values_of(dataset) == {"mixed": [None, 2, 2.5, BELOW, 7, 8.5]}


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://lab:{password}@127.0.0.1:{port}/labs",
        "postgresql://lab:a@{password}@127.0.0.1:{port}/labs",
        "postgresql://lab:{password}/?#x@127.0.0.1:{port}/labs",
        "postgresql://127.0.0.1:{port}/labs?user=lab&password={password}",
        "postgresql://lab:{password}@127.0.0.1:port/labs",
        "postgresql://lab:${{LAB_PASSWORD}}@127.0.0.1:{port}/labs?no_such_option=1",
        "postgresql:/lab:{password}@127.0.0.1:{port}/labs",
        "nodriver://lab:{password}@127.0.0.1:{port}/labs",
        "jdbc:postgresql://127.0.0.1:{port}/labs?password={password}",
        "host=127.0.0.1 port={port} password={password}",
        "https://lab:{password}@127.0.0.1:{port}/labs.csv",
        "s3://key:{password}@bucket/labs.csv",
    ],
)
def test_no_error_shows_a_password(url, monkeypatch):
    monkeypatch.setenv("LAB_PASSWORD", PASSWORD)
    url = url.format(password=PASSWORD, port=free_port())
    with pytest.raises(InputError) as caught:
        load(url, table="labs")
    assert PASSWORD not in "".join(traceback.format_exception(caught.value))


def test_a_server_that_is_down_may_be_worth_another_try():
    pytest.importorskip("psycopg")
    with pytest.raises(SourceUnavailableError, match="refused"):
        load(f"postgresql://lab@127.0.0.1:{free_port()}/labs", table="labs")


@pytest.mark.system
def test_postgresql_is_read_and_cannot_be_written(postgres, monkeypatch):
    psycopg = pytest.importorskip("psycopg")
    write_table(postgres, "labs", FRAME)
    with psycopg.connect(postgres, autocommit=True) as owner:
        owner.execute(
            """CREATE SCHEMA "Marts"; CREATE SEQUENCE counter;
            CREATE MATERIALIZED VIEW "Marts"."100% labs" AS
            SELECT id, diagnosis, glucose::numeric, platelets::real, delta,
                   now() AS seen, gen_random_uuid() AS key, '{"a": 1}'::jsonb AS extra FROM labs"""
        )
        assert_clean(load(postgres, table="marts.100% labs"))
        monkeypatch.setenv("LAB_PASSWORD", PASSWORD)
        by_variable = postgres.replace(PASSWORD, "${LAB_PASSWORD}")
        assert_clean(load(by_variable, query="SELECT * FROM labs WHERE id::text LIKE 'P%'"))
        monkeypatch.setenv("PGPASSWORD", PASSWORD)
        assert_clean(load(postgres.replace(f":{PASSWORD}", ""), table="labs"))
        typed = "SELECT delta > 0 AS b, current_date AS d, 1 AS i FROM labs"
        frame = warehouse.read_warehouse(postgres, ReadOptions(query=typed)).frame
        assert frame.dtypes == [pl.Boolean, pl.Date, pl.Int64]

        for query in WRITING:
            assert "one SELECT" in refusal(postgres, query=query)
        assert "read-only" in refusal(postgres, query="SELECT *, nextval('counter') FROM labs")
        assert owner.execute("SELECT count(*) FROM labs").fetchone() == (len(ROWS),)
    with pytest.raises(InputError, match="authentication failed") as caught:
        load(postgres.replace(PASSWORD, "wrong-lily"), table="labs")
    assert "wrong-lily" not in str(caught.value)
    assert not isinstance(caught.value, SourceUnavailableError)


def test_a_delta_table_is_read_through_its_log(tmp_path):
    deltalake = pytest.importorskip("deltalake")
    table = tmp_path / "labs"
    withdrawn = FRAME.with_columns(id="withdrawn " + pl.col("id"))
    deltalake.write_deltalake(table, FRAME.with_columns(delta=0.0), partition_by="diagnosis")
    deltalake.write_deltalake(table, pl.concat([FRAME, withdrawn]), mode="overwrite")
    deltalake.DeltaTable(table).delete("id LIKE 'withdrawn%'")
    assert pl.read_parquet(table / "*" / "*.parquet").height > 2 * FRAME.height
    found = values_of(load(table))
    assert sorted(zip(*found.values(), strict=True)) == sorted(FRAME.select(*EXPECTED).rows())
    part = next(table.glob("*/*.parquet"))
    for way_in in (tmp_path, table / "*" / "*.parquet", part.parent, part):
        assert "is a Delta table" in refusal(way_in)


@pytest.mark.parametrize(
    ("log", "way_out"),
    [("metadata/00001-a.metadata.json", "scan_iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_a_table_whose_log_cannot_be_read_is_refused(tmp_path, log, way_out):
    table = tmp_path / "labs"
    write(table, "{}", log)
    (table / "data").mkdir()
    FRAME.write_parquet(table / "data" / "part.parquet")
    for way_in in (tmp_path, table, table / "data", table / "data" / "*.parquet"):
        assert way_out in refusal(way_in)
