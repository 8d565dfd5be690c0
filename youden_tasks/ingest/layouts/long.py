"""A row for each measurement."""

from functools import cached_property

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.findings import counted, quoted
from youden_tasks.ingest.layouts.layout import Layout, placed
from youden_tasks.ingest.measurements import Measurements, number_groups
from youden_tasks.ingest.names import label_keys, tidy, unify_labels
from youden_tasks.ingest.numbers import FAULTS, Numbers, read_numbers
from youden_tasks.ingest.table import Table
from youden_tasks.stats.arrays import Floats, Ints


class Long(Layout):
    @cached_property
    def _markers(self) -> pl.Series:
        """The marker of every row. Spellings are one marker unless some subject has both."""
        column, rows = self.study.marker_column or "", self.origin.all_rows()
        names = self.origin.text(column, "marker_column", rows)
        distinct = names.drop_nulls().unique()
        untidy = {name: tidy(name) for name in distinct if tidy(name) != name}
        names = names.replace(untidy) if untidy else names
        if label_keys(distinct).n_unique() == len(distinct):
            return names
        ids = self.origin.text(self.study.id or "", "id", rows)
        pairs = pl.DataFrame({"id": ids, "name": names, "key": label_keys(names)})
        clashes = pairs.unique().filter(pl.len().over("id", "key") > 1)["key"]
        is_distinct = pairs["key"].is_in(clashes.implode())
        unified = unify_labels(names.set(is_distinct.fill_null(False), None), column, self.findings)
        return unified.fill_null(names)

    def marker_names(self) -> list[str]:
        return self._markers.drop_nulls().unique(maintain_order=True).to_list()

    def measure(self, rows: pl.DataFrame, markers: list[str]) -> Measurements:
        starts = np.cumsum([0, *(table.frame.height for table in self.origin.tables)])
        names = self._markers.gather(starts[rows["part"].to_numpy()] + rows["index"].to_numpy())
        rows = self._with_id_and_marker(rows.with_columns(marker=names))
        codes = rows["marker"].cast(pl.Enum(markers), strict=False).to_physical().cast(pl.Int64)
        # A subject stays, with missing values, even if none of its rows is of these markers.
        rows = _number_records(rows.with_columns(marker=codes))
        records = rows.filter(pl.col("record").is_first_distinct()).sort("record")
        rows = rows.drop_nulls("marker")
        values = self._blank_values(len(markers), records.height)
        remarks = []
        for table, indices, span in self._spans(rows):
            marker, record = rows["marker"][span].to_numpy(), rows["record"][span].to_numpy()
            taken = table.take(indices)
            found, measured = self._read(taken, marker)
            values[marker, record] = measured
            row = found["row"].to_numpy()
            remarks.append(placed(found, taken, marker[row], record[row]))
        if not remarks:
            raise InputError("None of the rows to analyse holds one of the markers.")
        return Measurements(markers, values, records.drop("marker", "record"), pl.concat(remarks))

    def _with_id_and_marker(self, rows: pl.DataFrame) -> pl.DataFrame:
        for key, column in (("id", self.study.id), ("marker", self.study.marker_column)):
            blank = rows.filter(pl.col(key).is_null())
            if blank.height:
                message = f"Left out {counted(blank.height, 'row')} with no {column}"
                place = self.origin.place(blank)
                self.findings.note(f"missing_{key}", column, blank.height, f"{message}: {place}.")
                rows = rows.drop_nulls(key)
        return rows

    def _read(self, table: Table, marker: Ints) -> tuple[pl.DataFrame, Floats]:
        """The remarks on the value column and its numbers, with the limits that columns state."""

        def read(setting: str) -> Numbers:
            name = table.find(getattr(self.study, setting), setting)
            return read_numbers(table, [name], self.vocabulary, lambda column, row: marker[row])

        [values], found = read("value_column")
        remarks = [found]
        for setting in ("lod", "upper_limit"):
            if not isinstance(getattr(self.study, setting), str):
                continue
            [limits], faults = read(setting)
            faults = faults.filter(pl.col("kind").is_in([*FAULTS, "below", "above"]))
            if faults.height:
                self.findings.problem(
                    "Cells",
                    f"{table.place(faults['row'])}: {quoted(faults['text'][0])} is no number, in "
                    f"the column that {setting} names. Correct it, or set decimal or missing.",
                )
            row = np.flatnonzero(np.isfinite(limits) & ~np.isnan(values))
            stated = pl.DataFrame({"row": row, "limit": limits[row]})
            remarks.append(stated.with_columns(kind=pl.lit(setting)))
        return pl.concat(remarks, how="diagonal"), values


def _number_records(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows share a record when they say the same of one subject, and repeat no marker."""
    subject = [name for name in rows.columns if name not in ("part", "index", "sample", "marker")]
    rows = rows.with_columns(record=number_groups(rows.select(subject)))
    cell = pl.col("record") * (pl.col("marker").max() + 1) + pl.col("marker")
    cells = rows.select(cell).to_series().drop_nulls()
    if cells.n_unique() == len(cells):
        return rows
    occasion = pl.when(cell.is_not_null()).then(pl.int_range(pl.len()).over(cell)).otherwise(0)
    occasions = rows.select("record", occasion=occasion)
    return rows.with_columns(record=number_groups(occasions))
