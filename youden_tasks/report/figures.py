"""The report's plots drawn by matplotlib, for notebooks and papers."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from youden_tasks.errors import InputError, NotApplicableError
from youden_tasks.report.drawing import plot as look
from youden_tasks.report.drawing.charts import covariate_plots, marker_plots, roc_space
from youden_tasks.report.drawing.plot import Area, Dots, Label, Line, Mark, Plot
from youden_tasks.report.numbers import format_quantity

_COLUMNS = 3
_TITLE_HEIGHT = 26
POINTS_PER_INCH = 72
# A marker's name may hold dollar signs and underscores.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# Each has dashes of its own, so that they differ in grey too.
_CURVE_STYLES = (
    (look.INK, ()),
    (look.CASES, (4, 1.6)),
    (look.CONTROLS, (1.2, 1.3)),
    ("#009e73", (6, 1.5, 1.2, 1.5)),
    ("#cc79a7", (10, 2.5)),
    (look.CORRECTED, (4, 1.5, 1.2, 1.5, 1.2, 1.5)),
)
MOST_CURVES = len(_CURVE_STYLES)
_LEGEND_CHARACTERS = 50
# As journals title them.
_ROC_AXES = {
    "x": look.FALSE_ALARMS._replace(title="1 − specificity"),
    "y": look.SENSITIVITY._replace(title="Sensitivity"),
}

Legend = Sequence[tuple[str, Line]]


class NamedCurve(NamedTuple):
    """A marker's row of the leaderboard and its rows of `curves`, under a name for the legend."""

    name: str
    row: look.Row
    points: pl.DataFrame


class _SelfShowingFigure(Figure):
    """A figure that Jupyter shows even if pyplot has not been imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def marker_figure(
    row: look.Row,
    distributions: pl.DataFrame,
    curves: pl.DataFrame,
    region_points: pl.DataFrame,
    adjusted: pl.DataFrame | None = None,
) -> Figure:
    """Draw one marker's distributions, ROC curve, J against the cutoff, and any covariate curves.

    `row` is its row of the leaderboard, and each frame holds its rows of the table of that name.
    """
    plots = list(plots_of_marker(row, distributions, curves, region_points, adjusted).values())
    n_columns = min(len(plots), _COLUMNS)
    height = math.ceil(len(plots) / _COLUMNS) * look.HEIGHT + _TITLE_HEIGHT
    figure = draw_plots(plots, n_columns, (n_columns * look.WIDTH, height))
    title = look.plain_label(row.get("rule") or row["marker"], 32 * n_columns)
    figure.suptitle(title, color=look.INK, fontsize=11, weight="bold", **LITERAL)
    return figure


def plots_of_marker(
    row: look.Row,
    distributions: pl.DataFrame,
    curves: pl.DataFrame,
    region_points: pl.DataFrame,
    adjusted: pl.DataFrame | None,
) -> dict[str, Plot]:
    """Return the report's plots of a marker by name, with the AUC written under the ROC curve."""
    plots = marker_plots(row, distributions, curves, region_points)
    marks = list(plots["roc"].marks)
    if row.get("auc") is not None:
        marks.append(Label(1, 0.04, f"AUC {format_quantity(row, 'auc')}", look.INK))
    plots["roc"] = Plot(marks=marks, **_ROC_AXES)
    return plots if adjusted is None else plots | covariate_plots(adjusted)


def roc_figure(
    curves: Sequence[NamedCurve], width: float = 1.3 * look.WIDTH, font_size: float = look.FONT_SIZE
) -> Figure:
    """Overlay ROC curves, over a legend of their names and AUCs."""
    if not 1 <= len(curves) <= MOST_CURVES:
        raise InputError(f"One figure takes 1 to {MOST_CURVES} ROC curves, not {len(curves)}.")
    if lacking := [curve.name for curve in curves if curve.points.is_empty()]:
        raise NotApplicableError(f"{lacking[0]} has no ROC curve. Pooled values never have one.")
    legend = [
        (_legend_entry(curve), Line(*roc_space(curve.points), colour, 1.2, dashes))
        for curve, (colour, dashes) in zip(curves, _CURVE_STYLES, strict=False)
    ]
    marks = [look.guide([0, 1], [0, 1]), *(line for _, line in reversed(legend))]
    plot = Plot(marks=marks, **_ROC_AXES)
    legend_height = sum(1.25 * text.count("\n") + 1.6 for text, _ in legend) * font_size
    figure = draw_plots([plot], 1, (width, width + legend_height), font_size, legend)
    figure.axes[0].set_box_aspect(1)
    return figure


def _legend_entry(curve: NamedCurve) -> str:
    """Write a curve's name and AUC. A long name is wrapped, since names may differ at the end."""
    name = look.plain_label(curve.name, 3 * _LEGEND_CHARACTERS)
    auc = f"AUC {format_quantity(curve.row, 'auc')}"
    if len(name + auc) + 2 <= _LEGEND_CHARACTERS:
        return f"{name}: {auc}"
    return f"{textwrap.fill(name, _LEGEND_CHARACTERS - 8)}\n{auc}"


def draw_plots(
    plots: Sequence[Plot],
    n_columns: int,
    size: tuple[float, float],
    font_size: float = look.FONT_SIZE,
    legend: Legend = (),
) -> Figure:
    """Draw plots in rows of `n_columns`, on a figure of this width and height in points."""
    inches = size[0] / POINTS_PER_INCH, size[1] / POINTS_PER_INCH
    figure = _SelfShowingFigure(inches, dpi=110, facecolor="white", layout="constrained")
    grid = figure.add_gridspec(math.ceil(len(plots) / n_columns), n_columns)
    for place, plot in enumerate(plots):
        _draw_plot(figure.add_subplot(grid[place], facecolor="white"), plot, font_size)
    if legend:
        handles = [Line2D([], [], **_line_style(line)) for _, line in legend]
        # Matplotlib would read the labels as formulas, so they are set once the texts exist.
        box = figure.legend(
            handles,
            ["-"] * len(legend),
            loc="outside lower center",
            frameon=False,
            fontsize=font_size,
            handlelength=3.4,
        )
        for text, (label, _) in zip(box.get_texts(), legend, strict=True):
            text.set(text=label, color=look.INK, **LITERAL)
    return figure


def _draw_plot(axes: Axes, plot: Plot, font_size: float) -> None:
    font = {**LITERAL, "fontsize": font_size}
    for order, mark in enumerate(plot.marks):
        _draw_mark(axes, mark, order, font)
    for target, axis in ((axes.xaxis, plot.x), (axes.yaxis, plot.y)):
        target.set_ticks(list(axis.ticks), list(axis.ticks.values()), **font)
        target.set_label_text(axis.title, color=look.INK, **font)
    axes.set(xlim=(plot.x.low, plot.x.high), ylim=(plot.y.low, plot.y.high))
    axes.tick_params(color=look.MUTED, labelcolor=look.INK, length=2.5, width=0.6, pad=2)
    axes.yaxis.labelpad = 2
    axes.spines[:].set(color=look.MUTED, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)


def _line_style(line: Line) -> dict[str, Any]:
    """Return matplotlib's keywords for a line. It measures dashes in widths of the line."""
    pattern = (0, [length / line.width for length in line.dashes]) if line.dashes else "solid"
    return {"color": line.colour, "lw": line.width, "ls": pattern, "alpha": line.opacity}


def _draw_mark(axes: Axes, mark: Mark, order: int, font: dict[str, Any]) -> None:
    match mark:
        case Line(x, y):
            axes.plot(x, y, zorder=order, **_line_style(mark))
        case Area(x, y, colour, opacity, edge, edge_width):
            corners = np.transpose(x), np.transpose(y)
            axes.fill(*corners, facecolor=(colour, opacity), ec=edge, lw=edge_width, zorder=order)
        case Dots(x, y, colour, size):
            axes.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, zorder=order)
        case Label(x, y, text, colour):
            axes.text(x, y, text, color=colour, weight="bold", ha="right", va="center", **font)
