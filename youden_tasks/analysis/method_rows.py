"""A method's results as rows of the result tables, and the summary that comes with them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import QUANTITIES, Config
from youden_tasks.stats.core.conventions import has_enough_data
from youden_tasks.stats.core.direction import Directions, oriented
from youden_tasks.stats.core.result import NOTE_SEPARATOR, Diagnostic, MethodResult
from youden_tasks.stats.measures.auc import auc_and_variance, auc_interval
from youden_tasks.stats.measures.ks import p_values
from youden_tasks.stats.methods.empirical import OUT_OF_BAG

_SUFFIXES = ("", "_low", "_high")


def limit_names(*names: str) -> list[str]:
    return [name + suffix for name in names for suffix in _SUFFIXES]


def values_with_limits(name: str, value: Floats, low: Floats, high: Floats) -> dict[str, Floats]:
    return dict(zip(limit_names(name), (value, low, high), strict=True))


def direction_name(lower: bool) -> str:
    return "lower" if lower else "higher"


def with_notes(rows: pl.DataFrame, *notes: pl.Expr) -> pl.DataFrame:
    """`notes` becomes those of these that are not null, one on each line."""
    joined = pl.concat_str(notes, separator=NOTE_SEPARATOR, ignore_nulls=True)
    return rows.with_columns(notes=joined.replace("", None))


def stacked(parts: Iterable[Tables]) -> dict[str, pl.DataFrame]:
    """The parts' frames of the same name, one under the other."""
    by_name: dict[str, list[pl.DataFrame]] = {}
    for part in parts:
        for name, frame in part.items():
            by_name.setdefault(name, []).append(frame)
    return {name: pl.concat(frames, how="diagonal_relaxed") for name, frames in by_name.items()}


def result_frames(
    result: MethodResult, markers: Sequence[str], method: str
) -> dict[str, pl.DataFrame]:
    """The frames that have any rows."""
    # Built as plain columns: a small study has hundreds of jobs, and expressions would dominate.
    tables = {"estimates": _estimates(result)}
    if result.regions:
        tables["regions"] = _regions(result)
    if any(row.region for row in result.regions):
        tables["region_points"] = _region_points(result)
    if result.diagnostics:
        tables["diagnostics"] = _diagnostics(result.diagnostics)
    frames, names = {}, np.array(markers, object)
    for name, columns in tables.items():
        rows = np.asarray(columns["marker"], np.intp)
        place = {"method": repeated(method, len(rows))}
        frames[name] = pl.DataFrame(place | columns | {"marker": _texts(names[rows])})
    return {name: frame for name, frame in frames.items() if frame.height}


def _texts(texts: Iterable[str | None]) -> pl.Series:
    return pl.Series(list(texts), dtype=pl.String)


def repeated(text: str, times: int) -> pl.Series:
    """Without a query, which would take longer than a small batch's statistics."""
    return _texts([text]).new_from_index(0, times)


def _directions(result: MethodResult, markers: Iterable[int], statuses: Iterable[str]) -> pl.Series:
    lower = result.lower.tolist()
    return _texts(
        direction_name(lower[marker]) if lower and status != "insufficient_data" else None
        for marker, status in zip(markers, statuses, strict=True)
    )


def _estimates(result: MethodResult) -> dict:
    rows = result.estimates
    numbers = np.ascontiguousarray(rows.numbers.reshape(len(rows.marker), -1).T)
    return {
        "marker": rows.marker,
        "ci_method": _texts(rows.ci),
        "is_default": rows.is_default,
        "status": _texts(rows.status),
        "reason": _texts(reason or None for reason in rows.reason),
        "direction": _directions(result, rows.marker.tolist(), rows.status),
        **dict(zip(limit_names(*QUANTITIES), numbers, strict=True)),
        "notes": _texts(notes.removesuffix(NOTE_SEPARATOR) or None for notes in rows.notes),
    }


def _regions(result: MethodResult) -> dict:
    markers, names, regions, statuses, reasons = zip(*result.regions, strict=True)
    numbers = {
        name: np.array([getattr(region, name, np.nan) for region in regions])
        for name in ("area", "cutoff", "sensitivity", "specificity")
    }
    return {
        "marker": markers,
        "region_method": _texts(names),
        "status": _texts(statuses),
        "reason": _texts(reason or None for reason in reasons),
        "direction": _directions(result, markers, statuses),
        **numbers,
        "notes": _texts((each and NOTE_SEPARATOR.join(each.notes)) or None for each in regions),
    }


def _region_points(result: MethodResult) -> dict:
    drawn = [(row.marker, row.name, row.region.boundary) for row in result.regions if row.region]
    sensitivity, specificity = np.vstack([boundary for *_, boundary in drawn]).T
    return {
        "marker": [marker for marker, _, boundary in drawn for _ in boundary],
        "region_method": _texts(name for _, name, boundary in drawn for _ in boundary),
        "point": np.concatenate([np.arange(len(boundary)) for *_, boundary in drawn]),
        "sensitivity": sensitivity,
        "specificity": specificity,
    }


def _diagnostics(diagnostics: list[Diagnostic]) -> dict:
    values = [value for each in diagnostics for value in each.values.tolist()]
    return {
        "marker": np.concatenate([each.markers for each in diagnostics]),
        "name": pl.concat([repeated(each.name, len(each.markers)) for each in diagnostics]),
        "value": np.array([np.nan if isinstance(value, str) else value for value in values], float),
        "value_text": _texts(value if isinstance(value, str) else None for value in values),
    }


_AUC = ("auc", "auc_low", "auc_high", "auc_variance")
# `variance_scale` is 1/n0 + 1/n1, in the effective sizes that give J its variance.
_SIZES = ("n_effective_controls", "n_effective_cases", "variance_scale")
SUMMARY_NUMBERS = (*_AUC, "p_value", "lower", *OUT_OF_BAG, *_SIZES)


def summarised(
    empirical: MethodResult, block: Block, config: Config, directions: Directions
) -> tuple[MethodResult, pl.DataFrame]:
    """The empirical method's outcome less its out-of-bag J, and a summary row for each marker.

    The two travel together because they share the sorting and the resamples.
    """
    columns = {name: np.full(len(block), np.nan) for name in SUMMARY_NUMBERS}
    for rows, turned, turned_config, _ in oriented(block, config, directions):
        enough = np.flatnonzero(has_enough_data(turned))
        rows, part = rows[enough], turned.select(enough)
        columns["p_value"][rows] = p_values(part, turned_config.direction_inferred)
        # Pools overlap less than individuals do, so their AUC would mislead.
        if config.pool_size == 1:
            auc, variance = auc_and_variance(part)
            numbers = auc, *auc_interval(part, auc, variance, config), variance
            for name, values in zip(_AUC, numbers, strict=True):
                columns[name][rows] = values
    scale = 1 / np.maximum(block.n0, 1) + 1 / np.maximum(block.n1, 1)
    for name, values in zip(_SIZES, (*block.share_sizes, scale), strict=True):
        columns[name][:] = values
    columns["lower"][:] = empirical.lower
    for name, markers, values in empirical.diagnostics:
        if name in OUT_OF_BAG:
            columns[name][markers] = values
    others = [each for each in empirical.diagnostics if each.name not in OUT_OF_BAG]
    return replace(empirical, diagnostics=others), pl.DataFrame(columns)
