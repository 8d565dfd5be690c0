"""The area under the ROC curve and its variance (DeLong, DeLong and Clarke-Pearson 1988).

A sample's placement is the share of the other group on its right side, ties counting half. The AUC
is the mean placement in either group.
"""

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, cached_rows, pick_many
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.sampling import WeightedCases, WeightedGroup
from youden_tasks.stats.numerics.intervals import exact_interval


def auc_and_variance(block: Block) -> tuple[Floats, Floats]:
    results = np.empty((2, len(block)))
    for rows in cached_rows(block.outline[0]):
        results[:, rows] = (
            _weighted_auc_and_variance(block, rows)
            if block.design
            else _plain_auc_and_variance(block, rows)
        )
    return results[0].clip(0, 1), results[1]


def _plain_auc_and_variance(block: Block, rows: slice) -> tuple[Floats, Floats]:
    n0, n1 = block.n0[rows], block.n1[rows]
    (counts0, twice0), (counts1, twice1) = (
        _counts_and_twice_below(below[rows]) for below in block.outline
    )
    auc = np.vecdot(counts1, twice0) / (2 * n0 * n1)
    twice0 -= (2 * n0 * auc)[:, None]
    twice1 -= (2 * n1 * (1 - auc))[:, None]
    of_cases = np.vecdot(counts1, np.square(twice0, out=twice0)) / (4 * n0**2)
    of_controls = np.vecdot(counts0, np.square(twice1, out=twice1)) / (4 * n1**2)
    return auc, of_controls / (n0 * (n0 - 1)) + of_cases / (n1 * (n1 - 1))


def _counts_and_twice_below(running: np.ndarray) -> tuple[Floats, Floats]:
    """Return a group's count at each level, and twice its count below, ties counting half."""
    counts, twice = running.astype(float), running.astype(float)
    counts[:, 1:] -= twice[:, :-1]
    twice *= 2
    twice -= counts
    return counts, twice


def _weighted_auc_and_variance(block: Block, rows: slice) -> tuple[Floats, Floats]:
    assert block.design
    if block.design.cases:
        auc, terms = _terms_with_weighted_cases(block, block.design.cases, rows)
    else:
        samples = block.design.samples.select(np.arange(len(block))[rows])
        f0, f1 = (below[rows] / below[rows, -1:] for below in (block.below0, block.below1))
        auc, placements = weighted_placements(f0, f1, samples.level, samples.is_case)
        terms = variance_terms(placements, samples.groups)
    plain = block.unweighted
    # Rounding errors must not hide that the groups do not overlap.
    peak, trough = (
        extreme[rows] // (plain.n0 * plain.n1)[rows] for extreme in np.abs(plain.extremes)
    )
    return np.select([peak == 1, trough == 1], [1, 0], auc), variance_from(terms)


def _terms_with_weighted_cases(
    block: Block, cases: WeightedCases, rows: slice
) -> tuple[Floats, Floats]:
    """Return the AUC, and terms whose squares sum to its variance, where controls weigh alike.

    A run of controls shares one placement, so it has one term.
    """
    cases = cases.select(np.arange(len(block))[rows])
    outline = [_counts_and_twice_below(below[rows] / below[rows, -1:]) for below in block.outline]
    auc = np.vecdot(outline[1][0], outline[0][1]) / 2
    (masses, _), (_, twice_cases) = outline[::-1] if cases.is_swapped else outline
    residuals = twice_cases / 2 - np.vecdot(masses, twice_cases / 2)[:, None]
    of_controls = residuals * np.sqrt(masses / (cases.n_controls - 1)[:, None])

    controls = block.tables.below1 if cases.is_swapped else block.tables.below0
    level = np.minimum(cases.level, block.width - 1)
    under, up_to, total = (controls[block.rows[rows, None], at] for at in (level - 1, level, -1))
    placements = (np.where(level > 0, under, 0) + up_to) / (2 * total)
    of_cases = _terms_of_group(placements, cases.group)
    return auc, np.hstack([of_controls, of_cases])


def weighted_placements(
    f0: Floats, f1: Floats, level: Ints, is_case: Bools
) -> tuple[Floats, Floats]:
    """Return the AUC and the placements [row, sample], from F0 and F1 [row, level]."""
    (_, twice0), (masses1, twice1) = _counts_and_twice_below(f0), _counts_and_twice_below(f1)
    width = f0.shape[1]
    places = np.minimum(level, width - 1) + is_case * width
    placements = pick_many(np.hstack([2 - twice1, twice0]) / 2, places)
    return np.vecdot(masses1, twice0) / 2, placements


def variance_terms(placements: Floats, groups: tuple[WeightedGroup, WeightedGroup]) -> Floats:
    """Return each subject's part [row, subject] in the AUC's error. Two AUCs' parts subtract."""
    return _terms_of_group(placements, groups[0]) + _terms_of_group(placements, groups[1])


def _terms_of_group(placements: Floats, group: WeightedGroup) -> Floats:
    """Return each subject's part in the AUC's error through its samples in one group."""
    residuals = group.mean_and_residuals(placements)[1]
    return residuals / np.sqrt(np.maximum(1 - group.concentration, 1e-12))[:, None]


def variance_from(terms: Floats) -> Floats:
    """Sum the terms into Obuchowski's (1997) variance, which is DeLong's without a design."""
    # Rounded, so that the order of the sums leaves no trace.
    mantissa, exponent = np.frexp(np.vecdot(terms, terms))
    variance = np.ldexp(mantissa.round(11), exponent)
    return np.where(variance > 1e-24, variance, 0)


def auc_interval(
    block: Block, auc: Floats, variance: Floats, config: Config
) -> tuple[Floats, Floats]:
    """Return DeLong's interval. For separated groups it has no width; AUC ≥ se·sp bounds it."""
    half = config.z * np.sqrt(variance)
    floor = np.prod([exact_interval(n, n, config.alpha)[0] for n in block.share_sizes], axis=0)
    return (
        np.where(auc == 1, floor, np.maximum(auc - half, 0)),
        np.where(auc == 0, 1 - floor, np.minimum(auc + half, 1)),
    )
