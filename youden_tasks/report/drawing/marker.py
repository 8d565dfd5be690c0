"""The three views of one marker: its distributions, its ROC curve, and J against the cutoff."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch, Polygon, Rectangle
from matplotlib.path import Path

from youden_tasks.report.drawing import style
from youden_tasks.report.drawing.ticks import SHARE_TICKS, linear_ticks
from youden_tasks.report.drawing.value_axis import SLOTS, ValueAxis
from youden_tasks.stats.arrays import Floats
from youden_tasks.stats.catalogue import METHOD_NAMES


@dataclass(frozen=True)
class MarkerData:
    """One marker's row of the leaderboard, and its rows of three other tables."""

    row: Mapping[str, Any]
    distributions: pl.DataFrame
    curves: pl.DataFrame
    region_points: pl.DataFrame

    @cached_property
    def axis(self) -> ValueAxis:
        return ValueAxis(self.row, self.distributions)

    @cached_property
    def regions(self) -> list[pl.DataFrame]:
        """Each region's boundary. The first is the row's own method's, if that has one."""
        if self.region_points.is_empty():
            return []
        order = [self.row.get("method"), *METHOD_NAMES]
        regions = self.region_points.partition_by("method", "region_method")
        return sorted(regions, key=lambda region: order.index(region["method"][0]))

    def limits(self, quantity: str) -> tuple[float, float] | None:
        low, high = self.row[f"{quantity}_low"], self.row[f"{quantity}_high"]
        return None if low is None or high is None else (low, high)


def marker_panels(marker: MarkerData) -> dict[str, Callable[[Axes, MarkerData], None]]:
    """The panels that this marker's tables allow."""
    has_values, has_curve = not marker.distributions.is_empty(), not marker.curves.is_empty()
    panels = {
        "distributions": (draw_distributions, has_values),
        "roc": (draw_roc, has_curve or marker.row["sensitivity"] is not None),
        "youden": (draw_youden, has_values and has_curve),
    }
    return {name: draw for name, (draw, is_possible) in panels.items() if is_possible}


def draw_distributions(axes: Axes, marker: MarkerData) -> None:
    """Cases above the line and controls below, each as shares of its own group."""
    bins = marker.distributions
    spans = marker.axis.position(bins.select("low", "high").to_numpy())
    kinds = bins["kind"].to_numpy()
    for kind, slot in SLOTS.items():
        spans[kinds == kind] = slot
    # A bin of one value has no width of its own.
    spans[spans[:, 0] == spans[:, 1]] += (-0.015, 0.015)
    is_measured = kinds == "measured"

    groups = (("Cases", "n_cases", style.CASES, 1), ("Controls", "n_controls", style.CONTROLS, -1))
    reach = {}
    for name, column, colour, side in groups:
        counts = bins[column].to_numpy()
        heights = side * counts / max(counts.sum(), 1)
        reach[side] = np.abs(heights).max()
        _bars(axes, spans[is_measured], heights[is_measured], facecolor=colour, edgecolor="white")
        censored = {"facecolor": "white", "edgecolor": colour, "hatch": "/////"}
        _bars(axes, spans[~is_measured], heights[~is_measured], **censored)
        label = f"{name} (n = {counts.sum():,})"
        place = {"ha": "right", "va": "top" if side > 0 else "bottom", "transform": axes.transAxes}
        axes.text(1, 0.5 + side * 0.5, label, color=colour, weight="bold", **place)

    headroom = 0.13 * (reach[1] + reach[-1])
    bottom, top = -reach[-1] - headroom, reach[1] + headroom
    ticks, _ = linear_ticks(max(bottom, -1), min(top, 1))
    axes.set_yticks(ticks, [f"{abs(tick):.0%}" for tick in ticks])
    axes.set_ylim(bottom, top)
    axes.set_ylabel("Share of the group")
    marker.axis.apply(axes)
    _cutoff(axes, marker, bottom + 0.7 * headroom, top - 0.7 * headroom)


def draw_roc(axes: Axes, marker: MarkerData) -> None:
    axes.plot([0, 1], [0, 1], color=style.FAINT, linewidth=0.7, linestyle=(0, (3, 3)))
    for place, region in enumerate(marker.regions):
        outline = np.column_stack([1 - region["specificity"].to_numpy(), region["sensitivity"]])
        look: dict[str, Any] = (
            {"facecolor": "none", "edgecolor": style.FAINT, "linewidth": 0.4}
            if place
            else {"facecolor": (style.ACCENT, 0.2), "edgecolor": style.ACCENT, "zorder": 1.5}
        )
        axes.add_artist(Polygon(outline, **look))
    if not marker.curves.is_empty():
        sensitivity, specificity = marker.curves.select("sensitivity", "specificity").to_numpy().T
        axes.plot(1 - specificity, sensitivity, color=style.INK, linewidth=1.2)
    if marker.row["sensitivity"] is not None:
        across = marker.limits("specificity")
        _estimate(
            axes,
            (1 - marker.row["specificity"], marker.row["sensitivity"]),
            across and (1 - across[0], 1 - across[1]),
            marker.limits("sensitivity"),
        )
    frame_roc_space(axes)


def frame_roc_space(axes: Axes) -> None:
    axes.set_xticks(*SHARE_TICKS)
    axes.set_yticks(*SHARE_TICKS)
    axes.set_xlim(-0.03, 1.03)
    axes.set_ylim(-0.03, 1.03)
    axes.set_xlabel("Controls called positive (1 − specificity)")
    axes.set_ylabel("Cases found (sensitivity)")


def draw_youden(axes: Axes, marker: MarkerData) -> None:
    points = marker.curves.drop_nulls("cutoff").sort("cutoff")
    j = (points["sensitivity"] + points["specificity"] - 1).to_numpy()
    axes.plot([-1, 2], [0, 0], color=style.FAINT, linewidth=0.7, linestyle=(0, (3, 3)))
    # Few cutoffs are all that there are: a line alone would suggest others between them.
    dots = "." if j.size <= 15 else ""
    axes.plot(marker.axis.position(points["cutoff"]), j, f"{dots}-", color=style.INK, linewidth=1.2)
    bottom = min(j.min(initial=0), 0) - 0.03
    if marker.row["cutoff"] is not None:
        _cutoff(axes, marker, bottom, 1.03)
        at = float(marker.axis.position(marker.row["cutoff"]))
        _estimate(axes, (at, marker.row["j"]), None, marker.limits("j"))
    axes.set_yticks(*linear_ticks(bottom, 1.03))
    axes.set_ylim(bottom, 1.03)
    axes.set_ylabel("Youden index J")
    marker.axis.apply(axes)


def _bars(axes: Axes, spans: Floats, heights: Floats, **look: Any) -> None:
    """All bars as one path, which draws many times faster than a patch for each."""
    spans, heights = spans[heights != 0], heights[heights != 0]
    if heights.size:
        corners = np.stack([spans[:, [0, 0, 1, 1]], np.outer(heights, [0, 1, 1, 0])], axis=-1)
        axes.add_artist(PathPatch(Path.make_compound_path_from_polys(corners), lw=0.5, **look))


def _cutoff(axes: Axes, marker: MarkerData, bottom: float, top: float) -> None:
    if limits := marker.limits("cutoff"):
        left, right = marker.axis.position(limits)
        band = Rectangle((left, bottom), right - left, top - bottom, zorder=0.5)
        band.set(facecolor=(style.ACCENT, 0.16), linewidth=0)
        axes.add_artist(band)
    if marker.row["cutoff"] is not None:
        at = marker.axis.position(marker.row["cutoff"])
        axes.plot([at, at], [bottom, top], color=style.INK, linewidth=0.9, linestyle=(0, (4, 2)))


def _estimate(
    axes: Axes,
    point: tuple[float, float],
    across: tuple[float, float] | None,
    upward: tuple[float, float] | None,
) -> None:
    x, y = point
    xs, ys = [*(across or (x, x)), np.nan, x, x], [y, y, np.nan, *(upward or (y, y))]
    axes.plot(xs, ys, color=style.ACCENT, linewidth=1.8)
    axes.plot(x, y, "o", color=style.ACCENT, markersize=6, markeredgecolor="white")
