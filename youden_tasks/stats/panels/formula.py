"""A panel's formula in the markers' own units, and how its transformations are learnt."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Texts, pick

# The share of a group that may lie beyond either end of a term's range.
_TAIL = 0.01


class Predictor(NamedTuple):
    """A marker or a baseline column: numbers, or categories in an array of objects.

    A missing value is NaN or None. A censored one is -inf or +inf, and needs that side's limit.
    """

    name: str
    values: Floats | Texts
    limits: tuple[float, float] = (-np.inf, np.inf)

    @property
    def is_categorical(self) -> bool:
        return self.values.dtype == object


class NumericTerm(NamedTuple):
    """A number that is held between `low` and `high`, and then perhaps logged.

    The last three fields are the values, in the same units, that stand for one that is missing,
    censored below, or censored above.
    """

    name: str
    is_logged: bool
    low: float
    high: float
    if_missing: float
    if_below: float
    if_above: float

    def transform(self, values: Floats) -> Floats:
        """Return what the term's coefficient multiplies."""
        held = values.clip(self.low, self.high)
        held[np.isnan(values)] = self.if_missing
        held[values == -np.inf] = self.if_below
        held[values == np.inf] = self.if_above
        return np.log(held) if self.is_logged else held


class CategoryTerm(NamedTuple):
    """1 in one category. A missing or unknown category counts as the `reference`, which is 0."""

    name: str
    category: str
    reference: str

    def transform(self, values: Texts) -> Floats:
        """Return what the term's coefficient multiplies."""
        return (values == self.category).astype(float)


PanelTerm = NumericTerm | CategoryTerm


@dataclass(frozen=True)
class Formula:
    """A score that estimates the log likelihood ratio of case to control, positive above `cutoff`.

    `ridge` is the penalty with which the standardised coefficients were fitted.
    """

    intercept: float
    terms: tuple[PanelTerm, ...]
    coefficients: tuple[float, ...]
    cutoff: float
    ridge: float

    def score(self, values: Mapping[str, np.ndarray], n_samples: int) -> Floats:
        """Return each sample's score, from the `values` of the terms by name."""
        score = np.full(n_samples, self.intercept)
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            score += coefficient * term.transform(values[term.name])
        return score


def at_limits(values: Floats, limits: Floats) -> Floats:
    """Put the censored `values` [marker, sample] at their `limits` [side, marker]."""
    if not np.isinf(values).any():
        return values
    values = np.where(values == -np.inf, limits[0, :, None], values)
    return np.where(values == np.inf, limits[1, :, None], values)


def numeric_terms(
    names: Sequence[str], values: Floats, limits: Floats, is_case: Bools, shares: Floats
) -> tuple[list[NumericTerm], Floats]:
    """Learn a term for each row of `values` [marker, sample], and return them with their values.

    The logarithm is taken where it lessens the skew within the groups. A missing value stands at
    the mean on the scale so chosen, by the samples' `shares`, where it favours neither group.
    """
    values = at_limits(values, limits)
    low, high = _usual_range(values, is_case)
    values = values.clip(low[:, None], high[:, None])
    is_present = ~np.isnan(values)
    weights = is_present * shares

    # A logarithm holds zeros at half the least positive value.
    least_positive = np.where(values > 0, values, np.inf).min(axis=1)
    can_log = (low >= 0) & (least_positive < high)
    log_low = np.where(can_log, np.where(low > 0, low, least_positive / 2), 1)
    logs = np.log(np.fmax(values, log_low[:, None]))
    values = np.where(is_present, values, 0)
    is_logged = can_log & (_skew(logs, weights, is_case) < _skew(values, weights, is_case) - 1e-9)
    values = np.where(is_logged[:, None], logs, values)
    low = np.where(is_logged, log_low, low)

    mean = _mean(values, weights)
    if_missing = np.exp(mean, out=mean.copy(), where=is_logged)
    stand_ins = np.array([if_missing, *limits]).clip(low, high)
    fields = (field.tolist() for field in (is_logged, low, high, *stand_ins))
    terms = [NumericTerm(*term) for term in zip(names, *fields, strict=True)]
    return terms, np.where(is_present & (low < high)[:, None], values, mean[:, None])


def category_terms(name: str, values: Texts) -> list[CategoryTerm]:
    """Return a term for each category but the commonest."""
    counts = Counter(value for value in values if value is not None)
    categories = sorted(counts, key=lambda category: (-counts[category], category))
    return [CategoryTerm(name, category, categories[0]) for category in categories[1:]]


def _usual_range(values: Floats, is_case: Bools) -> tuple[Floats, Floats]:
    """Return the range of each row that spans both groups' 1st to 99th percentiles; 0 if empty.

    Percentiles of all samples together would cut off the very cases of a rare disease.
    """
    ends = []
    for group in (~is_case, is_case):
        ordered = np.sort(values[:, group], axis=1)
        last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
        n_beyond = np.ceil(_TAIL * last).astype(int)
        ends += [pick(ordered, n_beyond), pick(ordered, last - n_beyond)]
    low, high = np.fmin.reduce(ends), np.fmax.reduce(ends)
    return np.where(np.isnan(low), 0, low), np.where(np.isnan(high), 0, high)


def _mean(values: Floats, weights: Floats) -> Floats:
    """Return each row's weighted mean, or 0 if it has no weight."""
    return np.vecdot(values, weights) / np.maximum(weights.sum(axis=1), 1e-300)


def _skew(values: Floats, weights: Floats, is_case: Bools) -> Floats:
    """Return the absolute skewness of each row about its groups' own means."""
    controls, cases = (_mean(values, weights * group)[:, None] for group in (~is_case, is_case))
    deviations = values - np.where(is_case, cases, controls)
    squares = np.square(deviations)
    cubed_spread = _mean(squares, weights) ** 1.5
    return np.abs(_mean(squares * deviations, weights)) / np.maximum(cubed_spread, 1e-300)
