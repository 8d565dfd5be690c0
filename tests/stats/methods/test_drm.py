import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

import youden_tasks as yt
from tests.stats.fitting import fit, lognormal
from youden_tasks.stats.methods.drm import cutoff_standard_error, j_standard_error, pair_covariance
from youden_tasks.stats.models.density_ratio import (
    _largest_gap,
    _quick_refit,
    _Sampler,
    fit_models,
    parse_basis,
)
from youden_tasks.stats.numerics.resampling import bootstrap_counts

LIMITS = [{}, {"lod": 0.6}, {"upper_limit": 8.0}, {"lod": 0.6, "upper_limit": 8.0}]


def drm(controls, cases, n_resamples=100, **settings):
    return yt.estimate(controls, cases, method="drm", n_resamples=n_resamples, **settings)


def fitted(controls, cases, basis, n_resamples=1, **settings):
    return fit(
        "drm", controls, cases, options={"basis": basis}, n_resamples=n_resamples, **settings
    )


def has_note(result, words):
    return any(words in note for note in result.notes)


def slow_masses(controls, cases, terms):
    """The sorted values and each group's masses on them, from scikit-learn."""
    x, y = np.r_[controls, cases], np.repeat([0, 1], [len(controls), len(cases)])
    columns = {"x": x, "x2": x**2, "log": np.log(x), "log2": np.log(x) ** 2}
    design = stats.zscore(np.column_stack([columns[term] for term in terms]))
    regression = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10).fit(design, y)
    p = regression.predict_proba(design)[:, 1]
    return x, y, (1 - p) / len(controls), p / len(cases)


@pytest.mark.parametrize("cost_weight", [1, 0.6, 2])
@pytest.mark.parametrize("basis", ["x", "x2", "x+x2", "log+log2", "x+log+log2", "log2"])
def test_the_cutoff_maximises_the_fitted_criterion(basis, cost_weight):
    controls, cases = lognormal(80, 60, spread=1.6)
    x, _, w0, w1 = slow_masses(controls, cases, basis.split("+"))
    point = fitted(controls, cases, basis, cost_weight=cost_weight).point
    assert point.sensitivity == pytest.approx(w1[x > point.cutoff].sum(), abs=1e-5)
    assert point.specificity == pytest.approx(w0[x <= point.cutoff].sum(), abs=1e-5)
    best = max(w1[x > t].sum() + cost_weight * w0[x <= t].sum() for t in [-np.inf, *x])
    assert point.sensitivity + cost_weight * point.specificity == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("criterion", "penalty"), [("bic", np.log(140)), ("aic", 2)])
def test_auto_keeps_every_score_and_takes_the_least(criterion, penalty):
    controls, cases = lognormal(80, 60, spread=0.6)
    diagnostics = drm(controls, cases, 20, criterion=criterion).diagnostics
    scores = {name[4:]: value for name, value in diagnostics.items() if name[:3] == criterion}
    assert len(scores) == 11
    assert not {"log2", "x_log2", "x2_log2", "x_x2_log2"} & set(scores)
    for name, score in scores.items():
        _, y, w0, w1 = slow_masses(controls, cases, name.split("_"))
        likelihood = np.log(np.where(y, w1, w0)).sum()
        assert score == pytest.approx(penalty * (name.count("_") + 2) - 2 * likelihood, abs=1e-5)
    assert diagnostics["basis"] == min(scores, key=scores.get).replace("_", "+")


def test_values_that_are_not_all_positive_leave_three_bases():
    controls, cases = np.log(lognormal(30, 30))
    names = {name for name in drm(controls, cases, 20).diagnostics if name.startswith("bic")}
    assert names == {"bic_x", "bic_x2", "bic_x_x2"}
    with pytest.raises(yt.NotApplicableError, match="logarithms"):
        drm(controls, cases, basis="log")


@pytest.mark.parametrize("limits", [LIMITS[0], LIMITS[3]])
def test_each_resample_chooses_its_basis_as_a_sample_would(limits):
    result = fitted(*lognormal(60, 50, spread=0.7), "auto", 30, **limits)
    chosen = set()
    for row, counts in enumerate(
        zip(*next(bootstrap_counts(result.sample, result.config)), strict=True)
    ):
        alone = fitted(*map(np.repeat, result.sample.groups, counts), "auto", **limits)
        chosen.add(alone.diagnostics["basis"])
        assert np.array(result.draws)[:, row] == pytest.approx(alone.point, rel=1e-5)
    assert len(chosen) > 1


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("basis", ["log", "x+log", "log+log2"])
def test_the_pairs_covariance_sums_to_the_variance_of_j(basis, limits):
    result = fitted(*lognormal(90, 55), basis, **limits)
    assert not result.is_at_limit
    total = pair_covariance(result).sum()
    assert total == pytest.approx(j_standard_error(result) ** 2, rel=1e-5)


def test_asymptotic_variances_match_the_bootstrap_in_a_large_censored_sample():
    result = fitted(*lognormal(900, 600), "log", 1500, **LIMITS[3])
    draws = result.draws
    resampled = np.cov([draws.sensitivity, draws.specificity])
    assert pair_covariance(result) == pytest.approx(resampled, abs=0.12 * resampled[0, 0])
    assert cutoff_standard_error(result) == pytest.approx(draws.cutoff.std(), rel=0.08)


def test_fieller_limits_are_the_roots_of_the_quadratic():
    """Under the basis x, (α + βt)² = z²·var(α + βt) has a closed form."""
    controls, cases = map(np.log, lognormal(70, 40))
    x, _, w0, w1 = slow_masses(np.exp(controls), np.exp(cases), ["log"])
    design = np.column_stack([np.ones(x.size), np.log(x)])
    theta = np.linalg.lstsq(design, np.log(w1 / w0))[0]
    covariance = np.linalg.inv(design.T * (70 * w0 * 40 * w1) @ design)
    covariance[0, 0] -= 1 / 70 + 1 / 40
    form = np.outer(theta, theta) - stats.norm.ppf(0.975) ** 2 * covariance
    roots = np.sort(np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]]))
    cutoff = drm(controls, cases, basis="x", ci="fieller").cutoff
    assert (cutoff.low, cutoff.high) == pytest.approx(roots, rel=1e-5)


def test_a_weak_marker_has_j_from_0_and_a_cutoff_that_is_not_located():
    controls, cases = lognormal(30, 30, shift=0.05, seed=1)
    result = drm(controls, cases, basis="log", ci="fieller")
    assert result.j.low == 0 < result.j.value
    assert result.j.high <= result.j.value + 1.96 * np.sqrt(2 / 30) / 2
    assert result.cutoff.low == min(*controls, *cases)
    assert result.cutoff.high == max(*controls, *cases)
    assert has_note(result, "do not locate")


def test_a_crossing_that_is_a_minimum_gives_no_cutoff():
    result = drm(*lognormal(50, 50, shift=-1.5), basis="log", ci="wald")
    assert (result.j.value, result.j.low, result.cutoff.value) == (0, 0, None)


def test_a_cutoff_at_the_limit_has_binomial_variances_and_no_region():
    controls, cases = lognormal(100, 80, shift=2, seed=2)
    result = drm(controls, cases, basis="log", lod=5)
    sensitivity, specificity = np.mean(cases >= 5), np.mean(controls < 5)
    assert (result.cutoff.value, result.cutoff.low, result.cutoff.high) == (5, None, None)
    assert result.j.value == pytest.approx(sensitivity + specificity - 1)
    error = np.sqrt(sensitivity * (1 - sensitivity) / 80 + specificity * (1 - specificity) / 100)
    assert j_standard_error(fitted(controls, cases, "log", lod=5)) == pytest.approx(error)
    with pytest.raises(yt.NotApplicableError, match="limit of the assay"):
        drm(controls, cases, basis="log", lod=5, region="logit")


def test_an_upper_limit_mirrors_a_lower_one():
    controls, cases = map(np.log, lognormal(70, 50))
    lower = drm(controls, cases, basis="x", lod=-0.5, region="logit")
    upper = drm(-cases, -controls, basis="x", upper_limit=0.5, region="logit")
    assert vars(upper.j) == pytest.approx(vars(lower.j))
    assert (-upper.cutoff.high, -upper.cutoff.low) == pytest.approx(
        (lower.cutoff.low, lower.cutoff.high)
    )
    assert vars(upper.specificity) == pytest.approx(vars(lower.sensitivity))
    assert upper.region.area == pytest.approx(lower.region.area, rel=1e-5)


def test_cost_weights_move_the_cutoff_and_take_the_bootstrap():
    """With N(0, 1) and N(1.35, 1), f1 = 3·f0 at 0.675 + log(3)/1.35."""
    controls, cases = np.log(lognormal(1500, 1500))
    costs = {"prevalence": 0.25, "cost_ratio": 1, "basis": "x"}
    result = drm(controls, cases, region="logit", **costs)
    cutoff = 0.675 + np.log(3) / 1.35
    assert result.ci_method == "bootstrap"
    assert result.cutoff.value == pytest.approx(cutoff, abs=0.08)
    assert result.region.contains(
        sensitivity=stats.norm.sf(cutoff - 1.35), specificity=stats.norm.cdf(cutoff)
    )
    with pytest.raises(yt.NotApplicableError, match="cost weights"):
        drm(controls, cases, 20, ci="wald", **costs)


def test_a_chosen_basis_defaults_to_the_bootstrap_and_warns_of_wald():
    sample = lognormal(50, 50)
    assert drm(*sample).ci_method == "bootstrap"
    assert has_note(drm(*sample, ci="wald"), "chosen from the data")
    assert has_note(drm(*sample, basis="log2"), "other units")
    assert (
        drm(*sample, region="wald").region.area
        > drm(*sample, basis="log", region="wald").region.area
    )


def test_the_wald_region_has_the_area_of_its_ellipse():
    sample = lognormal(200, 200)
    determinant = np.linalg.det(pair_covariance(fitted(*sample, "log")))
    area = np.pi * stats.chi2.ppf(0.95, 2) * np.sqrt(determinant)
    assert drm(*sample, basis="log", region="wald").region.area == pytest.approx(area, rel=1e-3)


def test_goodness_of_fit_holds_its_level_and_rejects_a_wrong_basis():
    p_values = [
        fitted(*lognormal(50, 50, seed=seed), "log", 99, lod=0.5, seed=seed).diagnostics[
            "goodness_of_fit_p_value"
        ]
        for seed in range(150)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert has_note(drm(*lognormal(150, 150, spread=3), basis="log"), "reject")


def test_quick_refits_of_the_fitted_model_agree_with_full_ones():
    model = fitted(*lognormal(25, 20, shift=2), "x+log").model
    samplers = [
        _Sampler(masses[0], int(size), np.random.default_rng(int(size)))
        for masses, size in zip(model.masses, model.tally.sizes, strict=True)
    ]
    counts = np.array([sampler.draw(2000) for sampler in samplers], float)
    assert counts.mean(axis=1) == pytest.approx(model.masses[:, 0] * [[25], [20]], abs=0.09)
    full = fit_models(model.tally, model.basis, counts).probabilities
    quick = _quick_refit(model, counts.astype(np.float32))
    assert _largest_gap(counts, quick) == pytest.approx(_largest_gap(counts, full), abs=2e-3)


def test_a_group_that_is_all_zero_gets_the_empirical_answer():
    result = drm(np.zeros(30), np.r_[np.zeros(10), np.arange(2, 32)], basis="x")
    assert (result.j.value, result.cutoff.value) == pytest.approx((0.75, 1))
    assert result.ci_method == "bootstrap"
    assert has_note(result, "slope is infinite")


def test_a_far_outlier_on_the_right_side_changes_nothing():
    controls, cases = lognormal(50, 50)
    near, far = (drm(controls, np.r_[cases, extra], basis="x") for extra in (1e3, 1e9))
    assert vars(far.cutoff) == pytest.approx(vars(near.cutoff), rel=1e-5)


@pytest.mark.parametrize("origin", [0, 1000])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_nothing_even_over_a_narrow_range(origin, unit):
    controls, cases = (origin + group for group in lognormal(25, 15))
    plain, scaled = drm(controls, cases), drm(controls * unit, cases * unit)
    assert scaled.diagnostics.pop("basis") == plain.diagnostics.pop("basis")
    assert scaled.diagnostics == pytest.approx(plain.diagnostics, rel=1e-6)
    assert vars(scaled.j) == pytest.approx(vars(plain.j), rel=1e-6)
    assert scaled.cutoff.high == pytest.approx(plain.cutoff.high * unit, rel=1e-6)


def test_more_terms_than_the_values_can_determine_are_refused():
    with pytest.raises(yt.NotApplicableError, match="too few"):
        drm([1, 1, 2, 1], [1, 2, 2, 2], basis=["x", "x2"])


@pytest.mark.parametrize("given", [["log", "x"], "x+log", "log, x", ("x", "log", "x")])
def test_a_basis_can_be_written_in_several_ways(given):
    assert parse_basis(given) == ("x", "log")


@pytest.mark.parametrize("given", ["logx", [], ["auto", "x"], 3, ""])
def test_a_wrong_basis_is_an_input_error(given):
    with pytest.raises(yt.InputError, match="basis"):
        drm(*lognormal(10, 10), basis=given)
