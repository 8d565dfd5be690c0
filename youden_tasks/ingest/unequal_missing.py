"""The warning for a marker that is missing far more often in one group than in the other.

Such gaps are seldom chance: in proteomics, a blank mostly means too little to detect. Leaving those
subjects out then hides a marker that is present in one group only.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy.special import gammaln

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.values import MarkerValues
from youden_tasks.ingest.problems import Findings
from youden_tasks.stats.core.arrays import Bools, Ints

# The shares that are missing must differ by this much, however large the groups are.
_LEAST_DIFFERENCE = 0.2
_FALSE_DISCOVERY_RATE = 0.05
_VALUES_AT_ONCE = 2_000_000


def missing_by_group(values: MarkerValues, contrasts: Sequence[Contrast]) -> pl.DataFrame:
    """Count each marker's missing values in each contrast's groups, and test their difference.

    There is a row for each marker that has both gaps and values in a contrast. Its `p` is 1 where
    the groups differ too little to matter.
    """
    table = values.read()
    # [sample, contrast, group], so that one product counts for all the contrasts.
    members = np.zeros((table.shape[1], len(contrasts), 2), np.float32)
    for at, contrast in enumerate(contrasts):
        members[contrast.samples, at, contrast.is_case.astype(int)] = contrast.is_comparable
    counts = np.zeros((len(table), len(contrasts), 2), np.int64)
    step = 1 + _VALUES_AT_ONCE // table.shape[1]
    for start in range(0, len(table), step):
        if (is_missing := np.isnan(table[start : start + step])).any():
            counts[start : start + step] = np.tensordot(is_missing.astype(np.float32), members, 1)
    return pl.concat(
        _compared(values.markers, counts[:, at], contrast.is_case).with_columns(
            cohort=pl.lit(contrast.cohort)
        )
        for at, contrast in enumerate(contrasts)
    )


def _compared(names: Sequence[str], n_missing: Ints, is_case: Bools) -> pl.DataFrame:
    """Return one contrast's rows of `missing_by_group`, from its counts [marker, group]."""
    n_cases, n_controls = np.count_nonzero(is_case), np.count_nonzero(~is_case)
    in_all = n_missing.sum(axis=1)
    rows = np.flatnonzero((in_all > 0) & (in_all < len(is_case)) & (n_cases * n_controls > 0))
    in_controls, in_cases = n_missing[rows].T
    difference = np.abs(in_cases * n_controls - in_controls * n_cases)
    is_far = difference >= _LEAST_DIFFERENCE * n_cases * n_controls
    pairs = np.column_stack([in_cases, in_controls])[is_far]
    distinct, of_marker = np.unique(pairs, axis=0, return_inverse=True)
    p = np.ones(len(rows))
    p[is_far] = np.array([_fisher_p(a, b, n_cases, n_controls) for a, b in distinct.tolist()])[
        of_marker
    ]
    markers = pl.Series([names[row] for row in rows.tolist()], dtype=pl.String)
    counts = {"marker": markers, "in_cases": in_cases, "in_controls": in_controls, "p": p}
    return pl.DataFrame(counts).with_columns(n_cases=int(n_cases), n_controls=int(n_controls))


def _fisher_p(in_cases: int, in_controls: int, n_cases: int, n_controls: int) -> float:
    """Return the p-value of Fisher's exact test, as twice the smaller tail."""
    total = in_cases + in_controls
    cases = np.arange(max(0, total - n_controls), min(total, n_cases) + 1)
    table = np.array([cases, n_cases - cases, total - cases, n_controls - total + cases])
    log_chances = -gammaln(table + 1).sum(axis=0)
    chances = np.exp(log_chances - log_chances.max())
    tail = min(chances[cases <= in_cases].sum(), chances[cases >= in_cases].sum())
    return min(1.0, 2 * float(tail / chances.sum()))


def note_unequal_missing(compared: pl.DataFrame, names_cohorts: bool, findings: Findings) -> None:
    """Warn of the markers in `missing_by_group` that stand out among all the study's markers.

    They are chosen as by Benjamini and Hochberg (1995), or chance would flag many in a screen.
    """
    p = pl.col("p")
    passes = p <= _FALSE_DISCOVERY_RATE * p.rank("max") / pl.len()
    flagged = compared.filter(p <= p.filter(passes).max()).sort("p", "cohort")
    clearest = flagged.unique("marker", keep="first")
    rows = {row["marker"]: row for row in clearest.iter_rows(named=True)}
    counts = {name: row["in_cases"] + row["in_controls"] for name, row in rows.items()}
    findings.note_each("unequal_missing", counts, lambda name: _warning(rows[name], names_cohorts))


def _warning(row: dict[str, Any], names_cohorts: bool) -> str:
    place = f" of the cohort {row['cohort']}" if names_cohorts else ""
    return (
        f"{row['marker']} is missing in {row['in_cases']:,} of {row['n_cases']:,} cases and "
        f"{row['in_controls']:,} of {row['n_controls']:,} controls{place}, and its results hold "
        'only for the rest. If a blank means too low to detect, set below_limit = [""], or list '
        "there the word that stands in those cells, such as NA."
    )
