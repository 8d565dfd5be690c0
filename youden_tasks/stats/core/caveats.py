"""Notes for the intervals and regions that simulations show to cover less than they claim.

A weakness is a kind of data on which a nominal 95% interval covered under 90%; its figures are
those of docs/validation.md. A wrong model is left to each method's own check.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.contract import BlockFit, Fit
from youden_tasks.stats.measures import ks

_FEW_VALUES = 30
_WEAK_J, _STRONG_J = 0.25, 0.8
_SKEWED = 1.5


class _Weakness(NamedTuple):
    """A kind of data, with the lowest coverage on it in percent, by "method interval-or-region"."""

    applies: Callable[[Fit], bool]
    situation: str
    intervals: Mapping[str, int]
    regions: Mapping[str, int]


def _may_be_useless(fit: Fit) -> bool:
    """Say whether the test of J = 0 fails to reject."""
    return not ks.rejects_null(fit.sample, fit.config)


def _is_tied_at_cutoff(fit: Fit) -> bool:
    """Say whether a value beside the cutoff holds more of a group than a standard error."""
    measured = fit.sample.measured
    above = int(np.searchsorted(measured, fit.point.cutoff, side="right"))
    beside = set(measured[max(above - 1, 0) : above + 1]) - {fit.config.options.get("spike_at")}
    return bool(np.isfinite(fit.point.cutoff)) and any(
        np.sum(group == value) >= max(3, np.sqrt(group.size) / 2)
        for group in fit.sample.groups
        for value in beside
    )


def _is_skewed(fit: Fit) -> bool:
    def skewness(values: Floats) -> float:
        centred = (values - values.mean()) / np.ptp(values)
        return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)

    return any(np.ptp(group) > 0 and abs(skewness(group)) > _SKEWED for group in fit.sample.groups)


_WEAKNESSES = (
    _Weakness(
        _may_be_useless,
        "The test of J = 0 does not reject, so a lower limit above 0 proves nothing. "
        "On simulated markers with J = 0",
        {
            "binormal gpq": 70,
            "binormal bootstrap": 68,
            "boxcox bootstrap": 77,
            "kernel bootstrap": 46,
            "roc_glm bootstrap": 82,
            "hcns bootstrap": 45,
            "gamma gpq": 81,
            "gamma parametric_bootstrap": 82,
            "inverse_gaussian gpq": 82,
            "inverse_gaussian parametric_bootstrap": 80,
            "zero_spike bootstrap": 77,
        },
        {},
    ),
    _Weakness(
        lambda fit: fit.point.j < _WEAK_J,
        "The marker is weak. On simulated markers with J = 0.1",
        {"binormal delta": 88, "boxcox delta": 88, "hcns bootstrap": 81},
        {
            "binormal el": 86,
            "binormal delta": 84,
            "binormal gpq": 87,
            "boxcox el": 88,
            "boxcox delta": 86,
        },
    ),
    _Weakness(
        lambda fit: fit.point.j > _STRONG_J,
        "The groups barely overlap. On simulated markers with J = 0.9",
        {
            "drm bootstrap": 87,
            "boxcox bootstrap": 88,
            "roc_glm bootstrap": 82,
            "hcns bootstrap": 27,
            "zero_spike bootstrap": 89,
        },
        {},
    ),
    _Weakness(
        lambda fit: min(fit.sample.n0, fit.sample.n1) < _FEW_VALUES,
        f"A group has fewer than {_FEW_VALUES} values. In simulations with 15 a group",
        {
            "drm bootstrap": 85,
            "binormal bootstrap": 84,
            "boxcox bootstrap": 86,
            "roc_glm bootstrap": 84,
            "hcns bootstrap": 69,
            "gamma parametric_bootstrap": 88,
            "inverse_gaussian parametric_bootstrap": 89,
            "zero_spike bootstrap": 87,
        },
        {},
    ),
    _Weakness(
        _is_tied_at_cutoff,
        "Many values beside the cutoff are tied, which rank_drm allows for and this method does "
        "not. On simulated rounded values",
        {
            "drm bootstrap": 85,
            "drm wald": 64,
            "drm fieller": 64,
            "binormal delta": 31,
            "binormal gpq": 36,
            "binormal bootstrap": 39,
            "boxcox delta": 76,
            "boxcox bootstrap": 69,
            "kernel bootstrap": 80,
            "roc_glm bootstrap": 82,
            "hcns bootstrap": 84,
            "gamma gpq": 65,
            "gamma parametric_bootstrap": 53,
            "inverse_gaussian gpq": 78,
            "inverse_gaussian parametric_bootstrap": 70,
            "zero_spike bootstrap": 70,
        },
        {
            "drm wald": 88,
            "binormal el": 29,
            "binormal delta": 14,
            "binormal gpq": 20,
            "boxcox el": 74,
            "boxcox delta": 78,
            "boxcox gpq": 66,
            "kernel el": 84,
            "kernel smoothed_bootstrap": 78,
        },
    ),
    _Weakness(
        _is_skewed,
        "The values are skewed, and a kernel of one width blurs them; their logarithms may suit "
        "it better. On simulated lognormal values",
        {"kernel bootstrap": 76},
        {"kernel el": 65, "kernel smoothed_bootstrap": 73},
    ),
    _Weakness(
        lambda fit: fit.config.has_costs,
        "Costs can move the cutoff to where smoothing distorts most. On simulated, mildly skewed "
        "values",
        {"kernel bootstrap": 86},
        {},
    ),
    _Weakness(
        lambda fit: True,
        "This region treats the Box–Cox power as known. In simulations",
        {},
        {"boxcox gpq": 73},
    ),
    _Weakness(
        lambda fit: True,
        "This region ignores the bias of smoothing. In simulations of well-behaved values",
        {},
        {"kernel smoothed_bootstrap": 89},
    ),
)


def interval_caveats(method: str, ci: str, fit: BlockFit, fitted: Bools) -> dict[str, Bools]:
    """Return each caveat of this interval, and which of the `fitted` markers it concerns."""
    return {
        f"{weakness.situation}, these 95% intervals covered as little as {coverage}%.": np.array(
            [has and weakness.applies(fit.of_marker(row)) for row, has in enumerate(fitted)], bool
        )
        for weakness in _WEAKNESSES
        if (coverage := weakness.intervals.get(f"{method} {ci}"))
    }


def region_caveats(method: str, region: str, fit: Fit) -> tuple[str, ...]:
    return tuple(
        f"{weakness.situation}, this 95% region covered as little as {coverage}%."
        for weakness in _WEAKNESSES
        if (coverage := weakness.regions.get(f"{method} {region}")) and weakness.applies(fit)
    )
