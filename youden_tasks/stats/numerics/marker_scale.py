"""Scales on which a marker is modelled, so that its units cannot matter."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.stats.core.arrays import Floats


class MarkerScale(Protocol):
    """An increasing transformation of the marker."""

    def forward(self, values: ArrayLike) -> Floats: ...

    def back(self, transformed: Floats) -> Floats: ...


class LinearScale(NamedTuple):
    origin: float
    unit: float

    @classmethod
    def spanning(cls, values: Floats) -> "LinearScale":
        """Scale by these sorted values' range, from an origin near 0, which loses no digits."""
        return cls(float(np.clip(0, values[0], values[-1])), float(values[-1] - values[0]))

    def forward(self, values: ArrayLike) -> Floats:
        return (np.asarray(values, float) - self.origin) / self.unit

    def back(self, transformed: Floats) -> Floats:
        return self.origin + self.unit * transformed


def robust_spread(sd: ArrayLike, quartile_spread: ArrayLike) -> Floats:
    """Return the smaller of the two, but `sd` where ties make the quartiles equal."""
    return np.where(np.greater(quartile_spread, 0), np.minimum(sd, quartile_spread), sd)
