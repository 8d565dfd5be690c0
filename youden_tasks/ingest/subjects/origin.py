"""The tables that subjects come from, and the check that they have the columns named."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.names import name_key
from youden_tasks.ingest.problems import InputLog, listed
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import contrast_studies
from youden_tasks.settings.rules import subgroup_names
from youden_tasks.stats.core.arrays import Ints

# The settings whose columns describe a subject, and so may be in a samples table.
OF_A_SUBJECT = (
    *("outcome", "cohort", "samples_id", "follow_up", "subject_weight", "date"),
    *("covariates", "balance", "where", "subgroups"),
)
_MOST_GROUP_COLUMNS = 4
# A column may have several of these roles.
_SHARED = (
    {"covariates", "balance"},
    {"id", "samples_id"},
    {"date", "covariates"},
    {"date", "balance"},
    *({"subgroups", other} for other in ("covariates", "balance", "cohort", "outcome", "date")),
)


@dataclass(frozen=True)
class Origin:
    """The data and the samples table. A frame of their rows refers to them by position.

    Such a frame has `part` (one of `tables`), `index` (the row in it), `size` (how many rows it
    stands for) and, with a samples table, `sample` (the row in that).
    """

    tables: Sequence[SourceTable]
    samples: SourceTable | None = None

    def all_rows(self) -> pl.DataFrame:
        heights = [table.frame.height for table in self.tables]
        part = np.repeat(np.arange(len(heights)), heights)
        index = np.concatenate([np.arange(height) for height in heights])
        return pl.DataFrame({"part": part, "index": index}).with_columns(size=1)

    def in_data(self, name: str) -> bool:
        return all(table.has(name) for table in self.tables)

    def in_samples(self, name: str) -> bool:
        """Tell whether to look for a column there: it has it, or the data have not."""
        if self.samples is None:
            return False
        return self.samples.has(name) or not any(table.has(name) for table in self.tables)

    def id_in_data(self, study: Study) -> str | None:
        """Return the data's id column: the samples', if the samples table has the subjects."""
        if not (study.id and study.samples_id and self.in_data(study.samples_id)):
            return study.id
        return study.samples_id if self.in_samples(study.id) else study.id

    def parts(self, rows: pl.DataFrame) -> list[tuple[SourceTable, Ints]]:
        """Return each table with the indices of `rows` in it, in the order of `rows`."""
        pieces = rows.select("part", "index").partition_by("part")
        return [(self.tables[piece["part"][0]], piece["index"].to_numpy()) for piece in pieces]

    def column(self, name: str, setting: str, rows: pl.DataFrame) -> list[SourceTable]:
        """Return the cells of a column that describes the subjects, by table."""
        if self.samples and self.in_samples(name):
            parts = [(self.samples, rows["sample"].to_numpy())]
        else:
            parts = self.parts(rows)
        return [table.only(table.find(name, setting)).take(at) for table, at in parts]

    def text(self, name: str, setting: str, rows: pl.DataFrame) -> pl.Series:
        texts = [table.text(table.find(name, setting), at) for table, at in self.parts(rows)]
        return pl.concat([pl.Series(dtype=pl.String), *texts])

    def place(self, rows: pl.DataFrame) -> str:
        return listed((table.place(at) for table, at in self.parts(rows)), 3)


def named_columns(study: Study) -> list[tuple[str, str]]:
    """Return (setting, column) for each column that has a role other than marker."""
    single: tuple[str, ...] = ("id", "samples_id", "cohort", "subject_weight", "date")
    if study.layout == "long":
        single += ("marker_column", "value_column", "unit_column", "lod", "upper_limit")
    contrasts = contrast_studies(study).values()
    named = [("outcome", one.outcome) for one in contrasts]
    named += [(setting, getattr(study, setting)) for setting in single]
    named += [("follow_up", one.follow_up or None) for one in contrasts]
    named += [("covariates", name) for name in study.covariates]
    named += [("subgroups", name) for name in subgroup_names(study)]
    for setting in ("balance", "where"):
        named += [(setting, name) for one in (study, *contrasts) for name in getattr(one, setting)]
    return [(setting, name) for setting, name in dict.fromkeys(named) if isinstance(name, str)]


def check_columns(origin: Origin, study: Study, log: InputLog) -> set[str]:
    """Report the columns that are absent or ambiguous, and return the settings concerned."""
    faulty = set()
    roles: dict[str, str] = {}
    for setting, name in named_columns(study):
        try:
            spellings = [
                table.find(name, setting) for table in _holders(origin, setting, name, study)
            ]
            other = roles.setdefault(spellings[0], setting)
            is_shared = setting == "where" or {other, setting} in _SHARED
            if other != setting and not is_shared:
                raise InputError(f"The column {name!r} cannot be both {other} and {setting}.")
        except InputError as error:
            log.problem("Columns", f"{error}{_advice(origin, setting, name, study)}")
            faulty.add(setting)
    return faulty


def _holders(origin: Origin, setting: str, name: str, study: Study) -> Sequence[SourceTable]:
    """Return the tables that must have this column."""
    if origin.samples is None:
        return origin.tables
    if setting == "id" and not study.samples_id:
        return [*origin.tables, origin.samples]
    if setting == "id":
        return origin.tables if origin.id_in_data(study) == name else [origin.samples]
    if setting == "samples_id" or (setting in OF_A_SUBJECT and origin.in_samples(name)):
        return [origin.samples]
    return origin.tables


def _advice(origin: Origin, setting: str, name: str, study: Study) -> str:
    """Return a sentence on the likely reason why a column was not found, or nothing."""
    if study.layout == "matrix" and not origin.samples:
        return " Name the table that describes the samples with the setting samples."
    if setting == "id" and origin.samples and origin.tables[0].has(name):
        return " If the samples table has another name for the id, give that in samples_id."
    if setting == "id" and origin.samples and origin.samples.has(name) and study.layout == "wide":
        return ' If the data have a column for each sample, set layout = "matrix".'
    names = origin.tables[0].columns
    if len(names) == 1 and name_key(name) in name_key(next(iter(names))):
        return " The separator was not recognised; state it in a first line such as sep=;"
    if setting == "outcome" and not origin.samples and len(names) <= _MOST_GROUP_COLUMNS:
        return " If each group has a column of values, give the name of the cases' column as case."
    return ""
