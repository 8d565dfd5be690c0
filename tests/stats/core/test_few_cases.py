"""The short ways for few cases and for a follow-up, each against the way that sees every sample."""

import numpy as np
import pytest

from youden_tasks.analysis.rows import summarised
from youden_tasks.stats import driver
from youden_tasks.stats.core import block as block_module
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, make_request
from youden_tasks.stats.core.ranks import in_order
from youden_tasks.stats.core.sampling import Sampling


def simulated(seed, n=300):
    """Markers that are useless, high, low, tied, censored, separated, sparse and absent."""
    rng = np.random.default_rng(seed)
    is_case = rng.random(n) < 0.1
    values = rng.normal(np.outer([0, 1, -1, 1, -1, 1, 30, -30, 0, 0], is_case))
    values[3:5] = values[3:5].round()
    values[5] = np.select([values[5] < -0.5, values[5] > 2], [-np.inf, np.inf], values[5])
    values[rng.random(values.shape) < np.array([0.1] * 8 + [0.9, 1])[:, None]] = np.nan
    return values, is_case, np.where(is_case, rng.uniform(1, 4, n), 2)


def numbers_of(block, config):
    numbers = []
    for method in ("rank_drm", "empirical"):
        result = driver.run(make_request(method, {}, config), block, "auto")
        numbers += [result.estimates.numbers, *(item.values for item in result.diagnostics)]
    return [*numbers, summarised(result, block, config, "auto")[1].to_numpy()]


@pytest.mark.parametrize("seed", range(4))
def test_counts_among_some_samples_are_those_of_a_comparison_with_each_level(seed):
    values, is_case, _ = simulated(seed)
    kept = np.random.default_rng(seed).permutation(300)[:200]
    block = Block._counted(in_order(values).among(kept), is_case[kept], -0.5, 2, None)
    for row, marker in enumerate(values[:, kept]):
        levels = np.unique(marker[~np.isnan(marker)])
        assert block.levels[row, : block.n_levels[row]].tolist() == levels.tolist()
        for below, group in ((block.below0, ~is_case[kept]), (block.below1, is_case[kept])):
            expected = (marker[group] <= levels[:, None]).sum(axis=1)
            assert below[row, : len(levels)].tolist() == expected.tolist()


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_short_ways_change_no_number(monkeypatch, seed, is_weighted):
    values, is_case, weights = simulated(seed)
    sampling = Sampling(weights, np.arange(len(weights))) if is_weighted else None
    config = Config(n_resamples=20, cost_weight=2 if seed % 3 == 2 else 1)
    short = Block.of(values, is_case, -0.5, 2, sampling)
    monkeypatch.setattr(block_module, "_FEW_CASES", 0)
    monkeypatch.setattr(Sampling, "weighs_only_cases", lambda *_: False)
    long = Block.of(values, is_case, -0.5, 2, sampling)
    assert short.turns
    assert not long.turns
    assert not is_weighted or (short.design.cases and not long.design.cases)
    for found, expected in zip(numbers_of(short, config), numbers_of(long, config), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
