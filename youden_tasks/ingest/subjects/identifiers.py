"""Ids that are blank, written only once for several rows, or not named as ids at all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from youden_tasks.errors import InputError, unknown_name
from youden_tasks.ingest.names import (
    is_id_name,
    is_personal_name,
    known_ids,
    label_keys,
    matching_names,
    names_groups,
)
from youden_tasks.ingest.problems import InputLog, as_toml, counted
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.origin import Origin, named_columns
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import outcome_of

_COLUMNS_THAT_MAY_HOLD_IDS = 100
_FEWEST_UNFILLED, _MOSTLY = 0.1, 0.9


def fill_down(tables: Sequence[SourceTable], study: Study, log: InputLog) -> list[SourceTable]:
    """Return the tables, with blanks in the `fill_down` columns repeating the cell above."""
    filled = list(tables)
    for name in dict.fromkeys(study.fill_down):
        holders = [at for at, table in enumerate(filled) if table.has(name)]
        if not holders:
            known = dict.fromkeys(column for table in tables for column in table.columns)
            # The columns of a matrix are named by ids.
            problem = unknown_name("column", name, () if study.layout == "matrix" else known)
            log.problem("Columns", f"Setting fill_down: {problem}")
        count = 0
        for at in holders:
            table = filled[at]
            column = table.find(name, "fill_down")
            rows = np.arange(table.frame.height)
            is_written = _written(table, column).is_not_null()
            # R writes NA in every blank cell.
            is_written = (
                known_ids(table.text(column)).is_not_null() if is_written.all() else is_written
            )
            above = np.maximum.accumulate(rows * is_written.to_numpy())
            cells = table.columns[column].gather(above).alias(column)
            filled[at] = replace(table, frame=table.frame.with_columns(cells))
            count += int(np.count_nonzero((above != rows) & is_written.to_numpy()[above]))
        message = f"In {name}, read {counted(count, 'blank cell')} as the cell above."
        log.note("filled_down", name, count, message)
    return filled


def _written(table: SourceTable, column: str) -> pl.Series:
    """Return a column as text, with null for ditto marks."""
    return table.text(column).replace(dict.fromkeys(['"', "''", "〃", "ditto", "同上"]))


def refuse_unfilled_ids(origin: Origin, study: Study) -> None:
    """Refuse ids that stand only in a subject's first row, as the rest would pass for others."""
    names = dict.fromkeys(name for name in (study.id, study.samples_id) if name)
    for table in (*origin.tables, *filter(None, [origin.samples])):
        for column in (table.find(name, "id") for name in names if table.has(name)):
            if looks_unfilled(table, column, outcome_of(study)):
                blank = np.flatnonzero(_written(table, column).is_null().to_numpy())
                raise InputError(
                    f"{column!r} has {counted(len(blank), 'blank id')}: {table.place(blank)}. Each "
                    "subject's id seems to stand in its first row only. If so, set fill_down = "
                    f'"{column}". If not, give those rows ids, or write NA there.'
                )


def looks_unfilled(table: SourceTable, column: str, outcome: str) -> bool:
    """Tell whether the column's many blanks seem to mean the id above them."""
    ids = _written(table, column)
    # Blanks above the first id, as in a row of units, belong to nobody.
    is_blank = ids.is_null() & ids.forward_fill().is_not_null()
    n_gaps = int((is_blank & ids.shift().is_not_null()).sum())
    if n_gaps < 2 or is_blank.sum() < _FEWEST_UNFILLED * len(ids):
        return False
    if (ids == ids.shift()).sum() > (1 - _MOSTLY) * n_gaps:
        return False
    if len(outcomes := matching_names(outcome, table.columns)) != 1:
        return True
    labels = label_keys(table.text(outcomes[0])).forward_fill()
    agrees = (labels == labels.shift()).fill_null(True).filter(is_blank)
    # An outcome may change between visits, but seldom does.
    return bool(agrees.sum() >= (_MOSTLY if is_blank.sum() < len(ids) / 2 else 0) * len(agrees))


def note_blank_ids(origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog) -> None:
    if study.id and rows["id"].has_nulls():
        blank = rows.filter(pl.col("id").is_null())
        message = (
            f"{study.id} is blank in {counted(blank.height, 'row')}, and each counts as a subject "
            f"of its own: {origin.place(blank)}. If a blank means the id above, set fill_down."
        )
        log.note("missing_id", study.id, blank.height, message)


def note_unfilled_outcome(labels: pl.Series, study: Study, log: InputLog) -> None:
    """Warn if each group seems to be named only beside its first subject."""
    is_mostly_blank = labels.null_count() > len(labels) / 2 > 0 and labels[0] is not None
    if is_mostly_blank and not (labels == labels.shift()).any():
        message = (
            f"{outcome_of(study)} is blank in most rows, which are left out. If a blank means the "
            f"label above, set fill_down = {as_toml(outcome_of(study))}."
        )
        log.note("may_fill_down", outcome_of(study), labels.null_count(), message)


def note_repeated_subjects(origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog) -> None:
    """Warn once if some column suggests that visits are passing for subjects."""
    if study.id and rows["id"].has_nulls():
        # The warning of blank ids says it.
        return
    hints = list(_repeating_columns(origin, rows, study))
    if not hints:
        return
    name, n_subjects, n_rows, advice = max(
        hints, key=lambda hint: (is_personal_name(hint[0]), hint[1])
    )
    message = (
        f"Subjects may repeat, which would make the intervals too narrow: the column {name!r} has "
        f"{n_subjects:,} different values in {counted(n_rows, 'sample')}. If it identifies "
        f'subjects, name it in the setting id{advice}, and set repeats = "clustered".'
    )
    log.note("may_repeat", name, n_rows - n_subjects, message)


def id_names(names: Sequence[str]) -> list[str]:
    """Return the columns that may hold ids, going by their names."""
    first = names[:_COLUMNS_THAT_MAY_HOLD_IDS]
    fitting = (name for name in first if is_id_name(name) and not names_groups(name))
    # Where these repeat, they are places on a plate.
    return [name for name in fitting if name.casefold() not in ("row", "index")]


def _repeating_columns(
    origin: Origin, rows: pl.DataFrame, study: Study
) -> Iterator[tuple[str, int, int, str]]:
    """Yield each id-like column with repeats: its name, count of ids and of rows, and advice."""
    with_roles = [*(name for _, name in named_columns(study)), *study.markers]
    for table in filter(None, (origin.tables[0], origin.samples)):
        for name in id_names(table.frame.columns):
            if matching_names(name, with_roles):
                continue
            # An id that is set may be that of the samples, while another column names people.
            if study.id and (is_personal_name(study.id) or not is_personal_name(name)):
                continue
            in_samples = table is origin.samples
            if not in_samples and (origin.in_samples(name) or not origin.in_data(name)):
                continue
            parts = origin.column(name, "id", rows)
            cells = pl.concat(part.text(part.frame.columns[0]) for part in parts)
            advice = f' with samples_id = "{study.samples_id or study.id}"' if in_samples else ""
            if cells.has_nulls() and looks_unfilled(table, name, outcome_of(study)):
                cells = cells.forward_fill()
                advice = f"{advice} and in fill_down"
            # Each cohort may number its subjects from 1.
            ids = rows.select("cohort", sample="id", id=known_ids(cells)).drop_nulls("id")
            ids = ids.unique() if study.id else ids
            distinct = ids.n_unique(["cohort", "id"])
            # A column with few values names a group, such as a hospital.
            if distinct < len(ids) and ids["id"].n_unique() > max(5, len(ids) / 20):
                yield name, distinct, len(ids), advice
