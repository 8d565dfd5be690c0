"""The one way to count a fixed rule in some samples, for validation, subgroups and monitoring."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.analysis.rows import Columns, share_columns, values_with_limits
from youden_tasks.data.contrast import Contrast
from youden_tasks.data.rule import bounds_within
from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.assay_limits import AssayLimits, Bounds
from youden_tasks.stats.core.sampling import Share, weighted_share
from youden_tasks.stats.fixed_rules import Sides
from youden_tasks.stats.measures.predictive import with_limits
from youden_tasks.stats.numerics.intervals import sum_interval

# What names a cutoff in every table. A pair's rule_in row follows its rule_out row.
RULE_COLUMNS = pl.Schema(
    {
        **dict.fromkeys(("marker", "source_kind", "source", "role", "rule"), pl.String),
        **dict.fromkeys(("direction", "operator"), pl.String),
        **dict.fromkeys(("cutoff", "cutoff_rounded"), pl.Float64),
    }
)


class Applied(NamedTuple):
    """Some cutoffs, as `rules` with the RULE_COLUMNS, and the side of each sample for each."""

    rules: pl.DataFrame
    sides: Sides

    @classmethod
    def to_values(cls, rules: pl.DataFrame, values: Bounds) -> "Applied":
        """Apply each row of `rules` to the same row of `values` [cutoff, sample]."""
        lower = rules["direction"].eq_missing("lower").to_numpy()
        cutoffs = rules["cutoff"].to_numpy(), rules["cutoff_rounded"].to_numpy()
        return cls(rules, Sides.of(values, *cutoffs, lower))

    def where(self, condition: pl.Expr) -> "Applied":
        """Keep the rules that meet a condition."""
        rows = self.rules.select(condition.arg_true()).to_series().to_numpy()
        return Applied(self.rules[rows], Sides(*(marked[rows] for marked in self.sides)))

    def in_contrast(self, contrast: Contrast) -> "Applied":
        """Keep a contrast's samples. Groups that are not comparable count as having no values."""
        sides = self.sides.of_samples(contrast.samples)
        return Applied(self.rules, Sides(*(marked & contrast.is_comparable for marked in sides)))


def bounds_of(values: Floats, limits: AssayLimits) -> Bounds:
    """Return what is known of each of the `values` [marker, sample], by its own limit."""
    censored = np.flatnonzero(np.isinf(values).any(axis=1)).tolist()
    if not censored:
        return Bounds(values, values)
    least, most = values.copy(), values.copy()
    for row in censored:
        lod, upper_limit = (None if np.isnan(limit) else limit for limit in limits.stated[:, row])
        own_limits = limits.of_values.get(row)
        least[row], most[row] = bounds_within(values[row], lod, upper_limit, own_limits)
    return Bounds(least, most)


class Counted(NamedTuple):
    """Plain `counts` for each cutoff, and its two shares under the design."""

    counts: Columns
    sensitivity: Share
    specificity: Share

    @classmethod
    def of(cls, sides: Sides, contrast: Contrast, among: Bools | bool = True) -> "Counted":
        """Count the `sides` of a contrast's samples, or of those `among` them."""
        is_case, sampling = contrast.is_case, contrast.sampling
        cases, controls = is_case & among, ~is_case & among
        counts = {
            name: np.count_nonzero(marked & group, axis=1)
            for name, marked, group in (
                ("tp", sides.is_positive, cases),
                ("fp", sides.is_positive, controls),
                ("tn", sides.is_negative, controls),
                ("fn", sides.is_negative, cases),
                ("n_controls", sides.is_present, controls),
                ("n_cases", sides.is_present, cases),
            )
        }
        tp, fp, tn, fn, n_controls, n_cases = counts.values()
        counts["n_unknown"] = n_controls + n_cases - tp - fp - tn - fn
        if sampling is None:
            return cls(counts, plain_share(tp, tp + fn), plain_share(tn, tn + fp))
        is_called = sides.is_called
        sensitivity = weighted_share(sides.is_positive, is_called & cases, sampling, is_case)
        specificity = weighted_share(sides.is_negative, is_called & controls, sampling, is_case)
        return cls(counts, sensitivity, specificity)

    def without_fewer_than(self, fewest: int) -> "Counted":
        """Blank the shares that rest on too few subjects."""
        shares = (Share(np.where(size >= fewest, value, np.nan), size) for value, size in self[1:])
        return Counted(self.counts, *shares)

    def columns(self, z: float) -> Columns:
        """Return the counts, the shares and J with their limits, and the effective sizes."""
        sensitivity, specificity = (with_limits(share, z) for share in self[1:])
        j = np.array([sensitivity[0] + specificity[0], *sum_interval(sensitivity, specificity)]) - 1
        return {
            **self.counts,
            **values_with_limits("j", *np.clip(j, -1, 1)),
            **share_columns(sensitivity, specificity),
            "n_effective_cases": self.sensitivity.size,
            "n_effective_controls": self.specificity.size,
        }


def plain_share(count: np.ndarray, size: np.ndarray) -> Share:
    """Return `count` of `size` as a share, which is NaN where there is no one."""
    return Share(count / np.where(size > 0, size, np.nan), size.astype(float))


def stacked_shares(shares: Sequence[Share]) -> Share:
    """Put the shares of several groups along a first axis."""
    return Share(*map(np.array, zip(*shares, strict=True)))


def between_columns(applied: Applied, contrast: Contrast) -> Columns:
    """Count those whom a pair leaves undecided, in both of its rows. Other rows get NaN."""
    sides, is_case = applied.sides, contrast.is_case
    out = np.flatnonzero(applied.rules["role"].eq_missing("rule_out").to_numpy())
    if not out.size:
        return {}
    is_between = sides.is_positive[out] & sides.is_negative[out + 1]
    has_call = is_between | sides.is_negative[out] | sides.is_positive[out + 1]
    columns = {}
    for name, group in (("controls", ~is_case), ("cases", is_case)):
        share = weighted_share(is_between, has_call & group, contrast.sampling, is_case)
        count = np.count_nonzero(is_between & group, axis=1)
        for column, numbers in ((f"n_{name}_between", count), (f"{name}_between", share.value)):
            columns[column] = np.full(applied.rules.height, np.nan)
            columns[column][out] = columns[column][out + 1] = numbers
    return columns
