"""One random study, saved in every format that can be written here, gives identical tables."""

import bz2
import gzip
import lzma
import sqlite3
import zipfile
from contextlib import closing

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from tests.ingest.support import text_of, write_workbook
from youden_tasks.analysis.tables import ANALYSIS_TABLES

pyreadstat = pytest.importorskip("pyreadstat")

ROLES = ["ID", "DX", "SITE"]


def random_study(rng):
    """Its names are short and in capitals, as the oldest formats need."""
    n = int(rng.integers(30, 60))
    is_case = rng.permutation(n) % 2
    # A portable SPSS file has digits in base 30, which hold quarters exactly.
    smooth = (rng.normal(is_case, 1) * 400).round() / 4
    markers = {
        "SMOOTH": smooth,
        "GAPS": np.where(rng.random(n) < 0.2, np.nan, rng.permutation(smooth)),
        "GRADE": rng.poisson(2 + is_case).astype(float),
        "LIMITS": [str(x) if x > -40 else "<-40" for x in smooth - 10 * is_case],
    }
    ids = [f"P{at:03}" for at in range(n)]
    described = [ids, np.array(["well", "ill"])[is_case], rng.choice(["east", "west"], n)]
    return pl.DataFrame(dict(zip(ROLES, described, strict=True)) | markers, nan_to_null=True)


def save_text(rows, path):
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    path.write_text(text_of(cells, "\t"))


def save_zip(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("labs.csv", frame.write_csv())


def save_sqlite(frame, path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"CREATE TABLE labs ({', '.join(frame.columns)})")
        database.executemany(f"INSERT INTO labs VALUES ({','.join('?' * 7)})", frame.rows())


def save_duckdb(frame, path):
    frame.write_parquet(f"{path}.parquet")
    with duckdb.connect(path) as database:
        database.read_parquet(f"{path}.parquet").create("labs")


def save_geo(frame, path):
    above = [["!Sample_geo_accession", *frame["ID"]]]
    for name in ROLES[1:]:
        above.append(["!Sample_characteristics_ch1", *(f"{name}: {x}" for x in frame[name])])
    table = [["ID_REF", *frame["ID"]], *([own.name, *own] for own in frame.drop(ROLES))]
    save_text([*above, ["!series_matrix_table_begin"], *table, ["!series_matrix_table_end"]], path)


def save_adat(frame, path):
    markers = frame.columns[3:]
    top = [["^HEADER"], ["^TABLE_BEGIN"], ["", "", "", "SeqId", *markers], ROLES]
    save_text([*top, *([*row[:3], "", *row[3:]] for row in frame.rows())], path)


def save_olink(frame, path):
    markers = frame.columns[3:]
    top = [["Assay", *markers, *ROLES[1:]], ["OlinkID", *(f"OID{at}" for at in range(4))], []]
    write_workbook(path, data=[*top, *frame.select("ID", *markers, *ROLES[1:]).rows()])


def packed(compress):
    return lambda frame, path: path.write_bytes(compress(frame.write_csv().encode()))


def statistical(kind, **keywords):
    return lambda frame, path: getattr(pyreadstat, f"write_{kind}")(frame, str(path), **keywords)


WRITERS = {
    "csv": pl.DataFrame.write_csv,
    "utf-16": lambda frame, path: path.write_text(frame.write_csv(separator=";"), "utf-16"),
    "gzip": packed(gzip.compress),
    "bzip2": packed(lambda data: bz2.compress(data, 1)),
    "xz": packed(lzma.compress),
    "zip": save_zip,
    "xlsx": lambda frame, path: write_workbook(path, data=[frame.columns, *frame.rows()]),
    "parquet": pl.DataFrame.write_parquet,
    "feather": lambda frame, path: frame.write_ipc(path, compression="zstd"),
    "arrow stream": pl.DataFrame.write_ipc_stream,
    "json": pl.DataFrame.write_json,
    "json lines": pl.DataFrame.write_ndjson,
    "sqlite": save_sqlite,
    "duckdb": save_duckdb,
    "sav": statistical("sav"),
    "zsav": statistical("sav", compress=True),
    "por": statistical("por"),
    "dta 12": statistical("dta", version=12),
    "dta 15": statistical("dta", version=15),
    "xpt 5": statistical("xport", file_format_version=5),
    "xpt 8": statistical("xport", file_format_version=8),
    "geo": save_geo,
    "adat": save_adat,
    "olink": save_olink,
}
SETTINGS = {"outcome": "DX", "case": "ill", "cohort": "SITE", "n_resamples": 20, "workers": 1}


@pytest.fixture(scope="module", params=[0, 1])
def study(request):
    frame = random_study(np.random.default_rng(request.param))
    return frame, yt.analyze(frame, **SETTINGS)


@pytest.mark.parametrize("form", WRITERS)
def test_the_tables_are_identical(study, form, tmp_path):
    frame, expected = study
    WRITERS[form](frame, tmp_path / "nameless")
    results = yt.analyze(tmp_path / "nameless", **SETTINGS)
    assert results.leaderboard.height == 8
    for name in ANALYSIS_TABLES:
        found, wanted = (getattr(each, name).drop("run_id") for each in (results, expected))
        if name == "data_notes":
            # An assay's file says itself that its ids are no markers.
            is_alike = ~pl.col("kind").is_in(["annotations", "skipped_column"])
            found, wanted = found.filter(is_alike), wanted.filter(is_alike)
        assert_frame_equal(found, wanted, check_exact=True)
