"""Forms combined at random, damage at random, and one study in every layout."""

import gzip
import random
from contextlib import suppress

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from tests.ingest.support import (
    ABOVE,
    BELOW,
    CLEAN,
    HEADER,
    ROWS,
    load,
    text_of,
    values_of,
    write,
    write_workbook,
)
from tests.reference import ROOT
from youden_tasks.analysis.tables import ANALYSIS_TABLES
from youden_tasks.ingest.draft_study import draft_study

N_TRIALS = 40
GAPS = ["", "NA", "N/A", "NaN", "null", ".", "?", "-", "#N/A"]


def spelt(value, decimal, thousands, rng):
    if value is None:
        return rng.choice(GAPS)
    if value in (BELOW, ABOVE):
        cell = rng.choice(["<-4.5", "< -4.5", "<=-4.5", "≤-4.5"]) if value == BELOW else ">90000"
    else:
        cell = rng.choice([f"{value:,.2f}", f"{value:.2f}", f"{value:.8E}"])
    cell = cell.translate({ord("."): decimal, ord(","): thousands, ord("-"): rng.choice("-−")})
    return rng.choice(["", " ", "\u00a0"]) + cell + rng.choice(["", " "])


@pytest.mark.parametrize("seed", range(60))
def test_forms_combine(tmp_path, seed):
    rng = random.Random(seed)
    n = rng.randint(8, 20)
    is_case = [at % 2 == 1 for at in range(n)]
    expected = {
        name: [
            rng.choice([None, BELOW, ABOVE])
            if at and rng.random() < 0.3
            else round(rng.uniform(-4, top), 2)
            for at in range(n)
        ]
        for name, top in (("Größe µg", 9), ("CA 19-9", 80_000), ("a;b,c", 2000))
    }
    decimal, thousands = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u202f")])
    labels = rng.choice(
        [(["ill", "ILL ", "Ill"], ["well", " Well"]), (["1", "1.0", "true"], ["0", "false"])]
    )
    columns = {
        name: [spelt(x, decimal, thousands, rng) for x in own] for name, own in expected.items()
    }
    columns[rng.choice(["diagnosis", "DIAGNOSIS "])] = [
        rng.choice(labels[not ill]) for ill in is_case
    ]
    columns["comment"] = [
        rng.choice(["", "late, again", 'a "note"', "two\nlines"]) for _ in is_case
    ]
    columns["comment"][0] = "first"
    columns["Subject ID"] = [str(rng.randint(1, 9999)) for _ in is_case]
    if rng.random() < 0.3:
        columns[""] = [""] * n
    names = rng.sample(list(columns), len(columns))
    rows = [list(row) for row in zip(*(columns[name] for name in names), strict=True)]
    if rng.random() < 0.4:
        rows.insert(rng.randrange(n), rng.choice([[], [""] * len(names)]))
    above = rng.choice([[], [["Trial 7; final, locked"]], [["Export"], ["Date", "2021-03-04"], []]])
    below = rng.choice([[], [[], ["* measured twice"]], [["Total", *["12"] * (len(names) - 1)]]])
    table = [*above, names, *rows, *below]
    if rng.random() < 0.2:
        path = write_workbook(tmp_path / "labs.xlsx", data=table)
    else:
        text = text_of(table, rng.choice(",;\t|")).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        if encoding == "cp1252":
            text = text.replace("−", "-").replace("≤", "<=").replace("\u202f", "\u00a0")
        content = text.encode(encoding)
        path = write(tmp_path, gzip.compress(content) if rng.random() < 0.2 else content)
    dataset = load(path, case=labels[0][0])
    assert values_of(dataset) == expected
    assert dataset.contrasts[0].is_case.tolist() == is_case


def damaged(content, rng):
    pieces = [
        b'"',
        b",",
        b";",
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"<",
        b" ",
        b"\t",
        b"e999",
        b"Total",
        b"",
    ]
    for _ in range(rng.randint(1, 5)):
        at = rng.randrange(len(content) + 1)
        content = content[:at] + rng.choice(pieces) + content[at + rng.choice([0, 1, 3, 30, 999]) :]
    return content


@pytest.mark.parametrize("source", ["wide", "long", "matrix", "parquet", "excel"])
def test_damage_ends_in_a_result_or_an_input_error(tmp_path, source):
    frame = pl.read_csv(CLEAN.encode())
    frame.write_parquet(tmp_path / "whole")
    long = {"layout": "long", "marker_column": "variable", "value_column": "value"}
    content, settings = {
        "wide": (CLEAN.encode(), {"covariates": "delta"}),
        "long": (frame.unpivot(index=["id", "diagnosis"]).write_csv().encode(), long),
        "matrix": (text_of(zip(HEADER, *ROWS, strict=True)).encode(), {"layout": "matrix"}),
        "parquet": ((tmp_path / "whole").read_bytes(), {}),
        "excel": (write_workbook(tmp_path / "whole", data=[HEADER, *ROWS]).read_bytes(), {}),
    }[source]
    rng, n_refused = random.Random(source), 0
    for _ in range(N_TRIALS):
        path = write(tmp_path, damaged(content, rng))
        with suppress(yt.InputError):
            draft_study(path, tmp_path / "study.toml")
        try:
            load(path, id="id", repeats=rng.choice(["error", "mean", "last"]), **settings)
        except yt.InputError:
            n_refused += 1
    assert n_refused > N_TRIALS / 4


def test_one_study_gives_identical_tables_in_every_layout(tmp_path):
    wide = ROOT / "data" / "simulated_study.csv"
    table = pl.read_csv(wide, infer_schema_length=None).sample(fraction=1, shuffle=True, seed=0)
    roles = ["subject", "cohort", "diagnosis", "age"]
    markers = table.drop(roles).select(pl.all().cast(pl.String))
    long = markers.hstack(table[roles]).unpivot(index=roles).drop_nulls("value")
    long.sample(fraction=1, shuffle=True, seed=1).write_parquet(tmp_path / "long.parquet")
    matrix = markers.transpose(include_header=True, column_names=table["subject"])
    matrix.reverse().write_csv(tmp_path / "matrix.tsv", separator="\t")
    table[roles].reverse().write_csv(tmp_path / "samples.csv")
    write_workbook(tmp_path / "labs.xlsx", data=[table.columns, *table.rows()])
    with duckdb.connect(tmp_path / "labs.duckdb") as connection:
        connection.execute("CREATE TABLE labs AS FROM read_csv(?, sample_size = -1)", [str(wide)])
    sources = {
        "long.parquet": {"layout": "long", "marker_column": "variable", "value_column": "value"},
        "matrix.tsv": {"layout": "matrix", "samples": tmp_path / "samples.csv"},
        "labs.xlsx": {},
        "labs.duckdb": {"query": "FROM labs ORDER BY noise"},
    }
    common = {"id": "subject", "outcome": "diagnosis", "case": "disease", "cohort": "cohort"}
    common |= {"covariates": "age", "adjust_at": {"age": 60}, "n_resamples": 20, "workers": 1}
    expected = yt.analyze(wide, **common)
    assert np.all(expected.leaderboard["status"].to_numpy() == "ok")
    for name, settings in sources.items():
        results = yt.analyze(tmp_path / name, **common, **settings)
        for table_name in ANALYSIS_TABLES:
            found, wanted = (
                getattr(each, table_name).drop("run_id") for each in (results, expected)
            )
            assert_frame_equal(found, wanted, check_exact=True)
