"""Each marker pooled over the cohorts."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.special import expit, logit

from youden_tasks.analysis.frames import direction_name, with_limits
from youden_tasks.stats.arrays import Floats
from youden_tasks.stats.method import Config
from youden_tasks.stats.pooling import random_effects


def consensus(boards: Sequence[pl.DataFrame], config: Config) -> pl.DataFrame:
    """`boards` holds each cohort's leaderboard, all with the markers in the same order.

    A cohort's own J is a maximum, and would pool above 0 for a useless marker. Its out-of-bag J
    in a direction common to all cohorts does not.
    """
    markers = boards[0].select("marker")
    if config.pool_size > 1:
        reason = "Pooled specimens give no out-of-bag J and no AUC."
        return markers.with_columns(status=pl.lit("not_applicable"), reason=pl.lit(reason))

    def column(name: str) -> Floats:
        return np.array([board[name].cast(pl.Float64).to_numpy() for board in boards])

    n_cohorts = np.count_nonzero(~np.isnan(column("auc")), axis=0)
    enough = n_cohorts >= 2
    along, against, auc, variance, n0, n1 = (
        column(name)[:, enough]
        for name in (
            *("j_out_of_bag_along", "j_out_of_bag_against"),
            *("auc", "auc_variance", "n_controls", "n_cases"),
        )
    )
    lower = np.array([board["lower"].to_numpy() for board in boards])[:, enough] == 1
    present = ~np.isnan(auc)
    n0, n1 = np.where(present, n0, np.nan), np.where(present, n1, np.nan)
    m = 1 / n0 + 1 / n1

    # A declared direction has no `against`, and is the same in every cohort.
    inferred = ~np.isnan(against).all(axis=0)
    lean = np.nansum(np.where(lower, -1, 1) * (along - against) / m, axis=0)
    common_lower = np.where(inferred, lean < 0, (lower & present).any(axis=0))
    turned = lower != common_lower
    j, auc = np.where(turned, against, along), np.where(turned, 1 - auc, auc)
    agreeing = present & np.where(inferred, ~turned, auc > 0.5)

    # The binomial variance at the mean J: a cohort's own would favour the extreme cohorts.
    typical = np.nansum(j / m, axis=0) / np.nansum(1 / m, axis=0)
    pooled_j = random_effects(j, m * np.maximum(1 - typical**2, m) / 4, config.alpha)
    pooled_auc = random_effects(*_logit_auc(auc, variance, n0, n1), config.alpha)
    pooled = markers.filter(enough).with_columns(
        direction=pl.Series([direction_name(each) for each in common_lower], dtype=pl.String),
        **with_limits("j", *np.clip(pooled_j[:3], -1, 1)),
        **with_limits("auc", *expit(pooled_auc[:3])),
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


def _logit_auc(auc: Floats, variance: Floats, n0: Floats, n1: Floats) -> tuple[Floats, Floats]:
    """Separated groups get half a pair out of order, and the largest variance that AUC allows."""
    half_pair = 0.5 / (n0 * n1)
    inside = np.clip(auc, half_pair, 1 - half_pair)
    spread = inside * (1 - inside)
    return logit(inside), np.where(variance > 0, variance, spread / np.minimum(n0, n1)) / spread**2
