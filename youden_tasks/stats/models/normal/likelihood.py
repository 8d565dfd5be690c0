"""Maximum likelihood for one normal distribution, with censored values as tail probabilities.

Arrays are [resample, scale]: every resample is fitted on several trial scales at once.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.block import Sample

_MOST_STEPS = 60
# A variance this small beside the mean square is the rounding error of equal values.
NO_VARIANCE = 1e-12


class Normal(NamedTuple):
    mean: Floats
    sd: Floats

    def score(self, values: Floats) -> Floats:
        return (values - self.mean) / self.sd


class Group(NamedTuple):
    """A group's resamples: how often each measured value occurs, and how many are censored."""

    measured: Floats  # [value], sorted
    counts: Floats  # [resample, value]
    # For each limit with values beyond it: (-1 below or +1 above, the limit, [resample, 1]).
    tails: tuple[tuple[int, float, Floats], ...] = ()

    @property
    def size(self) -> Floats:
        return self.counts.sum(axis=1, keepdims=True)

    @property
    def middle(self) -> float:
        return float(self.measured[self.measured.size // 2])


def counted_groups(sample: Sample, *counts: Ints) -> tuple[Group, Group]:
    """Return both groups under these bootstrap counts; with none, the sample as it is."""

    def counted(values: Floats, times: Floats) -> Group:
        first, stop = np.sum(values == -np.inf), np.sum(values < np.inf)
        beyond = (-1, sample.lod, times[:, :first]), (1, sample.upper_limit, times[:, stop:])
        tails = tuple(
            (side, limit, part.sum(axis=1, keepdims=True))
            for side, limit, part in beyond
            if part.size
        )
        return Group(values[first:stop], times[:, first:stop], tails)

    counts0, counts1 = counts or (np.ones((1, sample.n0)), np.ones((1, sample.n1)))
    return counted(sample.controls, 1.0 * counts0), counted(sample.cases, 1.0 * counts1)


class _Tail(NamedTuple):
    side: int
    limit: Floats  # as a score among the measured values
    share: Floats  # censored values for each measured one


def fit_normal(group: Group, transform: Callable[[Floats], Floats]) -> tuple[Normal, Floats]:
    """Fit the transformed values, with the log-likelihood; NaN without two distinct values.

    `transform` maps values to [resample or 1, scale, value]. It takes the group's middle value to
    0, so that one pass gives an accurate variance.
    """
    values = transform(group.measured)
    weights = group.counts[:, :, None]
    size = group.size
    with np.errstate(all="ignore"):
        mean, square = (values @ weights)[..., 0] / size, (values**2 @ weights)[..., 0] / size
        variance = square - mean**2
        sd = np.sqrt(np.where(variance > NO_VARIANCE * square, variance, np.nan))
        if not group.tails:
            return Normal(mean, sd), -size * (np.log(sd) + 0.5)
        tails = [
            _Tail(side, (transform(np.array([limit]))[..., 0] - mean) / sd * (n > 0), n / size)
            for side, limit, n in group.tails
        ]
        delta, gamma = _fit_censored(tails)
        per_value = np.log(gamma / sd) - (gamma**2 + delta**2) / 2
        for side, limit, share in tails:
            per_value += share * log_ndtr(side * (delta - gamma * limit))
        return Normal(mean + sd * delta / gamma, sd / gamma), size * per_value


def _fit_censored(tails: list[_Tail]) -> tuple[Floats, Floats]:
    """Find δ = μ/σ and γ = 1/σ by Newton's method; the likelihood is concave (Olsen 1978)."""
    # The start puts each censored value at its limit.
    total = 1 + sum(tail.share for tail in tails)
    mean = sum(tail.share * tail.limit for tail in tails) / total
    square = (1 + sum(tail.share * tail.limit**2 for tail in tails)) / total
    gamma = 1 / np.sqrt(square - mean**2)
    delta = mean * gamma
    for _ in range(_MOST_STEPS):
        by_delta, by_gamma, dd, dg, gg = _derivatives(delta, gamma, tails)
        determinant = dd * gg - dg**2
        delta_step = (gg * by_delta - dg * by_gamma) / determinant
        gamma_step = (dd * by_gamma - dg * by_delta) / determinant
        # Limit the step, so that γ stays positive and δ cannot overshoot.
        length = 1 / np.maximum(1, np.maximum(-2 * gamma_step / gamma, np.abs(delta_step) / 2))
        delta, gamma = delta + length * delta_step, gamma + length * gamma_step
        unsettled = delta_step * by_delta + gamma_step * by_gamma > 1e-12
        if not unsettled.any():
            break
    return np.where(unsettled, np.nan, delta), gamma


def _derivatives(delta: Floats, gamma: Floats, tails: list[_Tail]) -> tuple[Floats, ...]:
    """Return, per measured value, the score in δ and γ and the information δδ, δγ and γγ."""
    by_delta, by_gamma = -delta, 1 / gamma - gamma
    dd, dg = np.ones_like(delta), np.zeros_like(delta)
    gg = 1 + 1 / gamma**2
    for side, limit, share in tails:
        z = side * (delta - gamma * limit)
        mills = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
        pull, curvature = share * side * mills, share * mills * (mills + z)
        by_delta, by_gamma = by_delta + pull, by_gamma - pull * limit
        dd, dg, gg = dd + curvature, dg - curvature * limit, gg + curvature * limit**2
    return by_delta, by_gamma, dd, dg, gg


@np.errstate(all="ignore")
def information(
    groups: Sequence[Group], fits: Sequence[Normal], transform: Callable[[Floats], Floats]
) -> tuple[Floats, ...]:
    """Return each group's observed information [2, 2] in the δ and γ of its standard scores."""
    matrices = []
    for group, normal in zip(groups, fits, strict=True):
        scores = normal.score(transform(group.measured))
        mean, sd = scores.mean(), scores.std()
        tails = [
            _Tail(side, (normal.score(transform(np.array(limit))) - mean) / sd, n / group.size)
            for side, limit, n in group.tails
        ]
        *_, dd, dg, gg = (part.item() for part in _derivatives(-mean, sd, tails))
        # From the measured values' own standardisation, in which the derivatives are written.
        jacobian = np.array([[1, -mean], [0, sd]])
        matrices.append(scores.size * jacobian.T @ np.array([[dd, dg], [dg, gg]]) @ jacobian)
    return tuple(matrices)
