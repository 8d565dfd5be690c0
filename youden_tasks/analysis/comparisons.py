"""Paired comparisons of a cohort's leading markers."""

import hashlib
from collections.abc import Iterable
from functools import cache
from itertools import combinations, starmap
from typing import Any

import numpy as np
import polars as pl

from youden_tasks.analysis.schema.tables import COMPARISONS
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.progress import Progress
from youden_tasks.stats.core.arrays import Bools, Ints
from youden_tasks.stats.core.censoring import censor
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.conventions import FEWEST
from youden_tasks.stats.core.ranks import levels_of
from youden_tasks.stats.measures.paired import Difference, PairedSamples, auc_difference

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


def comparisons(
    leaders: ContrastValues, lower: Bools, config: Config, progress: Progress | None = None
) -> pl.DataFrame:
    """Every pair of `leaders`, which come best first."""
    # Only ranks matter here, so negating is safe.
    values = censor(leaders.values.copy(), *leaders.limits.common(leaders.values))
    ranks = levels_of(np.where(lower[:, None], -values, values))
    is_present, progress = ranks < ranks.shape[1], progress or Progress()
    pairs = list(combinations(range(len(ranks)), 2))
    # Pairs with the same samples go together, so that each of their markers is prepared once.
    by_samples: dict[bytes, list[_Pair]] = {}
    for a, b in pairs:
        key = hashlib.sha256(np.packbits(is_present[a] & is_present[b]).data).digest()
        by_samples.setdefault(key, []).append((a, b))
    rows = {}
    for own in by_samples.values():
        both = is_present[list(own[0])].all(axis=0)
        for (a, b), row in zip(
            own, _compared(own, ranks, both, leaders.contrast, config), strict=True
        ):
            rows[a, b] = {"marker_a": leaders.markers[a], "marker_b": leaders.markers[b]} | row
            progress.advance()
    return pl.DataFrame([rows[pair] for pair in pairs], schema=COMPARISONS.schema).drop("cohort")


def _compared(
    pairs: list[_Pair], ranks: Ints, both: Bools, contrast: Contrast, config: Config
) -> Iterable[dict[str, Any]]:
    is_case = contrast.is_case[both]
    n_cases = np.count_nonzero(is_case)
    sizes = {"n_controls": len(is_case) - n_cases, "n_cases": n_cases}
    if config.pool_size > 1:
        return [sizes | _POOLED] * len(pairs)
    if min(sizes.values()) < FEWEST:
        return [sizes | _TOO_FEW] * len(pairs)
    samples = PairedSamples(
        is_case, contrast.sampling and contrast.sampling.of_measured(both, contrast.is_case)
    )
    if samples.sizes.min() < FEWEST:
        return [sizes | _TOO_LIGHT] * len(pairs)
    marker = cache(lambda row: samples.marker(ranks[row, both]))

    def row(a: int, b: int) -> dict[str, Any]:
        j = samples.j_difference(marker(a), marker(b), config)
        auc = auc_difference(marker(a), marker(b), config)
        return sizes | {"status": "ok"} | _columns("j", j) | _columns("auc", auc)

    return starmap(row, pairs)


def _columns(quantity: str, difference: Difference) -> dict[str, float]:
    names = (f"{quantity}_difference{end}" for end in ("", "_low", "_high", "_p_value"))
    return dict(zip(names, map(float, difference), strict=True))
