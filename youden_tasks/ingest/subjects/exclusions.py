"""Leaving rows out, counted so that the subjects read, excluded and analysed add up."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
import polars as pl

from youden_tasks.data.rule import CutoffRule
from youden_tasks.errors import InputError
from youden_tasks.ingest.names import describe_labels, label_key, label_keys, may_identify
from youden_tasks.ingest.problems import InputLog, counted, quoted
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.covariates import read_bounds
from youden_tasks.ingest.subjects.dates import dates_of_tables
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.settings import Study, is_id_column
from youden_tasks.settings.data import number_in
from youden_tasks.stats.core.arrays import Bools
from youden_tasks.stats.core.assay_limits import Bounds

# The kinds of note that count excluded subjects, in the order of their steps. None counts a
# subject twice, or one who is analysed.
EXCLUSION_KINDS = {
    "excluded_by_where": "not selected by the setting where",
    "unmatched_ids": "in only one of the data and the samples table",
    "missing_outcome": "no outcome",
    "other_label": "neither case nor control",
    "missing_cohort": "no cohort",
    "missing_weight": "no sampling weight",
    "zero_weight": "a sampling weight of 0",
    "missing_follow_up": "no follow-up time",
    "prevalent_case": "a follow-up time of 0 or less",
    "lost_to_follow_up": "lost before the horizon",
    "missing_balance": "no value in a column to balance",
    "no_overlap": "in a category that holds one group only",
}
# From this number and share on, subjects without an outcome are worth a warning.
_FEWEST_WITHOUT_OUTCOME = 5
_SHARE_WITHOUT_OUTCOME = 0.1
_COMPARISON = re.compile(r"(<=|>=|<|>|≤|≥)\s*(.+)")
_OPERATORS = {"≤": "<=", "≥": ">="}


def count_subjects(rows: pl.DataFrame) -> int:
    """Count the ids within each cohort. A row without an id is a subject of its own."""
    return _identified(rows).n_unique() + rows["id"].null_count()


def without_subjects(rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Return the `rows` of subjects with none among `others`. A blank cohort matches any."""
    if rows.is_empty() or others["id"].null_count() == others.height:
        return rows
    sites = _identified(others).unique().rename({"site": "other"})
    site, other = pl.col("site"), pl.col("other")
    keyed = rows.select("id", site=_sites(rows)).with_row_index()
    shared = keyed.join(sites, on="id").filter((site == other).fill_null(True))
    return rows.filter(~keyed["index"].is_in(shared["index"].implode()))


def warn_of_many_without_outcome(
    lacking: pl.DataFrame, others: pl.DataFrame, column: str | None, lack: str, log: InputLog
) -> None:
    """Warn if the `lacking` rows are many subjects. `lack` completes "3 of 9 subjects …"."""
    if lacking.is_empty():
        return
    count = count_subjects(without_subjects(lacking, others))
    total = count + count_subjects(others)
    if count >= max(_FEWEST_WITHOUT_OUTCOME, _SHARE_WITHOUT_OUTCOME * total):
        message = (
            f"{count:,} of {total:,} subjects ({count / total:.0%}) {lack}, and are left out. If "
            "that goes with their health or their markers, the results do not hold for all."
        )
        log.note("many_without_outcome", column, count, message)


def leave_out(
    rows: pl.DataFrame,
    is_out: pl.Expr | pl.Series,
    kind: str,
    column: str | None,
    reason: str,
    log: InputLog,
) -> pl.DataFrame:
    """Drop these rows with a note. `reason` completes "Excluded 3 subjects …"."""
    dropped = rows.filter(is_out)
    if dropped.is_empty():
        return rows
    kept = rows.filter(~is_out)
    gone = without_subjects(dropped, kept)
    count = count_subjects(gone)
    log.note(kind, column, count, f"Excluded {counted(count, 'subject')} {reason}.")
    count = dropped.height - gone.height
    message = f"Of subjects who have other samples, excluded {counted(count, 'sample')} {reason}."
    log.note("excluded_samples", column, count, message)
    return kept


def _identified(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the `id` and `site` of the rows that have an id."""
    return rows.select("id", site=_sites(rows)).drop_nulls("id")


def _sites(rows: pl.DataFrame) -> pl.Series | pl.Expr:
    """Return each row's cohort in one spelling, or null where there is no such column."""
    return label_keys(rows["cohort"]) if "cohort" in rows.columns else pl.lit(None, pl.String)


def keep_where(
    origin: Origin, rows: pl.DataFrame, names: Iterable[str], study: Study, log: InputLog
) -> pl.DataFrame:
    """Keep the rows that the setting where asks for in the columns `names`."""
    for name in names:
        tables = Origin(origin.tables).column(name, "where", rows)
        kept = rows.filter(meets_where(tables, name, study, log))
        count = int(rows["size"].sum()) - int(kept["size"].sum())
        message = f"The setting where left out {counted(count, 'row')} by their {name}."
        log.note("where", name, count, message)
        rows = kept
    return rows


def meets_where(tables: Sequence[SourceTable], name: str, study: Study, log: InputLog) -> pl.Series:
    """Tell whether each cell of a column has a label of where, or meets all its comparisons."""
    labels = pl.concat(
        [pl.Series(dtype=pl.String), *(table.text(table.frame.columns[0]) for table in tables)]
    )
    keys = label_keys(labels).fill_null("")
    present = set(keys.unique())
    comparisons = []
    for place, wanted in enumerate(study.where[name], start=1):
        if label_key(wanted) in present:
            continue
        if not (comparison := _COMPARISON.fullmatch(wanted.strip())) or is_id_column(study, name):
            raise InputError(_absent(name, place, labels, study))
        comparisons.append((_OPERATORS.get(comparison[1], comparison[1]), comparison[2]))
    has_label = keys.is_in([label_key(wanted) for wanted in study.where[name]])
    if not comparisons or not len(labels):
        return has_label
    answers = [_compared(tables, name, operator, bound, study) for operator, bound in comparisons]
    meets = np.all([holds for holds, _ in answers], axis=0) | has_label.to_numpy()
    is_open = ~meets & ~np.any([fails for _, fails in answers], axis=0)
    message = (
        f"The setting where left out {counted(is_open.sum(), 'row')} whose {name} is missing, or "
        "censored so that it cannot be compared."
    )
    log.note("where", name, is_open.sum(), message)
    if not meets.any():
        asked = " and ".join(f"{operator} {bound}" for operator, bound in comparisons)
        raise InputError(f"The setting where asks for {name} {asked}, which no row has.")
    return pl.Series(meets)


def _compared(
    tables: Sequence[SourceTable], name: str, operator: str, bound: str, study: Study
) -> tuple[Bools, Bools]:
    """Return where a comparison with a number or an ISO date is known to hold, and to fail."""
    if (number := number_in(bound)) is not None:
        return CutoffRule(name, operator, number).classify(
            read_bounds(tables, name, "where", study)
        )
    try:
        moment = datetime.fromisoformat(bound).replace(tzinfo=None)
    except ValueError:
        raise InputError(
            f"The setting where cannot compare {name} with {quoted(bound)}. Write a number with a "
            "decimal point, or a date such as 2024-03-31."
        ) from None
    dates = dates_of_tables(tables, study.model_copy(update={"date": name}), InputLog())
    if not dates.dtype.is_temporal():
        raise InputError(f"The setting where compares {name} with a date, but it holds numbers.")
    # A date without a time stands for its whole day.
    dates = dates if ":" in bound else dates.dt.truncate("1d")
    seconds = (dates - moment).dt.total_seconds().cast(pl.Float64).to_numpy()
    return CutoffRule(name, operator, 0).classify(Bounds(seconds, seconds))


def _absent(name: str, place: int, labels: pl.Series, study: Study) -> str:
    """Word the error for the value at `place` in where that no row has, quoting no id."""
    # An error reaches logs and Prefect's server.
    if is_id_column(study, name) or may_identify(labels):
        return (
            f"No row has the {name} that is number {place:,} in the setting where. "
            "Correct it, or take it out."
        )
    return (
        f"The setting where asks for {name} = {quoted(study.where[name][place - 1])}, which no "
        f"row has. The column holds {describe_labels(labels)}."
    )


def note_where(before: pl.DataFrame, after: pl.DataFrame, log: InputLog) -> None:
    """Note how many subjects the setting where left without any row."""
    count = count_subjects(without_subjects(before, after)) - after["id"].null_count()
    message = f"Excluded {counted(count, 'subject')} of whom the setting where kept no row."
    log.note("excluded_by_where", None, count, message)
