"""Each marker pooled over the cohorts."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.special import expit, logit

from youden_tasks.analysis.rows import direction_name, values_with_limits
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.measures.meta_analysis import random_effects

# The scales of the half-normal priors on the SD between cohorts. For normal groups, a step of 0.5
# in the logit of the AUC is one of 0.18 in J at an AUC of 0.5, 0.13 at 0.8, and 0.10 at 0.9.
LOGIT_AUC_SPREAD, J_SPREAD = 0.5, 0.15


def consensus(
    boards: Sequence[pl.DataFrame], directions: Sequence[str], config: Config
) -> pl.DataFrame:
    """Pool each marker's J and AUC over the cohorts, in one direction for all of them.

    `boards` holds each cohort's leaderboard, with the markers in the order of `directions`.
    A cohort's own J is a maximum, and would pool above 0 for a useless marker. Its signed
    out-of-bag J, in a direction common to all cohorts, lies symmetrically around 0.
    """
    markers = boards[0].select("marker")
    if config.pool_size > 1:
        reason = "Pooled specimens give no out-of-bag J and no AUC."
        return markers.with_columns(status=pl.lit("not_applicable"), reason=pl.lit(reason))

    n_cohorts = np.count_nonzero(~np.isnan(_stacked(boards, "auc")), axis=0)
    enough = n_cohorts >= 2

    def column(name: str) -> Floats:
        """Return a column [cohort, marker] for the markers that can be pooled."""
        return _stacked(boards, name)[:, enough]

    lower = column("lower")
    signed_j = column("j_out_of_bag_signed")
    upward_j = np.where(lower, -signed_j, signed_j)
    j_variance = _j_variance(upward_j, column("variance_scale"))
    pooled_j = random_effects(upward_j, j_variance, J_SPREAD, config.alpha)

    asked = np.array(directions)[enough]
    common_lower = np.where(asked == "auto", pooled_j.value < 0, asked == "lower")
    value, low, high = np.clip(pooled_j[:3], -1, 1)
    j_with_limits = np.where(common_lower, [-value, -high, -low], [value, low, high])

    turned = lower != common_lower
    auc = np.where(turned, 1 - column("auc"), column("auc"))
    agreeing = np.where(asked == "auto", ~turned & ~np.isnan(auc), auc > 0.5)
    logits, logit_variance = _logit_auc(
        auc, column("auc_variance"), column("n_effective_controls"), column("n_effective_cases")
    )
    pooled_auc = random_effects(logits, logit_variance, LOGIT_AUC_SPREAD, config.alpha)
    pooled = markers.filter(enough).with_columns(
        direction=pl.Series([direction_name(down) for down in common_lower], dtype=pl.String),
        **values_with_limits("j", *j_with_limits),
        **values_with_limits("auc", *expit(pooled_auc[:3])),
        i_squared=pooled_j.i_squared,
        heterogeneity_p_value=pooled_j.heterogeneity_p_value,
        n_agreeing=agreeing.sum(axis=0),
    )
    too_few = pl.col("n_cohorts") < 2
    return (
        markers.with_columns(n_cohorts=n_cohorts)
        .join(pooled, on="marker", how="left")
        .with_columns(
            status=pl.when(too_few).then(pl.lit("insufficient_data")).otherwise(pl.lit("ok")),
            reason=pl.when(too_few).then(pl.lit("Fewer than two cohorts have enough values.")),
        )
    )


def _stacked(boards: Sequence[pl.DataFrame], name: str) -> Floats:
    """Return one column of every board as numbers [cohort, marker], with NaN for null."""
    return np.array([board[name].cast(pl.Float64).to_numpy() for board in boards])


def _j_variance(j: Floats, scale: Floats) -> Floats:
    """Return the binomial variance [cohort, marker] of J, where `scale` is 1/n0 + 1/n1.

    It is taken at the cohorts' mean J, since each one's own would favour the extreme cohorts.
    """
    mean_j = np.nansum(j / scale, axis=0) / (~np.isnan(j) / scale).sum(axis=0)
    return scale * np.maximum(1 - mean_j**2, scale) / 4


def _logit_auc(auc: Floats, variance: Floats, n0: Floats, n1: Floats) -> tuple[Floats, Floats]:
    """Return the logit of the AUC, and its variance.

    Separated groups get half a pair out of order, and the largest variance that such an AUC allows.
    """
    n0, n1 = np.maximum(n0, 1), np.maximum(n1, 1)
    half_pair = 0.5 / (n0 * n1)
    inside = np.clip(auc, half_pair, 1 - half_pair)
    slope = inside * (1 - inside)
    variance = np.where(variance > 0, variance, slope / np.minimum(n0, n1))
    return logit(inside), variance / slope**2
