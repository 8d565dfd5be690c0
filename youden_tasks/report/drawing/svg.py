"""Plots inside a page: as SVG whose text stays text, or as a forest in the cells of a table."""

import math
from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple, Self

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from youden_tasks.report.drawing import plot as look
from youden_tasks.report.drawing.plot import Area, Axis, Dots, Label, Line, Mark, Plot, Row
from youden_tasks.report.numbers import KINDS, format_with_limits

_LEFT, _RIGHT = look.LEFT, look.WIDTH - look.RIGHT
_TOP, _BOTTOM = look.TOP, look.HEIGHT - look.BOTTOM
_ENDS = {"at": "", "from": "_low", "to": "_high"}
_TICK = 2.5


def as_svg(plot: Plot) -> Markup:
    description = escape(f"{plot.y.title} against {plot.x.title}")
    marks = "".join(_draw_mark(plot, mark) for mark in plot.marks)
    return Markup(
        f'<svg viewBox="0 0 {look.WIDTH} {look.HEIGHT}" role="img" aria-label="{description}" '
        f'font-size="{look.FONT_SIZE}" fill="none">{_draw_axes(plot)}{marks}</svg>'
    )


def as_swatch(mark: Line | Dots) -> Markup:
    """Draw a short piece of the line, or one of the dots, for a legend."""
    if isinstance(mark, Dots):
        shape = 'd="M10 2h0" stroke-width="5" stroke-linecap="round"'
    else:
        dashes = " ".join(map(str, mark.dashes)) or "none"
        shape = f'd="M0 2h20" stroke-width="{mark.width}" stroke-dasharray="{dashes}"'
    return Markup(
        f'<svg viewBox="0 0 20 4" aria-hidden="true"><path {shape} stroke="{mark.colour}"/></svg>'
    )


def _draw_axes(plot: Plot) -> str:
    across = _to_page(list(plot.x.ticks), plot.x, _LEFT, _RIGHT).tolist()
    upward = _to_page(list(plot.y.ticks), plot.y, _BOTTOM, _TOP).tolist()
    ticks = [f"M{x:g} {_BOTTOM}v{_TICK}" for x in across]
    ticks += [f"M{_LEFT} {y:g}h-{_TICK}" for y in upward]
    y_title = _text_element(plot.y.title, -(_TOP + _BOTTOM) / 2, 5)
    x_labels = map(_text_element, plot.x.ticks.values(), across, repeat(_BOTTOM + 9))
    y_labels = map(_text_element, plot.y.ticks.values(), repeat(_LEFT - 5), upward)
    return (
        f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}{"".join(ticks)}" stroke="{look.FAINT}" '
        f'stroke-width=".7"/><g fill="{look.MUTED}" text-anchor="middle">{"".join(x_labels)}</g>'
        f'<g fill="{look.MUTED}" text-anchor="end">{"".join(y_labels)}</g>'
        f'<g fill="{look.INK}" text-anchor="middle">'
        f"{_text_element(plot.x.title, (_LEFT + _RIGHT) / 2, _BOTTOM + 23)}"
        f'<g transform="rotate(-90)">{y_title}</g></g>'
    )


def _draw_mark(plot: Plot, mark: Mark) -> str:
    x = _to_page(mark.x, plot.x, _LEFT, _RIGHT)
    y = _to_page(mark.y, plot.y, _BOTTOM, _TOP)
    if not x.size:
        return ""
    match mark:
        case Line(_, _, colour, width, dashes, opacity):
            return (
                f'<path d="{_path_data(x, y)}" stroke="{colour}" stroke-width="{width}" '
                f'stroke-dasharray="{" ".join(map(str, dashes)) or "none"}" opacity="{opacity}"/>'
            )
        case Area(_, _, colour, opacity, edge, edge_width):
            polygons = "z".join(map(_path_data, np.atleast_2d(x), np.atleast_2d(y)))
            return (
                f'<path d="{polygons}z" fill="{colour}" fill-opacity="{opacity}" stroke="{edge}" '
                f'stroke-width="{edge_width}"/>'
            )
        case Dots(_, _, colour, size):
            # Of a screen's dots, only those that can be told apart are written.
            spots = x + 1j * y
            spots = np.unique(spots.round() if spots.size > 1000 else spots)
            dots = "".join(f"M{s.real:g} {s.imag:g}h0" for s in spots[np.isfinite(spots)].tolist())
            return (
                f'<path d="{dots}" stroke="{colour}" stroke-width="{size}" stroke-linecap="round"/>'
            )
        case Label(_, _, text, colour):
            label = _text_element(text, float(x), float(y))
            return f'<g fill="{colour}" text-anchor="end" font-weight="600">{label}</g>'


def _to_page(values: ArrayLike, axis: Axis, start: float, end: float) -> np.ndarray:
    """Turn values into the page's coordinates, in which the axis runs from `start` to `end`."""
    shares = (np.asarray(values, dtype=float) - axis.low) / (axis.high - axis.low)
    return np.round(start + shares * (end - start), 1)


def _path_data(xs: np.ndarray, ys: np.ndarray) -> str:
    """Return the `d` of an SVG path through the points. NaN lifts the pen."""
    steps, pen = [], "M"
    for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
        if math.isnan(x + y):
            pen = "M"
        else:
            steps.append(f"{pen}{x:g} {y:g}")
            pen = "L"
    return "".join(steps)


def _text_element(text: str, x: float, y: float) -> str:
    return f'<text x="{x:g}" y="{y:g}" dy=".35em">{escape(text)}</text>'


class Forest(NamedTuple):
    """A forest plot's scale of `quantity`, from `low` to `high`, with a line at `reference`."""

    quantity: str
    low: float = 0
    high: float = 1
    reference: float | None = 0

    @classmethod
    def around(
        cls, rows: Iterable[Row], quantity: str, reference: float | None, *also: float
    ) -> Self:
        """Return a scale that holds the rows' intervals, the reference, and any further values."""
        numbers = [row[quantity + end] for row in rows for end in _ENDS.values()]
        known = [number for number in (*numbers, reference, *also) if number is not None]
        return cls(quantity, min(known, default=0), max(known, default=0), reference)

    @property
    def end_labels(self) -> list[str]:
        _, *ends = format_with_limits([[self.low], [self.low], [self.high]], KINDS[self.quantity])
        return [label.removesuffix(".00") for (label,) in ends]

    def marks(self, row: Row) -> str:
        """Return the CSS variables that place a row's estimate, its limits and the line."""
        numbers = {name: row.get(self.quantity + end) for name, end in _ENDS.items()}
        return ";".join(
            f"--{name}:{self.place(number)}"
            for name, number in {**numbers, "line": self.reference}.items()
            if number is not None
        )

    def place(self, number: float) -> str:
        """Write where a number lies on the scale, from 0 to 1."""
        share = (number - self.low) / (self.high - self.low) if self.high > self.low else 0.5
        return f"{share:.3f}"
