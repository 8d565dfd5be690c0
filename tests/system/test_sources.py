"""One study gives the same tables wherever its data lie."""

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from tests.pipeline.studies import subjects
from tests.servers import write_table
from youden_tasks.analysis.tables import ANALYSIS_TABLES
from youden_tasks.errors import InputError
from youden_tasks.locations import locate
from youden_tasks.study_file import load_study

pytestmark = pytest.mark.system
SETTINGS = {"outcome": "ill", "case": "yes", "id": "patient", "cohort": "site", "n_resamples": 50}


def test_every_source_gives_identical_tables(tmp_path, bucket, postgres):
    deltalake = pytest.importorskip("deltalake")
    rng = np.random.default_rng(0)
    frame = subjects().with_columns(
        count=rng.poisson(20, 80),
        gappy=pl.when(pl.col("m0") > 0.5).then(pl.col("m1") + rng.normal(size=80)),
        censored=pl.when(pl.col("m0") < 1).then(pl.lit("<1")).otherwise(pl.col("m0").cast(str)),
    )
    frame.write_parquet(tmp_path / "labs.parquet")
    frame.write_csv(tmp_path / "labs.csv")
    for name in ("labs.parquet", "labs.csv"):
        (locate(bucket) / name).upload(tmp_path / name)
    write_table(postgres, "study", frame)
    write_table(f"sqlite:///{tmp_path}/labs.db", "study", frame)
    with duckdb.connect(tmp_path / "labs.duckdb") as connection:
        connection.execute(f"CREATE TABLE study AS FROM '{tmp_path}/labs.parquet'")
    for content in (frame.with_columns(m0=0.0), frame):
        deltalake.write_deltalake(
            tmp_path / "delta", content, mode="overwrite", partition_by="site"
        )
    for path in (each for each in (tmp_path / "delta").rglob("*") if each.is_file()):
        (locate(bucket) / path.relative_to(tmp_path).as_posix()).upload(path)

    expected = yt.analyze(tmp_path / "labs.parquet", **SETTINGS)
    assert expected.leaderboard["status"].to_list() == ["ok"] * 10
    sources = [
        (frame, {}),
        (frame.lazy(), {}),
        (duckdb.read_parquet(str(tmp_path / "labs.parquet")), {}),
        (f"{bucket}/labs.parquet", {}),
        (f"{bucket}/*.csv", {}),
        (postgres, {"table": "study"}),
        (postgres, {"query": "SELECT * FROM study ORDER BY m1"}),
        (tmp_path / "labs.db", {}),
        (tmp_path / "labs.duckdb", {}),
        (tmp_path / "delta", {}),
        (f"{bucket}/delta", {}),
    ]
    for data, settings in sources:
        results = yt.analyze(data, **SETTINGS, **settings)
        for name in ANALYSIS_TABLES:
            found, wanted = (getattr(each, name).drop("run_id") for each in (results, expected))
            assert_frame_equal(found, wanted, check_exact=True)


def test_a_study_file_in_a_bucket_finds_its_files_beside_it(bucket):
    folder, frame = locate(bucket) / "liver", subjects()
    for site, rows in frame.drop("ill").partition_by("site", as_dict=True).items():
        part = folder / f"labs/site={site[0]}/part.csv"
        part.write_bytes(rows.drop("site").write_csv().encode())
    (folder / "../people.csv").write_bytes(frame["patient", "ill"].write_csv().encode())
    text = 'data = "labs/**/*.csv"\nsamples = "../people.csv"\noutcome = "ill"\nid = "patient"'
    (folder / "panel.toml").write_bytes(text.encode())

    study = load_study(f"{folder}/panel.toml")
    assert (study.name, study.out) == ("panel", f"{bucket}/liver/results")
    found = yt.analyze(f"{folder}/panel.toml", **SETTINGS).leaderboard
    assert_frame_equal(
        found.drop("run_id"), yt.analyze(frame, **SETTINGS).leaderboard.drop("run_id")
    )
    with pytest.raises(InputError, match=r"Did you mean 'panel\.toml'"):
        load_study(f"{folder}/panels.toml")
