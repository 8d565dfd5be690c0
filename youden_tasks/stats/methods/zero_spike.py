"""A mass at zero, and Box–Cox normal values above it (Schisterman et al. 2008, §2.3).

Sensitivity and specificity are its eqs. 3 and 4, the transformation eq. 7, and the cutoff eq. 13.
The covariate lists are options of this method because its §4 gives the adjusted estimates.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config, Fit, Limits, Method, Option, Points
from youden_tasks.stats.models.normal import box_cox, two_normals
from youden_tasks.stats.models.normal.box_cox import FIT_STEPS, RESAMPLE_STEPS
from youden_tasks.stats.models.normal.likelihood import Group
from youden_tasks.stats.models.normal.two_normals import Binormal
from youden_tasks.stats.numerics.resampling import bootstrap_limits


def check(sample: Sample, config: Config) -> None:
    spike = config.options["spike_at"]
    below = int(np.sum(sample.measured < spike))
    if below:
        raise NotApplicableError(
            f"The spike at {spike:g} must be the lowest value, but the marker goes down to "
            f"{sample.measured[0]:g} ({below:,} below the spike). spike_at moves the spike."
        )


def _excess_over_spike(sample: Sample, config: Config) -> list[Floats]:
    spike = config.options["spike_at"]
    return [values[values > spike] - spike for values in sample.groups]


def _fit_two_parts(
    sample: Sample, config: Config, counts: tuple[Ints, ...], steps: int
) -> tuple[Points, Binormal, Floats]:
    """Fit each resample, and return its best rule, the model above the spike, and its λ."""
    groups = [
        Group(values, 1.0 * times[:, -values.size :])
        for values, times in zip(_excess_over_spike(sample, config), counts, strict=True)
    ]
    shares = 1 - groups[0].size / sample.n0, 1 - groups[1].size / sample.n1
    power = box_cox.fit_power(groups, steps)
    fitted = two_normals.power_model(groups, power)
    controls, cases = map(two_normals.unbiased, fitted.groups, (group.size for group in groups))
    model = Binormal(controls, cases, fitted.scale)
    spike = config.options["spike_at"]
    rules = two_normals.spiked_cutoffs(model, shares, spike, config.cost_weight)
    return Points(*map(np.ravel, rules)), model, power


def fit(sample: Sample, config: Config) -> Fit:
    spike = config.options["spike_at"]
    positives = _excess_over_spike(sample, config)
    two_normals.require_spread(positives, sample.labels, f"values above {spike:g}")
    everyone = tuple(np.ones((1, values.size), int) for values in sample.groups)
    rule, model, power = _fit_two_parts(sample, config, everyone, FIT_STEPS)
    point = two_normals.fitted_point(rule)
    claim = f"one Box–Cox transformation makes the values above {spike:g} normal in both groups"
    checks, notes = two_normals.normality_checks(model.scale, positives, sample.labels, claim)
    if sample.measured[0] > spike:
        notes += (f"No value lies at {spike:g}, so this is the Box–Cox model without a spike.",)
    notes += box_cox.bound_notes(positives, power) + two_normals.cutoff_notes(point, sample)
    diagnostics = two_normals.power_parameters(model, sample.labels)
    for label, values in zip(sample.labels, sample.groups, strict=True):
        diagnostics[f"spike_share_{label}"] = float(np.mean(values == spike))
    return Fit(sample, config, point, notes, diagnostics | checks)


def _bootstrap_limits(fit: Fit) -> Limits:
    problem = fit.sample, fit.config
    limits = bootstrap_limits(
        fit, lambda *counts: _fit_two_parts(*problem, counts, RESAMPLE_STEPS)[0]
    )
    if np.isfinite(fit.point.cutoff) and limits.cutoff[0] == limits.cutoff[1]:
        note = "Nearly every resample has this same cutoff, so its interval is a single value."
        return replace(limits, notes=(*limits.notes, note))
    return limits


def _parse_finite_number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise ValueError("Give a finite number.")
    return float(value)


def _covariates_option(part: str) -> Option:
    return Option(None, _parse_covariates, f"The covariates of {part}. If unset: all")


def _parse_covariates(value: Any) -> Any:
    """Read names for both groups, or a table with the names for each."""
    if isinstance(value, Mapping):
        if set(value) != {"controls", "cases"}:
            raise ValueError("Give a list of names, or a table of two: controls and cases.")
        return {label: _parse_names(value[label]) for label in ("controls", "cases")}
    return None if value is None else _parse_names(value)


def _parse_names(value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError("Give a list of covariate names.")
    return tuple(sorted(set(names)))


METHOD = Method(
    name="zero_spike",
    summary="A mass at zero, and Box–Cox normal values above it",
    sources=("Schisterman et al. 2008",),
    check=check,
    fit=fit,
    intervals={"bootstrap": _bootstrap_limits},
    options={
        "spike_at": Option(
            0.0, _parse_finite_number, "The value at which the mass lies; none may be lower"
        ),
        "linear_covariates": _covariates_option("the values above the spike"),
        "logistic_covariates": _covariates_option("the chance of lying at the spike"),
    },
)
