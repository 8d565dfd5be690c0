"""Markers that are missing in one group, and blanks that are read as censored."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import fisher_exact

import youden_tasks as yt
from tests.ingest.support import (
    ABOVE,
    BELOW,
    cohorts_of,
    is_stored,
    load,
    notes_of,
    refusal,
    values_of,
    write,
)
from youden_tasks.data.contrast import Contrast
from youden_tasks.data.values import MarkerValues
from youden_tasks.ingest import loading
from youden_tasks.ingest.data_warnings import MissingByGroup, note_unequal_missing
from youden_tasks.ingest.problems import InputLog, warning_lines


def missing_by_group(names, values, contrast):
    missing = MissingByGroup([contrast], values.shape[1])
    missing.add(MarkerValues.holding(names, values))
    return missing.compared()


def warned(values, is_case):
    log, names = InputLog(), [f"m{at}" for at in range(len(values))]
    contrast = Contrast("all", np.arange(len(is_case)), is_case)
    compared = missing_by_group(names, values, contrast)
    note_unequal_missing(compared, False, log)
    return [note.column_name for note in log.notes]


@pytest.mark.parametrize("n", [12, 40, 150])
def test_values_missing_at_random_do_not_flood_a_screen(n):
    rng = np.random.default_rng(n)
    values = np.where(rng.random((20_000, 2 * n)) < rng.uniform(0, 0.8, (20_000, 1)), np.nan, 1)
    is_case = np.arange(2 * n) < n
    assert not warned(values, is_case)
    values[7] = np.where(is_case, 1, np.nan)
    assert "m7" in warned(values, is_case)


def test_a_small_difference_in_large_groups_is_no_warning():
    values = np.ones((1, 20_000))
    values[0, :1000] = np.nan
    assert not warned(values, np.arange(20_000) < 10_000)


def test_the_p_value_is_fishers():
    values = np.ones((1, 30))
    values[0, :7] = values[0, -3:] = np.nan
    contrast = Contrast("all", np.arange(30), np.arange(30) < 10)
    [p] = missing_by_group(["x"], values, contrast)["p"]
    assert p == pytest.approx(2 * fisher_exact([[7, 3], [3, 17]], "greater").pvalue)


@pytest.fixture(params=["wide.csv", "long.csv", "matrix.csv", "wide.parquet", "matrix.parquet"])
def on_off(request, tmp_path, monkeypatch):
    """The settings for a marker seen in 12 of 12 cases and in 3 of 12 controls."""
    monkeypatch.setattr(loading, "_MOST_HELD", 0)
    seen = [*[None] * 9, 5.5, 11.5, 17.5, *np.arange(12) + 5.25]
    ids = [f"S{at}" for at in range(24)]
    frame = pl.DataFrame({"id": ids, "onoff": seen, "full": np.sin(np.arange(24))})
    frame = frame.with_columns(nan=pl.col("onoff").fill_null(np.nan))
    layout, suffix = request.param.split(".")
    settings = {"data": tmp_path / request.param, "samples": tmp_path / "samples.csv", "id": "id"}
    settings |= {"layout": layout, "outcome": "diagnosis", "case": "ill"}
    groups = pl.DataFrame({"id": ids, "diagnosis": ["healthy"] * 12 + ["ill"] * 12})
    groups.write_csv(settings["samples"])
    if suffix == "csv":
        frame = frame.fill_nan(None)
    if layout == "long":
        frame = frame.unpivot(index="id")
        settings |= {"marker_column": "variable", "value_column": "value"}
    if layout == "matrix":
        frame = frame.drop("id").transpose(include_header=True, column_names=ids)
    getattr(frame, f"write_{suffix}")(settings["data"])
    return settings


def test_the_warning_names_a_way_out_that_works(on_off):
    dataset = load(**on_off)
    assert [note.column_name for note in notes_of(dataset, "unequal_missing")] == ["nan", "onoff"]
    assert "0 of 12 cases and 9 of 12 controls" in warning_lines(dataset.notes)[0]
    assert 'below_limit = [""]' in warning_lines(dataset.notes)[0]
    results = yt.analyze(**on_off, below_limit=[""], methods="empirical", primary="empirical")
    j = dict(results.leaderboard.select("marker", "j").rows())
    assert j["onoff"] == j["nan"] == pytest.approx(9 / 12)
    assert "unequal_missing" not in results.data_notes["kind"]


def test_blanks_may_lie_above_the_limit(on_off):
    dataset = load(**on_off, above_limit="")
    assert (dataset.values.read() == ABOVE).sum(axis=1).tolist() == [9, 0, 9]
    if is_stored(dataset):
        assert not dataset.values.source.held


def test_only_a_markers_blanks_are_censored(tmp_path):
    text = """diagnosis,age,x,x status,own,flag,comment,visit no
healthy,40,,,,true,,1
healthy,,NA,,2.5,,7,
ill,50,,>ULOQ,3.5,false,late,2
ill,60,4.5,valid,4.5,true,lost,1
ill,70, ,,5.5,true,,2
"""
    own = {"own": {"missing": ""}}
    dataset = load(write(tmp_path, text), below_limit="", covariates="age", marker=own)
    assert values_of(dataset) == {
        "x": [BELOW, None, ABOVE, 4.5, BELOW],
        "own": [None, 2.5, 3.5, 4.5, 5.5],
        "flag": [1, None, 0, 1, 1],
    }
    assert np.isnan(cohorts_of(dataset)[0].covariates["age"][1])


def test_a_blank_takes_the_limit_beside_it(tmp_path):
    path = write(tmp_path, "diagnosis,x,x LOD\nhealthy,,2\nill,4.5,\n")
    assert cohorts_of(load(path, below_limit="", lod="LOD"))[0].limits.stated[0, 0] == 2


def test_a_blank_cannot_lie_on_both_sides():
    assert "one side" in refusal(below_limit="", above_limit="")
