"""What a marker's figures show: its ROC curve and its two histograms."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from youden_tasks.analysis.counted_rows import (
    count_columns,
    frame_of,
    printed_columns,
    share_columns,
)
from youden_tasks.analysis.method_rows import direction_name
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.sample import Sample, cutoff_between
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.cutoffs.splits import CASES, CONTROLS, Splits, count_below, running_counts
from youden_tasks.stats.measures.predictive import with_limits

_MOST_POINTS = 600
# An effective size takes a pass over the samples, so a long curve interpolates between so many.
_MOST_SIZES = 25
_FEWEST_BINS, _MOST_BINS = 10, 40
_LARGEST = float(np.finfo(float).max)


def roc_curve(block: Block, lower: bool, z: float) -> pl.DataFrame:
    """The points of a block's one marker from the lowest cutoff to the highest, with both ends."""
    cuts, levels = _kept_cuts(block), block.levels[0]
    inner = cutoff_between(levels[cuts], levels[cuts + 1], block.lod[0], block.upper_limit[0])
    splits = _splits(block, np.concatenate([[-np.inf], inner, [np.inf]]), lower)
    shares = [with_limits(_share_along(splits, group), z) for group in (CASES, CONTROLS)]
    for share in shares:
        # The two ends hold in any population.
        share[1:, [0, -1]] = share[0, [0, -1]]
    columns = {
        "point": np.arange(len(inner) + 2),
        "cutoff": np.concatenate([[np.nan], inner, [np.nan]]),
        **share_columns(*shares),
        **printed_columns(splits),
        **count_columns(splits),
    }
    return frame_of(columns).with_columns(direction=pl.lit(direction_name(lower)))


def _kept_cuts(block: Block) -> Ints:
    n_cuts = int(block.n_levels[0]) - 1
    if n_cuts <= _MOST_POINTS:
        return np.arange(n_cuts)
    f0, f1 = block.below0[0, :n_cuts] / block.n0[0], block.below1[0, :n_cuts] / block.n1[0]
    evenly = np.searchsorted(f0 + f1, np.linspace(0, (f0 + f1)[-1], _MOST_POINTS))
    return np.unique([*evenly, (f0 - f1).argmax(), (f0 - f1).argmin()])


def _splits(block: Block, cutoffs: Floats, lower: bool) -> Splits:
    return Splits(block, np.zeros(len(cutoffs), int), cutoffs, np.full(len(cutoffs), lower))


def _share_along(splits: Splits, group: int) -> Share:
    block, lower, count = splits.block, bool(splits.lower[0]), len(splits.cutoffs)
    if not block.design or block.bounded or count <= _MOST_SIZES:
        return splits.share(group)
    running = running_counts(block, group)
    below = count_below(running, splits.rows, splits.place) / running[0, -1]
    knots = np.linspace(0, count - 1, _MOST_SIZES).round().astype(int)
    sizes = _splits(block, splits.cutoffs[knots], lower).share(group).size
    value = below if lower == (group == CASES) else 1 - below
    return Share(value, np.interp(np.arange(count), knots, sizes))


def histograms(sample: Sample, words: Sequence[str] = ()) -> pl.DataFrame:
    """The groups' counts in common bins, with a bin for the values beyond each limit.

    Zeros get a bin of their own where the rest needs a logarithmic scale, and so does each of a
    graded marker's `words`.
    """
    bins: list[tuple] = []
    values = sample.measured
    if np.isfinite(sample.lod):
        bins.append(("below", None, sample.lod, *(np.sum(g == -np.inf) for g in sample.groups)))
    elif not words and values[0] == 0 < values[-1] and _edges(values[values > 0])[0] == "log":
        bins.append(("measured", 0, 0, *(np.sum(group == 0) for group in sample.groups)))
        values = values[values > 0]
    scale, edges = _edges(values) if values.size else ("linear", np.zeros(0))
    if words:
        scale, edges = "linear", np.arange(len(words) + 1) - 0.5
    if edges.size:
        counts = (np.histogram(group[np.isfinite(group)], edges)[0] for group in sample.groups)
        bins += [("measured", *row) for row in zip(edges[:-1], edges[1:], *counts, strict=True)]
    if np.isfinite(sample.upper_limit):
        above = (np.sum(group == np.inf) for group in sample.groups)
        bins.append(("above", sample.upper_limit, None, *above))
    schema = {"kind": str, "low": float, "high": float, "n_controls": int, "n_cases": int}
    frame = pl.DataFrame(bins, schema=schema, orient="row")
    if words:
        label = (pl.col("low") + 0.5).replace_strict(
            np.arange(len(words), dtype=float), words, default=None
        )
        frame = frame.with_columns(label=pl.when(kind="measured").then(label))
    return frame.with_columns(scale=pl.lit(scale)).with_row_index("bin")


def _edges(values: Floats) -> tuple[str, Floats]:
    lowest, median, highest = (float(values[place]) for place in (0, values.size // 2, -1))
    if max(-lowest, highest) > _LARGEST / 16:
        # The range itself could overflow. Dividing by a power of two is exact.
        return "linear", 16 * np.linspace(lowest / 16, highest / 16, _FEWEST_BINS + 1)
    count = int(np.clip(2 * np.sqrt(values.size), _FEWEST_BINS, _MOST_BINS))
    gaps = np.diff(np.unique(values))
    grain = float(gaps.min()) if gaps.size else abs(lowest) or 1.0
    steps = (highest - lowest) / grain
    if steps > _MOST_BINS and lowest > 0 and highest > 10 * lowest and highest > 4 * median:
        return "log", np.geomspace(lowest, highest, count + 1)
    if steps > _MOST_BINS**2:
        return "linear", np.linspace(lowest, highest, count + 1)
    # Scores and rounded values: every bin takes as many possible values, or a comb would show.
    width = 1 if steps <= _MOST_BINS else np.ceil(steps / count)
    return "linear", lowest + grain * (width * np.arange(np.floor((steps + 0.5) / width) + 2) - 0.5)
