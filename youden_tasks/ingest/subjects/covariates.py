"""Reading the columns that describe a sample, as numbers or as categories."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from youden_tasks.data.dataset import role_in_contrast
from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.data_warnings import note_possible_codes
from youden_tasks.ingest.markers.numbers import FAULTS, MISSING_TEXTS, Vocabulary, read_numbers
from youden_tasks.ingest.names import (
    label_key,
    label_keys,
    matching_names,
    may_identify,
    unify_labels,
)
from youden_tasks.ingest.problems import InputLog, quoted
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.dates import read_dates
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import follow_up_of
from youden_tasks.settings.panels import baseline_names
from youden_tasks.stats.core.arrays import Floats
from youden_tasks.stats.core.assay_limits import Bounds


def covariate_columns(study: Study) -> dict[str, str]:
    """Return our name for each covariate or balance column, which cannot clash with `id`."""
    balanced = (name for table in study.contrast.values() for name in table.balance or ())
    return {name: f"covariate {name}" for name in (*study.covariates, *study.balance, *balanced)}


def add_covariates(
    origin: Origin, rows: pl.DataFrame, study: Study, contrasts: Mapping[str, Study], log: InputLog
) -> pl.DataFrame:
    """Add the covariates, the `date`, and the columns of the study's design."""
    for name, column in covariate_columns(study).items():
        with log.collecting("Covariates"):
            cells = read_covariate(origin.column(name, "covariates", rows), name, study, log)
            rows = rows.with_columns(cells.alias(column))
    times = {f"follow_up {name}": follow_up_of(one) for name, one in contrasts.items()}
    numbers: dict[str, pl.Series] = {}
    for column, name in (times | {"subject_weight": study.subject_weight or ""}).items():
        with log.collecting("Design"):
            if name and name not in numbers:
                setting = role_in_contrast(column) or column
                numbers[name] = _numeric_role(origin, rows, name, setting, study, log)
            if name:
                rows = rows.with_columns(numbers[name].alias(column))
    if study.date:
        with log.collecting("Dates"):
            rows = rows.with_columns(read_dates(origin, rows, study, log))
    return rows


def add_baselines(
    origin: Origin, rows: pl.DataFrame, markers: Sequence[str], study: Study, log: InputLog
) -> pl.DataFrame:
    """Add the columns that the panels' baselines name. Numbers among the `markers` stay there."""
    for name in baseline_names(study):
        is_marker = bool(matching_names(name, markers))
        with log.collecting("Panels"), suppress(*[InputError] if is_marker else []):
            tables = origin.column(name, "baseline", rows)
            cells = read_covariate(tables, name, study, InputLog() if is_marker else log)
            rows = rows.with_columns(cells.alias(f"baseline {name}"))
    return rows


def baseline_columns(rows: pl.DataFrame, study: Study) -> dict[str, str]:
    """Return our name for each column that `add_baselines` gave these rows."""
    columns = {name: f"baseline {name}" for name in baseline_names(study)}
    return {name: column for name, column in columns.items() if column in rows.columns}


def _numeric_role(
    origin: Origin, rows: pl.DataFrame, name: str, setting: str, study: Study, log: InputLog
) -> pl.Series:
    """Read the column of follow_up or subject_weight, which must hold plain numbers."""
    tables = origin.column(name, setting, rows)
    values, faults = _numbers(tables, study)
    _refuse_faults(tables, faults, f"{name!r} is the {setting} and must be numeric")
    note_possible_codes([name], values[np.newaxis], log)
    if setting == "subject_weight" and (values < 0).any():
        table = origin.column(name, setting, rows.filter(values < 0))[0]
        raise InputError(
            f"{table.place(range(table.frame.height))}: a subject_weight cannot be negative. "
            "Correct it, or list it in missing."
        )
    return pl.Series(setting, values, nan_to_null=True)


def read_covariate(tables: list[SourceTable], name: str, study: Study, log: InputLog) -> pl.Series:
    """Read the tables' one column as numbers, or as categories if it is mostly text."""
    values, faults = _numbers(tables, study)
    n_texts = sum(cells.filter(kind="text").height for cells in faults)
    if n_texts > np.isfinite(values).sum() or _are_categories(values, n_texts):
        return _categories(tables, name, study, log)
    _refuse_faults(tables, faults, f"the {_called(name, study)} is numeric")
    for wanted in study.adjust_at.get(name, ()):
        if pl.Series([str(wanted)]).cast(pl.Float64, strict=False).is_null().any():
            raise InputError(f"Setting adjust_at: {name!r} is numeric, and cannot be {wanted!r}.")
    note_possible_codes([name], values[np.newaxis], log)
    return pl.Series(values, nan_to_null=True)


def read_bounds(tables: Sequence[SourceTable], name: str, setting: str, study: Study) -> Bounds:
    """Read the tables' one column as numbers, of which a cell such as >60 gives only a bound."""
    parts = []
    for table in tables:
        [values], remarks = read_numbers(table, table.frame.columns, Vocabulary.of(study))
        faults = remarks.filter(pl.col("kind").is_in(FAULTS))
        _refuse_faults([table], [faults], f"the setting {setting} takes {name!r} for numbers")
        limits = np.full(len(values), np.nan)
        stated = remarks.drop_nulls("limit")
        limits[stated["row"].to_numpy()] = stated["limit"].to_numpy()
        least = np.where(values == np.inf, np.nextafter(limits, np.inf), values)
        parts.append([least, np.where(values == -np.inf, np.nextafter(limits, -np.inf), values)])
    return Bounds(*np.hstack(parts))


def _numbers(tables: list[SourceTable], study: Study) -> tuple[Floats, list[pl.DataFrame]]:
    """Return the one column's values, and each table's remarks on cells that are no numbers."""
    read = [read_numbers(table, table.frame.columns, Vocabulary.of(study)) for table in tables]
    values = np.concatenate([numbers.values[0] for numbers in read])
    is_fault = pl.col("kind").is_in([*FAULTS, "below", "above"])
    return values, [part.remarks.filter(is_fault) for part in read]


def _refuse_faults(tables: list[SourceTable], faults: list[pl.DataFrame], claim: str) -> None:
    """Raise an InputError at the first cell that is no number, though `claim` says so."""
    for table, cells in zip(tables, faults, strict=True):
        if cells.height:
            # A column of nothing but text may hold ids or dates of birth.
            is_all_text = cells.height > max(5, table.frame.height / 2)
            cell = "its text" if is_all_text else quoted(cells["text"][0])
            raise InputError(
                f"{table.place(cells['row'])}: {claim}, but {cell} is no plain number. Correct "
                "it, list it in missing, or set decimal."
            )


def _called(name: str, study: Study) -> str:
    """Name a column in a message, by the setting that asks for it."""
    if name in baseline_names(study):
        return f"baseline column {name!r}"
    return f"{'covariate' if name in study.covariates else 'balance column'} {name!r}"


def _are_categories(values: Floats, n_texts: int) -> bool:
    """Tell whether a few numbers beside texts are stages such as 1, 2, 3a and 3b."""
    return n_texts > len(values) / 10 and len(np.unique(values[np.isfinite(values)])) <= 5


def _categories(tables: list[SourceTable], name: str, study: Study, log: InputLog) -> pl.Series:
    """Read a column as categories in one spelling each, and check adjust_at against them."""
    labels = pl.concat([table.text(table.frame.columns[0]) for table in tables])
    gaps = MISSING_TEXTS - {"-"} if (labels == "+").any() else MISSING_TEXTS
    is_gap = label_keys(labels).is_in(gaps | set(map(label_key, study.missing))).fill_null(False)
    # A number stands for the label that looks like it.
    wanted = [
        f"{category:g}" if isinstance(category, float) else category
        for category in study.adjust_at.get(name, ())
    ]
    labels = unify_labels(labels.set(is_gap, None), name, log, wanted)
    if may_identify(labels):
        raise InputError(
            f"The {_called(name, study)} is text with {labels.n_unique():,} different values, "
            "too many for categories. Give it as numbers, or in a few groups."
        )
    present = sorted(labels.drop_nulls().unique())
    for category in wanted:
        if category not in present:
            raise InputError(
                f"Setting adjust_at: {unknown_name(f'{name} value', category, present)}"
            )
    return labels
