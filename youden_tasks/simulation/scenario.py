"""A scenario of a simulation, and the trials in which its samples are drawn and analysed."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from youden_tasks.simulation.population import Population, Truth
from youden_tasks.stats import driver
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import QUANTITIES, Config, Request
from youden_tasks.stats.core.conventions import has_enough_data, oriented
from youden_tasks.stats.core.result import MethodResult, joined, placed
from youden_tasks.stats.measures import ks
from youden_tasks.stats.numerics.resampling import generator
from youden_tasks.stats.regions.region import Region

_TEXT = {"name": pl.String, "reason": pl.String}


@dataclass(frozen=True, eq=False)
class Trial:
    """Drawn samples and a request. A user's own distributions might not travel to a worker."""

    values: Floats  # [sample, subject], controls first
    n_controls: int
    lod: float
    upper_limit: float
    true_pair: tuple[float, float]  # (sensitivity, specificity), which regions should contain
    request: Request
    direction: str

    @cached_property
    def key(self) -> str:
        settings = repr(replace(self, values=np.array(self.values.shape))).encode()
        return hashlib.sha256(settings + self.values.tobytes()).hexdigest()


def run_trial(trial: Trial) -> dict[str, pl.DataFrame]:
    """Return the tables `estimates` and `regions`: a row for each sample and interval or region."""
    is_case = np.arange(trial.values.shape[1]) >= trial.n_controls
    block = Block.of(trial.values, is_case, trial.lod, trial.upper_limit)
    result = _estimate_all(trial, block)
    lower, rejected = _directions_and_rejections(trial, block)
    estimates = result.estimates
    names = [quantity + end for quantity in QUANTITIES for end in ("", "_low", "_high")]
    columns = {
        "name": estimates.ci.tolist(),
        "reason": estimates.reason.tolist(),
        "lower": lower[estimates.marker],
        "rejected": rejected[estimates.marker],
        **dict(zip(names, estimates.numbers.reshape(-1, len(names)).T, strict=True)),
    }
    truth = trial.true_pair
    regions = [(r.name, r.reason, *_area_and_coverage(r.region, *truth)) for r in result.regions]
    return {
        "estimates": pl.DataFrame(columns, schema_overrides=_TEXT),
        "regions": pl.DataFrame(
            regions, _TEXT | {"area": pl.Float64, "covered": pl.Float64}, orient="row"
        ),
    }


def _goes_in_blocks(request: Request) -> bool:
    """Return whether the method takes many samples at once, and draws no shared resamples."""
    method = get_method(request.method)
    asked = method.preferred_intervals(request.config) if request.ci == ("default",) else request.ci
    return method.vectorised and not {"bootstrap", "all"} & set(asked)


def _estimate_all(trial: Trial, block: Block) -> MethodResult:
    """Run the method on every sample, by the same route as a user's markers."""
    if _goes_in_blocks(trial.request):
        # If this breaks, the samples are tried one by one, to find which of them is at fault.
        with suppress(Exception):
            return driver.run(trial.request, block, trial.direction)
    singles = np.arange(len(block))[:, None]
    return joined([placed(_estimate_one(trial, block, row), row) for row in singles])


def _estimate_one(trial: Trial, block: Block, row: Ints) -> MethodResult:
    """Run one sample with its own seed: shared resamples would hide their Monte Carlo error."""
    request = trial.request.configured(seed=trial.request.config.seed + row.item())
    try:
        return driver.run(request, block.select(row), trial.direction)
    except Exception as error:
        reason = f"The method failed: {type(error).__name__}: {error}"
        return driver.refused(request, [0], reason)


def _directions_and_rejections(trial: Trial, block: Block) -> tuple[Bools, Bools]:
    """Return whether each sample's direction is `lower`, and whether its test rejects J = 0."""
    lower, rejected = np.zeros((2, len(block)), bool)
    for part in oriented(block, trial.request.config, trial.direction):
        lower[part.rows] = part.lower
        testable = np.flatnonzero(has_enough_data(part.block))
        if testable.size:
            rejected[part.rows[testable]] = ks.rejections(part.block.select(testable), part.config)
    return lower, rejected


def _area_and_coverage(
    region: Region | None, sensitivity: float, specificity: float
) -> tuple[float, float]:
    """Return the region's area, and 1 or 0 for whether it holds the true pair; NaN if unknown."""
    if region is None:
        return np.nan, np.nan
    if np.isnan(sensitivity):
        return region.area, np.nan
    return region.area, float(region.contains(sensitivity=sensitivity, specificity=specificity))


# Samples are drawn in chunks, each from its own stream, so that every method meets the same ones.
_LARGEST_CHUNK = 25
_MOST_CHUNKS_IN_A_BLOCK = 10
_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """A population, the sizes of a study, and a method to try on it."""

    name: str
    population: Population
    n_controls: int
    n_cases: int
    n_samples: int
    request: Request
    direction: str

    @property
    def config(self) -> Config:
        return self.request.config

    @cached_property
    def truth(self) -> Truth:
        """The true optimum. With `auto`, it is that of the direction whose true J is larger."""
        if self.direction == "auto":
            lower = self.population.truth(lower=True).j > self.population.truth().j
        else:
            lower = self.direction == "lower"
        return self.population.truth(lower, self.config.cost_weight)

    @cached_property
    def chunks(self) -> list[range]:
        """The numbers of the chunks that make up each trial."""
        count = -(-self.n_samples // self._chunk_size)
        step = 1
        if _goes_in_blocks(self.request):
            fitting = _VALUES_AT_ONCE // (self._chunk_size * self._n_specimens)
            step = int(np.clip(fitting, 1, _MOST_CHUNKS_IN_A_BLOCK))
        return [range(first, min(first + step, count)) for first in range(0, count, step)]

    def trial(self, chunks: range) -> Trial:
        """Draw the samples of these chunks."""
        sizes = self.n_controls, self.n_cases
        streams = [
            generator(self.config.seed, f"simulate {self.name}", *sizes, chunk) for chunk in chunks
        ]
        shape = self._chunk_size, *sizes, self.config.pool_size
        values = np.concatenate([self.population.draw(rng, *shape) for rng in streams])
        return Trial(
            values[: self.n_samples - chunks.start * self._chunk_size],
            self.n_controls,
            self.population.lod,
            self.population.upper_limit,
            (self.truth.sensitivity, self.truth.specificity),
            self.request.configured(seed=int(streams[0].integers(2**32))),
            self.direction,
        )

    @property
    def _n_specimens(self) -> int:
        return (self.n_controls + self.n_cases) * self.config.pool_size

    @property
    def _chunk_size(self) -> int:
        return int(np.clip(_VALUES_AT_ONCE // self._n_specimens, 1, _LARGEST_CHUNK))
