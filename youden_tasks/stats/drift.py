"""Watching a share over time, with few false alarms and one alarm for each move.

A test of every week at 5% would raise a false alarm in most years. So the level is spread over a
year's looks, and the last 1, 2, 4, … periods are pooled, which finds small moves as well as large.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.fixed_rules import fisher_p_values

_WINDOWS = (1, 2, 4, 8, 16, 32)
# The level of each test. Together they keep false alarms under 5% in a year of weekly looks. Most
# of that goes to the share called positive, which needs no outcome and so can warn first.
_LEVELS = {"positive_share": 3e-4, "sensitivity": 5e-5, "specificity": 5e-5, "uncalled_share": 5e-5}
# A smaller move is not worth an alarm, however sure it is. A second alarm takes a larger one.
_SMALLEST_MOVE, _SMALLEST_FURTHER_MOVE = 0.05, 0.15


class Move(NamedTuple):
    """At period `at` the share was seen to be `value`, in `size` samples from period `since` on.

    It `is_alarm` if that is away from the reference. Otherwise the share is back.
    """

    at: int
    since: int
    value: float
    size: float
    is_alarm: bool


def moves(periods: Share, reference: Share, alpha: float, may_pool: bool = True) -> Iterator[Move]:
    """Yield each time that a share [period] leaves its reference, moves further, or comes back.

    A move depends on no later period. Without `may_pool`, for periods that may hold the same
    subjects, each is tested alone.
    """
    sizes = np.where(np.isnan(periods.value), 0, periods.size)
    marked = np.concatenate([[0], np.cumsum(np.nan_to_num(periods.value) * sizes)])
    total = np.concatenate([[0], np.cumsum(sizes)])

    def pooled(first: np.ndarray | int, end: np.ndarray | int) -> Share:
        size = total[end] - total[first]
        return Share((marked[end] - marked[first]) / np.where(size > 0, size, np.nan), size)

    # [period, window]. A window never reaches back past the last move.
    ends = np.arange(1, len(sizes) + 1)[:, None]
    last: Move | None = None
    while True:
        start = last.at + 1 if last else 0
        firsts = np.maximum(ends[start:] - (_WINDOWS if may_pool else 1), start)
        windows = pooled(firsts, ends[start:])
        p_values = away = _p_values_of_move(windows, reference, _SMALLEST_MOVE)
        if last and last.is_alarm:
            held = pooled(last.since, firsts if may_pool else start)
            is_back = np.abs(windows.value - reference.value) < _SMALLEST_MOVE
            is_anew = (away < alpha) & _is_further(windows, held, reference)
            from_held = _p_values_of_move(windows, held, _SMALLEST_MOVE)
            p_values = np.where(is_back | is_anew, from_held, 1)
        seen = np.flatnonzero((p_values < alpha).any(axis=1))
        if not seen.size:
            return
        place = seen[0], p_values[seen[0]].argmin()
        value, size = float(windows.value[place]), float(windows.size[place])
        last = Move(start + int(seen[0]), int(firsts[place]), value, size, away[place] < alpha)
        yield last


def level_of(share: str, is_of_pair: bool) -> float:
    """Return the level at which a share is tested. The two cutoffs of a pair divide theirs."""
    return _LEVELS[share] / 2 if is_of_pair else _LEVELS[share]


def _p_values_of_move(windows: Share, start: Share, smallest: float) -> np.ndarray:
    """Test each window against where the share started; 1 where it moved by under `smallest`."""
    has_moved = np.abs(windows.value - start.value) >= smallest
    moved = [np.broadcast_to(part, has_moved.shape)[has_moved] for part in (*windows, *start)]
    p_values = np.ones(has_moved.shape)
    p_values[has_moved] = fisher_p_values(Share(*moved[:2]), Share(*moved[2:]))
    return p_values


def _is_further(windows: Share, held: Share, reference: Share) -> np.ndarray:
    """Tell which windows lie well beyond the share `held` since an alarm, or on the other side."""
    side = np.sign(held.value - reference.value)
    has_crossed = side * (windows.value - reference.value) < 0
    return has_crossed | (side * (windows.value - held.value) >= _SMALLEST_FURTHER_MOVE)
