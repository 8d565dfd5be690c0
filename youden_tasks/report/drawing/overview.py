"""All of a cohort's markers at a glance. The frame holds its ranked rows and `is_significant`."""

import numpy as np
import polars as pl

from youden_tasks.report.drawing import axes
from youden_tasks.report.drawing.marker import roc_space
from youden_tasks.report.drawing.panel import ACCENT, FAINT, Axis, Dots, Line, Mark, Panel, guide

_MOST_RANKS = 160
_MOST_LARGE_DOTS = 300
_COLOURS = {False: FAINT, True: ACCENT}


def ranking_panel(ranked: pl.DataFrame) -> Panel:
    """J with its interval against the rank, on a scale that gives the leaders room."""
    count = ranked.height
    shown = ranked
    if count > _MOST_RANKS:
        shown = ranked[np.unique(np.geomspace(1, count, _MOST_RANKS).round().astype(int)) - 1]
    marks: list[Mark] = []
    for is_significant, colour in _COLOURS.items():
        chosen = shown.filter(is_significant=is_significant)
        rank, j, low, high = chosen.select("rank", "j", "j_low", "j_high").to_numpy().T
        at, gaps = np.log(rank), np.full(rank.size, np.nan)
        x, y = (np.column_stack(ends).ravel() for ends in ([at, at, gaps], [low, high, gaps]))
        marks += [Line(x, y, colour, 0.8, opacity=0.4), Dots(at, j, colour, 3.4)]
    ticks = {float(np.log(rank)): f"{rank:,.0f}" for rank in axes.log_ticks(1, count)}
    return Panel(
        Axis("Rank (log scale)", -0.04 * np.log(count), 1.04 * np.log(count), ticks),
        axes.youden_axis(np.nanmin(shown.select("j", "j_low").to_numpy())),
        marks,
    )


def operating_points_panel(ranked: pl.DataFrame) -> Panel:
    """A dot for each marker, at what its cutoff achieves."""
    size = 4 if ranked.height <= _MOST_LARGE_DOTS else 1.8
    dots = (
        Dots(*roc_space(ranked.filter(is_significant=is_significant)), colour, size)
        for is_significant, colour in _COLOURS.items()
    )
    return Panel(axes.FALSE_ALARMS, axes.SENSITIVITY, [guide([0, 1], [0, 1]), *dots])
