"""Cutoffs for required shares: against pROC, against trying every cutoff, and by simulation.

R 4.2.2 and pROC 1.18.0, with `curve` as in test_against_r.py:

    counts <- c("threshold", "tp", "fp", "tn", "fn")
    all <- pROC::coords(curve(marker), "all", ret = c(counts, "sensitivity", "specificity"))
    some <- all[all$specificity >= target, ]; some[order(-some$tp, some$fp)[1], counts]
    some <- all[all$sensitivity >= target, ]; some[order(some$fp, -some$tp)[1], counts]
    pROC::coords(curve(marker), "best", best.method = "closest.topleft", ret = counts)
    c(nrow(all), sum(all$tp), sum(all$fp), sum(all$threshold[is.finite(all$threshold)]))
"""

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.stats.contingency import relative_risk

import youden_tasks as yt
from tests.reference import ROOT, groups
from youden_tasks.analysis.operating_points import operating_points
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.cutoffs import Targets

COUNTS = ("tp", "fp", "tn", "fn")
# threshold, tp, fp, tn, fn
PROC = {
    ("worst_perimeter", "min_specificity", 0.9): (105.15, 197, 33, 324, 15),
    ("worst_perimeter", "min_specificity", 0.98): (114.45, 171, 5, 352, 41),
    ("worst_perimeter", "min_sensitivity", 0.9): (107.2, 191, 26, 331, 21),
    ("worst_perimeter", "min_sensitivity", 0.98): (92.02, 208, 123, 234, 4),
    ("worst_perimeter", "closest", None): (105.95, 195, 29, 328, 17),
    ("mean_texture", "min_specificity", 0.9): (23.105, 64, 35, 322, 148),
    ("mean_texture", "min_specificity", 0.98): (28.24, 9, 7, 350, 203),
    ("mean_texture", "min_sensitivity", 0.9): (17.23, 191, 186, 171, 21),
    ("mean_texture", "min_sensitivity", 0.98): (15.045, 208, 269, 88, 4),
    ("mean_texture", "closest", None): (19.47, 157, 96, 261, 55),
    ("smoothness_error", "min_specificity", 0.9): (0.004118, 17, 32, 325, 195),
    ("smoothness_error", "min_specificity", 0.98): (0.003299, 6, 7, 350, 206),
    ("smoothness_error", "min_sensitivity", 0.9): (0.0095435, 191, 293, 64, 21),
    ("smoothness_error", "min_sensitivity", 0.98): (0.012395, 208, 330, 27, 4),
    ("smoothness_error", "closest", None): (0.006535, 125, 179, 178, 87),
}
# The number of points, and the sums of tp, fp and the thresholds.
PROC_CURVES = {
    "worst_perimeter": (515, 87681, 62541, 54498.735),
    "mean_texture": (480, 67240, 68100, 9263.405),
    "smoothness_error": (548, 59877, 94807, 3.8207185),
}


@pytest.fixture(scope="module")
def wdbc():
    roles = {"outcome": "diagnosis", "case": "malignant", "markers": list(PROC_CURVES)}
    targets = dict.fromkeys(["min_sensitivity", "min_specificity"], (0.9, 0.98))
    return yt.analyze(ROOT / "data" / "wdbc.csv", **roles, **targets, n_resamples=20)


def test_the_usual_cutoffs_are_procs(wdbc):
    rows = wdbc.operating_points.filter(assured=False)
    found = rows.select("marker", "criterion", "target", "cutoff", *COUNTS).rows()
    assert {row[:3]: pytest.approx(row[3:], rel=1e-12) for row in found} == PROC


@pytest.mark.parametrize("marker", PROC_CURVES)
def test_the_curve_has_every_cutoff_of_procs_with_wilsons_limits(wdbc, marker):
    curve = wdbc.curves.filter(marker=marker)
    found = curve.height, *curve.select("tp", "fp", "cutoff").sum().row(0)
    assert found == pytest.approx(PROC_CURVES[marker], rel=1e-10)
    row = curve.row(200, named=True)
    for name, right, size in (("sensitivity", "tp", 212), ("specificity", "tn", 357)):
        expected = stats.binomtest(row[right], size).proportion_ci(method="wilson")
        assert (row[f"{name}_low"], row[f"{name}_high"]) == pytest.approx(expected)


def test_s100b_is_as_in_proc():
    found = yt.estimate(*groups("asah", "s100b"), min_specificity=0.9, min_sensitivity=0.95)
    usual = found.operating_points.filter(assured=False)
    rows = {name: rest for name, *rest in usual["criterion", "cutoff", "tp", "fp"].rows()}
    assert rows["min_specificity"] == [0.435, 16, 7]
    assert rows["min_sensitivity"] == [0.065, 40, 62]
    assert rows["closest"][0] == 0.205


def test_the_likelihood_ratio_is_that_of_optimalcutpoints():
    ratio = yt.estimate(*groups("elas", "elas"), method="empirical").lr_positive
    assert (ratio.value, ratio.low, ratio.high) == pytest.approx((2.06, 1.34, 3.19), abs=0.005)


def test_the_likelihood_ratio_is_that_of_the_counts():
    rng = np.random.default_rng(0)
    controls, cases = rng.normal(0, 1, 60), rng.normal(1, 1, 40)
    estimate = yt.estimate(controls, cases, method="empirical")
    tp, fp = (int((group > estimate.cutoff.value).sum()) for group in (cases, controls))
    expected = relative_risk(tp, 40, fp, 60)
    ratio = estimate.lr_positive
    assert ratio.value == pytest.approx(expected.relative_risk)
    assert (ratio.low, ratio.high) == pytest.approx(tuple(expected.confidence_interval()))


@pytest.mark.parametrize("seed", range(24))
def test_the_cutoffs_are_the_best_of_all_tried_one_by_one(seed):
    rng = np.random.default_rng(seed)
    sign, is_case = (-1) ** seed, np.arange(90) >= 50
    values = sign * rng.normal(rng.uniform(0.5, 3) * is_case).round(seed % 3)
    weights = rng.uniform(1, 4, 90) if seed % 4 > 1 else np.ones(90)
    lod, upper_limit = np.quantile(values, [0.2, 0.9]) + 0.001 if seed >= 12 else (-99, 99)
    points = yt.estimate(
        *np.split(values, [50]),
        weights=np.split(weights, [50]),
        direction="higher" if sign > 0 else "lower",
        lod=lod,
        upper_limit=upper_limit,
        min_sensitivity=0.8,
        min_specificity=0.9,
    ).operating_points.filter(assured=False)

    seen = sign * np.clip(values, lod - 1e-6, upper_limit + 1e-6)
    tried = []
    for cutoff in [-np.inf, *np.unique(seen)]:
        right = (seen > cutoff) == is_case
        tried.append([np.average(right[g], weights=weights[g]) for g in (is_case, ~is_case)])
    expected = {
        "min_sensitivity": max((sp, se) for se, sp in tried if se >= 0.8)[::-1],
        "min_specificity": max((se, sp) for se, sp in tried if sp >= 0.9),
    }
    for name, se, sp in points["criterion", "sensitivity", "specificity"].rows():
        if name == "closest":
            least = min(np.hypot(1 - se, 1 - sp) for se, sp in tried[1:-1])
            assert np.hypot(1 - se, 1 - sp) == pytest.approx(least)
        else:
            assert (se, sp) == pytest.approx(expected[name])
    for row in points.drop_nulls("cutoff").iter_rows(named=True):
        positive = (sign * seen > row["cutoff"]) == (sign > 0)
        assert (row["tp"], row["fp"]) == (positive[is_case].sum(), positive[~is_case].sum())


@pytest.mark.parametrize(("size", "target", "level"), [(59, 0.95, 0.95), (200, 0.9, 0.99)])
def test_the_assured_cutoff_is_wilkss_order_statistic(size, target, level):
    rank = next(k for k in range(size + 1) if stats.binom.sf(k - 1, size, target) <= 1 - level)
    values = np.arange(size)
    settings = {"min_specificity": target, "min_sensitivity": target, "confidence_level": level}
    rows = yt.estimate(values, values + 20.5, **settings).operating_points.filter("assured")
    assert rows.filter(criterion="min_specificity")["tn"].item() == rank
    assert rows.filter(criterion="min_sensitivity")["tp"].item() == rank


def test_too_few_to_assure_says_how_many_are_needed():
    found = yt.estimate(range(58), range(30, 130), min_specificity=0.95)
    row = found.operating_points.filter("assured").row(0, named=True)
    assert (row["status"], row["cutoff"], row["tp"]) == ("insufficient_data", None, None)
    assert "needs 59 controls; there are 58" in row["reason"]
    assert row["reason"] in repr(found)
    usual = found.operating_points.row(0, named=True)
    assert usual["sensitivity_low"] == 0
    assert "starts at 0" in usual["notes"]


def test_repeats_of_few_subjects_assure_nothing():
    controls, cases = np.arange(120), np.arange(100, 220)
    found = yt.estimate(controls, cases, subjects=(controls % 40, cases), min_specificity=0.95)
    assert "worth 40" in found.operating_points.filter("assured")["reason"].item()


@pytest.mark.parametrize("kind", ["continuous", "tied", "weighted"])
def test_assured_cutoffs_keep_their_target_and_the_other_share_is_covered(kind):
    rng, is_case = np.random.default_rng(1), np.arange(200) >= 100
    values, step = rng.normal(1.5 * is_case, size=(2000, 200)), 0.25 if kind == "tied" else 1e-9
    sampling = Sampling(rng.uniform(1, 5, 200), np.arange(200)) if kind == "weighted" else None
    block = Block.of(np.ceil(values / step) * step, is_case, sampling=sampling)
    rows = operating_points(block, [""] * 2000, np.zeros(2000, bool), Targets((), (0.9,)), Config())

    def measured(assured):
        own = rows.filter(criterion="min_specificity", assured=assured)
        cutoff = np.floor(own["cutoff"].to_numpy() / step) * step
        low, high = own["sensitivity_low", "sensitivity_high"].to_numpy().T
        achieved = stats.norm.sf(cutoff - 1.5)
        return np.mean(stats.norm.cdf(cutoff) < 0.9), np.mean(
            (low <= achieved) & (achieved <= high)
        )

    (usual_short, usual_covered), (short, covered) = measured(False), measured(True)
    assert short <= (0.07 if sampling else 0.05)
    assert usual_short > 0.2
    assert min(usual_covered, covered) >= 0.92


def test_the_two_cutoff_rule_counts_those_between():
    found = yt.estimate(
        range(100), np.arange(60, 110) + 0.5, min_sensitivity=0.9, min_specificity=0.9
    )
    usual = found.operating_points.filter(pl.col("target").is_not_null(), assured=False)
    # Five cases may lie below the first, and ten controls above the second.
    assert usual["rule"].to_list() == ["value > 65.25", "value > 89.25"]
    between = "n_controls_between", "n_cases_between", "controls_between", "cases_between"
    for row in usual.select(*between, "meets_both").rows():
        assert row == pytest.approx((24, 24, 0.24, 0.48, False))


def test_it_says_when_one_cutoff_meets_both_targets(wdbc):
    rows = wdbc.operating_points.filter(marker="worst_perimeter", assured=False)
    assert rows.filter(target=0.98)["meets_both"].to_list() == [False, False]
    for row in rows.filter(target=0.9).iter_rows(named=True):
        assert (row["meets_both"], row["n_cases_between"], row["controls_between"]) == (True, 0, 0)
        assert "One cutoff meets both" in row["notes"]


def three_sites():
    """`broad` has the best J, and `tail` the best sensitivity at a high specificity."""
    rng, ill = np.random.default_rng(2), np.arange(1200) % 2
    broad = rng.normal(1.5 * ill, 1 - 0.5 * ill)
    tail = rng.normal(5.0 * ill * (rng.random(1200) < 0.45))
    frame = pl.DataFrame({"ill": ill, "site": np.arange(1200) % 3, "broad": broad, "tail": tail})
    return frame.with_columns(flat=1.0)


def screen(**settings):
    return yt.analyze(
        three_sites(),
        outcome="ill",
        case=1,
        cohort="site",
        n_resamples=20,
        batch_size=3,
        **settings,
    )


def test_leaders_get_the_default_targets_and_every_marker_gets_those_set():
    points = screen(leading=1).operating_points
    assert set(points["marker"]) == {"broad"}
    assert set(points["target"]) == {0.9, 0.95, None}
    points = screen(leading=1, min_specificity=0.8).operating_points
    assert points.height == 3 * 3 * 3
    assert set(points.filter(marker="flat")["status"]) == {"insufficient_data"}


@pytest.mark.parametrize("discovery", [0, None])
def test_rank_by_ranks_at_the_target_and_validates_that_cutoff(discovery):
    settings = {"rank_by": "sensitivity", "min_specificity": [0.98, 0.5]}
    results = screen(discovery=discovery, **settings)
    assert set(results.leaderboard.filter(rank=1)["marker"]) == {"tail"}
    tried = results.validation.filter(marker="tail", cohort="2").row(0, named=True)
    assert (tried["criterion"], tried["target"]) == ("min_specificity", 0.98)

    source = three_sites().filter(pl.col("site") < (2 if discovery is None else 1))
    own = yt.estimate(*(source.filter(ill=ill)["tail"] for ill in (0, 1)), min_specificity=0.98)
    assert tried["cutoff"] == own.operating_points["cutoff_rounded"][0]
    assert tried["tp"] == (three_sites().filter(site=2, ill=1)["tail"] > tried["cutoff"]).sum()


def test_a_tail_of_heavy_weights_counts_for_fewer_subjects():
    controls, weights = np.arange(160), np.where(np.arange(160) < 140, 1, 5)
    found = yt.estimate(
        controls, controls + 99.5, weights=(weights, 0 * weights + 1), min_specificity=0.95
    )
    # Each of the highest controls is a 48th of the group, where Kish's size is 90.
    assert "worth 48" in found.operating_points.filter("assured")["reason"].item()


def test_ties_at_the_target_leave_the_other_share_covered():
    # The specificity at the true cutoff only just reaches the target, so half the samples miss it.
    rng, is_case = np.random.default_rng(3), np.arange(400) >= 200
    chances = [0.7, 0.201, 0.07, 0.029], [0.1, 0.2, 0.2, 0.5]
    values = np.hstack([rng.choice(4, (1000, 200), p=each) for each in chances]).astype(float)
    targets, higher = Targets((), (0.9,)), np.zeros(1000, bool)
    rows = operating_points(Block.of(values, is_case), [""] * 1000, higher, targets, Config())
    low, high = rows.filter(target=0.9, assured=False)["sensitivity_low", "sensitivity_high"]
    assert ((low <= 0.7) & (high >= 0.7)).mean() >= 0.92
