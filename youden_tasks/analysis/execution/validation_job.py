"""The job that applies given cutoffs to a batch of markers."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from youden_tasks.analysis.counted_rows import (
    Columns,
    count_columns,
    cutoffs_of,
    frame_of,
    note_on_unknown,
    printed_columns,
    ratio_columns,
    share_columns,
    size_columns,
)
from youden_tasks.analysis.execution.jobs import Job, Piece, block_of
from youden_tasks.analysis.execution.result_rows import values_with_limits, with_notes
from youden_tasks.analysis.schema.columns import Tables
from youden_tasks.stats.core.censoring import in_single_precision
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.conventions import FEWEST
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.cutoffs.splits import CASES, CONTROLS, Splits
from youden_tasks.stats.measures.predictive import ratios_from_counts, with_limits
from youden_tasks.stats.numerics.intervals import sum_interval


@dataclass(frozen=True, eq=False)
class ValidationJob(Job):
    """`trials` are rows of `validation` that lack only their numbers, any number for a marker.

    A published cutoff has its `number`, and `is_bare` if it came without a sign.
    """

    trials: pl.DataFrame = field(repr=False)
    config: Config

    @property
    def method(self) -> str:
        return "validation"

    @property
    def is_vectorised(self) -> bool:
        return True

    def described(self) -> str:
        return super().described() + self.trials.write_csv()

    def compute(self, piece: Piece) -> Tables:
        trials = self._own_trials()
        cohort = piece.cohort.select(trials["row"].to_list())
        number = trials["number"].to_numpy()[:, None]
        # A file of 32-bit floats holds 0.7 as a little less, which "0.7 or more" must still take.
        np.copyto(cohort.values, number, where=cohort.values == in_single_precision(number))
        # The limit words the rule, even in a cohort where no value lies under it.
        block = replace(block_of(cohort), lod=cohort.limits.common(cohort.values)[0])
        splits = Splits(block, np.arange(len(block)), *cutoffs_of(trials))
        counted = size_columns(block) | printed_columns(splits) | count_columns(splits)
        counted["n_equal"] = np.count_nonzero(cohort.values == number, axis=1)
        rows = trials.hstack(frame_of(counted | _accuracy(splits, self.config.z)))
        rows = _explained(rows).with_columns(cutoff_rounded=pl.coalesce("number", "cutoff_rounded"))
        return {"validation": rows.drop("row", "number", "is_bare", "n_equal")}

    def refused(self, reason: str) -> Tables:
        return {"validation": self._own_trials().with_columns(reason=pl.lit(reason))}

    def _own_trials(self) -> pl.DataFrame:
        markers = pl.DataFrame({"marker": self.batch.markers}).with_row_index("row")
        return markers.join(self.trials, on="marker", maintain_order="left_right")


def _accuracy(splits: Splits, z: float) -> Columns:
    has_cutoff, shares, columns = ~np.isnan(splits.cutoffs), [], {}
    for group, name in ((CASES, "cases"), (CONTROLS, "controls")):
        value, size = splits.share(group)
        shares.append(Share(np.where(has_cutoff & (size >= FEWEST), value, np.nan), size))
        columns[f"n_effective_{name}"] = np.where(has_cutoff, size, np.nan)
    sensitivity, specificity = (with_limits(share, z) for share in shares)
    j = np.array([sensitivity[0] + specificity[0], *sum_interval(sensitivity, specificity)]) - 1
    return {
        **columns,
        **values_with_limits("j", *np.clip(j, -1, 1)),
        **share_columns(sensitivity, specificity),
        **ratio_columns(ratios_from_counts(shares[0], shares[1], z)),
    }


def _explained(rows: pl.DataFrame) -> pl.DataFrame:
    no_cutoff, too_few = pl.col("cutoff").is_null(), pl.col("j").is_null()
    rows = rows.with_columns(
        # A source that failed is reported where it did, and is no failure of this job.
        status=pl.when(no_cutoff)
        .then(pl.col("status").replace(["ok", "failed"], "not_applicable"))
        .when(too_few)
        .then(pl.lit("insufficient_data"))
        .otherwise(pl.lit("ok")),
        reason=pl.when(no_cutoff)
        .then(pl.lit("The source gives no cutoff. ") + pl.col("reason"))
        .when(too_few)
        .then(pl.lit(f"A group has fewer than {FEWEST} subjects here that the rule can classify.")),
    )
    backward = "Here the rule does worse than chance. Check that it names the positive side."
    return with_notes(
        rows,
        pl.col("notes"),
        pl.when(pl.col("is_bare") & (pl.col("n_equal") > 0)).then(_note_on_equals()),
        pl.when(pl.col("number").is_not_null() & (pl.col("j_high") < 0)).then(pl.lit(backward)),
        note_on_unknown(),
    )


def _note_on_equals() -> pl.Expr:
    count, is_lower = pl.col("n_equal"), pl.col("direction") == "lower"
    return pl.format(
        '{} the cutoff, and {} as {}. For the other reading, write the rule with its sign: "{}".',
        pl.when(count == 1)
        .then(pl.lit("1 value equals"))
        .otherwise(pl.format("{} values equal", count)),
        pl.when(count == 1).then(pl.lit("counts")).otherwise(pl.lit("count")),
        pl.when(is_lower).then(pl.lit("positive")).otherwise(pl.lit("negative")),
        pl.col("as_published").str.replace("^<=", "<").str.replace("^>", ">="),
    )
