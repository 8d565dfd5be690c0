"""Exports to PostgreSQL, SQLite, DuckDB and Parquet."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import polars as pl
import pytest
import sqlalchemy as sql
from polars.testing import assert_frame_equal

import youden_tasks as yt
from tests.reference import ROOT
from tests.servers import PASSWORD, free_port
from tests.store.made_up import publish
from youden_tasks.errors import InputError, RunError
from youden_tasks.store.export import export_results
from youden_tasks.store.runs import read_tables
from youden_tasks.store.tables import STORED_TABLES

NAMES = ["γ-GT", "", "\\N", "\\.", "a,\"b\"\r\n'c' 100% :d", "NULL"]
KILLED = """
import os, signal, sys
from youden_tasks.store import export_database, publish
from youden_tasks.store.export import export_results

slices = publish.table_slices

def fatal(runs, name):
    yield from slices(runs, name)
    if name == "history":
        os.kill(os.getpid(), signal.SIGKILL)

publish.table_slices = export_database.table_slices = fatal
export_results(*sys.argv[1:])
"""


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    rows = [{"marker": name, "cutoff": 0.1 + 0.2, "q_value": 5e-324} for name in NAMES]
    return publish(tmp_path_factory.mktemp("first"), *rows).out


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    return publish(tmp_path_factory.mktemp("second")).out


@pytest.fixture(params=["duckdb", "sqlite", pytest.param("postgresql", marks=pytest.mark.system)])
def target(request, tmp_path):
    if request.param == "duckdb":
        return str(tmp_path / "marts.duckdb")
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/marts.db"
    url = request.getfixturevalue("postgres")
    execute(url, f'CREATE SCHEMA "{tmp_path.name}"')
    return f"{url}?options=-csearch_path={tmp_path.name}"


def execute(target, statement):
    if target.endswith(".duckdb"):
        with duckdb.connect(target) as connection:
            return connection.execute(statement).fetchall()
    url = target.replace("postgresql:", "postgresql+psycopg:")
    with sql.create_engine(url, poolclass=sql.NullPool).begin() as connection:
        result = connection.exec_driver_sql(statement)
        return list(map(tuple, result)) if result.returns_rows else None


def assert_holds(target, out):
    for name, expected in read_tables(out).items():
        rows = execute(target, f"SELECT * FROM {name}")
        found = pl.DataFrame(rows, expected.columns, orient="row", infer_schema_length=None)
        if target.startswith("sqlite"):
            times = [column.name for column in expected if column.dtype == pl.Datetime]
            found = found.with_columns(pl.col(times).str.to_datetime())
        assert_frame_equal(found.cast(expected.schema), expected, check_exact=True)


def test_tables_read_back_equal_and_views_on_them_survive(target, first, second):
    execute(target, "CREATE TABLE own AS SELECT 1 AS x")
    assert PASSWORD not in export_results(first, target)[0]
    assert_holds(target, first)
    execute(target, "CREATE VIEW best AS SELECT marker FROM leaderboard")
    # As an earlier release would have left it.
    execute(target, f"ALTER TABLE runs DROP COLUMN {STORED_TABLES['runs'].columns[-1].name}")
    export_results(second, target)
    assert_holds(target, second)
    assert execute(target, "SELECT * FROM best, own") == [("CK", 1)]


@pytest.mark.parametrize("kind", ["TABLE", "VIEW"])
def test_a_table_that_no_export_made_is_never_replaced(target, first, second, kind):
    export_results(first, target)
    execute(target, "DROP TABLE runs")
    execute(target, f"CREATE {kind} Runs AS SELECT 42 AS kilometres")
    with pytest.raises(InputError, match="no export made: runs"):
        export_results(second, target)
    assert execute(target, "SELECT * FROM runs") == [(42,)]
    assert execute(target, "SELECT count(*) FROM leaderboard") == [(len(NAMES),)]


@pytest.mark.system
def test_an_export_that_is_killed_leaves_the_earlier_tables_whole(target, first, second):
    export_results(first, target)
    killed = subprocess.run([sys.executable, "-c", KILLED, second, target], cwd=ROOT)
    assert killed.returncode == -signal.SIGKILL
    assert_holds(target, first)
    export_results(second, target)
    assert_holds(target, second)


@pytest.mark.system
@pytest.mark.parametrize("target", ["postgresql"], indirect=True)
def test_exports_at_once_take_turns(target, first):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(export_results, [first] * 3, [target] * 3))
    assert_holds(target, first)


def test_wrong_targets_are_refused_without_their_password(first):
    with pytest.raises(InputError, match="no export made: leaderboard"):
        export_results(first, first / "results.duckdb")
    pytest.importorskip("psycopg")
    url = f"postgresql://lab:{PASSWORD}@127.0.0.1:{free_port()}/labs"
    for format, error in ((None, RunError), ("csv", InputError)):
        with pytest.raises(error) as caught:
            export_results(first, url, format)
        assert PASSWORD not in str(caught.value)


def test_parquet_files_read_back_equal_and_replace_only_their_like(first, second, tmp_path):
    folder = tmp_path / "x.parquet"
    for out in (second, first):
        export_results(out, folder)
    for name, expected in read_tables(first).items():
        assert_frame_equal(pl.read_parquet(folder / f"{name}.parquet"), expected, check_exact=True)
    pl.DataFrame({"kilometres": [42]}).write_parquet(folder / "runs.parquet")
    with pytest.raises(InputError, match=r"no export made: runs\.parquet"):
        export_results(second, folder)


def test_the_public_schemas_take_the_tables_and_name_a_wrong_column(first):
    tables = read_tables(first)
    assert list(yt.schemas) == list(tables)
    for name, frame in tables.items():
        assert yt.schemas[name].validate(frame).equals(frame)
    board = tables["leaderboard"]
    for column, wrong in {"auc": 1.5, "cutoff": float("nan"), "status": "fine"}.items():
        with pytest.raises(Exception, match=f"Column '{column}'"):
            yt.schemas["leaderboard"].validate(board.with_columns(pl.lit(wrong).alias(column)))
