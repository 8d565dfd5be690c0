"""The axis of a marker's values: linear or logarithmic, with a slot apart for censored ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from youden_tasks.report.drawing.style import plain_label
from youden_tasks.report.drawing.ticks import linear_ticks, log_ticks, tick_label
from youden_tasks.stats.arrays import Floats

# Positions, where the measured values span 0 to 1.
_GAP = 0.06
_SLOT = 0.08
_CLEARANCE = 0.17
SLOTS = {"below": (-_GAP - _SLOT, -_GAP), "above": (1 + _GAP, 1 + _GAP + _SLOT)}


class ValueAxis:
    def __init__(self, row: Mapping[str, Any], distributions: pl.DataFrame) -> None:
        bins = distributions.to_dicts()
        measured = [bin_ for bin_ in bins if bin_["kind"] == "measured"]
        self._limits = {
            bin_["kind"]: bin_["high" if bin_["kind"] == "below" else "low"]
            for bin_ in bins
            if bin_["kind"] != "measured"
        }
        edges = [bin_[edge] for bin_ in measured for edge in ("low", "high")]
        edges = edges or [limit for limit in self._limits.values() if limit is not None] or [0.0]
        self._is_log = bool(measured) and measured[0]["scale"] == "log"
        cutoff = row["cutoff"]
        if cutoff is not None and not self._limits and (cutoff > 0 or not self._is_log):
            edges.append(cutoff)
        self._low, self._high = min(edges), max(edges)
        if self._low == self._high:
            half = abs(self._low) / 2 or 1.0
            self._low, self._high = self._low - half, self._high + half
        self._label = _axis_label(row, self._is_log)

    def position(self, values: ArrayLike) -> Floats:
        """Where values lie. One beyond the measured range falls in the gap beside it."""
        values, ends = np.asarray(values, dtype=float), np.array([self._low, self._high])
        if self._is_log:
            values, ends = np.log(np.maximum(values, self._low / 1e6)), np.log(ends)
        return np.clip((values - ends[0]) / (ends[1] - ends[0]), -_GAP / 2, 1 + _GAP / 2)

    def apply(self, axes: Axes) -> None:
        values, labels = (log_ticks if self._is_log else linear_ticks)(self._low, self._high)
        ticks = dict(zip(self.position(values).tolist(), labels, strict=True))
        for kind, limit in self._limits.items():
            middle = sum(SLOTS[kind]) / 2
            ticks = {at: text for at, text in ticks.items() if abs(at - middle) > _CLEARANCE}
            sign = "<" if kind == "below" else ">"
            ticks[middle] = sign + ("limit" if limit is None else tick_label(float(f"{limit:.4g}")))
        axes.set_xticks(list(ticks), list(ticks.values()))
        left = SLOTS["below"][0] if "below" in self._limits else 0
        right = SLOTS["above"][1] if "above" in self._limits else 1
        axes.set_xlim(left - _GAP * 0.6, right + _GAP * 0.6)
        axes.set_xlabel(self._label)


def _axis_label(row: Mapping[str, Any], is_log: bool) -> str:
    unit = plain_label(row.get("unit") or "", 14)
    remarks = ", ".join(filter(None, (unit, "log scale" * is_log)))
    name = plain_label(row["marker"], 42 - len(remarks))
    return f"{name} ({remarks})" if remarks else name
