"""Notes for the intervals and regions that simulations show to cover less than they claim.

Each figure is the coverage of a nominal 95% interval or region; docs/validation.md has them all.
"""

from youden_tasks.stats.method import Fit

_INTERVALS = {
    ("kernel", "bootstrap"): (
        "Smoothing biases J downward, and in simulations its 95% bootstrap interval often covered "
        "less than 90%."
    ),
    ("inverse_gaussian", "parametric_bootstrap"): (
        "In simulations this 95% interval covered as little as 87% with 20 values a group. "
        "The gpq interval holds its level."
    ),
}

_REGIONS = {
    ("boxcox", "gpq"): (
        "This region treats the Box–Cox power as known, so it covers less often than it claims."
    ),
}


def interval_caveats(method: str, ci: str, fit: Fit) -> tuple[str, ...]:
    note = _INTERVALS.get((method, ci))
    return (note,) if note else ()


def region_caveats(method: str, region: str, fit: Fit) -> tuple[str, ...]:
    note = _REGIONS.get((method, region))
    return (note,) if note else ()
