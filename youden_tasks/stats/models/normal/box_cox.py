"""The Box–Cox transformation, and the power that makes groups most nearly normal."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.models.normal.likelihood import Group, Normal, fit_normal
from youden_tasks.stats.numerics.optimum import maximise

# Steps of the golden-section search for λ. A resample needs only three or four digits.
FIT_STEPS, RESAMPLE_STEPS = 16, 5
# Trial values of λ over its bound, densest near 0. The likelihood has one peak, so few will do.
_GRID = np.sinh(np.linspace(-3, 3, 21)) / np.sinh(3)


class PowerScale(NamedTuple):
    """((x/origin)^λ − 1)/λ: the Box–Cox transformation, freed of the marker's units."""

    origin: float
    power: Floats

    @classmethod
    def between(cls, groups: Sequence[Group], power: Floats) -> "PowerScale":
        """Put the origin halfway between two groups, where both keep the most digits."""
        return cls(np.sqrt(groups[0].middle) * np.sqrt(groups[1].middle), power)

    @property
    def _nonzero_power(self) -> Floats:
        # The transformation tends to the logarithm as λ → 0, so a tiny λ stands in for 0.
        return np.where(self.power == 0, 1e-100, self.power)

    def forward(self, values: ArrayLike) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            return (
                np.expm1(self._nonzero_power * np.log(np.divide(values, self.origin)))
                / self._nonzero_power
            )

    def back(self, transformed: Floats) -> Floats:
        """Invert the transformation. NaN beyond −1/λ, which no positive value reaches."""
        with np.errstate(all="ignore"):
            return self.origin * np.exp(
                np.log1p(self._nonzero_power * transformed) / self._nonzero_power
            )

    def convert(self, normal: Normal, origin: float) -> Normal:
        """Bring onto this scale a distribution fitted with the same power and another origin."""
        with np.errstate(over="ignore", invalid="ignore"):
            stretch = (origin / self.origin) ** self.power
            return Normal(self.forward(origin) + stretch * normal.mean, stretch * normal.sd)


def largest_power(groups: Sequence[Floats]) -> float:
    """Return the bound on |λ| for these groups of positive values.

    λ bends the data in proportion to the spread of their logarithms, so a marker that varies by a
    few percent may need a large one. The other two bounds keep the arithmetic exact.
    """
    logs = [np.log(values / groups[0][0]) for values in groups]
    pooled = np.concatenate(logs)
    apart = np.ptp([np.median(group) for group in logs])
    return float(1 / max(pooled.std() / 5, np.ptp(pooled) / 200, apart / 30))


def best_power(profile: Callable[[Floats], Floats], bound: float, steps: int) -> Floats:
    """Find the λ that maximises each resample's profile log-likelihood: [resample, 1]."""
    return maximise(profile, bound * _GRID, steps=steps)[:, None]


def log_jacobian(group: Group) -> Floats:
    """Return Σ log(x/middle): λ times this is the transformation's term in the likelihood."""
    return group.counts @ np.log(group.measured / group.middle)[:, None]


def fit_at_power(group: Group, power: Floats) -> tuple[Normal, Floats]:
    """Return the fit about the group's middle, and its log-likelihood: [resample, power]."""
    normal, likelihood = fit_normal(group, PowerScale(group.middle, power[..., None]).forward)
    return normal, likelihood + power * log_jacobian(group)


def profile_likelihood(groups: Sequence[Group], power: Floats) -> Floats:
    return np.sum([fit_at_power(group, power)[1] for group in groups], axis=0)


def fit_power(groups: Sequence[Group], steps: int = FIT_STEPS) -> Floats:
    """Fit one λ to all these groups, each with its own mean and variance: [resample, 1]."""
    bound = largest_power([group.measured for group in groups])
    return best_power(lambda power: profile_likelihood(groups, power), bound, steps)


def bound_notes(groups: Sequence[Floats], power: Floats) -> tuple[str, ...]:
    """Return a note if the fitted power lies at its bound."""
    if abs(power.item()) < 0.999 * largest_power(groups):
        return ()
    return (
        "The likelihood still rises at the most extreme Box–Cox power that is tried, so the data "
        "do not determine the transformation.",
    )
