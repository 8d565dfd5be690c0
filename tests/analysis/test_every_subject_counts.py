"""Every subject is in a rule's 2×2 table or is counted with a reason, recounted cell by cell."""

import operator
from collections import Counter

import duckdb
import numpy as np
import polars as pl
import pytest

import youden_tasks as yt

OPERATORS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
DESIGNS = {
    "none": {},
    "clustered": {"repeats": "clustered"},
    "balance": {"balance": ["age"]},
    "weights": {"subject_weight": "weight"},
    "follow_up": {"follow_up": "days", "horizon": 60},
}
COUNTS = ("tp", "fp", "tn", "fn", "n_unknown")
MARKERS = ["up", "down", "plain"]


def cells_of(rng, values, limits, tops):
    """Each sample has a plate with limits of its own. A tenth of the cells are blank."""
    low, high = rng.choice(limits, len(values)), rng.choice(tops, len(values))
    texts = [
        f"<{lod}" if value < lod else f">{top}" if value > top else str(value)
        for value, lod, top in zip(values.round(1).tolist(), low, high, strict=True)
    ]
    return [None if rng.random() < 0.1 else text for text in texts]


def simulated(rng, n):
    is_ill = rng.random(n) < 0.5
    shift = rng.uniform(0.3, 1.2) * is_ill
    limits = rng.choice([0.5, 1, 2, 4, 9], rng.integers(2, 5))
    return pl.DataFrame(
        {
            "sample": [f"S{number}" for number in range(n)],
            "state": np.where(rng.random(n) < 0.05, "unsure", np.where(is_ill, "ill", "well")),
            "site": rng.choice(["a", "b", "c"], n),
            "age": rng.normal(60, 5, n).round(),
            "weight": rng.choice([1.0, 2.0, 3.0], n),
            "days": np.where(is_ill, 30.0, rng.choice([20, 90, 90, 90], n)),
            "up": cells_of(rng, np.exp(rng.normal(1 + shift)), limits, [15, 30, 1000]),
            "down": cells_of(rng, np.exp(rng.normal(2 - shift)), limits, [12, 1000]),
            "plain": cells_of(rng, np.exp(rng.normal(1 + shift)), [1], [1000]),
        }
    )


def analysed(table, layout, design, **settings):
    settings |= {"outcome": "state", "case": "ill", "control": "well", "markers": MARKERS}
    settings |= {"n_resamples": 40, "workers": 1, **DESIGNS[design]}
    if design == "clustered":
        table = table.with_columns(patient=(pl.int_range(pl.len()) // 2).cast(pl.String))
        settings["id"] = "patient"
    if layout == "long":
        index = [name for name in table.columns if name not in MARKERS]
        rows = table.unpivot(MARKERS, index=index, variable_name="marker").sort("sample")
        columns = {"id": "sample", "marker_column": "marker", "value_column": "value"}
        return yt.analyze(rows, layout="long", **columns, **settings)
    if layout == "matrix":
        matrix = table.select(MARKERS).transpose(include_header=True, column_names=table["sample"])
        samples = table.drop(MARKERS)
        return yt.analyze(matrix, layout="matrix", samples=samples, samples_id="sample", **settings)
    return yt.analyze(table, **settings)


def call(cell, sign, cutoff):
    """True, False, or None where values that the cell allows get different calls."""
    number = float(cell.lstrip("<>"))
    possible = {"<": [-1e9, number - 1e-9], ">": [number + 1e-9, 1e9]}.get(cell[0], [number])
    calls = {OPERATORS[sign](value, cutoff) for value in possible}
    return calls.pop() if len(calls) == 1 else None


def recount(subjects, row):
    names = {(True, True): "tp", (False, True): "fp", (False, False): "tn", (True, False): "fn"}
    counts = Counter()
    for state, cell in subjects.select("state", row["marker"]).rows():
        if cell is None:
            counts["n_missing"] += 1
        else:
            called = call(cell, row["operator"], row["cutoff_rounded"])
            counts[names.get((state == "ill", called), "n_unknown")] += 1
    return counts


STUDIES = [
    (layout, design)
    for layout in ("wide", "long", "matrix")
    for design in DESIGNS
    if design != "clustered" or layout == "wide"
]


@pytest.mark.parametrize(("seed", "study"), list(enumerate(STUDIES)))
def test_the_counts_of_every_rule_equal_a_recount_of_the_cells(seed, study):
    rng = np.random.default_rng(seed)
    table, (layout, design) = simulated(rng, 150), study
    published = {"up": {"cutoff": [">= 2", "> 0.7", ">= 20"]}, "down": {"cutoff": ["< 4", "<= 1"]}}
    results = analysed(table, layout, design, cohort="site", marker=published)

    kept = table.filter(pl.col("state") != "unsure")
    if design == "follow_up":
        kept = kept.filter(pl.col("days") != 20)
    kinds = ["other_label", "lost_to_follow_up", "excluded_samples"]
    reasons = results.data_notes.filter(pl.col("kind").is_in(kinds))
    assert kept.height + reasons["count"].sum() == table.height

    for name in ("leaderboard", "estimates", "operating_points", "curves", "validation"):
        rules = getattr(results, name).drop_nulls("operator")
        assert rules.height
        for row in rules.iter_rows(named=True):
            expected = recount(kept.filter(site=row["cohort"]), row)
            columns = [*COUNTS, "n_missing"] if name == "leaderboard" else COUNTS
            assert [row[key] for key in columns] == [expected[key] for key in columns], (name, row)


def test_a_cell_under_a_high_limit_is_negative_for_a_higher_cutoff():
    well = ["<2"] * 4 + ["<10"] * 4 + [str(2.5 + 0.6 * step) for step in range(12)]
    ill = ["<10"] * 6 + [str(2.7 + 0.5 * step) for step in range(6)] + list("23456789")
    cells = well + ill[:12] + [f"{tens}1" for tens in ill[12:]]
    frame = {"state": ["well"] * 20 + ["ill"] * 20, "x": cells}
    results = yt.analyze(frame, outcome="state", case="ill", primary="empirical", n_resamples=40)
    row = results.leaderboard.row(0, named=True)
    assert [row[key] for key in COUNTS] == [8, 0, 20, 12, 0]
    assert (row["sensitivity"], row["j"]) == pytest.approx((0.4, 0.4))


def test_a_cutoff_under_many_limits_draws_a_warning():
    cells = [str(1 + step / 10) for step in range(20)] + [str(4 + step / 10) for step in range(20)]
    frame = {"state": ["well"] * 24 + ["ill"] * 20, "x": ["<10"] * 4 + cells}
    results = yt.analyze(frame, outcome="state", case="ill", n_resamples=40)
    row = results.leaderboard.row(0, named=True)
    assert [row[key] for key in COUNTS] == [20, 0, 20, 0, 4]
    assert "leave out 4 censored values" in row["notes"]
    assert results.data_notes.filter(kind="unknown_side")["count"].to_list() == [4]


@pytest.mark.parametrize(("rule", "number"), [(">= 36", 36), (">= 0.9", 0.9), ("< 0.9", 0.9)])
def test_sql_applies_a_published_rule_as_it_was_written(rule, number):
    values = [0.5, 0.9, 0.9, 1.0, 20.0, 36.0, 36.0, 50.0]
    frame = {"state": ["well", "ill"] * 4, "x": values}
    results = yt.analyze(frame, outcome="state", case="ill", marker={"x": {"cutoff": rule}})
    row = results.validation.row(0, named=True)
    assert (row["operator"], row["cutoff_rounded"]) == (rule.split()[0], number)
    query = f"SELECT count(*) FROM unnest(?::DOUBLE[]) t(x) WHERE x {row['operator']} ?::DOUBLE"
    [(n_positive,)] = duckdb.execute(query, [values, row["cutoff_rounded"]]).fetchall()
    assert n_positive == row["tp"] + row["fp"]


@pytest.mark.parametrize("repeated", [0, 8])
def test_visits_at_which_a_marker_was_not_measured_do_not_weigh_on_it(repeated):
    rng = np.random.default_rng(3)
    patients = [*range(40), *range(repeated)]
    visits = pl.DataFrame({"patient": patients}).with_columns(
        state=pl.when(pl.col("patient") % 2 == 0).then(pl.lit("ill")).otherwise(pl.lit("well")),
        x=pl.Series(rng.normal(size=len(patients))) + (pl.col("patient") % 2 == 0),
        other=pl.Series(rng.normal(size=len(patients))),
    )
    sickest = visits.filter(pl.col("x") > 1, state="ill").with_columns(x=pl.lit(None, pl.Float64))
    settings = {"outcome": "state", "case": "ill", "id": "patient", "repeats": "clustered"}
    settings |= {"methods": ["rank_drm", "empirical"], "min_specificity": 0.8, "n_resamples": 100}
    alone = yt.analyze(visits.drop("other"), **settings)
    beside = yt.analyze(pl.concat([visits, sickest, sickest]), **settings)
    for name in ("estimates", "operating_points"):
        expected, actual = (
            getattr(results, name).filter(marker="x").select(pl.col(pl.Float64)).to_numpy()
            for results in (alone, beside)
        )
        np.testing.assert_allclose(actual, expected, rtol=1e-6)
