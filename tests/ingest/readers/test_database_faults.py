"""What databases and their drivers do that a plain table does not show."""

import json
import socket
import sqlite3
import threading
import uuid
from contextlib import closing

import duckdb
import pytest

from tests.ingest.readers.test_databases import FRAME
from tests.ingest.support import EXPECTED, assert_clean, load, refusal
from tests.servers import write_table
from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.readers.warehouse import _one_select


@pytest.mark.parametrize(
    ("dialect", "query", "rest"),
    [
        ("mysql", "# Ann's labs; put into one table\nSELECT * FROM labs", ""),
        ("mysql", r"SELECT 'it\'s; into', `a;into` FROM labs", "; # the end"),
        ("postgresql", "SELECT $$it's; into$$, $a$ $$; $a$ FROM labs", "; -- the end"),
        ("postgresql", r"SELECT E'it\'s;', 'C:\', extra #>> '{a}', a$b$ FROM labs", ";"),
        ("sqlite", "SELECT [put into; it's] FROM labs", ""),
    ],
)
def test_comments_and_strings_are_those_of_the_dialect(dialect, query, rest):
    assert _one_select(query + rest, dialect) == query
    with pytest.raises(InputError, match="one SELECT"):
        _one_select(f"{query}\n; DROP TABLE labs", dialect)


@pytest.mark.parametrize(
    ("dialect", "query"),
    [
        ("postgresql", "SELECT 1 # 2; DROP TABLE labs"),
        ("mysql", "SELECT 1--1; DROP TABLE labs"),
        ("mysql", "SELECT * FROM labs /*! INTO OUTFILE 'x' */"),
    ],
)
def test_what_only_looks_like_a_comment_is_code(dialect, query):
    with pytest.raises(InputError, match="one SELECT"):
        _one_select(query, dialect)


@pytest.mark.parametrize(
    ("code", "may_pass"), [(1054, False), (1049, False), (1142, False), (1040, True), (1205, True)]
)
def test_mysqls_error_code_decides_whether_to_try_again(code, may_pass):
    pytest.importorskip("pymysql")
    error = b"\xff" + code.to_bytes(2, "little") + b"#42000The server's words"

    def answer():
        with listener.accept()[0] as client:
            client.sendall(len(error).to_bytes(4, "little") + error)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        with pytest.raises(InputError, match="The server's words") as caught:
            load(f"mysql+pymysql://lab@127.0.0.1:{listener.getsockname()[1]}/labs", table="labs")
    assert isinstance(caught.value, SourceUnavailableError) == may_pass


def test_unused_columns_of_duckdb_may_hold_anything(tmp_path):
    FRAME.write_parquet(tmp_path / "labs.parquet")
    with duckdb.connect(tmp_path / "labs.duckdb") as connection:
        connection.execute(
            f"""CREATE TABLE labs AS SELECT *, 'infinity'::date AS a, '-infinity'::timestamp AS b,
            INTERVAL 1 MONTH AS c, '\\xFF'::blob AS d, MAP {{1: [2]}} AS e, '101'::bit AS f,
            '24:00:00'::time AS g, DATE '5000000-01-01' AS h, union_value(n := 'x') AS i
            FROM '{tmp_path}/labs.parquet'"""
        )
    assert_clean(load(tmp_path / "labs.duckdb", exclude="f"))


def test_unused_text_of_sqlite_need_not_be_utf8(tmp_path):
    write_table(f"sqlite:///{tmp_path}/labs.db", "labs", FRAME)
    with closing(sqlite3.connect(tmp_path / "labs.db")) as connection:
        connection.executescript("ALTER TABLE labs ADD a; UPDATE labs SET a = CAST(x'E9' AS TEXT)")
    assert_clean(load(tmp_path / "labs.db"))


@pytest.mark.system
def test_postgresql_of_any_encoding_and_with_any_unused_column(postgres):
    psycopg = pytest.importorskip("psycopg")
    with psycopg.connect(postgres, autocommit=True) as owner:
        owner.execute("CREATE DATABASE old ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0")
    url = postgres.removesuffix("postgres") + "old"
    write_table(f"{url}?client_encoding=utf8", "labs", FRAME)
    odd = r"""SELECT *, 'infinity'::timestamp a, '-infinity'::timestamptz b, 'infinity'::date c,
        '0044-03-15 BC'::date d, '24:00'::time e, '100000000 years'::interval f,
        '{infinity}'::date[] g, '[2020-01-01,infinity]'::tsrange h, '\xff'::bytea i,
        point(1, 2) j, $$é; into$$ k FROM labs; -- all of them"""
    assert_clean(load(url, query=odd))
    latin = r"SELECT *, convert_from('\xe9', 'SQL_ASCII') AS note FROM labs"
    assert "?client_encoding=latin1" in refusal(url, query=latin)
    assert_clean(load(f"{url}?client_encoding=latin1", query=latin))

    with psycopg.connect(url, autocommit=True) as owner:
        owner.execute("CREATE MATERIALIZED VIEW unfilled AS TABLE labs WITH NO DATA")
    for query in ("SELECT absent FROM labs", "TABLE unfilled"):
        with pytest.raises(InputError) as caught:
            load(url, query=query)
        assert not isinstance(caught.value, SourceUnavailableError)


@pytest.mark.parametrize("feature", ["columnMapping", "v2Checkpoint"])
def test_a_delta_table_with_a_newer_feature_is_read(tmp_path, feature):
    pytest.importorskip("deltalake", minversion="1.7")
    is_mapped = feature == "columnMapping"
    fields, stored = [], {}
    for number, column in enumerate(FRAME, start=1):
        stored[column.name] = f"col-{number}" if is_mapped else column.name
        mapping = {"id": number, "physicalName": stored[column.name]} if is_mapped else {}
        metadata = {f"delta.columnMapping.{key}": value for key, value in mapping.items()}
        kind = "double" if column.name in EXPECTED else "string"
        fields.append({"name": column.name, "type": kind, "nullable": True, "metadata": metadata})
    FRAME.rename(stored).write_parquet(tmp_path / "part.parquet")
    features = {"readerFeatures": [feature], "writerFeatures": [feature]}
    table = {
        "id": str(uuid.UUID(int=1)),
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": [],
        "configuration": {"delta.columnMapping.mode": "name"} if is_mapped else {},
    }
    size = (tmp_path / "part.parquet").stat().st_size
    file = {"path": "part.parquet", "size": size, "modificationTime": 0, "dataChange": True}
    actions = [
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}},
        {"metaData": table},
        {"add": {**file, "partitionValues": {}}},
    ]
    logs = {"json": actions}
    if not is_mapped:
        checkpoint = [{"checkpointMetadata": {"version": 0}}, *actions]
        logs[f"checkpoint.{uuid.UUID(int=2)}.json"] = checkpoint
    (tmp_path / "_delta_log").mkdir()
    for ending, lines in logs.items():
        (tmp_path / "_delta_log" / f"{0:020}.{ending}").write_text(
            "\n".join(map(json.dumps, lines))
        )
    assert_clean(load(tmp_path))
