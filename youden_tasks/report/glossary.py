"""The catalogue's names in words that suit a paper. A name that is not here stands as it is."""

import re
from collections.abc import Iterable

METHODS = {
    "rank_drm": "density ratio model on ranks",
    "empirical": "empirical estimator",
    "drm": "density ratio model",
    "binormal": "binormal model",
    "boxcox": "Box–Cox normal model",
    "kernel": "kernel estimator",
    "roc_glm": "ROC regression model",
    "hcns": "hazard-constrained spline model",
    "gamma": "gamma model",
    "inverse_gaussian": "inverse Gaussian model",
    "zero_spike": "Box–Cox model with a mass at zero",
}

# Of intervals and of joint regions.
CONSTRUCTIONS = {
    "wald": "Wald",
    "fieller": "Fieller",
    "delta": "delta method",
    "gpq": "generalised pivot",
    "bootstrap": "percentile bootstrap",
    "parametric_bootstrap": "parametric bootstrap",
    "smoothed_bootstrap": "smoothed bootstrap",
    "logit": "logit Wald",
    "el": "empirical likelihood",
}

STATUSES = {
    "not_applicable": "Not applicable",
    "insufficient_data": "Too little data",
    "failed": "Failed",
}


def method_title(name: str) -> str:
    return METHODS.get(name, name)


def construction_title(name: str) -> str:
    return CONSTRUCTIONS.get(name, name)


def test_title(diagnostic: str) -> str:
    """Such as "normality of the cases" for normality_cases_p_value."""
    words = diagnostic.removesuffix("p_value").replace("_", " ").strip()
    return re.sub(r" (cases|controls)$", r" of the \1", words)


def in_prose(words: Iterable[str], conjunction: str = "and") -> str:
    """Such as "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last
