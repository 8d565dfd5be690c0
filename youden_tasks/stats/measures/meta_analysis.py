"""Random-effects means over cohorts, with a half-normal prior on the spread between them.

Two or three cohorts say next to nothing about their spread, and an interval that relies on them
alone is either useless or too short. So the spread gets a weak prior, and is integrated out
(Friede et al. 2017). The more cohorts, the less the prior matters.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, softmax

from youden_tasks.stats.core.arrays import Floats

# The grid of spreads, in the prior's scale, up to 9. Its steps are even near 0 and then grow in
# proportion, so that it suits both precise cohorts that agree and cohorts that differ widely.
_GRID = np.arange(0.1, 7.6, 0.2)
_SPREADS = np.sinh(_GRID) / 100
_LOG_PRIOR = np.log(np.cosh(_GRID)) - _SPREADS**2 / 2
# A limit is bisected this often, and then interpolated.
_HALVINGS = 10


class Pooled(NamedTuple):
    """Each marker's posterior mean and central interval, and Cochran's measures of disagreement."""

    value: Floats
    low: Floats
    high: Floats
    i_squared: Floats
    heterogeneity_p_value: Floats


def random_effects(values: Floats, variances: Floats, prior_scale: float, alpha: float) -> Pooled:
    """Pool [cohort, marker] over at least two cohorts; NaN marks a cohort without the marker.

    The cohorts' true values are normal around a mean, whose prior is flat. Their SD, the spread,
    has a half-normal prior of scale `prior_scale`.
    """
    present = ~np.isnan(values)
    values = np.where(present, values, 0)
    variances = np.where(present, variances, np.inf)

    # Each is [spread, marker]. At a given spread, the mean's posterior is normal.
    means, errors, log_likelihood = np.empty((3, len(_SPREADS), values.shape[1]))
    for at, spread in enumerate(prior_scale * _SPREADS):
        weights = 1 / (variances + spread**2)
        means[at], scatter = _mean_and_scatter(values, weights)
        errors[at] = 1 / np.sqrt(weights.sum(axis=0))
        log_weights = np.log(np.where(present, weights, 1)).sum(axis=0)
        log_likelihood[at] = np.log(errors[at]) + (log_weights - scatter) / 2
    shares = softmax(log_likelihood + _LOG_PRIOR[:, None], axis=0)

    _, q = _mean_and_scatter(values, 1 / variances)
    df = present.sum(axis=0) - 1
    return Pooled(
        value=(shares * means).sum(axis=0),
        low=_mixture_quantile(shares, means, errors, alpha / 2),
        high=-_mixture_quantile(shares, -means, errors, alpha / 2),
        i_squared=1 - df / np.maximum(q, df),
        heterogeneity_p_value=chdtrc(df, q),
    )


def _mean_and_scatter(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return each column's weighted mean, and the weighted sum of squares around it."""
    mean = (weights * values).sum(axis=0) / weights.sum(axis=0)
    return mean, (weights * (values - mean) ** 2).sum(axis=0)


def _mixture_quantile(shares: Floats, means: Floats, sds: Floats, chance: float) -> Floats:
    """Return a lower quantile of each column's mixture of normal distributions [part, marker]."""

    def chance_under(limit: Floats) -> Floats:
        return (shares * ndtr((limit - means) / sds)).sum(axis=0)

    mean = (shares * means).sum(axis=0)
    sd = np.sqrt((shares * (sds**2 + (means - mean) ** 2)).sum(axis=0))
    # By Cantelli's inequality, the quantile lies between these.
    low, high = mean - sd / np.sqrt(chance), mean + sd
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_too_low = chance_under(middle) < chance
        low, high = np.where(is_too_low, [middle, high], [low, middle])
    at_low, at_high = chance_under(low), chance_under(high)
    return low + (high - low) * (chance - at_low) / (at_high - at_low)
