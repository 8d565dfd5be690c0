"""A row for each marker, named in one column; a column for each sample."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.layouts.layout import Layout, filled, placed
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import matching_names, tidy
from youden_tasks.ingest.problems import InputLog, counted, listed, quoted
from youden_tasks.ingest.readers.source_table import SourceTable, as_text
from youden_tasks.ingest.subjects.origin import Origin, named_columns
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Ints

_COLUMNS_THAT_MAY_NAME = 30
_GAP = " _.:-"
_MOST_SEARCHED = 5000


class Matrix(Layout):
    """Reads a matrix. Its `origin` is the matrix turned over: a row for each sample.

    Without a samples table, rows of the matrix may hold the outcome, cohort and covariates.
    """

    def __init__(
        self,
        tables: Sequence[SourceTable],
        samples: SourceTable | None,
        study: Study,
        log: InputLog,
    ) -> None:
        super().__init__(tables, samples, study, log)
        self._rows_of = {table: self._name_rows(table) for table in tables}
        self._roles: dict[str, str] = {}
        # For each table of `origin`, the files that hold its samples' markers.
        self._stacks: dict[SourceTable, list[SourceTable]] = {}
        for table in tables:
            turned = self._turned(table, samples is None)
            earlier = (other for other in self._stacks if self._continues(other, turned, table))
            self._stacks.setdefault(next(earlier, turned), []).append(table)
        self.origin = Origin(list(self._stacks), samples)

    def _continues(self, earlier: SourceTable, turned: SourceTable, table: SourceTable) -> bool:
        """Tell whether `table`, which is `turned`, has further markers of the `earlier` samples."""
        # A piece shows too few of its markers to tell. Such files were stacked on opening.
        if table.origin is not None:
            return False
        ids = pl.first()
        if not earlier.frame.sort(ids).equals(turned.frame.sort(ids)):
            return False
        markers = self._rows_of[table].keys() - self._roles.keys()
        return all(markers.isdisjoint(self._rows_of[other]) for other in self._stacks[earlier])

    def marker_names(self) -> list[str]:
        return list(dict.fromkeys(name for rows in self._rows_of.values() for name in rows))

    def roles(self) -> dict[str, str]:
        return self._roles

    def _measure(self, rows: pl.DataFrame, markers: list[str]) -> Measurements:
        values = self._room_for_values(len(markers), rows.height)
        remarks = []
        for turned, indices, span in self._spans(rows):
            names = turned.frame.to_series().gather(indices).to_list()
            blocks, held = [], []
            for matrix in self._stacks[turned]:
                row_of = self._rows_of[matrix]
                present = np.array([at for at, name in enumerate(markers) if name in row_of], int)
                wanted = [self._only_row(matrix, markers[at]) for at in present]
                taken = matrix.take(np.array(wanted, dtype=int))
                numbers = self._numbers(taken, names, partial(_marker_in_row, present))
                blocks.append(numbers.values.T)
                held.append(present)
                column, row = (numbers.remarks[key].to_numpy() for key in ("column", "row"))
                positions = {name: at for at, name in enumerate(matrix.frame.columns, 1)}
                in_file = np.array([positions[name] for name in names])[column]
                remarks.append(
                    placed(numbers.remarks, taken, present[row], column + span.start, in_file)
                )
            read = blocks[0] if len(blocks) == 1 else np.vstack(blocks)
            values = filled(values, read, np.concatenate(held), span)
        return Measurements(markers, values, rows, pl.concat(remarks))

    def _name_rows(self, table: SourceTable) -> dict[str, list[int]]:
        """Return the rows of each marker's name, and note those without a name."""
        if table.frame.width < 2:
            raise InputError(f"{table.source} has no column of samples beside the markers' names.")
        names = table.text(naming_column(table, self.study))
        if not self.study.marker_column:
            _refuse_row_numbers(table, names)
        rows: dict[str, list[int]] = {}
        for index, name in enumerate(names.fill_null("")):
            rows.setdefault(tidy(name), []).append(index)
        blank = rows.pop("", [])
        message = f"Left out {counted(len(blank), 'row')} with no marker's name"
        self.log.note("missing_marker", None, len(blank), f"{message}: {table.place(blank)}.")
        return rows

    def _only_row(self, table: SourceTable, name: str) -> int:
        """Return a marker's row, and report a problem if it has several."""
        rows = self._rows_of[table][name]
        if len(rows) > 1:
            self.log.problem(
                "Markers",
                f"{table.place(rows)}: the marker {quoted(name)} has several rows. Give each its "
                "own name, or list it in exclude.",
            )
        return rows[0]

    def _turned(self, table: SourceTable, holds_roles: bool) -> SourceTable:
        """Return a row for each sample with its id; with `holds_roles`, its outcome and so on."""
        naming = table.frame.columns.index(naming_column(table, self.study))
        ids = table.frame.columns
        del ids[naming]
        columns = {self.study.id or "sample": pl.Series(ids)}
        for setting, wanted in reversed(named_columns(self.study)) if holds_roles else ():
            for name in matching_names(wanted, self._rows_of[table]) if setting != "id" else ():
                row = self._only_row(table, name)
                cells = [as_text(table.columns[sample].slice(row, 1)) for sample in ids]
                columns[name] = pl.concat(cells)
                self._roles[name] = setting
        numbers = np.delete(np.arange(1, len(ids) + 2), naming)
        return SourceTable(table.source, pl.DataFrame(columns), numbers, row_word="column")


def naming_column(table: SourceTable, study: Study) -> str:
    """Return the column of a matrix that names its markers."""
    if study.marker_column is None:
        return table.frame.columns[0]
    if not table.has(study.marker_column):
        # The other columns are named by the samples' ids, which no message shows.
        raise InputError(
            f"{table.source}, setting marker_column: there is no column {study.marker_column!r}. "
            f"These could name the markers: {listed(map(repr, name_columns(table))) or 'none'}."
        )
    return table.find(study.marker_column, "marker_column")


def name_columns(table: SourceTable) -> list[str]:
    """Return the columns at either end of a matrix that hold words, nearly all different."""
    naming, names = [], table.frame.columns
    for name in dict.fromkeys([*names[:_COLUMNS_THAT_MAY_NAME], *names[-_COLUMNS_THAT_MAY_NAME:]]):
        if not table.columns[name].dtype.is_numeric():
            cells = table.text(name).head(1000)
            words = cells.filter(cells.str.contains(r"^[^<>≤≥]*([\p{L}&&[^eE]].*|[eE][^-+\d].*)$"))
            if words.n_unique() > 0.8 * len(cells):
                naming.append(name)
    return naming


def starts_with_a_sample(table: SourceTable, ids: Collection[str] = ()) -> bool:
    """Tell whether a matrix's first column holds a sample's values, and so names no markers."""
    first, *others = table.frame.columns
    cells = table.text(first).head(1000).drop_nulls()
    numbers = cells.str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
    if not others or len(numbers) <= len(cells) / 2:
        return False
    if first in ids or re.sub(r"\d+", "0", first) == re.sub(r"\d+", "0", others[0]):
        return True
    # The masses or wavelengths of a spectrum do name its markers.
    is_in_order = numbers.is_sorted() or numbers.is_sorted(descending=True)
    is_axis = is_in_order or re.search(r"(?i)m\W?z|mass|ppm|wave|shift|\brt\b", first)
    return not is_axis and bool((numbers % 1 != 0).any())


def as_plain_matrices(
    tables: Sequence[SourceTable], samples: SourceTable | None, study: Study, log: InputLog
) -> tuple[list[SourceTable], Study]:
    """Return matrices with a column of names and one for each sample, and the study to match."""
    ids: set[str] = set()
    key = study.samples_id or study.id
    if samples and (not key or samples.has(key)):
        column = samples.find(key, "id") if key else samples.frame.columns[0]
        ids = set(samples.text(column).drop_nulls())
    tables = list(tables)
    if not study.marker_column and starts_with_a_sample(tables[0], ids):
        naming = name_columns(tables[0])[:1]
        way = f"named by the column {naming[0]!r}" if naming else "numbered"
        message = f"The first column of {tables[0].source} holds values, so the markers are {way}."
        log.note("marker_names", None, 1, message)
        study = study.model_copy(update={"marker_column": naming[0] if naming else "marker"})
        tables = tables if naming else [_numbered(table) for table in tables]
    if study.value_column:
        return [_of_one_quantity(table, study, log) for table in tables], study
    if not ids & set(tables[0].columns) and (offered := quantities(tables[0], ids)):
        raise InputError(
            f"The columns of {tables[0].source} have words around the samples' ids. Say which "
            f"hold the values, with the setting value_column: {listed(map(repr, offered), 20)}."
        )
    return tables, study


def _numbered(table: SourceTable) -> SourceTable:
    """Add the column `marker`, which calls the rows marker 1, marker 2 and so on."""
    names = [f"marker {at + 1}" for at in range(table.frame.height)]
    return table.with_columns({"marker": pl.Series(names)})


def quantities(table: SourceTable, ids: Collection[str]) -> list[str]:
    """Return what many columns' names say beside an id: `Intensity`, or `runs/*.raw`."""
    counts: Counter[str] = Counter()
    for name in table.frame.columns[:_MOST_SEARCHED] if ids else ():
        words = list(re.finditer(r"[^\W_]+", name))
        spans = [(one.start(), other.end()) for one in words for other in words]
        if fitting := [(start, end) for start, end in spans if name[start:end] in ids]:
            start, end = max(fitting, key=lambda span: span[1] - span[0])
            before, after = name[:start], name[end:]
            counts[f"{before}*{after}" if before and after else (before + after).strip(_GAP)] += 1
    # What few columns share may be part of an id.
    fewest = max(3, max(counts.values(), default=0) / 2)
    return [quantity for quantity, count in counts.items() if quantity and count >= fewest]


def _of_one_quantity(table: SourceTable, study: Study, log: InputLog) -> SourceTable:
    """Keep the markers' names and the columns of value_column, each named by its sample alone."""
    words = re.escape(study.value_column or "")
    gap = f"[{_GAP}]+"
    either_side = f"{words}{gap}(.+)|(.+?){gap}{words}"
    pattern = re.compile(words.replace(r"\*", "(.+)") if "*" in words else either_side, re.I)
    naming = naming_column(table, study)
    matches = [
        match for name in table.columns if name != naming and (match := pattern.fullmatch(name))
    ]
    columns = {match[match.lastindex or 0]: match[0] for match in matches}

    def extends_another(sample: str) -> bool:
        # `S1 MaxLFQ Intensity` is another quantity of the sample that has `S1 Intensity`.
        cuts = [at for at, letter in enumerate(sample) if letter == " "]
        return any(sample[:at] in columns or sample[at + 1 :] in columns for at in cuts)

    kept = {sample: name for sample, name in columns.items() if not extends_another(sample)}
    if not kept:
        raise InputError(
            f"{table.source}, setting value_column: no column has {study.value_column!r} before or "
            "after a sample's id. Remove the setting, and the choices are listed if there are any."
        )
    message = f"Read the {len(kept):,} columns of {study.value_column!r} in {table.source}"
    log.note(
        "other_quantities", None, table.frame.width - len(kept) - 1, f"{message}, and no other."
    )
    cells = [table.columns[name].alias(sample) for sample, name in {naming: naming, **kept}.items()]
    return replace(table, frame=pl.DataFrame(cells))


def _refuse_row_numbers(table: SourceTable, names: pl.Series) -> None:
    """Refuse a first column that only numbers the rows, beside a column of real names."""
    numbers = names.drop_nulls().cast(pl.Int64, strict=False)
    if numbers.has_nulls():
        return
    is_counter = numbers.is_empty() or numbers.sort()[-1] <= 2 * len(names)
    if (is_counter or names.has_nulls()) and (better := name_columns(table)):
        raise InputError(
            f"The first column of {table.source} seems to number the rows. Say which column names "
            f"the markers with the setting marker_column: {listed(map(repr, better))}, or "
            f"{table.frame.columns[0]!r} if you mean that."
        )


def _marker_in_row(markers: Ints, column: Ints, row: Ints) -> Ints:
    """Return the marker of each cell of a matrix, which depends on its row alone."""
    return markers[row]
