"""The density ratio model's basis, its fit and best cutoff, and the test of that fit."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from youden_tasks.errors import unknown_name
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.block import Sample, cutoff_between
from youden_tasks.stats.core.contract import Config, Points
from youden_tasks.stats.numerics.logistic import fit_logistic
from youden_tasks.stats.numerics.optimum import best_rule
from youden_tasks.stats.numerics.resampling import MOST_FAILED_SHARE, chunk_sizes, generator

# ── The basis Q(t) of the log density ratio, and the candidates to choose it from.

Terms = tuple[str, ...]

AUTO = "auto"
TERMS = ("x", "x2", "log", "log2")
# A term is redundant if the others explain all but this share of it: the rest is rounding.
_COLLINEAR = 1e-6
# A term this many times its usual size at one value stalls Newton's method short of the maximum.
_LONGEST_ROW = 1e11
# Each term is made orthogonal to the earlier ones, so those that outliers inflate most go last.
_BY_GROWTH = ("log", "log2", "x", "x2")


def parse_basis(given: Any) -> Terms | str:
    """Read "auto", a list of terms, or terms in one text such as "x+log"."""
    if not isinstance(given, str | list | tuple) or not given:
        raise ValueError(f"Give {AUTO!r}, or one or more of {', '.join(TERMS)}.")
    names = [str(n).strip() for n in (re.split("[,+]", given) if isinstance(given, str) else given)]
    if names == [AUTO]:
        return AUTO
    for name in names:
        if name == AUTO:
            raise ValueError(f"{AUTO!r} chooses the terms, so it must stand alone.")
        if name not in TERMS:
            raise ValueError(unknown_name("term", name, (*TERMS, AUTO)))
    return tuple(term for term in TERMS if term in names)


def depends_on_units(terms: Terms) -> bool:
    """Return whether units matter: only a `log` term absorbs the log x within (log kx)²."""
    return "log2" in terms and "log" not in terms


def candidate_terms(values: Floats) -> list[Terms]:
    """List the subsets of Liu et al. (2026, Table 5) that suit these values, smallest first."""
    usable = TERMS if (values > 0).all() else ("x", "x2")
    subsets = (terms for size in range(len(usable)) for terms in combinations(usable, size + 1))
    return [terms for terms in subsets if not depends_on_units(terms)]


@dataclass(frozen=True, eq=False)
class Basis:
    """An intercept and `terms`, recombined to be well conditioned in any units.

    Recombining changes θ but not the model, nor anything that is reported.
    """

    terms: Terms
    centre: float
    spread: float
    mixing: Floats

    @classmethod
    def of(cls, terms: Terms, values: Floats) -> Self | None:
        """Build the basis for sorted distinct values; None if they cannot tell the terms apart."""
        size = len(terms) + 1
        if values.size < size:
            return None
        low, centre, high = values[[values.size // 4, values.size // 2, -1 - values.size // 4]]
        plain = cls(terms, centre, high - low, np.eye(size))
        with np.errstate(over="ignore", invalid="ignore"):
            rows = plain.at(values).T
            # Rows of equal length keep an outlier from setting the scale for all the others.
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        if not (lengths < _LONGEST_ROW).all():
            return None
        triangle = np.linalg.qr(rows / lengths / np.sqrt(values.size), mode="r")
        if (np.abs(np.diag(triangle)) <= _COLLINEAR * np.linalg.norm(triangle, axis=0)).any():
            return None
        return replace(plain, mixing=np.linalg.inv(triangle).T)

    @property
    def name(self) -> str:
        return "+".join(self.terms)

    @property
    def size(self) -> int:
        return len(self.terms) + 1

    def at(self, t: Floats) -> Floats:
        """Evaluate Q(t): [term, value]."""
        return self.mixing @ [np.ones(t.shape), *(value for value, _ in self._terms_at(t))]

    def slope_at(self, t: Floats) -> Floats:
        """Evaluate dQ/dt: [term, value]."""
        return self.mixing @ [np.zeros(t.shape), *(slope for _, slope in self._terms_at(t))]

    def _terms_at(self, t: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield each term's value and derivative at t."""
        for name in (name for name in _BY_GROWTH if name in self.terms):
            inner, slope = self._log_term(t) if name.startswith("log") else self._linear_term(t)
            yield (inner**2, 2 * inner * slope) if name.endswith("2") else (inner, slope)

    def _linear_term(self, t: Floats) -> tuple[Floats, Floats]:
        """Return the scaled x and its derivative, centred only if a term x absorbs the shift."""
        centre = self.centre if "x" in self.terms else 0
        unit = self.spread + abs(self.centre - centre)
        return (t - centre) / unit, np.full(t.shape, 1 / unit)

    def _log_term(self, t: Floats) -> tuple[Floats, Floats]:
        """Return log x and its derivative, centred only if a term log absorbs the shift."""
        if "log" not in self.terms:
            return np.log(t), 1 / t
        # Over a narrow range, log x differs from x only in digits that log(t/centre) would lose.
        excess = np.abs(t - self.centre) / np.minimum(t, self.centre)
        return np.copysign(np.log1p(excess), t - self.centre), 1 / t


# ── Fit the model, for a sample or for many resamples at once, and find its best cutoff.

# A ridge too small to move a finite θ. It stops the fit of separated groups, whose θ is infinite.
_RIDGE = 1e-10
_LEAST_INFORMATION = 1e3 * _RIDGE
# Fitted probabilities are good to about this, so a smaller difference is none.
NEGLIGIBLE = 1e-6
_SETTLED = 1e-10
_BISECTIONS = 24
MEASURED = np.s_[..., 1:-1]
CENSORED = np.s_[..., [0, -1]]


@dataclass(frozen=True)
class Tally:
    """A sample in bins: below the lower limit, each distinct measured value, above the upper.

    Counts and masses have the axes [group, fit, bin]; a fit is the sample or one resample.
    """

    sample: Sample

    @cached_property
    def values(self) -> Floats:
        return np.unique(self.sample.measured)

    @cached_property
    def bins(self) -> Floats:
        return np.concatenate([[-np.inf], self.values, [np.inf]])

    @cached_property
    def sizes(self) -> Floats:
        return np.array([self.sample.n0, self.sample.n1], float)

    @cached_property
    def observed(self) -> Floats:
        return self.count(*(np.ones((1, group.size), int) for group in self.sample.groups))

    def count(self, *times_drawn: Ints) -> Floats:
        """Gather each group's counts [fit, sorted subject] into the bins."""
        counts = np.zeros((2, len(times_drawn[0]), self.bins.size))
        for into, group, drawn in zip(counts, self.sample.groups, times_drawn, strict=True):
            distinct, starts = np.unique(group, return_index=True)
            into[:, np.searchsorted(self.bins, distinct)] = np.add.reduceat(drawn, starts, axis=1)
        return counts


@dataclass(frozen=True, eq=False)
class Models:
    """One basis fitted to each row of `counts`, by maximum empirical likelihood (Yuan, eq. 6)."""

    tally: Tally
    basis: Basis
    counts: Floats  # [group, fit, bin]
    design: Floats  # [term, value]
    theta: Floats  # [fit, term]
    probabilities: Floats  # [fit, value], of being a case
    information: Floats  # [fit, term, term]
    fitted: Bools  # [fit]

    def only(self, fits: Bools) -> "Models":
        kept = self.theta[fits], self.probabilities[fits], self.information[fits], self.fitted[fits]
        return Models(self.tally, self.basis, self.counts[:, fits], self.design, *kept)

    @cached_property
    def is_separated(self) -> Bools:
        """Whether θ is infinite or undetermined. The masses are then still well defined."""
        # Scaled down, so that an outlier's huge entry does not drown the smallest eigenvalue.
        scale = np.sqrt(np.maximum(np.linalg.diagonal(self.information), 1))
        scaled = np.nan_to_num(self.information / scale[:, :, None] / scale[:, None, :])
        return np.linalg.eigvalsh(scaled)[:, 0] < _LEAST_INFORMATION

    @property
    def start(self) -> Floats:
        """Where refits to resamples of the first fit should begin."""
        return np.where(self.is_separated[0], 0, self.theta[0])

    @cached_property
    def masses(self) -> Floats:
        """The fitted F0 and F1 (Yuan, eq. 5 and 7): [group, fit, bin]."""
        expected = self.counts.copy()
        both = self.counts[MEASURED].sum(axis=0)
        expected[MEASURED] = both * (1 - self.probabilities), both * self.probabilities
        return expected / self.tally.sizes[:, None, None]

    @cached_property
    def log_likelihood(self) -> Floats:
        """Σ log(mass) over the subjects; -inf where the fit failed."""
        sizes = self.tally.sizes
        censored = self.counts[CENSORED]
        controls, cases = self.counts[MEASURED]
        eta = self.theta @ self.design + np.log(sizes[1] / sizes[0])
        softplus = np.maximum(eta, 0) + np.log(1 + np.exp(-np.abs(eta)))
        total = np.vecdot(cases, eta - softplus) - np.vecdot(controls, softplus)
        total += xlogy(censored, censored).sum(axis=(0, 2)) - sizes @ np.log(sizes)
        return np.where(self.fitted, total, -np.inf)


def fit_models(tally: Tally, basis: Basis, counts: Floats, start: ArrayLike = 0.0) -> Models:
    """Fit a basis to each row of counts, as a logistic regression with offset log(n1/n0)."""
    n0, n1 = tally.sizes
    design = basis.at(tally.values)
    controls, cases = counts[MEASURED]
    both = controls + cases
    with np.errstate(over="ignore", invalid="ignore"):
        fits = fit_logistic(design, cases, both, offset=np.log(n1 / n0), ridge=_RIDGE, start=start)
    theta, probabilities, information, fitted = fits
    # A far outlier keeps Newton's steps long even at the maximum, so judge by the gradient.
    unsure = ~fitted
    score = (cases[unsure] - both[unsure] * probabilities[unsure]) @ design.T
    score -= _RIDGE * theta[unsure]
    fitted[unsure] = (score**2 <= _SETTLED * np.linalg.diagonal(information[unsure])).all(axis=1)
    return Models(tally, basis, counts, design, theta, probabilities, information, fitted)


def best_points(models: Models, cost_weight: float) -> Points:
    """Maximise sensitivity + cost_weight·specificity over the upward crossings and the limits."""
    tally = models.tally
    fits = np.arange(len(models.theta))
    # Gap k lies between the bins k and k + 1.
    below = np.clip(np.cumsum(models.masses[..., :-1], axis=2), 0, 1)
    sensitivity, specificity = 1 - below[1], below[0]
    calls_ill = models.theta @ models.design > np.log(cost_weight)
    has_censored = models.counts[CENSORED].sum(axis=0) > 0
    crossings = ~calls_ill[:, :-1] & calls_ill[:, 1:]
    candidates = np.column_stack([has_censored[:, 0], crossings, has_censored[:, 1]])
    criterion = np.where(candidates, sensitivity + cost_weight * specificity, -np.inf)
    # The first of the best, so that rounding does not choose between equals.
    best = criterion.max(axis=1)
    gap = (criterion >= best[:, None] - 1e-12 * max(1, cost_weight)).argmax(axis=1)

    low, high = tally.bins[gap], tally.bins[gap + 1]
    cutoff = cutoff_between(low, high, tally.sample.lod, tally.sample.upper_limit)
    solvable = np.isfinite(low) & np.isfinite(high) & ~models.is_separated
    theta = models.theta[solvable]
    cutoff[solvable] = upward_root(
        lambda t: np.vecdot(theta, models.basis.at(t).T) - np.log(cost_weight),
        low[solvable],
        high[solvable],
    )

    cutoff[~candidates.any(axis=1)] = np.nan
    points = best_rule(
        [Points(cutoff, sensitivity[fits, gap], specificity[fits, gap])], cost_weight
    )
    return Points(*np.where(models.fitted, points, np.nan))


def upward_root(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Find the root in [low, high) of a function that rises through 0 there, elementwise."""
    limit = np.nextafter(high, low)
    for _ in range(_BISECTIONS):
        middle = low / 2 + high / 2
        above = function(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    at_low, at_high = function(low), function(high)
    share = np.divide(-at_low, at_high - at_low, out=np.zeros(low.shape), where=at_high > at_low)
    return np.minimum(low + np.clip(share, 0, 1) * (high - low), limit)


# ── The goodness-of-fit test of Qin and Zhang (1997), as Liu et al. (2026, Remark 1) give it.

_SLOTS_PER_BIN = 32
_MOST_QUICK_STEPS = 8
# Refits stop at this Newton decrement, which leaves an error under √(n·_CONVERGED)/2 subjects.
_CONVERGED = 1e-7


def goodness_of_fit(model: Models, config: Config) -> tuple[float, float]:
    """Return √n·max|fitted F0 − empirical F0|, and its p-value from samples of the fit.

    The p-value is NaN when too many of those samples cannot be fitted.
    """
    tally = model.tally
    n0, n1 = tally.sample.n0, tally.sample.n1
    controls, cases = (
        _Sampler(model.masses[group, 0], size, generator(config.seed, "goodness of fit", group))
        for group, size in enumerate((n0, n1))
    )
    chunks = []
    for chunk in chunk_sizes(config.n_resamples, n0 + n1):
        counts = np.array([controls.draw(chunk), cases.draw(chunk)], np.float32)
        chunks.append(_largest_gap(counts, _quick_refit(model, counts)))
    simulated = np.concatenate(chunks)
    simulated = simulated[~np.isnan(simulated)]
    observed = _largest_gap(model.counts, model.probabilities)[0]
    # Tied data give tied distances, which must count in spite of the refits' small errors.
    as_large = np.sum(simulated >= observed - np.sqrt(_CONVERGED * (n0 + n1)))
    is_reliable = simulated.size >= (1 - MOST_FAILED_SHARE) * config.n_resamples
    p_value = (1 + as_large) / (1 + simulated.size) if is_reliable else np.nan
    return float(np.sqrt(n0 + n1) * observed / n0), float(p_value)


def _largest_gap(counts: Floats, probabilities: Floats) -> Floats:
    """Return n0·max|fitted F0 − empirical F0|. The censored masses are fitted exactly."""
    controls, cases = counts[MEASURED]
    excess = cases - (controls + cases) * probabilities
    return np.abs(np.cumsum(excess, axis=1)).max(axis=1)


def _quick_refit(model: Models, counts: Floats) -> Floats:
    """Refit samples from `model`, and return their probabilities [fit, value], or NaN.

    These refits are nearly all of the method's time. They start close to their maximum and only
    rank a distance, so plain Newton steps in single precision settle most; the rest get a full fit.
    """
    n0, n1 = model.tally.sizes
    controls, cases = counts[MEASURED]
    both = controls + cases
    size = model.basis.size
    probabilities = np.empty_like(both)
    active = np.arange(len(both))
    theta = model.theta
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        design = model.design.astype(np.float32)
        products = (design[:, None] * design).reshape(size**2, -1)
        for _ in range(0 if model.is_separated[0] else _MOST_QUICK_STEPS):
            p = 1 / (1 + float(n0 / n1) * np.exp(-theta.astype(np.float32) @ design))
            expected = both * p
            score = ((cases - expected) @ design.T).astype(float)
            information = ((expected * (1 - p)) @ products.T).reshape(-1, size, size)
            step = np.linalg.solve(information, score[..., None])[..., 0]
            done = np.abs(np.vecdot(step, score)) < _CONVERGED
            theta = theta + step
            if done.any():
                probabilities[active[done]] = np.broadcast_to(p, both.shape)[done]
                active, theta, both, cases = (a[~done] for a in (active, theta, both, cases))
            if not active.size:
                break
    if active.size:
        rest = fit_models(model.tally, model.basis, counts[:, active].astype(float), model.start)
        probabilities[active] = np.where(rest.fitted[:, None], rest.probabilities, np.nan)
    return probabilities


class _Sampler:
    """Multinomial counts by inversion with a guide table: several times faster than numpy's."""

    def __init__(self, masses: Floats, size: int, rng: np.random.Generator) -> None:
        cumulative = np.cumsum(masses)
        self._size, self._rng, self._n_bins = size, rng, masses.size
        self._n_slots = _SLOTS_PER_BIN * masses.size
        self._edges = cumulative / cumulative[-1] * self._n_slots
        bins = np.searchsorted(self._edges, np.arange(self._n_slots + 1), side="right")
        # [0, 1] is cut into equal slots. Only a draw in a slot that spans two bins needs a search.
        self._guide = np.where(bins[:-1] == bins[1:], bins[:-1], -1)

    def draw(self, n_samples: int) -> Ints:
        """Draw how many of each sample's subjects fall in each bin: [sample, bin]."""
        positions = self._rng.random(n_samples * self._size) * self._n_slots
        bins = self._guide[positions.astype(np.intp)]
        unsure = np.flatnonzero(bins < 0)
        bins[unsure] = np.searchsorted(self._edges, positions[unsure], side="right")
        bins = bins.reshape(n_samples, -1) + self._n_bins * np.arange(n_samples)[:, None]
        counts = np.bincount(bins.ravel(), minlength=n_samples * self._n_bins)
        return counts.reshape(n_samples, -1)
