from itertools import combinations

import numpy as np
import pytest
from scipy import optimize

import youden_tasks as yt
from tests.reference import groups
from tests.stats.fitting import fit, lognormal
from youden_tasks.stats.methods.hcns import fit_hazards, never_falls, spline_basis


def hcns(controls, cases, n_resamples=20, **settings):
    return yt.estimate(controls, cases, method="hcns", n_resamples=n_resamples, **settings)


def hazard_of(values):
    return fit_hazards(np.sort(values), np.ones((1, len(values)), int))


def truncated_powers(x, knots, power=3):
    """Σθ(x − knot)₊³ with Σθ = Σθ·knot = 0; power 2 gives a third of its slope."""
    terms = np.maximum(x[:, None] - knots, 0) ** power
    share = (knots[5] - knots[:4]) / (knots[5] - knots[4])
    return terms[:, :4] - terms[:, [4]] * share - terms[:, [5]] * (1 - share)


def slow_survival(values, at):
    """A quadratic programme for each choice of knots, with the slope bounded on a fine grid."""
    x = np.sort(values[values < values.max()])
    survival = (values > x[:, None]).mean(axis=1)
    percentiles = np.percentile(values, [0, 2.5, 5, 10, 20, 40, 50, 60, 80, 100])
    fits = []
    for candidates in (np.unique(percentiles), np.linspace(values.min(), values.max(), 10)):
        for knots in map(np.array, combinations(candidates, 6)):
            design = truncated_powers(x, knots)
            if np.linalg.matrix_rank(design) < 4:
                continue
            q, r = np.linalg.qr(design)
            grid = np.interp(np.linspace(0.1, 5, 50), range(6), knots)
            slopes = np.linalg.solve(r.T, truncated_powers(grid, knots, 2).T)
            slopes /= np.linalg.norm(slopes, axis=0)
            free = q.T @ -np.log(survival)
            theta = np.linalg.solve(r, free + slopes @ optimize.nnls(slopes, -free)[0])
            fits.append((np.sum((np.exp(-design @ theta) - survival) ** 2), knots, theta))
    _, knots, theta = min(fits, key=lambda each: each[0])
    return np.exp(-truncated_powers(at, knots) @ theta)


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).gamma(2, 2, 60),
        np.random.default_rng(1).normal(10, 2, 40),
        np.random.default_rng(2).lognormal(0, 1, 100),
        np.random.default_rng(3).poisson(20, 80).astype(float),
    ],
)
def test_the_spline_agrees_with_a_search_over_quadratic_programmes(values):
    at = np.linspace(values.min() - 1, values.max() + 1, 50)
    assert hazard_of(values).survival(at[None])[0] == pytest.approx(
        slow_survival(values, at), abs=1e-6
    )


def test_counts_are_fitted_as_the_repeated_values_are():
    values = np.sort(lognormal(40, 0)[0])
    counts = np.random.default_rng(0).multinomial(40, np.full(40, 1 / 40), 6)
    together = fit_hazards(values, counts).survival(values[None])
    alone = [hazard_of(np.repeat(values, row)).survival(values[None])[0] for row in counts]
    assert together == pytest.approx(np.array(alone), abs=1e-8)


def test_the_check_for_a_falling_spline_agrees_with_a_fine_grid():
    rng = np.random.default_rng(0)
    knots, coefficients = (
        np.cumsum(rng.uniform(0.3, 1, (300, 6)), axis=1),
        rng.normal(1, 1, (300, 4)),
    )
    hazards = np.einsum(
        "ft,ftx->fx", coefficients, spline_basis(np.linspace(0, 7, 2000)[None], knots)
    )
    rises = (np.diff(hazards) > -1e-12).all(axis=1)
    assert (rises & (coefficients < 0).any(axis=1)).any()
    assert (never_falls(coefficients.T, knots.T) == rises).all()


def test_the_distribution_never_falls_across_a_gap():
    rng = np.random.default_rng(0)
    values = np.r_[rng.normal(0, 1, 50), rng.normal(15, 1, 50)]
    survival = hazard_of(values).survival(np.linspace(-5, 25, 3000)[None])[0]
    assert survival[0] == 1
    assert (np.diff(survival) <= 1e-12).all()


@pytest.mark.parametrize("cost_weight", [1, 0.5, 2])
def test_the_cutoff_is_the_global_maximum(cost_weight):
    controls, cases = lognormal(60, 60)
    grid = np.geomspace(controls.min(), cases.max(), 100_000)[None]
    criterion = hazard_of(cases).survival(grid) + cost_weight * (
        1 - hazard_of(controls).survival(grid)
    )
    point = fit("hcns", controls, cases, cost_weight=cost_weight).point
    assert point.cutoff == pytest.approx(grid[0, criterion.argmax()], rel=1e-3)
    assert point.sensitivity + cost_weight * point.specificity == pytest.approx(criterion.max())


@pytest.mark.parametrize(
    ("marker", "j", "cutoff_limits"),
    [
        ("CK", 0.61, (43.01, 68.50)),
        ("LD", 0.57, (179.20, 221.22)),
        ("PK", 0.48, (12.34, 18.05)),
        ("H", 0.40, (80.26, 92.10)),
    ],
)
def test_muscular_dystrophy_beside_yuan_table_10(marker, j, cutoff_limits):
    """Yuan et al. (2021) used another program and do not give its settings."""
    point = fit("hcns", *groups("dmd", marker)).point
    assert point.j == pytest.approx(j, abs=0.04)
    assert cutoff_limits[0] < point.cutoff < cutoff_limits[1]


def test_the_bias_of_j_is_that_of_yuan_table_1():
    """Gamma groups of 50 with J = 0.8: a bias of 1.55% and a mean squared error of 0.0040."""
    rng = np.random.default_rng(0)
    samples = ((rng.gamma(2, 2, 50), rng.gamma(2, 1 / 0.0723, 50)) for _ in range(150))
    mean = np.mean([fit("hcns", *sample).point.j for sample in samples])
    assert mean == pytest.approx(0.8 * 1.0155, abs=3 * np.sqrt(0.0040 / 150))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_nothing_even_over_many_decades(unit):
    controls, cases = (group**4 for group in lognormal(25, 25))
    plain, scaled = hcns(controls, cases), hcns(controls * unit, cases * unit)
    assert vars(scaled.j) == pytest.approx(vars(plain.j), rel=1e-6)
    assert scaled.cutoff.value == pytest.approx(plain.cutoff.value * unit, rel=1e-6)


def test_a_spike_that_the_spline_cannot_follow_is_noted_and_a_large_one_refused():
    controls, cases = lognormal(100, 60)
    assert not any("misses" in note for note in hcns(controls, cases).notes)
    spiked = hcns(np.r_[np.zeros(25), controls], cases)
    assert any("misses the distribution of the controls" in note for note in spiked.notes)
    with pytest.raises(yt.NotApplicableError, match="One value holds 50% of the controls"):
        hcns(np.r_[np.zeros(100), controls], cases)


def test_a_group_with_few_distinct_values_is_refused_by_name():
    with pytest.raises(yt.NotApplicableError, match="The cases have too few distinct values"):
        hcns(np.arange(20), np.resize([3, 5, 8, 9], 20), direction="lower")


def test_a_huge_offset_moves_only_the_cutoff():
    values = np.random.default_rng(1).normal([[0], [1.5]], 1, (2, 200))
    near, far = (yt.estimate(*values + by, method="hcns", n_resamples=20) for by in (0, 1e12))
    assert far.j.value == pytest.approx(near.j.value, abs=0.001)
    assert far.cutoff.value - 1e12 == pytest.approx(near.cutoff.value, abs=0.002)
