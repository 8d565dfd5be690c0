"""J and the cutoff at given covariate values (Schisterman et al. 2008, §4).

In each group the transformed values above the spike follow a linear model, and the chance of
lying at the spike a logistic one. At each profile, the two-part model's formula then applies.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, fdtrc

from youden_tasks.errors import InsufficientDataError, NotApplicableError
from youden_tasks.stats.adjusted.design import Covariates, Design, Profile, design, is_numeric
from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config, Limits, Pair, Point, Points
from youden_tasks.stats.models.normal import box_cox, two_normals
from youden_tasks.stats.models.normal.box_cox import FIT_STEPS, RESAMPLE_STEPS, PowerScale
from youden_tasks.stats.models.normal.likelihood import NO_VARIANCE, Group, Normal
from youden_tasks.stats.models.normal.two_normals import Binormal, normality_checks, rejection_notes
from youden_tasks.stats.numerics import resampling
from youden_tasks.stats.numerics.intervals import exact_interval
from youden_tasks.stats.numerics.logistic import fit_logistic
from youden_tasks.stats.numerics.marker_scale import LinearScale

# ── One group's two regressions on covariates, in many resamples (Schisterman et al. 2008, §4).

# A ridge that keeps the fit finite when a category has no zeros. It changes no printed digit.
_RIDGE = 1e-5


class _LinearPart:
    """Least squares for the values above the spike, on any scale. Arrays start with [resample]."""

    def __init__(self, group: Group, design: Design) -> None:
        self.group, self._profiles = group, design.profiles
        self._weighted = group.counts[:, :, None] * design.subjects
        self._inverse, self.rank, self.reaches = _invert(design.subjects.T @ self._weighted, design)

    def _least_squares(self, values: Floats) -> tuple[Floats, Floats]:
        """Return coefficients and residual squares, for values [resample or 1, scale, subject]."""
        projections = values @ self._weighted
        coefficients = projections @ self._inverse
        total = (values**2 @ self.group.counts[:, :, None])[..., 0]
        residual = total - np.vecdot(coefficients, projections)
        return coefficients, np.where(residual > 1e3 * NO_VARIANCE * total, residual, np.nan)

    def likelihood(self, power: Floats) -> Floats:
        """Return the log-likelihood at these Box–Cox powers: [resample, power]."""
        values = PowerScale(self.group.middle, power[..., None]).forward(self.group.measured)
        _, residual = self._least_squares(values)
        return power * box_cox.log_jacobian(self.group) - self.group.size * np.log(residual) / 2

    def fitted(self, values: Floats) -> Normal:
        """Fit values [resample or 1, subject]; return the normal at each profile, or NaN."""
        coefficients, residual = self._least_squares(values[:, None])
        mean = np.where(self.reaches, coefficients[:, 0] @ self._profiles.T, np.nan)
        return Normal(mean, np.sqrt(residual / np.maximum(self.group.size - self.rank, 1)))

    def equivalent_subjects(self) -> Floats:
        """Return how many subjects at a profile itself would give its mean as precisely."""
        return 1 / np.vecdot(self._profiles @ self._inverse, self._profiles)


def _invert(gram: Floats, design: Design) -> tuple[Floats, Floats, Bools]:
    """Return the generalised inverse, the rank, and which profiles the subjects determine."""
    sizes, axes = np.linalg.eigh(gram)
    spanned = sizes > 1e-10 * sizes[:, -1:]
    inverse = (axes / np.where(spanned, sizes, np.inf)[:, None]) @ axes.mT
    unspanned = np.abs(design.profiles @ (axes * ~spanned[:, None])).max(axis=2)
    return inverse, spanned.sum(axis=1, keepdims=True), unspanned < 1e-4


def _spike_shares(at_spike: Bools, counts: Floats, design: Design) -> Floats:
    """Fit the logistic model's chance of lying at the spike: [resample, profile], or NaN."""
    if not at_spike.any():
        return np.zeros((len(counts), len(design.profiles)))
    fits = fit_logistic(design.subjects.T, counts * at_spike, counts, ridge=_RIDGE)
    *_, reaches = _invert(design.subjects.T @ (counts[:, :, None] * design.subjects), design)
    shares = expit(fits.coefficients @ design.profiles.T)
    return np.where(reaches & fits.converged[:, None], shares, np.nan)


# ── Whether the linear models fit: straight, with one spread, and with normal residuals.

# Subjects with more leverage are left out of the test of spread: the fit follows them closely.
_MOST_LEVERAGE = 0.1


def _residual_notes(
    values: Sequence[Floats], terms: Sequence[Floats], labels: Sequence[str]
) -> tuple[str, ...]:
    """Return a note for each assumption that is rejected, at 5% for the two groups together.

    Each group has its transformed `values` [subject] and its `terms` [subject, term].
    """
    residuals = [
        np.sort(_residuals(y, _orthonormal_span(x))) for y, x in zip(values, terms, strict=True)
    ]
    claim = "the linear models leave normal residuals"
    _, notes = normality_checks(LinearScale(0, 1), residuals, labels, claim)
    notes += rejection_notes(
        dict(zip(labels, map(curvature_p_value, values, terms), strict=True)),
        "the covariates act in straight lines that add up",
        "The cutoffs may be far off; add a column for a square or a product.",
    )
    return notes + rejection_notes(
        dict(zip(labels, map(spread_p_value, values, terms), strict=True)),
        "the marker's spread does not depend on the covariates",
        "J may be too high at some profiles and too low at others.",
    )


def curvature_p_value(values: Floats, terms: Floats) -> float:
    """Test by F the adding of each term's square, and of the fit's square for interactions."""
    scores = (values - values.mean()) / values.std()
    fitted = scores - _residuals(scores, _orthonormal_span(terms))
    return _f_test(scores, terms, np.column_stack([terms, terms**2, fitted**2]))


def spread_p_value(values: Floats, terms: Floats) -> float:
    """Test by F whether the terms explain the sizes of the standardised residuals."""
    span = _orthonormal_span(terms)
    leverage = np.sum(span**2, axis=1)
    kept = leverage < _MOST_LEVERAGE
    sizes = np.abs(_residuals(values, span)[kept]) / np.sqrt(1 - leverage[kept])
    return _f_test(sizes, np.ones((sizes.size, 1)), terms[kept])


def _f_test(values: Floats, fewer: Floats, more: Floats) -> float:
    """Return the p-value that `more` terms explain no more than `fewer`; NaN if untestable."""
    narrow, wide = _orthonormal_span(fewer), _orthonormal_span(more)
    added = wide.shape[1] - narrow.shape[1]
    spare = values.size - wide.shape[1]
    if added < 1 or spare < 1:
        return np.nan
    before, after = (np.sum(_residuals(values, span) ** 2) for span in (narrow, wide))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(fdtrc(added, spare, (before - after) / added / (after / spare)))


def _orthonormal_span(terms: Floats) -> Floats:
    """Return orthonormal columns for terms that may be redundant."""
    columns, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    return columns[:, sizes > 1e-8 * sizes.max(initial=0)]


def _residuals(values: Floats, span: Floats) -> Floats:
    return values - span @ (values @ span)


# ── The estimates at each profile.

# Values beyond a linear model's coefficients, to estimate its variance.
_FEWEST_SPARE = 2
# A profile gets a note if its mean is no more precise than that of this many subjects.
_FEW_SIMILAR = 10
# For a marker with values below the spike: this share at the spike counts as a mass there.
_MASS = 0.1
# A share this close to 0 or 1 prints as that.
_STUCK = 1e-4


class Subjects(NamedTuple):
    """One group, and the covariates of its two parts. Nothing is missing or censored."""

    label: str
    values: Floats
    linear: Covariates
    logistic: Covariates


class Adjusted(NamedTuple):
    """The estimate at one profile."""

    point: Point
    limits: Limits
    notes: tuple[str, ...]


class _Parts(NamedTuple):
    """A group split at the spike, with the designs of its two regressions."""

    at_spike: Bools
    above: Floats  # the other values, less the spike
    linear: Design
    logistic: Design


def adjust(
    groups: Sequence[Subjects], profiles: Sequence[Profile], config: Config
) -> list[Adjusted | NotApplicableError]:
    """Return each profile's estimate, or why it has none. The cases are expected higher."""
    groups = [_sorted_subjects(group) for group in groups]
    labels = groups[0].label, groups[1].label
    sample = Sample(groups[0].values, groups[1].values, labels=labels)
    spike = _usable_spike(sample, config.options["spike_at"])
    parts = [_split_at_spike(group, profiles, spike) for group in groups]
    everyone = [np.ones((1, group.values.size)) for group in groups]
    model, shares, linear = _fit_groups(parts, everyone, spike, FIT_STEPS)
    if not np.isfinite([model.controls.sd, model.cases.sd]).all():
        raise NotApplicableError("The covariates predict the marker exactly, so it has no spread.")
    points = _best_rules(model, shares, spike, config)
    terms = max(max(p.linear.subjects.shape[1], p.logistic.subjects.shape[1]) for p in parts)
    numbers_each = terms * (sample.n0 + sample.n1 + len(profiles))
    chunks = resampling.bootstrap_counts(sample, config, numbers_each)
    refits = (_fit_groups(parts, counts, spike, RESAMPLE_STEPS) for counts in chunks)
    draws = np.concatenate([_best_rules(*refit[:2], spike, config) for refit in refits], axis=1)
    notes = _model_notes(parts, model, labels)
    n_similar = np.min([part.equivalent_subjects()[0] for part in linear], axis=0)
    results: list[Adjusted | NotApplicableError] = []
    for place, profile in enumerate(profiles):
        point = Point(*points[:, 0, place].tolist())
        if np.isnan(point.j):
            known = linear[0].reaches[0, place] and not np.isnan(shares[0][0, place])
            results.append(_beyond_reach_error(labels[1] if known else labels[0]))
            continue
        limits = resampling.percentile_limits(Points(*draws[:, :, place]), sample, config)
        limits = _never_certain(limits, sample, config)
        profile_notes = _profile_notes(groups, profile, n_similar[place])
        profile_notes += two_normals.cutoff_notes(point, sample)
        results.append(Adjusted(point, limits, (*notes, *profile_notes, *limits.notes)))
    return results


def _sorted_subjects(group: Subjects) -> Subjects:
    """Sort by marker value, then by every covariate, so that the rows' order cannot matter."""
    covariates = {**group.linear, **group.logistic}
    codes = [np.unique(covariates[name], return_inverse=True)[1] for name in sorted(covariates)]
    order = np.lexsort([*codes, group.values])
    linear, logistic = (
        {name: values[order] for name, values in sorted(part.items())}
        for part in (group.linear, group.logistic)
    )
    return Subjects(group.label, group.values[order], linear, logistic)


def _usable_spike(sample: Sample, spike_at: float) -> float | None:
    """Return `spike_at`, or None for a marker that goes below it and so cannot be split there."""
    if sample.measured[0] >= spike_at:
        return spike_at
    at_spike = max(np.sum(values == spike_at) / max(values.size, 20) for values in sample.groups)
    if at_spike > _MASS:
        raise NotApplicableError(
            f"The marker has a mass at {spike_at:g} and values below it, which this model cannot "
            "describe."
        )
    return None


def _split_at_spike(group: Subjects, profiles: Sequence[Profile], spike: float | None) -> _Parts:
    """Split a group at the spike, and build each part's design. Refuse too few values."""
    at_spike = np.zeros(group.values.size, bool) if spike is None else group.values == spike
    above = group.values[~at_spike] - (spike or 0)
    kind = f"values above {spike:g}" if at_spike.any() else "values"
    two_normals.require_spread([above], [group.label], kind)
    covariates = {name: values[~at_spike] for name, values in group.linear.items()}
    linear = design(covariates, profiles, above.size)
    needed = np.linalg.matrix_rank(linear.subjects) + _FEWEST_SPARE
    if above.size < needed:
        raise InsufficientDataError(
            f"These covariates need at least {needed} {kind} in each group, and the "
            f"{group.label} have {above.size}."
        )
    return _Parts(at_spike, above, linear, design(group.logistic, profiles, at_spike.size))


def _fit_groups(
    parts: Sequence[_Parts], counts: Sequence[np.ndarray], spike: float | None, steps: int
) -> tuple[Binormal, list[Floats], list[_LinearPart]]:
    """Fit each resample. Return its normals, its shares at the spike, and the linear parts."""
    shares, linear = [], []
    for part, times in zip(parts, counts, strict=True):
        shares.append(_spike_shares(part.at_spike, 1.0 * times, part.logistic))
        linear.append(_LinearPart(Group(part.above, 1.0 * times[:, ~part.at_spike]), part.linear))
    if spike is None:
        return _untransformed_model(linear), shares, linear
    bound = box_cox.largest_power([part.above for part in parts])
    power = box_cox.best_power(
        lambda at: linear[0].likelihood(at) + linear[1].likelihood(at), bound, steps
    )
    scale = PowerScale.between([part.group for part in linear], power)

    def fitted(part: _LinearPart) -> Normal:
        about_middle = PowerScale(part.group.middle, power)
        return scale.convert(
            part.fitted(about_middle.forward(part.group.measured)), about_middle.origin
        )

    return Binormal(fitted(linear[0]), fitted(linear[1]), scale), shares, linear


def _untransformed_model(linear: Sequence[_LinearPart]) -> Binormal:
    """Fit both groups' normal distributions without a Box–Cox transformation."""
    scale = LinearScale.spanning(linear[0].group.measured)

    def fitted(part: _LinearPart) -> Normal:
        about_middle = LinearScale(part.group.middle, scale.unit)
        mean, sd = part.fitted(about_middle.forward(part.group.measured)[None])
        return Normal(mean + scale.forward(part.group.middle), sd)

    return Binormal(fitted(linear[0]), fitted(linear[1]), scale)


def _best_rules(
    model: Binormal, shares: Sequence[Floats], spike: float | None, config: Config
) -> Floats:
    """Return the best rules as [(cutoff, sensitivity, specificity), resample, profile]."""
    rules = two_normals.spiked_cutoffs(model, shares, spike or 0.0, config.cost_weight)
    return np.where(np.isnan(shares[0] + shares[1]), np.nan, rules)


def _model_notes(
    parts: Sequence[_Parts], model: Binormal, labels: Sequence[str]
) -> tuple[str, ...]:
    """Return notes on rejected assumptions, and on the transformation or its absence."""
    values = [model.scale.forward(part.above).ravel() for part in parts]
    notes = _residual_notes(values, [part.linear.subjects for part in parts], labels)
    if isinstance(model.scale, PowerScale):
        return notes + box_cox.bound_notes([part.above for part in parts], model.scale.power)
    return (
        "The marker goes below zero (or spike_at), so it is modelled as normal without a "
        "Box–Cox transformation or a spike.",
        *notes,
    )


def _beyond_reach_error(label: str) -> NotApplicableError:
    return NotApplicableError(
        f"The {label} say nothing about these covariate values: a category is absent among them "
        "(or among those above the spike), or a covariate does not vary by itself."
    )


def _profile_notes(
    groups: Sequence[Subjects], profile: Profile, n_similar: float
) -> tuple[str, ...]:
    """Return notes on a profile that is an extrapolation, or that few subjects resemble."""
    notes = sorted(
        f"{name} lies outside its range among the {group.label}, so this is an extrapolation."
        for group in groups
        for name, values in {**group.linear, **group.logistic}.items()
        if is_numeric(values) and not values.min() <= profile[name] <= values.max()
    )
    if n_similar < _FEW_SIMILAR - 1e-6:
        notes.append("Few subjects resemble this profile, so its intervals may be too narrow.")
    return tuple(notes)


def _never_certain(limits: Limits, sample: Sample, config: Config) -> Limits:
    """Widen to exact binomial limits a share that stays at 0 or 1 in every resample."""

    def widened(share: Pair, size: int) -> Pair:
        if not (share[1] < _STUCK or share[0] > 1 - _STUCK):
            return share
        low, high = exact_interval(round(share[0]) * size, size, config.alpha)
        return min(share[0], float(low)), max(share[1], float(high))

    shares = widened(limits.sensitivity, sample.n1), widened(limits.specificity, sample.n0)
    if shares == (limits.sensitivity, limits.specificity):
        return limits
    j = (max(shares[0][0] + shares[1][0] - 1, 0), 1) if limits.j[0] > 1 - _STUCK else limits.j
    note = (
        "Resampling cannot move a sensitivity or specificity of 0 or 1. Its limits are the whole "
        "group's exact binomial ones, which may be too narrow for one profile."
    )
    return Limits(j, limits.cutoff, *shares, (*limits.notes, note))
