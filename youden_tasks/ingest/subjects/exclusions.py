"""Leaving rows out, counted so that the subjects read, excluded and analysed add up."""

from collections.abc import Iterable

import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.names import describe_labels, label_key, label_keys, may_identify
from youden_tasks.ingest.problems import InputLog, counted, quoted
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.settings import Study, is_id_column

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
        labels = origin.text(name, "where", rows)
        keys = label_keys(labels).fill_null("")
        present = set(keys.unique())
        for place, wanted in enumerate(study.where[name], start=1):
            if label_key(wanted) not in present:
                raise InputError(_absent(name, place, labels, study))
        kept = rows.filter(keys.is_in([label_key(wanted) for wanted in study.where[name]]))
        count = int(rows["size"].sum()) - int(kept["size"].sum())
        message = f"The setting where left out {counted(count, 'row')} by their {name}."
        log.note("where", name, count, message)
        rows = kept
    return rows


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
