"""Empirical likelihood regions, calibrated by the bootstrap (Adimari et al. 2024, §2 and §3).

At a known cutoff, the statistic ℓ is the sum of two binomial deviances, and is χ². An estimated
cutoff spoils that, so resamples with cutoffs of their own give the critical value.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Fit, Pair, Point
from youden_tasks.stats.models.normal.likelihood import Normal
from youden_tasks.stats.numerics.resampling import chunk_sizes, generator
from youden_tasks.stats.regions.region import RAYS, Region

_HALVINGS = 36


class Refit(NamedTuple):
    """Each resample's cutoff on the scale of either group."""

    among_controls: Floats
    among_cases: Floats
    cases_higher: Bools  # on average


def el_region(
    fit: Fit,
    point: Point,
    groups: tuple[Floats, Floats],
    resamples: Iterable[Iterable[Floats]],
    refit: Callable[[Floats, Floats], Refit],
) -> Region:
    """Return the pairs whose ℓ at `point`'s cutoff is at most the resamples' quantile of ℓ.

    `groups` holds the sorted values on the scales of `resamples` and of `refit`. Each chunk of
    `resamples` has an array [resample, value] for either group.
    """
    sample = fit.sample
    centre = _counted_point(fit.sample, point.cutoff)
    cases_higher = refit(groups[0][None], groups[1][None]).cases_higher
    statistics = []
    for chunk in resamples:
        controls, cases = map(_with_extremes, chunk, groups)
        fitted = refit(controls, cases)
        observed = (
            np.mean(cases > fitted.among_cases[:, None], axis=1),
            np.mean(controls <= fitted.among_controls[:, None], axis=1),
        )
        statistic = _deviance(observed, (sample.n1 + 2, sample.n0 + 2), *point[1:])
        statistic[np.isin(observed, (0, 1)).any(axis=0)] = np.inf
        statistics.append(statistic[fitted.cases_higher == cases_higher])
    critical = _critical_value(np.concatenate(statistics), fit.config.confidence_level)
    sizes = sample.n1, sample.n0
    boundary = _boundary(centre[1:], sizes, critical)
    return Region(*centre, boundary, partial(_is_inside_region, centre[1:], sizes, critical))


def _counted_point(sample: Sample, cutoff: float) -> Point:
    """Count the sensitivity and specificity at the cutoff, where ℓ is 0."""
    if not np.isfinite(cutoff):
        raise NotApplicableError("The fit has no cutoff, so there is no region.")
    for values, label in zip(sample.groups, sample.labels, strict=True):
        if not values[0] <= cutoff < values[-1]:
            raise NotApplicableError(
                f"All the {label} lie on one side of the cutoff, so the empirical likelihood "
                "gives no region."
            )
    shares = np.mean(sample.cases > cutoff), np.mean(sample.controls <= cutoff)
    return Point(cutoff, *map(float, shares))


def _with_extremes(resamples: Floats, original: Floats) -> Floats:
    """Add the sample's least and greatest value, so that most cutoffs lie inside a resample."""
    column = np.ones(len(resamples))
    return np.column_stack([original[0] * column, resamples, original[-1] * column])


def _deviance(observed: Sequence[ArrayLike], sizes: tuple[int, int], *pair: ArrayLike) -> Floats:
    """Return ℓ: the binomial deviances of the `observed` shares from `pair`, summed."""
    deviances = (
        2 * size * (rel_entr(share, p) + rel_entr(np.subtract(1, share), np.subtract(1, p)))
        for share, size, p in zip(observed, sizes, pair, strict=True)
    )
    return np.add(*deviances)


def _critical_value(statistics: Floats, confidence_level: float) -> float:
    """Return the resampled statistics' quantile, or refuse if it is not finite."""
    if not statistics.size:
        raise NotApplicableError("No resample keeps the groups' order, so there is no region.")
    critical = np.quantile(statistics, confidence_level, method="higher")
    if np.isinf(critical):
        raise NotApplicableError(
            f"In {np.isinf(statistics).mean():.0%} of the resamples a whole group lies on one side "
            "of the cutoff, so the critical value is infinite and there is no region."
        )
    return float(critical)


def _boundary(centre: Pair, sizes: tuple[int, int], critical: float) -> Floats:
    """Trace the boundary by bisection: ℓ is convex, so each ray reaches `critical` once."""
    middle = np.array(centre)
    rays = RAYS * np.sqrt(middle * (1 - middle) / sizes)
    # A deviance is at least 4n times the squared distance (Pinsker), which bounds the search.
    step = np.sqrt(critical / (4 * rays**2 @ sizes))[:, None] * rays
    boundary = np.tile(middle, (len(rays), 1))
    for _ in range(_HALVINGS):
        step /= 2
        boundary += step * (_deviance(centre, sizes, *(boundary + step).T) <= critical)[:, None]
    return boundary


def _is_inside_region(centre: Pair, sizes: tuple[int, int], critical: float, *pair: float) -> bool:
    return bool(_deviance(centre, sizes, *pair) <= critical)


def require_individuals(fit: Fit) -> None:
    if fit.sample.is_censored or fit.config.pool_size > 1:
        kind = "censored" if fit.sample.is_censored else "pooled"
        raise NotApplicableError(
            f"This empirical likelihood region resamples measured individuals, not {kind} values."
        )


def moments(values: Floats) -> Normal:
    """Return the sample mean and standard deviation of each row: [row, 1]."""
    return Normal(values.mean(axis=-1, keepdims=True), values.std(axis=-1, ddof=1, keepdims=True))


def normal_el_region(
    fit: Fit, point: Point, groups: tuple[Floats, Floats], refit: Callable[[Floats, Floats], Refit]
) -> Region:
    """Return the region from normal resamples of each group (Adimari et al. 2024, §3.1, §3.2)."""
    chunks = chunk_sizes(fit.config.n_resamples, fit.sample.n0 + fit.sample.n1)

    def drawn(group: int) -> Iterable[Floats]:
        rng = generator(fit.config.seed, "normal resamples", group)
        values = groups[group]
        for count in chunks:
            yield values.mean() + values.std(ddof=1) * rng.standard_normal((count, values.size))

    return el_region(fit, point, groups, zip(drawn(0), drawn(1), strict=True), refit)
