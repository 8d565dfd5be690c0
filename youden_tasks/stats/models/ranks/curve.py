"""F0 and F1 along the ranks, as the density ratio model fits them."""

from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.models.ranks.cells import Cells, cells_of
from youden_tasks.stats.models.ranks.spline import fit_spline
from youden_tasks.stats.models.ranks.steps import blend_with_steps

# Few enough that the arrays stay in the processor's cache.
_MARKERS_AT_ONCE = 200
# Criteria this close count as tied, so that rounding never chooses among equal cuts.
TIED = 1e-9


class RankCurve(NamedTuple):
    """The arrays are [marker, cell]. Cut k follows cell k, and `f0` and `f1` are taken there."""

    cells: Cells
    f0: Floats
    f1: Floats
    chance_ill: Floats  # that the cell is best called ill
    step_weight: Floats
    leverage: Floats


def fit_curve(block: Block, cost_weight: float) -> RankCurve:
    cells = cells_of(block, cost_weight)
    fields = np.empty((len(RankCurve._fields) - 1, *cells.below0.shape))
    for rows in np.array_split(np.arange(len(block)), -(-len(block) // _MARKERS_AT_ONCE)):
        # A lone marker is fitted twice over, so that it is rounded just as among others.
        rows = np.resize(rows, max(len(rows), 2))
        for field, values in zip(fields, _fitted(cells.select(rows), cost_weight), strict=True):
            field[rows] = values
    return RankCurve(cells, *fields)


def _fitted(cells: Cells, cost_weight: float) -> tuple[Floats, ...]:
    spline = fit_spline(cells)
    blend = blend_with_steps(cells, spline, cost_weight)
    cases = cells.subjects * blend.case_share
    below0, below1 = np.cumsum(cells.subjects - cases, axis=1), np.cumsum(cases, axis=1)
    f0, f1 = below0 / below0[:, -1:], below1 / below1[:, -1:]
    return f0, f1, blend.chance_ill, blend.step_weight, spline.leverage
