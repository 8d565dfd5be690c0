"""The pandera model of what ingestion hands on. It guards the contract of `Cohort`."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from youden_tasks.stats.core.censoring import measured_range

if TYPE_CHECKING:
    import pandera.polars as pa

    from youden_tasks.ingest.cohort import Cohort


@cache
def marker_schema() -> "pa.DataFrameSchema":
    """A marker's values are within its limits if its extremes are, so those stand for them all."""
    import pandera.polars as pa

    lod, upper_limit = pl.col("lod"), pl.col("upper_limit")
    rules = {
        "the limits are in order": lod <= upper_limit,
        "no measured value lies beyond a limit": (
            (pl.col("lowest") >= lod) & (pl.col("highest") <= upper_limit)
        ),
    }

    def check(name: str, rule: pl.Expr) -> pa.Check:
        return pa.Check(lambda data: data.lazyframe.select(rule), name=name)

    return pa.DataFrameSchema(
        {
            "marker": pa.Column(pl.String, pa.Check.str_length(min_value=1), unique=True),
            **{name: pa.Column(pl.Float64) for name in ("lod", "upper_limit", "lowest", "highest")},
        },
        checks=[check(*rule) for rule in rules.items()],
        strict=True,
        name="markers",
    )


def load_pandera() -> None:
    """Ahead of need: its first validation imports most of it."""
    schema = marker_schema()
    schema.validate(pl.DataFrame(schema={name: own.type for name, own in schema.dtypes.items()}))


def validate_cohort(cohort: "Cohort") -> "Cohort":
    """Faults in the input were reported before, so a failure here is a fault of ours."""
    lod, upper_limit = np.where(
        np.isnan(cohort.limits.stated), [[-np.inf], [np.inf]], cohort.limits.stated
    )
    ends = measured_range(cohort.values)
    columns = {"marker": cohort.markers, "lod": lod, "upper_limit": upper_limit}
    marker_schema().validate(
        pl.DataFrame(columns | {"lowest": ends.lowest, "highest": ends.highest})
    )
    return cohort
