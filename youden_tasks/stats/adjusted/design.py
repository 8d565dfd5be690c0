"""Covariates as the terms of a regression, and the profiles at which it is reported."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Bools, Floats, Texts

Covariates = Mapping[str, Floats | Texts]
Profile = dict[str, float | str]

MOST_CATEGORIES = 50
MOST_PROFILES = 2000
# A numeric covariate gets as many of these points as keep the grid readable.
_GRID_POINTS = (9, 5, 3, 1)
_READABLE_GRID = 100


class Design(NamedTuple):
    subjects: Floats  # [subject, term]
    profiles: Floats  # [profile, term]


def is_numeric(values: Floats | Texts) -> bool:
    return values.dtype != object


def is_known(values: Floats | Texts) -> Bools:
    if is_numeric(values):
        return ~np.isnan(values)
    return np.array([value is not None for value in values], bool)


def design(covariates: Covariates, profiles: Sequence[Profile], size: int) -> Design:
    """Build an intercept, each numeric covariate standardised, and a term for each category.

    The terms are redundant. Fits use a generalised inverse, and a profile whose category is absent
    from the subjects is then recognised as beyond their reach.
    """
    columns = [np.ones(size + len(profiles))]
    for name, observed in covariates.items():
        values = np.append(
            observed, np.array([profile[name] for profile in profiles], observed.dtype)
        )
        if is_numeric(observed):
            spread = np.std(observed - observed[0])
            moved = values - (observed.mean() if spread else observed[0])
            columns.append(moved / spread if spread else 1.0 * (moved != 0))
        else:
            columns += [1.0 * (values == category) for category in sorted(set(values))]
    terms = np.column_stack(columns)
    return Design(terms[:size], terms[size:])


def profiles_at(
    covariates: Covariates, chosen: Mapping[str, Sequence[float | str]]
) -> list[Profile]:
    """List every combination of the chosen values, and of a grid for the other covariates."""
    known = {name: values[is_known(values)] for name, values in covariates.items()}
    for name, values in known.items():
        if not values.size:
            raise NotApplicableError(f"The covariate {name} has no values here.")
        if not is_numeric(values) and len(set(values)) > MOST_CATEGORIES:
            raise NotApplicableError(
                f"The covariate {name} has {len(set(values)):,} categories; merge them into at "
                f"most {MOST_CATEGORIES}."
            )
    for points in _GRID_POINTS:
        axes = [
            _as_values_of(name, values, chosen[name])
            if chosen.get(name)
            else _default_values(values, points)
            for name, values in known.items()
        ]
        count = math.prod(map(len, axes))
        if count <= _READABLE_GRID:
            break
    if count > MOST_PROFILES:
        raise NotApplicableError(
            f"The covariates' values make {count:,} combinations; choose at most "
            f"{MOST_PROFILES:,} with adjust_at."
        )
    return [dict(zip(known, values, strict=True)) for values in product(*axes)]


def _default_values(values: Floats | Texts, points: int) -> list[float | str]:
    """List every category; or some observed values from the 5th to the 95th percentile."""
    distinct = sorted(set(values.tolist()))
    if not is_numeric(values) or len(distinct) <= points:
        return distinct
    shares = np.linspace(0.05, 0.95, points) if points > 1 else [0.5]
    return np.unique(np.quantile(values, shares, method="nearest")).tolist()


def _as_values_of(
    name: str, values: Floats | Texts, chosen: Iterable[float | str]
) -> list[float | str]:
    """Read the chosen values in the column's type: 1 may be the category '1', '50' an age."""
    if is_numeric(values):
        try:
            return list(dict.fromkeys(float(value) for value in chosen))
        except ValueError:
            raise NotApplicableError(
                f"adjust_at gives text for {name}, which is numeric."
            ) from None
    categories = {category.casefold(): category for category in sorted(set(values))}
    texts = (value if isinstance(value, str) else f"{value:.15g}" for value in chosen)
    matched = (text if text in values else categories.get(text.casefold(), text) for text in texts)
    return list(dict.fromkeys(matched))
