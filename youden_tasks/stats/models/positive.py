"""What the gamma and inverse Gaussian methods share (Wang, Jiang and Liu 2024)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from youden_tasks.errors import NotApplicableError
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import REJECTED_BELOW, Config, Fit, Limits, Points
from youden_tasks.stats.numerics.resampling import chunk_sizes, generator, percentile_limits

# Below this coefficient of variation, the fits subtract nearly equal terms and lose their digits.
_LEAST_VARIATION = 1e-4
# Further apart than this, the squares and reciprocals of values overflow.
_MOST_DECADES = 100
# The Anderson–Darling statistic has all but reached its limiting distribution at this size.
_LARGEST_NULL_SAMPLE = 50


def require_positive(sample: Sample, config: Config) -> None:
    count = int(np.sum(sample.measured <= 0))
    if count:
        raise NotApplicableError(
            f"This model holds only for positive values, and {count:,} of the values "
            f"{'is' if count == 1 else 'are'} zero or negative."
        )


def require_spread(sample: Sample) -> None:
    if np.ptp(np.log10(sample.measured)) > _MOST_DECADES:
        raise NotApplicableError(
            f"The values span over {_MOST_DECADES} orders of magnitude, too many for this model."
        )
    for label, values in zip(sample.labels, sample.groups, strict=True):
        if values[0] == values[-1]:
            raise NotApplicableError(f"All {label} have the same value, so no shape can be fitted.")
        if np.std(values / values[-1]) < _LEAST_VARIATION:
            raise NotApplicableError(
                f"The {label} vary by under {_LEAST_VARIATION:.2%} of their size, too little to "
                "fit a shape. The model is then the normal one: use binormal."
            )


def limits_from_draws(draws: Points, fit: Fit) -> Limits:
    """Return percentile limits. Without costs, a draw with J = 0 has no cutoff to contribute."""
    limits = percentile_limits(draws, fit.sample, fit.config)
    has_cutoff = np.isfinite(draws.cutoff)
    if fit.config.has_costs or has_cutoff.all():
        return limits
    n_without = int(np.sum(~has_cutoff))
    note = f"In {n_without:,} of {has_cutoff.size:,} draws J is 0 and there is no cutoff"
    if has_cutoff.mean() < 0.5:
        return Limits(limits.j, notes=(f"{note}, so only J has an interval.",))
    located = percentile_limits(Points(*np.array(draws)[:, has_cutoff]), fit.sample, fit.config)
    notes: tuple[str, ...] = ()
    if n_without > has_cutoff.size * fit.config.alpha / 2:
        notes = (f"{note}; the intervals other than J's rest on the remaining draws.",)
    return replace(located, j=limits.j, notes=notes)


def goodness_of_fit(
    observed: Sequence[Floats],
    simulate: Callable[[np.random.Generator, int, tuple[int, int]], Floats],
    model: str,
    config: Config,
) -> tuple[dict[str, float], tuple[str, ...]]:
    """Test the sum of the groups' Anderson–Darling statistics. Return diagnostics and notes.

    `observed` holds each group's fitted CDF at its own values. `simulate(rng, group, shape)` gives
    the same for samples drawn from the fit and fitted afresh, as [sample, value].
    """
    statistic = sum(float(_anderson_darling(shares)) for shares in observed)
    null = np.zeros(config.n_resamples)
    for group, shares in enumerate(observed):
        size = min(shares.size, _LARGEST_NULL_SAMPLE)
        rng = generator(config.seed, "goodness of fit", group)
        chunks = chunk_sizes(config.n_resamples, size)
        null += np.concatenate([_anderson_darling(simulate(rng, group, (n, size))) for n in chunks])
    p_value = float(1 + np.sum(null >= statistic)) / (1 + null.size)
    note = (
        f"The data do not follow {model} distributions (Anderson–Darling test, p = {p_value:.2g}), "
        "so these estimates and intervals may be wrong."
    )
    diagnostics = {"goodness_of_fit": statistic, "goodness_of_fit_p_value": p_value}
    return diagnostics, (note,) if p_value < REJECTED_BELOW else ()


def _anderson_darling(shares: Floats) -> Floats:
    """Return the Anderson–Darling statistic of the fitted CDF's values along the last axis."""
    size = shares.shape[-1]
    tiny = np.finfo(float).eps
    shares = np.clip(np.sort(shares), tiny, 1 - tiny)
    logs = np.log(shares) + np.log1p(-shares[..., ::-1])
    return -size - logs @ np.arange(1, 2 * size, 2) / size
