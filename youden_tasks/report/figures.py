"""The report's panels as one matplotlib figure, for notebooks and papers."""

import io
from collections.abc import Mapping
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from youden_tasks.report.drawing import style
from youden_tasks.report.drawing.covariates import covariate_panels
from youden_tasks.report.drawing.marker import MarkerData, marker_panels

_COLUMNS = 3
_TITLE_INCHES = 0.35


class _SelfShowingFigure(Figure):
    """Jupyter shows a plain Figure only once pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with style.house_style():
            self.savefig(picture, format="png")
        return picture.getvalue()


def marker_figure(
    row: Mapping[str, Any],
    distributions: pl.DataFrame,
    curves: pl.DataFrame,
    region_points: pl.DataFrame,
    adjusted: pl.DataFrame | None = None,
) -> Figure:
    """One marker's distributions, ROC curve, J against the cutoff, and any covariate curves.

    `row` is its row of the leaderboard, and each frame holds its rows of the table of that name.
    """
    marker = MarkerData(row, distributions, curves, region_points)
    panels: list[tuple[Any, Any]] = [(draw, marker) for draw in marker_panels(marker).values()]
    if adjusted is not None:
        panels += covariate_panels(adjusted)
    n_columns, n_rows = min(len(panels), _COLUMNS), -(-len(panels) // _COLUMNS)
    width, height = style.PANEL_INCHES
    with style.house_style():
        size = (max(n_columns, 1) * width, n_rows * height + _TITLE_INCHES)
        figure = _SelfShowingFigure(figsize=size, dpi=110)
        for place, (draw, data) in enumerate(panels):
            row_from_top, column = divmod(place, _COLUMNS)
            draw(style.add_panel(figure, column, n_rows - 1 - row_from_top), data)
        title = style.plain_label(row.get("rule") or row["marker"], 30 * max(n_columns, 1))
        figure.suptitle(title, y=1 - 0.1 / size[1], fontsize=11, weight="bold")
    return figure
