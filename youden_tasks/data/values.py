"""The markers' values in every sample, held in memory or left in their files. No outcome."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import polars as pl

from youden_tasks.data.hashing import Fingerprints, hashes_of
from youden_tasks.stats.core.arrays import Floats, Ints
from youden_tasks.stats.core.assay_limits import AssayLimits, MeasuredRange

if TYPE_CHECKING:
    import pandera.polars as pa

# The ordered words of each graded marker, whose values are their positions from 0.
Grades = Mapping[str, tuple[str, ...]]
# The unit of a marker whose value 40 stands for 1:40.
TITRE = "titre"
# The unit that each choice of the setting normalize gives.
NORMALIZED_UNITS = {"total": "per million", "median": "× median"}


class ValueSource(Protocol):
    """Where some markers' values lie. It holds no identifier or credential."""

    @property
    def pieces(self) -> Ints | None:
        """A number for each marker: to read one costs as much as to read all of its number.

        It is None where any markers are as cheap to take as any others.
        """

    def select(self, rows: Sequence[int], markers: Sequence[str]) -> "ValueSource":
        """Describe these markers only, without reading or copying their values."""

    def read(self, markers: Sequence[str], limits: AssayLimits) -> Floats:
        """Return the values [marker, sample]. Raises SourceUnavailableError if they are gone."""

    def fingerprints(self, markers: Sequence[str]) -> Fingerprints:
        """Return a number for each sample that changes with its values, without reading a file."""


@dataclass(frozen=True, eq=False)
class HeldSource:
    """The `rows` of an array in memory, or all of it. They are copied only when they are read."""

    table: Floats
    rows: Ints | None = None
    pieces = None

    def select(self, rows: Sequence[int], markers: Sequence[str]) -> "HeldSource":
        chosen = np.asarray(rows, np.intp)
        return HeldSource(self.table, chosen if self.rows is None else self.rows[chosen])

    def read(self, markers: Sequence[str], limits: AssayLimits) -> Floats:
        return self._values()

    def fingerprints(self, markers: Sequence[str]) -> Fingerprints:
        return hashes_of(self._values(), markers)[0]

    def _values(self) -> Floats:
        return self.table if self.rows is None else self.table[self.rows]

    def __reduce__(self) -> tuple[Any, ...]:
        """Send another process these rows alone."""
        return HeldSource, (self._values(),)


@dataclass(frozen=True, eq=False)
class MarkerValues:
    """Some markers in all the samples of a study.

    In what `read` returns, a missing value is NaN, one below its limit is -inf, and one above its
    limit is +inf. Nobody may write to that array.
    """

    markers: tuple[str, ...]
    limits: AssayLimits
    source: ValueSource
    grades: Grades = field(default_factory=dict)

    @classmethod
    def holding(
        cls, markers: Sequence[str], table: Floats, limits: AssayLimits | None = None
    ) -> "MarkerValues":
        """Wrap `table` [marker, sample], whose markers by default have no limits."""
        none = np.full(len(markers), np.nan)
        return cls(tuple(markers), limits or AssayLimits.of(none, none), HeldSource(table))

    def select(self, rows: Sequence[int]) -> Self:
        """Keep these markers only. Nothing is read."""
        markers = tuple(self.markers[row] for row in rows)
        grades = {name: self.grades[name] for name in markers if name in self.grades}
        source, limits = self.source.select(rows, markers), self.limits.select(rows)
        return replace(self, markers=markers, limits=limits, source=source, grades=grades)

    def named(self, markers: Sequence[str]) -> Self:
        """Keep the markers of these names, in this order."""
        return self.select([self._rows[name] for name in markers])

    def read(self) -> Floats:
        return self.source.read(self.markers, self.limits)

    def held(self) -> Self:
        """Read the values, and return these markers with them in memory."""
        return replace(self, source=HeldSource(self.read()))

    @cached_property
    def fingerprints(self) -> Fingerprints:
        """A number for each sample, which changes with its values and with their own limits."""
        fingerprints = self.source.fingerprints(self.markers)
        for row, limits in self.limits.of_values.items():
            names = [f"limits of {self.markers[row]}"]
            fingerprints = fingerprints + hashes_of(limits[None], names)[0]
        return fingerprints

    @cached_property
    def description(self) -> bytes:
        """A digest of all that is known of the markers apart from any sample."""
        digest = hashlib.sha256(repr(self.markers).encode())
        for limits in (self.limits.stated, self.limits.last_resort):
            digest.update(np.ascontiguousarray(limits).data)
        return digest.digest()

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.markers)}


def validate_values(markers: Sequence[str], limits: AssayLimits, ends: MeasuredRange) -> None:
    """Check with pandera that each marker's extremes, and so all its values, are within limits.

    Faults in the input were reported before, so a failure here is a fault of ours.
    """
    lod, upper_limit = np.where(np.isnan(limits.stated), [[-np.inf], [np.inf]], limits.stated)
    columns = {"marker": markers, "lod": lod, "upper_limit": upper_limit}
    extremes = {"lowest": ends.lowest, "highest": ends.highest}
    _marker_schema().validate(pl.DataFrame(columns | extremes))


@cache
def _marker_schema() -> "pa.DataFrameSchema":
    """Build the pandera schema of a table with each marker's limits and extremes."""
    import pandera.polars as pa

    lod, upper_limit = pl.col("lod"), pl.col("upper_limit")
    conditions = {
        "the limits are in order": lod <= upper_limit,
        "no measured value lies beyond a limit": (
            (pl.col("lowest") >= lod) & (pl.col("highest") <= upper_limit)
        ),
    }

    def check(name: str, condition: pl.Expr) -> pa.Check:
        return pa.Check(lambda data: data.lazyframe.select(condition), name=name)

    return pa.DataFrameSchema(
        {
            "marker": pa.Column(pl.String, pa.Check.str_length(min_value=1), unique=True),
            **{name: pa.Column(pl.Float64) for name in ("lod", "upper_limit", "lowest", "highest")},
        },
        checks=[check(*condition) for condition in conditions.items()],
        strict=True,
        name="markers",
    )
