"""The density ratio model: f1(t) = exp(α + β′q(t))·f0(t), with f0 left free.

The densities cross, and F0 − F1 peaks, where α + β′q(t) = 0. Values beyond a limit enter through
their counts alone. Yuan, Li and Wu (2021) give the estimates (eqs. 5 to 7) and their variances
(eqs. 9 and 10); Liu, Tian, Wang and Li (2026) give the regions (eqs. 8 and 9) and the choice of q.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import (
    NO_INTERVAL,
    REJECTED_BELOW,
    Config,
    Fit,
    Limits,
    Method,
    Option,
    Pair,
    Points,
    choice,
)
from youden_tasks.stats.measures.ks import rejects_null
from youden_tasks.stats.models import density_ratio
from youden_tasks.stats.models.density_ratio import AUTO, MEASURED, NEGLIGIBLE, Basis, Models, Tally
from youden_tasks.stats.numerics.intervals import exact_interval, logit_interval
from youden_tasks.stats.numerics.marker_scale import robust_spread
from youden_tasks.stats.numerics.optimum import only_point
from youden_tasks.stats.numerics.resampling import MOST_FAILED_SHARE, bootstrap, percentile_limits
from youden_tasks.stats.regions.region import LOGIT, PLAIN, Region, chi_squared_2, ellipse


def needs_resampling(config: Config) -> bool:
    """Return whether a chosen basis, or costs, rule out the asymptotic variances."""
    return config.options["basis"] == AUTO or config.has_costs


@dataclass(frozen=True, kw_only=True)
class DensityRatioFit(Fit):
    model: Models
    candidates: tuple[Models, ...]

    @property
    def is_at_limit(self) -> bool:
        """Whether the cutoff only tells censored values from measured ones."""
        values, cutoff = self.model.tally.values, self.point.cutoff
        return bool(np.isfinite(cutoff)) and not values[0] <= cutoff < values[-1]

    @cached_property
    def draws(self) -> Points:
        """The bootstrap, which repeats the choice of basis in every resample."""

        def refit(controls: Ints, cases: Ints) -> Points:
            counts = self.model.tally.count(controls, cases)
            criterion, cost_weight = self.config.options["criterion"], self.config.cost_weight
            return _choose_and_refit(self.candidates, counts, criterion, cost_weight)

        return bootstrap(self.sample, self.config, refit)


CRITERIA = ("bic", "aic")
# Bases that fit the same masses differ by rounding alone; the earlier one then wins.
_TIED = 1e-4


def information_criterion(models: Models, criterion: str) -> Floats:
    """Return the BIC or AIC of each fit. The intercept counts as a parameter."""
    return (
        _penalty_per_term(models.tally, criterion) * models.basis.size - 2 * models.log_likelihood
    )


def best_model(candidates: Sequence[Models], criterion: str) -> Models:
    """Return the candidate with the lowest BIC or AIC in the sample."""
    scores = np.concatenate([information_criterion(models, criterion) for models in candidates])
    return candidates[int(np.argmax(scores <= scores.min() + _TIED))]


def _choose_and_refit(
    candidates: Sequence[Models], counts: Floats, criterion: str, cost_weight: float
) -> Points:
    """Return each resample's best point, under the basis that this resample chooses."""
    tally = candidates[0].tally
    largest = candidates[-1]
    widest = density_ratio.fit_models(tally, largest.basis, counts, largest.start)
    if len(candidates) == 1:
        return density_ratio.best_points(widest, cost_weight)
    points = np.full((3, counts.shape[1]), np.nan)
    best = np.full(counts.shape[1], np.inf)
    for observed in candidates:
        basis = observed.basis
        # No basis fits better than one that contains it, which rules out many without a fit.
        is_bounded = widest.fitted & (set(basis.terms) <= set(largest.basis.terms))
        least = _penalty_per_term(tally, criterion) * basis.size - 2 * widest.log_likelihood
        rows = np.flatnonzero(~is_bounded | (least < best - _TIED))
        if not rows.size:
            continue
        start = widest.theta[rows] if observed is largest else observed.start
        models = density_ratio.fit_models(tally, basis, counts[:, rows], start)
        scores = information_criterion(models, criterion)
        wins = scores < best[rows] - _TIED
        best[rows[wins]] = scores[wins]
        points[:, rows[wins]] = density_ratio.best_points(models.only(wins), cost_weight)
    return Points(*points)


def _penalty_per_term(tally: Tally, criterion: str) -> float:
    return float(np.log(tally.sizes.sum())) if criterion == "bic" else 2.0


# ── Asymptotic variances: Theorem 1 of Yuan et al. (2021) and Theorem 1 of Liu et al. (2026).
# With I = Σ p(1 − p)QQ′ and m = 1/n0 + 1/n1, Yuan's A is I/n1, and his covariance of θ, S⁻¹VS⁻¹/n,
# is I⁻¹ less m in the intercept's place.


def _require_finite_model(fit: DensityRatioFit) -> None:
    if fit.model.is_separated[0] and not fit.is_at_limit:
        raise NotApplicableError(
            "The model's slope is infinite, because part of the range holds one group only, "
            "so it has no asymptotic variance. The bootstrap does not need one."
        )


def _log_ratio_variance(model: Models, t: Floats) -> Floats:
    """Return the variance of θ′Q(t)."""
    basis = model.basis.at(t)
    unconditional = np.sum(basis * np.linalg.solve(model.information[0], basis), axis=0)
    return np.maximum(unconditional - np.sum(1 / model.tally.sizes), 0)


def cutoff_standard_error(fit: DensityRatioFit) -> float:
    """Return the cutoff's standard error (Yuan et al. 2021, eq. 9)."""
    variance = _log_ratio_variance(fit.model, np.array([fit.point.cutoff]))[0]
    return float(np.sqrt(variance) / _slope_at_cutoff(fit))


def j_standard_error(fit: DensityRatioFit) -> float:
    """Return J's error: binomial, less what the model saves (Yuan et al. 2021, eq. 10)."""
    variance = np.trace(_binomial_covariance(fit))
    if not fit.is_at_limit:
        model = fit.model
        weights = _curvature(model) * (model.tally.values <= fit.point.cutoff)
        b = model.design @ weights
        gain = weights.sum() - b @ np.linalg.solve(model.information[0], b)
        variance -= np.sum(1 / model.tally.sizes) ** 2 * gain
    return float(np.sqrt(max(variance, 0)))


def pair_covariance(fit: DensityRatioFit) -> Floats:
    """Return the covariance of (sensitivity, specificity), from each observation's influence.

    It has three parts: the observation's own mass, its pull on the other masses through θ, and
    its pull on the cutoff through θ.
    """
    if fit.is_at_limit:
        return _binomial_covariance(fit)
    model, cutoff = fit.model, fit.point.cutoff
    n0, n1 = model.tally.sizes
    values = model.tally.values
    masses = model.masses[:, 0]
    above = model.tally.bins > cutoff
    a = model.design @ (_curvature(model) * above[MEASURED])
    density = np.mean([_kernel_density(values, mass[MEASURED], cutoff, n0 + n1) for mass in masses])
    shift = density * model.basis.at(np.array([cutoff]))[:, 0] / _slope_at_cutoff(fit)
    gradients = np.column_stack([a / n1 + shift, a / n0 - shift])
    pull = np.pad(np.linalg.solve(model.information[0], gradients).T @ model.design, [(0,), (1,)])

    covariance = np.zeros((2, 2))
    for group, size in enumerate((n0, n1)):
        # A censored observation keeps its whole mass in its own group.
        p = np.pad(model.probabilities[0], 1, constant_values=group)
        influence = np.array([p / n1, -(1 - p) / n0]) * above + (group - p) * pull
        covariance += size * np.cov(influence, aweights=masses[group], ddof=0)
    return covariance


def _binomial_covariance(fit: DensityRatioFit) -> Floats:
    pair = np.array([fit.point.sensitivity, fit.point.specificity])
    return np.diag(pair * (1 - pair) / [fit.sample.n1, fit.sample.n0])


def _curvature(model: Models) -> Floats:
    """Return Σ p(1 − p) over the subjects at each value."""
    p = model.probabilities[0]
    return model.counts[MEASURED].sum(axis=(0, 1)) * p * (1 - p)


def _slope_at_cutoff(fit: DensityRatioFit) -> float:
    """Return β′q̇(c), the slope of the log density ratio at the cutoff."""
    return float(fit.model.theta[0] @ fit.model.basis.slope_at(np.array([fit.point.cutoff]))[:, 0])


def _kernel_density(values: Floats, masses: Floats, at: float, n: float) -> float:
    """Smooth fitted masses into a density `at` a point, with Liu et al.'s bandwidth (§2.3)."""
    shares = masses / masses.sum()
    extent = np.ptp(values)
    distances = (values - at) / extent
    deviation = np.sqrt(shares @ (distances - shares @ distances) ** 2)
    quartiles = np.searchsorted(np.cumsum(shares), np.array([0.25, 0.75]) - NEGLIGIBLE)
    width = 1.06 * n**-0.2 * robust_spread(deviation, np.ptp(distances[quartiles]))
    kernel = np.exp(-((distances / width) ** 2) / 2) / np.sqrt(2 * np.pi)
    return float(masses @ kernel / (width * extent))


# ── Intervals.

_NotedPair = tuple[Pair, tuple[str, ...]]
_AT_LIMIT_NOTE = (
    "The cutoff is a limit of the assay, so it has no asymptotic interval; the other "
    "intervals use binomial variances. The bootstrap gives one."
)


def asymptotic_limits(fit: DensityRatioFit, *, fieller: bool = False) -> Limits:
    """Return the limits of Yuan et al. (2021, §2.3). `fieller` inverts the test of θ′Q = 0."""
    if fit.config.has_costs:
        raise NotApplicableError(
            "The asymptotic variance of J does not hold under cost weights. Use the bootstrap."
        )
    if np.isinf(fit.point.cutoff):
        # Where no cutoff beats chance, any pair on the diagonal may be the best one.
        return Limits(_logit_j_limits(fit, np.nan), NO_INTERVAL, (0, 1), (0, 1))
    _require_finite_model(fit)
    cutoff_limits = _fieller_cutoff_limits if fieller else _wald_cutoff_limits
    cutoff, notes = (NO_INTERVAL, (_AT_LIMIT_NOTE,)) if fit.is_at_limit else cutoff_limits(fit)
    if fit.config.options["basis"] == AUTO:
        notes += (
            "These intervals ignore that the basis was chosen from the data, so they are too "
            "narrow, above all the cutoff's. The bootstrap allows for the choice.",
        )
    errors = np.sqrt(np.diag(pair_covariance(fit)))
    sensitivity = _share_limits(fit, fit.point.sensitivity, errors[0], fit.sample.n1)
    specificity = _share_limits(fit, fit.point.specificity, errors[1], fit.sample.n0)
    j = _logit_j_limits(fit, j_standard_error(fit))
    return Limits(j, cutoff, sensitivity, specificity, notes)


def _logit_j_limits(fit: DensityRatioFit, error: float) -> Pair:
    """Return the logit interval of J, mended near 0, where it would miss 0 and run up to 1.

    It starts at 0 unless the test of J = 0 rejects, and ends no further above J than the largest
    binomial standard error allows.
    """
    low, high = logit_interval(fit.point.j, error, fit.config.z)
    widest = fit.config.z * np.sqrt(1 / fit.sample.n0 + 1 / fit.sample.n1) / 2
    low_limit = float(np.nan_to_num(low)) if rejects_null(fit.sample, fit.config) else 0.0
    return low_limit, float(np.fmin(high, min(fit.point.j + widest, 1)))


def _share_limits(fit: DensityRatioFit, share: float, standard_error: float, size: int) -> Pair:
    """Return the logit interval, or the exact one for a share of 0 or 1, which has no logit."""
    if NEGLIGIBLE < share < 1 - NEGLIGIBLE:
        low, high = logit_interval(share, standard_error, fit.config.z)
    else:
        low, high = exact_interval(round(share) * size, size, fit.config.alpha)
    return float(low), float(high)


def _wald_cutoff_limits(fit: DensityRatioFit) -> _NotedPair:
    """Return the cutoff ± z standard errors, with a note if that reaches beyond the data."""
    half = fit.config.z * cutoff_standard_error(fit)
    low, high = fit.point.cutoff - half, fit.point.cutoff + half
    lowest, highest = fit.sample.span
    if lowest <= low and high <= highest:
        return (low, high), ()
    return (low, high), (
        "The cutoff's Wald interval reaches beyond the data, a sign that it is unreliable. "
        "The fieller interval suits a weak slope better.",
    )


def _fieller_cutoff_limits(fit: DensityRatioFit) -> _NotedPair:
    """Return the stretch around the cutoff where a crossing is not rejected, and any note."""
    model, cutoff, values = fit.model, fit.point.cutoff, fit.model.tally.values

    def rejection(t: Floats) -> Floats:
        """Return a number that is positive where the test rejects a crossing at t."""
        error = np.sqrt(_log_ratio_variance(model, t))
        return np.abs(model.theta[0] @ model.basis.at(t)) - fit.config.z * error

    def first_rejected(side: int) -> float | None:
        """Walk down (-1) or up (1) from the cutoff, and return where rejection begins."""
        path = np.append(cutoff, values[side * values > side * cutoff][::side])
        rejected = np.flatnonzero(rejection(path[1:]) > 0)
        if not rejected.size:
            return None
        near, far = side * path[rejected[:1]], side * path[rejected[:1] + 1]
        return side * float(density_ratio.upward_root(lambda t: rejection(side * t), near, far)[0])

    low, high = first_rejected(-1), first_rejected(1)
    if low is not None and high is not None:
        return (low, high), ()
    lowest, highest = fit.sample.span
    return (min(lowest, cutoff) if low is None else low, highest if high is None else high), (
        "The data do not locate the cutoff: its interval runs to the end of the data.",
    )


# ── The density ratio model's regions (Liu, Tian, Wang and Li 2026, §2.3).


def wald_region(fit: DensityRatioFit) -> Region:
    """Return the Wald ellipse (eq. 8), cut off where it leaves the unit square."""
    return ellipse(
        fit.point, _region_covariance(fit), chi_squared_2(fit.config.confidence_level), PLAIN
    )


def logit_region(fit: DensityRatioFit) -> Region:
    """Return the Wald ellipse on the logit scale (eq. 9)."""
    covariance = _region_covariance(fit)
    pair = np.array(fit.point[1:])
    stretch = 1 / (pair * (1 - pair))
    critical = chi_squared_2(fit.config.confidence_level)
    return ellipse(fit.point, covariance * np.outer(stretch, stretch), critical, LOGIT)


def _region_covariance(fit: DensityRatioFit) -> Floats:
    """Return the covariance of (sensitivity, specificity): asymptotic, or of the resamples."""
    if fit.is_at_limit:
        raise NotApplicableError("The cutoff is a limit of the assay, so there is no region.")
    if not all(NEGLIGIBLE < share < 1 - NEGLIGIBLE for share in fit.point[1:]):
        raise NotApplicableError("The sensitivity or specificity is 0 or 1, so there is no region.")
    if not needs_resampling(fit.config):
        _require_finite_model(fit)
        return pair_covariance(fit)
    pairs = np.array([fit.draws.sensitivity, fit.draws.specificity])
    fitted = ~np.isnan(fit.draws.j)
    if 1 - fitted.mean() > MOST_FAILED_SHARE or fitted.sum() < 3:
        raise NotApplicableError("Too few resamples could be fitted for a region.")
    # Measured from the estimate, since resamples that choose another basis centre elsewhere.
    errors = pairs[:, fitted] - np.array(fit.point[1:])[:, None]
    return errors @ errors.T / fitted.sum()


# ── The method.


def _require_positive_for_logs(sample: Sample, config: Config) -> None:
    terms = config.options["basis"]
    if terms != AUTO and {"log", "log2"} & set(terms) and (sample.measured <= 0).any():
        raise NotApplicableError(
            "The basis takes logarithms, but some values are zero or negative. "
            'Use the terms x and x2, or basis "auto".'
        )


def _fit(sample: Sample, config: Config) -> DensityRatioFit:
    candidates = _fit_candidates(Tally(sample), config)
    model = best_model(candidates, config.options["criterion"])
    statistic, p_value = density_ratio.goodness_of_fit(model, config)
    diagnostics: dict[str, float | str] = {"basis": model.basis.name, "goodness_of_fit": statistic}
    if not np.isnan(p_value):
        diagnostics["goodness_of_fit_p_value"] = p_value
    for criterion in CRITERIA:
        for candidate in candidates:
            name = f"{criterion}_{'_'.join(candidate.basis.terms)}"
            diagnostics[name] = float(information_criterion(candidate, criterion)[0])
    point = only_point(density_ratio.best_points(model, config.cost_weight))
    notes = _fit_notes(model, p_value)
    return DensityRatioFit(
        sample, config, point, notes, diagnostics, model=model, candidates=candidates
    )


def _fit_candidates(tally: Tally, config: Config) -> tuple[Models, ...]:
    """Fit the given basis, or all that suit the values, and return those that converge."""
    given = config.options["basis"]
    subsets = density_ratio.candidate_terms(tally.values) if given == AUTO else [given]
    bases = [basis for terms in subsets if (basis := Basis.of(terms, tally.values))]
    if not bases:
        raise NotApplicableError(
            f"The distinct measured values ({tally.values.size:,}) are too few, or too unevenly "
            "spread, to determine the terms of the basis."
        )
    models = (density_ratio.fit_models(tally, basis, tally.observed) for basis in bases)
    candidates = tuple(model for model in models if model.fitted[0])
    if not candidates:
        raise NotApplicableError(
            "The density ratio could not be fitted. Extreme values can cause that; "
            "rank_drm is not affected by them."
        )
    return candidates


def _fit_notes(model: Models, p_value: float) -> tuple[str, ...]:
    notes = []
    if np.isnan(p_value):
        notes.append("The model's fit could not be tested: too many resamples failed.")
    elif p_value < REJECTED_BELOW:
        notes.append(
            f"The data reject the density ratio model with basis {model.basis.name} "
            f"(goodness of fit p = {p_value:.2g}), so the estimates may be biased."
        )
    if density_ratio.depends_on_units(model.basis.terms):
        notes.append("A basis with log2 but without log gives other results in other units.")
    if model.is_separated[0]:
        notes.append(
            "Part of the range holds one group only, so the model's slope is infinite "
            "and it cannot place the cutoff within a gap between values."
        )
    return tuple(notes)


def _intervals_by_preference(config: Config) -> tuple[str, ...]:
    if needs_resampling(config):
        return "bootstrap", "wald", "fieller"
    return "wald", "fieller", "bootstrap"


METHOD = Method(
    name="drm",
    summary="Density ratio model: the log ratio of the densities is linear in a few terms.",
    sources=("Yuan et al. 2021", "Liu et al. 2026"),
    fit=_fit,
    check=_require_positive_for_logs,
    intervals={
        "wald": asymptotic_limits,
        "fieller": lambda fit: asymptotic_limits(fit, fieller=True),
        "bootstrap": lambda fit: percentile_limits(fit.draws, fit.sample, fit.config),
    },
    interval_order=_intervals_by_preference,
    regions={"logit": logit_region, "wald": wald_region},
    options={
        "basis": Option(
            AUTO, density_ratio.parse_basis, "Any of x, x2, log and log2, or auto to choose them."
        ),
        "criterion": choice(*CRITERIA, description="What an auto basis is chosen by."),
    },
    takes_censored=True,
)
