"""Axes with round ticks, whose labels are few enough not to collide."""

import math

from youden_tasks.report.drawing.panel import Axis

_MOST_CHARACTERS = 36
_SHARES = {0: "0", 0.25: "25%", 0.5: "50%", 0.75: "75%", 1: "100%"}
FALSE_ALARMS = Axis("Controls called positive (1 − specificity)", -0.03, 1.03, _SHARES)
SENSITIVITY = Axis("Cases found (sensitivity)", -0.03, 1.03, _SHARES)


def youden_axis(lowest: float) -> Axis:
    """Always up to 1, so that a weak marker looks weak."""
    return linear_axis("Youden index J", min(lowest, 0) - 0.03, 1.03)


def linear_axis(title: str, low: float, high: float) -> Axis:
    return Axis(title, low, high, linear_ticks(low, high))


def linear_ticks(low: float, high: float, most: int = 7) -> dict[float, str]:
    least_step = (high - low) / most
    unit = 10.0 ** math.floor(math.log10(least_step))
    step = next(unit * m for m in (1, 2, 5, 10) if unit * m >= least_step)
    multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
    return _labelled([multiple * step for multiple in multiples])


def log_ticks(low: float, high: float) -> dict[float, str]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        candidates = (multiple * 10.0**power for power in powers for multiple in multiples)
        values = [value for value in candidates if low <= value <= high]
        if len(values) <= 7:
            break
    return _labelled(values) if len(values) >= 2 else linear_ticks(low, high, most=4)


def tick_label(value: float) -> str:
    if value and not 1e-4 <= abs(value) < 1e6:
        mantissa, exponent = f"{value:.11e}".split("e")
        return f"{float(mantissa):.12g}e{int(exponent)}"
    return f"{value + 0:.12g}"


def _labelled(values: list[float]) -> dict[float, str]:
    width = max((len(tick_label(value)) + 1 for value in values), default=1)
    stride = math.ceil(width * len(values) / _MOST_CHARACTERS) or 1
    return {value: tick_label(value) for value in values[::stride]}
