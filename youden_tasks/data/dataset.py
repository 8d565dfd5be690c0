"""A study's data as ingestion hands them on: values, samples, contrasts and notes."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.rule import FixedRule
from youden_tasks.data.values import MarkerValues
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import MAIN
from youden_tasks.stats.core.arrays import Floats, Ints, Texts
from youden_tasks.stats.weights import categories, category_codes

# A column of numbers (NaN is missing) or of texts (None is missing), by the user's name for it.
Covariates = Mapping[str, Floats | Texts]
# A sample's group in a contrast. With follow_up, CASE marks an event at any time. UNKNOWN has no
# outcome yet, and NEITHER is no part of the contrast.
CASE, CONTROL, COMPETING, UNKNOWN, NEITHER = "case", "control", "competing", "unknown", "neither"
GROUPS = pl.Enum([CASE, CONTROL, COMPETING, UNKNOWN, NEITHER])
ROLES_IN_CONTRAST = ("group", "follow_up")


def role_in_contrast(column: str) -> str | None:
    """Return what a column of the sheet holds, if it is one contrast's own."""
    role = column.partition(" ")[0]
    return role if role in ROLES_IN_CONTRAST else None


@dataclass(frozen=True, eq=False)
class SampleSheet:
    """What is known of each sample but its markers, in the order of the values.

    `rows` has `cohort`; `id`, which only numbers the subjects and identifies none; any `date` and
    `subject_weight`; and for each contrast `group NAME` and any `follow_up NAME`. `columns` says
    under which names it holds the user's other columns.
    """

    rows: pl.DataFrame
    columns: Mapping[str, str] = field(default_factory=dict)

    def of_contrast(self, name: str) -> pl.DataFrame:
        """Return the `rows` with one contrast's `group` and `follow_up`, and no other's."""
        roles = {
            f"{role} {name}": role for role in ROLES_IN_CONTRAST if f"{role} {name}" in self.rows
        }
        shared = [column for column in self.rows.columns if not role_in_contrast(column)]
        return self.rows.select(
            *shared, **{role: self.rows[column] for column, role in roles.items()}
        )

    def covariates(self, names: tuple[str, ...], samples: Ints) -> Covariates:
        """Return these of the user's columns, for these samples."""
        return {name: self.rows[self.columns[name]].gather(samples).to_numpy() for name in names}


class DataNote(NamedTuple):
    """Something in the input that was skipped, excluded or reinterpreted.

    `contrast` is set in a study with several, if the note concerns that one alone, and `cohort`
    likewise.
    """

    kind: str
    column_name: str | None
    count: int  # type: ignore[assignment]  # Named as in data_notes; it hides tuple.count.
    message: str
    contrast: str | None = None
    cohort: str | None = None


class BalanceRow(NamedTuple):
    """The standardised difference, cases minus controls, in a number or in one category."""

    cohort: str
    column_name: str
    level: str | None
    difference_before: float
    difference_after: float
    contrast: str = MAIN


@dataclass(frozen=True, eq=False)
class Dataset:
    """A study's validated data. `contrasts` come by name, and then by cohort.

    `studies` has, by name, the settings of each contrast as if it were a study by itself. `rules`
    has the locked rules, by the name of their file. `units` has each marker's, where it is known.
    """

    values: MarkerValues
    sheet: SampleSheet
    contrasts: tuple[Contrast, ...]
    notes: tuple[DataNote, ...] = ()
    balance: tuple[BalanceRow, ...] = ()
    studies: Mapping[str, Study] = field(default_factory=dict)
    rules: Mapping[str, FixedRule] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def cohorts(self) -> tuple[str, ...]:
        return tuple(sorted({contrast.cohort for contrast in self.contrasts}))

    def by_name(self) -> dict[str, list[Contrast]]:
        """Group the contrasts that differ only in their cohort."""
        groups: dict[str, list[Contrast]] = {}
        for contrast in self.contrasts:
            groups.setdefault(contrast.name, []).append(contrast)
        return groups

    def last_date(self, name: str) -> date | None:
        """Return the day of a contrast's last sample with an outcome, if the samples have days."""
        dates = self.sheet.rows.get_column("date", default=None)
        if dates is None or not dates.dtype.is_temporal():
            return None
        samples = np.concatenate([part.samples for part in self.contrasts if part.name == name])
        return dates.gather(samples).cast(pl.Date).to_frame().max().item()

    def digest(self) -> str:
        """Hash the data as they are analysed, whatever the order of their rows."""
        digest, names = hashlib.sha256(), tuple(self.sheet.columns)
        for contrast in self.contrasts:
            covariates = self.sheet.covariates(names, contrast.samples)
            digest.update(digest_with_covariates(contrast, self.values, covariates))
        return digest.hexdigest()


def digest_with_covariates(
    contrast: Contrast, values: MarkerValues, covariates: Covariates
) -> bytes:
    """Extend `Contrast.digest` by the names and values of its samples' covariates."""
    words, numbers = {}, []
    for name, cells in covariates.items():
        is_text = cells.dtype == object
        words[name] = categories(np.asarray(cells, object)) if is_text else None
        numbers.append(category_codes(cells) if is_text else cells)
    return contrast.digest(values, numbers) + repr(words).encode()
