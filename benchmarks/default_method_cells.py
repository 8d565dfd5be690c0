"""Scores `rank_drm` on simulated samples, each of which serves every setting that is tried.

`yt.simulate` would draw and sort them again for each setting, which is most of the work.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import polars as pl

from youden_tasks.simulation.population import Population, Truth
from youden_tasks.simulation.populations import get_population
from youden_tasks.stats import driver
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import QUANTITIES, Config, Request, make_request
from youden_tasks.stats.core.result import CUTOFF, VALUE, J, MethodResult
from youden_tasks.stats.methods.rank_drm import LOPSIDED_NOTE, UNLOCATED_NOTE
from youden_tasks.stats.models.ranks import bins
from youden_tasks.stats.numerics.resampling import generator

_VALUES_AT_ONCE = 1_000_000
_MANY_BINS = 1024

Sizes = tuple[int, int]


class Setting(NamedTuple):
    direction: str = "higher"
    level: float = 0.95
    cost_weight: float = 1.0

    def request(self, method: str) -> Request:
        config = Config(confidence_level=self.level, cost_weight=self.cost_weight)
        return make_request(method, {}, config)


def blocks(name: str, sizes: Sizes, n_samples: int) -> Iterator[Block]:
    population, rng = get_population(name), generator(0, f"default method {name}", *sizes)
    is_case, step = np.arange(sum(sizes)) >= sizes[0], _VALUES_AT_ONCE // sum(sizes)
    for start in range(0, n_samples, step):
        values = population.draw(rng, min(step, n_samples - start), *sizes)
        yield Block.of(values, is_case, population.lod, population.upper_limit)


def measure(name: str, sizes: Sizes, settings: Sequence[Setting], n_samples: int) -> pl.DataFrame:
    """A row for each setting, with the means of `_scores` over the samples that have one."""
    population = get_population(name)
    truths = {each: population.truth(cost_weight=each.cost_weight) for each in settings}
    samples = pl.concat(
        pl.DataFrame(each._asdict() | _scores(population, truth, block, each))
        for block in blocks(name, sizes, n_samples)
        for each, truth in truths.items()
    )
    means = samples.fill_nan(None).group_by(Setting._fields, maintain_order=True).mean()
    return means.with_columns(population=pl.lit(name), n0=sizes[0], n1=sizes[1])


def _scores(population: Population, truth: Truth, block: Block, setting: Setting) -> dict[str, Any]:
    """For each sample: whether each interval covers, the error of J, and what the cutoff loses."""
    result = driver.run(setting.request("rank_drm"), block, setting.direction)
    value, low, high = result.estimates.numbers[np.argsort(result.estimates.marker)].T
    achieved = population.achieved(value[CUTOFF], result.lower)
    lowest = np.array(np.broadcast_arrays(truth.j, truth.cutoff_low, *achieved))
    highest = np.array(np.broadcast_arrays(truth.j, truth.cutoff_high, *achieved))
    is_scored = ~np.isnan(low) & ~np.isnan(lowest)
    covered = np.where(is_scored, (low <= highest) & (high >= lowest), np.nan)
    notes = result.estimates.notes[np.argsort(result.estimates.marker)]
    is_unlocated = np.array([UNLOCATED_NOTE in each for each in notes])
    # That note goes to all large samples alike, so it points to nothing.
    has_note = np.array([bool(each.replace(LOPSIDED_NOTE, "").strip()) for each in notes])
    scores = {
        **dict(zip(QUANTITIES, covered, strict=True)),
        "cutoff_or_note": np.maximum(covered[CUTOFF], is_unlocated),
        "has_note": has_note.astype(float),
        "j_or_any_note": np.maximum(covered[J], has_note),
        "cutoff_or_any_note": np.maximum(covered[CUTOFF], has_note),
        "has_cutoff": 1.0 - np.isnan(value[CUTOFF]),
        "bias": value[J] - truth.j,
        "loss": np.nan,
        "empirical_loss": np.nan,
    }
    if setting == Setting():
        empirical = driver.run(replace(setting.request("empirical"), ci=()), block)
        scores["loss"] = truth.j - _achieved_j(population, result)
        scores["empirical_loss"] = truth.j - _achieved_j(population, empirical)
    return scores


def _achieved_j(population: Population, result: MethodResult) -> Floats:
    """It is 0 without a cutoff."""
    return np.nan_to_num(
        np.add(*population.achieved(result.estimates.numbers[:, CUTOFF, VALUE])) - 1
    )


def binning_shifts(name: str, sizes: Sizes, n_samples: int) -> pl.DataFrame:
    """The mean distance of each estimate from that with many more bins, in standard errors."""
    request = replace(Setting().request("rank_drm"), ci=())
    usual, fine = [], []
    for block in blocks(name, sizes, n_samples):
        usual.append(driver.run(request, block).estimates.numbers[:, :, VALUE])
        with mock.patch.object(bins, "N_BINS", _MANY_BINS):
            fine.append(driver.run(request, block).estimates.numbers[:, :, VALUE])
    distance = np.nanmean(np.abs(np.concatenate(usual) - np.concatenate(fine)), axis=0)
    shifts = distance / np.nanstd(np.concatenate(fine), axis=0, ddof=1)
    row = {"population": name, "n0": sizes[0], "n1": sizes[1]}
    return pl.DataFrame(row | dict(zip(QUANTITIES, shifts, strict=True)))
