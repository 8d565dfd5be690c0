"""Round numbers for an axis, with labels short enough not to collide."""

import math

import numpy as np
from matplotlib.ticker import MaxNLocator

Ticks = tuple[list[float], list[str]]
SHARE_TICKS: Ticks = ([0, 0.25, 0.5, 0.75, 1], ["0", "25%", "50%", "75%", "100%"])
_MOST_CHARACTERS = 32


def linear_ticks(low: float, high: float, most: int = 6) -> Ticks:
    """(values, labels) within low and high."""
    # The locator takes a range under 1e-13 for none at all.
    unit = 10.0 ** math.floor(math.log10(high - low))
    steps = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low / unit, high / unit)
    values = [value for value in (np.round(steps, 6) * unit).tolist() if low <= value <= high]
    return _labelled(values)


def log_ticks(low: float, high: float) -> Ticks:
    """(values, labels) within low and high, for a logarithmic axis."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        candidates = (m * 10.0**power for power in range(first, last + 1) for m in multiples)
        values = [value for value in candidates if low <= value <= high]
        if len(values) <= 7:
            break
    return _labelled(values) if len(values) >= 3 else linear_ticks(low, high, most=4)


def tick_label(value: float) -> str:
    if value and not 1e-4 <= abs(value) < 1e7:
        return np.format_float_scientific(value, precision=11, trim="-", exp_digits=1)
    return f"{value + 0:.12g}"


def _labelled(values: list[float]) -> Ticks:
    labels = [tick_label(value) for value in values]
    stride = math.ceil(sum(len(label) + 1 for label in labels) / _MOST_CHARACTERS) or 1
    return values[::stride], labels[::stride]
