"""One cutoff for all cohorts together, and whether it serves each of them.

Merged as they come, a site with more cases and higher readings would lend its readings to the
disease. So within each cohort the cases together weigh as much as the controls together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from youden_tasks.analysis.columns import Tables
from youden_tasks.analysis.config import config_of
from youden_tasks.analysis.jobs import Job
from youden_tasks.analysis.leaderboard import SIGNIFICANCE
from youden_tasks.analysis.plan import Plan
from youden_tasks.analysis.rows import direction_name, frame_of, printed_columns, share_columns
from youden_tasks.data.contrast import Contrast, ContrastValues
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Floats, Ints, pick
from youden_tasks.stats.core.sampling import Sampling, Share
from youden_tasks.stats.cutoffs import Splits
from youden_tasks.stats.fixed_rules import p_values_of_equal
from youden_tasks.stats.measures.predictive import with_limits

# The kind of source of the rows in which the common cutoff is counted. No table keeps them.
COMMON = "common"


def common_cutoff_jobs(plan: Plan, cohorts: Sequence[Contrast], study: Study) -> list[Job]:
    """Return the jobs that find one contrast's common cutoffs, on the batches of its others."""
    parts = [part for part in cohorts if part.is_comparable and not part.refusal]
    if len(parts) < 2 or study.pool_size > 1:
        return []
    merged = Contrast.merged("all cohorts", parts)
    cohort_of = np.repeat(np.arange(len(parts)), [len(part.samples) for part in parts])
    plain = replace(merged, sampling=None)
    settings = cohort_of, merged.sampling, config_of(study).cost_weight
    return [
        CommonCutoffJob(batch, plain, directions, *settings)
        for batch, directions in plan.batches(vectorised=True)
    ]


@dataclass(frozen=True, eq=False)
class CommonCutoffJob(Job):
    """Finds each marker's best cutoff in both directions, since the pooling chooses one later.

    `cohort_of` numbers each sample's cohort. The contrast has no design; `sampling` is theirs.
    """

    cohort_of: Ints = field(repr=False)
    sampling: Sampling | None = field(repr=False)
    cost_weight: float

    @property
    def method(self) -> str:
        return "common cutoff"

    @property
    def is_incidental(self) -> bool:
        return True

    def _data_digest(self) -> bytes:
        return replace(self.contrast, sampling=self.sampling).digest(self.batch, [self.cohort_of])

    def compute(self, seen: ContrastValues) -> Tables:
        block = seen.block
        rows = np.arange(len(block))
        in_order = seen.ranks.ordered.among(seen.contrast.samples).samples
        running = np.take_along_axis(self._steps(seen.values), in_order, axis=1).cumsum(axis=1)
        # Rounded, so that the order of tied samples leaves no trace.
        gain = np.take_along_axis(running, block.below0 + block.below1 - 1, axis=1).round(10)
        # The last level's is the gain of calling no one positive.
        of_no_one = 1 - 1 / self.cost_weight
        frames = []
        for is_lower, sign in ((False, 1), (True, -1)):
            cut = gain.argmin(axis=1) if is_lower else gain.argmax(axis=1)
            beats_chance = sign * pick(gain, cut) > max(0, sign * of_no_one) + 1e-9
            cutoffs = np.where(beats_chance, block.cutoff_at(cut), np.nan)
            splits = Splits(block, rows, cutoffs, np.full(len(rows), is_lower))
            frames.append(
                frame_of(printed_columns(splits)).with_columns(
                    marker=pl.Series(seen.markers), direction=pl.lit(direction_name(is_lower))
                )
            )
        return {"common_cutoffs": pl.concat(frames)}

    def refused(self, markers: Sequence[str], reason: str) -> Tables:
        rows = pl.DataFrame({"marker": markers}).with_columns(reason=pl.lit(reason))
        return {"common_cutoffs": rows}

    def _steps(self, values: Floats) -> Floats:
        """Return the steps [marker, sample] in F0 − F1/cost_weight, or one row that serves all.

        Each group of a cohort weighs n0·n1/(n0 + n1), going by those who have the marker.
        """
        is_case, is_present = self.contrast.is_case, ~np.isnan(values)
        is_present = is_present[:1] if is_present.all() else is_present
        weights = is_present.astype(float)
        if self.sampling:
            weights *= self.sampling.spread_over(is_present, is_case).weights
        stratum = 2 * self.cohort_of + is_case
        totals = weights @ (stratum[:, None] == np.arange(2 * self.cohort_of.max() + 2))
        weight = _cohort_weights(totals[:, 0::2].T, totals[:, 1::2].T).T.repeat(2, axis=1)
        factors = weight / np.where(totals > 0, totals, 1)
        return weights * factors[:, stratum] * np.where(is_case, -1 / self.cost_weight, 1)


def _cohort_weights(n0: Floats, n1: Floats) -> Floats:
    """Return each cohort's part [cohort, marker] of the whole. One that lacks a group has none."""
    weights = n0 * n1 / np.maximum(n0 + n1, 1e-300)
    return weights / np.maximum(weights.sum(axis=0), 1e-300)


def common_columns(counted: Sequence[pl.DataFrame], z: float) -> pl.DataFrame:
    """Sum up each cohort's rows of the common cutoffs, which have the same markers."""
    counted = [rows.sort("marker") for rows in counted]

    def stacked(name: str) -> Floats:
        return np.array([rows[name].cast(pl.Float64).to_numpy() for rows in counted])

    shares = {}
    for name, group in (("sensitivity", "cases"), ("specificity", "controls")):
        value = stacked(name)
        shares[name] = Share(value, np.where(np.isnan(value), 0, stacked(f"n_effective_{group}")))
    weights = _cohort_weights(*(share.size for share in shares.values()))
    columns = share_columns(*(with_limits(_mean(share, weights), z) for share in shares.values()))
    for name, share in shares.items():
        columns[f"{name}_least"] = np.fmin.reduce(share.value)
        columns[f"{name}_greatest"] = np.fmax.reduce(share.value)
    columns["cutoff_p_value"] = p_values_of_serving(*shares.values())
    j = stacked("j")
    cohorts = pl.Series([rows["cohort"][0] for rows in counted])
    weakest = cohorts.gather(np.nan_to_num(j, nan=2).argmin(axis=0))
    rules = counted[0].select("marker", "cutoff", "cutoff_rounded", "operator", "rule")
    return rules.hstack(frame_of(columns)).with_columns(
        weakest_cohort=weakest.set(pl.Series(np.isnan(np.fmax.reduce(j))), None),
        serves_each=pl.col("cutoff_p_value") >= SIGNIFICANCE,
    )


def p_values_of_serving(sensitivity: Share, specificity: Share) -> Floats:
    """Test that both shares [cohort, marker] are alike in all cohorts, by Bonferroni's bound."""
    p_values = np.array([p_values_of_equal(sensitivity), p_values_of_equal(specificity)])
    n_tests = np.count_nonzero(~np.isnan(p_values), axis=0)
    return np.minimum(n_tests * np.fmin.reduce(p_values), 1)


def _mean(shares: Share, weights: Floats) -> Share:
    """Average the shares [cohort, marker], and give the mean its effective size."""
    variance = (np.square(weights) / np.maximum(shares.size, 1)).sum(axis=0)
    variance = np.where(variance > 0, variance, np.nan)
    mean = np.nansum(weights * shares.value, axis=0).clip(0, 1)
    return Share(np.where(np.isnan(variance), np.nan, mean), 1 / variance)
