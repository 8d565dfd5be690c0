"""The rows that only the leading markers get: paired comparisons, ROC curves and histograms."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations, starmap
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.config import config_of, targets_of
from youden_tasks.analysis.jobs import in_parts
from youden_tasks.analysis.leaderboard import best_rows
from youden_tasks.analysis.operating_points import DEFAULT_TARGETS, operating_points
from youden_tasks.analysis.rows import (
    count_columns,
    cutoffs_of,
    direction_name,
    frame_of,
    printed_columns,
    share_columns,
)
from youden_tasks.analysis.tables import COMPARISONS
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.data.values import Grades, MarkerValues
from youden_tasks.progress import Progress
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.assay_limits import censor
from youden_tasks.stats.core.block import Block, Sample, cutoff_between
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.conventions import FEWEST
from youden_tasks.stats.core.ranks import levels_of
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.cutoffs import CASES, CONTROLS, Splits, count_below, running_counts
from youden_tasks.stats.measures.paired import Difference, PairedSamples, auc_difference
from youden_tasks.stats.measures.predictive import with_limits

_Pair = tuple[int, int]

_POOLED = {
    "status": "not_applicable",
    "reason": "Pooled values would overstate both markers, by different amounts.",
}
_TOO_FEW = {
    "status": "insufficient_data",
    "reason": f"Fewer than {FEWEST} subjects of a group have both markers.",
}
_TOO_LIGHT = {
    "status": "insufficient_data",
    "reason": f"In one group, the samples with both markers are worth fewer than {FEWEST} "
    "independent subjects.",
}


def rows_of_leaders(
    values: MarkerValues, contrast: Contrast, board: pl.DataFrame, study: Study, progress: Progress
) -> Iterator[Tables]:
    """Yield the rows that only a contrast's leading markers get."""
    rows = best_rows(board, study.leading)
    if not rows:
        return
    leaders = ContrastValues.read(values.select(rows), contrast)
    lower = dict(zip(leaders.markers, cutoffs_of(board[rows])[1].tolist(), strict=True))
    pairs = comparisons(leaders, np.array([*lower.values()]), config_of(study), progress)
    yield {"comparisons": pairs}
    for part in in_parts(len(rows), len(contrast.samples)):
        for seen in leaders.select(part).by_design():
            is_lower = np.array([lower[marker] for marker in seen.markers])
            yield from _figures_and_points(seen, is_lower, values.grades, study)


def _figures_and_points(
    leaders: ContrastValues, lower: Bools, grades: Grades, study: Study
) -> Iterator[Tables]:
    """Yield the leaders' histograms and ROC curves, and their default operating points."""
    config = config_of(study)
    for row, marker in enumerate(leaders.markers):
        block = leaders.block.select(np.array([row]))
        tables = {"distributions": histograms(block.sample(0), grades.get(marker, ()))}
        # The counts of pooled values are not those of individuals.
        if study.pool_size == 1:
            tables["curves"] = roc_curve(block, bool(lower[row]), config.z)
        yield {name: frame.with_columns(marker=pl.lit(marker)) for name, frame in tables.items()}
    if study.pool_size == 1 and not targets_of(study):
        points = operating_points(leaders.block, leaders.markers, lower, DEFAULT_TARGETS, config)
        yield {"operating_points": points}


def comparisons(
    leaders: ContrastValues, lower: Bools, config: Config, progress: Progress | None = None
) -> pl.DataFrame:
    """Compare every pair of `leaders`, which come best first, in J and in AUC."""
    # Only ranks matter here, so negating is safe.
    values = censor(leaders.values.copy(), *leaders.limits.common(leaders.values))
    ranks = levels_of(np.where(lower[:, None], -values, values))
    is_present = ranks < ranks.shape[1]
    progress = progress or Progress()
    pairs = list(combinations(range(len(ranks)), 2))
    # Pairs with the same samples go together, so that each of their markers is prepared once.
    by_samples: dict[bytes, list[_Pair]] = {}
    for a, b in pairs:
        key = hashlib.sha256(np.packbits(is_present[a] & is_present[b]).data).digest()
        by_samples.setdefault(key, []).append((a, b))
    rows = {}
    for alike in by_samples.values():
        both = is_present[list(alike[0])].all(axis=0)
        compared = _compared(alike, ranks, both, leaders.contrast, config)
        for (a, b), row in zip(alike, compared, strict=True):
            rows[a, b] = {"marker_a": leaders.markers[a], "marker_b": leaders.markers[b]} | row
            progress.advance()
    return pl.DataFrame([rows[pair] for pair in pairs], schema=COMPARISONS.schema).drop(
        "contrast", "cohort"
    )


def _compared(
    pairs: list[_Pair], ranks: Ints, both: Bools, contrast: Contrast, config: Config
) -> Iterable[dict[str, Any]]:
    """Return a row of differences for each of these pairs, on the samples that have `both`."""
    is_case = contrast.is_case[both]
    n_cases = np.count_nonzero(is_case)
    sizes = {"n_controls": len(is_case) - n_cases, "n_cases": n_cases}
    if config.pool_size > 1:
        return [sizes | _POOLED] * len(pairs)
    if min(sizes.values()) < FEWEST:
        return [sizes | _TOO_FEW] * len(pairs)
    sampling = contrast.sampling and contrast.sampling.of_measured(both, contrast.is_case)
    samples = PairedSamples(is_case, sampling)
    if samples.sizes.min() < FEWEST:
        return [sizes | _TOO_LIGHT] * len(pairs)
    marker = cache(lambda row: samples.marker(ranks[row, both]))

    def row(a: int, b: int) -> dict[str, Any]:
        j = samples.j_difference(marker(a), marker(b), config)
        auc = auc_difference(marker(a), marker(b), config)
        return (
            sizes | {"status": "ok"} | _difference_columns("j", j) | _difference_columns("auc", auc)
        )

    return starmap(row, pairs)


def _difference_columns(quantity: str, difference: Difference) -> dict[str, float]:
    """Name the value, limits and p-value of a difference in this `quantity`."""
    names = (f"{quantity}_difference{end}" for end in ("", "_low", "_high", "_p_value"))
    return dict(zip(names, map(float, difference), strict=True))


_MOST_POINTS = 600
# An effective size takes a pass over the samples, so a long curve interpolates between so many.
_MOST_SIZES = 25
_FEWEST_BINS, _MOST_BINS = 10, 40
_LARGEST = float(np.finfo(float).max)


def roc_curve(block: Block, lower: bool, z: float) -> pl.DataFrame:
    """Return the ROC points of a block's one marker, by rising cutoff and with both ends."""
    cuts = _kept_cuts(block)
    levels = block.levels[0]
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
    """Choose the cuts that a ROC curve shows: all, or evenly spaced ones and the two peaks."""
    n_cuts = int(block.n_levels[0]) - 1
    if n_cuts <= _MOST_POINTS:
        return np.arange(n_cuts)
    f0, f1 = block.below0[0, :n_cuts] / block.n0[0], block.below1[0, :n_cuts] / block.n1[0]
    evenly = np.searchsorted(f0 + f1, np.linspace(0, (f0 + f1)[-1], _MOST_POINTS))
    return np.unique([*evenly, (f0 - f1).argmax(), (f0 - f1).argmin()])


def _splits(block: Block, cutoffs: Floats, lower: bool) -> Splits:
    """Apply all these cutoffs to the block's one marker."""
    return Splits(block, np.zeros(len(cutoffs), int), cutoffs, np.full(len(cutoffs), lower))


def _share_along(splits: Splits, group: int) -> Share:
    """Return a group's share at each point of a ROC curve; a design's sizes are interpolated."""
    block = splits.block
    lower = bool(splits.lower[0])
    count = len(splits.cutoffs)
    if not block.design or block.bounded or count <= _MOST_SIZES:
        return splits.share(group)
    running = running_counts(block, group)
    below = count_below(running, splits.rows, splits.place) / running[0, -1]
    knots = np.linspace(0, count - 1, _MOST_SIZES).round().astype(int)
    sizes = _splits(block, splits.cutoffs[knots], lower).share(group).size
    value = below if lower == (group == CASES) else 1 - below
    return Share(value, np.interp(np.arange(count), knots, sizes))


def histograms(sample: Sample, words: Sequence[str] = ()) -> pl.DataFrame:
    """Count the groups in common bins, with a bin for the values beyond each limit.

    Zeros get a bin of their own where the rest needs a logarithmic scale, and so does each of a
    graded marker's `words`.
    """
    bins: list[tuple] = []
    values = sample.measured
    if np.isfinite(sample.lod):
        bins.append(("below", None, sample.lod, *(np.sum(g == -np.inf) for g in sample.groups)))
    elif not words and values[0] == 0 < values[-1] and _bin_edges(values[values > 0])[0] == "log":
        bins.append(("measured", 0, 0, *(np.sum(group == 0) for group in sample.groups)))
        values = values[values > 0]
    scale, edges = _bin_edges(values) if values.size else ("linear", np.zeros(0))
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
        positions = np.arange(len(words), dtype=float)
        label = (pl.col("low") + 0.5).replace_strict(positions, words, default=None)
        frame = frame.with_columns(label=pl.when(kind="measured").then(label))
    return frame.with_columns(scale=pl.lit(scale)).with_row_index("bin")


def _bin_edges(values: Floats) -> tuple[str, Floats]:
    """Choose a histogram's scale, "linear" or "log", and its edges, for sorted `values`."""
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
