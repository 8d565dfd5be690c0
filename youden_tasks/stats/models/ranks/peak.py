"""Where a rank curve is highest. In a large sample, that may be inside a cell."""

from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Floats, Ints, first_true, pick
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.models.ranks.cells import N_CELLS
from youden_tasks.stats.models.ranks.curve import TIED, RankCurve

# With fewer levels, the cells near the peak hold so few that their ends will do.
_LEVELS_WORTH_REFINING = 10 * N_CELLS


class Peak(NamedTuple):
    """For each marker the best cut between cells, the level that the cutoff follows, and the
    fitted shares up to that level."""

    cut: Ints
    level: Ints
    f0: Floats
    f1: Floats


def find_peak(block: Block, curve: RankCurve, cost_weight: float) -> Peak:
    """At the first cut with the highest sensitivity + weight·specificity, or near it."""
    criterion = np.where(curve.cells.is_cut, cost_weight * curve.f0 - curve.f1, -np.inf)
    cut = (criterion >= criterion.max(axis=1, keepdims=True) - TIED).argmax(axis=1)
    peak = Peak(cut, *(pick(each, cut) for each in (curve.cells.last_level, curve.f0, curve.f1)))
    is_large = block.n_levels > _LEVELS_WORTH_REFINING
    if not is_large.any():
        return peak
    refined = _refined(block, curve, peak, cost_weight)
    return Peak(*(np.where(is_large, *pair) for pair in zip(refined, peak, strict=True)))


def _refined(block: Block, curve: RankCurve, peak: Peak, cost_weight: float) -> Peak:
    """Where the criterion's slope is 0, on a line between the middles of the two cells."""
    rows, around = np.arange(len(block)), peak.cut + np.arange(3)[:, None]

    def at_ends(table: np.ndarray, start: int = 0) -> np.ndarray:
        """[(the cut before, the best, the one after), marker]."""
        return np.where(around > 0, table[rows, around - 1], start)

    def subjects_to(level: Ints) -> Floats:
        return np.where(level < 0, 0, block.below0[rows, level] + block.below1[rows, level])

    # Each is [(the cell below, the cell above), marker].
    steps0, steps1 = np.diff(at_ends(curve.f0), axis=0), np.diff(at_ends(curve.f1), axis=0)
    sizes = np.diff(subjects_to(at_ends(curve.cells.last_level, -1)), axis=0)
    widths = steps0 + steps1 + TIED
    rise, fall = np.maximum((cost_weight * steps0 - steps1) / widths * [[1], [-1]], 0) + TIED
    # A little short of the middle at most, so that a cell of one level is never passed.
    shift = 0.499 * (widths[1] * rise - widths[0] * fall) / (rise + fall)
    cell = (shift > 0).astype(int), rows

    # The fit treats all subjects of a cell alike, so the shares follow their count.
    start = subjects_to(peak.level)
    wanted = start + shift / widths[cell] * sizes[cell]
    level = first_true(lambda level: subjects_to(level) >= wanted, block.n_levels - 1)
    level -= subjects_to(level - 1) + subjects_to(level) > 2 * wanted
    passed = (subjects_to(level) - start) / np.maximum(sizes[cell], TIED)
    return Peak(peak.cut, level, peak.f0 + passed * steps0[cell], peak.f1 + passed * steps1[cell])
