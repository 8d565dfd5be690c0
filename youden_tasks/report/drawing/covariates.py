"""How a marker's J and cutoff move with a numeric covariate."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from youden_tasks.report.drawing import style
from youden_tasks.report.drawing.ticks import linear_ticks, tick_label

_LABELS = {"j": "Youden index J", "cutoff": "Cutoff"}
_DASHES = ("solid", "dashed", "dotted", "dashdot")


@dataclass(frozen=True)
class Curves:
    """One quantity against one covariate, with a line for each setting of the others.

    A line's points are [point, (covariate, value, low, high)].
    """

    covariate: str
    quantity: str
    lines: Mapping[str, np.ndarray]


def covariate_panels(adjusted: pl.DataFrame) -> list[tuple[Callable[[Axes, Curves], None], Curves]]:
    """J and the cutoff against the numeric covariate that takes the most values."""
    rows = adjusted.filter(status="ok").to_dicts()
    profiles = [json.loads(row["profile"]) for row in rows]
    counts = {
        name: len({profile[name] for profile in profiles})
        for name, value in (profiles[0] if profiles else {}).items()
        if not isinstance(value, str)
    }
    if max(counts.values(), default=0) < 2:
        return []
    covariate = max(counts, key=lambda name: counts[name])
    panels = []
    for quantity in _LABELS:
        points: dict[str, list[list[float]]] = {}
        for row, profile in zip(rows, profiles, strict=True):
            others = describe_profile({key: profile[key] for key in profile if key != covariate})
            if row[quantity] is not None:
                numbers = (row[quantity + end] for end in ("", "_low", "_high"))
                points.setdefault(others, []).append([profile[covariate], *numbers])
        lines = [(name, np.array(line, float)) for name, line in points.items() if len(line) > 1]
        ordered = {name: line[line[:, 0].argsort()] for name, line in lines[: len(style.SERIES)]}
        if ordered:
            panels.append((draw_curves, Curves(covariate, quantity, ordered)))
    return panels


def describe_profile(profile: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value if isinstance(value, str) else tick_label(value)}"
        for name, value in profile.items()
    )


def draw_curves(axes: Axes, curves: Curves) -> None:
    handles = []
    for line, colour, dashes in zip(curves.lines.values(), style.SERIES, _DASHES, strict=False):
        bounded = line[np.isfinite(line).all(axis=1)]
        if bounded.size:
            band = np.concatenate([bounded[:, [0, 2]], bounded[::-1, [0, 3]]])
            axes.add_artist(Polygon(band, facecolor=(colour, 0.14), linewidth=0))
        handles += axes.plot(line[:, 0], line[:, 1], ".", color=colour, linestyle=dashes)
    points = np.concatenate(list(curves.lines.values()))
    left, right = _padded(points[:, 0])
    bottom, top = _padded(
        np.append(points[:, 1:], [0, 1]) if curves.quantity == "j" else points[:, 1:]
    )
    axes.set_xticks(*linear_ticks(left, right))
    axes.set_yticks(*linear_ticks(bottom, top))
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_xlabel(style.plain_label(curves.covariate))
    axes.set_ylabel(_LABELS[curves.quantity])
    if any(curves.lines):
        names = [style.plain_label(name, 36) for name in curves.lines]
        axes.legend(handles, names, fontsize=7.5, framealpha=0.7, edgecolor="none")


def _padded(values: np.ndarray) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = 0.04 * (high - low or abs(high) or 1)
    return low - margin, high + margin
