"""A population of controls and cases: its distributions, and what is true of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from youden_tasks.errors import InputError
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.assay_limits import censor

Shape = tuple[int, ...]

# Even steps through the body, and normal scores to reach into the tails.
_QUANTILES = np.union1d(np.linspace(0, 1, 401)[1:-1], ndtr(np.linspace(-6, 6, 101)))


class Distribution(Protocol):
    def cdf(self, values: Floats) -> Floats: ...

    def draw(self, rng: np.random.Generator, shape: Shape) -> Floats: ...

    def landmarks(self) -> Floats:
        """Return values dense enough to trace the CDF, with every one that carries real mass."""


@dataclass(frozen=True)
class FromScipy:
    """A frozen scipy distribution such as `norm(0, 1)`, or a random variable such as `Normal()`."""

    source: Any

    def __post_init__(self) -> None:
        if not any(hasattr(self.source, name) for name in ("ppf", "icdf")):
            raise InputError(
                f"A group must be a scipy distribution such as scipy.stats.norm(0, 1), "
                f"not a {type(self.source).__name__}."
            )
        try:
            median = self._quantiles(0.5)
            is_valid = np.ndim(median) == 0 and np.isfinite(median)
        except TypeError:
            is_valid = False
        if not is_valid:
            raise InputError(
                "A scipy distribution needs one valid value for each of its parameters, "
                "as in scipy.stats.gamma(2, scale=3)."
            )

    def cdf(self, values: Floats) -> Floats:
        # Discrete random variables interpolate between the integers.
        is_discrete = hasattr(self.source, "icdf") and self.source.pmf(self._quantiles(0.5)) > 0
        return self.source.cdf(np.floor(values) if is_discrete else values)

    def draw(self, rng: np.random.Generator, shape: Shape) -> Floats:
        if hasattr(self.source, "rvs"):
            return np.asarray(self.source.rvs(size=shape, random_state=rng), float)
        return np.asarray(self.source.sample(shape, rng=rng), float)

    def landmarks(self) -> Floats:
        return self._quantiles(_QUANTILES)

    def _quantiles(self, shares: Floats | float) -> Floats:
        return (self.source.ppf if hasattr(self.source, "ppf") else self.source.icdf)(shares)


@dataclass(frozen=True)
class Discrete:
    """Increasing `levels`, and the probability of being at or below each."""

    levels: Floats
    cumulative: Floats

    def cdf(self, values: Floats) -> Floats:
        return np.append(0.0, self.cumulative)[np.searchsorted(self.levels, values, "right")]

    def draw(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self.levels[np.searchsorted(self.cumulative, rng.random(shape), "right")]

    def landmarks(self) -> Floats:
        return self.levels


@dataclass(frozen=True)
class Mixture:
    """`main`, but with probability `share` it is `other`."""

    main: Distribution
    other: Distribution
    share: float

    def cdf(self, values: Floats) -> Floats:
        return (1 - self.share) * self.main.cdf(values) + self.share * self.other.cdf(values)

    def draw(self, rng: np.random.Generator, shape: Shape) -> Floats:
        is_other = rng.random(shape) < self.share
        return np.where(is_other, self.other.draw(rng, shape), self.main.draw(rng, shape))

    def landmarks(self) -> Floats:
        return np.union1d(self.main.landmarks(), self.other.landmarks())


@dataclass(frozen=True)
class Rescaled:
    """`shift + scale * X` for a continuous X. A negative scale mirrors it."""

    source: Distribution
    shift: float
    scale: float

    def cdf(self, values: Floats) -> Floats:
        below = self.source.cdf((values - self.shift) / self.scale)
        return below if self.scale > 0 else 1 - below

    def draw(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self.shift + self.scale * self.source.draw(rng, shape)

    def landmarks(self) -> Floats:
        return np.sort(self.shift + self.scale * self.source.landmarks())


def rounded(exact: Distribution, levels: Floats) -> Discrete:
    """Return the distribution after each value has moved to the nearest level."""
    return Discrete(levels, np.append(exact.cdf((levels[:-1] + levels[1:]) / 2), 1.0))


def with_zeros(positive: Distribution, share: float) -> Mixture:
    return Mixture(positive, Discrete(np.zeros(1), np.ones(1)), share)


# Values of the criterion that differ by less than this differ by rounding alone.
_TIED = 1e-14
_ZOOMS, _ZOOM_POINTS = 5, 65


class Truth(NamedTuple):
    """The best cutoff and what it achieves.

    Where values are tied or censored, every cutoff from `cutoff_low` to `cutoff_high` is best.
    Where no cutoff beats calling everyone or no one positive, J is 0 and the rest is NaN.
    """

    j: float
    cutoff: float
    sensitivity: float
    specificity: float
    cutoff_low: float
    cutoff_high: float


@dataclass(frozen=True)
class Population:
    """Two distributions, seen through an assay that censors values beyond its limits."""

    controls: Distribution
    cases: Distribution
    lod: float = -np.inf
    upper_limit: float = np.inf

    def draw(
        self, rng: np.random.Generator, n_samples: int, n0: int, n1: int, pool_size: int = 1
    ) -> Floats:
        """Draw values [sample, subject], controls first. A censored value is -inf or +inf."""
        specimens = (
            self.controls.draw(rng, (n_samples, n0, pool_size)),
            self.cases.draw(rng, (n_samples, n1, pool_size)),
        )
        values = np.concatenate(specimens, axis=1).mean(axis=2)
        return censor(values, self.lod, self.upper_limit)

    def achieved(self, cutoff: ArrayLike, lower: ArrayLike = False) -> tuple[Floats, Floats]:
        """Return the cutoffs' true (sensitivity, specificity). `lower` calls low values ill."""
        cutoff = np.asarray(cutoff, float)
        # A cutoff beyond a limit sorts the subjects just as the limit does.
        usable = np.clip(cutoff, np.nextafter(self.lod, -np.inf), self.upper_limit)
        below0, below1 = (
            np.where(np.isnan(cutoff), np.nan, group.cdf(usable))
            for group in (self.controls, self.cases)
        )
        return np.where(lower, below1, 1 - below1), np.where(lower, 1 - below0, below0)

    def truth(self, lower: bool = False, cost_weight: float = 1.0) -> Truth:
        """Maximise sensitivity + weight·specificity over the cutoffs that the assay can apply."""

        def gain(cutoffs: Floats) -> Floats:
            sensitivity, specificity = self.achieved(cutoffs, lower)
            return sensitivity + cost_weight * specificity - max(1, cost_weight)

        cutoffs = self._candidate_cutoffs()
        gains = gain(cutoffs)
        best = int(gains.argmax())
        if gains[best] <= _TIED:
            return Truth(0.0, *[np.nan] * 5)
        near = cutoffs[max(best - 2, 0) : best + 3]
        peak = near[0]
        for _ in range(_ZOOMS):
            near = np.linspace(near[0], near[-1], _ZOOM_POINTS)
            at = int(gain(near).argmax())
            peak = near[at]
            near = near[max(at - 1, 0) : at + 2]
        if gain(peak) > gains[best] + _TIED:
            low = high = float(peak)
        else:
            worse = np.flatnonzero(gains < gains[best] - _TIED)
            low = float(cutoffs[worse[worse < best].max(initial=-1) + 1])
            high = float(cutoffs[worse[worse > best].min(initial=cutoffs.size) - 1])
        cutoff = low / 2 + high / 2
        sensitivity, specificity = map(float, self.achieved(cutoff, lower))
        low = -np.inf if low < self.lod else low
        high = np.inf if high >= self.upper_limit else high
        return Truth(sensitivity + specificity - 1, cutoff, sensitivity, specificity, low, high)

    def _candidate_cutoffs(self) -> Floats:
        """List the landmarks within the limits, and a point just under each for gaps' ends."""
        marks = np.union1d(self.controls.landmarks(), self.cases.landmarks())
        marks = marks[np.isfinite(marks)]
        marks = np.union1d(marks, marks[1:] - 1e-9 * np.diff(marks))
        inside = marks[(marks > self.lod) & (marks < self.upper_limit)]
        limits = np.array([self.lod, self.upper_limit])
        limits = limits[np.isfinite(limits)]
        under_lod = [np.nextafter(self.lod, -np.inf)] if np.isfinite(self.lod) else []
        return np.unique(np.concatenate([under_lod, limits, inside]))
