"""The one sort and the running counts made from it, against sorting and counting plainly."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from youden_tasks.stats.core.assay_limits import AssayLimits
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.ranks import Ranks, levels_of

N_SAMPLES = 90
LARGEST = np.finfo(float).max
# With neighbours that differ in their last bit alone, and NaN of both signs.
AWKWARD = [0.3, 0.1 + 0.2, 1, np.nextafter(1, 2), 0.0, 5e-324, 7.5, LARGEST, np.inf, np.nan]
SHUFFLED = np.random.default_rng(1).permutation(N_SAMPLES)
SUBSETS = {
    "all": np.arange(N_SAMPLES),
    "all, shuffled": SHUFFLED,
    "the first": np.arange(40),
    "some, shuffled": SHUFFLED[:33],
    "one": SHUFFLED[:1],
}


def tied_values():
    rng = np.random.default_rng(0)
    choices = np.concatenate([AWKWARD, np.negative(AWKWARD)])
    sizes = [*range(1, 11)] * 90
    return np.array([rng.choice(rng.choice(choices, size), N_SAMPLES) for size in sizes])


def close_values():
    """No ties, and all of a marker's values differ in their last seven bits alone."""
    steps = np.random.default_rng(0).permuted(np.tile(np.arange(N_SAMPLES), (4, 1)), axis=1)
    return (np.array([[1.0], [-1.0], [1e300], [0.0]]).view(np.int64) + steps).view(float)


def ranks_of(values):
    none = np.full(len(values), np.nan)
    return Ranks(values, AssayLimits.of(none, none))


def assert_plain_counts(block, values, is_case):
    for row, marker in enumerate(values):
        levels = np.unique(marker[~np.isnan(marker)])
        padding = len(marker) - len(levels)
        assert block.n_levels[row] == len(levels)
        assert_array_equal(block.levels[row], np.append(levels, [np.nan] * padding))
        is_below = marker <= np.append(levels, [np.inf] * padding)[:, None]
        below0, below1 = (is_below & ~is_case).sum(axis=1), (is_below & is_case).sum(axis=1)
        assert block.below0[row].tolist() == below0.tolist()
        assert block.below1[row].tolist() == below1.tolist()
        excess = below0 * below1[-1] - below1 * below0[-1]
        assert [extreme[row] for extreme in block.extremes] == [excess.max(), excess.min()]


@pytest.mark.parametrize("make", [tied_values, close_values])
def test_the_sort_orders_the_values_and_knows_their_samples(make):
    values = make()
    ordered = ranks_of(values).ordered
    assert_array_equal(ordered.values, np.sort(values))
    assert_array_equal(np.take_along_axis(values, ordered.samples, axis=1), ordered.values)
    assert (np.sort(ordered.samples) == np.arange(N_SAMPLES)).all()
    for marker, levels in zip(values, levels_of(values), strict=True):
        places = np.unique(marker, return_inverse=True)[1]
        assert_array_equal(levels, np.where(np.isnan(marker), N_SAMPLES, places))


@pytest.mark.parametrize("make", [tied_values, close_values])
@pytest.mark.parametrize("case_share", [0, 0.04, 0.3, 0.5, 0.7, 0.96, 1])
def test_the_counts_are_those_of_each_group_up_to_every_distinct_value(make, case_share):
    is_case = np.random.default_rng(0).random(N_SAMPLES) < case_share
    assert_plain_counts(Block.of(make(), is_case), make(), is_case)


@pytest.mark.parametrize("make", [tied_values, close_values])
@pytest.mark.parametrize("subset", SUBSETS)
def test_one_sort_gives_the_counts_of_any_samples_and_markers(make, subset):
    values, samples = make()[:200], SUBSETS[subset]
    is_case = np.random.default_rng(2).random(len(samples)) < 0.4
    ranks = ranks_of(values)
    assert_plain_counts(Block.of_ranks(ranks, samples, is_case, None), values[:, samples], is_case)
    block = Block.of_ranks(ranks.select([3, 0]), samples, is_case, None)
    assert_plain_counts(block, values[[3, 0]][:, samples], is_case)


@pytest.mark.parametrize("rows", [[4, 5, 6], [2, 9, 17, 58]])
def test_a_selected_or_swapped_block_has_the_counts_of_its_own_markers_and_groups(rows):
    values, is_case = tied_values(), SHUFFLED < 30
    selected = Block.of(values, is_case).select(np.array(rows))
    assert_plain_counts(selected, values[rows], is_case)
    assert_plain_counts(selected.swapped(), values[rows], ~is_case)


@pytest.mark.parametrize("make", [tied_values, close_values])
@pytest.mark.parametrize("case_share", [0, 0.04, 0.5, 1])
def test_a_sort_that_many_contrasts_share_gives_the_plain_counts(make, case_share):
    values = make()[:100]
    is_case = np.random.default_rng(2).random(N_SAMPLES) < case_share
    shared = replace(ranks_of(values), is_shared=True)
    assert_plain_counts(Block.of_ranks(shared, SUBSETS["all"], is_case, None), values, is_case)
