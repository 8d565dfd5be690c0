"""Which side of the cutoff is positive."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from youden_tasks.stats.core.arrays import Bools, Ints, rows_by_key
from youden_tasks.stats.core.block import Block
from youden_tasks.stats.core.contract import Config

Directions = str | Sequence[str]


class Oriented(NamedTuple):
    """Some `rows` of a block, turned so that the second group is expected higher."""

    rows: Ints
    block: Block
    config: Config
    lower: bool


def is_lower(block: Block, directions: Directions) -> Bools:
    """`auto` takes the larger empirical J, then the larger AUC, then `higher`."""
    asked = np.broadcast_to(directions, len(block))
    lead = np.add(*block.extremes)
    level = np.flatnonzero(np.abs(lead) <= block.rounding_error)
    if level.size:
        tied = block.select(level)
        counts0, counts1 = tied.counts
        twice_pairs = (counts1 * (2.0 * tied.below0 - counts0)).sum(axis=1)
        lead[level] = twice_pairs - tied.n0 * tied.n1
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
