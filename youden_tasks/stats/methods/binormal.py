"""Both groups are normal, each with its own mean and variance.

Schisterman et al. (2005) give the cutoff and the correction for pooled specimens; Adimari et al.
(2024, §3.1) give the empirical likelihood region.
"""

import numpy as np

from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config, Limits, Method, Points
from youden_tasks.stats.models.normal import inference, likelihood, two_normals
from youden_tasks.stats.models.normal.likelihood import Group, Normal
from youden_tasks.stats.models.normal.two_normals import Binormal, NormalFit, normality_checks
from youden_tasks.stats.numerics.marker_scale import LinearScale
from youden_tasks.stats.numerics.resampling import bootstrap_limits, percentile_limits
from youden_tasks.stats.regions.el import Refit, moments, normal_el_region, require_individuals
from youden_tasks.stats.regions.region import Region


def _fit_normals(sample: Sample, groups: tuple[Group, Group]) -> Binormal:
    """Fit both groups by their means and variances; by maximum likelihood if any is censored."""
    scale = LinearScale.spanning(sample.measured)

    def fitted(group: Group) -> Normal:
        about_middle = LinearScale(group.middle, scale.unit)
        (mean, sd), _ = likelihood.fit_normal(
            group, lambda values: about_middle.forward(values)[None, None]
        )
        normal = Normal(mean + scale.forward(group.middle), sd)
        return normal if sample.is_censored else two_normals.unbiased(normal, group.size)

    return Binormal(fitted(groups[0]), fitted(groups[1]), scale)


def fit(sample: Sample, config: Config) -> NormalFit:
    groups = likelihood.counted_groups(sample)
    measured = [group.measured for group in groups]
    two_normals.require_spread(measured, sample.labels, "measured values")
    model = _fit_normals(sample, groups)
    scale = LinearScale.spanning(sample.measured)
    point = two_normals.fitted_point(two_normals.best_cutoffs(model, sample, config))
    claim = "each group is normal"
    diagnostics, notes = normality_checks(scale, sample.groups, sample.labels, claim)
    for label, (mean, sd) in zip(sample.labels, model.groups, strict=True):
        diagnostics[f"mean_{label}"] = scale.back(mean).item()
        diagnostics[f"sd_{label}"] = (sd * scale.unit * np.sqrt(config.pool_size)).item()
    notes += two_normals.cutoff_notes(point, sample)
    observed = tuple(np.diag([size, 2.0 * (size - 1)]) for size in (sample.n0, sample.n1))
    if sample.is_censored:
        observed = likelihood.information(groups, model.groups, scale.forward)
    return NormalFit(sample, config, point, notes, diagnostics, model=model, information=observed)


def _bootstrap_limits(fit: NormalFit) -> Limits:
    def refit(*counts: Ints) -> Points:
        model = _fit_normals(fit.sample, likelihood.counted_groups(fit.sample, *counts))
        return two_normals.best_cutoffs(model, fit.sample, fit.config)

    return bootstrap_limits(fit, refit)


def _empirical_likelihood_region(fit: NormalFit) -> Region:
    require_individuals(fit)
    sample, config, scale = fit.sample, fit.config, fit.model.scale

    def refit(*resamples: Floats) -> Refit:
        controls, cases = map(moments, resamples)
        model = Binormal(controls, cases, LinearScale(0, 1))
        cutoff = two_normals.best_cutoffs(model, sample, config).cutoff
        return Refit(cutoff, cutoff, (cases.mean > controls.mean)[:, 0])

    groups = scale.forward(sample.controls), scale.forward(sample.cases)
    return normal_el_region(fit, fit.point, groups, refit)


METHOD = Method(
    name="binormal",
    summary="Two normal distributions with unequal variances",
    sources=("Schisterman et al. 2005", "Adimari et al. 2024"),
    fit=fit,
    intervals={
        "delta": lambda fit: inference.delta_limits(fit, inference.nudged_rules(fit)),
        "gpq": lambda fit: percentile_limits(inference.pivot_draws(fit), fit.sample, fit.config),
        "bootstrap": _bootstrap_limits,
    },
    regions={
        "el": _empirical_likelihood_region,
        "delta": lambda fit: inference.delta_region(fit, inference.nudged_rules(fit)),
        "gpq": lambda fit: inference.gpq_region(fit, inference.pivot_draws(fit)),
    },
    takes_censored=True,
    takes_pooled=True,
)
