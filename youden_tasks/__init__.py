"""The Youden index and the best cutoff of biomarkers, with intervals that hold."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from youden_tasks.errors import InputError, NotApplicableError

if TYPE_CHECKING:
    from youden_tasks.estimation import Estimate, Interval, estimate
    from youden_tasks.results import Results, analyze, load_results
    from youden_tasks.rules.rule import Rule, load_rule
    from youden_tasks.settings import Study
    from youden_tasks.simulation.simulator import simulate
    from youden_tasks.stats.regions.region import Region
    from youden_tasks.store.contracts import schemas

__all__ = [
    "Estimate",
    "InputError",
    "Interval",
    "NotApplicableError",
    "Region",
    "Results",
    "Rule",
    "Study",
    "analyze",
    "estimate",
    "load_results",
    "load_rule",
    "schemas",
    "simulate",
]

# Imported on first use, so that `youden --help` pays for no numerical library.
_HOMES = {
    "Estimate": "estimation",
    "Interval": "estimation",
    "estimate": "estimation",
    "Results": "results",
    "analyze": "results",
    "load_results": "results",
    "schemas": "store.contracts",
    "Rule": "rules.rule",
    "load_rule": "rules.rule",
    "Study": "settings",
    "simulate": "simulation.simulator",
    "Region": "stats.regions.region",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("youden-tasks")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
