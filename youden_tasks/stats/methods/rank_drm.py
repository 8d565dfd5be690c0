"""The default: the density ratio model of Yuan, Li and Wu (2021) on a spline in the ranks.

It assumes no scale or shape. It is this project's own construction, validated by simulation.
"""

from dataclasses import dataclass

import numpy as np

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.arrays import Floats, Ints
from youden_tasks.stats.block import Block, alike, pick
from youden_tasks.stats.intervals import j_interval, wilson_interval
from youden_tasks.stats.ks import rejections
from youden_tasks.stats.logistic import fit_logistic
from youden_tasks.stats.method import (
    QUANTITIES,
    BlockFit,
    BlockLimits,
    BlockMethod,
    Config,
    Draws,
)
from youden_tasks.stats.rank_spline import rank_design
from youden_tasks.stats.resampling import bootstrap, percentile_limits
from youden_tasks.stats.sample import Sample

_LINEAR_RIDGE, _CURVED_RIDGE = 0.01, 0.3
# Few enough cells that a chunk's design stays in the processor's cache.
_CELLS_AT_ONCE = 16_000
# Criteria this close count as tied, so that rounding never chooses among equal cuts.
_TIED = 1e-9


@dataclass(frozen=True, kw_only=True)
class RankFit(BlockFit):
    j_error: Floats
    # The nearest levels around the cutoff where the fit is sure which group is denser, else -1.
    sure_below: Ints
    sure_above: Ints


def fit(block: Block, config: Config) -> RankFit:
    df = np.clip(np.round(np.cbrt(4 / (1 / block.n0 + 1 / block.n1))), 3, 12).astype(int)
    columns = np.empty((6, len(block)))
    for rows in alike(df, most=max(1, _CELLS_AT_ONCE // block.levels.shape[1])):
        columns[:, rows] = _fit_alike(block.select(rows), int(df[rows[0]]), config)
    cutoff, sensitivity, specificity, j_error, sure_below, sure_above = columns
    return RankFit(
        block=block,
        config=config,
        points=Draws(cutoff, sensitivity, specificity),
        diagnostics={"spline_df": df.astype(float)},
        j_error=j_error,
        sure_below=sure_below.astype(int),
        sure_above=sure_above.astype(int),
    )


def _fit_alike(block: Block, df: int, config: Config) -> tuple[np.ndarray, ...]:
    n0, n1 = block.n0, block.n1
    m = 1 / n0 + 1 / n1
    design = rank_design(block, df)
    counts0, counts1 = block.counts
    trials = (counts0 + counts1).astype(float)
    ridge = [0, _LINEAR_RIDGE, *[_CURVED_RIDGE] * (df - 1)]
    theta, p, information, _ = fit_logistic(
        design, counts1.astype(float), trials, offset=np.log(n1 / n0), ridge=ridge
    )

    mass1 = trials * p
    f0 = np.cumsum(trials - mass1, axis=1) / n0[:, None]
    f1 = np.cumsum(mass1, axis=1) / n1[:, None]
    level = np.arange(trials.shape[1])
    criterion = np.where(level < block.n_levels[:, None] - 1, config.weight * f0 - f1, -np.inf)
    best = criterion.max(axis=1)
    cut = (criterion >= best[:, None] - _TIED).argmax(axis=1)
    useful = best > max(config.weight - 1, 0) + _TIED
    everyone = config.weight < 1
    cutoff = np.where(useful, block.cutoff_at(cut), -np.inf if everyone else np.inf)
    sensitivity = np.where(useful, np.clip(1 - pick(f1, cut), 0, 1), everyone)
    specificity = np.where(useful, np.clip(pick(f0, cut), 0, 1), not everyone)

    # Yuan's variance of J: the binomial one, less what the model saves.
    covariance = np.linalg.inv(information)
    below = level <= cut[:, None]
    b = design @ (mass1 * (1 - p) * below)[:, :, None]
    saved = m**2 * (b[:, 0, 0] - (b.mT @ covariance @ b)[:, 0, 0])
    binomial = sensitivity * (1 - sensitivity) / n1 + specificity * (1 - specificity) / n0
    j_error = np.sqrt(np.maximum(binomial - saved, 0))

    # Fieller's test of equal densities at each level.
    log_ratio = (theta[:, None, :] @ design)[:, 0]
    variance = np.einsum("mtl,mtl->ml", covariance @ design, design) - m[:, None]
    sure = (log_ratio**2 > config.z**2 * variance) & (trials > 0)
    sure_below = np.where(sure & below & (log_ratio < 0), level, -1).max(axis=1)
    above = sure & ~below & (log_ratio > 0)
    sure_above = np.where(above.any(axis=1), above.argmax(axis=1), -1)
    return cutoff, sensitivity, specificity, j_error, sure_below, sure_above


def wald(fit: RankFit) -> BlockLimits:
    """Wald limits for J, Fieller's for the cutoff, Wilson's for what that cutoff achieves."""
    block, config, points = fit.block, fit.config, fit.points
    if config.is_weighted:
        raise NotApplicableError("The Wald variance does not hold under costs; use bootstrap.")
    plain_low = np.maximum(points.j - config.z * fit.j_error, 0)
    rejected = plain_low > 0
    rejected[rejected] = rejections(block.select(np.flatnonzero(rejected)), config)
    j_low, j_high = j_interval(points.j, fit.j_error, block.n0, block.n1, rejected, config.z)

    lowest, highest = block.span
    cutoff_low = np.where(fit.sure_below >= 0, block.value_at(fit.sure_below), lowest)
    cutoff_high = np.where(fit.sure_above >= 0, block.value_at(fit.sure_above), highest)
    limits = [
        (np.minimum(j_low, plain_low), j_high),
        (np.minimum(cutoff_low, points.cutoff), cutoff_high),
        wilson_interval(points.sensitivity, block.n1, config.z),
        wilson_interval(points.specificity, block.n0, config.z),
    ]
    unlocated = np.isfinite(points.cutoff) & (np.minimum(fit.sure_below, fit.sure_above) < 0)
    notes = {"The data do not locate the cutoff: its interval runs to their end.": unlocated}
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
