"""The report's plots as one matplotlib figure, for notebooks and papers."""

import io
import math
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from youden_tasks.report.drawing import plot as look
from youden_tasks.report.drawing.charts import covariate_plots, marker_plots
from youden_tasks.report.drawing.plot import Area, Dots, Label, Line, Mark, Plot

_COLUMNS = 3
_TITLE_HEIGHT = 26
_POINTS_PER_INCH = 72
# A marker's name may hold dollar signs and underscores.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_TEXT = {**_LITERAL, "fontsize": look.FONT_SIZE}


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
    plots = list(marker_plots(row, distributions, curves, region_points).values())
    if adjusted is not None:
        plots += covariate_plots(adjusted).values()
    n_columns = min(len(plots), _COLUMNS)
    n_rows = math.ceil(len(plots) / _COLUMNS)
    size = np.array([n_columns * look.WIDTH, n_rows * look.HEIGHT + _TITLE_HEIGHT])
    figure = _SelfShowingFigure(tuple(size / _POINTS_PER_INCH), dpi=110, facecolor="white")
    figure.set_layout_engine("none")
    inner = np.array([look.WIDTH - look.LEFT - look.RIGHT, look.HEIGHT - look.TOP - look.BOTTOM])
    for place, plot in enumerate(plots):
        down, across = divmod(place, _COLUMNS)
        corner = (across * look.WIDTH + look.LEFT, (n_rows - 1 - down) * look.HEIGHT + look.BOTTOM)
        _draw_plot(figure.add_axes((*corner / size, *inner / size), facecolor="white"), plot)
    title = look.plain_label(row.get("rule") or row["marker"], 32 * n_columns)
    figure.suptitle(
        title, y=1 - 7 / size[1], color=look.INK, fontsize=11, weight="bold", **_LITERAL
    )
    return figure


def _draw_plot(axes: Axes, plot: Plot) -> None:
    for order, mark in enumerate(plot.marks):
        _draw_mark(axes, mark, order)
    for target, axis in ((axes.xaxis, plot.x), (axes.yaxis, plot.y)):
        target.set_ticks(list(axis.ticks), list(axis.ticks.values()), **_TEXT)
        target.set_label_text(axis.title, color=look.INK, **_TEXT)
    axes.set(xlim=(plot.x.low, plot.x.high), ylim=(plot.y.low, plot.y.high))
    axes.tick_params(color=look.FAINT, labelcolor=look.MUTED, length=2.5, pad=2)
    axes.yaxis.labelpad = 2
    axes.spines[:].set(color=look.FAINT, linewidth=0.7)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_mark(axes: Axes, mark: Mark, order: int) -> None:
    match mark:
        case Line(x, y, colour, width, dashes, opacity):
            pattern = (0, [length / width for length in dashes]) if dashes else "solid"
            axes.plot(x, y, color=colour, lw=width, ls=pattern, alpha=opacity, zorder=order)
        case Area(x, y, colour, opacity, edge, edge_width):
            corners = np.transpose(x), np.transpose(y)
            axes.fill(*corners, facecolor=(colour, opacity), ec=edge, lw=edge_width, zorder=order)
        case Dots(x, y, colour, size):
            axes.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, zorder=order)
        case Label(x, y, text, colour):
            axes.text(x, y, text, color=colour, weight="bold", ha="right", va="center", **_TEXT)
