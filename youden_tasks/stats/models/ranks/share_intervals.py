"""Intervals for J, and for the sensitivity and specificity that a rank curve's cutoff achieves."""

import numpy as np
from scipy.special import ndtri

from youden_tasks.stats.core.arrays import Floats, Ints, pick
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.measures.ks import rejections
from youden_tasks.stats.models.ranks.curve import RankCurve
from youden_tasks.stats.models.ranks.cutoff_interval import CutRange
from youden_tasks.stats.models.ranks.peak import Peak
from youden_tasks.stats.numerics.intervals import exact_interval, wilson_interval

# Set by simulation. Smoothing saves this share of the variance, over its degrees of freedom.
_SMOOTHING_SAVES = 0.6
# Set by simulation. A cutoff that may owe its gain to luck gets lower limits at this share of α.
_ALPHA_IF_LUCKY = 0.1


def j_limits(
    block: Block, curve: RankCurve, cut: Ints, cuts: CutRange, config: Config
) -> tuple[Floats, Floats]:
    """Newcombe's (1998) limits: the lower at the reported cut, the upper at any that may be best.

    They start midway between the fit, which lowers a sharp peak, and the counts, whose noise
    raises it.
    """
    cells, index = curve.cells, np.arange(curve.f0.shape[1])
    f0, f1 = _midway(curve.f0, cells.f0), _midway(curve.f1, cells.f1)
    # A heavy tie beside the cut has a leverage near 1: it is not smoothed, and saves nothing.
    smoothed = 1 - np.maximum(pick(curve.leverage, cut), pick(curve.leverage, cut + 1))
    degrees = np.maximum(curve.leverage.sum(axis=1), 1)
    z = config.z * np.sqrt(1 - _SMOOTHING_SAVES * smoothed / degrees)

    highs = _newcombe_limits(f0, f1, block.n0[:, None], block.n1[:, None], z[:, None])[1]
    in_range = (index >= cuts.first[:, None]) & (index <= cuts.last[:, None])
    low = _newcombe_limits(pick(f0, cut), pick(f1, cut), block.n0, block.n1, z)[0]
    low = np.maximum(low - _j_traded(curve, cut, cuts, config.cost_weight), 0)
    # As the test of J = 0 must agree, it decides whether the limit may leave 0.
    above_zero = np.flatnonzero(low > 0)
    low[above_zero] *= rejections(block.select(above_zero), config)
    return low, np.where(in_range, highs, 0).max(axis=1)


def _midway(fitted: Floats, counted: Floats) -> Floats:
    """On the logit scale, which keeps a counted 0 or 1: Wilson's limits allow for those already."""
    share, rest = np.sqrt(fitted * counted), np.sqrt((1 - fitted) * (1 - counted))
    return share / (share + rest)


def _newcombe_limits(
    f0: Floats, f1: Floats, n0: Floats, n1: Floats, z: Floats
) -> tuple[Floats, Floats]:
    """For F0 − F1: the distances to Wilson's limits add in quadrature."""
    (low0, high0), (low1, high1) = wilson_interval(f0, n0, z), wilson_interval(f1, n1, z)
    below, above = (f0 - low0) ** 2 + (high1 - f1) ** 2, (high0 - f0) ** 2 + (f1 - low1) ** 2
    return f0 - f1 - np.sqrt(below), f0 - f1 + np.sqrt(above)


def _j_traded(curve: RankCurve, cut: Ints, cuts: CutRange, r: float) -> Floats:
    """How much lower J may be at a cut that is as good under the cost weight r. It is 0 for r = 1.

    For r > 1, giving up a sensitivity of s lowers J by (1 − 1/r)·s. For r < 1, giving up a
    specificity of s lowers it by (1 − r)·s.
    """
    if r > 1:
        given_up = pick(curve.f1, cuts.last) - pick(curve.f1, cut)
        return (1 - 1 / r) * np.where(cuts.is_open_above, 1, given_up)
    given_up = pick(curve.f0, cut) - pick(curve.f0, cuts.first)
    return (1 - r) * np.where(cuts.is_open_below, 1, given_up)


def achieved_limits(block: Block, peak: Peak, config: Config) -> list[tuple[Floats, Floats]]:
    """For sensitivity, then specificity: Wilson's limits around the fitted and counted shares.

    A cutoff is reported only if it seems to beat calling everyone positive, or no one. Where that
    may be luck, the samples that report one are the flattering ones, so the lower limits drop.
    """
    (n0, n1), r, f0, f1 = block.share_sizes, config.cost_weight, peak.f0, peak.f1
    counted0, counted1 = (
        pick(block.below0, peak.level) / block.n0,
        pick(block.below1, peak.level) / block.n1,
    )
    variance = r**2 * f0 * (1 - f0) / block.n0 + f1 * (1 - f1) / block.n1
    strict_z = -ndtri(_ALPHA_IF_LUCKY * config.alpha / 2)
    may_be_luck = r * f0 - f1 - max(r - 1, 0) < strict_z * np.sqrt(variance)
    z_below = np.where(may_be_luck, strict_z, config.z)
    return [
        _share_limits(1 - f1, 1 - counted1, n1, z_below, config),
        _share_limits(f0, counted0, n0, z_below, config),
    ]


def _share_limits(
    fitted: Floats, counted: Floats, size: Floats, z_below: Floats, config: Config
) -> tuple[Floats, Floats]:
    low = wilson_interval(np.minimum(fitted, counted), size, z_below)[0]
    high = wilson_interval(np.maximum(fitted, counted), size, config.z)[1]
    # With a count of one to three, Wilson's limit stops too far from the nearer of 0 and 1, and
    # covers as little as 84%. The exact limit does not.
    count = counted * size
    for limit, side, wider, rare in (
        (low, 0, np.minimum, count),
        (high, 1, np.maximum, size - count),
    ):
        few = (rare > 0) & (rare < 3.5)
        limit[few] = wider(limit[few], exact_interval(count[few], size[few], config.alpha)[side])
    return low, high
