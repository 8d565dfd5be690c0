"""The rows of `curves`: points of the empirical ROC curves of a whole block of markers."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.leaderboard import best_rows
from youden_tasks.analysis.rows import (
    count_columns,
    frame_of,
    limit_names,
    printed_columns,
    ratio_columns,
    share_columns,
)
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, first_true
from youden_tasks.stats.core.block import Block, cutoff_between
from youden_tasks.stats.core.conventions import has_enough_data
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.cutoffs import CASES, CONTROLS, Splits, count_below, running_counts
from youden_tasks.stats.measures.predictive import ratios_from_limits, with_limits

_CUTS_OF_A_LEADER, _CUTS_OF_ANY_MARKER = 600, 24
# An effective size takes a pass over the samples, so a long curve interpolates between so many.
_MOST_SIZES = 25


def leader_curve(block: Block, marker: str, lower: bool, z: float) -> pl.DataFrame:
    """Return the detailed curve of a block's one marker."""
    splits = _points(block, np.array([lower]), _kept_cuts(block, _CUTS_OF_A_LEADER))
    shares = [_share_along(splits, group) for group in (CASES, CONTROLS)]
    return _curve_rows(splits, shares, [marker], z)


def brief_curves(
    block: Block, markers: Sequence[str], lower: Bools, estimates: Splits, z: float
) -> pl.DataFrame:
    """Return a short curve for each marker that has enough data.

    Among its points are those that divide the subjects as the cutoffs of `estimates` do. Under a
    design the shares get no limits, which would take a pass over the samples for each point.
    """
    is_kept = _kept_cuts(block, _CUTS_OF_ANY_MARKER)
    is_inside = (estimates.place > 0) & (estimates.place < block.n_levels[estimates.rows])
    is_inside &= ~np.isnan(estimates.cutoffs)
    is_kept[estimates.rows[is_inside], estimates.place[is_inside]] = True
    is_kept[~has_enough_data(block)] = False
    splits = _points(block, lower, is_kept)
    shares = [
        Share(_weighted_shares(splits, group), np.zeros(len(splits.rows)))
        if block.design
        else splits.share(group)
        for group in (CASES, CONTROLS)
    ]
    return _curve_rows(splits, shares, markers, z)


def without_leaders(tables: Tables, board: pl.DataFrame, n_leading: int) -> Tables:
    """Drop the leading markers' brief curves from a contrast's rows, as they get detailed ones."""
    if "curves" not in tables:
        return tables
    leaders = board["marker"].gather(best_rows(board, n_leading)).implode()
    return {**tables, "curves": tables["curves"].filter(~pl.col("marker").is_in(leaders))}


def with_likelihood_ratios(curves: pl.DataFrame) -> pl.DataFrame:
    """Add the likelihood ratios of each point, from which its predictive values follow."""
    shares = (curves[limit_names(name)].to_numpy().T for name in ("sensitivity", "specificity"))
    return curves.with_columns(**ratio_columns(ratios_from_limits(*shares)))


def _kept_cuts(block: Block, most: int) -> Bools:
    """Mark the points to keep, as [marker, number of levels below the cutoff].

    They are all, or else both ends, the two peaks, and `most` that are evenly spaced on the curve.
    """
    count, width = block.below0.shape
    n_cuts = np.maximum(block.n_levels - 1, 0)
    is_kept = np.arange(width + 1) <= np.where(n_cuts <= most, n_cuts, 0)[:, None]
    is_kept[np.arange(count), block.n_levels] = True
    long = np.flatnonzero(n_cuts > most)
    f0, f1 = (
        below[long] / np.maximum(below[long, -1:], 1e-300) for below in (block.below0, block.below1)
    )
    travelled = f0 + f1
    last = n_cuts[long] - 1
    marks = np.linspace(0, travelled[np.arange(len(long)), last], most, axis=1)
    rows = np.arange(len(long))[:, None]
    ends = np.broadcast_to(last[:, None], marks.shape)
    evenly = first_true(lambda cut: travelled[rows, cut] >= marks, ends)
    excess = np.subtract(f0, f1, out=f0)
    cuts = np.column_stack([evenly, excess.argmax(axis=1), excess.argmin(axis=1)])
    is_kept[long[:, None], cuts + 1] = True
    return is_kept


def _points(block: Block, lower: Bools, is_kept: Bools) -> Splits:
    """Put a cutoff at each kept point. Those at a curve's ends are infinite."""
    rows, place = np.nonzero(is_kept)
    n_levels = block.n_levels[rows]
    below, above = (block.levels[rows, np.clip(at, 0, n_levels - 1)] for at in (place - 1, place))
    inner = cutoff_between(below, above, block.lod[rows], block.upper_limit[rows])
    cutoffs = np.select([place == 0, place == n_levels], [-np.inf, np.inf], inner)
    return Splits(block, rows, cutoffs, lower[rows])


def _curve_rows(
    splits: Splits, shares: list[Share], markers: Sequence[str], z: float
) -> pl.DataFrame:
    """Make the table's rows from the points, and their sensitivity and specificity."""
    is_end = np.isinf(splits.cutoffs)
    limits = [with_limits(share, z) for share in shares]
    for share in limits:
        # The two ends hold in any population.
        share[1:, is_end] = share[0, is_end]
    rows: Ints = splits.rows
    columns = {
        "point": np.arange(len(rows)) - np.searchsorted(rows, rows),
        "cutoff": np.where(is_end, np.nan, splits.cutoffs),
        **share_columns(*limits),
        **printed_columns(splits),
        **count_columns(splits),
    }
    return frame_of(columns).with_columns(
        marker=pl.Series(markers, dtype=pl.String).gather(rows),
        direction=pl.Series(["higher", "lower"]).gather(splits.lower.astype(np.uint32)),
    )


def _share_along(splits: Splits, group: int) -> Share:
    """Return a group's share at each point of one curve; a design's sizes are interpolated."""
    count = len(splits.cutoffs)
    if not splits.block.design or splits.block.bounded or count <= _MOST_SIZES:
        return splits.share(group)
    knots = np.linspace(0, count - 1, _MOST_SIZES).round().astype(int)
    sizes = _some_of(splits, knots).share(group).size
    return Share(_weighted_shares(splits, group), np.interp(np.arange(count), knots, sizes))


def _weighted_shares(splits: Splits, group: int) -> Floats:
    """Return a group's share at each point from the running weights, without its size."""
    running = running_counts(splits.block, group)
    below = count_below(running, splits.rows, splits.place) / running[splits.rows, -1]
    shares = np.where(splits.lower == (group == CASES), below, 1 - below)
    # With several limits, the levels do not say on which side each value lies.
    for row in splits.block.bounded:
        if (entries := np.flatnonzero(splits.rows == row)).size:
            shares[entries] = _some_of(splits, entries).share(group).value
    return shares


def _some_of(splits: Splits, entries: Ints) -> Splits:
    """Keep these of the cutoffs only."""
    rows, cutoffs, lower = splits.rows[entries], splits.cutoffs[entries], splits.lower[entries]
    return Splits(splits.block, rows, cutoffs, lower)
