"""The shape that every layout is brought to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from youden_tasks.stats.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Measurements:
    """`values` [marker, record], where a record is one subject, or one occasion of a subject.

    `records` has a row for each: `id`, `cohort`, `group`, the covariates, and its first row in
    the source (`part`, `index`). `remarks` are those of `Numbers`, by `marker` and `record`, with
    the `source`, `row` and, in a matrix, `column` of the cell. A limit that a column states for a
    measured value is a remark of the kind lod or upper_limit.
    """

    markers: list[str]
    values: Floats
    records: pl.DataFrame
    remarks: pl.DataFrame
    grades: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def keep_markers(self, names: Sequence[str]) -> Self:
        if list(names) == self.markers:
            return self
        position = {name: at for at, name in enumerate(self.markers)}
        kept = np.array([position[name] for name in names], dtype=np.int64)
        new = np.full(len(self.markers), -1)
        new[kept] = np.arange(len(kept))
        remarks = self.remarks.with_columns(marker=new[self.remarks["marker"].to_numpy()])
        remarks = remarks.filter(pl.col("marker") >= 0)
        return replace(self, markers=list(names), values=self.values[kept], remarks=remarks)

    def remarks_by_marker(self, *kinds: str) -> dict[str, pl.DataFrame]:
        chosen = self.remarks.filter(pl.col("kind").is_in(kinds)).sort(
            "marker", maintain_order=True
        )
        return {self.markers[rows["marker"][0]]: rows for rows in chosen.partition_by("marker")}

    def count_remarks(self, *kinds: str) -> dict[str, int]:
        """Count each marker's remarks of these kinds, for the markers that have any."""
        markers = self.remarks.filter(pl.col("kind").is_in(kinds))["marker"].to_numpy()
        return self.by_name(np.bincount(markers, minlength=len(self.markers)))

    def by_name(self, counts: Ints) -> dict[str, int]:
        """Return the `counts` [marker] that are not 0, by their marker's name."""
        return {self.markers[at]: int(counts[at]) for at in np.flatnonzero(counts)}


def number_groups(keys: pl.DataFrame) -> Ints:
    """Number the distinct rows of `keys` from 0, in the order in which they first come."""
    first_row = pl.col("position").min().over(keys.columns)
    first = keys.with_row_index("position").select(first_row).to_series().to_numpy()
    return np.cumsum(first == np.arange(len(first), dtype=np.uint32), dtype=np.int32)[first] - 1


def number_subjects(records: pl.DataFrame) -> Ints:
    """Number the records by id and cohort. One without an id gets a number of its own."""
    alone = pl.when(pl.col("id").is_null()).then(pl.int_range(pl.len()))
    return number_groups(records.select("cohort", "id", alone=alone))
