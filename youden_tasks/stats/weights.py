"""The weights of a study's design: repeated samples, follow-up, and balanced groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from youden_tasks.stats.core.arrays import Bools, Floats, Ints, Texts
from youden_tasks.stats.numerics.logistic import fit_logistic

# ── Several samples from one subject, and how a group's weight is spread over its subjects.


def cluster_weights(subjects: Ints, is_case: Bools) -> Floats:
    """Weigh each sample by 1 over its subject's samples in that group, so each counts once."""
    subject_in_group = 2 * subjects.astype(np.int64) + is_case
    return 1 / np.bincount(subject_in_group)[subject_in_group]


def subject_totals(weights: Floats, subjects: Ints) -> Floats:
    """Return the weight of each subject that has any, heaviest first."""
    totals = np.bincount(subjects, weights).astype(float)
    return np.sort(totals[totals > 0])[::-1]


def effective_subjects(weights: Floats, subjects: Ints) -> float:
    """Return how many equally weighted subjects would give as precise a mean (Kish 1965)."""
    totals = subject_totals(weights, subjects)
    return float(totals.sum() ** 2 / np.square(totals).sum()) if totals.size else 0.0


# ── Cases and controls at a horizon, weighted for those who were lost before it.
# These are the inverse probability of censoring weights of Uno et al. (2007), with competing events
# as in Blanche, Dartigues and Jacqmin-Gadda (2013). They assume that loss is unrelated to the
# marker.


class AtHorizon(NamedTuple):
    """Who is a case by the horizon, weights (0 if lost), and the chance of not being lost."""

    is_case: Bools
    weights: Floats
    still_followed: float


def at_horizon(
    time: Floats, is_event: Bools, is_competing: Bools, horizon: float, weights: Floats
) -> AtHorizon:
    """Weigh each subject whose state at the horizon is known by 1/G(min(time, horizon)−).

    G is the Kaplan–Meier curve of censoring, in which the subjects count by `weights`. One who was
    last seen well at the horizon itself is a control: many studies end everyone's follow-up there.
    """
    is_censored = ~is_event & ~is_competing
    times, position = np.unique(time, return_inverse=True)
    leaving = np.bincount(position, weights)
    censored = np.bincount(position, weights * is_censored)
    later = np.append(np.cumsum(leaving[::-1])[-2::-1], 0)
    # At equal times the events come first, so they are not at risk of being censored then.
    stays = np.divide(later, later + censored, out=np.ones(len(times)), where=censored > 0)
    just_before = np.append(1, np.cumprod(stays))
    followed = just_before[np.searchsorted(times, np.minimum(time, horizon))]
    is_known = ~is_censored | (time >= horizon)
    return AtHorizon(
        is_event & (time <= horizon),
        np.where(is_known, 1 / followed, 0),
        float(just_before[np.searchsorted(times, horizon)]),
    )


# ── Overlap weights, which make cases and controls alike (Li, Morgan and Zaslavsky 2018).
# With e the chance of being a case by logistic regression, a case weighs 1 − e and a control e. The
# score equations then say that the groups' weighted means agree in every term of the regression.

# Floats, or texts.
Column = np.ndarray

# The weights are scaled to this total, beside which the ridge is negligible. It is there to settle
# redundant terms, and to keep the fit finite where a stretch of values holds one group only.
_TOTAL_WEIGHT, _RIDGE = 1e6, 1e-6
_LEAST_CHANCE = 1e-12
# A spline gains a term at each of these sizes of the smaller group, as a finer curve would show.
_FEWEST_TERMS, _SIZES_FOR_A_TERM = 3, (100, 1000)


def overlap_weights(
    columns: Sequence[Column], is_case: Bools, weights: Floats, subjects: Ints
) -> Floats:
    """Return factors for `weights` that balance the groups; 0 in a category of one group only.

    A column of floats gets a spline, and a column of texts a term for each category.
    """
    kept = _in_shared_categories(columns, is_case)
    factors = np.zeros(len(is_case))
    if is_case[kept].all() or not is_case[kept].any():
        return factors
    is_case, weights, subjects = is_case[kept], weights[kept], subjects[kept]
    smaller = min(len(np.unique(subjects[group])) for group in (is_case, ~is_case))
    n_terms = _FEWEST_TERMS + sum(smaller >= size for size in _SIZES_FOR_A_TERM)
    # Knots follow both groups equally, or a small group would be left with none.
    shares = weights / np.bincount(is_case, weights)[is_case.astype(int)] / 2
    # Samples that are alike in every column are fitted as one, and so get the very same chance.
    pattern = np.zeros(len(is_case), np.int64)
    for column in columns:
        codes = category_codes(column[kept])
        _, first, pattern = np.unique(pattern * len(codes) + codes, True, True)
    terms: list[np.ndarray] = [np.ones((1, len(first)))]
    for column in (whole[kept] for whole in columns):
        if column.dtype == object:
            codes = category_codes(column[first])
            terms.append(codes == np.arange(1, codes.max() + 1)[:, None])
        else:
            terms.append(
                _natural_spline(column[first], _quantile_knots(column, shares, n_terms + 1))
            )
    scaled = weights * (_TOTAL_WEIGHT / weights.sum())
    cases, everyone = (np.bincount(pattern, w).astype(float) for w in (scaled * is_case, scaled))
    fit = fit_logistic(np.vstack(terms)[None], cases[None], everyone[None], ridge=_RIDGE)
    chance = fit.probabilities[0, pattern]
    factors[kept] = np.maximum(np.where(is_case, 1 - chance, chance), _LEAST_CHANCE)
    return factors


def overlap(factors: Floats, is_case: Bools, weights: Floats) -> float:
    """Measure how alike the groups were: 1 if wholly, and 0 if the columns tell them apart.

    It is the mean of e(1 − e) over p(1 − p), with p the share of cases: 1 minus Tjur's (2009) R².
    """
    share = np.average(is_case, weights=weights)
    return float(np.average(factors, weights=weights) / (2 * share * (1 - share)))


def category_codes(column: Column) -> Ints:
    """Number the distinct values 0, 1, 2 … in order, and return each sample's number."""
    if column.dtype != object:
        return np.unique(column, return_inverse=True)[1]
    codes = {text: code for code, text in enumerate(categories(column))}
    return np.fromiter(map(codes.__getitem__, column), np.int64, len(column))


def categories(column: Texts) -> list[str | None]:
    """List the distinct texts in order, and then None if any cell is blank."""
    return sorted(set(column), key=lambda text: (text is None, text))


def _in_shared_categories(columns: Sequence[Column], is_case: Bools) -> Bools:
    """Mark the samples whose categories all hold both groups. Each drop may force another."""
    coded = [category_codes(column) for column in columns if column.dtype == object]
    kept = np.ones(len(is_case), bool)
    while True:
        before = kept.sum()
        for codes in coded:
            for group in (is_case, ~is_case):
                kept &= np.bincount(codes, kept & group)[codes] > 0
        if kept.sum() == before:
            return kept


def _quantile_knots(values: Floats, shares: Floats, count: int) -> Floats:
    """Place knots at evenly spaced quantiles from 5% to 95%; fewer where values are tied."""
    distinct, position = np.unique(values, return_inverse=True)
    if len(distinct) <= count:
        return distinct
    # The margin keeps rounding from deciding a quantile that falls exactly between two values.
    wanted = np.linspace(0.05, 0.95, count) - 1e-9
    knots = np.unique(distinct[np.searchsorted(np.cumsum(np.bincount(position, shares)), wanted)])
    return knots if len(knots) > 1 else distinct[[0, -1]]


def _natural_spline(values: Floats, knots: Floats) -> Floats:
    """Return the terms [term, value] of a cubic spline that is straight beyond its outer knots.

    Hastie, Tibshirani and Friedman (2009), equations 5.4 and 5.5.
    """
    if len(knots) < 2:
        return np.empty((0, len(values)))
    x, knots = ((points - knots[0]) / (knots[-1] - knots[0]) for points in (values, knots))
    cubics = np.maximum(x - knots[:, None], 0) ** 3
    slopes = (cubics[:-1] - cubics[-1]) / (1 - knots[:-1, None])
    return np.vstack([x, slopes[:-1] - slopes[-1]])


# ── How far cases and controls differ in a column such as age or plate.

# The usual bound beyond which a standardised difference matters (Stuart 2010).
_LARGE_DIFFERENCE = 0.25


def group_means(column: Column, is_case: Bools, weights: Floats) -> tuple[Floats, Floats]:
    """Return means and variances [group, term] of a number, or of each category's share."""
    groups = [weights * group for group in (~is_case, is_case)]
    shares = np.array([group / (group.sum() or np.nan) for group in groups])
    if column.dtype == object:
        codes = category_codes(column)
        means = np.array([np.bincount(codes, group) for group in shares], float)
        return means, np.maximum(means * (1 - means), 0)
    means = (shares * column).sum(axis=1, keepdims=True)
    return means, (shares * np.square(column - means)).sum(axis=1, keepdims=True)


def standardised_difference(means: Floats, variances: Floats) -> Floats:
    """Return cases minus controls, over the root of their mean variance (Austin 2009).

    It is 0 for a constant column, and NaN for one that is constant only within each group.
    """
    difference = means[1] - means[0]
    spread = np.sqrt(variances.mean(axis=0))
    rounding = 1e-12 * np.abs(means).max(axis=0)
    undefined = np.where(np.abs(difference) <= rounding, 0, np.nan)
    return np.divide(difference, spread, out=undefined, where=spread > rounding)


def differs_clearly(
    column: Column, is_case: Bools, weights: Floats, subjects: Ints, alpha: float
) -> bool:
    """Return whether the groups differ both by much and beyond chance, at this α.

    This is Pearson's test on categories, and a rank test on numbers, with effective sizes.
    """
    sizes = [effective_subjects(weights[group], subjects[group]) for group in (~is_case, is_case)]
    codes = category_codes(column)
    if not min(sizes) or not codes.any():
        return False
    if column.dtype != object:
        counts = np.bincount(codes)
        column = (np.cumsum(counts) - counts / 2)[codes]
    means, variances = group_means(column, is_case, weights)
    pooled = np.average(means, axis=0, weights=sizes)
    if column.dtype != object:
        pooled = np.average(variances + np.square(means - pooled), axis=0, weights=sizes)
    distance = (np.square(means[1] - means[0]) / pooled).sum()
    freedom = max(len(pooled) - 1, 1)
    variance = 1 / sizes[0] + 1 / sizes[1]
    # Chance alone adds `freedom · variance` to the squared distance.
    is_large = distance - freedom * variance > _LARGE_DIFFERENCE**2
    return bool(is_large and chdtrc(freedom, distance / variance) < alpha)
