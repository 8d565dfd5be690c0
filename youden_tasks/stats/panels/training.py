"""All that is learnt from one fold's training samples: terms, markers, coefficients and cutoffs.

The model is logistic regression with the groups weighted alike, which is the density ratio model
that Yuan, Li and Wu (2021, section 5) propose for several markers.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.sampling import Sampling
from youden_tasks.stats.numerics.logistic import fit_logistic
from youden_tasks.stats.panels.formula import (
    Formula,
    PanelTerm,
    Predictor,
    category_terms,
    numeric_terms,
)

# On standardised coefficients: a normal prior of variance 1.
_RIDGE = 1.0
# The χ² from which a marker is expected to improve predictions, as in the AIC.
_LEAST_GAIN = 2.0


class Training:
    """One fold's training samples, with the terms of its baseline and of the markers added so far.

    It keeps nothing of the held-out samples, so no choice can depend on them.
    """

    def __init__(
        self, is_training: Bools, is_case: Bools, sampling: Sampling, baseline: Sequence[Predictor]
    ) -> None:
        self.samples = np.flatnonzero(is_training)
        self.is_case = is_case[self.samples]
        self.weights = _balanced_weights(
            sampling.weights[self.samples], sampling.subjects[self.samples], self.is_case
        )
        self._terms: list[PanelTerm] = []
        self._centres = np.empty(0)
        self._spreads = np.empty(0)
        # [row, sample], where row 0 is the intercept's and each other row a term's.
        self._standardised = np.ones((1, len(self.samples)))
        for predictor in baseline:
            if predictor.is_categorical:
                self._add_categories(predictor)
            else:
                self.add_numbers([predictor])
        self._baseline_rows = list(range(len(self._standardised)))

    def add_numbers(self, predictors: Sequence[Predictor]) -> None:
        """Learn the transformations of these predictors, and keep their terms."""
        names = [predictor.name for predictor in predictors]
        values = np.array([predictor.values[self.samples] for predictor in predictors], dtype=float)
        limits = np.array([predictor.limits for predictor in predictors]).T
        self._keep(*numeric_terms(names, values, limits, self.is_case, self.weights))

    def _add_categories(self, predictor: Predictor) -> None:
        """Keep a term for each of the predictor's categories but the commonest."""
        values = predictor.values[self.samples].astype(object)
        for term in category_terms(predictor.name, values):
            self._keep([term], term.transform(values)[None])

    def _keep(self, terms: Sequence[PanelTerm], values: Floats) -> None:
        """Standardise the `values` [term, sample], and keep those terms that vary."""
        varies = values.max(axis=1) > values.min(axis=1)
        values = values[varies]
        shares = self.weights / self.weights.sum()
        centres = np.vecdot(values, shares)
        values -= centres[:, None]
        spreads = np.sqrt(np.vecdot(np.square(values), shares))
        self._terms += compress(terms, varies)
        self._centres = np.append(self._centres, centres)
        self._spreads = np.append(self._spreads, spreads)
        self._standardised = np.vstack([self._standardised, values / spreads[:, None]])

    @property
    def _marker_rows(self) -> list[int]:
        return list(range(len(self._baseline_rows), len(self._standardised)))

    def baseline_alone(self) -> Formula:
        """Fit the baseline without any marker."""
        return self._fit(self._baseline_rows)

    def best_marker_alone(self) -> Formula:
        """Fit the marker with the greatest empirical J, without the baseline."""
        rows = self._marker_rows
        if rows:
            j = _j_at_each_cut(self._standardised[rows], self.is_case, self.weights)[1]
            rows = [rows[np.abs(j).max(axis=1).argmax()]]
        return self._fit([0, *rows])

    def every_marker(self) -> Formula:
        """Fit the baseline and all the markers, with a penalty only where it is needed."""
        return self._fit(self._baseline_rows + self._marker_rows, ridge=0)

    def best_few(self, size: int, n_candidates: int) -> Formula:
        """Add to the baseline the marker that adds most, up to `size` times, and fit them.

        After the first, a marker must add enough, and must be real: its χ², at the first step or
        at this one, exceeds 2 log(candidates), which the best of so many useless ones seldom does.
        Asking that of each step alone would stop at one gene of many.
        """
        regression = _StepwiseRegression(self._standardised, self.is_case, self.weights)
        for row in self._baseline_rows:
            regression.add(row)
        first_gains = regression.gains()
        gains = first_gains
        for _ in range(size):
            if not gains.any():
                break
            regression.add(int(gains.argmax()))
            gains = regression.gains()
            is_real = np.maximum(gains, first_gains) > 2 * np.log(n_candidates)
            gains = np.where(is_real & (gains > _LEAST_GAIN), gains, 0)
        return self._fit(regression.rows)

    def _fit(self, rows: list[int], ridge: float = _RIDGE) -> Formula:
        """Fit these rows by logistic regression, and undo their standardisation."""
        design = self._standardised[rows]
        cases = self.weights * self.is_case
        penalties = ridge * (np.array(rows) > 0)
        fits = fit_logistic(design[None], cases[None], self.weights[None], ridge=penalties)
        if ridge == 0 and not fits.converged[0]:
            # The groups part, or terms are redundant: without a penalty there is no maximum.
            return self._fit(rows)
        fitted = fits.coefficients[0]
        cutoff = self._cutoff((fitted[:, None] * design).sum(axis=0))
        positions = [row - 1 for row in rows[1:]]
        coefficients = fitted[1:] / self._spreads[positions]
        intercept = float(fitted[0] - coefficients @ self._centres[positions])
        terms = tuple(self._terms[position] for position in positions)
        return Formula(intercept, terms, tuple(coefficients.tolist()), cutoff, ridge)

    def _cutoff(self, scores: Floats) -> float:
        """Return 0, unless another cutoff's J is greater by more than a standard error.

        Where the model holds, 0 is best and far steadier. A spike of equal values can break it.
        """
        (ordered,), (j,) = _j_at_each_cut(scores[None], self.is_case, self.weights)
        j_at_zero = 2 * np.average((scores > 0) == self.is_case, weights=self.weights) - 1
        if j.max() - j_at_zero <= self.weights.sum() ** -0.5:
            return 0.0
        return float(ordered[j.argmax() :][:2].mean())


class _StepwiseRegression:
    """Weighted least squares of the group on a growing list of `rows`, as in discriminant analysis.

    A step costs next to nothing, and unlike a logistic fit's, still tells markers apart once the
    groups have parted.
    """

    def __init__(self, terms: Floats, is_case: Bools, weights: Floats) -> None:
        self.rows: list[int] = []
        self._size = weights.sum()
        variables = np.vstack([terms, is_case])
        # Products of what the rows so far leave unexplained, of each term and last of the group.
        self._products = (variables * weights) @ variables.T
        self._products[np.diag_indices(len(terms))] += _RIDGE

    def add(self, row: int) -> None:
        """Take this row into the regression."""
        self.rows.append(row)
        with_row = self._products[row]
        self._products -= np.outer(with_row, with_row / with_row[row])

    def gains(self) -> Floats:
        """Return for each row the likelihood ratio χ² of adding it, which is 0 once it is in."""
        squares = np.maximum(self._products.diagonal(), 1e-9)
        explained = np.square(self._products[-1, :-1]) / (squares[:-1] * squares[-1])
        # Bartlett's correction for small samples.
        size = max(self._size - len(self.rows) - 1.5, 1)
        # Rounded, so that of two equal markers the first is taken.
        return (-size * np.log1p(-explained)).round(8)


def _balanced_weights(weights: Floats, subjects: Ints, is_case: Bools) -> Floats:
    """Scale the weights so that the groups weigh alike, and as much as their subjects can tell.

    The total is that of a study with equal groups, and with the same precision by Kish's (1965)
    effective sizes. That puts the tests on the scale of χ².
    """
    shares = weights / np.bincount(is_case, weights)[is_case.astype(int)]
    variance = sum(
        np.square(np.bincount(subjects, shares * group)).sum() for group in (~is_case, is_case)
    )
    return 2 * shares / variance


def _j_at_each_cut(values: Floats, is_case: Bools, weights: Floats) -> tuple[Floats, Floats]:
    """Sort each row, and return it with the J of a cutoff after each value; 0 within ties."""
    order = values.argsort(axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    steps = np.where(is_case, -weights, weights) * (2 / weights.sum())
    j = steps[order].cumsum(axis=1)[:, :-1].round(9)
    return ordered, j * (np.diff(ordered) > 0)


def cutoff_above(scores: Floats, weights: Floats, share: float) -> float:
    """Return the lowest cutoff, midway between two scores, with `share` of the weight below it."""
    distinct, position = np.unique(scores, return_inverse=True)
    below = np.bincount(position, weights).cumsum()
    # The margin lets 9 of 10 reach 0.9, whatever the rounding.
    last_below = below.searchsorted((share - 1e-10) * below[-1])
    return float(np.append(distinct, np.inf)[last_below : last_below + 2].mean())
