"""Warnings on data that are read as they stand, but that probably mean something else."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy.special import gammaln

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.values import MarkerValues
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import matching_names, words_of
from youden_tasks.ingest.problems import InputLog, as_toml, counted, listed, marker_setting, quoted
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import outcome_of
from youden_tasks.stats.core.arrays import Bools, Floats, Ints
from youden_tasks.stats.core.assay_limits import measured_range

_LOW_CODES = (-1, -7, -8, -9, -88, -99, -999, -9999, -99999, -888, -8888, -99.9, -999.9)
_HIGH_CODES = (999, 9999, 99999, 999999, 8888, 999.9, 999.99)
_VALUES_AT_ONCE = 1_000_000
_MOST_LABELS_KEPT = 12
_MAY_FLAG = re.compile("qc|check|warning|type", re.I)
# A column's name in words, the labels that mark a row, what they say of it, and the note's kind.
_FLAGS = (
    (
        r"(sample |assay )?qc( warning.*| status| flag| result)?|row check|assay warning",
        r"^(warn(ing)?|fail(ed)?|flag(ged)?|manual_warn|excluded)$",
        "did not pass quality control",
        "flagged_rows",
    ),
    (
        r"(sample|assay) type",
        r"calibrator|buffer|blank|^standard|^std|^qc|zero sample|_ctrl"
        r"|(negative|plate|sample).control",
        "are the assay's controls",
        "control_rows",
    ),
)
# Gaps in one group are seldom chance: in proteomics, a blank mostly means too little to detect.
# The shares that are missing must differ by this much, however large the groups are.
_LEAST_DIFFERENCE = 0.2
_FALSE_DISCOVERY_RATE = 0.05


def note_doubtful_values(measured: Measurements, log: InputLog) -> None:
    """Warn of numbers that may be codes for a missing value, such as -999 or 0."""
    lowest = note_possible_codes(measured.markers, measured.values, log)
    counts = {}
    with_zeros = np.flatnonzero(lowest == 0)
    step = 1 + _VALUES_AT_ONCE // measured.values.shape[1]
    for start in range(0, len(with_zeros), step):
        rows = with_zeros[start : start + step]
        values = measured.values[rows]
        for at in np.flatnonzero(_zeros_stand_apart(values)).tolist():
            counts[measured.markers[rows[at]]] = (
                int(np.count_nonzero(values[at] == 0)),
                values[at][values[at] > 0].min(),
            )

    def message(name: str) -> str:
        return (
            f"{name} is 0 in {counted(counts[name][0], 'cell')} and otherwise at least "
            f"{counts[name][1]:.6g}; the zeros are analysed as measurements. If 0 means not "
            f"measured, set {marker_setting(name, 'missing')} = 0, or missing = 0 for every "
            f"marker. If it means not detected, set {marker_setting(name, 'lod')}."
        )

    log.note_each("zeros_apart", {name: pair[0] for name, pair in counts.items()}, message)


def _zeros_stand_apart(values: Floats) -> Bools:
    """Tell for each row of values from 0 up whether a gap parts its zeros from the rest.

    The gap must be wider than the middle half of the rest. Or the rest thin out well before 0,
    though many lie just above the gap, which rules out chance.
    """
    is_positive = (values > 0) & (values < np.inf)
    least = np.where(is_positive, values, np.inf).min(axis=1)
    n_positive, n_zeros = is_positive.sum(axis=1), (values == 0).sum(axis=1)
    # Counts start at 1 or 2, and a skewed marker comes close to 0. Only the others are sorted.
    is_near = 2 * (is_positive & (values <= 10 * least[:, None])).sum(axis=1) >= n_positive
    rows = np.flatnonzero((least != 1) & (least != 2) & (n_positive >= 4) & is_near)
    rest = np.sort(np.where(is_positive[rows], values[rows], np.nan), axis=1)
    least, n_rest = least[rows], n_positive[rows]
    steps = np.diff(rest, axis=1)
    # On a scale such as 0, 5, 10, the gap is one step like any other.
    is_off_scale = ((steps > 0) & (steps < least[:, None] / 2.5)).sum(axis=1) >= 3
    lower, upper = (
        rest[np.arange(len(rows)), (n_rest * share).astype(int)] for share in (0.25, 0.75)
    )
    n_low = (rest <= 2 * least[:, None]).sum(axis=1)
    thins_out = (n_low >= 8) & (n_low < n_rest / 10) & (n_low < n_zeros[rows])
    is_apart = np.zeros(len(values), bool)
    is_apart[rows] = is_off_scale & ((least > upper - lower) | thins_out)
    return is_apart


def note_possible_codes(names: Sequence[str], table: Floats, log: InputLog) -> Floats:
    """Warn of a number such as -999, far from the rest of its row. Return each row's lowest."""
    counts: dict[str, int] = {}
    codes: dict[str, float] = {}
    lowest, highest, *_ = measured_range(table)
    for ends, known in ((lowest, _LOW_CODES), (highest, _HIGH_CODES)):
        for at in np.flatnonzero(np.isin(ends, known)).tolist():
            values, code = table[at], ends[at]
            others = values[np.isfinite(values) & (values != code)]
            if others.size and _is_code(code, int(np.count_nonzero(values == code)), others):
                counts[names[at]] = int(np.count_nonzero(values == code))
                codes[names[at]] = code
    log.note_each(
        "may_be_missing",
        counts,
        lambda name: (
            f"{name} is {codes[name]:g} in {counted(counts[name], 'cell')}, far from its other "
            "values, and is analysed so. If that is a code, list it in the setting missing."
        ),
    )
    return lowest


def _is_code(code: float, count: int, others: Floats) -> bool:
    """Tell whether `code`, seen `count` times, is too far from the `others` to be measured."""
    # Far both by its own size and by their spread, or a screen would find some by chance.
    gap = np.abs(others - code).min()
    is_far = gap > max(abs(code) * 2 / 3, np.ptp(np.quantile(others, [0.25, 0.75])))
    if code > 0:
        return bool(is_far)
    # The only number below 0 needs no distance, but -1 is also log2 of a half, and a grade.
    is_lone_negative = others.min() >= 0 and count > 1
    if code == -1:
        return bool(is_lone_negative and is_far and others.min() >= 1)
    return bool(is_lone_negative or (is_far and code < -10))


def flag_names(names: Iterable[str]) -> list[str]:
    """Return the columns in which a laboratory may flag rows."""
    likely = filter(_MAY_FLAG.search, names)
    return [
        name for name in likely if any(re.fullmatch(flag[0], words_of(name)) for flag in _FLAGS)
    ]


def note_flagged_rows(table: SourceTable, study: Study, log: InputLog) -> None:
    """Warn of the rows that the laboratory flagged, and of its own controls."""
    chosen_by = [outcome_of(study), *study.where]
    for name in flag_names(table.columns):
        for column, flag, meaning, kind in _FLAGS:
            if not re.fullmatch(column, words_of(name)) or matching_names(name, chosen_by):
                continue
            cells = table.text(name)
            is_flagged = cells.str.contains(f"(?i){flag}").fill_null(False)
            rows, sound = np.flatnonzero(is_flagged), cells.filter(~is_flagged).fill_null("")
            kept = sound.unique().sort().to_list()
            message = (
                f"By their {name}, {counted(len(rows), 'row')} {meaning} "
                f"({listed(map(quoted, cells[rows].unique().sort()), 3)}), and they are analysed: "
                f"{table.place(rows)}."
            )
            if 0 < len(kept) <= _MOST_LABELS_KEPT:
                message += f" To leave them out, set where = {as_toml({name: kept})}."
            log.note(kind, name, len(rows), message)


def note_values_under_lod(counts: Mapping[str, int], n_values: int, log: InputLog) -> None:
    """Note the values below an LOD that the data state and the study does not apply."""
    # Olink advises keeping such values.
    way_out = 'analysed as they stand. To censor them, set lod = "LOD"'

    def summary(under: Mapping[str, int]) -> tuple[int, str]:
        total = sum(under.values())
        how_many = f"{counted(total, 'value')} of {counted(len(under), 'marker')}"
        return total, f"{how_many} lie below the LOD that the data state, and are {way_out}."

    log.note_together("under_lod", counts, summary)
    log.note_each(
        "mostly_under_lod",
        {name: count for name, count in counts.items() if count > n_values / 2},
        lambda name: (
            f"{name} has {counts[name]:,} of {n_values:,} values below its LOD, {way_out}."
        ),
    )


def note_limits_elsewhere(table: SourceTable, column: str, values: Floats, log: InputLog) -> None:
    """Warn if a long table keeps its `<` signs in another column than its values."""
    for name, cells in table.columns.items():
        if name == column or cells.dtype != pl.String:
            continue
        signed = np.flatnonzero(cells.str.contains("^[<>≤≥]").fill_null(False).to_numpy())
        is_bare = ~cells.gather(signed).str.contains(r"\w").to_numpy()
        beside = values[signed]
        count = int(np.count_nonzero(np.isnan(beside) | (is_bare & np.isfinite(beside))))
        # A reference range such as <5 stands beside measured values too.
        if count > len(signed) / 2:
            message = (
                f"In {counted(count, 'row')}, {name} has < or > and {column} has not, so the value "
                "does not count as censored. Let value_column name a column with cells like <0.5."
            )
            log.note("may_be_censored", name, count, message)


class MissingByGroup:
    """Counts each marker's missing values in each contrast's groups, a piece at a time."""

    def __init__(self, contrasts: Sequence[Contrast], n_samples: int) -> None:
        self._contrasts = contrasts
        self._markers: list[str] = []
        self._counts: list[Ints] = []
        # [sample, contrast, group], so that one product counts for all the contrasts.
        self._members = np.zeros((n_samples, len(contrasts), 2), np.float32)
        for at, one in enumerate(contrasts):
            self._members[one.samples, at, one.is_case.astype(int)] = one.is_comparable

    def add(self, values: MarkerValues) -> None:
        table = values.read()
        counts = np.zeros((len(table), len(self._contrasts), 2), np.int64)
        step = 1 + _VALUES_AT_ONCE // table.shape[1]
        for rows in (slice(start, start + step) for start in range(0, len(table), step)):
            if (is_missing := np.isnan(table[rows])).any():
                counts[rows] = np.tensordot(is_missing.astype(np.float32), self._members, 1)
        self._markers += values.markers
        self._counts.append(counts)

    def compared(self) -> pl.DataFrame:
        """Return a row for each marker that has both gaps and values in a contrast.

        Its `p` tests the groups' difference, and is 1 where they differ too little to matter.
        """
        counts = np.concatenate(self._counts)
        return pl.concat(
            _compared(self._markers, counts[:, at], contrast.is_case).with_columns(
                cohort=pl.lit(contrast.cohort), contrast=pl.lit(contrast.name)
            )
            for at, contrast in enumerate(self._contrasts)
        )


def _compared(names: Sequence[str], n_missing: Ints, is_case: Bools) -> pl.DataFrame:
    """Return one contrast's rows of `MissingByGroup`, from its counts [marker, group]."""
    n_cases, n_controls = np.count_nonzero(is_case), np.count_nonzero(~is_case)
    in_all = n_missing.sum(axis=1)
    rows = np.flatnonzero((in_all > 0) & (in_all < len(is_case)) & (n_cases * n_controls > 0))
    in_controls, in_cases = n_missing[rows].T
    difference = np.abs(in_cases * n_controls - in_controls * n_cases)
    is_far = difference >= _LEAST_DIFFERENCE * n_cases * n_controls
    pairs = np.column_stack([in_cases, in_controls])[is_far]
    distinct, of_marker = np.unique(pairs, axis=0, return_inverse=True)
    p = np.ones(len(rows))
    of_distinct = [_fisher_p(a, b, int(n_cases), int(n_controls)) for a, b in distinct.tolist()]
    p[is_far] = np.array(of_distinct)[of_marker]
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


def note_unequal_missing(compared: pl.DataFrame, names_cohorts: bool, log: InputLog) -> None:
    """Warn of the markers in `MissingByGroup` that stand out among all the study's markers.

    They are chosen as by Benjamini and Hochberg (1995), or chance would flag many in a screen.
    """
    p = pl.col("p")
    passes = p <= _FALSE_DISCOVERY_RATE * p.rank("max") / pl.len()
    flagged = compared.filter(p <= p.filter(passes).max()).sort("p", "cohort")
    clearest = flagged.unique("marker", keep="first")
    for row in clearest.sort("marker").iter_rows(named=True):
        count = row["in_cases"] + row["in_controls"]
        message = _warning(row, names_cohorts)
        log.note("unequal_missing", row["marker"], count, message, cohort=row["cohort"])


def _warning(row: dict[str, Any], names_cohorts: bool) -> str:
    """Word the warning on one row of `MissingByGroup`."""
    place = f" of the cohort {row['cohort']}" if names_cohorts else ""
    return (
        f"{row['marker']} is missing in {row['in_cases']:,} of {row['n_cases']:,} cases and "
        f"{row['in_controls']:,} of {row['n_controls']:,} controls{place}, and its results hold "
        'only for the rest. If a blank means too low to detect, set below_limit = [""], or list '
        "there the word that stands in those cells, such as NA."
    )
