"""Which candidate cut wins each resample of a large sample, and what it then achieves."""

import math
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.models.empirical.best_cuts import BestCuts, by_marker
from youden_tasks.stats.models.empirical.candidate_cuts import (
    IN_BAG_GAIN,
    OUT_OF_BAG_LOSS,
    Candidates,
)
from youden_tasks.stats.models.empirical.subject_draws import Resamples, kept_in_memory
from youden_tasks.stats.numerics.resampling import generator

# The part of the loss from undrawn neighbours that the cells' noise does not already hold. It was
# fitted to the bootstrap that draws every subject.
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

    `rates` [group, marker] is the variance that a group gains for each unit of its share along a
    short stretch: 1/size, but less where a subject's samples lie apart. In the noise, the low and
    the high group are `groups`, and the candidates lie at `boundaries` [marker, candidate].
    """

    def __init__(
        self, tried: Candidates, rates: Floats, groups: tuple[int, int], boundaries: Ints
    ) -> None:
        r = tried.cost_weight
        parts = rates * [[r**2], [1]]
        # Each group's share moves by its part of the stretch's variance.
        scale = np.sqrt(parts.sum(axis=0) * (r**2 / tried.sizes[0] + 1 / tried.sizes[1]))
        self._moves = (parts * [[1 / r], [-1]] / scale)[:, :, None]
        gains = IN_BAG_GAIN * (r * self._moves[0] - self._moves[1]) * tried.spread
        self._gains = gains.astype(np.float32)[:, :, None]
        self._tried, self._rates, self._groups = tried, rates[:, :, None], list(groups)
        self.boundaries = boundaries

    @property
    def is_grainy(self) -> Bools:
        """Whether each marker needs `CellNoise.left_out_extra`, going by its middle candidate."""
        shares = self._tried.shares[:, :, self.boundaries.shape[1] // 2, None]
        variance = (self._rates * shares * (1 - shares)).sum(axis=0)
        return (self._rates.max(axis=0) ** 2 > _GRAIN**2 * variance)[:, 0]

    def winners(self, rows: slice, shares: Floats) -> Winners:
        """`shares` are what `CellNoise.drawn` gives for these rows."""
        (_, count, n_groups, n_resamples), r = shares.shape, self._tried.cost_weight
        first = (self.boundaries[rows] * count + np.arange(count)[:, None]) * n_groups
        flat = shares.reshape(-1, n_resamples)
        low, high = (flat.take(first + group, axis=0) for group in self._groups)
        scores = (low if r == 1 else low * np.float32(r)) - high
        scores += self._gains[rows]
        best = scores.max(axis=1, keepdims=True)
        # Several times faster than argmax.
        places = np.arange(scores.shape[1], dtype=np.uint8)[:, None]
        place = ((scores == best).view(np.uint8) * places).max(axis=1)
        cells = (place + np.arange(count)[:, None] * len(places)) * n_resamples
        cells += np.arange(n_resamples)
        return Winners(best[:, 0], place, low.take(cells), high.take(cells))

    def drawn_shares(self, winners: Winners) -> tuple[Bools, Floats, Floats]:
        """Whether each winner is useful, and its sensitivity and specificity."""
        r = self._tried.cost_weight
        (spread,) = by_marker(winners.place, self._tried.spread.astype(np.float32))
        shares = (IN_BAG_GAIN * self._moves).astype(np.float32) * spread
        shares[0] += winners.low_share
        shares[1] += winners.high_share
        # Rounded to the digits of single precision.
        low, high = np.rint(shares.clip(0, 1) * np.float32(1e7)).astype(float)
        return winners.score > max(r - 1, 0) + 1e-6 * max(r, 1), (1e7 - high) / 1e7, low / 1e7

    def best_cuts(
        self, winners: Winners, totals: Floats, extra: Floats, resamples: Resamples
    ) -> BestCuts:
        """`totals` and `extra` are those of `CellNoise`, the latter at the winners."""
        tried, (total0, total1) = self._tried, totals.swapaxes(0, 1)[self._groups]
        moved = tried.shares - OUT_OF_BAG_LOSS * self._moves * tried.spread
        tables = tried.cut, *tried.runs, *np.array([*tried.shares, moved[0] - moved[1]], np.float32)
        cut, down, up, low_share, high_share, expected = by_marker(winners.place, *tables)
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
    """[side, resample]: a subject is left out with chance 1/e."""
    rng = generator(resamples.seed, "undrawn", resamples.start)
    counts = rng.geometric(1 - 1 / math.e, (2, resamples.stop - resamples.start)) - 1
    return counts.astype(np.int8)
