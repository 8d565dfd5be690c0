"""Who is called positive: a marker, an operator and a cutoff."""

import math
from dataclasses import dataclass

from youden_tasks.stats.core.arrays import Bools
from youden_tasks.stats.core.assay_limits import Bounds


@dataclass(frozen=True)
class CutoffRule:
    """A value is positive if `value operator cutoff` holds. `operator` is >, >=, < or <=.

    A graded marker's value is its word's position among the `grades`, from 0.
    """

    marker: str
    operator: str
    cutoff: float
    grades: tuple[str, ...] = ()

    @property
    def direction(self) -> str:
        return "lower" if "<" in self.operator else "higher"

    @property
    def highest_below(self) -> float:
        """The highest value on the lower side, which the result tables call `cutoff`."""
        if self.operator in (">=", "<"):
            return math.nextafter(self.cutoff, -math.inf)
        return self.cutoff

    def classify(self, values: Bounds) -> tuple[Bools, Bools]:
        """Return who is known to be positive, and who negative. A censored value may be neither."""
        is_below = values.most <= self.highest_below
        is_above = values.least > self.highest_below
        return (is_below, is_above) if self.direction == "lower" else (is_above, is_below)

    def in_grades(self) -> str:
        """Say which grades are positive, as in ">= moderate"."""
        n_below = min(max(math.floor(self.highest_below) + 1, 0), len(self.grades))
        is_lower = self.direction == "lower"
        positive = self.grades[:n_below] if is_lower else self.grades[n_below:]
        if not positive:
            return f"< {self.grades[0]}" if is_lower else f"> {self.grades[-1]}"
        if len(positive) == 1 and len(self.grades) == 2:
            return f"= {positive[0]}"
        return f"<= {positive[-1]}" if is_lower else f">= {positive[0]}"
