"""The bootstrap's limit for large samples, against drawing every subject in a plain loop."""

import numpy as np
import pytest

from youden_tasks.stats import driver
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, make_request
from youden_tasks.stats.core.ranks import levels_of
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.measures.paired import PairedSamples
from youden_tasks.stats.models.empirical.resamples import MOST_VALUES

# Two bootstraps of this size differ at a limit by about 0.05 standard errors.
CONFIG = Config(n_resamples=4000)


def resampled_j(values, is_case, weights):
    """J in each resample, from the `weights` [resample, sample] that it gives."""
    order = values.argsort()
    signed = sum(
        sign * weights * group / (weights @ group)[:, None]
        for sign, group in ((1, ~is_case), (-1, is_case))
    )
    return signed[:, order].cumsum(axis=1).max(axis=1)


def resampled_study(seed, n0, n1, repeats, heaviest):
    """Four markers, their groups and design, and how often each resample draws each sample."""
    rng, subjects = np.random.default_rng(seed), np.arange(n0 + n1).repeat(repeats)
    assert len(subjects) > MOST_VALUES
    is_case = subjects >= n0
    sampling = Sampling(rng.uniform(1, heaviest, n0 + n1)[subjects], subjects)
    of_subjects = rng.normal(size=(4, n0 + n1))[:, subjects]
    values = rng.normal(of_subjects + np.outer([0, 0.7, 1.4, 2], is_case))
    draws = [rng.multinomial(n, np.full(n, 1 / n), CONFIG.n_resamples) for n in (n0, n1)]
    return values, is_case, sampling, np.hstack(draws)[:, subjects]


@pytest.mark.parametrize(
    ("n0", "n1", "repeats", "heaviest"), [(550, 550, 1, 1), (1040, 60, 1, 4), (200, 200, 3, 4)]
)
def test_the_limits_move_by_a_small_part_of_a_standard_error(n0, n1, repeats, heaviest):
    values, is_case, sampling, counts = resampled_study(0, n0, n1, repeats, heaviest)
    weights = counts * sampling.weights
    j = np.array([resampled_j(each, is_case, weights) for each in values])
    j = np.vstack([j, j[3] - j[2]])

    block = Block.of(values, is_case, sampling=sampling)
    limits = driver.run(make_request("empirical", {}, CONFIG), block).estimates.numbers[:, 0, 1:]
    samples = PairedSamples(is_case, sampling)
    difference = samples.j_difference(*map(samples.marker, levels_of(values[[3, 2]])), CONFIG)
    found = np.vstack([limits, difference[1:3]])
    moved = (found - np.quantile(j, [0.025, 0.975], axis=1).T) / j.std(axis=1)[:, None]
    assert np.abs(moved).mean() < 0.1
    assert np.abs(moved).max() < 0.25


def out_of_bag_j(values, is_case, weights, times_drawn):
    """One resample's J among those left out: with cases higher, and in its own direction."""
    order = values.argsort()
    is_case, weights, times_drawn = is_case[order], weights[order], times_drawn[order]

    def f0_minus_f1(counts):
        controls, cases = (np.cumsum(counts * weights * group) for group in (~is_case, is_case))
        return controls / controls[-1] - cases / cases[-1]

    in_bag, left_out = f0_minus_f1(times_drawn), f0_minus_f1(times_drawn == 0)
    drawn = np.flatnonzero(times_drawn)
    heights, halfway = in_bag[drawn[:-1]], (drawn[:-1] + drawn[1:]) // 2
    higher = left_out[halfway[heights.argmax()]] if heights.max() > 0 else 0
    lower = left_out[halfway[heights.argmin()]]
    return higher, higher if heights.max() > -heights.min() else lower


@pytest.mark.parametrize(
    ("n0", "n1", "repeats", "heaviest"), [(553, 548, 1, 1), (1040, 61, 1, 4), (200, 190, 3, 4)]
)
def test_the_out_of_bag_j_is_that_of_drawing_every_subject(n0, n1, repeats, heaviest):
    values, is_case, sampling, counts = resampled_study(2, n0, n1, repeats, heaviest)
    slow = [[out_of_bag_j(v, is_case, sampling.weights, row) for row in counts] for v in values]
    errors = [resampled_j(v, is_case, counts * sampling.weights).std() for v in values]

    block = Block.of(values, is_case, sampling=sampling)
    result = driver.run(make_request("empirical", {}, CONFIG), block)
    diagnostics = {name: by_marker for name, _, by_marker in result.diagnostics}
    fast = [diagnostics["j_out_of_bag"], diagnostics["j_out_of_bag_signed"]]
    moved = (fast - np.mean(slow, axis=1).T) / errors
    assert np.abs(moved).mean() < 0.07
    assert np.abs(moved).max() < 0.2


@pytest.mark.parametrize("method", ["empirical", "rank_drm"])
@pytest.mark.parametrize(("repeats", "heaviest"), [(1, 1), (1, 4), (2, 4)])
def test_a_large_markers_numbers_owe_nothing_to_the_others(method, repeats, heaviest):
    rng, subjects = np.random.default_rng(1), np.arange(1500).repeat(repeats)
    is_case, sampling = (
        subjects >= 900,
        Sampling(rng.uniform(1, heaviest, 1500)[subjects], subjects),
    )
    values = rng.normal(np.outer(np.linspace(-3, 3, 19), is_case))
    values[::3] = values[::3].round(1)
    values[::2][rng.random(values[::2].shape) < 0.05] = np.nan

    def numbers(rows):
        block = Block.of(values[rows], is_case, sampling=sampling)
        result = driver.run(make_request(method, {}), block, "auto")
        found = np.full((len(rows), 13), np.nan)
        found[result.estimates.marker, :12] = result.estimates.numbers.reshape(len(rows), -1)
        for name, markers, each in result.diagnostics:
            if name == "j_out_of_bag":
                found[markers, 12] = each
        return found

    alone = np.vstack([numbers([row]) for row in range(len(values))])
    np.testing.assert_array_equal(numbers(np.arange(len(values))), alone)


def test_a_resample_that_draws_none_of_a_tiny_group_does_not_flatter_it():
    """Three cases at the controls' quartiles: the best cutoff of a resample is just below one."""
    controls = np.arange(2000.0)
    is_case = np.arange(2003) >= 2000
    block = Block.of(np.append(controls, [499.5, 999.5, 1499.5])[None], is_case)
    _, low, high = driver.run(make_request("empirical", {}), block).estimates.numbers[0, 0]
    assert 0.2 < low < 0.27
    assert 0.72 < high < 0.79
