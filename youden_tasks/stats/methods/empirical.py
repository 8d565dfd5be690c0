"""The cutoff that does best in the sample itself, with its bootstrap and its out-of-bag J."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from youden_tasks.stats.core.arrays import Floats, Ints, rows_by_key
from youden_tasks.stats.core.block import Block, cutoff_between
from youden_tasks.stats.core.contract import BlockFit, BlockLimits, Config, Method, Points, choice
from youden_tasks.stats.models.empirical import resamples
from youden_tasks.stats.models.empirical.exact import exact_best_cuts
from youden_tasks.stats.models.empirical.large_samples import limiting_best_cuts
from youden_tasks.stats.models.empirical.resamples import MOST_VALUES, BestCuts, BothWays, Resamples
from youden_tasks.stats.models.empirical.weighted import few_values, weighted_best_cuts
from youden_tasks.stats.numerics.resampling import percentiles

# The second lets each resample choose its direction, and counts J against this one as negative.
OUT_OF_BAG = ("j_out_of_bag", "j_out_of_bag_signed")

_NOTE = (
    "The empirical J is biased upward, and its 95% bootstrap interval covers the truth only "
    "about 80% of the time, and far less for a weak marker."
)


def fit(block: Block, config: Config) -> BlockFit:
    """Find the best cut. Of tied optima take the middle one: their mean may be no optimum."""
    n0, n1, r = block.n0, block.n1, config.cost_weight
    score, best = block.excess, block.extremes[0]
    tolerance = block.rounding_error
    if config.has_costs:
        below0, below1 = block.outline
        score = r * below0 / n0[:, None] - below1 / n1[:, None] - max(r - 1, 0)
        best = score.max(axis=1)
        tolerance = np.full(len(block), 1e-12 * max(r, 1))
    useful = best > tolerance
    # The optima of all markers in one list, with a stand-in for those that have none.
    is_optimum = score >= np.where(useful, best - tolerance, best + 1)[:, None]
    if block.turns:
        is_optimum[:, 1:] &= np.diff(block.turns.level) > 0
    is_optimum[~useful, 0] = True
    marker, optima = np.divmod(np.flatnonzero(is_optimum), score.shape[1])
    n_optima = np.bincount(marker)
    first = n_optima.cumsum() - n_optima
    lowest, cut, highest = (
        block.level_of(optima[first + k]) for k in (0, (n_optima - 1) // 2, n_optima - 1)
    )

    def cutoff(at: np.ndarray) -> Floats:
        return _reported_cutoff(block.level_values(at), block.cutoff_at(at), config)

    controls_below, cases_below = block.counts_at(cut)
    points = Points(
        np.where(useful, cutoff(cut), -np.inf if r < 1 else np.inf),
        np.where(useful, (n1 - cases_below) / n1, r < 1),
        np.where(useful, controls_below / n0, r >= 1),
    )
    several = useful & (n_optima > 1)
    diagnostics = {
        "n_optima": np.where(useful, n_optima, np.nan),
        "lowest_optimum": np.where(several, cutoff(lowest), np.nan),
        "highest_optimum": np.where(several, cutoff(highest), np.nan),
    }
    return BlockFit(block=block, config=config, points=points, diagnostics=diagnostics)


def _reported_cutoff(below: Floats, midpoint: Floats, config: Config) -> Floats:
    """Return the midpoint of the gap, or the value below it if `cutoff_at` asks for that."""
    if config.options.get("cutoff_at") == "observed":
        return np.where(np.isfinite(below), below, midpoint)
    return midpoint


def bootstrap(fit: BlockFit) -> BlockLimits:
    """Return percentile limits, with the out-of-bag J as a diagnostic."""
    block, config = fit.block, fit.config
    limits = np.empty((len(block), 4, 2))
    out_of_bag = np.empty((len(OUT_OF_BAG), len(block)))
    for rows, (along, against) in _resampled_best_cuts(block, config):
        draws = _resampled_rules(block, rows, config, along)
        for quantity, values in enumerate((draws.j, *draws)):
            limits[rows, quantity] = percentiles(values, config.confidence_level)
        out_of_bag[:, rows] = _mean_out_of_bag_j(along, against, config)
    lowest, highest = block.span
    limits[:, 1] = np.clip(limits[:, 1], lowest[:, None], highest[:, None])
    notes = {
        _NOTE: np.ones(len(block), bool),
        "Several cutoffs do equally well; this is the middle one.": fit.diagnostics["n_optima"] > 1,
    }
    return BlockLimits(limits, notes, dict(zip(OUT_OF_BAG, out_of_bag, strict=True)))


def _resampled_rules(block: Block, rows: Ints, config: Config, cuts: BestCuts) -> Points:
    """Turn the resamples' best cuts into cutoffs in the markers' own units."""
    rows = rows[:, None]
    start = block.rows[rows] * block.width
    below, above = (
        block.tables.levels.take(start + at) for at in (cuts.level_below, cuts.level_above)
    )
    trivial = -np.inf if config.cost_weight < 1 else np.inf
    midpoint = cutoff_between(below, above, block.lod[rows], block.upper_limit[rows])
    cutoffs = np.where(cuts.useful, _reported_cutoff(below, midpoint, config), trivial)
    return Points(cutoffs, cuts.sensitivity, cuts.specificity)


def _mean_out_of_bag_j(along: BestCuts, against: BestCuts, config: Config) -> list[Floats]:
    """Return each marker's mean J among those left out, in the two forms of `OUT_OF_BAG`."""
    # `against` has the groups in each other's role.
    lead = along.sensitivity - against.specificity
    lead += config.cost_weight * (along.specificity - against.sensitivity)
    # A tie counts half for each: `along` was chosen with the left-out subjects in view.
    share = 0.5 + 0.5 * (lead > 1e-12) - 0.5 * (lead < -1e-12)
    scored = ~np.isnan(along.j_out_of_bag)
    n_scored = np.maximum(np.count_nonzero(scored, axis=1), 1)

    def mean(scores: Floats) -> Floats:
        return scores.sum(axis=1, dtype=float, where=scored) / n_scored

    kept, turned = mean(share * along.j_out_of_bag), mean((1 - share) * against.j_out_of_bag)
    return [kept + turned if config.direction_inferred else mean(along.j_out_of_bag), kept - turned]


METHOD = Method(
    name="empirical",
    summary="The cutoff that does best in the sample; its J is optimistic",
    sources=("Youden 1950", "Yuan et al. 2021"),
    fit=fit,
    vectorised=True,
    intervals={"bootstrap": bootstrap},
    options={
        "cutoff_at": choice(
            "midpoint",
            "observed",
            description="The middle of the gap between two values, or the value below it",
        )
    },
    takes_censored=True,
    takes_designs=True,
)


# ── Each marker's size and design alone choose its form of the bootstrap.

# Few enough to stay in the processor's cache.
_DRAWS_AT_ONCE, _VALUES_AT_ONCE = 32_000, 400_000

_Bootstrap = Callable[[Resamples, float], BothWays]


def _resampled_best_cuts(block: Block, config: Config) -> Iterator[tuple[Ints, BothWays]]:
    """Yield some rows of the block at a time, with the best cuts in their resamples."""
    chunks = resamples.resample_chunks(config)

    def in_all_chunks(bootstrap: _Bootstrap) -> BothWays:
        return resamples.joined_best_cuts(
            [bootstrap(chunk, config.cost_weight) for chunk in chunks], axis=1
        )

    if block.design:
        values = [few_values(*block.design.samples.of_marker(row)) for row in range(len(block))]
        is_large = np.array([merged is None for merged in values])
    else:
        is_large = block.n0 + block.n1 > MOST_VALUES
    most = min(_DRAWS_AT_ONCE // config.n_resamples, _VALUES_AT_ONCE // block.width)
    # Small samples of the same sizes share their tables, so they go together.
    by_size = np.lexsort([block.n0, block.n1])
    for places in rows_by_key(is_large[by_size], most=max(1, most)):
        rows = np.sort(by_size[places])
        if block.design and not is_large[rows[0]]:
            parts = [in_all_chunks(partial(weighted_best_cuts, values[row])) for row in rows]
            yield rows, resamples.joined_best_cuts(parts, axis=0)
        else:
            form = limiting_best_cuts if is_large[rows[0]] else exact_best_cuts
            yield rows, in_all_chunks(partial(form, block.select(rows)))
