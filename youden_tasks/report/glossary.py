"""Names and settings in words that suit a paper. A name that is not here stands as it is."""

import re
from collections.abc import Iterable

from youden_tasks.ingest.design import has_design
from youden_tasks.report.numbers import format_level
from youden_tasks.settings import Study, primary_method
from youden_tasks.settings.methods import RANKING_CRITERIA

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
    """Name a test, such as "normality of the cases" for normality_cases_p_value."""
    words = diagnostic.removesuffix("p_value").replace("_", " ").strip()
    return re.sub(r" (cases|controls)$", r" of the \1", words)


def requirement(criterion: str, target: float) -> str:
    """Write a target, such as "specificity ≥ 98%"."""
    return f"{criterion.removeprefix('min_')} ≥ {format_level(target)}"


def ranking_title(study: Study) -> str:
    """Name what ranks the markers, such as "sensitivity at specificity ≥ 98%"."""
    if criterion := RANKING_CRITERIA.get(study.rank_by):
        return f"{study.rank_by} at {requirement(criterion, getattr(study, criterion)[0])}"
    return study.rank_by.upper()


def is_smoothed(study: Study) -> bool:
    """Tell whether the leaderboard's shares come from a fit, with counts to compare them with."""
    return primary_method(study) != "empirical" and study.pool_size == 1


def why_counts_differ(study: Study) -> str | None:
    """Say why the headline's percentages are not its counts' own, if they are not."""
    reasons = {
        "smoothed": is_smoothed(study) and study.rank_by not in RANKING_CRITERIA,
        "weighted": has_design(study),
    }
    words = [reason for reason, holds in reasons.items() if holds]
    return f"Percentages are {in_prose(words)}; counts are not." if words else None


def in_prose(words: Iterable[str], conjunction: str = "and") -> str:
    """Join words as in a sentence: "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last
