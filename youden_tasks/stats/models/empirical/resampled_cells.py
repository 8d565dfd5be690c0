"""The best empirical cut in every resample of large samples, at a cost that does not grow."""

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.models.empirical.best_cuts import BothWays, by_marker
from youden_tasks.stats.models.empirical.candidate_cuts import candidates
from youden_tasks.stats.models.empirical.cell_covariance import CellDesign
from youden_tasks.stats.models.empirical.cell_noise import CellNoise, cell_shares
from youden_tasks.stats.models.empirical.contest import Contest, Winners
from youden_tasks.stats.models.empirical.subject_draws import Resamples

# The other direction matters to the out-of-bag J alone, so it gets fewer cuts.
PEAKS, _TROUGHS = 32, 16
# Few enough that all their cells stay in the processor's cache.
_DRAWS_AT_ONCE = 8000


def resampled_cells(block: Block, resamples: Resamples, cost_weight: float) -> BothWays:
    peaks = candidates(block.below0, block.below1, cost_weight, PEAKS)
    troughs = candidates(block.below1, block.below0, 1 / cost_weight, _TROUGHS)
    tried = np.hstack([peaks.cut, troughs.cut])
    order = tried.argsort(axis=1, kind="stable")
    cuts = np.take_along_axis(tried, order, axis=1)
    below = np.stack(by_marker(cuts, block.below0, block.below1), axis=1)
    shares = below / peaks.sizes.T[:, :, None]
    if block.design:
        samples = map(block.design.samples.of_marker, range(len(block)))
        covariance = np.array(
            [_covariance(own, *each) for own, each in zip(cuts, samples, strict=True)]
        )
        variances = covariance.diagonal(axis1=1, axis2=2)
        rates = variances.reshape(len(block), 2, -1).sum(axis=2).T
        covariance = covariance if block.design.samples.sampling.has_repeats else variances
    else:
        rates = 1 / peaks.sizes
        covariance = (cell_shares(shares) * rates.T[:, :, None]).reshape(len(block), -1)

    boundaries = order.argsort(axis=1)
    along = Contest(peaks, rates, (0, 1), boundaries[:, :PEAKS])
    against = Contest(troughs, rates[::-1], (1, 0), boundaries[:, PEAKS:])
    return _both_ways(along, against, CellNoise(shares, covariance, resamples), resamples)


def _covariance(cuts: Ints, level: Ints, is_case: Bools, sampling: Sampling) -> Floats:
    design = CellDesign(is_case, sampling, len(cuts) + 1)
    return design.covariance([design.cells(level, cuts)])


def _both_ways(
    along: Contest, against: Contest, noise: CellNoise, resamples: Resamples
) -> BothWays:
    count, columns = len(along.boundaries), np.arange(resamples.stop - resamples.start)
    step, totals, firsts, seconds = max(_DRAWS_AT_ONCE // len(columns), 1), [], [], []
    with np.errstate():  # On leaving, it restores the buffer's size.
        # With a longer buffer numpy copies rows into it, which doubles the time of a broadcast.
        np.setbufsize(512)
        for rows in (slice(start, start + step) for start in range(0, count, step)):
            shares, own_totals = noise.drawn(rows)
            totals.append(own_totals)
            firsts.append(along.winners(rows, shares))
            seconds.append(against.winners(rows, shares))
    first, second = (
        Winners(*map(np.vstack, zip(*each, strict=True))) for each in (firsts, seconds)
    )

    extra = np.zeros((count, 2, len(columns)), np.float32)
    for row in np.flatnonzero(along.is_grainy).tolist():
        won = along.boundaries[row, first.place[row]], against.boundaries[row, second.place[row]]
        extra[row] = noise.left_out_extra(row).take(np.array(won) * len(columns) + columns)
    return (
        along.best_cuts(first, np.vstack(totals), extra[:, 0], resamples),
        against.best_cuts(second, np.vstack(totals), -extra[:, 1], resamples),
    )
