"""Both groups are normal after one Box–Cox transformation, (x^λ − 1)/λ.

Fluss, Faraggi and Reiser (2005) give the estimator, and Bantis, Nakas and Reiser (2019) the delta
method that counts the uncertainty of λ. The empirical likelihood region has a λ for each group
(Adimari et al. 2024, §3.2).
"""

import numpy as np
from scipy.special import ndtr

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config, Limits, Method, Points
from youden_tasks.stats.models.normal import box_cox, inference, two_normals
from youden_tasks.stats.models.normal.box_cox import RESAMPLE_STEPS, PowerScale
from youden_tasks.stats.models.normal.inference import STEP
from youden_tasks.stats.models.normal.likelihood import counted_groups, information
from youden_tasks.stats.models.normal.two_normals import NormalFit
from youden_tasks.stats.numerics.optimum import best_rule, maximise, only_point
from youden_tasks.stats.numerics.resampling import bootstrap_limits
from youden_tasks.stats.regions.el import Refit, moments, normal_el_region, require_individuals
from youden_tasks.stats.regions.region import Region


def check(sample: Sample, config: Config) -> None:
    if sample.span[0] <= 0:
        raise NotApplicableError(
            "The Box–Cox transformation needs positive values, and this marker goes down to "
            f"{sample.span[0]:g}. zero_spike takes zeros; binormal and rank_drm take any values."
        )


def fit(sample: Sample, config: Config) -> NormalFit:
    groups = counted_groups(sample)
    measured = [group.measured for group in groups]
    two_normals.require_spread(measured, sample.labels, "measured values")
    power = box_cox.fit_power(groups)
    model = two_normals.power_model(groups, power)
    point = two_normals.fitted_point(two_normals.best_cutoffs(model, sample, config))
    claim = "one Box–Cox transformation makes both groups normal"
    checks, notes = two_normals.normality_checks(model.scale, sample.groups, sample.labels, claim)
    notes += box_cox.bound_notes(measured, power) + two_normals.cutoff_notes(point, sample)
    diagnostics = two_normals.power_parameters(model, sample.labels) | checks
    observed = information(groups, model.groups, model.scale.forward)
    return NormalFit(sample, config, point, notes, diagnostics, model=model, information=observed)


def _nudged_rules(fit: NormalFit) -> Points:
    """Return the best rules after nudging each source of error, with λ as the fifth.

    The others are refitted as λ moves, so its variance is the profile likelihood's inverse
    curvature, and the sum over sources equals what the information of all five gives.
    """
    groups = counted_groups(fit.sample)
    power = np.array([[fit.diagnostics["lambda"]]])
    measured = [group.measured for group in groups]
    step = 1e-4 * box_cox.largest_power(measured)
    below, peak, above = box_cox.profile_likelihood(groups, power + step * np.array([-1, 0, 1]))[0]
    curvature = (2 * peak - below - above) / step**2
    if box_cox.bound_notes(measured, power) or not curvature > 0:
        raise NotApplicableError("The data do not determine the Box–Cox power or its variance.")
    nudged = power + np.array([-STEP, STEP]) / np.sqrt(curvature)
    return inference.nudged_rules(fit, [two_normals.power_model(groups, nudged)])


def _bootstrap_limits(fit: NormalFit) -> Limits:
    def refit(*counts: Ints) -> Points:
        groups = counted_groups(fit.sample, *counts)
        model = two_normals.power_model(groups, box_cox.fit_power(groups, RESAMPLE_STEPS))
        return two_normals.best_cutoffs(model, fit.sample, fit.config)

    return bootstrap_limits(fit, refit)


def separate_scales(sample: Sample) -> list[PowerScale]:
    """Fit a Box–Cox transformation to each group by itself."""
    return [PowerScale(g.middle, box_cox.fit_power([g])[0]) for g in counted_groups(sample)]


def _empirical_likelihood_region(fit: NormalFit) -> Region:
    require_individuals(fit)
    sample, config = fit.sample, fit.config
    scale0, scale1 = separate_scales(sample)
    groups = scale0.forward(sample.controls), scale1.forward(sample.cases)
    # Two scales give no closed form. The search runs over the logarithm of the cutoff.
    origin = sample.measured[0]
    logs = np.log(sample.measured / origin)
    grid = np.interp(np.linspace(0, 1, 48), _halfway_to_ranks(logs), logs)

    def best_rules(controls: Floats, cases: Floats, steps: int) -> Points:
        normal0, normal1 = moments(controls), moments(cases)

        def rule_at(log_cutoff: Floats) -> Points:
            cutoff = origin * np.exp(log_cutoff)
            sensitivity = ndtr(-normal1.score(scale1.forward(cutoff)))
            return Points(cutoff, sensitivity, ndtr(normal0.score(scale0.forward(cutoff))))

        def worth(log_cutoff: Floats) -> Floats:
            rule = rule_at(log_cutoff)
            return rule.sensitivity + config.cost_weight * rule.specificity

        return best_rule([rule_at(maximise(worth, grid, steps=steps)[:, None])], config.cost_weight)

    def refit(controls: Floats, cases: Floats) -> Refit:
        cutoff = np.maximum(best_rules(controls, cases, steps=5).cutoff[:, 0], 0)
        # The two means are on different scales until they are mapped back.
        higher = scale1.back(cases.mean(axis=1)) > scale0.back(controls.mean(axis=1))
        return Refit(scale0.forward(cutoff), scale1.forward(cutoff), higher)

    point = only_point(best_rules(groups[0][None], groups[1][None], steps=16))
    return normal_el_region(fit, point, groups, refit)


def _halfway_to_ranks(values: Floats) -> Floats:
    """Average the scaled values and ranks: even steps in that cover gaps and dense parts."""
    return (values / values[-1] + np.linspace(0, 1, values.size)) / 2


METHOD = Method(
    name="boxcox",
    summary="Two normal distributions after a fitted power transformation",
    sources=("Fluss et al. 2005", "Bantis et al. 2019"),
    check=check,
    fit=fit,
    intervals={
        "delta": lambda fit: inference.delta_limits(fit, _nudged_rules(fit), log_cutoff=True),
        "bootstrap": _bootstrap_limits,
    },
    regions={
        "el": _empirical_likelihood_region,
        "delta": lambda fit: inference.delta_region(fit, _nudged_rules(fit)),
        "gpq": lambda fit: inference.gpq_region(fit, inference.pivot_draws(fit, divisor_is_n=True)),
    },
    takes_censored=True,
)
