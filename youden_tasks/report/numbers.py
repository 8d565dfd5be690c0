"""Numbers as text, with the digits that their uncertainty supports."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import ROUND_FLOOR, Decimal
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.stats.core.arrays import Floats

# A measure is in a marker's units. A share lies within ±1, and a percent is a share shown as one.
# A ratio is a likelihood ratio, which is stored as null where it is infinite.
Kind = Literal["measure", "share", "percent", "ratio"]
KINDS: dict[str, Kind] = {
    "cutoff": "measure",
    **{
        f"{figure}_{rival}": "share"
        for figure in ("j", "auc", "j_over", "auc_over")
        for rival in ("best_marker", "baseline")
    },
    **dict.fromkeys(("j", "j_corrected", "j_out_of_bag", "j_difference"), "share"),
    **dict.fromkeys(("auc", "auc_difference", "difference_before", "difference_after"), "share"),
    **dict.fromkeys(("lr_positive", "lr_negative"), "ratio"),
    **dict.fromkeys(("sensitivity", "specificity", "ppv", "npv", "i_squared"), "percent"),
    **dict.fromkeys(("cases_between", "controls_between"), "percent"),
    **dict.fromkeys(("positive_share", "outcome_share"), "percent"),
}
# The right and the wrong calls behind each share.
COUNTS = {"sensitivity": ("tp", "fn"), "specificity": ("tn", "fp")}
# A null ratio is 0/0, and not infinite, at this sensitivity: no case has the result either.
UNDEFINED_AT = {"lr_positive": 0, "lr_negative": 1}
ABSENT = "–"
_MOST_DIGITS = 15


def format_estimate(
    value: float | None, low: float | None = None, high: float | None = None, kind: Kind = "measure"
) -> str:
    """Write such as "61.1 (54.6 to 67.7)"; the value alone where there is no interval."""
    point, interval = format_parts(value, low, high, kind)
    return f"{point} ({interval})" if interval else point


def format_quantity(row: Mapping[str, Any], name: str, with_interval: bool = True) -> str:
    """Write a quantity of a result table's row. Its interval decides the digits, shown or not."""
    point, interval = quantity_parts(row, name)
    return f"{point} ({interval})" if interval and with_interval else point


def quantity_parts(row: Mapping[str, Any], name: str) -> tuple[str, str]:
    """Write a quantity of a result table's row, and apart from it its interval."""
    value, low, high = (row.get(name + end) for end in ("", "_low", "_high"))
    if value is None and name in UNDEFINED_AT and row.get("sensitivity") == UNDEFINED_AT[name]:
        return ABSENT, ""
    return format_parts(value, low, high, KINDS.get(name, "measure"))


def format_count(row: Mapping[str, Any], share: str, separator: str = " of ") -> str:
    """Write the counts behind a row's sensitivity or specificity, such as "41 of 50", if any."""
    right, wrong = map(row.get, COUNTS[share])
    return "" if right is None or wrong is None else f"{right:,}{separator}{right + wrong:,}"


def format_cutoff(
    rounded: float | None, low: float | None = None, high: float | None = None
) -> str:
    """Write such as "65.5 (56 to 70)". The cutoff keeps every digit: each may move a subject."""
    if rounded is None or not math.isfinite(rounded):
        return ABSENT
    point = repr(float(rounded) + 0.0).removesuffix(".0")
    interval = format_parts(rounded, low, high, "measure")[1]
    return f"{point} ({interval})" if interval else point


def format_threshold(value: float | None) -> str:
    """Write a cutoff that no count goes with, rounded down to four digits or a whole number.

    Values that have no more digits then fall on the same side of it as of the cutoff itself.
    """
    if value is None:
        return ABSENT
    exact = Decimal(repr(value))
    step = Decimal(1).scaleb(min(exact.adjusted() - 3, 0))
    return format_cutoff(float(exact.quantize(step, ROUND_FLOOR)) if abs(value) < 1e15 else value)


def format_parts(
    value: float | None, low: float | None, high: float | None, kind: Kind
) -> tuple[str, str]:
    """Write a value, and apart from it its interval."""
    values, lows, highs = np.array([[value], [low], [high]], dtype=float)
    points, intervals = format_columns(values, lows, highs, kind)
    return points[0], intervals[0]


def format_columns(
    values: ArrayLike, lows: ArrayLike, highs: ArrayLike, kind: Kind
) -> tuple[list[str], list[str]]:
    """Write many values, and their intervals, at once. NaN stands for an absent number."""
    points, starts, ends = format_with_limits([values, lows, highs], kind)
    limits = zip(starts, ends, strict=True)
    return points, [f"{start} to {end}" if start and end else "" for start, end in limits]


def format_with_limits(estimates: Sequence[ArrayLike], kind: Kind) -> list[list[str]]:
    """Write [(value, low, high), row] with the digits that each row's interval supports."""
    numbers = np.array(estimates, dtype=float)
    numbers[~np.isfinite(numbers)] = np.nan
    with np.errstate(all="ignore"):
        by_kind = {"measure": _measure_decimals, "ratio": _ratio_decimals}
        decimals = by_kind.get(kind, _share_decimals)(numbers)
    if kind == "percent":
        numbers, decimals = numbers * 100, decimals - 2
    suffix = "%" if kind == "percent" else ""
    points, starts, ends = _rounded_texts(numbers.ravel(), decimals.ravel()).reshape(3, -1).tolist()
    if kind == "ratio":
        points, ends = (
            [text or (start and "∞") for text, start in zip(texts, starts, strict=True)]
            for texts in (points, ends)
        )
    points = [point + suffix if point else ABSENT for point in points]
    return [points, starts, [end + suffix if end else "" for end in ends]]


def format_p(value: float | None) -> str:
    """Write a p-value or q-value. One just under 0.05 is never rounded up to it."""
    if value is None:
        return ABSENT
    if value < 0.001:
        return "<0.001"
    if value < 0.1:
        return f"{min(value, 0.049) if value < 0.05 else value:.3f}"
    return f"{value:.2f}"


def format_level(share: float) -> str:
    """Write a setting such as a confidence level or a prevalence as the percentage that it is."""
    return f"{100 * share:.10g}%"


def format_plain(value: float | None) -> str:
    """Write a number without an interval: four digits, or a count in full; no trailing zeros."""
    return re.sub(r"(\.\d*[1-9])0+$|\.0+$", r"\1", format_estimate(value))


def per_hundred(share: float) -> int:
    """Return a share as so many of 100, which is all or none only if the share is."""
    count = round(100 * share)
    return count if share in (0, 1) else min(max(count, 1), 99)


def _share_decimals(numbers: Floats) -> Floats:
    """Return the decimals to show of shares [(value, low, high), row]: more if they are precise."""
    value, low, high = numbers
    decimals = np.clip(_finite_or(np.ceil(np.log10(3 / (high - low))), 2), 2, 4)
    # 99.6% must not read as "all of them".
    short_of_one = _finite_or(np.floor(-np.log10(2 * (1 - value))) + 1, 0)
    return np.tile(np.maximum(decimals, np.where(short_of_one <= 6, short_of_one, 0)), (3, 1))


def _ratio_decimals(numbers: Floats) -> Floats:
    """Return the decimals to show of likelihood ratios, as in 0.012, 0.12, 1.23, 12.3 and 123."""
    magnitude = _finite_or(np.floor(np.log10(numbers)), 2)
    return np.clip(np.where(magnitude < 0, 1, 2) - magnitude, 0, 6)


def _measure_decimals(numbers: Floats) -> Floats:
    """Return the decimals of [(value, low, high), row] that show a twentieth of each interval."""
    _, low, high = numbers
    one_digit = _finite_or(-np.floor(np.log10(np.abs(numbers))), np.nan)
    four_digits = _finite_or(one_digit[0] + 3, 0)
    shared = _finite_or(np.ceil(np.log10(20 / (high - low))), four_digits)
    # The near end of a long one-signed interval (0.02 to 300) must not turn into 0.
    decimals = np.where((low > 0) | (high < 0), np.fmax(shared, one_digit + 1), shared)
    # A score's cutoff and limits are whole numbers or halves, and more zeros would add nothing.
    is_score = (2 * numbers == np.round(2 * numbers)).all(axis=0)
    decimals = np.where(is_score, np.minimum(decimals, numbers != np.round(numbers)), decimals)
    return np.clip(np.fmin(decimals, one_digit + _MOST_DIGITS - 1), -300, 300)


def _finite_or(numbers: Floats, fallback: Floats | float) -> Floats:
    return np.where(np.isfinite(numbers), numbers, fallback)


def _rounded_texts(numbers: Floats, decimals: Floats) -> np.ndarray:
    """Write each number to its decimals, and NaN as "". Equal ones are written only once."""
    # Whole numbers keep their units digit until they are long enough for an exponent.
    decimals = np.where(np.abs(numbers) < 1e7, np.maximum(decimals, 0), decimals).astype(int)
    scaled = numbers * 10.0**decimals
    steps = np.rint(scaled)
    # Midpoints often end in 5. They must round as they do in a rule, which is by Python's round.
    for at in np.flatnonzero(np.abs(np.abs(scaled - steps) - 0.5) < 1e-9):
        steps[at] = np.rint(round(float(numbers[at]), int(decimals[at])) * 10.0 ** decimals[at])
    texts = np.full(numbers.size, "", dtype=object)
    for places in set(decimals.tolist()):
        chosen = (decimals == places) & ~np.isnan(steps)
        distinct, which = np.unique(steps[chosen], return_inverse=True)
        texts[chosen] = np.array(
            [_write_steps(step, places) for step in distinct.tolist()], object
        )[which]
    return texts


def _write_steps(steps: float, decimals: int) -> str:
    """Write steps × 10^-decimals, with an exponent if it is very large or small."""
    if not steps:
        return f"{0:.{decimals}f}" if 0 < decimals <= 6 else "0"
    number = steps / 10.0**decimals
    if decimals >= 0 and 1e-5 <= abs(number) < 1e15:
        return f"{number:.{decimals}f}"
    return f"{number:.{int(math.log10(abs(steps)))}e}"
