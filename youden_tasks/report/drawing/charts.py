"""The report's plots: of one marker, of its covariates, and of a cohort's markers at a glance."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.report.drawing import plot as look
from youden_tasks.report.drawing.plot import Area, Axis, Dots, Label, Line, Mark, Plot, Row
from youden_tasks.stats.catalogue import METHOD_NAMES

_MOST_RANKS = 160
_MOST_LARGE_DOTS = 300
_COLOURS = {False: look.FAINT, True: look.ACCENT}
_MEANINGS = {
    (Dots, look.ACCENT): "Better than chance",
    (Dots, look.FAINT): "May be chance",
    (Line, look.CORRECTED): "Corrected J, with its interval",
}
_J = ("j", "j_low", "j_high")
_CORRECTED_J = ("j_corrected", "j_corrected_low", "j_corrected_high")
_MOST_CUTOFFS_AS_DOTS = 15
# A line of the legend, as a share of the plot's height.
_LEGEND_LINE = 0.065
# For each setting of the other covariates: [point, (covariate, value, low, high)].
Lines = dict[str, np.ndarray]


def marker_plots(
    row: Row, distributions: pl.DataFrame, curves: pl.DataFrame, region_points: pl.DataFrame
) -> dict[str, Plot]:
    """Return the plots that a marker's rows of these tables allow."""
    values = None if distributions.is_empty() else look.ValueAxis(row, distributions)
    plots = {}
    if values:
        plots["distributions"] = _distributions_plot(row, distributions, values)
    plots["roc"] = _roc_plot(row, curves, ordered_regions(row, region_points))
    if values and not curves.is_empty():
        plots["youden"] = _youden_plot(row, curves, values)
    return plots


def ordered_regions(row: Row, region_points: pl.DataFrame) -> list[pl.DataFrame]:
    """Return each region's boundary. That of the row's own method is first, and is shaded."""
    if region_points.is_empty():
        return []
    order = [row.get("method"), *METHOD_NAMES]
    regions = region_points.partition_by("method", "region_method")
    return sorted(regions, key=lambda region: order.index(region["method"][0]))


def _distributions_plot(row: Row, bins: pl.DataFrame, values: look.ValueAxis) -> Plot:
    """Plot the histograms: cases above the line and controls below, as shares of their group."""
    n_cases, n_controls = bins["n_cases"].to_numpy(), bins["n_controls"].to_numpy()
    up, down = n_cases / n_cases.sum(), -n_controls / n_controls.sum()
    headroom = 0.12 * (up.max() - down.min())
    bottom, top = down.min() - headroom, up.max() + headroom
    is_measured = (bins["kind"] == "measured").to_numpy()
    x = values.spans[:, [0, 0, 1, 1]]
    bars: list[Mark] = []
    for heights, colour in ((up, look.CASES), (down, look.CONTROLS)):
        y = np.outer(heights, [0, 1, 1, 0])
        measured, censored = (heights != 0) & is_measured, (heights != 0) & ~is_measured
        bars.append(Area(x[measured], y[measured], colour, edge="#ffffff", edge_width=0.4))
        bars.append(Area(x[censored], y[censored], colour, 0.15, edge=colour, edge_width=0.9))
    ends = bottom + 0.75 * headroom, top - 0.75 * headroom
    end = values.axis.high
    marks = [
        *_cutoff_band(row, values, *ends),
        *bars,
        *_cutoff_line(row, values, *ends),
        Label(end, top - 0.35 * headroom, f"Cases (n = {n_cases.sum():,})", look.CASES),
        Label(end, bottom + 0.4 * headroom, f"Controls (n = {n_controls.sum():,})", look.CONTROLS),
    ]
    ticks = {at: f"{abs(at):.0%}" for at in look.linear_ticks(max(bottom, -1), min(top, 1))}
    return Plot(values.axis, Axis("Share of the group", bottom, top, ticks), marks)


def _roc_plot(row: Row, curve: pl.DataFrame, regions: list[pl.DataFrame]) -> Plot:
    marks: list[Mark] = [look.guide([0, 1], [0, 1])]
    marks += [Area(*roc_space(other), look.FAINT, 0, look.FAINT, 0.4) for other in regions[1:]]
    marks += [Area(*roc_space(first), look.ACCENT, 0.2, look.ACCENT) for first in regions[:1]]
    if not curve.is_empty():
        marks.append(Line(*roc_space(curve), look.INK))
    if row["sensitivity"] is not None:
        false_alarms = 1 - _with_limits(row, "specificity")
        marks += _dot_with_cross(false_alarms, _with_limits(row, "sensitivity"))
    return Plot(look.FALSE_ALARMS, look.SENSITIVITY, marks)


def roc_space(points: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the points' x and y in a ROC plot."""
    return 1 - points["specificity"].to_numpy(), points["sensitivity"].to_numpy()


def _youden_plot(row: Row, curve: pl.DataFrame, values: look.ValueAxis) -> Plot:
    """Plot J against the cutoff, with the estimate and its intervals."""
    points = curve.drop_nulls("cutoff")
    false_alarms, sensitivity = roc_space(points)
    at = values.position(points["cutoff"])
    j = sensitivity - false_alarms
    estimate = _with_limits(row, "j")
    y = look.youden_axis(np.nanmin([0, *j, *estimate]))
    marks: list[Mark] = [
        *_cutoff_band(row, values, y.low, y.high),
        look.guide([values.axis.low, values.axis.high], [0, 0]),
        Line(at, j, look.INK),
    ]
    # A line alone would suggest that there are other cutoffs between these.
    if j.size <= _MOST_CUTOFFS_AS_DOTS:
        marks.append(Dots(at, j, look.INK, 3.5))
    if row["cutoff"] is not None:
        marks += _cutoff_line(row, values, y.low, y.high)
        marks += _dot_with_cross(values.position([row["cutoff"]] * 3), estimate)
    return Plot(values.axis, y, marks)


def _with_limits(row: Row, quantity: str) -> np.ndarray:
    """Return a row's (value, low, high) of a quantity, with NaN for an absent one."""
    return np.array([row[quantity + end] for end in ("", "_low", "_high")], dtype=float)


def _cutoff_band(row: Row, values: look.ValueAxis, bottom: float, top: float) -> Iterator[Mark]:
    if row["cutoff_low"] is not None and row["cutoff_high"] is not None:
        left, right = values.position([row["cutoff_low"], row["cutoff_high"]])
        yield Area([left, left, right, right], [bottom, top, top, bottom], look.ACCENT, 0.15)


def _cutoff_line(row: Row, values: look.ValueAxis, bottom: float, top: float) -> Iterator[Mark]:
    if row["cutoff"] is not None:
        yield Line(values.position([row["cutoff"]] * 2), [bottom, top], look.INK, 0.9, (3.5, 2))


def _dot_with_cross(x: np.ndarray, y: np.ndarray) -> list[Mark]:
    """Mark an estimate by a dot, and its intervals by a cross. x and y are (value, low, high)."""
    cross = Line([*x[1:], np.nan, x[0], x[0]], [y[0], y[0], np.nan, *y[1:]], look.ACCENT, 1.6)
    return [cross, Dots(x[:1], y[:1], "#ffffff", 6), Dots(x[:1], y[:1], look.ACCENT, 4.6)]


def covariate_plots(adjusted: pl.DataFrame) -> dict[str, Plot]:
    """Plot `j` and `cutoff` against the numeric covariate that takes the most values."""
    rows = adjusted.filter(status="ok").to_dicts()
    profiles = [json.loads(row["profile"]) for row in rows]
    first = profiles[0] if profiles else {}
    numeric = [name for name, value in first.items() if not isinstance(value, str)]
    if not numeric:
        return {}
    covariate = max(numeric, key=lambda name: len({profile[name] for profile in profiles}))
    plots = {}
    for quantity in ("j", "cutoff"):
        if lines := _lines_along(rows, profiles, covariate, quantity):
            points = np.concatenate(list(lines.values()))
            x = _axis_around(look.plain_label(covariate), points[:, 0])
            ys = points[:, 1:]
            y = look.youden_axis(np.nanmin(ys)) if quantity == "j" else _axis_around("Cutoff", ys)
            plots[quantity] = _lines_plot(x, y, lines)
    return plots


def describe_profile(profile: Row) -> str:
    return ", ".join(
        f"{name} = {value if isinstance(value, str) else look.tick_label(value)}"
        for name, value in profile.items()
    )


def _lines_along(rows: list[dict], profiles: list[dict], covariate: str, quantity: str) -> Lines:
    """Return a quantity's points along one covariate, for each setting of the others."""
    points: dict[str, list[list[float]]] = {}
    for row, profile in zip(rows, profiles, strict=True):
        if row[quantity] is not None:
            others = describe_profile({key: profile[key] for key in profile if key != covariate})
            numbers = (row[quantity + end] for end in ("", "_low", "_high"))
            points.setdefault(others, []).append([profile[covariate], *numbers])
    lines = [(name, np.array(line, dtype=float)) for name, line in points.items() if len(line) > 1]
    return {name: line[line[:, 0].argsort()] for name, line in lines[: len(look.SERIES)]}


def _lines_plot(x: Axis, y: Axis, lines: Lines) -> Plot:
    """Plot lines with the bands of their intervals, and a legend if they have names."""
    if any(lines):
        legend_share = _LEGEND_LINE * len(lines)
        y = y._replace(high=y.low + (y.high - y.low) / (1 - legend_share))
    width, height = x.high - x.low, y.high - y.low
    marks: list[Mark] = []
    for place, (name, line) in enumerate(lines.items()):
        colour, dashes = look.SERIES[place], look.DASHES[place]
        at, _, low, high = line[np.isfinite(line).all(axis=1)].T
        marks.append(Area([*at, *at[::-1]], [*low, *high[::-1]], colour, 0.14))
        at, values = line.T[:2]
        marks += [Line(at, values, colour, 1.4, dashes), Dots(at, values, colour, 3.2)]
        if name:
            middle = y.high - (place + 0.5) * _LEGEND_LINE * height
            marks.append(Line([x.high - 0.1 * width, x.high], [middle] * 2, colour, 1.4, dashes))
            marks.append(Label(x.high - 0.12 * width, middle, look.plain_label(name, 36), colour))
    return Plot(x, y, marks)


def _axis_around(title: str, values: np.ndarray) -> Axis:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = 0.04 * (high - low or abs(high) or 1)
    return look.linear_axis(title, low - margin, high + margin)


class Overlay(NamedTuple):
    """Several ROC curves in one plot. `legend` has the row and line of each coloured one."""

    plot: Plot
    legend: list[tuple[Row, Line]]
    n_others: int


def ranking_plot(ranked: pl.DataFrame) -> Plot:
    """Plot J and the corrected J against the rank by J, on a scale that gives the leaders room."""
    count = ranked.height
    ranks = np.arange(1, count + 1)
    if count > _MOST_RANKS:
        ranks = np.unique(np.geomspace(1, count, _MOST_RANKS).round().astype(int))
    order = np.argsort(-ranked["j"].to_numpy(), kind="stable")
    shown = ranked["is_significant", *_J, *_CORRECTED_J][order[ranks - 1]]
    shown = shown.with_columns(at=np.log(ranks))
    at, corrected, low, high = shown.select("at", *_CORRECTED_J).drop_nulls().to_numpy().T
    marks: list[Mark] = [Area([*at, *at[::-1]], [*low, *high[::-1]], look.CORRECTED, 0.16)]
    line = Line(at, corrected, look.CORRECTED, 1.6)
    for is_significant, colour in _COLOURS.items():
        chosen = shown.filter(is_significant=is_significant)
        at, j, low, high = chosen.select("at", *_J).to_numpy().T
        gaps = np.full(at.size, np.nan)
        x, y = (np.column_stack(ends).ravel() for ends in ([at, at, gaps], [low, high, gaps]))
        # One set of intervals is enough, and the corrected ones allow for the choice.
        if not corrected.size:
            marks.append(Line(x, y, colour, 0.8, opacity=0.4))
        marks.append(Dots(at, j, colour, 3.4))
    ticks = {float(np.log(rank)): f"{rank:,.0f}" for rank in look.log_ticks(1, count)}
    return Plot(
        Axis("Rank by J (log scale)", -0.04 * np.log(count), 1.04 * np.log(count), ticks),
        look.youden_axis(np.nanmin(shown.select("j", "j_low").to_numpy())),
        [*marks, line],
    )


def shares_plot(ranked: pl.DataFrame) -> Plot:
    """Plot a dot for each marker, at what its Youden cutoff achieves."""
    size = 4 if ranked.height <= _MOST_LARGE_DOTS else 1.8
    shares = ranked["sensitivity", "specificity", "is_significant"]
    dots = (
        Dots(*roc_space(shares.filter(is_significant=is_significant)), colour, size)
        for is_significant, colour in _COLOURS.items()
    )
    return Plot(look.FALSE_ALARMS, look.SENSITIVITY, [look.guide([0, 1], [0, 1]), *dots])


def legend_of(plot: Plot) -> dict[str, Mark]:
    """Return the marks that a `ranking_plot` or a `shares_plot` shows, by what they mean."""
    shown = {(type(mark), mark.colour): mark for mark in plot.marks if np.size(mark.x)}
    return {meaning: shown[kind] for kind, meaning in _MEANINGS.items() if kind in shown}


def roc_overlay(curves: Sequence[tuple[Row, pl.DataFrame]]) -> Overlay:
    """Plot the leaders' ROC curves: the first few each in a style of its own, the rest in grey."""
    legend = [
        (row, Line(*roc_space(curve), colour, 1.3, dashes))
        for (row, curve), colour, dashes in zip(curves, look.SERIES, look.DASHES, strict=False)
    ]
    others = [Line(*roc_space(curve), look.FAINT, 0.5) for _, curve in curves[len(legend) :]]
    marks = [look.guide([0, 1], [0, 1]), *others, *(line for _, line in reversed(legend))]
    return Overlay(Plot(look.FALSE_ALARMS, look.SENSITIVITY, marks), legend, len(others))
