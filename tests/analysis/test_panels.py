"""Ratios and panels in whole studies: their tables, their rules and their summaries."""

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import youden_tasks as yt
from youden_tasks.ingest import loading

pytestmark = pytest.mark.filterwarnings("ignore:.*(far outside the range|stand in for missing)")
QUICK = {"outcome": "ill", "case": 1, "n_resamples": 20, "leading": 1}
PLUS = {"plus": {"markers": ["a", "b", "c"], "baseline": ["age", "sex"]}}


def labs(n=300, seed=0):
    rng = np.random.default_rng(seed)
    ill = np.arange(n) % 2
    a, b, c, noise = rng.lognormal(np.outer([1, 1, -1, 0], ill)).round(3)
    return pl.DataFrame(
        {
            "ill": ill,
            "site": np.array(["x", "y", "z"])[np.arange(n) % 3],
            "sex": np.where(rng.random(n) < 0.4 + 0.3 * ill, "m", "f"),
            "age": rng.normal(50 + 3 * ill, 10).round(),
            "a": ["<0.5" if value < 0.5 else str(value) for value in a],
            "b": np.where(rng.random(n) < 0.1, np.nan, b),
            "c": c,
            "noise": noise,
        },
        nan_to_null=True,
    )


@pytest.fixture(scope="module")
def results():
    return yt.analyze(labs(), **QUICK, panel_size=3, panel=PLUS, min_specificity=0.9)


def test_a_panel_has_rows_of_its_own_and_leaves_the_markers_alone(results):
    best = results.panels.filter(panel="best")
    assert best["criterion"].to_list() == ["youden", "min_specificity"]
    assert best["beats_best_marker"][0]
    terms = results.panel_terms.drop_nulls("coefficient")
    assert set(terms.filter(panel="best")["marker"]) == {"a", "b", "c"}
    assert terms.filter(panel="plus", in_baseline=True)["marker"].to_list() == ["age", "sex"]
    assert terms.filter(marker="a")["if_below"].to_list() == [0.5, 0.5]
    plain = yt.analyze(labs(), **QUICK, min_specificity=0.9)
    assert_frame_equal(results.leaderboard.drop("run_id"), plain.leaderboard.drop("run_id"))
    assert repr(plain).count("panel_size") == 1
    assert "panel_size" not in repr(results)


@pytest.mark.parametrize(("name", "point"), [("best", 0), ("plus", 0), ("plus", 1)])
def test_a_locked_panel_and_its_sql_give_the_apparent_figures(results, tmp_path, name, point):
    row = results.panels.filter(panel=name, point=point).row(0, named=True)
    results.rule(name, min_specificity=row["target"]).save(tmp_path / "rule.toml")
    rule = yt.load_rule(tmp_path / "rule.toml")
    called = rule.apply(labs())
    is_right = ((called["call"] == "positive") == (called["ill"] == 1)).to_numpy()
    assert is_right[1::2].mean() == pytest.approx(row["sensitivity_apparent"])
    assert is_right[::2].mean() == pytest.approx(row["specificity_apparent"])
    labs().write_parquet(tmp_path / "labs.parquet")
    in_sql = duckdb.sql(f"select {rule.to_sql()} from '{tmp_path / 'labs.parquet'}'").fetchall()
    assert [call for (call,) in in_sql] == called["call"].to_list()


def test_the_summaries_give_the_formula_the_verdict_and_the_methods(results):
    assert "It beats its best single candidate" in repr(results)
    page = results.report_html()
    for words in ("× ln(a)", "Held-out ROC curves", "TRIPOD", "It beats the baseline"):
        assert words in page


def test_a_panel_is_tried_on_other_cohorts_and_counted_by_subgroup():
    settings = {"cohort": "site", "discovery": "x", "subgroups": "sex", "panel": PLUS}
    results = yt.analyze(labs(), **QUICK, **settings)
    called = results.rule("plus").apply(labs().filter(site="y"))
    positive = called.filter(call="positive")["ill"]
    tried = results.validation.filter(marker="plus")
    assert tried["cohort"].to_list() == ["y", "z"]
    assert tried["tp", "fp"].row(0) == (positive.sum(), (1 - positive).sum())
    by_sex = results.subgroups.filter(marker="plus", cohort="y", source_kind="cohort")
    assert by_sex["tp"].sum() == positive.sum()


def test_without_a_discovery_cohort_each_gets_the_panel_of_the_others():
    results = yt.analyze(labs(), **QUICK, cohort="site", panel_size=2, subgroups="sex")
    assert results.panels["cohort"].to_list() == ["x", "y", "z"]
    tried = results.validation.filter(marker="best")
    assert tried["source_kind"].to_list() == ["others"] * 3
    assert results.subgroups.filter(source_kind="others")["tp"].sum() == tried["tp"].sum()


def test_shuffled_rows_that_stay_in_their_file_give_the_same_panel(results, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "_MOST_HELD", 1)
    labs().sample(fraction=1, shuffle=True, seed=1).write_parquet(tmp_path / "labs.parquet")
    settings = {"panel_size": 3, "panel": PLUS, "min_specificity": 0.9}
    stored = yt.analyze(tmp_path / "labs.parquet", **QUICK, **settings)
    assert_frame_equal(stored.panels.drop("run_id"), results.panels.drop("run_id"))


def test_a_panel_of_a_long_table_is_applied_and_validated_with_its_baseline(tmp_path):
    wide = labs(100).with_row_index("id").with_columns(pl.col("b", "c").cast(pl.String))
    long = wide.unpivot(["a", "b", "c"], index=["id", "ill", "sex", "age"])
    settings = {"layout": "long", "id": "id", "marker_column": "variable", "value_column": "value"}
    results = yt.analyze(long, **QUICK, **settings, panel=PLUS)
    results.rule("plus").save(tmp_path / "rule.toml")
    again = yt.analyze(long, **QUICK, **settings, rules=tmp_path / "rule.toml")
    tp, fp = again.validation["tp", "fp"].row(0)
    assert tp / 50 == pytest.approx(results.panels["sensitivity_apparent"][0])
    assert results.rule("plus").apply(long).filter(call="positive").height == tp + fp
    assert "vanished_marker" not in again.data_notes["kind"]


def test_too_few_subjects_are_a_status():
    results = yt.analyze(labs(16), **QUICK, panel_size=2)
    assert results.panels["status"].to_list() == ["insufficient_data"]
    assert "at least 10 subjects" in repr(results)
    assert "at least 10 subjects" in results.report_html()
    with pytest.raises(yt.NotApplicableError, match="at least 10 subjects"):
        results.rule("best")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"panel": {"p": {"markers": ["a", "nose"]}}}, "panel.p.markers.*'noise'"),
        ({"panel": {"p": {"baseline": "agee"}}}, "baseline.*'age'"),
        ({"panel": {"a": {}}}, "name of a marker"),
        ({"panel": {"p": {"markers": "age", "baseline": "age"}}}, "no markers beside"),
        ({"panel_size": 2, "pool_size": 2}, "cannot go with pool_size"),
        ({"marker": {"r": {"ratio": ["a"]}}}, "needs two markers"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(yt.InputError, match=message):
        yt.analyze(labs(40), **QUICK, **settings)


def test_a_ratio_is_a_marker_whose_locked_rule_counts_as_the_study_did():
    data = labs().with_columns(c=pl.when(pl.int_range(pl.len()) < 3).then(0).otherwise("c"))
    ratio = {"r": {"ratio": ["a", "c"]}}
    results = yt.analyze(data, **QUICK, marker=ratio, markers="r", primary="empirical")
    row = results.leaderboard.row(0, named=True)
    by_hand = data["a"].str.strip_chars("<").cast(float)[3:] / data["c"][3:]
    assert row["tp"] == data["ill"][3:].filter(by_hand > row["cutoff"]).sum()
    warnings = results.data_notes.filter(severity="warning", column_name="r")
    assert set(warnings["kind"]) == {"censored_combination", "zero_denominator"}
    called = results.rule("r").apply(data)
    assert called["call"].null_count() == row["n_missing"] == 3
    assert called.filter(call="positive").height == row["tp"] + row["fp"]
