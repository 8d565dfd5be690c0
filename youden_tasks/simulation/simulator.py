"""`simulate`: how the methods fare on samples from known populations."""

import io
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
import polars as pl
from pydantic import BeforeValidator, Field

from youden_tasks.analysis.config import config_of
from youden_tasks.errors import InputError, suggesting_keywords
from youden_tasks.running.workers import worker_count
from youden_tasks.settings import Direction
from youden_tasks.settings.fields import Settings, validated
from youden_tasks.settings.methods import MethodSettings, primary_method
from youden_tasks.simulation.population import FromScipy, Population
from youden_tasks.simulation.populations import get_population, matching_names
from youden_tasks.simulation.runner import open_runner
from youden_tasks.simulation.scenario import Scenario
from youden_tasks.stats.catalogue import METHOD_NAMES, get_method
from youden_tasks.stats.core.contract import Request, make_request
from youden_tasks.stats.core.conventions import FEWEST
from youden_tasks.stats.driver import NO_CI
from youden_tasks.store.cache import Cache
from youden_tasks.store.folder import OutputFolder


@suggesting_keywords
def simulate(
    populations: Any,
    *,
    n_controls: int | Sequence[int] = 50,
    n_cases: int | Sequence[int] | None = None,
    methods: str | Sequence[str] = (),
    ci: str | Sequence[str] | None = None,
    region: str | Sequence[str] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    direction: Direction = "higher",
    lod: float | Sequence[float | None] | None = None,
    upper_limit: float | Sequence[float | None] | None = None,
    pool_size: int | Sequence[int] = 1,
    prevalence: float | None = None,
    cost_ratio: float | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 1000,
    n_samples: int = 1000,
    target_length: float | None = None,
    target_quantity: str = "j",
    seed: int = 0,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> pl.DataFrame:
    """Measure bias, error, coverage and length on `n_samples` simulated studies of each kind.

    Every pair of sizes is combined with every population, limit, pool size and method.

    Parameters
    ----------
    populations : str, list of str, pair of distributions, or dict
        Names or globs from ``youden simulate --list``; a pair of scipy distributions (controls,
        cases); or a dict of such pairs by name.
    n_controls, n_cases : int or list of int, default 50
        The sizes of the groups, in pairs. If `n_cases` is unset: as many as the controls.
    methods : str or list of str, optional
        Names, or ``"all"``. If unset: ``rank_drm``, or ``gamma`` for pooled values.
    ci, region : str or list of str, optional
        Intervals and joint regions by name, or ``"all"``. ``ci="none"`` skips the intervals.
    options : dict, optional
        Options for single methods, such as ``{"drm": {"basis": "log"}}``.
    direction : {"higher", "lower", "auto"}, default "higher"
        What the methods are told about the side on which the cases lie.
    lod, upper_limit : float or list of float, optional
        Limits of the assay, beyond which values are censored. None in a list means no limit.
    pool_size : int or list of int, default 1
        Each value is the mean of this many specimens.
    prevalence, cost_ratio, confidence_level, n_resamples, seed
        As in `estimate`.
    n_samples : int, default 1000
        Simulated studies for each combination.
    target_length : float, optional
        Plan a study: find the smallest one whose interval for `target_quantity` is this long or
        shorter on average. The sizes then give only the ratio of the groups.
    target_quantity : {"j", "cutoff", "sensitivity", "specificity"}, default "j"
        The quantity whose interval `target_length` bounds.
    workers : int, optional
        Processes that run at once. If unset: one for each core.
    out : str or path, optional
        A folder to which the table is written too, and from which a stopped simulation resumes.

    Returns
    -------
    polars.DataFrame
        A row for each combination and quantity. docs/simulation.md describes the columns.

    Raises
    ------
    InputError
        If a setting is wrong.

    Examples
    --------
    >>> import youden_tasks as yt
    >>> table = yt.simulate("normal_0.5", n_controls=100, n_samples=200)
    >>> row = table.filter(quantity="j").row(0, named=True)
    >>> round(row["true_value"], 3), row["coverage"] > 0.9
    (0.5, True)
    """
    options = options or {}
    n_cases = n_controls if n_cases is None else n_cases
    given = dict(locals())
    # A grid has several of what a study has only one of, such as pool_size.
    shared = (MethodSettings.model_fields.keys() & given) - SimulationGrid.model_fields.keys()
    settings = validated(MethodSettings, **{name: given[name] for name in shared})
    grid = validated(SimulationGrid, **{name: given[name] for name in SimulationGrid.model_fields})
    scenarios = _lay_out(populations, grid, settings)
    folder, cache = None, None
    if out is not None:
        folder = OutputFolder(out)
        folder.check_writable()
        cache = Cache(folder.path / "simulation-cache")
    with open_runner(scenarios, worker_count(grid.workers), cache) as runner:
        if grid.target_length is None:
            table = runner.run(*scenarios)
        else:
            goal = grid.target_quantity, grid.target_length
            table = pl.concat(
                [_smallest_study(scenario, *goal, runner.run) for scenario in scenarios]
            )
    if folder:
        _write_table(table, folder)
    return table


def _write_table(table: pl.DataFrame, folder: OutputFolder) -> None:
    parquet = io.BytesIO()
    table.write_parquet(parquet)
    files = {"simulation.csv": table.write_csv().encode(), "simulation.parquet": parquet.getvalue()}
    folder.publish_files(files)


# ── A simulation's settings, and the scenarios that they make.

_Several = BeforeValidator(lambda given: np.atleast_1d(np.array(given, object)).tolist())
_Sizes = Annotated[list[Annotated[int, Field(ge=FEWEST)]], Field(min_length=1), _Several]
_Limits = Annotated[list[float | None], Field(min_length=1), _Several]


class SimulationGrid(Settings):
    """The settings that a study does not have, or has only one of."""

    n_controls: _Sizes
    n_cases: _Sizes
    lod: _Limits
    upper_limit: _Limits
    pool_size: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1), _Several]
    ci: Any
    region: Any
    n_samples: int = Field(ge=1)
    target_length: float | None = Field(gt=0)
    target_quantity: Literal["j", "cutoff", "sensitivity", "specificity"]
    workers: int | None = Field(ge=1)


def _lay_out(populations: Any, grid: SimulationGrid, settings: MethodSettings) -> list[Scenario]:
    """List every combination of population, limits, sizes, pool size and method."""
    try:
        sizes = np.column_stack(np.broadcast_arrays(grid.n_controls, grid.n_cases)).tolist()
    except ValueError:
        raise InputError(
            "n_controls and n_cases go in pairs: give as many of each, or only one of either."
        ) from None
    requests = {size: list(_requests(grid, settings, size)) for size in grid.pool_size}
    scenarios = []
    for name, whole in _populations_by_name(populations).items():
        for lod, top, (n0, n1), size in product(grid.lod, grid.upper_limit, sizes, requests):
            design = name, _with_assay_limits(name, whole, lod, top), n0, n1, grid.n_samples
            scenarios += [
                Scenario(*design, request, settings.direction) for request in requests[size]
            ]
    return scenarios


def _populations_by_name(given: Any) -> dict[str, Population]:
    if isinstance(given, str):
        given = [given]
    if isinstance(given, Mapping) and given:
        return {str(name): _population_from_scipy(pair) for name, pair in given.items()}
    if isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given):
        return {name: get_population(name) for name in matching_names(given)}
    return {"custom": _population_from_scipy(given)}


def _population_from_scipy(pair: Any) -> Population:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(
            "populations takes names, a pair of scipy distributions (controls, cases), "
            "or a dict of such pairs by name."
        )
    return Population(FromScipy(pair[0]), FromScipy(pair[1]))


def _with_assay_limits(
    name: str, population: Population, lod: float | None, top: float | None
) -> Population:
    limited = replace(
        population,
        lod=population.lod if lod is None else lod,
        upper_limit=population.upper_limit if top is None else top,
    )
    if limited.lod >= limited.upper_limit:
        raise InputError(
            f"For {name}, lod {limited.lod:g} must lie below upper_limit {limited.upper_limit:g}."
        )
    return limited


def _requests(grid: SimulationGrid, settings: MethodSettings, pool_size: int) -> Iterator[Request]:
    """Yield a request for each chosen method, at this pool size."""
    everything = "all" in settings.methods
    points_only = grid.ci in (NO_CI, [NO_CI])
    if points_only and grid.target_length:
        raise InputError("target_length needs intervals, so ci cannot be none.")
    settings = settings.model_copy(update={"pool_size": pool_size})
    names = METHOD_NAMES if everything else settings.methods
    for name in dict.fromkeys(names or [primary_method(settings)]):
        has_regions = get_method(name).regions or len(names) <= 1
        shared = {
            "ci": None if points_only else grid.ci,
            "region": grid.region if has_regions else None,
        }
        options = shared | settings.options.get(name, {})
        request = make_request(name, options, config_of(settings), everything=everything)
        yield replace(request, ci=()) if points_only else request


# ── How many subjects give an interval this narrow?

_MOST_SUBJECTS = 100_000
# Monte Carlo error hides differences in size finer than this.
_CLOSE_ENOUGH = 1.03
_LONGEST_STRIDE = 10


def _smallest_study(
    scenario: Scenario, quantity: str, target: float, run: Callable[[Scenario], pl.DataFrame]
) -> pl.DataFrame:
    """Return the rows of the smallest study, in this ratio, whose mean length meets `target`.

    The search is over the smaller group. Each guess takes the length to fall as 1/√n, and is kept
    between the largest size found too small and the smallest found enough.
    """
    start = min(scenario.n_controls, scenario.n_cases)
    largest = max(start, _MOST_SUBJECTS * start // (scenario.n_controls + scenario.n_cases))
    size, best = start, None
    too_small, enough = FEWEST - 1, largest + 1
    while True:
        n_controls, n_cases = (
            round(n * size / start) for n in (scenario.n_controls, scenario.n_cases)
        )
        table = run(replace(scenario, n_controls=n_controls, n_cases=n_cases))
        row = table.filter(quantity=quantity).row(0, named=True)
        # The mean over a lucky few samples would promise too much.
        length = row["length"] if row["n_no_interval"] <= scenario.n_samples / 2 else math.inf
        if length <= target:
            enough, best = size, table
        else:
            too_small = size
        if best is not None and enough <= max(too_small + 1, too_small * _CLOSE_ENOUGH):
            return best
        if best is None and (size == largest or length == math.inf):
            raise InputError(_out_of_reach_message(row, length))
        guess = size * min(max((length / target) ** 2, 1 / _LONGEST_STRIDE), _LONGEST_STRIDE)
        nudged = max(guess, size * 1.02) if length > target else min(guess, size / 1.02)
        size = round(nudged)
        if best is not None and too_small >= FEWEST and not too_small <= size <= enough:
            size = round(math.sqrt(too_small * enough))
        size = min(max(size, too_small + 1), enough - 1)


def _out_of_reach_message(row: dict[str, object], length: float) -> str:
    where = (
        f"With {row['n_controls']:,} controls and {row['n_cases']:,} cases from "
        f"{row['population']}, {row['method']}"
    )
    if length == math.inf:
        return f"{where} mostly gives no interval for {row['quantity']}. {row['reason'] or ''}"
    return f"{where} still gives intervals {length:.3g} long. Set a larger target_length."
