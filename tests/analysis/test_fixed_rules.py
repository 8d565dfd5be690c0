"""Locked and travelling rules, their subgroups, and the cutoff common to all cohorts."""

import duckdb
import numpy as np
import polars as pl
import pytest
from scipy import stats

import youden_tasks as yt
from tests.analysis.test_cutoff_transfer import Streamed
from youden_tasks.data.rule import FixedRule
from youden_tasks.data.rule_file import write_rule

COUNTS = ("tp", "fp", "tn", "fn")


def clinic(size=400):
    rng = np.random.default_rng(0)
    ill = np.arange(size) % 2
    egfr = rng.normal(70, 25, size).round().clip(5)
    columns = {
        "ill": ill,
        "site": rng.choice(["a", "b", "c"], size),
        "sex": rng.choice(["f", "m"], size),
        "stage": [str(rng.integers(1, 4)) if case else None for case in ill],
        "egfr": [">90" if value > 90 else f"{value:g}" for value in egfr],
        "x": rng.lognormal(ill + (egfr < 60), 0.7).round(1),
        "y": rng.normal(-ill).round(2),
        "grade": np.array(["none", "mild", "severe"])[rng.binomial(2, 0.2 + 0.5 * ill)],
    }
    return pl.DataFrame(columns)


def analysed(frame, **settings):
    quick = {"outcome": "ill", "case": 1, "markers": "x", "n_resamples": 20, "leading": 0}
    return yt.analyze(frame, **quick | settings)


def locked(folder, file="rule.toml", **fields):
    fields = {"name": "x", "operator": ">", "cutoff": 2, "terms": [{"marker": "x"}]} | fields
    return write_rule(FixedRule(**fields), folder / file)


def counts_of(frame, positive, negative=None):
    ill, negative = pl.col("ill") == 1, ~positive if negative is None else negative
    cells = ill & positive, ~ill & positive, ~ill & negative, ill & negative
    return tuple(frame.select(cell.sum()).item() for cell in cells)


def test_locked_rules_are_read_with_their_own_limits_and_grades(tmp_path):
    frame, x = clinic(), pl.col("x")
    grades = {"marker": "grade", "grades": ["none", "mild", "severe"]}
    terms = [{"marker": "x"}, {"marker": "y", "coefficient": -2}]
    terms += [{"marker": "sex", "category": "M", "coefficient": 0.5}]
    rules = [
        locked(tmp_path, "a.toml", cutoff=0.7, terms=[{"marker": "x", "lod": 1, "unit": "U/L"}]),
        locked(tmp_path, "b.toml", name="grade", operator=">=", cutoff=1, terms=[grades]),
        locked(tmp_path, "c.toml", name="score", score="sum", cutoff=3.001, terms=terms),
    ]
    rows = analysed(frame, rules=rules, markers="y", exclude="x").validation.sort("source")
    score = x.clip(1) - 2 * pl.col("y") + 0.5 * (pl.col("sex") == "m")
    assert rows["rule"].to_list() == ["x > 0.7 U/L", "grade >= mild", "score > 3.001"]
    assert rows.select(COUNTS).rows() == [
        counts_of(frame, x >= 1, x < 0),
        counts_of(frame, pl.col("grade") != "none"),
        counts_of(frame, score > 3.001),
    ]
    assert rows["n_unknown"][0] == (frame["x"] < 1).sum()


def test_another_unit_is_refused(tmp_path):
    rule = locked(tmp_path, terms=[{"marker": "x", "unit": "U/L"}])
    with pytest.raises(yt.InputError, match=r'rule\.toml takes x with unit = "U/L"'):
        analysed(clinic(), rules=rule, marker={"x": {"unit": "mg"}})


def test_a_locked_rule_goes_to_its_own_contrast_alone(tmp_path):
    frame = clinic().with_columns(other=pl.col("y") < 0).cast({"other": int})
    rule = locked(tmp_path, source={"contrast": "other"})
    rows = analysed(frame, outcome=["ill", "other"], rules=rule).validation
    assert rows["contrast"].to_list() == ["other"]
    with pytest.raises(yt.InputError, match="is for none of them"):
        analysed(frame, outcome=["ill", "other"], rules=locked(tmp_path))


def test_pairs_travel_with_their_grey_zone(tmp_path):
    frame, x = clinic(), pl.col("x")
    rule = locked(tmp_path, cutoff=4, rule_out={"operator": "<", "cutoff": 1.5})
    targets = {"min_sensitivity": 0.9, "min_specificity": 0.9}
    results = analysed(frame, cohort="site", discovery="a", rules=rule, **targets)
    points = results.operating_points.filter(cohort="a", assured=False)
    fitted = dict(points["criterion", "cutoff_rounded"].rows())
    site = frame.filter(site="b")
    for kind, not_out, ruled_in in (
        ("locked", x >= 1.5, x > 4),
        ("cohort", x > fitted["min_sensitivity"], x > fitted["min_specificity"]),
    ):
        pair = results.validation.filter(cohort="b", source_kind=kind).drop_nulls("role")
        assert pair.select(COUNTS).rows() == [counts_of(site, ruled_in), counts_of(site, not_out)]
        grey = counts_of(site, not_out & ~ruled_in)[:2]
        assert pair["n_cases_between", "n_controls_between"].rows() == [grey, grey]


def test_a_vanished_marker_does_not_stop_the_study(tmp_path):
    frame = clinic().drop("x")
    results = analysed(frame, rules=locked(tmp_path), markers=["x", "y"])
    assert results.validation["status", "reason", "n"].row(0) == (
        ("insufficient_data", "The data have no x.", 0)
    )
    assert results.leaderboard["marker"].to_list() == ["y"]
    assert "vanished_marker" in results.data_notes["kind"]


RECOUNT = """
    WITH long AS (
        SELECT site, ill = 1 AS ill, x, unnest(['sex', 'stage', 'egfr']) AS column_name, unnest([
            sex, stage, CASE WHEN egfr = '>90' OR egfr::DOUBLE >= 60 THEN '>= 60'
                WHEN egfr::DOUBLE >= 30 THEN '30 to < 60' ELSE '< 30' END
        ]) AS level FROM frame
    )
    SELECT cohort, source_kind, column_name, level,
        count_if(ill AND positive)::INT, count_if(NOT ill AND positive)::INT,
        count_if(NOT ill AND NOT positive)::INT, count_if(ill AND NOT positive)::INT
    FROM rules JOIN long ON site = cohort,
        (SELECT x > cutoff_rounded OR (operator = '>=' AND x = cutoff_rounded) AS positive)
    GROUP BY ALL
"""


@pytest.fixture(scope="module")
def by_subgroup():
    settings = {"subgroups": ["sex", "stage"], "bands": {"egfr": [60, 30]}, "leading": 1}
    given = {"x": {"cutoff": ">= 2"}}
    return analysed(clinic(1200), cohort="site", discovery="a", marker=given, **settings)


def test_subgroup_counts_equal_a_recount_in_sql(by_subgroup):
    rows = by_subgroup.subgroups
    rules = rows["cohort", "source_kind", "operator", "cutoff_rounded"].unique()
    with duckdb.connect() as database:
        for view, frame in {"rules": rules, "frame": clinic(1200)}.items():
            database.register(view, Streamed(frame))
        expected = database.sql(RECOUNT).fetchall()
    found = rows.select("cohort", "source_kind", "column_name", "level", *COUNTS).rows()
    assert set(found) == set(expected)
    assert rules["source_kind"].value_counts().sort("source_kind")["count"].to_list() == [2, 3, 3]


def test_a_column_of_cases_gives_sensitivities_and_bands_show_a_difference(by_subgroup):
    rows = by_subgroup.subgroups.filter(cohort="b", source_kind="fixed")
    stages = rows.filter(column_name="stage").drop_nulls("level")
    assert stages["specificity"].is_null().all()
    pearson = stats.chi2_contingency(stages["tp", "fn"].to_numpy())
    assert stages["sensitivity_p_value"].to_list() == pytest.approx([pearson.pvalue] * 3)
    bands = rows.filter(column_name="egfr")
    assert bands["level"].to_list() == ["< 30", "30 to < 60", ">= 60"]
    assert bands["specificity_p_value"][0] < 0.001


def test_subgroups_honour_weights_and_leave_a_doubtful_band_open():
    frame = clinic().with_columns(weight=1 + (pl.col("x") > 3))
    given = {"marker": {"x": {"cutoff": "> 2"}}, "subject_weight": "weight"}
    rows = analysed(frame, subgroups="sex", bands={"egfr": 100}, **given).subgroups
    women = frame.filter(sex="f", ill=1)
    expected = np.average(women["x"] > 2, weights=women["weight"])
    assert rows.filter(level="f")["sensitivity"].item() == pytest.approx(expected)
    doubtful = rows.filter(pl.col("level").is_null()).select(pl.sum_horizontal(COUNTS))
    assert doubtful.item() == (frame["egfr"] == ">90").sum()


def test_a_measurement_is_no_subgroup_and_a_doubtful_cohort():
    frame = clinic().with_columns(age=40 + pl.int_range(pl.len()) // 30)
    with pytest.raises(yt.InputError, match="Say where to cut them"):
        analysed(frame, subgroups="age")
    assert "cohort_is_measured" in analysed(frame, cohort="age").data_notes["kind"]


def unequal_sites():
    """Site b reads higher and has most of the cases. `useless` knows only the site."""
    rng = np.random.default_rng(1)
    is_b = np.arange(1200) >= 600
    ill = rng.random(1200) < np.where(is_b, 0.8, 0.15)
    markers = {
        "useless": rng.normal(2.0 * is_b),
        "steady": np.where(rng.random(1200) < 0.2, np.nan, rng.normal(-1.5 * ill).round(1)),
        "shifted": rng.normal(1.5 * ill + is_b),
    }
    columns = {"site": np.where(is_b, "b", "a"), "ill": ill.astype(int), **markers}
    return pl.DataFrame(columns, nan_to_null=True)


def test_the_common_cutoff_is_not_confounded_by_site_and_says_whom_it_serves():
    frame = unequal_sites()
    rows = analysed(frame, cohort="site", markers=[]).consensus
    shifted, steady, useless = rows.to_dicts()
    assert useless["sensitivity"] + useless["specificity"] - 1 < 0.1
    assert (steady["serves_each"], shifted["serves_each"]) == (True, False)

    known = frame.drop_nulls("steady")
    in_group, in_site = pl.len().over("site", "ill"), pl.len().over("site")
    known = known.with_columns(weight=(in_site - in_group) / in_site)

    def shares(cutoff):
        right = (known["steady"] <= cutoff) == (known["ill"] == 1)
        return [np.average(right, weights=known["weight"] * (known["ill"] == k)) for k in (1, 0)]

    assert steady["operator"] == "<="
    assert shares(steady["cutoff"]) == pytest.approx([steady["sensitivity"], steady["specificity"]])
    best = max(sum(shares(cutoff)) for cutoff in known["steady"].unique())
    assert sum(shares(steady["cutoff"])) == pytest.approx(best)
