"""The calls of `apply`, those of the SQL, and the counts of a study are the same."""

import sqlite3
from collections import Counter
from contextlib import closing

import duckdb
import numpy as np
import polars as pl
import pytest

import youden_tasks as yt
from tests.rules.agreement import GRADES, NAMES, calls_in, cells_of, random_case
from youden_tasks.data.rule import FixedRule, Term

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=["duckdb", "sqlite", pytest.param("postgres", marks=pytest.mark.system)])
def database(request):
    """A function that gives a rule's calls on a frame, by SQL."""
    if request.param == "postgres":
        import psycopg

        connection, mark = psycopg.connect(request.getfixturevalue("postgres")), "%s"
    else:
        library = duckdb if request.param == "duckdb" else sqlite3
        connection, mark = library.connect(":memory:"), "?"
    with closing(connection):
        yield lambda rule, frame: calls_in(connection, rule, frame, mark)


def test_sql_calls_as_apply_does(database):
    seen = Counter()
    for seed in range(24):
        rule, frame = random_case(seed)
        calls = rule.apply(frame)
        in_sql = pl.Series(database(rule, frame), dtype=pl.String)
        assert calls.filter(calls["call"].ne_missing(in_sql)).rows() == [], (seed, rule._fixed)
        assert (calls["call"].is_null() == calls["reason"].is_not_null()).all()
        seen.update(calls["call"])
    assert min(seen[call] for call in ("positive", "negative", "undecided", None)) > 50


def counts_of(calls, is_case):
    pairs = Counter(zip(calls, is_case, strict=True))
    cells = (("positive", True), ("positive", False), ("negative", False), ("negative", True))
    return tuple(pairs[cell] for cell in cells)


@pytest.fixture(scope="module")
def study():
    """A study of every kind of column, each with published cutoffs that values are tied at."""
    rng = np.random.default_rng(1)
    storages = ["float64", "float32", "text", "text", "grades", "float32"]
    frame = pl.DataFrame(
        {
            name: cells_of(rng, kind, 300, odd=False)
            for name, kind in zip(NAMES, storages, strict=True)
        }
    ).hstack([pl.Series("at", np.arange(300)), pl.Series("ill", rng.random(300) < 0.5)])
    signs = (">", ">=", "<", "<=")
    marker = {
        name: {"cutoff": [f"{sign} {at}" for sign in signs for at in (0.3, 1.1)]} for name in NAMES
    }
    marker[NAMES[3]] |= {"lod": 0.3, "upper_limit": 7}
    marker[NAMES[5]] |= {"lod": 0.7}
    marker[NAMES[4]] = {"levels": GRADES, "cutoff": [f"{sign} 1+" for sign in signs]}
    marker["sum"] = {"weights": {NAMES[0]: 2, NAMES[1]: -1}}
    settings = {"primary": "empirical", "methods": "empirical", "n_resamples": 50, "missing": -99}
    return frame, yt.analyze(frame, outcome="ill", case=True, id="at", marker=marker, **settings)


def test_validation_counts_what_apply_and_sql_call(study, database):
    frame, results = study
    assert results.validation.height == 44
    for row in results.validation.iter_rows(named=True):
        settings = results.study.marker[row["marker"]]
        limits = {"lod": settings.lod, "upper_limit": settings.upper_limit}
        fixed = FixedRule(
            name=row["marker"],
            operator=row["operator"],
            cutoff=row["cutoff_rounded"],
            terms=[Term(marker=row["marker"], grades=settings.levels, **limits)],
            reading={"missing": ["-99"]},
        )
        calls = yt.Rule(fixed).apply(frame)["call"].to_list()
        assert counts_of(calls, frame["ill"]) == (row["tp"], row["fp"], row["tn"], row["fn"]), row
        if row["cutoff_rounded"] == 1.1:
            continue
        used = frame[:, [frame.columns.index(name) for name in ("at", row["marker"])]]
        assert database(yt.Rule(fixed), used) == calls


def test_a_locked_rule_repeats_the_counts_of_its_study(study, tmp_path):
    frame, results = study
    rows = results.leaderboard.filter(pl.col("cutoff").is_not_null())
    assert rows.height >= 6
    for row in rows.iter_rows(named=True):
        rule = yt.load_rule(results.rule(row["marker"]).save(tmp_path / "rule.toml"))
        counts = counts_of(rule.apply(frame)["call"], frame["ill"])
        assert counts == (row["tp"], row["fp"], row["tn"], row["fn"]), row


def test_validation_of_locked_rules_counts_what_apply_calls(study, tmp_path):
    frame, results = study
    rules = [results.rule(name) for name in (*NAMES[1:5], "sum")]
    files = [rule.save(tmp_path / f"{at}.toml") for at, rule in enumerate(rules)]
    # The rules bring their own limits, grades and codes.
    marker = {NAMES[4]: {"levels": GRADES}}
    settings = {"methods": "empirical", "n_resamples": 50, "missing": -99, "marker": marker}
    tried = yt.analyze(frame, outcome="ill", case=True, id="at", rules=files, **settings).validation
    for rule in rules:
        row = tried.filter(marker=rule.name, source_kind="locked").select("tp", "fp", "tn", "fn")
        assert row.rows() == [counts_of(rule.apply(frame)["call"], frame["ill"])], rule
