"""The three views of one marker: its distributions, its ROC curve, and J against the cutoff."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.report.drawing import axes
from youden_tasks.report.drawing.panel import (
    ACCENT,
    CASES,
    CONTROLS,
    FAINT,
    INK,
    Area,
    Axis,
    Dots,
    Label,
    Line,
    Mark,
    Panel,
    guide,
)
from youden_tasks.report.drawing.value_axis import ValueAxis
from youden_tasks.stats.catalogue import METHOD_NAMES

Row = Mapping[str, Any]
_MOST_CUTOFFS_AS_DOTS = 15


def marker_panels(
    row: Row, distributions: pl.DataFrame, curves: pl.DataFrame, region_points: pl.DataFrame
) -> dict[str, Panel]:
    """The panels that a marker's rows of these tables allow."""
    values = None if distributions.is_empty() else ValueAxis(row, distributions)
    panels = {}
    if values:
        panels["distributions"] = _distributions(row, distributions, values)
    panels["roc"] = _roc(row, curves, ordered_regions(row, region_points))
    if values and not curves.is_empty():
        panels["youden"] = _youden(row, curves, values)
    return panels


def ordered_regions(row: Row, region_points: pl.DataFrame) -> list[pl.DataFrame]:
    """Each region's boundary. The first is shaded: that of the row's own method, if it has one."""
    if region_points.is_empty():
        return []
    order = [row.get("method"), *METHOD_NAMES]
    regions = region_points.partition_by("method", "region_method")
    return sorted(regions, key=lambda region: order.index(region["method"][0]))


def _distributions(row: Row, bins: pl.DataFrame, values: ValueAxis) -> Panel:
    """Cases above the line and controls below, each as shares of its own group."""
    n_cases, n_controls = bins["n_cases"].to_numpy(), bins["n_controls"].to_numpy()
    up, down = n_cases / n_cases.sum(), -n_controls / n_controls.sum()
    headroom = 0.12 * (up.max() - down.min())
    bottom, top = down.min() - headroom, up.max() + headroom
    is_measured = (bins["kind"] == "measured").to_numpy()

    bars: list[Mark] = []
    for heights, colour in ((up, CASES), (down, CONTROLS)):
        x, y = values.spans[:, [0, 0, 1, 1]], np.outer(heights, [0, 1, 1, 0])
        measured, censored = (heights != 0) & is_measured, (heights != 0) & ~is_measured
        bars.append(Area(x[measured], y[measured], colour, edge="#ffffff", edge_width=0.4))
        bars.append(Area(x[censored], y[censored], colour, 0.15, edge=colour, edge_width=0.9))
    ends = bottom + 0.75 * headroom, top - 0.75 * headroom
    right = values.axis.high
    marks = [
        *_cutoff_band(row, values, *ends),
        *bars,
        *_cutoff_line(row, values, *ends),
        Label(right, top - 0.35 * headroom, f"Cases (n = {n_cases.sum():,})", CASES),
        Label(right, bottom + 0.4 * headroom, f"Controls (n = {n_controls.sum():,})", CONTROLS),
    ]
    ticks = {at: f"{abs(at):.0%}" for at in axes.linear_ticks(max(bottom, -1), min(top, 1))}
    return Panel(values.axis, Axis("Share of the group", bottom, top, ticks), marks)


def _roc(row: Row, curve: pl.DataFrame, regions: list[pl.DataFrame]) -> Panel:
    marks: list[Mark] = [guide([0, 1], [0, 1])]
    marks += [Area(*roc_space(other), FAINT, 0, FAINT, 0.4) for other in regions[1:]]
    marks += [Area(*roc_space(first), ACCENT, 0.2, ACCENT) for first in regions[:1]]
    if not curve.is_empty():
        marks.append(Line(*roc_space(curve), INK))
    if row["sensitivity"] is not None:
        marks += _estimate(1 - _with_limits(row, "specificity"), _with_limits(row, "sensitivity"))
    return Panel(axes.FALSE_ALARMS, axes.SENSITIVITY, marks)


def roc_space(points: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return 1 - points["specificity"].to_numpy(), points["sensitivity"].to_numpy()


def _youden(row: Row, curve: pl.DataFrame, values: ValueAxis) -> Panel:
    points = curve.drop_nulls("cutoff")
    false_alarms, sensitivity = roc_space(points)
    at, j = values.position(points["cutoff"]), sensitivity - false_alarms
    estimate = _with_limits(row, "j")
    y = axes.youden_axis(np.nanmin([0, *j, *estimate]))
    marks: list[Mark] = [
        *_cutoff_band(row, values, y.low, y.high),
        guide([values.axis.low, values.axis.high], [0, 0]),
        Line(at, j, INK),
    ]
    # A line alone would suggest that there are other cutoffs between these.
    if j.size <= _MOST_CUTOFFS_AS_DOTS:
        marks.append(Dots(at, j, INK, 3.5))
    if row["cutoff"] is not None:
        marks += _cutoff_line(row, values, y.low, y.high)
        marks += _estimate(values.position([row["cutoff"]] * 3), estimate)
    return Panel(values.axis, y, marks)


def _with_limits(row: Row, quantity: str) -> np.ndarray:
    """(value, low, high), with NaN for an absent one."""
    return np.array([row[quantity + end] for end in ("", "_low", "_high")], dtype=float)


def _cutoff_band(row: Row, values: ValueAxis, bottom: float, top: float) -> Iterator[Mark]:
    if row["cutoff_low"] is not None and row["cutoff_high"] is not None:
        left, right = values.position([row["cutoff_low"], row["cutoff_high"]])
        yield Area([left, left, right, right], [bottom, top, top, bottom], ACCENT, 0.15)


def _cutoff_line(row: Row, values: ValueAxis, bottom: float, top: float) -> Iterator[Mark]:
    if row["cutoff"] is not None:
        yield Line(values.position([row["cutoff"]] * 2), [bottom, top], INK, 0.9, (3.5, 2))


def _estimate(x: np.ndarray, y: np.ndarray) -> list[Mark]:
    """A dot with its two intervals as a cross."""
    cross = Line([*x[1:], np.nan, x[0], x[0]], [y[0], y[0], np.nan, *y[1:]], ACCENT, 1.6)
    return [cross, Dots(x[:1], y[:1], "#ffffff", 6), Dots(x[:1], y[:1], ACCENT, 4.6)]
