"""ROC-GLM: the binormal curve ROC(t) = Φ(a + b·Φ⁻¹(t)), fitted to placement values.

A case's placement value is the share of controls at or above it. Whether it is at most t is a
binary outcome with mean ROC(t), so a and b come from a probit regression (Alonzo and Pepe 2002).
Under a limit, only the rates t that measured controls reach are used (Ruopp et al. 2008).
Yuan, Li and Wu (2021, §3.1) compare it with the other methods.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.block import Sample, cutoff_between
from youden_tasks.stats.core.contract import REJECTED_BELOW, Config, Fit, Method, Points
from youden_tasks.stats.numerics.optimum import best_rule, maximise, only_point
from youden_tasks.stats.numerics.resampling import bootstrap, percentile_limits, repeated

# Ties put the ROC staircase below the curve, in area by half the share of control-case pairs that
# tie. Past this share, the rates inside a tied block, which no cutoff reaches, are left out.
_MOST_TIED_PAIRS = 0.02


@dataclass(frozen=True, kw_only=True)
class _RocFit(Fit):
    draws: Points


class _Curves(NamedTuple):
    """The empirical and fitted curves of each resample. Rank k is the cutoff at its kth control."""

    controls: Floats  # [fit, rank]
    rates: Floats  # [fit, rank], of false positives
    is_used: Bools  # [fit, rank]
    lines: Floats  # [fit, (a, b)]
    residuals: Floats  # [fit, control of the original sample], empirical less fitted sensitivity

    def sensitivity(self, deviates: Floats) -> Floats:
        """Evaluate the fitted ROC curves at the false positive rates Φ(deviates)."""
        return ndtr(self.lines[:, :1] + self.lines[:, 1:] * deviates)


def _fit(sample: Sample, config: Config) -> _RocFit:
    """Fit the curve to the sample and to its resamples, which also test the fit."""
    is_coarse = _share_of_tied_pairs(sample) > _MOST_TIED_PAIRS
    once = (np.ones((1, group.size), int) for group in sample.groups)
    observed = _fit_curves(sample, is_coarse, *once)
    if not observed.is_used.any():
        raise NotApplicableError(
            f"No cutoff divides the {sample.labels[0]}, so there is no ROC curve to fit."
        )
    if np.isnan(observed.lines).any():
        raise NotApplicableError("The probit regression of the ROC curve did not converge.")
    best_points = _best_reached_points if is_coarse else _best_points
    distances = []

    def refit(controls: Ints, cases: Ints) -> Points:
        curves = _fit_curves(sample, is_coarse, controls, cases)
        fitted = curves.is_used.any(axis=1) & ~np.isnan(curves.lines[:, 0])
        distances.extend(np.mean((curves.residuals - observed.residuals)[fitted] ** 2, axis=1))
        return Points(*np.where(fitted, best_points(curves, sample, config.cost_weight), np.nan))

    draws = bootstrap(sample, config, refit)
    # A bootstrap test of fit: resampled less observed residuals stand for those of a true model.
    as_large = np.sum(np.array(distances) >= np.mean(observed.residuals**2) - 1e-12)
    p_value = float((1 + as_large) / (1 + len(distances)))
    rejection = (
        f"The data reject a binormal ROC curve (goodness of fit p = {p_value:.2g}), "
        "so the estimates may be biased."
    )
    intercept, slope = map(float, observed.lines[0])
    point = only_point(best_points(observed, sample, config.cost_weight))
    notes = (rejection,) if p_value < REJECTED_BELOW else ()
    diagnostics = {"intercept": intercept, "slope": slope, "goodness_of_fit_p_value": p_value}
    return _RocFit(sample, config, point, notes, diagnostics, draws=draws)


def _share_of_tied_pairs(sample: Sample) -> float:
    measured = sample.cases[np.isfinite(sample.cases)]
    first, last = (np.searchsorted(sample.controls, measured, side) for side in ("left", "right"))
    return float(np.sum(last - first) / (sample.n0 * sample.n1))


def _fit_curves(sample: Sample, is_coarse: bool, counts0: Ints, counts1: Ints) -> _Curves:
    """Fit each resample's binormal ROC curve. `is_coarse` uses only rates that cutoffs reach."""
    n0 = sample.n0
    false_rates = _share_above(sample.controls, counts0, sample.controls)
    true_rates = _share_above(sample.cases, counts1, sample.controls)
    drawn = repeated(np.arange(n0), counts0)
    controls = sample.controls[drawn]
    reached = np.take_along_axis(false_rates, drawn, axis=1)
    even = np.arange(n0)[::-1] / n0
    rates = reached if is_coarse else np.broadcast_to(even, reached.shape)
    # The censored controls give one point of the curve, the cutoff at the limit. Among coarse
    # values it counts once for each of them, as the point of any other tie does.
    is_used = (rates > 0) & (np.isfinite(controls) | (reached == rates))
    shares = np.take_along_axis(true_rates, drawn, axis=1)
    lines = _fit_probit_lines(ndtri(np.where(is_used, rates, 0.5)), shares, is_used * 1.0)

    is_inside = (false_rates > 0) & (false_rates < 1)
    fitted = ndtr(lines[:, :1] + lines[:, 1:] * ndtri(np.where(is_inside, false_rates, 0.5)))
    return _Curves(controls, rates, is_used, lines, (true_rates - fitted) * is_inside)


def _share_above(values: Floats, counts: Ints, cutoffs: Floats) -> Floats:
    """Return the share of each resample that lies above each cutoff: [fit, cutoff]."""
    at_or_below = np.pad(np.cumsum(counts, axis=1), [(0, 0), (1, 0)])
    return (values.size - at_or_below[:, np.searchsorted(values, cutoffs, "right")]) / values.size


def _best_points(curves: _Curves, sample: Sample, cost_weight: float) -> Points:
    """Find the best t within the range of rates; the cutoff is the controls' 1 − t quantile."""
    n0 = sample.n0
    fits = np.arange(len(curves.lines))
    lowest = ndtri(curves.rates.min(axis=1, where=curves.is_used, initial=1 - 1 / n0))
    highest = ndtri(curves.rates.max(axis=1, where=curves.is_used, initial=1 / n0))
    grid = np.linspace(lowest, np.maximum(lowest, highest), 64, axis=1)
    best = maximise(lambda z: curves.sensitivity(z) - cost_weight * ndtr(z), grid)
    specificity = ndtr(-best)
    rank, fraction = np.divmod((n0 - 1) * specificity, 1)
    below, above = (curves.controls[fits, rank.astype(int) + step] for step in (0, 1))
    cutoff = cutoff_between(below, above, sample.lod, sample.upper_limit)
    measured = np.isfinite(below) & np.isfinite(above)
    cutoff[measured] = below[measured] + fraction[measured] * (above[measured] - below[measured])
    sensitivity = curves.sensitivity(best[:, None])[:, 0]
    return best_rule([Points(cutoff, sensitivity, specificity)], cost_weight)


def _best_reached_points(curves: _Curves, sample: Sample, cost_weight: float) -> Points:
    """Find the best of the rates that a cutoff reaches, and cut halfway to the next value."""
    sensitivity = curves.sensitivity(ndtri(np.where(curves.is_used, curves.rates, 0.5)))
    criterion = np.where(curves.is_used, sensitivity - cost_weight * curves.rates, -np.inf)
    best = np.arange(len(criterion)), criterion.argmax(axis=1)
    below = curves.controls[best]
    values = np.append(sample.measured, np.inf)
    above = values[np.searchsorted(sample.measured, below, "right")]
    cutoff = cutoff_between(below, above, sample.lod, sample.upper_limit)
    return best_rule([Points(cutoff, sensitivity[best], 1 - curves.rates[best])], cost_weight)


METHOD = Method(
    name="roc_glm",
    summary="A binormal ROC curve fitted to ranks by probit regression.",
    sources=("Ruopp et al. 2008", "Yuan et al. 2021"),
    fit=_fit,
    intervals={"bootstrap": lambda fit: percentile_limits(fit.draws, fit.sample, fit.config)},
    takes_censored=True,
)


# ── Many straight-line probit regressions at once.

_MOST_STEPS = 100
_CONVERGED = 1e-12
# A pull towards the line y = x, too weak to move a fit that the data determine. It settles the
# others: all shares 1, or a single x.
_RIDGE = 1e-8
_IDENTITY = np.array([0.0, 1.0])
# The normal tail is still a floating-point number this far out.
_FARTHEST = 35.0


def _fit_probit_lines(x: Floats, shares: Floats, weights: Floats) -> Floats:
    """Maximise the binomial likelihood of shares = Φ(a + b·x) by Newton's method.

    The arguments are [fit, point]. The result is [fit, (a, b)], NaN where it does not converge.
    """
    lines = np.full((len(x), 2), np.nan)
    active = np.arange(len(x))
    line = np.tile(_IDENTITY, (len(x), 1))
    for _ in range(_MOST_STEPS):
        eta = np.clip(line[:, :1] + line[:, 1:] * x, -_FARTHEST, _FARTHEST)
        density = np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
        tail = ndtr(-np.abs(eta))
        up = density / np.where(eta < 0, tail, 1 - tail)
        down = density / np.where(eta < 0, 1 - tail, tail)
        rise, fall = weights * shares * up, weights * (1 - shares) * down
        slope, bend = rise - fall, rise * (up + eta) + fall * (down - eta)

        score = np.column_stack([slope.sum(axis=1), np.vecdot(slope, x)])
        score -= _RIDGE * (line - _IDENTITY)
        moments = np.column_stack([bend.sum(axis=1), np.vecdot(bend, x), np.vecdot(bend, x**2)])
        information = moments[:, [[0, 1], [1, 2]]] + _RIDGE * np.eye(2)
        step = np.linalg.solve(information, score[..., None])[..., 0]
        done = np.vecdot(step, score) < _CONVERGED
        # A step may at most double the coefficients: where the likelihood is flat it overshoots.
        room = 1 + np.abs(line).max(axis=1, keepdims=True)
        line += step * room / np.maximum(np.abs(step).max(axis=1, keepdims=True), room)
        lines[active[done]] = line[done]
        if done.all():
            break
        if done.any():
            active, line, x, shares, weights = (
                a[~done] for a in (active, line, x, shares, weights)
            )
    return lines
