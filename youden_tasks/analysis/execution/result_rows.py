"""A method's outcome as rows of the result tables."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.contract import QUANTITIES
from youden_tasks.stats.core.result import NOTE_SEPARATOR, Diagnostic, MethodResult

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
    result: MethodResult, cohort: str, markers: Sequence[str], method: str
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
        place = {"cohort": repeated(cohort, len(rows)), "method": repeated(method, len(rows))}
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
