import numpy as np
import polars as pl
import pytest
from scipy import stats

import youden_tasks as yt
from benchmarks.default_method_cells import Setting, binning_shifts, blocks, measure
from tests.stats.methods.slow_rank_drm import SlowRankDrm
from youden_tasks.simulation.populations import get_population
from youden_tasks.stats import driver
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import make_request
from youden_tasks.stats.models.ranks.bins import N_BINS, bins_of


def test_only_the_order_of_the_values_matters():
    rng = np.random.default_rng(0)
    controls, cases = rng.normal(0, 1, 40), rng.normal(1, 1, 40)
    assert yt.estimate(np.exp(controls), np.exp(cases)).j == yt.estimate(controls, cases).j


def test_costs_move_the_cutoff():
    rng = np.random.default_rng(1)
    sample = rng.normal(0, 1, 3000), rng.normal(2, 1, 3000)
    costs = {"prevalence": 0.1, "cost_ratio": 3}
    found = yt.estimate(*sample, **costs)
    assert found.ci_method == "wald"
    # The normal densities stand in the ratio 0.9 / (3 × 0.1) here.
    standard_error = (found.cutoff.high - found.cutoff.low) / 4
    assert abs(found.cutoff.value - (1 + np.log(3) / 2)) < 3 * standard_error
    assert found.cutoff.low > 1  # the cutoff without costs


def coverage(name, narrowing):
    """Of J, the cutoff, and the sensitivity and specificity that the reported cutoff achieves."""
    population = get_population(name)
    values = population.draw(np.random.default_rng(2), 1500, 70, 60)
    block = Block.of(values, np.arange(130) >= 70, population.lod)
    numbers = driver.run(make_request("rank_drm", {}), block).estimates.numbers
    value = numbers[:, :, :1]
    low, high = (value + (1 - narrowing) * (numbers[:, :, 1:] - value)).T
    truth, achieved = population.truth(), population.achieved(value[:, 1, 0])
    lowest = np.broadcast_arrays(truth.j, truth.cutoff_low, *achieved)
    highest = np.broadcast_arrays(truth.j, truth.cutoff_high, *achieved)
    return ((low <= highest) & (high >= lowest)).mean(axis=1)


def test_each_interval_covers_and_a_narrower_one_would_not():
    names = ["normal_0.3", "heavy_tails_0.5", "adimari_6", "censored20_0.5"]

    def worst(narrowing):
        return np.min([coverage(name, narrowing) for name in names], axis=0)

    assert (worst(narrowing=0) >= 0.92).all()
    assert (worst(narrowing=0.3) < 0.92).all()


@pytest.mark.parametrize("sizes", [(12, 9), (50, 50), (400, 37), (700, 900)])
@pytest.mark.parametrize(
    "setting",
    [
        Setting(),
        Setting("auto", level=0.9),
        Setting(level=0.99, cost_weight=3),
        Setting(cost_weight=0.2),
    ],
)
def test_the_slow_twin_gives_the_same_estimates_and_intervals(sizes, setting):
    compared = 0
    for name in ("random_1", "random_2", "random_3", "normal_0.1", "score7_0.5", "spike_0.7"):
        (block,) = blocks(name, sizes, 2)
        result = driver.run(setting.request("rank_drm"), block, setting.direction)
        ends = bins_of(block, setting.cost_weight).last_level
        for row, fast in zip(result.estimates.marker, result.estimates.numbers, strict=True):
            if result.lower[row] or block.is_separated[row] or np.isnan(fast).any():
                continue
            slow = SlowRankDrm(
                *block.sample(row).groups,
                np.unique(block.levels[row, ends[row]]),
                setting.cost_weight,
                setting.level,
                auto=setting.direction == "auto",
            )
            assert fast == pytest.approx(slow.numbers(), abs=1e-6), name
            compared += 1
    assert compared >= 6


@pytest.mark.parametrize("name", ["random_4", "random_tied_5", "score5_0.5", "censored70_0.3"])
@pytest.mark.parametrize("sizes", [(5, 4), (60, 60), (20_000, 300)])
def test_the_bins_hold_every_subject_once(name, sizes):
    (block,) = blocks(name, sizes, 3)
    bins = bins_of(block, 1)
    assert bins.subjects.shape == (3, N_BINS)
    for row in range(3):
        tops = block.levels[row, bins.last_level[row]]
        for counts, group in zip(
            (bins.controls, bins.cases), block.sample(row).groups, strict=True
        ):
            expected = np.bincount(np.searchsorted(tops, group), minlength=N_BINS)
            assert counts[row].tolist() == expected.tolist()


def test_binning_moves_j_and_the_cutoff_by_under_a_tenth_of_their_errors():
    shifts = binning_shifts("normal_0.5", (3000, 3000), 40).row(0, named=True)
    assert 0 < shifts["j"] < 0.1
    assert 0 < shifts["cutoff"] < 0.1


def test_so_it_does_on_average_where_cases_are_rare():
    shifts = pl.concat(binning_shifts(f"random_{seed}", (9800, 200), 40) for seed in range(8))
    assert shifts.select("j", "cutoff", "sensitivity", "specificity").mean().to_numpy().max() < 0.1


def test_a_jump_at_the_cutoff_is_found_to_within_a_few_subjects_among_many():
    rng, size = np.random.default_rng(3), 200_000
    found = yt.estimate(rng.exponential(size=size), 0.5 + rng.exponential(size=size))
    assert found.j.low < stats.expon.cdf(0.5) < found.j.high
    assert found.cutoff.value == pytest.approx(0.5, abs=30 / size)


@pytest.mark.parametrize("name", ["shifted_exponential_0.5", "far_responders_0.3", "random_45"])
def test_a_sharp_peak_is_covered_in_a_large_sample(name):
    found = measure(name, (1000, 1000), [Setting()], 400).row(0, named=True)
    assert min(found["j"], found["cutoff"]) >= 0.9
    assert found["loss"] < found["empirical_loss"] + 0.005


def test_all_four_intervals_cover_under_costs():
    settings = [Setting(cost_weight=weight) for weight in (0.1, 0.5, 10.0)]
    found = measure("liu_gamma_0.7", (150, 100), settings, 500)
    assert found.select("j", "cutoff", "sensitivity", "specificity").to_numpy().min() >= 0.92


def test_two_peaks_get_a_note_and_an_interval_that_spans_both():
    scores = stats.norm.ppf((np.arange(150) + 0.5) / 150) / 2
    found = yt.estimate(np.append(scores, scores + 4), np.append(scores + 2, scores + 6))
    assert found.cutoff.low < 1 < 5 < found.cutoff.high
    assert any("Two separate cutoffs" in note for note in found.notes)


def test_one_stray_control_does_not_rule_out_a_specificity_of_nearly_1():
    controls, cases = np.append(np.linspace(0, 1, 999), 5), np.linspace(1.01, 9, 1000)
    exact = stats.binomtest(999, 1000).proportion_ci()
    assert yt.estimate(controls, cases).specificity.high == pytest.approx(exact.high, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "words"), [("plateau_0.4", "over a wide range"), ("pareto_0.4", "at the edge")]
)
def test_the_shapes_on_which_it_falls_short_get_a_note(name, words):
    def noted(name):
        (block,) = blocks(name, (300, 200), 200)
        notes = driver.run(Setting().request("rank_drm"), block).estimates.notes
        return np.mean([words in each for each in notes])

    assert noted(name) > 0.1
    assert noted("normal_0.5") < 0.01
