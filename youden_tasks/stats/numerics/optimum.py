"""Finding the optimum of many problems at once: globally on a grid, then locally."""

from collections.abc import Callable, Iterable

import numpy as np

from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.contract import Point, Points

_GOLDEN = (3 - 5**0.5) / 2
_MOST_CLIMBING_STEPS = 80
# A cutoff must beat chance by this much: two fitted tails nearly always cross somewhere.
_LEAST_GAIN = 1e-6


def maximise(objective: Callable[[Floats], Floats], grid: Floats, *, steps: int = 18) -> Floats:
    """Find where each problem's objective is largest, between the ends of the grid: [problem].

    `grid` is increasing, and [point] or [problem, point]. `objective` maps [problem or 1, point]
    to [problem, point]; NaN counts as lowest. The bracket around the best grid point is narrowed
    by `steps` golden sections, and a parabola through what is left gives the answer.
    """

    def height(points: Floats) -> Floats:
        values = objective(points)
        return np.where(np.isnan(values), -np.inf, values)

    heights = height(np.atleast_2d(grid))
    around = np.clip(heights.argmax(axis=1)[:, None] + [-1, 0, 1], 0, heights.shape[1] - 1)
    # Each is [(left, best, right), problem].
    x = np.take_along_axis(np.broadcast_to(grid, heights.shape), around, axis=1).T
    y = np.take_along_axis(heights, around, axis=1).T
    problems = np.arange(len(heights))
    for _ in range(steps):
        wider = np.where(x[2] - x[1] > x[1] - x[0], 2, 0)
        trial = x[1] + _GOLDEN * (x[wider, problems] - x[1])
        value = height(trial[:, None])[:, 0]
        better = value > y[1]
        end = np.where(better, 2 - wider, wider)
        for known, new in ((x, trial), (y, value)):
            known[end, problems] = np.where(better, known[1], new)
            known[1] = np.where(better, new, known[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        left, right = (x[1] - x[0]) * (y[1] - y[2]), (x[2] - x[1]) * (y[1] - y[0])
        shift = ((x[2] - x[1]) * right - (x[1] - x[0]) * left) / (left + right) / 2
    return x[1] + np.where(np.isfinite(shift), shift, 0)


def climb(
    slope: Callable[[Floats, Ints], tuple[Floats, Floats]],
    start: Floats,
    stride: Floats,
    bounds: tuple[float, float],
) -> Floats:
    """Find the peak uphill from each start, by Newton's method in a shrinking bracket.

    `slope(points, problems)` gives any function with the sign of the objective's derivative, and
    that function's own derivative. `stride` is the width of the objective's narrowest features.
    """
    points = start.copy()
    low, high = np.full_like(points, bounds[0]), np.full_like(points, bounds[1])
    active = np.arange(points.size)
    for step in range(_MOST_CLIMBING_STEPS):
        at = points[active]
        rise, bend = slope(at, active)
        low[active[rise > 0]], high[active[rise < 0]] = at[rise > 0], at[rise < 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            length = np.where(bend < 0, np.abs(rise / bend), np.inf)
        target = at + np.sign(rise) * np.minimum(length, stride[active] * 2.0 ** (step - 1))
        inside = (low[active] <= target) & (target <= high[active])
        points[active] = np.where(inside, target, (low[active] + high[active]) / 2)
        # Newton's method squares the error, so a step of 1e-5 strides leaves 1e-10.
        active = active[np.abs(points[active] - at) > 1e-5 * stride[active]]
        if not active.size:
            break
    return points


def best_rule(candidates: Iterable[Points], cost_weight: float) -> Points:
    """Return, elementwise, the first candidate with the largest sensitivity + r·specificity.

    Calling no one positive, and everyone, always compete. A candidate that is NaN never wins.
    """
    best = Point(np.inf, 0.0, 1.0) if cost_weight >= 1 else Point(-np.inf, 1.0, 0.0)
    rule = Points(*map(np.asarray, best))
    to_beat = np.asarray(max(cost_weight, 1) + _LEAST_GAIN * min(cost_weight, 1))
    for candidate in candidates:
        worth = candidate.sensitivity + cost_weight * candidate.specificity
        wins = (worth > to_beat) & np.isfinite(candidate.cutoff)
        rule = Points(*(np.where(wins, new, old) for new, old in zip(candidate, rule, strict=True)))
        to_beat = np.where(wins, worth, to_beat)
    return rule


def only_point(draws: Points) -> Point:
    """Return the result of a single problem as a `Point`."""
    return Point(*(float(np.asarray(values).item()) for values in draws))
