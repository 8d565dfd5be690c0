"""The rows that only the leading markers get: paired comparisons, ROC curves and histograms."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, starmap
from math import comb
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.config import config_of, targets_of
from youden_tasks.analysis.curves import leader_curve
from youden_tasks.analysis.jobs import Execute, Job, in_parts, placed
from youden_tasks.analysis.leaderboard import best_rows
from youden_tasks.analysis.operating_points import DEFAULT_TARGETS, operating_points, partial_aucs
from youden_tasks.analysis.rows import (
    cutoffs_of,
    direction_name,
    stacked,
)
from youden_tasks.analysis.tables import COMPARISONS
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.data.dataset import Dataset
from youden_tasks.data.values import Grades
from youden_tasks.progress import Progress
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.assay_limits import censor
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.conventions import FEWEST
from youden_tasks.stats.core.ranks import levels_of
from youden_tasks.stats.cutoffs import Targets
from youden_tasks.stats.measures.paired import (
    Difference,
    PairedSamples,
    auc_difference,
    merged_runs,
)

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
    dataset: Dataset,
    boards: Mapping[Contrast, pl.DataFrame],
    study: Study,
    execute: Execute,
    progress: Progress,
) -> list[Tables]:
    """Return the rows that only each contrast's leading markers get.

    Those of several contrasts are work enough to be handed to `execute`.
    """
    jobs = [
        _leaders_job(dataset, contrast, board, study)
        for contrast, board in boards.items()
        if best_rows(board, study.leading)
    ]
    done = (
        dict(zip(jobs, execute(jobs), strict=True)) if jobs and len(dataset.by_name()) > 1 else {}
    )
    # The report needs these rows, so a job that failed elsewhere is done here too.
    left = [job for job in jobs if not done.get(job)]
    progress.add(sum(comb(len(job.batch.markers), 2) for job in left))
    for job in left:
        leaders = ContrastValues.read(job.batch, job.contrast)
        done[job] = placed(job.compute(leaders, progress), job.contrast)
    return [done[job] for job in jobs]


@dataclass(frozen=True, eq=False)
class LeadersJob(Job):
    """Compares and describes a contrast's leaders, which come best first with their directions."""

    config: Config
    grades: Grades
    targets: Targets | None

    @property
    def method(self) -> str:
        return "leaders"

    @property
    def is_vectorised(self) -> bool:
        return False

    @property
    def compares_markers(self) -> bool:
        return True

    def compute(self, seen: ContrastValues, progress: Progress | None = None) -> Tables:
        parts: list[Tables] = [
            {"comparisons": comparisons(seen, self._is_lower(seen), self.config, progress)}
        ]
        for rows in in_parts(len(seen.markers), len(seen.contrast.samples)):
            for some in seen.select(rows).by_design():
                parts += self._figures_and_points(some)
        return stacked(parts)

    def refused(self, markers: Sequence[str], reason: str) -> Tables:
        return {}

    def _is_lower(self, leaders: ContrastValues) -> Bools:
        return np.array(self._directions_of(leaders.markers)) == "lower"

    def _figures_and_points(self, leaders: ContrastValues) -> Iterator[Tables]:
        """Yield the leaders' histograms, ROC curves, partial AUCs and default operating points."""
        config = self.config
        lower = self._is_lower(leaders)
        for row, marker in enumerate(leaders.markers):
            block = leaders.block.select(np.array([row]))
            tables = {"distributions": histograms(block.sample(0), self.grades.get(marker, ()))}
            # The counts of pooled values are not those of individuals.
            if config.pool_size == 1:
                tables["curves"] = leader_curve(block, marker, bool(lower[row]), config.z)
            yield {
                name: frame.with_columns(marker=pl.lit(marker)) for name, frame in tables.items()
            }
        if config.pool_size > 1:
            return
        targets = self.targets or DEFAULT_TARGETS
        yield {"partial_aucs": partial_aucs(leaders.block, leaders.markers, lower, targets)}
        if not self.targets:
            points = operating_points(leaders.block, leaders.markers, lower, targets, config)
            yield {"operating_points": points}


def _leaders_job(
    dataset: Dataset, contrast: Contrast, board: pl.DataFrame, study: Study
) -> LeadersJob:
    """Make the job for the markers that lead this contrast's `board`."""
    rows = best_rows(board, study.leading)
    leaders = dataset.values.select(rows)
    lower = cutoffs_of(board[rows])[1].tolist()
    directions = dict(zip(leaders.markers, map(direction_name, lower), strict=True))
    settings = config_of(study), leaders.grades, targets_of(study)
    return LeadersJob(leaders, contrast, directions, *settings)


def comparisons(
    leaders: ContrastValues, lower: Bools, config: Config, progress: Progress | None = None
) -> pl.DataFrame:
    """Compare every pair of `leaders`, which come best first, in J and in AUC."""
    # Only ranks matter here, so negating is safe.
    values = censor(leaders.values.copy(), *leaders.limits.common(leaders.values))
    ranks = levels_of(np.where(lower[:, None], -values, values))
    is_present = ranks < ranks.shape[1]
    merged = merged_runs(ranks, leaders.contrast.is_case)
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
        compared = _compared(alike, ranks, merged, both, leaders.contrast, config)
        for (a, b), row in zip(alike, compared, strict=True):
            rows[a, b] = {"marker_a": leaders.markers[a], "marker_b": leaders.markers[b]} | row
            progress.advance()
    return pl.DataFrame([rows[pair] for pair in pairs], schema=COMPARISONS.schema).drop(
        "contrast", "cohort"
    )


def _compared(
    pairs: list[_Pair], ranks: Ints, merged: Ints, both: Bools, contrast: Contrast, config: Config
) -> Iterable[dict[str, Any]]:
    """Return a row of differences for each of these pairs, on the samples that have `both`."""
    kept = np.flatnonzero(both)
    is_case = contrast.is_case[kept]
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
    ranks = merged if samples.are_many else ranks
    marker = cache(lambda row: samples.marker(ranks[row].take(kept)))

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


_FEWEST_BINS, _MOST_BINS = 10, 40
_LARGEST = float(np.finfo(float).max)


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
        counts = (_counts_between(edges, group) for group in sample.groups)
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


def _counts_between(edges: Floats, values: Floats) -> Ints:
    """Count sorted `values` in bins as `np.histogram` does, without sorting them again."""
    return np.diff(values.searchsorted(edges[:-1]), append=values.searchsorted(edges[-1], "right"))


def _bin_edges(values: Floats) -> tuple[str, Floats]:
    """Choose a histogram's scale, "linear" or "log", and its edges, for sorted `values`."""
    lowest, median, highest = (float(values[place]) for place in (0, values.size // 2, -1))
    if max(-lowest, highest) > _LARGEST / 16:
        # The range itself could overflow. Dividing by a power of two is exact.
        return "linear", 16 * np.linspace(lowest / 16, highest / 16, _FEWEST_BINS + 1)
    count = int(np.clip(2 * np.sqrt(values.size), _FEWEST_BINS, _MOST_BINS))
    gaps = np.diff(values)
    gaps = gaps[gaps > 0]
    grain = float(gaps.min()) if gaps.size else abs(lowest) or 1.0
    steps = (highest - lowest) / grain
    if steps > _MOST_BINS and lowest > 0 and highest > 10 * lowest and highest > 4 * median:
        return "log", np.geomspace(lowest, highest, count + 1)
    if steps > _MOST_BINS**2:
        return "linear", np.linspace(lowest, highest, count + 1)
    # Scores and rounded values: every bin takes as many possible values, or a comb would show.
    width = 1 if steps <= _MOST_BINS else np.ceil(steps / count)
    return "linear", lowest + grain * (width * np.arange(np.floor((steps + 0.5) / width) + 2) - 0.5)
