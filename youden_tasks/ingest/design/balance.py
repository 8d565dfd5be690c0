"""The setting balance: cases and controls weighted to be alike."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from youden_tasks.data.dataset import BalanceRow
from youden_tasks.errors import InputError
from youden_tasks.ingest.design.column_names import names_groups
from youden_tasks.ingest.design.weights import in_cohort, weights_so_far
from youden_tasks.ingest.problems import Findings, counted, listed
from youden_tasks.ingest.readers.source_table import as_text
from youden_tasks.ingest.subjects.covariates import covariate_columns
from youden_tasks.ingest.subjects.exclusions import leave_out
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Bools, Floats
from youden_tasks.stats.weights import (
    Column,
    categories,
    effective_subjects,
    group_means,
    overlap,
    overlap_weights,
    standardised_difference,
)

# Normal groups overlap by a third when their means lie 2.4 standard deviations apart.
_POOR_OVERLAP, _NO_OVERLAP = 1 / 3, 1e-3
_SUBJECTS_A_NUMBERED_GROUP = 10
# The regression holds a table of samples by categories.
_MOST_CELLS = 100_000_000


def _with_balance_columns(rows: pl.DataFrame, study: Study, findings: Findings) -> pl.DataFrame:
    """Add each column to balance as `balance NAME`, in text if its numbers only name groups."""
    n_subjects = rows["subject"].n_unique()
    for name in dict.fromkeys(study.balance):
        cells = rows[covariate_columns(study)[name]]
        if numbers_groups(name, cells, n_subjects):
            cells = as_text(cells)
            message = f"Balanced {name} as {cells.n_unique():,} categories, and not as a quantity."
            findings.note("balance_categories", name, cells.n_unique(), message)
        count = cells.n_unique() if cells.dtype == pl.String else 0
        # So many may be ids, which the balance table would then list.
        if count > max(5, min(n_subjects / 2, _MOST_CELLS / rows.height)):
            raise InputError(
                f"The balance column {name!r} has {count:,} categories, too many for "
                f"{counted(n_subjects, 'subject')}. Give it as a quantity, or in fewer groups."
            )
        rows = rows.with_columns(cells.alias(f"balance {name}"))
    return rows


def numbers_groups(name: str, cells: pl.Series, n_subjects: int) -> bool:
    """Plates 1 to 12 are no quantity: a smooth curve would leave most of their effect."""
    if not cells.dtype.is_float():
        return False
    distinct = np.unique(cells.drop_nulls().to_numpy())
    if len(distinct) < 3 or (distinct % 1).any():
        return False
    if names_groups(name):
        return len(distinct) <= n_subjects / 2
    is_counted_off = distinct[0] in (0, 1) and distinct[-1] - distinct[0] == len(distinct) - 1
    return is_counted_off and len(distinct) <= min(30, n_subjects / _SUBJECTS_A_NUMBERED_GROUP)


def balance_groups(
    rows: pl.DataFrame, study: Study, findings: Findings
) -> tuple[pl.DataFrame, list[BalanceRow]]:
    """The rows with their `weight` multiplied by overlap weights, and the balance table."""
    rows = _with_balance_columns(rows, study, findings)
    cohorts = []
    table: list[BalanceRow] = []
    names = list(dict.fromkeys(study.balance))
    for own in rows.with_columns(so_far=weights_so_far(rows)).partition_by("cohort"):
        own = own.sort(*(f"balance {name}" for name in names), "is_case", "so_far")
        cohort, is_case = own["cohort"][0], own["is_case"].to_numpy()
        # With one group there is nothing to be like, and no estimate either.
        if is_case.all() or not is_case.any():
            cohorts.append(own)
            continue
        columns = {name: own[f"balance {name}"].to_numpy() for name in names}
        before, subjects = own["so_far"].to_numpy(), own["subject"].to_numpy()
        factors = overlap_weights(list(columns.values()), is_case, before, subjects)
        shared = overlap(factors, is_case, before)
        after = before * factors
        sizes = [effective_subjects(after[group], subjects[group]) for group in (~is_case, is_case)]
        _note_overlap(shared, sizes, f"{listed(names)}{in_cohort(cohort, study)}", findings)
        if shared < _NO_OVERLAP:
            after, own = 0 * after, own.with_columns(is_comparable=False)
        else:
            # A subject's remaining samples keep the share that they had in the regression.
            kept = pl.Series(factors > 0)
            own = own.with_columns(weight=own["weight"] * pl.Series(factors), is_kept=kept)
            part = pl.col("is_kept").mean().over("subject", "is_case")
            own = own.with_columns(weight=pl.col("weight") * part).drop("is_kept")
        table += _differences(cohort, columns, is_case, before, after)
        cohorts.append(own)
    return _without_lone_categories(pl.concat(cohorts), names, findings), table


def _without_lone_categories(
    rows: pl.DataFrame, names: list[str], findings: Findings
) -> pl.DataFrame:
    is_out = pl.col("weight") == 0
    lone = []
    for name in names:
        if rows[column := f"balance {name}"].dtype == pl.String:
            levels = rows.filter(is_out.all().over("cohort", column))[column].unique().sort()
            lone += [f"{name} = {level}" for level in levels]
    reason = f"in categories with only cases or only controls: {listed(lone)}"
    return leave_out(rows, is_out, "no_overlap", None, reason, findings)


def _note_overlap(shared: float, sizes: list[float], where: str, findings: Findings) -> None:
    if shared < _NO_OVERLAP:
        message = (
            f"Cases and controls do not overlap in {where}, so they cannot be compared and there "
            "is no estimate. These data cannot tell a marker of the disease from a marker of the "
            "columns in balance."
        )
        findings.note("poor_overlap", None, 1, message)
    elif shared < _POOR_OVERLAP:
        message = (
            f"Cases and controls overlap little in {where}. The results describe only the few "
            f"who are alike, who tell as much as {sizes[0]:,.0f} controls and {sizes[1]:,.0f} "
            "cases would. Check that no column in balance is a consequence of the disease."
        )
        findings.note("poor_overlap", None, 1, message)


def _differences(
    cohort: str, columns: Mapping[str, Column], is_case: Bools, before: Floats, after: Floats
) -> Iterator[BalanceRow]:
    """Both differences are in units of the spread before, so only the means can move them."""
    for name, column in columns.items():
        means, variances = group_means(column, is_case, before)
        balanced, _ = group_means(column, is_case, after)
        differences = (standardised_difference(each, variances) for each in (means, balanced))
        levels = categories(column) if column.dtype == object else [None]
        for level, *found in zip(levels, *differences, strict=True):
            yield BalanceRow(cohort, name, level, *(float(each) for each in found))
