"""The default: the density ratio model of Yuan, Li and Wu (2021), fitted along the ranks.

It assumes no scale or shape. It is this project's own construction, validated by simulation.
"""

from dataclasses import dataclass

import numpy as np

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Ints, pick
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import (
    QUANTITIES,
    BlockFit,
    BlockLimits,
    Config,
    Method,
    Rules,
)
from youden_tasks.stats.core.sample import Sample
from youden_tasks.stats.models.ranks.cells import N_CELLS
from youden_tasks.stats.models.ranks.curve import TIED, RankCurve, fit_curve
from youden_tasks.stats.models.ranks.cutoff_interval import cut_range, cutoff_limits
from youden_tasks.stats.models.ranks.peak import Peak, find_peak
from youden_tasks.stats.models.ranks.share_intervals import achieved_limits, j_limits
from youden_tasks.stats.numerics.resampling import bootstrap, percentile_limits

_WEAK_J = 0.1
# Half of the subjects lie within the cutoff's range.
_PLATEAU_WIDTH = 0.5
# Between the largest simulated groups at which every cutoff was covered 90%, and the next size.
_LARGE_GROUP = 500

UNLOCATED_NOTE = (
    "The data do not locate the cutoff: its interval runs to their end, and it may lie beyond."
)
LOPSIDED_NOTE = (
    "With groups this large, a slightly lopsided peak can put the best cutoff just outside its "
    "interval. On one simulated population in a hundred, the 95% interval covered as little as 85%."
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
    useful, everyone = r * f0 - f1 > max(r - 1, 0) + TIED, r < 1
    cutoff = block.cutoff_at(level)
    points = Rules(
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
    """Limits for J and the best cutoff, and for what the reported cutoff achieves."""
    block, curve, config, points = fit.block, fit.curve, fit.config, fit.points
    cuts = cut_range(curve, fit.peak.cut, config)
    j_low, j_high = j_limits(block, curve, fit.peak.cut, cuts, config)
    cutoff_low, cutoff_high = cutoff_limits(block, curve.cells, cuts, config.z)
    limits = [
        (np.minimum(j_low, points.j), np.maximum(j_high, points.j)),
        (np.minimum(cutoff_low, points.cutoff), cutoff_high),
        *achieved_limits(block, fit.peak, config),
    ]
    has_cutoff = np.isfinite(points.cutoff)
    is_clear, is_smoothed = has_cutoff & (j_low >= _WEAK_J), block.n_levels > N_CELLS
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
    limits = [_resampled_limits(block.sample(row), config) for row in range(len(block))]
    note = "Bootstrap intervals of this method are less exact than its Wald intervals."
    return BlockLimits(np.array(limits), {note: np.ones(len(block), bool)})


def _resampled_limits(sample: Sample, config: Config) -> list[tuple[float, float]]:
    def refit(counts0: Ints, counts1: Ints) -> Rules:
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
