import duckdb
import numpy as np
import polars as pl
import pytest
from scipy import stats

import youden_tasks as yt
from tests.reference import ROOT, reference_file

RECOUNT = """
    SELECT marker, v.cohort, source_kind,
        count_if(ill AND positive)::INT, count_if(NOT ill AND positive)::INT,
        count_if(NOT ill AND NOT positive)::INT, count_if(ill AND NOT positive)::INT
    FROM validation v JOIN long USING (marker, cohort),
        (SELECT (value > cutoff) = (direction = 'higher') AS positive)
    WHERE cutoff IS NOT NULL AND value IS NOT NULL
    GROUP BY ALL
"""


@pytest.mark.parametrize(
    ("name", "outcome", "case", "cohort", "discovery"),
    [
        ("heart_4sites.csv", "disease", 1, "site", None),
        ("heart_4sites.csv", "disease", 1, "site", "cleveland"),
        ("pancreas_urine.csv", "pdac", 1, "sample_origin", None),
        ("pancreas_urine.csv", "pdac", 1, "patient_cohort", "Cohort1"),
        ("golub_leukemia.parquet", "status", "AML", "split", None),
    ],
)
def test_counts_equal_a_recount_in_sql(name, outcome, case, cohort, discovery):
    assert_recounted(reference_file(name), outcome, case, cohort, discovery)


@pytest.mark.parametrize(
    ("name", "discovery"), [("labs.csv", None), ("labs.csv", "b"), ("labs.parquet", None)]
)
def test_counts_of_simulated_sites_equal_a_recount_in_sql(tmp_path, name, discovery):
    """Unequal sites, with ties, gaps, a marker that turns round and one that a site lacks."""
    rng = np.random.default_rng(0)
    site = np.repeat(list("abcd"), [90, 60, 40, 12])
    ill = (np.arange(len(site)) % 3 == 0).astype(int)
    markers = {
        "rising": rng.lognormal(ill),
        "falling": rng.normal(-ill).round(1),
        "score": rng.poisson(1 + ill),
        "binary": rng.binomial(1, 0.2 + 0.5 * ill),
        "gappy": np.where(rng.random(len(site)) < 0.3, np.nan, rng.normal(ill)),
        "turning": rng.normal(np.where(site == "b", -2, 2) * ill),
        "lacking": np.where(site == "c", np.nan, rng.normal(ill)),
    }
    frame = pl.DataFrame({"site": site, "status": ill, **markers}, nan_to_null=True)
    write = frame.write_csv if ".csv" in name else frame.write_parquet
    write(tmp_path / name)
    assert_recounted(tmp_path / name, "status", 1, "site", discovery)


def assert_recounted(path, outcome, case, cohort, discovery):
    roles = {"outcome": outcome, "case": case, "cohort": cohort, "discovery": discovery}
    validation = yt.analyze(path, **roles, n_resamples=20, leading=0).validation
    is_csv = path.suffix == ".csv"
    table = pl.read_csv(path, infer_schema_length=None) if is_csv else pl.read_parquet(path)
    long = table.with_columns(ill=pl.col(outcome) == case, cohort=cohort).unpivot(
        validation["marker"].unique().to_list(), index=["ill", "cohort"], variable_name="marker"
    )
    with duckdb.connect() as database:
        for view, frame in {"validation": validation, "long": long}.items():
            database.register(view, Streamed(frame))
        expected = database.sql(RECOUNT).fetchall()
    counted = validation.filter(pl.sum_horizontal("tp", "fp", "tn", "fn") > 0)
    found = counted.select("marker", "cohort", "source_kind", "tp", "fp", "tn", "fn").rows()
    assert found
    assert sorted(found) == sorted(expected)


class Streamed:
    """Hands a frame to DuckDB without pyarrow."""

    def __init__(self, frame):
        self.__arrow_c_stream__ = frame.__arrow_c_stream__


def three_sites():
    rng = np.random.default_rng(0)
    ill = np.arange(240) % 2
    return pl.DataFrame({"site": np.repeat(list("abc"), 80), "ill": ill, "x": rng.normal(5 - ill)})


def analysed(frame, **settings):
    return yt.analyze(frame, outcome="ill", case=1, cohort="site", n_resamples=20, **settings)


def test_without_discovery_a_cohort_gets_the_cutoff_of_the_rest():
    frame = three_sites()
    row = analysed(frame).validation.row(0, named=True)
    rest = frame.filter(pl.col("site") != "a")
    fitted = yt.estimate(rest.filter(ill=0)["x"], rest.filter(ill=1)["x"], direction="lower")
    assert (row["cohort"], row["source_kind"], row["source"]) == ("a", "others", None)
    assert (row["cutoff"], row["direction"]) == (round(fitted.cutoff.value, 3), "lower")
    wilson = stats.binomtest(row["tp"], 40).proportion_ci(method="wilson")
    assert (row["sensitivity_low"], row["sensitivity_high"]) == pytest.approx(wilson)


def test_the_discovery_cutoff_goes_to_every_other_cohort():
    results = analysed(three_sites(), discovery="b")
    cutoff = results.leaderboard.filter(cohort="b")["cutoff_rounded"].item()
    found = results.validation.select("cohort", "source_kind", "source", "cutoff").rows()
    assert found == [("a", "cohort", "b", cutoff), ("c", "cohort", "b", cutoff)]


@pytest.mark.parametrize(
    ("cutoff", "unknown"), [(3, pl.col("x") < 4), (4, False), (7, pl.col("x") > 6)]
)
def test_censored_values_on_an_unknown_side_are_counted_apart(cutoff, unknown):
    frame = three_sites()
    results = analysed(frame, lod=4, upper_limit=6, marker={"x": {"cutoff": cutoff}})
    fixed = results.validation.filter(source_kind="fixed")
    assert fixed.select("cohort", "direction").rows() == [(site, "lower") for site in "abc"]
    assert fixed["n_unknown"].sum() == frame.filter(unknown).height
    assert fixed.select(pl.sum_horizontal("tp", "fp", "tn", "fn", "n_unknown")).sum().item() == 240


def test_a_cohort_without_cases_still_gives_its_specificity():
    frame = three_sites().filter((pl.col("site") != "c") | (pl.col("ill") == 0))
    row = analysed(frame).validation.row(2, named=True)
    assert (row["status"], row["j"], row["sensitivity"]) == ("insufficient_data", None, None)
    assert row["specificity"] == row["tn"] / 40


def test_the_simulated_study_fills_the_tables_across_cohorts():
    results = yt.analyze(ROOT / "data/simulated_study.toml", n_resamples=20)
    assert results.leaderboard["cohort"].n_unique() == 3
    assert "ok" in results.validation["status"]
    assert set(results.consensus["marker"]) == set(results.leaderboard["marker"])
