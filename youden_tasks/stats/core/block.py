"""What methods are given: one marker's `Sample`, or a `Block` of many markers' running counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.stats.core.arrays import (
    Bools,
    Counts,
    Floats,
    Ints,
    moved_to_front,
    pick,
    pick_many,
    staircase,
    take_rows,
)
from youden_tasks.stats.core.assay_limits import BoundedMarker, censor
from youden_tasks.stats.core.ranks import Listed, Ordered, Ranks, in_order
from youden_tasks.stats.core.sampling import (
    RankedSamples,
    Sampling,
    WeightedCases,
    cuts_at,
    cuts_near,
)


@dataclass(frozen=True)
class Sample:
    """Two sorted groups without missing values, turned so that `cases` is expected higher.

    A value below `lod` is -inf and one above `upper_limit` is +inf. A limit is itself infinite
    when nothing lies beyond it. For direction `lower` the groups arrive swapped, so whatever a
    method tells the user about a group takes its name from `labels`.
    """

    controls: Floats
    cases: Floats
    lod: float = -np.inf
    upper_limit: float = np.inf
    labels: tuple[str, str] = ("controls", "cases")

    @property
    def groups(self) -> tuple[Floats, Floats]:
        return self.controls, self.cases

    @property
    def n0(self) -> int:
        return self.controls.size

    @property
    def n1(self) -> int:
        return self.cases.size

    @cached_property
    def measured(self) -> Floats:
        """The uncensored values of both groups, sorted."""
        # A stable sort only merges what is in order already.
        pooled = np.sort(np.concatenate(self.groups), kind="stable")
        return pooled[np.isfinite(pooled)]

    @property
    def is_censored(self) -> bool:
        return self.measured.size < self.n0 + self.n1

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest cutoff that the data can speak for."""
        ends = np.array([self.lod, *self.measured[:1], *self.measured[-1:], self.upper_limit])
        ends = ends[np.isfinite(ends)]
        return float(ends.min()), float(ends.max())


def cutoff_between(
    below: ArrayLike, above: ArrayLike, lod: ArrayLike, upper_limit: ArrayLike
) -> Floats:
    """Return the cutoff c with below <= c < above, for neighbouring values that may be censored.

    It is their midpoint, or the limit where one of them is censored.
    """
    below, above = np.asarray(below, float), np.asarray(above, float)
    with np.errstate(invalid="ignore"):
        middle = below / 2 + above / 2
    middle = np.where(middle < above, middle, below)
    middle = np.where(above == np.inf, upper_limit, middle)
    # `value > c` must call a measured value that equals the limit detectable.
    at_lod = np.where(above > np.asarray(lod), lod, np.nextafter(lod, -np.inf))
    return np.where(below == -np.inf, at_lod, middle)


# Subjects in both groups make F0 − F1 vary less, but leave it as rough, which gives it more chances
# to peak. So the test takes only this power of their gain. It was set by simulation.
_PAIRING_IN_TEST = 0.8
# With more cases than this share of the samples, an outline would save nothing.
_FEW_CASES = 0.2


class LevelTables(NamedTuple):
    """What a `Block` knows of each level, each [marker, level]."""

    levels: Floats
    below0: Counts
    below1: Counts


class Turns(NamedTuple):
    """The only levels at which F0 − F1 can change course, and their counts: [marker, turn].

    They are each case's level, the one under it, and the highest; in order, and perhaps repeated.
    """

    level: Ints
    below0: Counts
    below1: Counts


_Counts = TypeVar("_Counts", LevelTables, Turns)


@dataclass(frozen=True, eq=False)
class Block:
    """`levels` [marker, level] holds each marker's distinct values in order, then NaN.

    `below0` and `below1` count the controls and the cases at or below each level. Censored values
    and limits are as in `Sample`. Cut k lies between levels k and k + 1. The width is the number
    of samples, so that not even a rounding error depends on the other markers.

    Under a `design` the counts are weighted, and scaled so that `n0` and `n1` are effective sizes:
    those that make the binomial variance of F0 − F1 right near its peak.

    These three are some `rows` of `tables` that selected blocks share, and are copied only when
    they are asked for whole. `level_values` and `counts_at` look up single levels without that.

    Where cases are few, most levels lie within runs of controls, along which F0 − F1 is straight.
    The block then has `turns`, and peaks and areas are found from those alone.

    `bounded` has, by row, the markers with several limits, whose levels cannot say on which side
    of a cutoff each value lies. `known_extremes` hands the `extremes` on to a selected or swapped
    block, which saves it a pass over all the values.
    """

    tables: LevelTables
    rows: Ints
    n_levels: Ints
    lod: Floats
    upper_limit: Floats
    labels: tuple[str, str] = ("controls", "cases")
    design: "BlockDesign | None" = None
    bounded: Mapping[int, BoundedMarker] = field(default_factory=dict)
    turns: Turns | None = None
    known_extremes: tuple[Counts, Counts] | None = None

    @classmethod
    def of(
        cls,
        values: Floats,
        is_case: Bools,
        lod: ArrayLike = -np.inf,
        upper_limit: ArrayLike = np.inf,
        sampling: Sampling | None = None,
    ) -> "Block":
        """Sort and count `values` [marker, sample], in which NaN is missing and ±inf censored."""
        return cls._counted(in_order(values), is_case, lod, upper_limit, sampling)

    @classmethod
    def of_ranks(
        cls, ranks: Ranks, samples: Ints, is_case: Bools, sampling: Sampling | None
    ) -> "Block":
        """Count some `samples` of markers that are sorted already, and may have several limits."""
        ordered = ranks.ordered.among(samples)
        limits = ranks.limits.of_samples(samples)
        common = limits.common(ranks.values, samples)
        bounded = {
            row: BoundedMarker(
                limits.bounds(ranks.values[row, samples], row, common[:, row]), is_case
            )
            for row in limits.of_values
        }
        if bounded:
            ordered = replace(ordered, values=censor(ordered.values.copy(), *common))
        block = cls._counted(ordered, is_case, common[0], common[1], sampling)
        return replace(block, bounded=bounded)

    @classmethod
    def _counted(
        cls,
        ordered: Ordered,
        is_case: Bools,
        lod: ArrayLike,
        upper_limit: ArrayLike,
        sampling: Sampling | None,
    ) -> "Block":
        """Make the block from sorted values. Only the cases are looked for, and counted."""
        levels = ordered.levels
        count, width = levels.values.shape
        cases = ordered.listed(is_case)
        n_cases = cases.level.shape[1]
        numbers = np.tile(np.arange(n_cases + 1, dtype=np.int32), (count, 1))
        below1 = staircase(numbers, cases.level, width)
        counts = levels.below - below1, below1
        block = cls._of_levels(levels.values, levels.number, *counts, lod, upper_limit)
        if n_cases < _FEW_CASES * width:
            block = block._with_turns(_turning_levels(cases.level, levels.number))
        if sampling is None:
            return block
        return block._weighted(RankedSamples(sampling, is_case, ordered, block.rows), cases)

    def _with_turns(self, level: Ints) -> "Block":
        """Return this block with its counts at these levels [marker, turn] as its `turns`."""
        counts = pick_many(self.below0, level), pick_many(self.below1, level)
        return replace(self, turns=Turns(level, *counts))

    def _weighted(self, samples: RankedSamples, listed: Listed) -> "Block":
        """Return this block with weighted counts, scaled to the design's effective sizes.

        It is returned as it is if the samples that have values need no design.
        """
        width, rows = self.width, self.rows
        cases = None
        if samples.sampling.weighs_only_cases(samples.is_case):
            cases = WeightedCases.of(listed, samples.sampling, self.n0)
            if cases.is_plain:
                return self
            f0: Floats = self.below0 / np.maximum(self.n0, 1)[:, None]
            f1 = cases.distribution(width)
        elif samples.sampling.is_plain_among(samples.present, samples.is_case).all():
            return self
        else:
            f0, f1 = samples.distributions()
        weighted = replace(self, tables=LevelTables(self.levels, f0, f1), turns=None)
        shares = weighted._with_turns(self.turns.level) if cases and self.turns else weighted
        peak = shares.level_of(np.abs(np.subtract(*shares.outline)).round(10).argmax(axis=1))
        cuts = cuts_near(lambda cut: (f0[rows, cut] + f1[rows, cut]) / 2, peak, width)
        sizes, pairing = (cases or samples).effective_sizes(cuts)
        n0, n1 = (sizes * pairing)[:, :, None]
        # In place, since the tables are large.
        f0 *= n0
        f1 *= n1
        turns = shares.turns
        turns = turns and Turns(turns.level, turns.below0 * n0, turns.below1 * n1)
        return replace(weighted, turns=turns, design=BlockDesign(samples, self, pairing, cases))

    @classmethod
    def of_resamples(cls, sample: Sample, counts0: Ints, counts1: Ints) -> "Block":
        """Make a block with a row for each resample, from its counts [resample, sorted value]."""
        levels = np.unique(np.concatenate(sample.groups))
        below0, below1 = (
            np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0)))[
                :, np.searchsorted(group, levels, side="right")
            ]
            for group, counts in zip(sample.groups, (counts0, counts1), strict=True)
        )
        drawn = np.diff(below0 + below1, axis=1, prepend=0) > 0
        return cls._of_levels(
            moved_to_front(drawn, np.broadcast_to(levels, drawn.shape), np.nan),
            drawn.sum(axis=1),
            moved_to_front(drawn, below0, below0[:, -1:]),
            moved_to_front(drawn, below1, below1[:, -1:]),
            sample.lod,
            sample.upper_limit,
        )

    @classmethod
    def _of_levels(
        cls,
        levels: Floats,
        n_levels: Ints,
        below0: Ints,
        below1: Ints,
        lod: ArrayLike,
        upper_limit: ArrayLike,
    ) -> "Block":
        """Make a block that keeps only those limits beyond which some value lies."""
        lod = np.where(levels[:, 0] == -np.inf, lod, -np.inf)
        upper_limit = np.where(pick(levels, n_levels - 1) == np.inf, upper_limit, np.inf)
        tables = LevelTables(levels, below0, below1)
        return cls(tables, np.arange(len(levels)), n_levels, lod, upper_limit)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        return self.tables.levels.shape[1]

    @cached_property
    def levels(self) -> Floats:
        return take_rows(self.tables.levels, self.rows)

    @cached_property
    def below0(self) -> Counts:
        return take_rows(self.tables.below0, self.rows)

    @cached_property
    def below1(self) -> Counts:
        return take_rows(self.tables.below1, self.rows)

    def level_values(self, level: ArrayLike) -> Floats:
        """Return `levels` at each level [any, marker]."""
        return self.tables.levels[self.rows, np.asarray(level)]

    def counts_at(self, level: ArrayLike) -> tuple[Counts, Counts]:
        """Return `below0` and `below1` at each level [any, marker]."""
        places = self.rows, np.asarray(level)
        return self.tables.below0[places], self.tables.below1[places]

    @cached_property
    def n0(self) -> Counts:
        return self.counts_at(-1)[0].astype(float if self.design else np.int64)

    @cached_property
    def n1(self) -> Counts:
        return self.counts_at(-1)[1].astype(float if self.design else np.int64)

    @property
    def share_sizes(self) -> tuple[Counts, Counts]:
        """The sizes behind specificity and sensitivity, each taken alone.

        They are `n0` and `n1`, unless subjects in both groups make J more precise than its parts.
        """
        if not self.design:
            return self.n0, self.n1
        return (self.n0 / self.design.pairing).round(6), (self.n1 / self.design.pairing).round(6)

    @cached_property
    def sizes_for_test(self) -> Counts:
        """[group, marker]: effective sizes along the whole curve, where a useless marker peaks."""
        if not self.design:
            return np.array([self.n0, self.n1])
        quartiles = np.repeat([[0.25], [0.5], [0.75]], len(self), axis=1)
        cuts = cuts_at(self.position_of, quartiles, self.width)
        sizes, pairing = (self.design.cases or self.design.samples).effective_sizes(cuts)
        return sizes * np.minimum(pairing, pairing**_PAIRING_IN_TEST)

    @property
    def unweighted(self) -> "Block":
        """The same levels with plain counts of samples."""
        return self.design.unweighted if self.design else self

    @property
    def has_ties(self) -> Bools:
        """Whether several subjects share any of a marker's levels."""
        if self.design and self.design.samples.sampling.has_repeats:
            return np.any(self.design.samples.is_tied(), axis=1)
        return self.n_levels < self.unweighted.n0 + self.unweighted.n1

    def position_of(self, level: Ints) -> Floats:
        """Return (F0 + F1)/2 at each level [any, marker]. Level −1 ends at 0."""
        below0, below1 = self.counts_at(level)
        return np.where(level < 0, 0, (below0 / self.n0 + below1 / self.n1) / 2)

    @property
    def outline(self) -> tuple[Counts, Counts]:
        """`below0` and `below1` at the `turns`, or at every level if there are none."""
        counts = self.turns or self
        return counts.below0, counts.below1

    def level_of(self, column: Ints) -> Ints:
        """Return each marker's level at one column of the `outline`."""
        return pick(self.turns.level, column) if self.turns else column

    @cached_property
    def counts(self) -> tuple[Counts, Counts]:
        """The controls and the cases at each level."""
        zero = np.int32(0)
        return np.diff(self.below0, prepend=zero), np.diff(self.below1, prepend=zero)

    @cached_property
    def excess(self) -> Counts:
        """n0·n1·(F0 − F1) along the `outline`: exact without a design."""
        below0, below1 = self.outline
        n0, n1 = self.n0[:, None], self.n1[:, None]
        if below0.dtype == np.int32 and (n0 * n1 < 2**31).all():
            n0, n1 = n0.astype(np.int32), n1.astype(np.int32)  # Three times faster.
        excess = n1 * below0
        excess -= n0 * below1
        return excess

    @cached_property
    def extremes(self) -> tuple[Counts, Counts]:
        """The highest and the lowest `excess`."""
        if self.known_extremes:
            return self.known_extremes
        kind = self.n0.dtype
        return self.excess.max(axis=1).astype(kind), self.excess.min(axis=1).astype(kind)

    @property
    def rounding_error(self) -> Counts:
        """Two values of `excess` this close count as equal."""
        return self.n0 * self.n1 * (1e-10 if self.design else 0)

    @property
    def is_censored(self) -> Bools:
        return np.isfinite(self.lod) | np.isfinite(self.upper_limit)

    @property
    def is_separated(self) -> Bools:
        """Whether every case lies above every control."""
        plain = self.unweighted
        return plain.extremes[0] == plain.n0 * plain.n1

    def value_at(self, level: ArrayLike) -> Floats:
        """Return each marker's value at a level; its limit where that is censored."""
        level = np.clip(level, 0, self.n_levels - 1)
        return np.clip(self.level_values(level), self.lod, self.upper_limit)

    @property
    def span(self) -> tuple[Floats, Floats]:
        """The lowest and the highest cutoff that the data can speak for."""
        return np.minimum(self.value_at(0), self.cutoff_at(0)), self.value_at(self.n_levels - 1)

    def cutoff_at(self, cut: ArrayLike) -> Floats:
        """Return each marker's cutoff at a cut."""
        cut = np.clip(cut, 0, self.n_levels - 2)
        below, above = self.level_values(cut), self.level_values(cut + 1)
        exact = cutoff_between(below, above, self.lod, self.upper_limit)
        # 0.85, not 0.8500000000000001, wherever that is the same cut.
        tidy = np.array([float(f"{cutoff:.15g}") for cutoff in exact.tolist()])
        measured = np.isfinite(below) & np.isfinite(above)
        return np.where(measured & (below <= tidy) & (tidy < above), tidy, exact)

    def select(self, rows: Ints) -> "Block":
        """Keep these markers only. `rows` is increasing."""
        if len(rows) == len(self):
            return self
        return replace(
            self,
            rows=self.rows[rows],
            n_levels=self.n_levels[rows],
            lod=self.lod[rows],
            upper_limit=self.upper_limit[rows],
            turns=self.turns and Turns(*(table[rows] for table in self.turns)),
            design=self.design and self.design.select(rows),
            bounded={at: self.bounded[row] for at, row in enumerate(rows) if row in self.bounded},
            known_extremes=(self.extremes[0][rows], self.extremes[1][rows]),
        )

    def turned(self, rows: Ints, swap: bool) -> "Block":
        """Select `rows`, and swap the groups if asked. Every method asks alike, so it is kept."""
        key = rows.tobytes(), swap
        if len(rows) == len(self) and not swap:
            return self
        if key not in self._turned:
            self._turned[key] = self.select(rows).swapped() if swap else self.select(rows)
        return self._turned[key]

    @cached_property
    def _turned(self) -> dict[tuple[bytes, bool], "Block"]:
        """The blocks that `turned` has made, by its arguments."""
        return {}

    def swapped(self) -> "Block":
        """Return the block with the groups in each other's role."""
        return replace(
            self,
            tables=_with_groups_swapped(self.tables),
            turns=self.turns and _with_groups_swapped(self.turns),
            labels=self.labels[::-1],
            design=self.design and self.design.swapped(),
            known_extremes=(-self.extremes[1], -self.extremes[0]),
        )

    def sample(self, row: int) -> Sample:
        """Return one marker's values, without their design."""
        counts = self.unweighted.counts
        controls, cases = (np.repeat(self.levels[row], group[row]) for group in counts)
        lod, upper_limit = float(self.lod[row]), float(self.upper_limit[row])
        return Sample(controls, cases, lod, upper_limit, self.labels)


@dataclass(frozen=True, eq=False)
class BlockDesign:
    """A block's design. Subjects in both groups shrink the variance of F0 − F1 `pairing` times.

    Where there are `cases`, they give the same sizes and variances as `samples`, with less work.
    """

    samples: RankedSamples
    unweighted: Block
    pairing: Floats
    cases: WeightedCases | None

    def weighs_alike(self, group: int) -> bool:
        """Say whether the block's first group (0) or second (1) is known to need no design."""
        return self.cases is not None and group == self.cases.is_swapped

    def select(self, rows: Ints) -> "BlockDesign":
        cases = self.cases and self.cases.select(rows)
        samples = self.samples.select(rows)
        return BlockDesign(samples, self.unweighted.select(rows), self.pairing[rows], cases)

    def swapped(self) -> "BlockDesign":
        cases = self.cases and self.cases.swapped()
        return BlockDesign(self.samples.swapped(), self.unweighted.swapped(), self.pairing, cases)


def _with_groups_swapped(counts: _Counts) -> _Counts:
    return counts._replace(below0=counts.below1, below1=counts.below0)


def _turning_levels(case_levels: Ints, n_levels: Ints) -> Ints:
    """List the level under each case's, each case's own, and the highest: [marker, turn]."""
    top = np.maximum(n_levels - 1, 0)[:, None]
    turns = np.empty((len(top), 2 * case_levels.shape[1] + 1), np.intp)
    turns[:, :-1:2] = case_levels - 1
    turns[:, 1::2] = case_levels
    turns[:, -1:] = top
    # Between tied cases the list must not step back.
    turns[:, 2::2] = np.maximum(turns[:, 2::2], case_levels)
    return turns.clip(0, top, out=turns)


def block_of_sample(sample: Sample) -> Block:
    is_case = np.repeat([False, True], [sample.n0, sample.n1])
    return Block.of(np.concatenate(sample.groups)[None], is_case, sample.lod, sample.upper_limit)
