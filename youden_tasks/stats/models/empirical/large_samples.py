"""The best empirical cut in every resample of large samples, at a cost that does not grow.

docs/methods.md has the mathematics, under "The bootstrap in large samples". The steps and the
equations that this file cites are those.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from youden_tasks.stats.core.arrays import Bools, Counts, Floats, Ints, accumulate
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.models.empirical.resamples import (
    BestCuts,
    BothWays,
    Resamples,
    corners,
    kept_in_memory,
)
from youden_tasks.stats.numerics.resampling import generator

# ── Step 1: a few candidate cuts, each of which stands for a stretch of corners.

# The γ of (5) and the ℓ of (6). They were fitted to the bootstrap that draws every subject.
_IN_BAG_GAIN, _OUT_OF_BAG_LOSS = 0.3, 0.62
_LONGEST_STREAK = 5


class Candidates(NamedTuple):
    """The cuts that are tried in one direction, with the low group first.

    Every marker has as many, in increasing order. One with few corners repeats some.
    """

    cut: Ints  # [marker, cut]
    shares: Floats  # [group, marker, cut], below the cut
    spread: Floats  # [marker, cut]: the standard deviation of the stretch that it stands for
    streaks: Ints  # [side, marker, cut]: how many lone values beside it could go undrawn in a row
    sizes: Floats  # [group, marker]
    cost_weight: float


def candidates(low: Counts, high: Counts, cost_weight: float, count: int) -> Candidates:
    """Choose `count` candidate cuts from the two groups' running counts [marker, level]."""
    # All markers' corners lie in one list, of which each marker's part begins at `firsts`.
    corner = corners(low, high)
    width = low.shape[1]
    firsts = corner.searchsorted(np.arange(len(low)) * width)
    lengths = _lengths_from_starts(firsts, len(corner))
    sizes = np.array([low[:, -1], high[:, -1]], float)
    n_low, n_high = sizes.repeat(lengths, axis=1)
    below_low, below_high = low.take(corner) / n_low, high.take(corner) / n_high
    # Rounded, so that a design's scaling leaves no trace in the choice among equal corners.
    height = (cost_weight * below_low - below_high).round(12)
    # The v of (1). Between two corners it rises by the variance of their difference in height.
    variance = cost_weight**2 / n_low * below_low + below_high / n_high
    steps = np.empty(len(corner) + 1)
    np.subtract(variance[1:], variance[:-1], out=steps[1:-1])
    steps[firsts] = steps[-1] = 0

    _, closeness, _ = _around_highest(height, variance, firsts)
    bounds = _equal_parts(steps[1:] * closeness, firsts, count)
    is_new = np.diff(bounds.ravel(), prepend=-1) > 0
    starts = bounds.ravel()[is_new]
    stretch = is_new.cumsum().reshape(bounds.shape) - 1
    highest, closeness, is_after = _around_highest(height, variance, starts)
    toward_highest = np.where(is_after, steps[:-1], steps[1:])
    toward_highest[highest] = 0
    spread = np.sqrt(np.add.reduceat(toward_highest * closeness, starts))[stretch]
    chosen = highest[stretch]
    cut = corner[chosen] % width
    shares = np.array([below_low[chosen], below_high[chosen]])
    return Candidates(cut, shares, spread, _passable_streaks(low, high, cut), sizes, cost_weight)


def _by_marker(columns: Ints, *tables: np.ndarray) -> list[np.ndarray]:
    """Take each marker's `columns` from tables of one shape: a faster `take_along_axis`."""
    places = columns + np.arange(0, tables[0].size, tables[0].shape[1])[:, None]
    return [table.take(places) for table in tables]


def _lengths_from_starts(starts: Ints, total: int) -> Ints:
    return np.append(starts[1:], total) - starts


def _around_highest(height: Floats, variance: Floats, starts: Ints) -> tuple[Ints, Floats, Bools]:
    """Return each stretch's highest corner, each corner's closeness (2), and if it lies after."""
    lengths = _lengths_from_starts(starts, len(height))
    shortfall = np.maximum.reduceat(height, starts).repeat(lengths) - height
    highest = np.flatnonzero(shortfall == 0)
    highest = highest[highest.searchsorted(starts)]
    distance = (variance - variance[highest].repeat(lengths)).astype(np.float32)
    exponent = np.square(shortfall, dtype=np.float32) / (-2 * np.abs(distance) - 1e-30)
    return highest, np.exp(np.maximum(exponent, -50)), distance > 0


def _equal_parts(importance: Floats, firsts: Ints, count: int) -> Ints:
    """Split each marker's corners into stretches of equal importance, and return their starts."""
    lengths = _lengths_from_starts(firsts, len(importance))
    parts = np.arange(count)
    # Whole numbers sum exactly, so the markers before it in the list cannot affect a marker.
    unit = 2.0**40 / (np.add.reduceat(importance, firsts) + 1e-200)
    whole = (importance * unit.repeat(lengths)).astype(np.int64)
    running = whole.cumsum()
    before = running[firsts] - whole[firsts]
    lasts = firsts + lengths - 1
    targets = before[:, None] + np.outer(running[lasts] - before, parts) // count
    by_importance = running.searchsorted(targets)
    bounds = np.where(lengths[:, None] > count, by_importance, firsts[:, None] + parts)
    return bounds.clip(firsts[:, None], lasts[:, None])


def _passable_streaks(low: Counts, high: Counts, cut: Ints) -> Ints:
    """Count the lone values in a row below and above each cut: [side, marker, cut]."""
    width, starts = low.shape[1], np.arange(len(low))[:, None] * low.shape[1]
    window = np.add.outer(np.arange(-_LONGEST_STREAK - 1, _LONGEST_STREAK + 2), cut + starts)
    np.minimum(np.maximum(window, starts, out=window), starts + width - 1, out=window)
    at_low, at_high = (np.diff(group.take(window), axis=0) for group in (low, high))
    lone_low, lone_high = (at_low < 1.5) & (at_high == 0), (at_high < 1.5) & (at_low == 0)
    # A value can be passed over if the next one is of its group too.
    down = (lone_low[1:] & (at_low[:-1] > 0))[_LONGEST_STREAK - 1 :: -1]
    up = (lone_high[:-1] & (at_high[1:] > 0))[_LONGEST_STREAK + 1 :]
    can_pass = np.stack([down, up], axis=1)
    accumulate(np.logical_and, can_pass)
    return can_pass.sum(axis=0, dtype=np.int8)


# ── Step 2: the covariance of the bins between the cuts.


class BinDesign:
    """Samples with their groups and design. Each group is divided into `n_bins` bins."""

    def __init__(self, is_case: Bools, sampling: Sampling, n_bins: int) -> None:
        self._is_case, self._sampling, self._n_bins = is_case, sampling, n_bins
        self._weights = _whole_weights(is_case, sampling)
        self._totals = np.bincount(is_case, self._weights).repeat(n_bins)

    def bins(self, level: Ints, cuts: Ints) -> Ints:
        """Return each sample's bin, from its level. The cases' bins follow the controls'."""
        of_levels = np.bincount(cuts + 1, minlength=level.max() + 1).cumsum(dtype=np.int16)
        return of_levels[level] + self._is_case * np.int16(self._n_bins)

    def covariance(self, bins: Sequence[Ints]) -> Floats:
        """Return the covariance (3) of the bins' shares, before these are made to sum to 1.

        `bins` are those of one marker or two. The axes are flattened from [marker, group, bin].
        """
        totals = np.tile(self._totals, len(bins))
        products = (
            self._products_by_subject if self._sampling.has_repeats else self._products_by_sample
        )
        return products(bins, len(self._totals)) / np.outer(totals, totals)

    def _products_by_sample(self, bins: Sequence[Ints], size: int) -> Floats:
        """Sum the products of weights in each pair of bins, where no subject has two samples."""
        squares = np.square(self._weights)
        if len(bins) == 1:
            return np.diag(np.bincount(bins[0], squares, size))
        first, second = bins
        joint = np.bincount(first * np.intp(size) + second, squares, size**2).reshape(size, size)
        return np.block(
            [[np.diag(joint.sum(axis=1)), joint], [joint.T, np.diag(joint.sum(axis=0))]]
        )

    def _products_by_subject(self, bins: Sequence[Ints], size: int) -> Floats:
        """Sum, over the subjects, the products of their weights in each pair of bins."""
        from scipy.sparse import csr_array

        count = len(bins)
        sampling = self._sampling
        places = np.concatenate([at * size + of_marker for at, of_marker in enumerate(bins)])
        entries = np.tile(self._weights, count), (np.tile(sampling.subjects, count), places)
        by_subject = csr_array(entries, (sampling.n_subjects, count * size))
        return (by_subject.T @ by_subject).toarray()


def _whole_weights(is_case: Bools, sampling: Sampling) -> Floats:
    """Scale the weights to whole numbers whose products sum exactly, in whatever order."""
    weights = sampling.weights
    weights = weights / np.where(is_case, weights[is_case].max(), weights[~is_case].max())
    squares = np.square(np.bincount(sampling.subjects, weights)).sum()
    return np.rint(weights * 2.0 ** np.floor(25.9 - np.log2(squares) / 2))


# ── Step 3: each resample's weight in each bin.

_MOST_BINS = 140
# A bin takes the shape of the Poisson distribution with the nearest of these means.
_MEANS = np.array([1, 2, 3, 4, 5, 6, 8, 11, 16, 25, 50, 150, 1500])
_BETWEEN_MEANS = np.sqrt(_MEANS[:-1] * _MEANS[1:])
_SMALL = np.count_nonzero(_MEANS <= 6)
_QUANTILES = 2**13
# A resample with less of a tiny group's weight than this gets the group as it is.
_LEAST_TOTAL = 0.2


@kept_in_memory()
def _standard_noise(resamples: Resamples) -> tuple[Floats, Floats]:
    """Draw standardised Poisson noise (4), and the left-out extra (7): [mean, bin, resample]."""
    chances = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    counts = np.arange(2 * _MEANS[-1])
    drawn = np.array([pdtr(counts, m).searchsorted(chances) for m in _MEANS])
    means = _MEANS[:, None]
    # A subject escapes each draw with chance 1 − 1/mean, and then stands for e subjects.
    left_out = math.e * means * (1 - 1 / means) ** drawn
    tables = (drawn - means) / means**0.5, ((left_out + drawn - 2 * means) / means**0.5)[:_SMALL]
    shape = _MOST_BINS, resamples.stop - resamples.start
    chosen = generator(resamples.seed, "cells", resamples.start).integers(_QUANTILES, size=shape)
    first, second = (table.astype(np.float32).take(chosen, axis=1) for table in tables)
    return first, second


class BinNoise:
    """Some markers' bins in every resample.

    `shares` [marker, group, boundary] lie below the bins' boundaries. `covariance` is that of the
    bins, or their variances if they are independent.
    """

    def __init__(self, shares: Floats, covariance: Floats, resamples: Resamples) -> None:
        self._shares = shares
        self._masses = _bin_shares(shares)
        self._standard, self._standard_extra = _standard_noise(resamples)
        self._are_independent = covariance.ndim == 2
        if self._are_independent:
            variances = covariance
            root = np.sqrt(covariance)
        else:
            variances = covariance.diagonal(axis1=1, axis2=2)
            # The small addition lets bins be empty, or perfectly correlated.
            addition = np.eye(variances.shape[1]) * (variances * 1e-9 + 1e-40)[:, None]
            root = np.linalg.cholesky(covariance + addition)
        self._root = root.astype(np.float32)
        subjects = self._masses.reshape(variances.shape) ** 2 / (variances + 1e-300)
        self._shapes = _BETWEEN_MEANS.searchsorted(subjects)
        self._is_small = (self._shapes < _SMALL) & (variances > 0)

    def drawn(self, rows: slice) -> tuple[Floats, Floats]:
        """Return shares [boundary, marker, group, resample], and the groups' drawn totals."""
        masses = self._masses[rows].astype(np.float32).transpose(2, 0, 1)[..., None]

        def bins_first(table: np.ndarray) -> np.ndarray:
            return np.moveaxis(table.reshape(*self._masses[rows].shape, *table.shape[2:]), 2, 0)

        standard = self._standard.reshape(-1, self._standard.shape[2])
        places = self._shapes[rows] * _MOST_BINS + np.arange(self._shapes.shape[1])
        if self._are_independent:
            weights = standard.take(bins_first(places), axis=0)
            weights *= bins_first(self._root[rows])[..., None]
        else:
            weights = bins_first(self._root[rows] @ standard.take(places, axis=0)).copy()
        weights += masses
        accumulate(np.add, weights)
        if (is_scant := weights[-1] < _LEAST_TOTAL).any():
            np.copyto(weights, masses.cumsum(axis=0), where=is_scant)
        shares = weights[:-1]
        totals = weights[-1].copy()
        shares /= totals
        return shares, totals

    def left_out_extra(self, row: int) -> Floats:
        """Return the x of (6): the small bins' part in the left-out J, [boundary, resample]."""
        small = np.flatnonzero(self._is_small[row])
        return self._effects[row][:, small] @ self._standard_extra[self._shapes[row, small], small]

    @cached_property
    def _effects(self) -> Floats:
        """The effect of each bin's noise on F0 − F1: [marker, boundary, bin]."""
        count, _, n_bins = self._masses.shape
        # More weight in a bin raises the shares above it, and dilutes all the group's shares.
        below = self._shares.astype(np.float32).transpose(0, 2, 1)[..., None]
        effects = np.tri(n_bins - 1, n_bins, dtype=np.float32)[:, None] - below
        effects[:, :, 1] *= -1
        effects = effects.reshape(count, n_bins - 1, -1)
        return effects * self._root[:, None] if self._are_independent else effects @ self._root


def _bin_shares(shares: Floats) -> Floats:
    """Return each bin's share of its group, from the shares [..., boundary] below its ends."""
    return np.diff(shares, prepend=0, append=1)


# ── Steps 4 and 5: which candidate wins each resample, and what it achieves in and out of bag.

# κ: the part of the loss from undrawn neighbours that the bins' noise does not already hold. It
# was fitted to the bootstrap that draws every subject.
_PASSED_SHARE = 0.5
# Where a subject is less than this part of J's standard error, it hardly matters who exactly is
# left out: the out-of-bag J moves by about a hundredth of that error.
_GRAIN = 0.05


class Winners(NamedTuple):
    """The winning candidate in each resample, and its shares. Each is [marker, resample]."""

    score: Floats
    place: Ints
    low_share: Floats
    high_share: Floats


class Contest:
    """The candidates of one direction, with what each stands to gain from its stretch.

    `rates` [group, marker] is ρ, the variance that a group gains for each unit of its share along a
    short stretch: 1/size, but less where a subject's samples lie apart. In the noise, the low and
    the high group are `groups`, and the candidates lie at `boundaries` [marker, candidate].
    """

    def __init__(
        self, tried: Candidates, rates: Floats, groups: tuple[int, int], boundaries: Ints
    ) -> None:
        r = tried.cost_weight
        parts = rates * [[r**2], [1]]
        # The d of (5): each group's share moves by its part of the stretch's variance.
        scale = np.sqrt(parts.sum(axis=0) * (r**2 / tried.sizes[0] + 1 / tried.sizes[1]))
        self._moves = (parts * [[1 / r], [-1]] / scale)[:, :, None]
        gains = _IN_BAG_GAIN * (r * self._moves[0] - self._moves[1]) * tried.spread
        self._gains = gains.astype(np.float32)[:, :, None]
        self._rates = rates[:, :, None]
        self._tried, self._groups, self.boundaries = tried, groups, boundaries

    @property
    def is_grainy(self) -> Bools:
        """Whether each marker needs `BinNoise.left_out_extra`, going by its middle candidate."""
        shares = self._tried.shares[:, :, self.boundaries.shape[1] // 2, None]
        variance = (self._rates * shares * (1 - shares)).sum(axis=0)
        return (self._rates.max(axis=0) ** 2 > _GRAIN**2 * variance)[:, 0]

    def winners(self, rows: slice, shares: Floats) -> Winners:
        """Pick each resample's best candidate by (5), from `BinNoise.drawn`'s shares."""
        _, count, n_groups, n_resamples = shares.shape
        r = self._tried.cost_weight
        first = (self.boundaries[rows] * count + np.arange(count)[:, None]) * n_groups
        flat = shares.reshape(-1, n_resamples)
        low, high = (flat.take(first + group, axis=0) for group in self._groups)
        scores = (low if r == 1 else low * np.float32(r)) - high
        scores += self._gains[rows]
        best = scores.max(axis=1, keepdims=True)
        # Several times faster than argmax.
        places = np.arange(scores.shape[1], dtype=np.uint8)[:, None]
        place = ((scores == best).view(np.uint8) * places).max(axis=1)
        flat_places = (place + np.arange(count)[:, None] * len(places)) * n_resamples
        flat_places += np.arange(n_resamples)
        return Winners(best[:, 0], place, low.take(flat_places), high.take(flat_places))

    def drawn_shares(self, winners: Winners) -> tuple[Bools, Floats, Floats]:
        """Return whether each winner is useful, and its sensitivity and specificity."""
        r = self._tried.cost_weight
        (spread,) = _by_marker(winners.place, self._tried.spread.astype(np.float32))
        shares = (_IN_BAG_GAIN * self._moves).astype(np.float32) * spread
        shares[0] += winners.low_share
        shares[1] += winners.high_share
        # Rounded to the digits of single precision.
        low, high = np.rint(shares.clip(0, 1) * np.float32(1e7)).astype(float)
        return winners.score > max(r - 1, 0) + 1e-6 * max(r, 1), (1e7 - high) / 1e7, low / 1e7

    def best_cuts(
        self, winners: Winners, totals: Floats, extra: Floats, resamples: Resamples
    ) -> BestCuts:
        """Add the drawn neighbours and the out-of-bag J (6), from `BinNoise`'s figures."""
        tried = self._tried
        total0, total1 = (totals[:, group] for group in self._groups)
        moved = tried.shares - _OUT_OF_BAG_LOSS * self._moves * tried.spread
        tables = (
            tried.cut,
            *tried.streaks,
            *np.array([*tried.shares, moved[0] - moved[1]], np.float32),
        )
        cut, down, up, low_share, high_share, expected = _by_marker(winners.place, *tables)
        undrawn = _undrawn_in_a_row(resamples)
        down, up = np.minimum(down, undrawn[0]), np.minimum(up, undrawn[1])
        # Those left out are cut halfway between the drawn neighbours. Each stands for e subjects.
        passed = (1 + up - down) >> 1
        weights = (_PASSED_SHARE * math.e * self._rates).astype(np.float32)
        expected -= np.maximum(passed * weights[1], passed * -weights[0])
        # They move as far as the drawn weight does, but the other way.
        away = (winners.high_share - high_share) * total1 - (winners.low_share - low_share) * total0
        return BestCuts(
            *self.drawn_shares(winners), cut - down, cut + 1 + up, expected + (away + extra)
        ).or_trivial(tried.cost_weight)


@kept_in_memory()
def _undrawn_in_a_row(resamples: Resamples) -> Ints:
    """Draw how many subjects in a row go undrawn beside a cut: [side, resample]."""
    rng = generator(resamples.seed, "undrawn", resamples.start)
    counts = rng.geometric(1 - 1 / math.e, (2, resamples.stop - resamples.start)) - 1
    return counts.astype(np.int8)


# ── All the steps, for a block of markers.

# The other direction matters to the out-of-bag J alone, so it gets fewer cuts.
PEAKS, _TROUGHS = 32, 16
# Few enough that all their bins stay in the processor's cache.
_DRAWS_AT_ONCE = 8000


def limiting_best_cuts(block: Block, resamples: Resamples, cost_weight: float) -> BothWays:
    """Find each resample's best cut in both directions, without drawing each subject."""
    peaks = candidates(block.below0, block.below1, cost_weight, PEAKS)
    troughs = candidates(block.below1, block.below0, 1 / cost_weight, _TROUGHS)
    tried = np.hstack([peaks.cut, troughs.cut])
    order = tried.argsort(axis=1, kind="stable")
    cuts = np.take_along_axis(tried, order, axis=1)
    below = np.stack(_by_marker(cuts, block.below0, block.below1), axis=1)
    shares = below / peaks.sizes.T[:, :, None]
    if block.design:
        samples = map(block.design.samples.of_marker, range(len(block)))
        covariance = np.array(
            [_design_covariance(at, *marker) for at, marker in zip(cuts, samples, strict=True)]
        )
        variances = covariance.diagonal(axis1=1, axis2=2)
        rates = variances.reshape(len(block), 2, -1).sum(axis=2).T
        covariance = covariance if block.design.samples.sampling.has_repeats else variances
    else:
        rates = 1 / peaks.sizes
        covariance = (_bin_shares(shares) * rates.T[:, :, None]).reshape(len(block), -1)

    boundaries = order.argsort(axis=1)
    along = Contest(peaks, rates, (0, 1), boundaries[:, :PEAKS])
    against = Contest(troughs, rates[::-1], (1, 0), boundaries[:, PEAKS:])
    return _hold_contests(along, against, BinNoise(shares, covariance, resamples), resamples)


def _design_covariance(cuts: Ints, level: Ints, is_case: Bools, sampling: Sampling) -> Floats:
    """Return the covariance of the bins into which `cuts` divide one marker's samples."""
    design = BinDesign(is_case, sampling, len(cuts) + 1)
    return design.covariance([design.bins(level, cuts)])


def _hold_contests(
    along: Contest, against: Contest, noise: BinNoise, resamples: Resamples
) -> BothWays:
    """Find both directions' best cuts in the same noise, a few markers at a time."""
    count = len(along.boundaries)
    columns = np.arange(resamples.stop - resamples.start)
    step = max(_DRAWS_AT_ONCE // len(columns), 1)
    totals, firsts, seconds = [], [], []
    with np.errstate():  # On leaving, it restores the buffer's size.
        # With a longer buffer numpy copies rows into it, which doubles the time of a broadcast.
        np.setbufsize(512)
        for rows in (slice(start, start + step) for start in range(0, count, step)):
            shares, drawn_totals = noise.drawn(rows)
            totals.append(drawn_totals)
            firsts.append(along.winners(rows, shares))
            seconds.append(against.winners(rows, shares))
    first, second = (
        Winners(*map(np.vstack, zip(*parts, strict=True))) for parts in (firsts, seconds)
    )

    extra = np.zeros((count, 2, len(columns)), np.float32)
    for row in np.flatnonzero(along.is_grainy).tolist():
        won = along.boundaries[row, first.place[row]], against.boundaries[row, second.place[row]]
        extra[row] = noise.left_out_extra(row).take(np.array(won) * len(columns) + columns)
    return (
        along.best_cuts(first, np.vstack(totals), extra[:, 0], resamples),
        against.best_cuts(second, np.vstack(totals), -extra[:, 1], resamples),
    )
