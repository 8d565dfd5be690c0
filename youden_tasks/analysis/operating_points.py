"""The rows of `operating_points`: cutoffs for required shares, and the two-cutoff rule."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.analysis.rows import (
    Columns,
    count_columns,
    frame_of,
    note_on_unknown,
    printed_columns,
    ratio_columns,
    share_columns,
    with_notes,
)
from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config
from youden_tasks.stats.core.conventions import has_enough_data, refusals
from youden_tasks.stats.core.sampling import Share
from youden_tasks.stats.cutoffs import (
    CASES,
    CONTROLS,
    Splits,
    Target,
    Targets,
    closest_to_corner,
    size_to_assure,
)
from youden_tasks.stats.measures.partial_auc import partial_auc, standardized
from youden_tasks.stats.measures.predictive import (
    ratios_at_chosen_cutoff,
    with_exact_limits,
    with_limits,
)

_CRITERIA = {CASES: "min_sensitivity", CONTROLS: "min_specificity"}
_GROUPS = {CASES: "cases", CONTROLS: "controls"}
_NO_CUTOFF = {
    CASES: "No cutoff that reaches this sensitivity rules out any control.",
    CONTROLS: "No cutoff that reaches this specificity finds any case.",
}
_MAY_LIE_BEYOND = {
    CASES: "With so few cases, the cutoff that truly reaches this sensitivity may lie beyond them "
    "all. So the interval of the specificity starts at 0.",
    CONTROLS: "With so few controls, the cutoff that truly reaches this specificity may lie beyond "
    "them all. So the interval of the sensitivity starts at 0.",
}
_MEETS_BOTH = "One cutoff meets both targets, so no one is left between two."
DEFAULT_TARGETS = Targets((0.9, 0.95), (0.9, 0.95))


def operating_points(
    block: Block, markers: Sequence[str], lower: Bools, targets: Targets, config: Config
) -> pl.DataFrame:
    """Return each marker's usual and assured cutoff for each target, and the closest one."""
    enough = has_enough_data(block)
    parts = []
    if enough.any():
        rows = np.flatnonzero(enough)
        points = _joined(list(_points(block.select(rows), lower[rows], targets, config)))
        parts.append(_row_keys([markers[row] for row in rows.tolist()], targets).hstack(points))
    if not enough.all():
        rows = np.flatnonzero(~enough)
        errors = refusals(get_method("empirical"), block.select(rows), config)
        reasons = [str(errors[place]) for place in range(len(rows))]
        parts.append(refused_points([markers[row] for row in rows.tolist()], targets, reasons))
    return pl.concat(parts, how="diagonal_relaxed")


def refused_points(markers: Sequence[str], targets: Targets, reasons: list[str]) -> pl.DataFrame:
    rows = _row_keys(markers, targets)
    return rows.with_columns(
        *(pl.lit(np.nan).alias(name) for name in ("cutoff", "sensitivity", "specificity")),
        direction=pl.lit(None, pl.String),
        status=pl.lit("insufficient_data"),
        reason=pl.Series(reasons * (rows.height // len(markers))),
    )


def partial_aucs(
    block: Block, markers: Sequence[str], lower: Bools, targets: Targets
) -> pl.DataFrame:
    """Return each marker's partial AUC over each target's range, by `criterion` and `target`."""
    parts = []
    for group, criterion in _CRITERIA.items():
        for target in targets.of(group):
            area = partial_auc(block, lower, group, target)
            areas = {"partial_auc": area, "partial_auc_standardized": standardized(area, target)}
            keys = {"marker": markers, "criterion": criterion, "target": target}
            parts.append(pl.DataFrame(keys | areas))
    return pl.concat(parts)


def with_partial_aucs(points: pl.DataFrame, areas: pl.DataFrame) -> pl.DataFrame:
    """Add the leaders' `partial_aucs` to their operating points."""
    keys = ["contrast", "cohort", "marker", "criterion", "target"]
    return points.join(areas, on=keys, how="left", maintain_order="left")


def _row_keys(markers: Sequence[str], targets: Targets) -> pl.DataFrame:
    """Return the columns that identify the rows, in the order of `_points`."""
    required = [
        (criterion, share, assured, targets.partner(group, share))
        for group, criterion in _CRITERIA.items()
        for share in targets.of(group)
        for assured in (False, True)
    ]
    schema = {"criterion": str, "target": float, "assured": bool, "paired_target": float}
    labels = pl.DataFrame([*required, ("closest", None, False, None)], schema, orient="row")
    return labels.join(pl.DataFrame({"marker": markers}), how="cross", maintain_order="left_right")


class _CountedCutoff(NamedTuple):
    """A cutoff for each marker, with the `shares` that it gives: specificity and sensitivity."""

    splits: Splits
    shares: list[Share]


def _points(block: Block, lower: Bools, targets: Targets, config: Config) -> Iterator[Columns]:
    """Yield the columns of each target, usual then assured, and then of the closest cutoff."""
    required = {
        (group, share): Target(block, lower, group, share, config)
        for group in _CRITERIA
        for share in targets.of(group)
    }
    points = {}
    for key, target in required.items():
        points[*key, False] = _CountedCutoff(target.usual, target.usual_shares)
        points[*key, True] = _counted(target.assured)

    for (group, share), target in required.items():
        low, high = target.other_limits(target.usual_shares[1 - group])
        for assured in (False, True):
            point = points[group, share, assured]
            partner = targets.partner(group, share)
            limits = [with_limits(counted, config.z) for counted in point.shares]
            other = limits[1 - group] = with_exact_limits(point.shares[1 - group], config.alpha)
            if not assured:
                # The usual cutoff estimates the true one of the target, so its limits hold both.
                other[1:] = np.minimum(other[1], low), np.maximum(other[2], high)
            columns = _point_columns(point, limits, config) | _reason_column(point.splits, target)
            columns["scarce_group"] = np.where(target.may_lie_beyond & (not assured), group, np.nan)
            if partner is not None:
                paired = points[1 - group, partner, assured]
                columns |= _between_columns(
                    *((point, paired) if group == CASES else (paired, point))
                )
            yield columns

    point = _counted(closest_to_corner(block, lower))
    limits = [with_exact_limits(counted, config.alpha, discounted=1) for counted in point.shares]
    yield _point_columns(point, limits, config)


def _counted(splits: Splits) -> _CountedCutoff:
    """Pair cutoffs with the specificity and sensitivity that they give."""
    return _CountedCutoff(splits, [splits.share(CONTROLS), splits.share(CASES)])


def _point_columns(point: _CountedCutoff, limits: list[Floats], config: Config) -> Columns:
    """Return the cutoff, counts, shares and ratios of one operating point of each marker."""
    splits, (specificity, sensitivity) = point
    numbers = share_columns(limits[CASES], limits[CONTROLS])
    numbers |= ratio_columns(ratios_at_chosen_cutoff(sensitivity, specificity, config.alpha))
    exists = ~np.isnan(splits.cutoffs)
    return {
        "exists": exists,
        "lower": splits.lower,
        "cutoff": np.where(np.isinf(splits.cutoffs), np.nan, splits.cutoffs),
        **printed_columns(splits),
        **count_columns(splits),
        **{name: np.where(exists, values, np.nan) for name, values in numbers.items()},
    }


def _reason_column(splits: Splits, target: Target) -> Columns:
    """Say for each marker why it has no cutoff for this target; None where it has one."""
    reasons = np.full(len(splits.cutoffs), None, object)
    reasons[np.isinf(splits.cutoffs)] = _NO_CUTOFF[target.group]
    too_few = np.isnan(splits.cutoffs)
    if too_few.any():
        name = _CRITERIA[target.group].removeprefix("min_")
        needs = (
            f"An assured {name} of {100 * target.share:.10g}% needs "
            f"{size_to_assure(target.share, target.config.alpha):,} {_GROUPS[target.group]}; "
            + ("under this design these are worth" if splits.block.design else "there are")
        )
        sizes, copies = np.unique(target.assuring_size[too_few], return_inverse=True)
        reasons[too_few] = np.array([f"{needs} {size:,.0f}." for size in sizes], object)[copies]
    return {"reason": reasons}


def _between_columns(ruling_out: _CountedCutoff, ruling_in: _CountedCutoff) -> Columns:
    """Count those who are positive by the rule-out cutoff, and negative by the rule-in one."""
    first, second = ruling_out.splits, ruling_in.splits
    n_controls, n_cases = first.counts.fp - second.counts.fp, first.counts.tp - second.counts.tp
    meets_both = n_controls + n_cases <= 0
    numbers = {
        "n_controls_between": n_controls,
        "n_cases_between": n_cases,
        "controls_between": ruling_in.shares[CONTROLS].value - ruling_out.shares[CONTROLS].value,
        "cases_between": ruling_out.shares[CASES].value - ruling_in.shares[CASES].value,
    }
    numbers = {name: np.maximum(values, 0) for name, values in numbers.items()}
    exists = ~np.isnan(first.cutoffs) & ~np.isnan(second.cutoffs)
    return {
        name: np.where(exists, values, np.nan)
        for name, values in (numbers | {"meets_both": meets_both}).items()
    }


def _joined(points: list[Columns]) -> pl.DataFrame:
    """Put the points' rows one under the other, with words for their flags."""
    absent = np.full(len(points[0]["cutoff"]), np.nan)
    reasons = [point.pop("reason", np.full(len(absent), None)) for point in points]
    names = dict.fromkeys(["meets_both", *(name for point in points for name in point)])
    frame = frame_of(
        {name: np.concatenate([point.get(name, absent) for point in points]) for name in names}
    )
    frame = frame.with_columns(
        status=pl.when("exists").then(pl.lit("ok")).otherwise(pl.lit("insufficient_data")),
        reason=pl.Series(np.concatenate(reasons).tolist(), dtype=pl.String),
        direction=pl.when("lower").then(pl.lit("lower")).otherwise(pl.lit("higher")),
        meets_both=pl.col("meets_both") == 1,
    )
    return with_notes(
        frame,
        ("meets_both", pl.when("meets_both").then(pl.lit(_MEETS_BOTH))),
        pl.col("scarce_group").cast(int).replace_strict(_MAY_LIE_BEYOND, default=None),
        note_on_unknown(),
    ).drop("exists", "lower", "scarce_group")
