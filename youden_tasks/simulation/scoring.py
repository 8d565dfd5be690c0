"""Scores a scenario's estimates against the truth: the rows of the simulation's table."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from youden_tasks.simulation.scenario import Scenario
from youden_tasks.stats.core.arrays import Floats

Row = dict[str, Any]

SCHEMA = pl.Schema(
    {
        "population": pl.String,
        **dict.fromkeys(("n_controls", "n_cases", "pool_size"), pl.Int64),
        **dict.fromkeys(("lod", "upper_limit"), pl.Float64),
        **dict.fromkeys(("direction", "method", "ci_method", "region_method"), pl.String),
        "quantity": pl.String,
        "true_value": pl.Float64,
        **{
            measure + end: pl.Float64
            for measure in ("bias", "rmse", "coverage", "length", "area", "rejection_rate")
            for end in ("", "_se")
        },
        "length_p90": pl.Float64,
        **dict.fromkeys(("n_samples", "n_no_estimate", "n_no_interval"), pl.Int64),
        "reason": pl.String,
    }
)


def score(scenario: Scenario, trials: Sequence[Mapping[str, pl.DataFrame]]) -> pl.DataFrame:
    """Return a scenario's rows of the table: bias, error and coverage over all its trials."""
    design = {
        "population": scenario.name,
        "n_controls": scenario.n_controls,
        "n_cases": scenario.n_cases,
        "pool_size": scenario.config.pool_size,
        "lod": _finite_or_none(scenario.population.lod),
        "upper_limit": _finite_or_none(scenario.population.upper_limit),
        "direction": scenario.direction,
        "method": scenario.request.method,
        "n_samples": scenario.n_samples,
    }
    estimates, regions = (
        pl.concat([trial[name] for trial in trials]) for name in ("estimates", "regions")
    )
    rows = [
        design | {"ci_method": name} | row
        for name, samples in _by_procedure(estimates, scenario.request.ci)
        for row in _interval_rows(scenario, samples)
    ]
    rows += [
        design | {"region_method": name} | _region_row(samples)
        for name, samples in _by_procedure(regions, scenario.request.region)
    ]
    return pl.DataFrame(rows, SCHEMA).fill_nan(None)


def _by_procedure(
    samples: pl.DataFrame, asked: tuple[str, ...]
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Group the samples by interval or region. A default that falls back is still one group."""
    if asked == ("default",):
        yield "+".join(name for name, _ in Counter(samples["name"]).most_common()), samples
    else:
        for (name,), rows in samples.group_by("name", maintain_order=True):
            yield str(name), rows


def _interval_rows(scenario: Scenario, samples: pl.DataFrame) -> Iterator[Row]:
    """Yield a row for each quantity, against the truth and against what the cutoff achieves."""
    truth = scenario.truth
    sensitivity, specificity = scenario.population.achieved(samples["cutoff"], samples["lower"])
    achieved = {
        "j": sensitivity + specificity - 1,
        "sensitivity": sensitivity,
        "specificity": specificity,
    }
    rejection = _mean_with_error("rejection_rate", samples["rejected"])
    yield _quantity_row(samples, "j", truth.j, truth.j) | rejection
    cutoff = _quantity_row(samples, "cutoff", truth.cutoff_low, truth.cutoff_high)
    yield cutoff | {"true_value": truth.cutoff}
    yield _quantity_row(samples, "sensitivity", truth.sensitivity, truth.sensitivity)
    yield _quantity_row(samples, "specificity", truth.specificity, truth.specificity)
    for name, values in achieved.items():
        yield _quantity_row(samples, name, values, values) | {"quantity": f"achieved_{name}"}


def _quantity_row(samples: pl.DataFrame, name: str, lowest: ArrayLike, highest: ArrayLike) -> Row:
    """Score one quantity. Every value from `lowest` to `highest` is right; NaN where none is."""
    value, low, high = (samples[name + end].to_numpy() for end in ("", "_low", "_high"))
    error = value - np.clip(value, lowest, highest)
    length = high - low
    scored = ~np.isnan(length) & ~np.isnan(lowest)
    squares = _mean_with_error("squares", error**2)
    rmse = np.sqrt(squares["squares"])
    return {
        "quantity": name,
        "true_value": _finite_or_none(_mean_with_error("true", np.atleast_1d(lowest))["true"]),
        **_mean_with_error("bias", error),
        "rmse": rmse,
        "rmse_se": squares["squares_se"] / (2 * rmse) if rmse else 0.0,
        **_mean_with_error("coverage", ((low <= highest) & (high >= lowest))[scored]),
        **_mean_with_error("length", length),
        "length_p90": pl.Series(length).drop_nans().quantile(0.9),
        **_failure_counts(samples, value, length),
    }


def _region_row(samples: pl.DataFrame) -> Row:
    area = samples["area"].to_numpy()
    return {
        "quantity": "region",
        **_mean_with_error("coverage", samples["covered"]),
        **_mean_with_error("area", area),
        **_failure_counts(samples, area, area),
    }


def _failure_counts(samples: pl.DataFrame, estimate: Floats, size: Floats) -> Row:
    """Count the samples without an estimate, or an interval, and give the commonest reason."""
    reasons = Counter(filter(None, samples["reason"].filter(np.isnan(estimate + size))))
    return {
        "n_no_estimate": int(np.isnan(estimate).sum()),
        "n_no_interval": int(np.isnan(size).sum()),
        "reason": max(reasons, key=reasons.__getitem__, default=None),
    }


def _mean_with_error(name: str, values: ArrayLike) -> dict[str, float]:
    """Return the mean over the samples that have a value, and its Monte Carlo standard error."""
    values = np.asarray(values, float)
    values = values[~np.isnan(values)]
    mean = values.mean() if values.size else np.nan
    error = values.std(ddof=1) / np.sqrt(values.size) if values.size > 1 else np.nan
    return {name: float(mean), f"{name}_se": float(error)}


def _finite_or_none(value: float) -> float | None:
    return value if np.isfinite(value) else None
