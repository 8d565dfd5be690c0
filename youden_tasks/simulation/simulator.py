"""`simulate`: how the methods fare on samples from known populations."""

import io
import os
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from youden_tasks.analysis.execution.workers import worker_count
from youden_tasks.errors import suggesting_keywords
from youden_tasks.settings import Direction
from youden_tasks.settings.fields import validated
from youden_tasks.settings.methods import MethodSettings
from youden_tasks.simulation.grid import SimulationGrid, lay_out
from youden_tasks.simulation.planning import smallest_study
from youden_tasks.simulation.runner import open_runner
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
    """Measure bias, error, coverage and length on `n_samples` simulated studies a cell.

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
    options, n_cases = options or {}, n_controls if n_cases is None else n_cases
    given = dict(locals())
    # A grid has several of what a study has only one of, such as pool_size.
    shared = (MethodSettings.model_fields.keys() & given) - SimulationGrid.model_fields.keys()
    settings = validated(MethodSettings, **{name: given[name] for name in shared})
    grid = validated(SimulationGrid, **{name: given[name] for name in SimulationGrid.model_fields})
    cells = lay_out(populations, grid, settings)
    folder, cache = None, None
    if out is not None:
        folder = OutputFolder(out)
        folder.check_writable()
        cache = Cache(folder.path / "simulation-cache")
    with open_runner(cells, worker_count(grid.workers), cache) as runner:
        if grid.target_length is None:
            table = runner.run(*cells)
        else:
            goal = grid.target_quantity, grid.target_length
            table = pl.concat([smallest_study(cell, *goal, runner.run) for cell in cells])
    if folder:
        _write(table, folder)
    return table


def _write(table: pl.DataFrame, folder: OutputFolder) -> None:
    parquet = io.BytesIO()
    table.write_parquet(parquet)
    files = {"simulation.csv": table.write_csv().encode(), "simulation.parquet": parquet.getvalue()}
    folder.publish_files(files)
