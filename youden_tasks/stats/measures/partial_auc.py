"""The area under part of the empirical ROC curve (McClish 1989)."""

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.cutoffs import CASES


def partial_auc(block: Block, lower: Bools, group: int, target: float) -> Floats:
    """Return each marker's area where the share of `group` classified rightly is `target` or more.

    For the controls it is the integral of sensitivity over specificity, from `target` to 1. The
    curve is straight between its points, so ties count half, and a design's weights are in it.
    """
    controls, cases = (np.pad(below / below[:, -1:], ((0, 0), (1, 0))) for below in block.outline)
    specificity = np.where(lower[:, None], 1 - controls, controls)
    sensitivity = np.where(lower[:, None], cases, 1 - cases)
    x, y = (sensitivity, specificity) if group == CASES else (specificity, sensitivity)

    # Each segment's part within the range is a trapezium: its width times its middle height.
    within = np.maximum(x, target)
    middle = (within[:, :-1] + within[:, 1:]) / 2
    run = np.diff(x)
    slope = np.divide(np.diff(y), run, out=np.zeros_like(run), where=run != 0)
    heights = y[:, :-1] + slope * (middle - x[:, :-1])
    return np.vecdot(np.abs(np.diff(within)), heights).clip(0, 1 - target)


def standardized(area: Floats, target: float) -> Floats:
    """Rescale a partial AUC so that a useless marker has 0.5 and a perfect one 1 (McClish 1989).

    It is NaN under the diagonal, where the scale has no fixed end.
    """
    perfect = 1 - target
    useless = perfect**2 / 2
    above_chance = ((area - useless) / (perfect - useless)).round(12)
    return np.where(above_chance >= 0, (1 + above_chance) / 2, np.nan)
