"""The default: the density ratio model of Yuan, Li and Wu (2021), fitted along the ranks.

It assumes no scale or shape. It is this project's own construction, validated by simulation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, pick
from youden_tasks.stats.core.block import Block, Sample
from youden_tasks.stats.core.contract import (
    QUANTITIES,
    BlockFit,
    BlockLimits,
    Config,
    Method,
    Points,
)
from youden_tasks.stats.core.result import Note
from youden_tasks.stats.measures.ks import rejections
from youden_tasks.stats.models.ranks.bins import N_BINS, Bins, level_at
from youden_tasks.stats.models.ranks.curve import TIED, Peak, RankCurve, find_peak, fit_curve
from youden_tasks.stats.numerics.intervals import exact_interval, wilson_interval
from youden_tasks.stats.numerics.resampling import bootstrap, percentile_limits

# ── Where on a rank curve the best cutoff may lie.
# Just below the best cutoff people are best called well, just above it ill, and no other cut does
# better. The interval spans the cuts of which the fit denies none of this, and those that the
# counts favour.

# Set by simulation. The fit's tests stop this far short of z: its posterior error already includes
# the smoothing's bias, and the counts and the margin add to what it keeps.
_FIT_DISCOUNT = 0.72
# Set by simulation: at each end the interval grows by z times this share of its own length.
_MARGIN = 0.04


class CutRange(NamedTuple):
    """The first and the last cut that may be best, for each marker."""

    first: Ints
    last: Ints
    is_open_below: Bools  # calling everyone positive may be best
    is_open_above: Bools  # calling no one positive may be
    has_two_peaks: Bools  # the criterion surely falls within the range, and surely rises again
    edge_may_be_best: Bools  # the counts allow the edge of a group, which the range leaves out
    width: Floats  # in positions


def cut_range(curve: RankCurve, cut: Ints, config: Config) -> CutRange:
    """Find the range of cuts that the data do not rule out, around the best `cut`."""
    bins = curve.bins
    r = config.cost_weight
    # A heavy tie has a leverage near 1: it is not smoothed, so its test gets no discount. Nor do
    # costs, which move the cutoff into a tail, where the fit rests on few subjects of one group.
    discount = 0 if config.has_costs else _FIT_DISCOUNT
    reach = np.maximum(config.z - discount * (1 - curve.leverage), 0)
    sure_chance = ndtr(reach)
    well = ~bins.is_empty & (1 - curve.chance_ill > sure_chance)
    ill = ~bins.is_empty & (curve.chance_ill > sure_chance)

    def is_as_good(
        f0: Floats, f1: Floats, rival0: ArrayLike, rival1: ArrayLike, z: ArrayLike
    ) -> Bools:
        """Return whether a rival's criterion is within z standard errors of that at `cut`."""
        passed0, passed1 = pick(f0, cut)[:, None] - rival0, pick(f1, cut)[:, None] - rival1
        # The subjects between the two cuts are taken as Poisson counts.
        variance = np.abs(r**2 * passed0 / bins.n0 + passed1 / bins.n1)
        return r * passed0 - passed1 <= z * np.sqrt(variance) + TIED

    fitted, counted = (curve.f0, curve.f1), (bins.f0, bins.f1)
    # As in Fieller's interval for the point where two densities cross.
    kept = ~ill & ~np.roll(well, -1, axis=1)
    kept &= is_as_good(*fitted, *fitted, reach)
    kept |= is_as_good(*counted, *counted, 0)
    if config.direction_inferred:
        kept |= _is_as_good_reversed(curve, reach)
    kept &= bins.is_cut

    first, last = _first_marked(kept), _last_marked(kept)
    n_cuts = bins.is_cut.sum(axis=1)
    index = np.arange(kept.shape[1])
    inside = (index > first[:, None]) & (index <= last[:, None])
    # Costs also make a rival of the rule that calls everyone positive, or no one.
    everyone = (r < 1) & is_as_good(*fitted, 0, 0, config.z)[:, 0]
    no_one = (r > 1) & is_as_good(*fitted, 1, 1, config.z)[:, 0]
    # The cuts just under the lowest case and over the highest control: a density may jump there.
    is_edge = (index == _last_marked(bins.f1 == 0)[:, None]) | (
        index == _first_marked(bins.f0 == 1)[:, None]
    )
    is_outside = bins.is_cut & ((index < first[:, None]) | (index > last[:, None]))
    return CutRange(
        first,
        last,
        everyone | (first == 0) & ~well[:, 0],
        no_one | (last == n_cuts - 1) & ~pick(ill, n_cuts),
        _first_marked(ill & inside) < _last_marked(well & inside),
        (is_edge & is_outside & is_as_good(*counted, *counted, config.z)).any(axis=1),
        (bins.widths * inside).sum(axis=1),
    )


def cutoff_limits(block: Block, bins: Bins, cuts: CutRange, z: float) -> tuple[Floats, Floats]:
    """Return the outermost values of the bins beside the range, with a margin further out.

    At a shoulder, where a steep flank meets a plateau, the best cutoff lies at the very end of
    the range. The margin is for that, and half a subject corrects for continuity.
    """
    before_first = np.where(cuts.first > 0, pick(bins.last_level, cuts.first - 1), -1)
    outermost = np.array([before_first + 1, pick(bins.last_level, cuts.last + 1)])
    start, end = (block.position_of(outermost - 1) + block.position_of(outermost)) / 2
    margin = _MARGIN * z * (end - start) + 0.5 / (block.n0 + block.n1)
    low, high = map(block.value_at, level_at(block, np.array([start - margin, end + margin])))
    lowest, highest = block.span
    return np.where(cuts.is_open_below, lowest, low), np.where(cuts.is_open_above, highest, high)


def _is_as_good_reversed(curve: RankCurve, reach: Floats) -> Bools:
    """Mark the troughs of F0 − F1 that, in the other direction, may be as good as the peak."""
    bins = curve.bins
    height = curve.f0 - curve.f1
    variance = curve.f0 * (1 - curve.f0) / bins.n0 + curve.f1 * (1 - curve.f1) / bins.n1
    peak = height.argmax(axis=1)
    error = np.sqrt(variance + pick(variance, peak)[:, None])
    return pick(height, peak)[:, None] + height <= reach * error


def _first_marked(marks: Bools) -> Ints:
    """Return each row's first marked column, or the number of columns if there is none."""
    return np.where(marks.any(axis=1), marks.argmax(axis=1), marks.shape[1])


def _last_marked(marks: Bools) -> Ints:
    return marks.shape[1] - 1 - _first_marked(marks[:, ::-1])


# ── Intervals for J, and for the sensitivity and specificity that a rank curve's cutoff achieves.

# Set by simulation. Smoothing saves this share of the variance, over its degrees of freedom.
_SMOOTHING_SAVES = 0.6
# Set by simulation. A cutoff that may owe its gain to luck gets lower limits at this share of α.
_ALPHA_IF_LUCKY = 0.1


def j_limits(
    block: Block, curve: RankCurve, cut: Ints, cuts: CutRange, config: Config
) -> tuple[Floats, Floats]:
    """Return Newcombe's (1998) limits: the lower at `cut`, the upper at any that may be best.

    They start midway between the fit, which lowers a sharp peak, and the counts, whose noise
    raises it.
    """
    bins = curve.bins
    index = np.arange(curve.f0.shape[1])
    f0, f1 = _midway_in_logits(curve.f0, bins.f0), _midway_in_logits(curve.f1, bins.f1)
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


def _midway_in_logits(fitted: Floats, counted: Floats) -> Floats:
    """Average two shares as logits. That keeps a counted 0 or 1, which Wilson's limits allow."""
    share, rest = np.sqrt(fitted * counted), np.sqrt((1 - fitted) * (1 - counted))
    return share / (share + rest)


def _newcombe_limits(
    f0: Floats, f1: Floats, n0: Floats, n1: Floats, z: Floats
) -> tuple[Floats, Floats]:
    """Return limits for F0 − F1, adding the distances to Wilson's limits in quadrature."""
    (low0, high0), (low1, high1) = wilson_interval(f0, n0, z), wilson_interval(f1, n1, z)
    below, above = (f0 - low0) ** 2 + (high1 - f1) ** 2, (high0 - f0) ** 2 + (f1 - low1) ** 2
    return f0 - f1 - np.sqrt(below), f0 - f1 + np.sqrt(above)


def _j_traded(curve: RankCurve, cut: Ints, cuts: CutRange, r: float) -> Floats:
    """Return how much lower J may be at a cut that is as good under the cost weight r.

    For r > 1, giving up a sensitivity of s lowers J by (1 − 1/r)·s. For r < 1, giving up a
    specificity of s lowers it by (1 − r)·s.
    """
    if r > 1:
        given_up = pick(curve.f1, cuts.last) - pick(curve.f1, cut)
        return (1 - 1 / r) * np.where(cuts.is_open_above, 1, given_up)
    given_up = pick(curve.f0, cut) - pick(curve.f0, cuts.first)
    return (1 - r) * np.where(cuts.is_open_below, 1, given_up)


def achieved_limits(block: Block, peak: Peak, config: Config) -> list[tuple[Floats, Floats]]:
    """Return limits for the sensitivity, then the specificity, of the reported cutoff.

    A cutoff is reported only if it seems to beat calling everyone positive, or no one. Where that
    may be luck, the samples that report one are the flattering ones, so the lower limits drop.
    """
    n0, n1 = block.share_sizes
    r = config.cost_weight
    f0, f1 = peak.f0, peak.f1
    counted0, counted1 = np.divide(block.counts_at(peak.level), (block.n0, block.n1))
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
    """Return Wilson's limits below the lower and above the higher of two estimates of a share."""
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


# ── The method.

_WEAK_J = 0.1
# Half of the subjects lie within the cutoff's range.
_PLATEAU_WIDTH = 0.5
# Between the largest simulated groups at which every cutoff was covered 90%, and the next size.
_LARGE_GROUP = 500

UNLOCATED_NOTE = (
    "The data do not locate the cutoff: its interval runs to their end, and it may lie beyond."
)
LOPSIDED_NOTE = Note(
    "With groups this large, a slightly lopsided peak can put the best cutoff just outside its "
    "interval. On one simulated population in a hundred, the 95% interval covered as little "
    "as 85%.",
    "routine",
)
_WEAK_NOTE = "The true J may be under 0.1, and so weak a marker's cutoff is hard to locate."
_TWO_PEAKS_NOTE = (
    "Two separate cutoffs do nearly equally well, and those between them worse. "
    "The cutoff's interval spans both."
)
_PLATEAU_NOTE = (
    "Cutoffs over a wide range do about equally well. The best of them then looks better than it "
    "is, so J and its lower limit may be too high."
)
_EDGE_NOTE = (
    "A cutoff at the edge of one group's values does nearly as well. If that group starts or ends "
    "abruptly, the best cutoff may lie there, outside its interval."
)


@dataclass(frozen=True, kw_only=True)
class RankFit(BlockFit):
    curve: RankCurve
    peak: Peak


def fit(block: Block, config: Config) -> RankFit:
    r = config.cost_weight
    curve = fit_curve(block, r)
    cut, level, f0, f1 = peak = find_peak(block, curve, r)
    useful = r * f0 - f1 > max(r - 1, 0) + TIED
    everyone = r < 1
    cutoff = block.cutoff_at(level)
    points = Points(
        np.where(useful, cutoff, -np.inf if everyone else np.inf),
        np.where(useful, 1 - f1, everyone),
        np.where(useful, f0, not everyone),
    )
    diagnostics = {
        "spline_df": curve.leverage.sum(axis=1) - 1,
        "step_weight": pick(curve.step_weight, cut),
    }
    return RankFit(
        block=block, config=config, points=points, diagnostics=diagnostics, curve=curve, peak=peak
    )


def wald(fit: RankFit) -> BlockLimits:
    """Return limits for J and the best cutoff, and for what the reported cutoff achieves."""
    block, curve, config, points = fit.block, fit.curve, fit.config, fit.points
    cuts = cut_range(curve, fit.peak.cut, config)
    j_low, j_high = j_limits(block, curve, fit.peak.cut, cuts, config)
    cutoff_low, cutoff_high = cutoff_limits(block, curve.bins, cuts, config.z)
    limits = [
        (np.minimum(j_low, points.j), np.maximum(j_high, points.j)),
        (np.minimum(cutoff_low, points.cutoff), cutoff_high),
        *achieved_limits(block, fit.peak, config),
    ]
    has_cutoff = np.isfinite(points.cutoff)
    is_clear = has_cutoff & (j_low >= _WEAK_J)
    is_smoothed = block.n_levels > N_BINS
    notes = {
        UNLOCATED_NOTE: has_cutoff & (cuts.is_open_below | cuts.is_open_above),
        _WEAK_NOTE: has_cutoff & (j_low < _WEAK_J),
        _TWO_PEAKS_NOTE: is_clear & cuts.has_two_peaks,
        _PLATEAU_NOTE: is_clear & ~cuts.has_two_peaks & (cuts.width > _PLATEAU_WIDTH),
        _EDGE_NOTE: is_clear & cuts.edge_may_be_best,
        # No count shows which markers these are, so all that could be get the note.
        LOPSIDED_NOTE: is_clear & (np.minimum(block.n0, block.n1) > _LARGE_GROUP) & is_smoothed,
    }
    return BlockLimits(np.array(limits).transpose(2, 0, 1), notes)


def percentile_bootstrap(fit: RankFit) -> BlockLimits:
    block, config = fit.block, fit.config
    if block.design:
        raise NotApplicableError(
            "rank_drm's bootstrap needs independent samples of equal weight; use wald."
        )
    limits = [_bootstrap_one_marker(block.sample(row), config) for row in range(len(block))]
    note = "Bootstrap intervals of this method are less exact than its Wald intervals."
    return BlockLimits(np.array(limits), {note: np.ones(len(block), bool)})


def _bootstrap_one_marker(sample: Sample, config: Config) -> list[tuple[float, float]]:
    def refit(counts0: Ints, counts1: Ints) -> Points:
        return fit(Block.of_resamples(sample, counts0, counts1), config).points

    limits = percentile_limits(bootstrap(sample, config, refit), sample, config)
    return [getattr(limits, quantity) for quantity in QUANTITIES]


METHOD = Method(
    name="rank_drm",
    summary="Our own density ratio model on a spline in the ranks; assumes no scale or shape",
    sources=("Yuan et al. 2021",),
    fit=fit,
    vectorised=True,
    intervals={"wald": wald, "bootstrap": percentile_bootstrap},
    interval_order=lambda config: ("wald",),
    takes_censored=True,
    takes_designs=True,
)
