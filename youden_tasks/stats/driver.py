"""Runs a method on a block of markers, inside the conventions that all methods share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core import caveats, conventions
from youden_tasks.stats.core.arrays import Bools
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import (
    QUANTITIES,
    BlockFit,
    BlockLimits,
    Config,
    Fit,
    Method,
    Points,
    Request,
)
from youden_tasks.stats.core.conventions import Directions, oriented
from youden_tasks.stats.core.result import (
    CUTOFF,
    LOW,
    VALUE,
    Diagnostic,
    EstimateRows,
    MethodResult,
    RegionResult,
    joined,
    placed,
    row_status,
    swapped_back,
)
from youden_tasks.stats.regions.region import Region

# The interval's name in a request for point estimates alone.
NO_CI = "none"


def run(request: Request, block: Block, directions: Directions = "higher") -> MethodResult:
    """Run a method on a block. Every marker gets a row or more, and one that `is_default`."""
    method = get_method(request.method)
    parts = []
    lower = np.zeros(len(block), bool)
    for part in oriented(block, request.config, directions):
        result = _run_oriented(method, request, part.block, part.config)
        conventions.finish(result.estimates, part.block, part.config, part.lower)
        parts.append(placed(swapped_back(result) if part.lower else result, part.rows))
        lower[part.rows] = part.lower
    return replace(joined(parts), lower=lower)


def refused(request: Request, rows: Sequence[int], reason: str) -> MethodResult:
    """Return the rows that `run` would have given, with a reason in place of the numbers."""
    error = NotApplicableError(reason)
    return _refuse(get_method(request.method), request, rows, request.config, error)


class _Attempt(NamedTuple):
    """An interval or region that was tried: its result, or why it does not apply."""

    name: str
    result: Any
    error: NotApplicableError | None
    is_default: bool


def _attempt(
    asked: tuple[str, ...], preferred: Sequence[str], build: Callable[[str], Any]
) -> list[_Attempt]:
    """Build what was asked for. The default is the first that applies, or else the first."""
    only_default = asked == ("default",)
    attempts = []
    for name in preferred if only_default or asked == ("all",) else asked:
        try:
            attempts.append(_Attempt(name, build(name), None, False))
        except NotApplicableError as error:
            attempts.append(_Attempt(name, None, error, False))
        if only_default and not attempts[-1].error:
            break
    if not attempts:
        return []
    default = next((place for place, tried in enumerate(attempts) if not tried.error), 0)
    attempts[default] = attempts[default]._replace(is_default=True)
    return [attempts[default]] if only_default else attempts


def _attempt_intervals(
    method: Method, request: Request, config: Config, build: Callable[[str], Any]
) -> list[_Attempt]:
    """Try to `build` each interval that the request asks for."""
    return _attempt(request.ci or (NO_CI,), method.preferred_intervals(config), build)


def _attempt_regions(
    method: Method, request: Request, row: int, build: Callable[[str], Region]
) -> list[RegionResult]:
    """Try to `build` each region that the request asks for, for the marker in `row`."""
    return [
        RegionResult(row, name, region, row_status(error), str(error or ""))
        for name, region, error, _ in _attempt(request.region, list(method.regions), build)
    ]


def _raise_for_any(error: NotApplicableError, name: str) -> NoReturn:
    """Raise `error`, in place of building the interval or region of any `name`."""
    raise error.with_traceback(None)


def _refuse(
    method: Method,
    request: Request,
    rows: Sequence[int],
    config: Config,
    error: NotApplicableError,
) -> MethodResult:
    """Return the requested intervals and regions of these markers, all refused with `error`."""
    fail = partial(_raise_for_any, error)
    parts = [
        MethodResult(EstimateRows.blank(rows, interval.name, interval.is_default, error))
        for interval in _attempt_intervals(method, request, config, fail)
    ]
    regions = [region for row in rows for region in _attempt_regions(method, request, row, fail)]
    return replace(joined(parts), regions=regions)


def _run_oriented(method: Method, request: Request, block: Block, config: Config) -> MethodResult:
    """Run the method on a block whose cases are expected higher, refusing what it cannot take."""
    refusals = conventions.refusals(method, block, config)
    parts = [_refuse(method, request, [row], config, error) for row, error in refusals.items()]
    usable = np.setdiff1d(np.arange(len(block)), list(refusals))
    for rows in [usable] if method.vectorised else usable[:, None]:
        if rows.size:
            parts.append(placed(_run_usable(method, request, block.select(rows), config), rows))
    return joined(parts)


def _run_usable(method: Method, request: Request, block: Block, config: Config) -> MethodResult:
    """Fit markers that the conventions allow, and build their intervals and regions."""
    rows = np.arange(len(block))
    try:
        fit = _fit_block(method, block, config)
    except NotApplicableError as refusal:
        return _refuse(method, request, rows.tolist(), config, refusal)

    def build(name: str) -> BlockLimits | None:
        return None if name == NO_CI else _limits_of(method, fit, name)

    parts = []
    diagnostics = dict(fit.diagnostics)
    is_separated = _is_separated(block, config)
    for name, limits, error, is_default in _attempt_intervals(method, request, config, build):
        estimates = EstimateRows.blank(rows, name, is_default, error)
        parts.append(MethodResult(estimates))
        if not error:
            notes = caveats.interval_caveats(method.name, name, fit, ~is_separated)
            _fill_estimates(estimates, fit, limits, notes, is_separated)
            diagnostics.update(limits.diagnostics if limits else {})
    regions = [
        region
        for row in (rows.tolist() if request.region else ())
        for region in _attempt_regions(
            method, request, row, partial(_region_with_caveats, method, fit, row, is_separated[row])
        )
    ]
    # Only NaN differs from itself, and a diagnostic may be text.
    known = [Diagnostic(name, rows[v == v], v[v == v]) for name, v in diagnostics.items()]
    return MethodResult(joined(parts).estimates, regions, known)


def _fill_estimates(
    estimates: EstimateRows,
    fit: BlockFit,
    limits: BlockLimits | None,
    interval_caveats: Mapping[str, Bools],
    is_separated: Bools,
) -> None:
    """Write the fit's values, limits and notes into `estimates`; separated groups get J = 1."""
    estimates.numbers[:, :, VALUE] = np.column_stack([fit.points.j, *fit.points])
    notes = dict(fit.notes)
    if limits:
        estimates.numbers[:, :, LOW:] = limits.limits
        notes |= {**limits.notes, **interval_caveats}
    for note, where in notes.items():
        estimates.add_note(note, where & ~is_separated)
    if is_separated.any():
        apart = fit.block.select(np.flatnonzero(is_separated))
        estimates.numbers[is_separated] = conventions.separated_numbers(apart, fit.config)
        estimates.add_note(conventions.SEPARATED_NOTE, is_separated)
        # A method that found the gap itself keeps its own place in it.
        found_gap = is_separated & (fit.points.j == 1)
        estimates.numbers[found_gap, CUTOFF, VALUE] = fit.points.cutoff[found_gap]


def _region_with_caveats(
    method: Method, fit: BlockFit, row: int, is_separated: bool, name: str
) -> Region:
    """Build one marker's joint region of this `name`, and add the caveats to its notes."""
    if is_separated:
        raise NotApplicableError("The groups do not overlap, so there is no joint region.")
    marker_fit = fit.of_marker(row)
    region = method.regions[name](marker_fit)
    notes = *region.notes, *caveats.region_caveats(method.name, name, marker_fit)
    return replace(region, notes=tuple(dict.fromkeys(notes)))


@dataclass(frozen=True, kw_only=True)
class _SingleFit(BlockFit):
    """The fit of a one-marker method, as that of a block of one."""

    marker_fit: Fit

    def of_marker(self, row: int) -> Fit:
        return self.marker_fit


def _fit_block(method: Method, block: Block, config: Config) -> BlockFit:
    """Fit the method to a block, which holds one marker unless the method is vectorised."""
    if method.vectorised:
        return method.fit(block, config)
    sample = block.sample(0)
    if method.check:
        method.check(sample, config)
    if _is_separated(block, config)[0]:
        return BlockFit(block=block, config=config, points=Points(*np.full((3, 1), np.nan)))
    fit = method.fit(sample, config)
    return _SingleFit(
        block=block,
        config=config,
        points=Points(*np.array(fit.point, float)[:, None]),
        notes=dict.fromkeys(fit.notes, np.ones(1, bool)),
        diagnostics={name: np.array([value]) for name, value in fit.diagnostics.items()},
        marker_fit=fit,
    )


def _limits_of(method: Method, fit: BlockFit, ci: str) -> BlockLimits | None:
    """Return the limits of the interval `ci`, or None where separated groups left no fit."""
    if not isinstance(fit, _SingleFit):
        return method.intervals[ci](fit) if method.vectorised else None
    interval = method.intervals[ci](fit.marker_fit)
    limits = np.array([[getattr(interval, quantity) for quantity in QUANTITIES]])
    return BlockLimits(limits, dict.fromkeys(interval.notes, np.ones(1, bool)))


def _is_separated(block: Block, config: Config) -> np.ndarray:
    """Say which markers' groups do not overlap, and so are given J = 1."""
    # Pooled values separate easily, and say little about individuals when they do.
    return block.is_separated & (config.pool_size == 1)
