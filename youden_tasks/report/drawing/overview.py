"""All of a cohort's markers at a glance. The frame holds its ranked rows and `is_significant`."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from youden_tasks.report.drawing import style
from youden_tasks.report.drawing.marker import frame_roc_space
from youden_tasks.report.drawing.ticks import linear_ticks, log_ticks

_MOST_RANKS = 150
_MOST_VECTOR_DOTS = 300
_LOOKS = (
    (False, {"markerfacecolor": "none", "markeredgecolor": style.FAINT}),
    (True, {"markerfacecolor": style.ACCENT, "markeredgecolor": style.ACCENT}),
)


def draw_ranking(axes: Axes, ranked: pl.DataFrame) -> None:
    """J with its interval against the rank, on a scale that gives the leaders room."""
    count = ranked.height
    shown = ranked[np.unique(np.geomspace(1, count, _MOST_RANKS).round().astype(int)) - 1]
    x = np.log(shown["rank"].to_numpy())
    j, low, high = shown.select("j", "j_low", "j_high").to_numpy().T
    for is_significant, look in _LOOKS:
        chosen = (shown["is_significant"] == is_significant).to_numpy()
        gaps = np.full(chosen.sum(), np.nan)
        xs = np.column_stack([x[chosen], x[chosen], gaps]).ravel()
        ys = np.column_stack([low[chosen], high[chosen], gaps]).ravel()
        axes.plot(xs, ys, color=look["markeredgecolor"], alpha=0.4, linewidth=0.8)
        axes.plot(x[chosen], j[chosen], "o", markersize=3, markeredgewidth=0.7, **look)
    ranks, _ = log_ticks(1, count)
    axes.set_xticks(np.log(ranks), [f"{rank:,.0f}" for rank in ranks])
    axes.set_xlim(-0.04 * x[-1], 1.04 * x[-1])
    bottom = min(j.min(), 0) - 0.03
    axes.set_yticks(*linear_ticks(bottom, 1.03))
    axes.set_ylim(bottom, 1.03)
    axes.set_xlabel("Rank (log scale)")
    axes.set_ylabel("Youden index J")


def draw_operating_points(axes: Axes, ranked: pl.DataFrame) -> None:
    """A dot for each marker, at what its cutoff achieves."""
    is_crowded = ranked.height > _MOST_VECTOR_DOTS
    size = {"markersize": 1.3 if is_crowded else 3.5, "markeredgewidth": 0.4 if is_crowded else 0.7}
    axes.plot([0, 1], [0, 1], color=style.FAINT, linewidth=0.7, linestyle=(0, (3, 3)))
    for is_significant, look in _LOOKS:
        chosen = ranked.filter(is_significant=is_significant)
        sensitivity, specificity = chosen.select("sensitivity", "specificity").to_numpy().T
        axes.plot(1 - specificity, sensitivity, "o", rasterized=is_crowded, **size, **look)
    frame_roc_space(axes)
