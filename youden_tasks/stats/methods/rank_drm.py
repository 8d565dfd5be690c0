"""The default: the density ratio model of Yuan, Li and Wu (2021) on a spline in the ranks.

It assumes no scale or shape. It is this project's own construction, validated by simulation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.arrays import Bools, Floats, Ints
from youden_tasks.stats.block import Block, alike, pick
from youden_tasks.stats.intervals import j_interval, wilson_interval
from youden_tasks.stats.ks import rejections
from youden_tasks.stats.method import (
    QUANTITIES,
    BlockFit,
    BlockLimits,
    BlockMethod,
    Config,
    Draws,
)
from youden_tasks.stats.rank_curve import RankCurve, spline_df
from youden_tasks.stats.resampling import bootstrap, percentile_limits
from youden_tasks.stats.sample import Sample

# Few enough cells that a chunk's design stays in the processor's cache.
_CELLS_AT_ONCE = 32_000
# Criteria this close count as tied, so that rounding never chooses among equal cuts.
_TIED = 1e-9
_WEAK_J = 0.1

_UNLOCATED_NOTE = "The data do not locate the cutoff: its interval runs to their end."
_WEAK_NOTE = (
    "The marker may be weak (J under 0.1). If only a few cases respond, the cutoff's interval "
    "can miss as often as one time in five."
)


class _Uncertainty(NamedTuple):
    """What the Wald intervals need of the curve, for each marker."""

    j_error: Floats
    optimism: Floats  # how much J gains from being a maximum
    smoothing: Floats  # how far the counted J at the cutoff exceeds the fitted one
    cutoff_low: Floats
    cutoff_high: Floats
    is_located: Floats  # 1 or 0


@dataclass(frozen=True, kw_only=True)
class RankFit(BlockFit):
    uncertainty: _Uncertainty


def fit(block: Block, config: Config) -> RankFit:
    df = spline_df(block)
    points = np.empty((len(Draws._fields), len(block)))
    uncertainty = np.full((len(_Uncertainty._fields), len(block)), np.nan)
    for rows in alike(df, most=max(1, _CELLS_AT_ONCE // block.levels.shape[1])):
        curve = RankCurve.of(block.select(rows), int(df[rows[0]]))
        cut, points[:, rows] = _best(curve, config.weight)
        if not config.is_weighted:
            uncertainty[:, rows] = _uncertainty(curve, cut, config)
    return RankFit(
        block=block,
        config=config,
        points=Draws(*points),
        diagnostics={"spline_df": df.astype(float)},
        uncertainty=_Uncertainty(*uncertainty),
    )


def _best(curve: RankCurve, weight: float) -> tuple[Ints, Draws]:
    criterion = np.where(curve.is_cut, weight * curve.f0 - curve.f1, -np.inf)
    best = criterion.max(axis=1)
    cut = (criterion >= best[:, None] - _TIED).argmax(axis=1)
    useful, everyone = best > max(weight - 1, 0) + _TIED, weight < 1
    return cut, Draws(
        np.where(useful, curve.block.cutoff_at(cut), -np.inf if everyone else np.inf),
        np.where(useful, np.clip(1 - pick(curve.f1, cut), 0, 1), everyone),
        np.where(useful, np.clip(pick(curve.f0, cut), 0, 1), not everyone),
    )


def _uncertainty(curve: RankCurve, cut: Ints, config: Config) -> _Uncertainty:
    block, levels, z = curve.block, curve.levels, config.z
    height = curve.f0 - curve.f1
    j, j_error = pick(height, cut), curve.standard_error(cut)

    # Fieller's stretch of cuts: between the nearest levels where one group is surely denser.
    controls, cases = curve.denser_group(z)
    below = levels <= cut[:, None]
    first = np.maximum(_last(controls & below), 0)
    last = np.minimum(_first(cases & ~below), block.n_levels - 1) - 1
    # A parabola falls z² times its optimism on the way to the ends of that stretch.
    fall = j - (np.maximum(pick(height, first), 0) + np.maximum(pick(height, last), 0)) / 2
    optimism = np.clip(fall, 0, z * j_error) / z**2

    # Further off, the densities may cross again at a peak that is nearly as high.
    settled = controls & np.roll(controls, -1, axis=1) | cases & np.roll(cases, -1, axis=1)
    rival = curve.is_cut & ~settled & _nearly_as_high(curve, cut, config)
    first, last = np.minimum(first, _first(rival)), np.maximum(last, _last(rival))
    closed_below = (first > 0) | pick(controls, first)
    closed_above = (last < block.n_levels - 2) | pick(cases, last + 1)
    low, high = block.span
    return _Uncertainty(
        j_error,
        optimism,
        np.maximum(pick(block.excess, cut) / (block.n0 * block.n1) - j, 0),
        np.where(closed_below, _limit(curve, first, first), low),
        np.where(closed_above, _limit(curve, last, last + 1), high),
        (closed_below & closed_above).astype(float),
    )


def _first(marks: Bools) -> Ints:
    return np.where(marks.any(axis=1), marks.argmax(axis=1), marks.shape[1])


def _last(marks: Bools) -> Ints:
    return marks.shape[1] - 1 - _first(marks[:, ::-1])


def _nearly_as_high(curve: RankCurve, cut: Ints, config: Config) -> Bools:
    """The cuts whose J lies within z/2 standard errors of the best."""
    n0, n1 = curve.block.n0[:, None], curve.block.n1[:, None]
    f0, f1 = pick(curve.f0, cut)[:, None], pick(curve.f1, cut)[:, None]
    passed0, passed1 = f0 - curve.f0, f1 - curve.f1
    reach = (config.z / 2) ** 2
    near = (passed0 - passed1) ** 2 <= reach * np.abs(passed0 / n0 + passed1 / n1)
    if config.direction_inferred:
        near |= f0 - f1 + curve.f0 - curve.f1 <= np.sqrt(reach * (1 / n0 + 1 / n1) / 2)
    return near


def _limit(curve: RankCurve, cut: Ints, level: Ints) -> Floats:
    """A limit in a cut's gap, near the level that bounds it; on the level if that is a tie.

    The gap's far end covers too often in small samples, its middle too seldom in sparse ones.
    """
    value, middle = curve.block.value_at(level), curve.block.cutoff_at(cut)
    return np.where(pick(curve.subjects, level) > 1, value, value + (middle - value) / 2)


def wald(fit: RankFit) -> BlockLimits:
    """Wald limits for J, Fieller's for the cutoff, Wilson's for what that cutoff achieves."""
    block, config, points = fit.block, fit.config, fit.points
    if config.is_weighted:
        raise NotApplicableError("The Wald variance does not hold under costs; use bootstrap.")
    j, z = points.j, config.z
    j_error, optimism, smoothing, cutoff_low, cutoff_high, is_located = fit.uncertainty

    rejected = j > z * j_error
    rejected[rejected] = rejections(block.select(np.flatnonzero(rejected)), config)
    j_low, j_high = j_interval(j, j_error, block.n0, block.n1, rejected, z)
    j_low = np.maximum(np.minimum(j_low, j - z * j_error) - (1 - j) * optimism / 2, 0)

    def achieved(share: Floats, size: Ints) -> tuple[Floats, Floats]:
        # The cutoff's own J is as far below the best as the fitted J is above it.
        flattery = 2 * optimism * (1 - size / (block.n0 + block.n1))
        low, _ = wilson_interval(np.maximum(share - flattery, 0), size, z)
        return low, wilson_interval(share, size, z)[1]

    limits = [
        (j_low, np.minimum(j_high + smoothing / 2, 1)),
        (np.minimum(cutoff_low, points.cutoff), cutoff_high),
        achieved(points.sensitivity, block.n1),
        achieved(points.specificity, block.n0),
    ]
    has_cutoff = np.isfinite(points.cutoff)
    notes = {
        _UNLOCATED_NOTE: has_cutoff & (is_located == 0),
        _WEAK_NOTE: has_cutoff & (j_low < _WEAK_J),
    }
    return BlockLimits(np.array(limits).transpose(2, 0, 1), notes)


def percentile_bootstrap(fit: RankFit) -> BlockLimits:
    block, config = fit.block, fit.config
    limits = [_resampled_limits(block.sample(row), config) for row in range(len(block))]
    note = "Bootstrap intervals of this method are less exact than its Wald intervals."
    return BlockLimits(np.array(limits), {note: np.ones(len(block), bool)})


def _resampled_limits(sample: Sample, config: Config) -> list[tuple[float, float]]:
    def refit(counts0: Ints, counts1: Ints) -> Draws:
        return fit(Block.of_resamples(sample, counts0, counts1), config).points

    limits = percentile_limits(bootstrap(sample, config, refit), sample, config)
    return [getattr(limits, quantity) for quantity in QUANTITIES]


METHOD = BlockMethod(
    name="rank_drm",
    summary="Density ratio model on a spline in the ranks; assumes no scale or shape",
    source="This project, after Yuan, Li and Wu (2021)",
    fit=fit,
    intervals={"wald": wald, "bootstrap": percentile_bootstrap},
    interval_order=lambda config: ("bootstrap",) if config.is_weighted else ("wald",),
    takes_censored=True,
)
