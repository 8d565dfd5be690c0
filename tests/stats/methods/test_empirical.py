import numpy as np
import pytest

import youden_tasks as yt
from tests.reference import groups, peer_values
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.numerics.resampling import bootstrap_counts

PEER_MARKERS = [
    *[("dmd", marker) for marker in ("CK", "LD", "PK", "H")],
    ("asah", "s100b"),
    ("asah", "ndka"),
    ("elas", "elas"),
    ("suicide", "dsi"),
]


def empirical(controls, cases, **settings):
    return yt.estimate(controls, cases, method="empirical", **settings)


@pytest.mark.parametrize(
    ("marker", "j", "midpoint", "observed"),
    [
        ("CK", 0.6124, 56.5, 56),
        ("LD", 0.5776, 187.5, 187),
        ("PK", 0.5079, 16.65, 16.6),
        ("H", 0.4172, 87.35, 87.2),
    ],
)
def test_yuans_table_10(marker, j, midpoint, observed):
    found = empirical(*groups("dmd", marker))
    assert (round(found.j.value, 4), found.cutoff.value) == (j, midpoint)
    assert empirical(*groups("dmd", marker), cutoff_at="observed").cutoff.value == observed


@pytest.mark.parametrize(("dataset", "marker"), PEER_MARKERS)
@pytest.mark.parametrize("costs", [{}, {"cost_ratio": 2, "prevalence": 0.1}])
def test_the_optimum_is_procs(dataset, marker, costs):
    method = "coords_best_youden" + ("_cost=2_prev=0.1" if costs else "")
    peer = peer_values("pROC", dataset, marker, method)
    found = empirical(*groups(dataset, marker), **costs)
    cutoff = np.inf if found.cutoff.value is None else found.cutoff.value
    assert abs(cutoff) == pytest.approx(abs(peer["c"]), rel=1e-10)
    assert found.sensitivity.value == pytest.approx(peer["sens"], abs=1e-10)
    assert found.specificity.value == pytest.approx(peer["spec"], abs=1e-10)


@pytest.mark.parametrize("digits", [9, 1, 0])
@pytest.mark.parametrize("costs", [{}, {"cost_ratio": 2, "prevalence": 0.1}])
def test_the_optimum_is_the_best_of_all_midpoints(digits, costs):
    rng = np.random.default_rng(digits)
    controls, cases = (
        rng.lognormal(0, 1, 127).round(digits),
        rng.lognormal(1.5, 1, 67).round(digits),
    )
    levels = np.unique([*controls, *cases])
    midpoints = (levels[:-1] + levels[1:]) / 2
    shares = np.array([(np.mean(cases > t), np.mean(controls <= t)) for t in midpoints])
    best = np.argmax(shares @ [1, 0.9 / (2 * 0.1) if costs else 1])
    found = empirical(controls, cases, **costs)
    assert found.cutoff.value == pytest.approx(midpoints[best])
    assert [found.sensitivity.value, found.specificity.value] == pytest.approx(shares[best])


def test_of_tied_optima_the_lower_middle_one_is_taken():
    found = empirical([1, 3, 5, 7], [2, 4, 6, 8])
    assert found.cutoff.value == 3.5
    optima = [found.diagnostics[name] for name in ("n_optima", "lowest_optimum", "highest_optimum")]
    assert optima == [4, 1.5, 7.5]


def test_a_midpoint_that_rounds_upward_gives_way_to_the_lower_value():
    below = np.nextafter(1, 2)
    above = np.nextafter(below, 2)
    assert empirical([0, 0, below, 5], [above, 3, 4, 6]).cutoff.value == below


def test_counts_do_not_overflow():
    values = np.arange(60_000.0)
    found = empirical(values, values + 48_000, n_resamples=20)
    assert found.j.value == pytest.approx(0.8)
    assert 0.79 < found.j.low < found.j.high < 0.81


def slow_resample(sample, all_counts, b, cost_weight):
    """(cutoff, sensitivity, specificity, out-of-bag J), trying every cut of the drawn values."""
    counts0, counts1 = (counts[b] for counts in all_counts)
    controls, cases = np.repeat(sample.controls, counts0), np.repeat(sample.cases, counts1)
    drawn = np.unique(np.concatenate([controls, cases]))
    gains = np.array([np.mean(cases > t) + cost_weight * np.mean(controls <= t) for t in drawn])
    if gains.max() < max(1, cost_weight) + 1e-9:
        return (sample.span[0], 1, 0, 0) if cost_weight < 1 else (sample.span[1], 0, 1, 0)
    best = np.flatnonzero(gains > gains.max() - 1e-9)[0 if b % 2 else -1]
    levels = np.unique(sample.measured)
    middle = levels[np.searchsorted(levels, drawn[best : best + 2]).sum() // 2]
    f0 = np.mean(sample.controls[counts0 == 0] <= middle)
    f1 = np.mean(sample.cases[counts1 == 0] <= middle)
    cutoff = drawn[best : best + 2].mean()
    return cutoff, np.mean(cases > cutoff), np.mean(controls <= cutoff), f0 - f1


@pytest.mark.parametrize(
    ("shift", "digits", "cost_ratio"),
    [(1, 9, 1), (0.1, 1, 1), (1, 0, 1), (1, 9, np.e), (1, 1, 0.37)],
)
def test_the_bootstrap_equals_a_plain_loop(shift, digits, cost_ratio):
    rng = np.random.default_rng(4)
    sample = Sample(
        *(np.sort(rng.normal(mean, 1, n).round(digits)) for mean, n in [(0, 31), (shift, 22)])
    )
    [counts] = bootstrap_counts(sample, Config(n_resamples=199, seed=5))
    draws = [slow_resample(sample, counts, b, 1 / cost_ratio) for b in range(199)]
    cutoffs, sensitivities, specificities, out_of_bag = np.transpose(draws)
    settings = {"n_resamples": 199, "seed": 5, "prevalence": 0.5, "cost_ratio": cost_ratio}
    found = empirical(*sample.groups, **settings)
    for interval, draws in [
        (found.j, sensitivities + specificities - 1),
        (found.cutoff, cutoffs),
        (found.sensitivity, sensitivities),
        (found.specificity, specificities),
    ]:
        assert [interval.low, interval.high] == pytest.approx(np.sort(draws)[[4, -5]])
    assert found.diagnostics["j_out_of_bag"] == pytest.approx(out_of_bag.mean(), abs=1e-6)
