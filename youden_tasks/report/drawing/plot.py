"""What a plot is: two axes with round ticks, and some marks. Sizes are in points.

A report draws a hundred plots, which would take matplotlib several times as long as all the rest
of it. So a plot is described once, and drawn as SVG for the page or by matplotlib for a notebook.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from youden_tasks.stats.core.arrays import Floats
from youden_tasks.visible import visible

# From Okabe and Ito's palette for colour-blind readers. No hue carries a meaning alone.
CASES = "#d55e00"
CONTROLS = "#0072b2"
SERIES = (CONTROLS, CASES, "#009e73", "#cc79a7")
DASHES = ((), (4, 2), (1, 1.5), (5, 1.5, 1, 1.5))
CORRECTED = "#b86e00"
INK = "#1b2733"
ACCENT = "#0a6b73"
MUTED = "#5a6875"
FAINT = "#aab4be"

WIDTH, HEIGHT = 245, 208
LEFT, RIGHT, TOP, BOTTOM = 42, 10, 6, 32
FONT_SIZE = 8.5
# In positions, where the measured values span 0 to 1.
_GAP = 0.06
_LOW_SLOT, _HIGH_SLOT = (-_GAP - 0.07, -_GAP), (1 + _GAP, 1 + _GAP + 0.07)
_CHARACTER = 0.03
_MOST_CHARACTERS = 36
Row = Mapping[str, Any]


class Axis(NamedTuple):
    title: str
    low: float
    high: float
    ticks: dict[float, str]


class Line(NamedTuple):
    """A line through points. NaN lifts the pen."""

    x: ArrayLike
    y: ArrayLike
    colour: str
    width: float = 1.2
    dashes: tuple[float, ...] = ()
    opacity: float = 1


class Area(NamedTuple):
    """Polygons, as [polygon, corner]."""

    x: ArrayLike
    y: ArrayLike
    colour: str
    opacity: float = 1
    edge: str = "none"
    edge_width: float = 0.6


class Dots(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    colour: str
    size: float


class Label(NamedTuple):
    """Bold text that ends at a point."""

    x: float
    y: float
    text: str
    colour: str


Mark = Line | Area | Dots | Label


class Plot(NamedTuple):
    """Two axes, and marks that are drawn in order and must lie within them."""

    x: Axis
    y: Axis
    marks: Sequence[Mark]


def guide(x: ArrayLike, y: ArrayLike) -> Line:
    """Return the faint dotted line of a useless marker."""
    return Line(x, y, FAINT, 0.7, (2, 2))


def plain_label(text: str, longest: int = 42) -> str:
    """Put a user's text on one line that fits a plot."""
    line = "".join(letter if letter.isprintable() else " " for letter in visible(text))
    return line if len(line) <= longest else f"{line[: longest - 1]}…"


_SHARES = {0: "0", 0.25: "25%", 0.5: "50%", 0.75: "75%", 1: "100%"}
FALSE_ALARMS = Axis("Controls called positive (1 − specificity)", -0.03, 1.03, _SHARES)
SENSITIVITY = Axis("Cases found (sensitivity)", -0.03, 1.03, _SHARES)


def youden_axis(lowest: float) -> Axis:
    """Return an axis of J. It always reaches 1, so that a weak marker looks weak."""
    return linear_axis("Youden index J", min(lowest, 0) - 0.03, 1.03)


def linear_axis(title: str, low: float, high: float) -> Axis:
    return Axis(title, low, high, linear_ticks(low, high))


def linear_ticks(low: float, high: float, most: int = 7) -> dict[float, str]:
    least_step = (high - low) / most
    unit = 10.0 ** math.floor(math.log10(least_step))
    step = next(unit * m for m in (1, 2, 5, 10) if unit * m >= least_step)
    multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
    return _label_ticks([multiple * step for multiple in multiples])


def log_ticks(low: float, high: float) -> dict[float, str]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        candidates = (multiple * 10.0**power for power in powers for multiple in multiples)
        values = [value for value in candidates if low <= value <= high]
        if len(values) <= 7:
            break
    return _label_ticks(values) if len(values) >= 2 else linear_ticks(low, high, most=4)


def tick_label(value: float) -> str:
    if value and not 1e-4 <= abs(value) < 1e6:
        mantissa, exponent = f"{value:.11e}".split("e")
        return f"{float(mantissa):.12g}e{int(exponent)}"
    return f"{value + 0:.12g}"


def _label_ticks(values: list[float]) -> dict[float, str]:
    """Label the values, leaving out as many as keeps the labels from colliding."""
    width = max((len(tick_label(value)) + 1 for value in values), default=1)
    stride = math.ceil(width * len(values) / _MOST_CHARACTERS) or 1
    return {value: tick_label(value) for value in values[::stride]}


class ValueAxis:
    """A marker's axis. Censored values, and zeros if it is logarithmic, get a slot at its end."""

    def __init__(self, row: Row, distributions: pl.DataFrame) -> None:
        bins = distributions.to_dicts()
        self._is_log = bins[0]["scale"] == "log"
        slots = [self._slot(bin_) for bin_ in bins]
        on_axis = [bin_ for bin_, slot in zip(bins, slots, strict=True) if not slot]
        edges = [bin_[end] for bin_ in on_axis or bins for end in ("low", "high")]
        cutoff = row["cutoff"]
        # A model may put its cutoff beyond the data.
        if cutoff is not None and not any(slots) and (cutoff > 0 or not self._is_log):
            edges.append(cutoff)
        known = [edge for edge in edges if edge is not None] or [0.0]
        self._low, self._high = min(known), max(known)
        if self._low == self._high:
            half = abs(self._low) / 2 or 1.0
            self._low, self._high = self._low - half, self._high + half
        # Each bin's left and right side.
        self.spans = self.position(distributions["low", "high"].to_numpy())
        for place, slot in enumerate(slots):
            if slot:
                self.spans[place] = slot[0]
        self.axis = Axis(
            self._title(row),
            min(self.spans.min(), 0) - 0.6 * _GAP,
            max(self.spans.max(), 1) + 0.6 * _GAP,
            self._ticks(dict(filter(None, slots))),
        )

    def position(self, values: ArrayLike) -> Floats:
        """Place values on the axis. One beyond the measured range falls in the gap beside it."""
        values = np.asarray(values, dtype=float)
        ends = np.array([self._low, self._high])
        if self._is_log:
            values, ends = np.log(np.maximum(values, self._low / 1e6)), np.log(ends)
        return np.clip((values - ends[0]) / (ends[1] - ends[0]), -_GAP / 2, 1 + _GAP / 2)

    def _slot(self, bin_: Row) -> tuple[tuple[float, float], str] | None:
        """Return the place and label of a bin that stands apart; None for one on the scale."""
        if bin_["kind"] == "below":
            return _LOW_SLOT, f"<{_limit_label(bin_['high'])}"
        if bin_["kind"] == "above":
            return _HIGH_SLOT, f">{_limit_label(bin_['low'])}"
        return (_LOW_SLOT, "0") if self._is_log and bin_["high"] == 0 else None

    def _ticks(self, slots: dict[tuple[float, float], str]) -> dict[float, str]:
        """Return round ticks by position, with the slots' labels in place of any too near them."""
        labels = (log_ticks if self._is_log else linear_ticks)(self._low, self._high)
        ticks = dict(zip(self.position(list(labels)).tolist(), labels.values(), strict=True))
        for slot, label in slots.items():
            middle = sum(slot) / 2
            for at, text in list(ticks.items()):
                if abs(at - middle) <= _CHARACTER * (len(text + label) / 2 + 1):
                    del ticks[at]
            ticks[middle] = label
        return ticks

    def _title(self, row: Row) -> str:
        unit = plain_label(row.get("unit") or "", 14)
        remarks = ", ".join(filter(None, (unit, "log scale" if self._is_log else "")))
        name = plain_label(row["marker"], 42 - len(remarks))
        return f"{name} ({remarks})" if remarks else name


def _limit_label(limit: float | None) -> str:
    return "limit" if limit is None else tick_label(float(f"{limit:.5g}"))
