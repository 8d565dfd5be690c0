"""What methods are given: one marker's `Sample`, or a `Block` of many markers' running counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.stats.core.arrays import Bools, Counts, Floats, Ints, pick
from youden_tasks.stats.core.assay_limits import BoundedMarker, censor
from youden_tasks.stats.core.ranks import Ordered, Ranks, in_order
from youden_tasks.stats.core.sampling import RankedSamples, Sampling, cuts_at, cuts_near_peak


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
        pooled = np.sort(np.concatenate(self.groups))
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


@dataclass(frozen=True, eq=False)
class Block:
    """`levels` [marker, level] holds each marker's distinct values in order, then NaN.

    `below0` and `below1` count the controls and the cases at or below each level. Censored values
    and limits are as in `Sample`. Cut k lies between levels k and k + 1. The width is the number
    of samples, so that not even a rounding error depends on the other markers.

    Under a `design` the counts are weighted, and scaled so that `n0` and `n1` are effective sizes:
    those that make the binomial variance of F0 − F1 right near its peak.

    `bounded` has, by row, the markers with several limits, whose levels cannot say on which side
    of a cutoff each value lies. `known_extremes` hands the `extremes` on to a selected or swapped
    block, which saves it a pass over all the values.
    """

    levels: Floats
    n_levels: Ints
    below0: Counts
    below1: Counts
    lod: Floats
    upper_limit: Floats
    labels: tuple[str, str] = ("controls", "cases")
    design: "BlockDesign | None" = None
    bounded: Mapping[int, BoundedMarker] = field(default_factory=dict)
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
            ordered = ordered._replace(values=censor(ordered.values.copy(), *common))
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
        """Make the block from sorted values: a gather of the labels, and running sums."""
        values = ordered.values
        is_present = ~np.isnan(values)
        below1 = np.cumsum(is_case.take(ordered.samples) & is_present, axis=1, dtype=np.int32)
        n_present = is_present.sum(axis=1, dtype=np.int32, keepdims=True)
        below0 = np.minimum(np.arange(1, len(is_case) + 1, dtype=np.int32), n_present)
        below0 -= below1
        is_tied = values[:, :-1] == values[:, 1:]
        ends_tie = None
        if is_tied.any():
            ends_tie = is_present
            ends_tie[:, :-1] &= ~is_tied
        block = cls._of_levels(ends_tie, values, below0, below1, lod, upper_limit)
        if sampling is None:
            return block
        samples = RankedSamples(sampling, is_case, ordered.levels())
        is_plain = sampling.is_plain_among(samples.present, is_case).all()
        return block if is_plain else block._weighted(samples)

    def _weighted(self, samples: RankedSamples) -> "Block":
        """Return this block with weighted counts, scaled to the design's effective sizes."""
        f0, f1 = samples.distributions()
        sizes, pairing = samples.effective_sizes(cuts_near_peak(f0, f1))
        n0, n1 = (sizes * pairing)[:, :, None]
        design = BlockDesign(samples, self, pairing)
        return replace(self, below0=f0 * n0, below1=f1 * n1, design=design)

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
        ordered = np.broadcast_to(levels, drawn.shape)
        return cls._of_levels(drawn, ordered, below0, below1, sample.lod, sample.upper_limit)

    @classmethod
    def _of_levels(
        cls,
        keep: Bools | None,
        ordered: Floats,
        below0: Ints,
        below1: Ints,
        lod: ArrayLike,
        upper_limit: ArrayLike,
    ) -> "Block":
        """Make a block of the columns that `keep` marks, moved to the front; of all, if None."""
        if keep is None:
            n_levels = np.add(below0[:, -1], below1[:, -1], dtype=np.int64)
        else:
            n_levels = keep.sum(axis=1)
            front = np.arange(keep.shape[1]) < n_levels[:, None]

            def packed(array: np.ndarray, padding: ArrayLike) -> np.ndarray:
                """Move each row's kept entries to its front, and fill the rest with `padding`."""
                result = np.empty(keep.shape, array.dtype)
                result[:] = padding
                result[front] = array[keep]
                return result

            ordered = packed(ordered, np.nan)
            below0, below1 = packed(below0, below0[:, -1:]), packed(below1, below1[:, -1:])
        lod = np.where(ordered[:, 0] == -np.inf, lod, -np.inf)
        upper_limit = np.where((ordered == np.inf).any(axis=1), upper_limit, np.inf)
        return cls(ordered, n_levels, below0, below1, lod, upper_limit)

    def __len__(self) -> int:
        return len(self.levels)

    @cached_property
    def n0(self) -> Counts:
        return self.below0[:, -1].astype(float if self.design else np.int64)

    @cached_property
    def n1(self) -> Counts:
        return self.below1[:, -1].astype(float if self.design else np.int64)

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
        position = (self.below0 / self.n0[:, None] + self.below1 / self.n1[:, None]) / 2
        quartiles = np.repeat([[0.25], [0.5], [0.75]], len(self), axis=1)
        sizes, pairing = self.design.samples.effective_sizes(cuts_at(position, quartiles))
        return sizes * np.minimum(pairing, pairing**_PAIRING_IN_TEST)

    @property
    def unweighted(self) -> "Block":
        """The same levels with plain counts of samples."""
        return self.design.unweighted if self.design else self

    @cached_property
    def is_tied(self) -> Bools:
        """Whether several subjects share each level."""
        return self.design.samples.is_tied() if self.design else np.add(*self.counts) > 1

    @cached_property
    def counts(self) -> tuple[Counts, Counts]:
        """The controls and the cases at each level."""
        zero = np.int32(0)
        return np.diff(self.below0, prepend=zero), np.diff(self.below1, prepend=zero)

    @cached_property
    def excess(self) -> Counts:
        """n0·n1·(F0 − F1) at each cut: exact without a design."""
        n0, n1 = self.n0[:, None], self.n1[:, None]
        if self.below0.dtype == np.int32 and (n0 * n1 < 2**31).all():
            n0, n1 = n0.astype(np.int32), n1.astype(np.int32)  # Three times faster.
        excess = n1 * self.below0
        excess -= n0 * self.below1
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
        return np.clip(pick(self.levels, level), self.lod, self.upper_limit)

    @property
    def span(self) -> tuple[Floats, Floats]:
        """The lowest and the highest cutoff that the data can speak for."""
        return np.minimum(self.value_at(0), self.cutoff_at(0)), self.value_at(self.n_levels - 1)

    def cutoff_at(self, cut: ArrayLike) -> Floats:
        """Return each marker's cutoff at a cut."""
        cut = np.clip(cut, 0, self.n_levels - 2)
        below, above = pick(self.levels, cut), pick(self.levels, cut + 1)
        exact = cutoff_between(below, above, self.lod, self.upper_limit)
        # 0.85, not 0.8500000000000001, wherever that is the same cut.
        tidy = np.array([float(f"{cutoff:.15g}") for cutoff in exact.tolist()])
        measured = np.isfinite(below) & np.isfinite(above)
        return np.where(measured & (below <= tidy) & (tidy < above), tidy, exact)

    def select(self, rows: Ints) -> "Block":
        """Keep these markers only. `rows` is increasing."""
        if len(rows) == len(self):
            return self
        # Neighbours need no copy.
        part = slice(rows[0], rows[-1] + 1) if len(rows) and np.ptp(rows) < len(rows) else rows
        arrays = ("levels", "n_levels", "below0", "below1", "lod", "upper_limit")
        return replace(
            self,
            **{name: getattr(self, name)[part] for name in arrays},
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
            below0=self.below1,
            below1=self.below0,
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
    """A block's design. Subjects in both groups shrink the variance of F0 − F1 `pairing` times."""

    samples: RankedSamples
    unweighted: Block
    pairing: Floats

    def select(self, rows: Ints) -> "BlockDesign":
        return BlockDesign(
            self.samples.select(rows), self.unweighted.select(rows), self.pairing[rows]
        )

    def swapped(self) -> "BlockDesign":
        return BlockDesign(self.samples.swapped(), self.unweighted.swapped(), self.pairing)


def block_of_sample(sample: Sample) -> Block:
    is_case = np.repeat([False, True], [sample.n0, sample.n1])
    return Block.of(np.concatenate(sample.groups)[None], is_case, sample.lod, sample.upper_limit)
