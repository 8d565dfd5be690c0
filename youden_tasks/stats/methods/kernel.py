"""Each group's distribution function is smoothed with a Gaussian kernel.

Fluss, Faraggi and Reiser (2005) give the estimator, F(t) = Σ Φ((t − x)/h)/n. The empirical
likelihood region has bandwidths, and so a cutoff, of its own (Adimari et al. 2024, §3.3). The
smoothed bootstrap's region is BTAT-II (Yin and Tian 2014), as Liu et al. (2026) centre it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config, Fit, Limits, Method, Point, Points
from youden_tasks.stats.numerics import resampling
from youden_tasks.stats.numerics.marker_scale import LinearScale, robust_spread
from youden_tasks.stats.numerics.optimum import best_rule, climb, only_point
from youden_tasks.stats.numerics.resampling import chunk_sizes
from youden_tasks.stats.regions.el import Refit, el_region
from youden_tasks.stats.regions.region import ARCSINE, Region, chi_squared_2, ellipse

# ── The best cutoff between two kernel distribution functions, for many resamples at once.
# Values are [resample, value] and sorted; bandwidths are [resample].

Bandwidth = Callable[[Floats], Floats]

# Grid points for each group. The grid finds the highest peak, and Newton's method refines it.
_FIT_POINTS, _RESAMPLE_POINTS = 400, 80
# For the grid search, bandwidths are rounded in steps, so that resamples share a kernel matrix.
_RUNGS_TO_DOUBLE = 6


class Smoothed(NamedTuple):
    values: Floats
    bandwidth: Floats

    def select(self, rows: Ints) -> "Smoothed":
        return self if rows.size == len(self.values) else Smoothed(*(part[rows] for part in self))

    def scores(self, points: Floats) -> Floats:
        """Return how many bandwidths each point lies above each value."""
        return (points[:, None] - self.values) / self.bandwidth[:, None]

    def cdf(self, points: Floats) -> Floats:
        """Evaluate F at one point for each resample, or at many points for a single sample."""
        return ndtr(self.scores(points)).mean(axis=1)

    def log_density(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the log density up to a constant, and its derivative; finite however far out."""
        scores = self.scores(points)
        exponents = -0.5 * scores**2
        largest = exponents.max(axis=1)
        kernels = np.exp(np.maximum(exponents - largest[:, None], -50))
        total = kernels.sum(axis=1)
        log_density = largest + np.log(total / (self.values.shape[1] * self.bandwidth))
        return log_density, -np.vecdot(kernels, scores) / (total * self.bandwidth)


def smoothed_rule(groups: Sequence[Floats], bandwidth: Bandwidth, cost_weight: float) -> Points:
    """Find the best rule of one sample, by an exact search of a fine grid."""
    controls, cases = (Smoothed(values[None], bandwidth(values[None])) for values in groups)
    grid = _cutoff_grid(groups, bandwidth, _FIT_POINTS)
    parts = np.split(grid, np.cumsum(chunk_sizes(grid.size, sum(map(len, groups))))[:-1])
    worth = np.concatenate([cost_weight * controls.cdf(part) - cases.cdf(part) for part in parts])
    return _top_of_peak(controls, cases, grid, worth[None], cost_weight)


def resample_fitter(
    groups: Sequence[Floats], bandwidth: Bandwidth, cost_weight: float
) -> Callable[[Floats, Floats], Points]:
    """Return a function that finds each resample's best rule; NaN where a group is constant."""
    grid = _cutoff_grid(groups, bandwidth, _RESAMPLE_POINTS)
    original0, original1 = (float(bandwidth(values)) for values in groups)

    def refit(*resamples: Floats) -> Points:
        smoothed = [Smoothed(values, bandwidth(values)) for values in resamples]
        rows = np.flatnonzero((smoothed[0].bandwidth > 0) & (smoothed[1].bandwidth > 0))
        controls, cases = (group.select(rows) for group in smoothed)
        rules = np.full((3, len(resamples[0])), np.nan)
        if rows.size:
            worth = cost_weight * _binned_cdf(controls, grid, original0)
            worth -= _binned_cdf(cases, grid, original1)
            rules[:, rows] = _top_of_peak(controls, cases, grid, worth, cost_weight)
        return Points(*rules)

    return refit


def _cutoff_grid(groups: Sequence[Floats], bandwidth: Bandwidth, size: int) -> Floats:
    """Return quantiles of each smoothed group, so that little mass lies between neighbours."""
    kernel = ndtri((np.arange(15) + 0.5) / 15)
    points = []
    for values in groups:
        h = bandwidth(values)
        cloud = np.add.outer(values[:: 1 + values.size // 2000], h * kernel)
        # Steps shrink towards the tails, where a weighted criterion may peak.
        shares = np.sin(np.linspace(0, np.pi / 2, size)) ** 2
        beyond = h * np.array([2, 3, 4.5])
        points += [np.quantile(cloud, shares), values[0] - beyond, values[-1] + beyond]
    return np.unique(np.concatenate(points))


def _binned_cdf(group: Smoothed, grid: Floats, original: float) -> Floats:
    """Approximate the distribution functions on the grid, as masses times a kernel matrix."""
    places = np.minimum(np.interp(group.values, grid, np.arange(grid.size)), grid.size - 1 - 1e-9)
    lower = places.astype(np.intp)
    passed_up = (places - lower).ravel()
    lower = (lower + grid.size * np.arange(len(lower))[:, None]).ravel()
    length = len(places) * grid.size
    masses = np.bincount(lower, 1 - passed_up, length) + np.bincount(lower + 1, passed_up, length)
    masses = masses.reshape(-1, grid.size) / places.shape[1]
    rungs = np.rint(_RUNGS_TO_DOUBLE * np.log2(group.bandwidth / original))
    gaps = (grid - grid[:, None]) / original
    for rung in np.unique(rungs):
        rows = rungs == rung
        masses[rows] = masses[rows] @ ndtr(gaps / 2 ** (rung / _RUNGS_TO_DOUBLE))
    return masses


def _top_of_peak(
    controls: Smoothed, cases: Smoothed, grid: Floats, worth: Floats, cost_weight: float
) -> Points:
    """Climb from the grid's best point to where the densities cross, and return that rule."""

    def log_ratio(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
        log0, slope0 = controls.select(rows).log_density(points)
        log1, slope1 = cases.select(rows).log_density(points)
        return np.log(cost_weight) + log0 - log1, slope0 - slope1

    # Among peaks that are equal but for rounding, take the one with the lowest cutoff.
    start = grid[np.argmax(worth >= worth.max(axis=1, keepdims=True) - 1e-10, axis=1)]
    stride = np.minimum(controls.bandwidth, cases.bandwidth)
    cutoff = climb(log_ratio, start, stride, (grid[0], grid[-1]))
    return best_rule([Points(cutoff, 1 - cases.cdf(cutoff), controls.cdf(cutoff))], cost_weight)


def silverman_bandwidth(values: Floats) -> Floats:
    """Return 0.9·min(sd, IQR/1.34)·n^(−1/5), as Fluss et al. (2005) do. 0 for a constant."""
    iqr = _quantile_of_sorted(values, 0.75) - _quantile_of_sorted(values, 0.25)
    return 0.9 * robust_spread(_standard_deviation(values), iqr / 1.34) * values.shape[-1] ** -0.2


def azzalini_bandwidth(values: Floats) -> Floats:
    """Return 1.1·sd·n^(−1/3), the rate that suits a CDF (Adimari et al. 2024, §3.3)."""
    return 1.1 * _standard_deviation(values) * values.shape[-1] ** (-1 / 3)


def _standard_deviation(values: Floats) -> Floats:
    # Measured from the first value, so that constant values give exactly 0.
    return np.std(values - values[..., :1], axis=-1, ddof=1)


def _quantile_of_sorted(values: Floats, share: float) -> Floats:
    """Return numpy's default quantile, without sorting again."""
    place, fraction = divmod(share * (values.shape[-1] - 1), 1)
    below, above = values[..., int(place)], values[..., int(place) + 1]
    return below + fraction * (above - below)


# ── The method, with its interval and regions.

# With this share of a group at one value, a density is a poor description of it.
_HEAVY_TIE = 0.2


@dataclass(frozen=True, kw_only=True)
class KernelFit(Fit):
    scale: LinearScale
    groups: tuple[Floats, Floats]  # standardised


def _best_smoothed_point(
    groups: tuple[Floats, Floats], scale: LinearScale, bandwidth: Bandwidth, config: Config
) -> Point:
    rule = smoothed_rule(groups, bandwidth, config.cost_weight)
    return only_point(rule._replace(cutoff=scale.back(rule.cutoff)))


def fit(sample: Sample, config: Config) -> KernelFit:
    scale = LinearScale.spanning(sample.measured)
    groups = scale.forward(sample.controls), scale.forward(sample.cases)
    diagnostics = {}
    for label, h in zip(sample.labels, map(silverman_bandwidth, groups), strict=True):
        if h == 0:
            raise NotApplicableError(
                f"The {label} all have one value, so they have no bandwidth. rank_drm and "
                "empirical take such data."
            )
        diagnostics[f"bandwidth_{label}"] = float(h) * scale.unit
    point = _best_smoothed_point(groups, scale, silverman_bandwidth, config)
    notes = _tie_notes(sample)
    return KernelFit(sample, config, point, notes, diagnostics, scale=scale, groups=groups)


def _tie_notes(sample: Sample) -> tuple[str, ...]:
    for values in sample.groups:
        if np.unique_counts(values).counts.max() >= max(3, _HEAVY_TIE * values.size):
            return (
                "Many values are tied, and smoothing spreads each tie over both sides of a cutoff "
                "near it. rank_drm and empirical take ties as they are.",
            )
    return ()


def _bootstrap_limits(fit: KernelFit) -> Limits:
    """Return percentile limits, from resamples that each choose their bandwidths afresh."""
    best_rules = resample_fitter(fit.groups, silverman_bandwidth, fit.config.cost_weight)

    def refit(*counts: Ints) -> Points:
        rules = best_rules(*map(resampling.repeated, fit.groups, counts))
        return rules._replace(cutoff=fit.scale.back(rules.cutoff))

    return resampling.bootstrap_limits(fit, refit)


def _empirical_likelihood_region(fit: KernelFit) -> Region:
    config, groups = fit.config, fit.groups
    best_rules = resample_fitter(groups, azzalini_bandwidth, config.cost_weight)

    def refit(controls: Floats, cases: Floats) -> Refit:
        cutoff = best_rules(controls, cases).cutoff
        return Refit(cutoff, cutoff, cases.mean(axis=1) > controls.mean(axis=1))

    chunks = resampling.bootstrap_counts(fit.sample, config)
    resamples = (map(resampling.repeated, groups, counts) for counts in chunks)
    point = _best_smoothed_point(groups, fit.scale, azzalini_bandwidth, config)
    return el_region(fit, point, groups, resamples, refit)


def _smoothed_bootstrap_region(fit: KernelFit) -> Region:
    """Return an ellipse on the arcsine scale, from resamples of the kernel fits."""
    config, groups = fit.config, fit.groups
    refit = resample_fitter(groups, silverman_bandwidth, config.cost_weight)
    chunks = resampling.chunk_sizes(config.n_resamples, fit.sample.n0 + fit.sample.n1)

    def resamples(group: int) -> Iterator[Floats]:
        values = groups[group]
        bandwidth = silverman_bandwidth(groups[group])
        picks = resampling.generator(config.seed, "smoothed bootstrap picks", group)
        noise = resampling.generator(config.seed, "smoothed bootstrap noise", group)
        for shape in ((count, values.size) for count in chunks):
            picked = values[(picks.random(shape) * values.size).astype(np.intp)]
            yield np.sort(picked + bandwidth * noise.standard_normal(shape))

    pairs = np.hstack([rules[1:] for rules in map(refit, resamples(0), resamples(1))])
    covariance = np.cov(ARCSINE.forward(pairs))
    return ellipse(fit.point, covariance, chi_squared_2(config.confidence_level), ARCSINE)


METHOD = Method(
    name="kernel",
    summary="Distribution functions smoothed with a Gaussian kernel",
    sources=("Fluss et al. 2005",),
    fit=fit,
    intervals={"bootstrap": _bootstrap_limits},
    regions={"el": _empirical_likelihood_region, "smoothed_bootstrap": _smoothed_bootstrap_region},
)
