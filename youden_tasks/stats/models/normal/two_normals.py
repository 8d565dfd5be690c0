"""Two normal distributions on one scale, and the best cutoff between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.block import Sample, cutoff_between
from youden_tasks.stats.core.contract import REJECTED_BELOW, Config, Fit, Point, Points
from youden_tasks.stats.models.normal.box_cox import PowerScale, fit_at_power
from youden_tasks.stats.models.normal.likelihood import Group, Normal
from youden_tasks.stats.numerics.marker_scale import MarkerScale
from youden_tasks.stats.numerics.optimum import best_rule, only_point
from youden_tasks.stats.numerics.resampling import generator


class Binormal(NamedTuple):
    """Two normals on a scale. The fields broadcast, so one model holds many resamples."""

    controls: Normal
    cases: Normal
    scale: MarkerScale

    @property
    def groups(self) -> tuple[Normal, Normal]:
        return self.controls, self.cases


@dataclass(frozen=True, kw_only=True)
class NormalFit(Fit):
    model: Binormal  # of the values as measured, pooled or not; each field is [1, 1]
    information: tuple[Floats, ...]  # of each group, as `likelihood.information` defines it


def crossing(controls: Normal, cases: Normal, cost_weight: Floats | float = 1.0) -> Floats:
    """Return where the cases' density rises above r times the controls'; not finite if nowhere.

    With the cost weight r, d = μ1 − μ0 and L = 2·log(r·σ1/σ0), it is (Schisterman et al. 2005)
    μ0 + σ0(d² + σ1²L)/(dσ0 + σ1√(d² + (σ1² − σ0²)L)), which is stable as σ1 → σ0.
    """
    with np.errstate(all="ignore"):
        d = controls.score(cases.mean)
        ratio = cases.sd / controls.sd
        log_term = 2 * np.log(cost_weight * ratio)
        root = ratio * np.sqrt(d**2 + (ratio**2 - 1) * log_term)
        # The two forms are equal; each avoids the cancellation that the other would suffer.
        score = np.where(
            d >= 0, (d**2 + ratio**2 * log_term) / (d + root), (root - d) / (ratio**2 - 1)
        )
        return controls.mean + controls.sd * score


def rule_at(model: Binormal, cutoff: Floats, transformed: Floats) -> Points:
    """Return the model's sensitivity and specificity at a cutoff, given on both scales."""
    sensitivity = ndtr(-model.cases.score(transformed))
    return Points(cutoff, sensitivity, ndtr(model.controls.score(transformed)))


def best_of(model: Binormal, candidates: Sequence[Points], cost_weight: float) -> Points:
    """Return the best of the candidate rules, or NaN where the model could not be fitted."""
    unfitted = np.isnan(model.controls.score(model.cases.mean) + model.cases.sd)
    return Points(
        *(np.where(unfitted, np.nan, part) for part in best_rule(candidates, cost_weight))
    )


def best_cutoffs(model: Binormal, sample: Sample, config: Config) -> Points:
    """Find the best cutoff for individuals: where the densities cross, or a limit of the assay.

    A crossing beyond a limit is no cutoff: nobody can tell on which side of it a value lies.
    """
    spread = np.sqrt(config.pool_size)
    controls, cases = (Normal(group.mean, group.sd * spread) for group in model.groups)
    model = Binormal(controls, cases, model.scale)
    transformed = crossing(controls, cases, config.cost_weight)
    cutoff = model.scale.back(transformed)
    measurable = (sample.lod < cutoff) & (cutoff < sample.upper_limit)
    candidates = [rule_at(model, np.where(measurable, cutoff, np.nan), transformed)]
    candidates += [rule_at(model, at, model.scale.forward(at)) for at in _cutoffs_at_limits(sample)]
    return Points(*map(np.ravel, best_of(model, candidates, config.cost_weight)))


def _cutoffs_at_limits(sample: Sample) -> list[Floats]:
    lowest = cutoff_between(-np.inf, sample.measured[0], sample.lod, sample.upper_limit)
    return [limit for limit in (lowest, np.array(sample.upper_limit)) if np.isfinite(limit)]


def is_at_limit(point: Point, sample: Sample) -> bool:
    return point.cutoff in _cutoffs_at_limits(sample)


def power_model(groups: Sequence[Group], power: Floats) -> Binormal:
    """Fit both groups by maximum likelihood at these Box–Cox powers."""
    scale = PowerScale.between(groups, power)
    controls, cases = (scale.convert(fit_at_power(g, power)[0], g.middle) for g in groups)
    return Binormal(controls, cases, scale)


def unbiased(normal: Normal, size: Floats) -> Normal:
    """Return the same fit with the variance's divisor n − 1 in place of n."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return Normal(normal.mean, normal.sd * np.sqrt(size / (size - 1)))


def require_spread(groups: Sequence[Floats], labels: Sequence[str], kind: str) -> None:
    for values, label in zip(groups, labels, strict=True):
        if not values.size or values[0] == values[-1]:
            raise NotApplicableError(
                f"The {label} have fewer than two distinct {kind}, so no normal distribution can "
                "be fitted to them. rank_drm and empirical take such data."
            )


def fitted_point(rules: Points) -> Point:
    """Return the single rule as a `Point`, or refuse if the fit failed."""
    point = only_point(rules)
    if np.isnan(point.j):
        raise NotApplicableError("The likelihood has no maximum that could be found.")
    return point


def cutoff_notes(point: Point, sample: Sample) -> tuple[str, ...]:
    """Return a note if the cutoff is a limit of the assay, or lies beyond all the data."""
    lowest, highest = sample.span
    if is_at_limit(point, sample):
        return (
            "The fitted model has no better cutoff within the measuring range than the limit "
            "itself. A wider range might serve better.",
        )
    if np.isfinite(point.cutoff) and not lowest <= point.cutoff <= highest:
        return ("The cutoff lies beyond all the data, so it rests on the model's tails alone.",)
    return ()


def spiked_cutoffs(
    model: Binormal, shares: Sequence[Floats], spike: float, cost_weight: float
) -> Points:
    """Return the better of the spike itself and the crossing of the densities above it.

    This is the rule of Schisterman et al. (2008, §2.3). `model` describes the values less
    `spike`, and `shares` is each group's mass at the spike.
    """
    share0, share1 = shares
    with np.errstate(divide="ignore", invalid="ignore"):
        transformed = crossing(*model.groups, cost_weight * (1 - share0) / (1 - share1))
    above = rule_at(model, spike + model.scale.back(transformed), transformed)
    at_crossing = Points(
        above.cutoff, (1 - share1) * above.sensitivity, share0 + (1 - share0) * above.specificity
    )
    return best_of(model, [Points(np.array(spike), 1 - share1, share0), at_crossing], cost_weight)


# ── The fitted parameters, and a test that each group is normal on the fitted scale.

_NULL_SAMPLES = 1999
_MOST_RANKS = 200


def normality_p_value(values: Floats) -> float:
    """Test how straight the sorted values' normal quantile plot is (Shapiro–Francia).

    Censored values (±inf) hold their ranks but stay off the plot (Verrill and Johnson 1988), and
    the null distribution is simulated for those ranks. NaN with fewer than four measured values.
    """
    first, stop = int(np.sum(values == -np.inf)), int(np.sum(values < np.inf))
    if stop - first < 4:
        return np.nan
    ranks, scores, null = _null_distribution(values.size, first, stop)
    as_crooked = np.searchsorted(null, _straightness(values[ranks - 1], scores), side="right")
    return float((1 + as_crooked) / (1 + null.size))


@lru_cache(maxsize=256)
def _null_distribution(size: int, first: int, stop: int) -> tuple[Ints, Floats, Floats]:
    """Return some ranks, their normal scores, and the straightness of simulated normal samples."""
    ranks = np.linspace(first + 1, stop, min(stop - first, _MOST_RANKS)).round().astype(int)
    scores = ndtri((ranks - 3 / 8) / (size + 1 / 4))
    # Uniform order statistics are running sums of gamma gaps, whatever the sample's size.
    gaps = np.diff(ranks, prepend=0, append=size + 1)
    sums = generator(0, "normality").standard_gamma(gaps, (_NULL_SAMPLES, gaps.size)).cumsum(axis=1)
    return ranks, scores, np.sort(_straightness(ndtri(sums[:, :-1] / sums[:, -1:]), scores))


def _straightness(values: Floats, scores: Floats) -> Floats:
    """Return the correlation with the normal scores, times a constant that cancels in the test."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred @ scores / np.linalg.norm(centred, axis=-1)


def normality_checks(
    scale: MarkerScale, groups: Sequence[Floats], labels: Sequence[str], claim: str
) -> tuple[dict[str, float], tuple[str, ...]]:
    """Test each group's normality on the fitted scale. Return the p-values, and any note."""
    p_values = {}
    for label, values in zip(labels, groups, strict=True):
        scaled = values.copy()
        measured = np.isfinite(values)
        scaled[measured] = scale.forward(values[measured]).ravel()
        p_values[label] = normality_p_value(scaled)
    checks = {f"normality_{label}_p_value": p for label, p in p_values.items() if not np.isnan(p)}
    advice = "The estimates may be biased; compare with rank_drm."
    return checks, rejection_notes(p_values, claim, advice)


def rejection_notes(p_values: dict[str, float], claim: str, advice: str) -> tuple[str, ...]:
    """Return a note if either group's test rejects an assumption, at 5% for the two together."""
    low = sorted((label, p) for label, p in p_values.items() if p <= REJECTED_BELOW / 2)
    rejected = " and ".join(f"the {label} (p = {p:.2g})" for label, p in low)
    note = f"This method assumes that {claim}, and the data reject that for {rejected}. {advice}"
    return (note,) if rejected else ()


def power_parameters(model: Binormal, labels: Sequence[str]) -> dict[str, float]:
    """Return λ, and each group's mean and standard deviation on the usual scale (x^λ − 1)/λ."""
    assert isinstance(model.scale, PowerScale)
    origin, power = model.scale
    parameters = {"lambda": power.item()}
    for label, group in zip(labels, model.groups, strict=True):
        mean, sd = PowerScale(1.0, power).convert(group, origin)
        if np.isfinite([mean, sd]).all():
            parameters |= {f"mean_{label}": mean.item(), f"sd_{label}": sd.item()}
    return parameters
