import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.linear_model import LogisticRegression

import youden_tasks as yt
from tests.stats import slow_normal as slow
from youden_tasks.analysis.adjusted import adjusted_rows
from youden_tasks.data.contrast import Contrast
from youden_tasks.stats.core.contract import QUANTITIES, Config, make_request
from youden_tasks.stats.numerics.resampling import draw_counts, group_generator, percentiles

AT = {"age": [45, 65], "sex": ["M"]}


def simulated(size=300, zeros=True):
    rng = np.random.default_rng(11)
    ill, age = np.arange(size) % 2 == 1, rng.uniform(30, 80, size).round()
    sex = rng.choice(["F", "M"], size)
    marker = rng.lognormal(0.02 * age + 0.3 * (sex == "M") + ill * (2.2 - 0.02 * age), 0.6)
    if zeros:
        marker[rng.random(size) < special.expit(0.5 - 0.03 * age - ill)] = 0
    return pl.DataFrame({"ill": ill, "age": age, "sex": sex, "marker": marker})


def adjusted(table, at=AT, *, lower=False, weight=1.0, pool_size=1, n_resamples=20, **options):
    covariates = {name: table[name].to_numpy() for name in table.drop("ill", "marker").columns}
    contrast = Contrast("all", np.arange(table.height), table["ill"].to_numpy())
    options = make_request("zero_spike", options).config.options
    config = Config(
        n_resamples=n_resamples, cost_weight=weight, pool_size=pool_size, options=options
    )
    return adjusted_rows(table["marker"].to_numpy(), contrast, covariates, lower, config, at)


def numbers(rows, ends=("",)):
    return np.array([[row[name + end] for name in QUANTITIES for end in ends] for row in rows])


def slow_estimates(table, weight=1.0, logistic=((0, 1), (0, 1)), transform=True):
    """[profile, quantity] at AT, by one regression at a time."""
    profiles = np.array([[45, 1], [65, 1]])
    parts = []
    for ill, columns in zip((False, True), logistic, strict=True):
        group = table.filter(ill=ill)
        x, y = group.select("age", pl.col("sex") == "M").to_numpy(), group["marker"].to_numpy()
        share = np.full(2, np.mean(y == 0))
        if columns and share.any():
            model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10)
            share = model.fit(x[:, columns], y == 0).predict_proba(profiles[:, columns])[:, 1]
        parts.append((np.insert(x[y != 0], 0, 1, axis=1), y[y != 0], share))

    def likelihood(power):
        return sum(
            (power - 1) * np.log(y).sum()
            - y.size / 2 * np.log(np.linalg.lstsq(x, special.boxcox(y[:, None], power))[1])
            for x, y, _ in parts
        ).squeeze()

    power = slow.peak(likelihood, -1, 1) if transform else None
    tails = []
    for x, y, share in parts:
        coefficients, residual, *_ = np.linalg.lstsq(
            x, special.boxcox(y, power) if transform else y
        )
        means, sd = (
            np.insert(profiles, 0, 1, axis=1) @ coefficients,
            np.sqrt(residual[0] / (y.size - 3)),
        )
        tails.append([(1 - p, mean, sd) for p, mean in zip(share, means, strict=True)])
    return np.array([_slow_rule(*pair, weight, power) for pair in zip(*tails, strict=True)])


def _slow_rule(controls, cases, weight, power):
    def positive(group, at):
        return group[0] * stats.norm.sf(at, *group[1:])

    at = slow.peak(lambda k: positive(cases, k) - weight * positive(controls, k), -6, 8)
    sensitivity, specificity = positive(cases, at), 1 - positive(controls, at)
    cutoff = at if power is None else special.inv_boxcox(at, power)
    return sensitivity + specificity - 1, cutoff, sensitivity, specificity


@pytest.mark.parametrize(("zeros", "weight"), [(True, 1), (True, 2.5), (False, 1)])
def test_estimates_match_separate_regressions(zeros, weight):
    table = simulated(zeros=zeros)
    rows = adjusted(table, weight=weight)
    assert [json.loads(row["profile"]) for row in rows] == [
        {"age": 45, "sex": "M"},
        {"age": 65, "sex": "M"},
    ]
    assert_allclose(numbers(rows), slow_estimates(table, weight), rtol=1e-5)


def test_each_part_and_group_may_have_its_own_list():
    rows = adjusted(simulated(), logistic_covariates={"controls": "age", "cases": []})
    assert_allclose(numbers(rows), slow_estimates(simulated(), logistic=((0,), ())), rtol=1e-5)


def test_empty_lists_give_the_unadjusted_method():
    table = simulated()
    rows = adjusted(table, linear_covariates=[], logistic_covariates=[])
    samples = (table.filter(ill=ill)["marker"] for ill in (False, True))
    result = yt.estimate(*samples, method="zero_spike", n_resamples=20)
    assert_allclose(numbers(rows)[0], slow.values_of(result), rtol=1e-5)
    assert_allclose(numbers(rows, ("_low", "_high"))[0], slow.limits_of(result).ravel(), rtol=1e-5)


def test_the_bands_come_from_resampled_subjects():
    table = simulated()
    groups = [table.filter(ill=ill).sort("marker", "sex", "age") for ill in (False, True)]
    counts = [draw_counts(group_generator(0, group, 150), 20, 150) for group in (0, 1)]
    draws = [
        slow_estimates(
            pl.concat(g[np.repeat(np.arange(150), n)] for g, n in zip(groups, times, strict=True))
        )
        for times in zip(*counts, strict=True)
    ]
    expected = percentiles(np.moveaxis(draws, 0, -1), 0.95).reshape(2, -1)
    assert_allclose(numbers(adjusted(table), ("_low", "_high")), expected, rtol=1e-4)


def test_a_marker_with_negative_values_is_modelled_untransformed():
    table = simulated(zeros=False).with_columns(pl.col("marker").log() - 1)
    rows = adjusted(table)
    assert_allclose(numbers(rows), slow_estimates(table, transform=False), atol=1e-6)
    assert "without a Box–Cox transformation" in rows[0]["notes"]


def test_row_order_and_units_do_not_matter():
    table, ends = simulated(), ("", "_low", "_high")
    assert adjusted(table.sample(fraction=1, shuffle=True, seed=1)) == adjusted(table)
    rescaled = table.with_columns(pl.col("marker") * 1e-9, pl.col("age") * 1e9)
    found = numbers(adjusted(rescaled, AT | {"age": [45e9, 65e9]}), ends)
    assert_allclose(
        found, numbers(adjusted(table), ends) * np.repeat([1, 1e-9, 1, 1], 3), rtol=1e-6
    )


def test_direction_lower_swaps_the_groups_and_the_weight():
    table = simulated()
    rows = adjusted(table.with_columns(~pl.col("ill")), lower=True, weight=0.5)
    assert rows[0]["direction"] == "lower"
    assert_allclose(numbers(rows)[:, [0, 1, 3, 2]], numbers(adjusted(table, weight=2)))


def test_subjects_with_a_missing_covariate_are_counted():
    table = simulated()
    gaps = pl.DataFrame(
        {
            "ill": [True] * 3,
            "age": [None, 50.0, None],
            "sex": ["F", None, "F"],
            "marker": [1, 2.0, None],
        },
        schema=table.schema,
    )
    rows = adjusted(pl.concat([table, gaps]))
    assert_allclose(numbers(rows), numbers(adjusted(table)))
    assert rows[0]["notes"].startswith("2 subjects with a value were left out")


def test_the_default_grid_spans_what_was_observed():
    table = simulated()
    profiles = pl.DataFrame(json.loads(row["profile"]) for row in adjusted(table, {}))
    assert profiles.n_unique() == 9 * 2
    assert set(profiles["age"]) < set(table["age"])
    assert set(profiles["sex"]) == {"F", "M"}


def test_a_category_that_one_group_lacks_spoils_only_its_own_profile():
    rare = pl.col("ill") & (pl.col("age") > 75)
    table = simulated().with_columns(sex=pl.when(rare).then(pl.lit("X")).otherwise("sex"))
    rows = adjusted(table, {"age": [50], "sex": ["m", "X"]})
    assert [row["status"] for row in rows] == ["ok", "not_applicable"]
    assert rows[0]["j_low"] < rows[0]["j_high"]
    assert rows[1]["reason"].startswith("The controls say nothing")


def test_constant_and_redundant_covariates_change_nothing():
    table = simulated()
    padded = table.with_columns(dose=0.1, site=pl.lit("A"), months=12 * pl.col("age"))
    rows = adjusted(padded, AT | {"months": [540]})
    assert_allclose(numbers(rows[:1]), numbers(adjusted(table)[:1]), rtol=1e-5)
    assert rows[1]["status"] == "not_applicable"


def test_extrapolation_is_noted():
    inside, outside = adjusted(simulated(), AT | {"age": [50, 95]})
    assert inside["notes"] is None
    assert "extrapolation" in outside["notes"]


def test_a_profile_where_no_cutoff_pays_says_so():
    (row, _) = adjusted(simulated(), weight=0.001)
    assert (row["status"], row["cutoff"], row["sensitivity"]) == ("ok", None, 1)
    assert "calling everyone positive" in row["reason"]


_FIRST = pl.int_range(pl.len()) == 0


@pytest.mark.parametrize(
    ("change", "status", "reason"),
    [
        ({"marker": 1.0}, "insufficient_data", "constant"),
        ({"ill": _FIRST}, "insufficient_data", "at least 3 subjects"),
        ({"ill": pl.int_range(pl.len()) < 4}, "insufficient_data", "These covariates need"),
        ({"marker": pl.when(_FIRST).then(np.inf).otherwise("marker")}, "not_applicable", "limit"),
        ({"marker": pl.when(_FIRST).then(-1).otherwise("marker")}, "not_applicable", "mass at 0"),
        ({"marker": pl.col("age") - 50.5}, "not_applicable", "predict the marker exactly"),
        ({"sex": pl.int_range(pl.len()).cast(str)}, "not_applicable", "300 categories"),
    ],
)
def test_a_marker_without_a_fit_gets_one_row_with_the_reason(change, status, reason):
    (row,) = adjusted(simulated().with_columns(**change))
    assert (row["profile"], row["status"]) == ("{}", status)
    assert reason in row["reason"]


def test_pooled_values_are_refused():
    assert "pooled" in adjusted(simulated(), pool_size=2)[0]["reason"]


def test_a_study_fills_the_table_and_checks_the_lists():
    settings = {"outcome": "ill", "case": True, "covariates": ["age", "sex"], "n_resamples": 20}
    table = yt.analyze(simulated(), adjust_at=AT, **settings).adjusted
    assert_allclose(table.select(QUANTITIES), numbers(adjusted(simulated())))
    with pytest.raises(yt.InputError, match="no covariate 'agee'"):
        yt.analyze(simulated(), options={"zero_spike": {"linear_covariates": "agee"}}, **settings)


def normal_marker(mean, spread=1.0):
    """N(20 + 1.5·ill + mean, spread), for expressions in the standardised age z."""
    noise = pl.Series(np.random.default_rng(3).normal(size=400))
    table = simulated(400).with_columns(z=(pl.col("age") - 55) / 14)
    return table.with_columns(marker=20 + 1.5 * pl.col("ill") + mean + spread * pl.lit(noise)).drop(
        "z"
    )


_Z = pl.col("z")


@pytest.mark.parametrize(
    ("mean", "spread", "words"),
    [
        (_Z**2, 1.0, "straight lines"),
        (1.5 * _Z * (pl.col("sex") == "M"), 1.0, "straight lines"),
        (0.0, (_Z / 2).exp(), "spread"),
    ],
)
def test_a_wrong_linear_model_is_noted(mean, spread, words):
    assert words in adjusted(normal_marker(mean, spread))[0]["notes"]


def test_a_column_for_the_square_ends_the_note():
    table = normal_marker(_Z**2).with_columns(squared=pl.col("age") ** 2)
    (row,) = adjusted(table, {"age": [55], "squared": [55**2], "sex": ["M"]})
    assert row["notes"] is None
    assert row["cutoff_low"] < 20.75 < row["cutoff_high"]


def test_separated_groups_get_exact_lower_limits():
    row = adjusted(normal_marker(_Z + 15 * pl.col("ill")))[0]
    least = 0.025 ** (1 / 200)
    assert (row["j"], row["sensitivity_low"], row["j_low"]) == pytest.approx(
        (1, least, 2 * least - 1)
    )
    assert "exact binomial" in row["notes"]


def test_a_group_of_under_ten_is_noted_even_without_covariates():
    (row,) = adjusted(simulated(18, zeros=False).drop("age", "sex"), {})
    assert "Few subjects" in row["notes"]


def test_the_adjustment_allows_balance_on_its_covariates_and_refuses_other_designs():
    table = simulated().with_columns(weight=1 + pl.int_range(300) % 3)
    settings = {"outcome": "ill", "markers": "marker", "covariates": "age", "n_resamples": 100}

    def rows(**design):
        return yt.analyze(table, case=True, **settings, **design).adjusted.drop("run_id")

    assert rows(balance="age").equals(rows())
    for design in ({"balance": ["age", "sex"]}, {"subject_weight": "weight"}):
        assert rows(**design)["status"].to_list() == ["not_applicable"]
