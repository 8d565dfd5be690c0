"""What holds for every method: which side is positive, what is refused, and the edge cases."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from youden_tasks.errors import InsufficientDataError, NotApplicableError
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, rows_by_key
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config, Method
from youden_tasks.stats.core.result import (
    CUTOFF,
    LOW,
    SENSITIVITY,
    SPECIFICITY,
    VALUE,
    EstimateRows,
    J,
    Note,
)
from youden_tasks.stats.numerics.intervals import exact_interval

Directions = str | Sequence[str]


class Oriented(NamedTuple):
    """Some `rows` of a block, turned so that the second group is expected higher."""

    rows: Ints
    block: Block
    config: Config
    lower: bool


def is_lower(block: Block, directions: Directions) -> Bools:
    """Say where low values are positive. `auto` takes the larger J, then AUC, then `higher`."""
    asked = np.broadcast_to(directions, len(block))
    lead = np.add(*block.extremes)
    undecided = np.flatnonzero(np.abs(lead) <= block.rounding_error)
    if undecided.size:
        tied = block.select(undecided)
        counts0, counts1 = tied.counts
        twice_pairs = (counts1 * (2.0 * tied.below0 - counts0)).sum(axis=1)
        lead[undecided] = twice_pairs - tied.n0 * tied.n1
    return np.where(asked == "auto", lead < -block.rounding_error, asked == "lower")


def oriented(block: Block, config: Config, directions: Directions) -> Iterator[Oriented]:
    """Split a block by direction. `lower` swaps the groups: negating would spoil logarithms."""
    lower = is_lower(block, directions)
    inferred = np.broadcast_to(directions, len(block)) == "auto"
    for rows in rows_by_key(lower, inferred):
        swap = bool(lower[rows[0]])
        turned = replace(
            config,
            direction_inferred=bool(inferred[rows[0]]),
            cost_weight=1 / config.cost_weight if swap else config.cost_weight,
        )
        yield Oriented(rows, block.turned(rows, swap), turned, swap)


FEWEST = 3
_FEW = 10
_DRAWN_INTERVALS = ("bootstrap", "parametric_bootstrap", "gpq")

SEPARATED_NOTE = (
    "The groups do not overlap, so J is 1 in this sample; the lower limits are exact binomial "
    "ones. Check that the marker does not restate the outcome."
)
INFERRED_NOTE = Note("The direction was inferred from the data.", "routine")


def has_enough_data(block: Block) -> Bools:
    return (np.minimum(*block.share_sizes) >= FEWEST) & (block.n_levels > 1)


def refusals(method: Method, block: Block, config: Config) -> dict[int, NotApplicableError]:
    """Return why the method gives no estimate, for the rows where it gives none."""
    censored = NotApplicableError(
        f"{method.name} needs every value measured, and some lie beyond a limit of the assay."
    )
    refused = {}
    if not method.takes_censored:
        refused = dict.fromkeys(np.flatnonzero(block.is_censored).tolist(), censored)
    if config.has_costs and not method.takes_costs:
        weighted = NotApplicableError(f"{method.name} cannot weigh costs; leave out cost_ratio.")
        refused = dict.fromkeys(range(len(block)), weighted)
    if config.pool_size > 1 and not method.takes_pooled:
        pooled = NotApplicableError(
            f"{method.name} would overstate J on pooled values, which vary less than individuals."
        )
        refused = dict.fromkeys(range(len(block)), pooled)
    if block.design and not method.takes_designs:
        unweighted = NotApplicableError(
            f"{method.name} needs independent samples of equal weight, which this study's design "
            "does not give; rank_drm and empirical allow for it."
        )
        refused = dict.fromkeys(range(len(block)), unweighted)
    for row in np.flatnonzero(~has_enough_data(block)).tolist():
        refused[row] = InsufficientDataError(_shortage_reason(block, row))
    return refused


def _shortage_reason(block: Block, row: int) -> str:
    """Say in a sentence why this marker has too little data for an estimate."""
    plain = block.unweighted
    sizes = dict(zip(block.labels, (plain.n0[row], plain.n1[row]), strict=True))
    if not any(sizes.values()):
        return "The marker has no values here."
    if min(sizes.values()) < FEWEST:
        return (
            f"Each group needs at least {FEWEST} values; the controls have "
            f"{sizes['controls']:,} and the cases {sizes['cases']:,}."
        )
    if block.n_levels[row] > 1:
        # Rounded down, so that too few never read as enough.
        worth = (np.floor(10 * size[row] + 1e-9) / 10 for size in block.share_sizes)
        effective = dict(zip(block.labels, worth, strict=True))
        return (
            f"Each group needs the worth of {FEWEST} independent subjects; under this design the "
            f"controls have that of {effective['controls']:.1f} and the cases of "
            f"{effective['cases']:.1f}."
        )
    if np.isinf(block.levels[row, 0]):
        return "Every value lies beyond the same limit of the assay."
    return "The marker is constant: every value is the same."


def separated_numbers(block: Block, config: Config) -> Floats:
    """Return [marker, quantity, (value, low, high)] for J = 1, in the gap between the groups."""
    numbers = np.ones((len(block), 4, 3))
    for quantity, size in zip((SPECIFICITY, SENSITIVITY), block.share_sizes, strict=True):
        numbers[:, quantity, LOW] = exact_interval(size, size, config.alpha)[0]
    numbers[:, J, LOW] = np.maximum(numbers[:, SENSITIVITY:, LOW].sum(axis=1) - 1, 0)
    plain = block.unweighted
    cutoff = block.cutoff_at(plain.level_of(plain.excess.argmax(axis=1)))
    # The best cutoff of the populations may well lie outside the gap, a subject or two away.
    third_control = (block.below0 < (block.n0 - 2.5)[:, None]).sum(axis=1)
    third_case = (block.below1 < 2.5).sum(axis=1)
    low, high = np.minimum(block.value_at(third_control), cutoff), block.value_at(third_case)
    numbers[:, CUTOFF] = np.column_stack([cutoff, low, high])
    return numbers


def finish(estimates: EstimateRows, block: Block, config: Config, lower: bool) -> None:
    """Settle the edge cases of estimates on an oriented block, and add the general notes."""
    _settle_limits(estimates, block, config)
    _settle_trivial_rules(estimates, config, lower)
    marker = estimates.marker
    value, low, high = estimates.numbers.T
    lod, upper_limit = block.lod[marker], block.upper_limit[marker]
    is_drawn = np.isin(estimates.ci, _DRAWN_INTERVALS)
    notes = {
        "The cutoff lies beyond what the assay can measure.": (
            (value[CUTOFF] < np.nextafter(lod, -np.inf)) | (value[CUTOFF] > upper_limit)
        ),
        "An estimate lies outside its own interval, so the fit is unstable.": (
            ((value < low) | (value > high)).any(axis=0)
        ),
        "There are too few resamples for this confidence level: raise n_resamples.": (
            is_drawn & ((config.n_resamples + 1) * config.alpha / 2 < 1)
        ),
        f"A group has fewer than {_FEW} values: this is a rough guess.": (
            np.minimum(*block.share_sizes)[marker] < _FEW
        ),
        INFERRED_NOTE: config.direction_inferred,
    }
    ok = estimates.status == "ok"
    for note, concerned in notes.items():
        estimates.add_note(note, ok & concerned)


def _settle_limits(estimates: EstimateRows, block: Block, config: Config) -> None:
    """Keep shares and J within [0, 1], and widen an interval stuck at 0 or 1, in place."""
    numbers = estimates.numbers
    # Rounding must not leave an estimate a hair outside a limit that is the same number.
    value = numbers[:, :, :LOW]
    np.copyto(numbers, value, where=np.isclose(numbers, value, rtol=1e-14, atol=0))
    n0, n1 = (size[estimates.marker] for size in block.share_sizes)
    for quantity, size in ((J, np.minimum(n0, n1)), (SENSITIVITY, n1), (SPECIFICITY, n0)):
        numbers[:, quantity] = np.clip(numbers[:, quantity], 0, 1)
        # Resampling cannot move a share of 0 or 1, but no finite sample is that sure.
        share, low, high = numbers[:, quantity].T
        stuck = (low == high) & np.isin(share, (0, 1))
        low[stuck], high[stuck] = exact_interval((share * size)[stuck], size[stuck], config.alpha)


def _settle_trivial_rules(estimates: EstimateRows, config: Config, lower: bool) -> None:
    """Replace each infinite cutoff, which calls all subjects alike, by NaN and a reason."""
    numbers = estimates.numbers
    trivial = np.isinf(numbers[:, CUTOFF, VALUE])
    everyone = (numbers[:, CUTOFF, VALUE] < 0) != lower
    if config.has_costs:
        for who, rows in (("everyone", trivial & everyone), ("no one", trivial & ~everyone)):
            estimates.reason[rows] = (
                f"At these costs and this prevalence, calling {who} positive beats every cutoff."
            )
    else:
        side = "low" if lower else "high"
        estimates.reason[trivial] = (
            f"No cutoff beats chance when {side} values are called positive."
        )
    numbers[trivial, CUTOFF:, LOW:] = np.nan
    numbers[np.isinf(numbers)] = np.nan
