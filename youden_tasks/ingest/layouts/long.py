"""A row for each measurement."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.ingest.data_warnings import (
    note_flagged_rows,
    note_limits_elsewhere,
    note_values_under_lod,
)
from youden_tasks.ingest.layouts.layout import Layout, placed
from youden_tasks.ingest.markers.companions import Status, is_status_name, note_doubtful_statuses
from youden_tasks.ingest.markers.numbers import FAULTS, MISSING_TEXTS, Numbers, read_numbers
from youden_tasks.ingest.markers.units import UNIT_COLUMN, Units, converted, settle_units
from youden_tasks.ingest.measurements import Measurements, number_groups, number_subjects
from youden_tasks.ingest.names import label_keys, matching_names, tidy, unify_labels
from youden_tasks.ingest.problems import counted, quoted
from youden_tasks.ingest.readers.source_table import SourceTable, as_text
from youden_tasks.ingest.subjects.dates import goes_by_row_order, note_doubtful_order
from youden_tasks.ingest.subjects.origin import OF_A_SUBJECT, named_columns
from youden_tasks.settings.panels import baseline_names
from youden_tasks.stats.core.arrays import Floats, Ints

_NONE = -1


class _Groups(NamedTuple):
    """Rows that are alike in some columns: the group `of_row`, and each group's `first` row."""

    of_row: Ints
    first: Ints


def _group_rows(table: SourceTable, names: list[str]) -> _Groups:
    """Group the rows that are alike in the columns `names`."""
    columns = {str(at): table.columns[name] for at, name in enumerate(names)}
    comparable = {
        at: as_text(cells) if cells.dtype == pl.Object else cells for at, cells in columns.items()
    }
    of_row = number_groups(pl.DataFrame(comparable))
    return _Groups(of_row, np.flatnonzero(np.diff(np.maximum.accumulate(of_row), prepend=-1)))


class Long(Layout):
    """A row for each measurement. Labels repeat, so each is read once, in its first row."""

    @cached_property
    def _subjects(self) -> list[_Groups]:
        """Group each table's rows by the columns that describe a subject."""
        names = [name for setting, name in named_columns(self.study) if setting in OF_A_SUBJECT]
        names += [self.study.id or "", *baseline_names(self.study)]
        return [
            _group_rows(table, [table.find(name, "id") for name in names if table.has(name)])
            for table in self.origin.tables
        ]

    @cached_property
    def _markers(self) -> list[tuple[Ints, pl.Series]]:
        """Return, for each table, each row's group and the marker's name in each group."""
        by_table = []
        for table in self.origin.tables:
            column = table.find(self.study.marker_column or "", "marker_column")
            groups = _group_rows(table, [column])
            names = [tidy(name or "") or None for name in table.text(column, groups.first)]
            by_table.append((groups.of_row, pl.Series(names, dtype=pl.String)))
        distinct = pl.concat([names for _, names in by_table]).unique()
        if label_keys(distinct).n_unique() == len(distinct):
            return by_table
        spellings = self._spellings(pl.concat([names.gather(of_row) for of_row, names in by_table]))
        return [(of_row, names.replace(spellings)) for of_row, names in by_table]

    def _spellings(self, names: pl.Series) -> dict[str, str]:
        """Map each spelling of a marker to one. `CRP` and `crp` differ if a subject has both."""
        ids = self.origin.text(
            self.origin.id_in_data(self.study) or "", "id", self.origin.all_rows()
        )
        rows = pl.DataFrame({"id": ids, "name": names, "key": label_keys(names)}).drop_nulls("name")
        clashes = rows.unique().filter(pl.len().over("id", "key") > 1)
        mergeable = rows.join(clashes, on="key", how="anti")["name"]
        unified = unify_labels(mergeable, self.study.marker_column or "", self.log)
        return dict(pl.DataFrame({"old": mergeable, "new": unified}).unique().rows())

    def subject_rows(self) -> pl.DataFrame:
        return pl.concat(
            pl.DataFrame(
                {"part": np.full(len(first), part), "index": first, "size": np.bincount(of_row)}
            )
            for part, (of_row, first) in enumerate(self._subjects)
        )

    def marker_names(self) -> list[str]:
        names = pl.concat([names for _, names in self._markers])
        return names.drop_nulls().unique(maintain_order=True).to_list()

    def _measure(self, rows: pl.DataFrame, markers: list[str]) -> Measurements:
        subject = number_groups(rows.drop("part", "index", "size", "sample", strict=False))
        # A subject stays, with missing values, even if none of its rows is of these markers.
        records = rows.filter(pl.Series(subject).is_first_distinct())
        cells = pl.concat(
            self._cells(part, rows.with_columns(record=subject).filter(part=part), markers)
            for part in range(len(self.origin.tables))
        )
        if goes_by_row_order(self.study):
            self._note_doubtful_order(cells, records, len(markers))
        cells, records = _with_occasions(cells, records, len(markers))
        values = self._blank_values(len(markers), records.height)
        units = self._units(cells, markers)
        remarks = []
        for part, table in enumerate(self.origin.tables):
            in_table = cells.filter(part=part) if len(self.origin.tables) > 1 else cells
            index, marker, record = (
                in_table[name].to_numpy() for name in ("index", "marker", "record")
            )
            taken = table.take(index)
            note_flagged_rows(taken, self.study, self.log)
            said, values[marker, record] = self._read(taken, marker, markers)
            row = said["row"].to_numpy()
            if units.factors.height:
                factors = units.of_cells(marker, taken.text(self._unit_column(table) or ""))
                values[marker, record] = converted(values[marker, record], factors)
                limits = converted(said["limit"].to_numpy(), factors[row])
                said = said.with_columns(limit=pl.Series(limits, nan_to_null=True))
            remarks.append(placed(said, taken, marker[row], record[row]))
        return Measurements(markers, values, records, pl.concat(remarks), units=units.of_markers)

    def _cells(self, part: int, rows: pl.DataFrame, markers: list[str]) -> pl.DataFrame:
        """Return the `index`, `marker` and `record` of each row to read in one table."""
        subjects, (of_row, names) = self._subjects[part], self._markers[part]
        record_of = np.full(len(subjects.first), _NONE, dtype=np.int32)
        record_of[subjects.of_row[rows["index"].to_numpy()]] = rows["record"].to_numpy()
        record = record_of[subjects.of_row]
        position = {name: at for at, name in enumerate(markers)}
        marker = np.array([position.get(name, _NONE) for name in names], dtype=np.int32)[of_row]
        blank = np.flatnonzero(names.is_null().to_numpy()[of_row] & (record != _NONE))
        column = self.study.marker_column
        place = self.origin.tables[part].place(blank)
        message = f"Left out {counted(len(blank), 'row')} with no {column}: {place}."
        self.log.note("missing_marker", column, len(blank), message)
        index = np.flatnonzero((record != _NONE) & (marker != _NONE))
        cells = pl.DataFrame({"index": index, "marker": marker[index], "record": record[index]})
        if "sample" in rows and goes_by_row_order(self.study):
            sample_of = np.zeros(len(subjects.first), dtype=np.int64)
            sample_of[subjects.of_row[rows["index"].to_numpy()]] = rows["sample"].to_numpy()
            cells = cells.with_columns(sample=sample_of[subjects.of_row[index]])
        return cells.with_columns(part=pl.lit(part, pl.Int64))

    def _note_doubtful_order(
        self, cells: pl.DataFrame, records: pl.DataFrame, n_markers: int
    ) -> None:
        """Check the order of the rows here, since each marker's may have an order of its own."""
        record = cells["record"].to_numpy()
        subject = number_subjects(records).astype(np.int64)[record]
        rows = cells.with_columns(subject=subject)
        rows = rows.with_columns(series=pl.col("subject") * n_markers + pl.col("marker"))
        note_doubtful_order(self.origin, rows, self.study, self.log)

    def _unit_column(self, table: SourceTable) -> str | None:
        """Return the column that the setting unit_column names, or else one that seems to fit."""
        if self.study.unit_column:
            return table.find(self.study.unit_column, "unit_column")
        return next(filter(UNIT_COLUMN.fullmatch, table.columns), None)

    def _units(self, cells: pl.DataFrame, markers: list[str]) -> Units:
        """Settle each marker's unit, from those of its rows that have a value."""
        seen = [pl.DataFrame(schema={"marker": pl.Int32, "unit": pl.String})]
        for part, table in enumerate(self.origin.tables):
            if column := self._unit_column(table):
                index, marker = cells.filter(part=part).select("index", "marker").get_columns()
                units = pl.DataFrame(
                    {"marker": marker, "unit": table.text(column, index.to_numpy())}
                )
                value = table.columns[table.find(self.study.value_column or "", "value_column")]
                text = as_text(value.gather(index)).str.to_lowercase().fill_null("")
                seen.append(units.filter(~text.is_in(MISSING_TEXTS)))
        return settle_units(pl.concat(seen), markers, self.study, self.log)

    def _with_statuses(
        self, numbers: Numbers, table: SourceTable, marker: Ints, markers: list[str]
    ) -> Numbers:
        """Censor the values as the status columns say, and note the statuses in doubt."""
        doubts = []
        for name in filter(is_status_name, table.columns):
            status = Status(name, table.text(name), self.vocabulary)
            if status.is_one:
                numbers = numbers.overruled(status.censored_cells(numbers, 0))
                rows = status.doubtful_rows(numbers, 0)
                doubts.append(pl.DataFrame({"marker": marker[rows], "word": status.cells[rows]}))
        by_marker = pl.concat(doubts).partition_by("marker") if doubts else []
        words = {markers[rows_of["marker"][0]]: rows_of["word"] for rows_of in by_marker}
        note_doubtful_statuses(words, self.log)
        return numbers

    def _read(
        self, table: SourceTable, marker: Ints, markers: list[str]
    ) -> tuple[pl.DataFrame, Floats]:
        """Return the value column's remarks and numbers, with the limits that columns state."""

        def marker_of(column: Ints, row: Ints) -> Ints:
            return marker[row]

        column = table.find(self.study.value_column or "", "value_column")
        numbers = self._numbers(table, [column], marker_of)
        [values], of_values = self._with_statuses(numbers, table, marker, markers)
        remarks = [of_values]
        note_limits_elsewhere(table, column, values, self.log)
        if not isinstance(self.study.lod, str) and (unused := matching_names("LOD", table.columns)):
            [lods], _ = read_numbers(table, unused[:1], self.vocabulary, marker_of)
            n_under = np.bincount(marker[np.isfinite(values) & (values < lods)])
            counts = dict(zip(markers, n_under.tolist(), strict=False))
            note_values_under_lod(counts, int(np.bincount(marker).max(initial=0)), self.log)
        for setting in ("lod", "upper_limit"):
            if not isinstance(getattr(self.study, setting), str):
                continue
            name = table.find(getattr(self.study, setting), setting)
            [limits], faults = read_numbers(table, [name], self.vocabulary, marker_of)
            faults = faults.filter(pl.col("kind").is_in([*FAULTS, "below", "above"]))
            if faults.height:
                self.log.problem(
                    "Cells",
                    f"{table.place(faults['row'])}: {quoted(faults['text'][0])} is no number, in "
                    f"the column that {setting} names. Correct it, or set decimal or missing.",
                )
            row = np.flatnonzero(np.isfinite(limits) & self._takes_a_limit(values))
            stated = pl.DataFrame({"row": row, "limit": limits[row]})
            remarks.append(stated.with_columns(kind=pl.lit(setting)))
        return pl.concat(remarks, how="diagonal"), values


def _with_occasions(
    cells: pl.DataFrame, records: pl.DataFrame, n_markers: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the cells and records, with a further record wherever a marker repeats."""
    keys = [key for key in ("cohort", "id", "date") if key in records]
    visit = number_groups(records.select(keys))[cells["record"].to_numpy()]
    slot = visit.astype(np.int64) * n_markers + cells["marker"].to_numpy()
    if np.diff(np.sort(slot)).all():
        return cells, records
    occasion = pl.DataFrame({"slot": slot}).select(pl.int_range(pl.len()).over("slot")).to_series()
    order = np.argsort(occasion.to_numpy(), kind="stable")
    in_order = cells.with_columns(occasion=occasion)[order]
    numbers = number_groups(in_order.select("record", "occasion"))
    firsts = in_order.filter(pl.Series(numbers).is_first_distinct())
    occasions = records[firsts["record"]].with_columns(firsts["part"], firsts["index"])
    unmeasured = records.filter(~np.isin(np.arange(records.height), firsts["record"]))
    return cells.with_columns(record=numbers[np.argsort(order)]), pl.concat([occasions, unmeasured])
