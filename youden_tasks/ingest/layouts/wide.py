"""A row for each subject, a column for each marker."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.data_warnings import note_flagged_rows, note_values_under_lod
from youden_tasks.ingest.layouts.layout import Layout, filled, placed
from youden_tasks.ingest.layouts.shape import note_long_shape
from youden_tasks.ingest.markers.companions import (
    LIMIT_ROLES,
    STATUS,
    Status,
    companion_columns,
    note_doubtful_statuses,
)
from youden_tasks.ingest.markers.numbers import (
    TRUTH_GRADES,
    Numbers,
    OwnWords,
    codes,
    enum_grades,
    read_numbers,
)
from youden_tasks.ingest.markers.selection import ANNOTATION
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import label_key, matching_names, name_key
from youden_tasks.ingest.problems import counted, listed
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.origin import named_columns
from youden_tasks.stats.core.arrays import Ints


class Wide(Layout):
    @cached_property
    def _spellings(self) -> dict[SourceTable, dict[str, str]]:
        """Map, for each table, the first file's spelling of each column to its own."""
        known: dict[str, None] = {}
        spellings: dict[SourceTable, dict[str, str]] = {}
        for table in self.origin.tables:
            unmatched = {name_key(name): name for name in known if name not in table.columns}
            spellings[table] = {}
            for name in table.columns:
                is_respelt = unmatched and name not in known and name_key(name) in unmatched
                spellings[table][unmatched.pop(name_key(name)) if is_respelt else name] = name
            known |= dict.fromkeys(spellings[table])
        return spellings

    def marker_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self._spellings.values() for name in names))

    @cached_property
    def _companions(self) -> dict[SourceTable, dict[str, dict[str, str]]]:
        """Find, for each table, the status and limit columns of each of its columns."""
        by_table = {table: companion_columns(table.frame.columns) for table in self.origin.tables}
        named = [name for setting, name in named_columns(self.study) if setting != "where"]
        for table, companions in by_table.items():
            for beside in (beside for beside in companions.values() if STATUS in beside):
                # An outcome called Status may well read `not detected`.
                has_role = matching_names(beside[STATUS], named)
                if has_role or not self._status(table, beside[STATUS]).is_one:
                    del beside[STATUS]
        return by_table

    def _status(self, table: SourceTable, name: str) -> Status:
        return Status(name, table.text(name), self.vocabulary)

    def roles(self) -> dict[str, str]:
        roles: dict[str, str] = {}
        for table, companions in self._companions.items():
            beside = [name for of_one in companions.values() for name in of_one.values()]
            roles |= dict.fromkeys([*sorted(table.declared.annotations), *beside], ANNOTATION)
        names = dict.fromkeys(self.marker_names())
        for setting, name in reversed(named_columns(self.study)):
            roles |= dict.fromkeys(matching_names(name, names), setting)
        return roles

    def _find_own_words(self, markers: list[str]) -> dict[int, OwnWords]:
        """Return the markers' own words, with an Enum column's categories as its grades."""
        own_words = super()._find_own_words(markers)
        for table in self.origin.tables:
            enums = {name: dtype for name, dtype in table.frame.schema.items() if dtype == pl.Enum}
            for at, name in enumerate(markers if enums else ()):
                words = own_words.get(at, OwnWords())
                if isinstance(dtype := enums.get(name), pl.Enum) and not words.grades:
                    own_words[at] = words._replace(grades=enum_grades(dtype))
        return own_words

    def _measure(self, rows: pl.DataFrame, markers: list[str]) -> Measurements:
        self._check_limit_columns()
        values = self._room_for_values(len(markers), rows.height)
        remarks = []
        booleans: set[str] = set()
        for table, indices, span in self._spans(rows):
            spelling = self._spellings[table]
            present = np.array(
                [at for at, name in enumerate(markers) if name in spelling], dtype=int
            )
            self._note_absent(table, [name for name in markers if name not in spelling])
            taken = table.take(indices)
            names = [spelling[markers[at]] for at in present]
            note_flagged_rows(taken, self.study, self.log)
            self._note_declared(taken, names)
            truths = self._truth_columns(taken, names, present)
            booleans |= truths.keys()
            numbers = self._read(taken.with_columns(truths), names, present, table)
            values = filled(values, numbers.values, present, span)
            column, row = numbers.remarks["column"].to_numpy(), numbers.remarks["row"].to_numpy()
            remarks.append(placed(numbers.remarks, taken, present[column], row + span.start))
        measured = Measurements(markers, values, rows, pl.concat(remarks))
        return replace(measured, grades=dict.fromkeys(sorted(booleans), TRUTH_GRADES))

    def _truth_columns(
        self, table: SourceTable, names: list[str], present: Ints
    ) -> dict[str, pl.Series]:
        """Return the Boolean markers as 0 and 1, which spares reading them as words."""
        # As words, they are out of reach of a code such as missing = 0.
        words = (*self.vocabulary.missing, *self.vocabulary.below, *self.vocabulary.above)
        if codes(words) or pl.Boolean not in set(table.frame.dtypes):
            return {}
        return {
            name: table.columns[name].cast(pl.UInt8)
            for name, at in zip(names, present.tolist(), strict=True)
            if table.columns[name].dtype == pl.Boolean and at not in self._own_words
        }

    def _read(
        self, taken: SourceTable, names: list[str], present: Ints, table: SourceTable
    ) -> Numbers:
        """Read the columns `names` of the rows `taken`, with their statuses and limits."""
        numbers = self._numbers(taken, names, lambda column, row: present[column])
        companions = self._companions[table]
        beside = {at: companions[name] for at, name in enumerate(names) if name in companions}
        statuses = {
            at: self._status(taken, roles[STATUS])
            for at, roles in beside.items()
            if STATUS in roles
        }
        if statuses:
            cells = [status.censored_cells(numbers, at) for at, status in statuses.items()]
            numbers = numbers.overruled(pl.concat(cells))
        doubts = {
            names[at]: status.cells.gather(status.doubtful_rows(numbers, at))
            for at, status in statuses.items()
        }
        note_doubtful_statuses(doubts, self.log)
        return self._with_limits(numbers, taken, names, beside)

    def _with_limits(
        self,
        numbers: Numbers,
        table: SourceTable,
        names: list[str],
        companions: dict[int, dict[str, str]],
    ) -> Numbers:
        """Add remarks for the limit columns that the study names. Note an LOD that is unused."""
        remarks, n_under = [numbers.remarks], {}
        for setting, default in (("lod", "lod"), ("upper_limit", None)):
            given = getattr(self.study, setting)
            role = given.lower() if isinstance(given, str) else default
            at = np.array([at for at, roles in companions.items() if role in roles], dtype=int)
            if not role or not at.size:
                continue
            columns = [companions[column][role] for column in at]
            limits, values = (
                read_numbers(table, columns, self.vocabulary).values,
                numbers.values[at],
            )
            if isinstance(given, str):
                column, row = np.nonzero(np.isfinite(limits) & self._takes_a_limit(values))
                stated = {"column": at[column], "row": row, "limit": limits[column, row]}
                remarks.append(pl.DataFrame(stated).with_columns(kind=pl.lit(setting)))
            else:
                counts = (np.isfinite(values) & (values < limits)).sum(axis=1).tolist()
                n_under = {names[column]: count for column, count in zip(at, counts, strict=True)}
        note_values_under_lod(n_under, table.frame.height, self.log)
        return Numbers(numbers.values, pl.concat(remarks, how="diagonal"))

    def _check_limit_columns(self) -> None:
        """Refuse a lod or upper_limit that names a kind of column which the data lack."""
        known = {
            role.upper()
            for companions in self._companions.values()
            for roles in companions.values()
            for role in roles
            if role in LIMIT_ROLES
        }
        for setting in ("lod", "upper_limit"):
            if (
                isinstance(given := getattr(self.study, setting), str)
                and given.upper() not in known
            ):
                raise InputError(
                    f"The setting {setting} = {given!r} must be a number, or "
                    f"""go with layout = "long", or with columns such as 'CRP {given}' """
                    f"beside the markers. The data have {listed(sorted(known)) or 'none'}."
                )

    def _note_declared(self, table: SourceTable, names: list[str]) -> None:
        """Pass on the reader's warnings about these columns, unless a setting answers them."""
        warnings = table.declared.warnings
        study = self.study
        for name in [name for name in names if name in warnings] if warnings else ():
            of_marker = [study.marker[key].missing for key in matching_names(name, study.marker)]
            explained = chain(study.missing, study.below_limit, study.above_limit, *of_marker)
            note, cell = warnings[name]
            if cell is None or label_key(cell) not in map(label_key, explained):
                self.log.note(*note)

    def note_on_shape(self) -> None:
        if not self.knows_markers:
            note_long_shape(self.origin.tables[0], self.study, self.log)

    def _note_absent(self, table: SourceTable, names: list[str]) -> None:
        """Note the markers that this file lacks and the others have."""

        def summary(absent: Mapping[str, int]) -> tuple[int, str]:
            lacks = f"{table.source} lacks {counted(len(absent), 'column')} of the other files"
            return len(absent), f"{lacks}: {listed(absent)}."

        self.log.note_together("absent_columns", dict.fromkeys(names, 1), summary)
