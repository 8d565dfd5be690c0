"""The catalogue of methods. Each name is a file in `methods/` that defines `METHOD`."""

from importlib import import_module
from typing import TYPE_CHECKING

from youden_tasks.errors import InputError, unknown_name

if TYPE_CHECKING:
    from youden_tasks.stats.core.contract import Method

METHOD_NAMES = (
    "rank_drm",
    "empirical",
    "drm",
    "binormal",
    "boxcox",
    "kernel",
    "roc_glm",
    "hcns",
    "gamma",
    "inverse_gaussian",
    "zero_spike",
)


def get_method(name: str) -> "Method":
    """Import a method on first use: a default run should not pay for scipy's optimisers."""
    if name not in METHOD_NAMES:
        raise InputError(unknown_name("method", name, METHOD_NAMES))
    return import_module(f"youden_tasks.stats.methods.{name}").METHOD
