"""Each sample's subgroup in the columns of `subgroups` and `bands`, as text."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.markers.numbers import MISSING_TEXTS
from youden_tasks.ingest.names import (
    label_key,
    label_keys,
    may_identify,
    names_groups,
    unify_labels,
)
from youden_tasks.ingest.problems import InputLog, counted
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.covariates import read_bounds
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.settings import Study
from youden_tasks.settings.rules import subgroup_names
from youden_tasks.stats.core.assay_limits import in_single_precision

# More distinct numbers than this are a measurement, unless the column is named like a plate.
_MOST_NUMBERED_GROUPS = 12


def subgroup_column(name: str) -> str:
    """Return the sample sheet's name for a column of subgroups."""
    return f"subgroup {name}"


def add_subgroups(origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog) -> pl.DataFrame:
    """Add each row's level in every column of subgroups; null where it has none."""
    for name in subgroup_names(study):
        with log.collecting("Subgroups"):
            tables = origin.column(name, "subgroups", rows)
            read = _bands if name in study.bands else _labels
            rows = rows.with_columns(read(tables, name, study, log).alias(subgroup_column(name)))
    return rows


def _bands(tables: Sequence[SourceTable], name: str, study: Study, log: InputLog) -> pl.Series:
    """Name each cell's band. A cell such as >60 has one if all that it may be lies in one."""
    edges = np.array(study.bands[name])
    # A file of 32-bit floats may hold an edge as a little less.
    lowest = np.fmin(edges, in_single_precision(edges))
    bounds = read_bounds(tables, name, "bands", study)
    first = np.searchsorted(lowest, bounds.least, side="right")
    last = np.where(
        bounds.least == bounds.most, first, np.searchsorted(edges, bounds.most, "right")
    )
    count = int(np.count_nonzero(first < last))
    message = f"{name} is censored in {counted(count, 'row')} that may lie in more than one band."
    log.note("no_band", name, count, f"{message} They count as having no value.")
    bands = pl.Series(band_names(study.bands[name])).gather(first)
    return bands.set(pl.Series((first < last) | np.isnan(bounds.least)), None)


def band_names(edges: Sequence[float]) -> list[str]:
    """Name the bands from the lowest up, as in "< 30", "30 to < 60" and ">= 60"."""
    ends = [f"{edge:.15g}" for edge in edges]
    return [
        f"< {ends[0]}",
        *(f"{low} to < {high}" for low, high in pairwise(ends)),
        f">= {ends[-1]}",
    ]


def _labels(tables: Sequence[SourceTable], name: str, study: Study, log: InputLog) -> pl.Series:
    """Read a column's cells as labels in one spelling each. Refuse measurements and ids."""
    labels = pl.concat([table.text(table.frame.columns[0]) for table in tables])
    gaps = MISSING_TEXTS - {"-"} if (labels == "+").any() else MISSING_TEXTS
    # missing = 0 is meant for markers, and 0 is a common code of a group.
    gaps |= set(map(label_key, study.missing)) - {"0"}
    labels = labels.set(label_keys(labels).is_in(gaps).fill_null(False), None)
    labels = unify_labels(labels, name, log)
    if looks_measured(name, labels):
        raise InputError(
            f"The subgroups of {name!r} would be {labels.n_unique():,} different numbers. Say "
            f'where to cut them, as in bands = {{ "{name}" = [60] }} or --bands "{name}=60".'
        )
    if may_identify(labels):
        raise InputError(
            f"The column {name!r} has {labels.n_unique():,} different values, too many for "
            "subgroups. Give it in a few groups."
        )
    return labels


def looks_measured(name: str, labels: pl.Series) -> bool:
    """Tell whether labels are many different numbers, in a column not named as a plate or site."""
    distinct = labels.drop_nulls().unique()
    numbers = distinct.str.strip_chars("<>= ").str.replace(",", ".").cast(pl.Float64, strict=False)
    are_many = numbers.count() > max(_MOST_NUMBERED_GROUPS, len(distinct) / 2)
    return are_many and not names_groups(name)


def note_measured_cohorts(name: str, cohorts: pl.Series, log: InputLog) -> None:
    """Warn if the column of cohorts looks like a measurement, such as age."""
    if looks_measured(name, cohorts):
        message = (
            f"{name} looks like a measurement, yet each of its {cohorts.n_unique():,} values is "
            f'analysed as a cohort. To compare ranges, set bands = {{ "{name}" = [60] }} instead.'
        )
        log.note("cohort_is_measured", name, cohorts.n_unique(), message)


def in_order(levels: Sequence[str | None], edges: Sequence[float] | None) -> list[str | None]:
    """Sort the levels as a reader would, with 2 before 10 and no value last."""
    bands = band_names(edges) if edges else []

    def place(level: str) -> list[object]:
        if bands:
            return [bands.index(level)]
        parts = re.split(r"([0-9]+)", level.casefold())
        return [int(part) if at % 2 else part for at, part in enumerate(parts)]

    named = sorted(sorted(level for level in levels if level is not None), key=place)
    return [*named, None] if None in levels else [*named]
