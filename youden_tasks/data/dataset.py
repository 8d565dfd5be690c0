"""A study's data as ingestion hands them on: values, samples, contrasts and notes."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.data.contrast import Contrast
from youden_tasks.data.values import MarkerValues
from youden_tasks.stats.core.arrays import Floats, Ints, Texts
from youden_tasks.stats.weights import categories, category_codes

# A column of numbers (NaN is missing) or of texts (None is missing), by the user's name for it.
Covariates = Mapping[str, Floats | Texts]


@dataclass(frozen=True, eq=False)
class SampleSheet:
    """What is known of each sample but its markers, in the order of the values.

    `rows` has `cohort`; the `group` that the outcome's label stands for; `id`, which only numbers
    the subjects and identifies none; and any `date`, `follow_up` and `subject_weight`. `columns`
    says under which names it holds the user's other columns.
    """

    rows: pl.DataFrame
    columns: Mapping[str, str] = field(default_factory=dict)

    def covariates(self, names: tuple[str, ...], samples: Ints) -> Covariates:
        """Return these of the user's columns, for these samples."""
        return {name: self.rows[self.columns[name]].gather(samples).to_numpy() for name in names}


class DataNote(NamedTuple):
    """Something in the input that was skipped, excluded or reinterpreted."""

    kind: str
    column_name: str | None
    count: int  # type: ignore[assignment]  # Named as in data_notes; it hides tuple.count.
    message: str


class BalanceRow(NamedTuple):
    """The standardised difference, cases minus controls, in a number or in one category."""

    cohort: str
    column_name: str
    level: str | None
    difference_before: float
    difference_after: float


@dataclass(frozen=True, eq=False)
class Dataset:
    """A study's validated data. It has a contrast for each cohort, in the order of their names."""

    values: MarkerValues
    sheet: SampleSheet
    contrasts: tuple[Contrast, ...]
    notes: tuple[DataNote, ...] = ()
    balance: tuple[BalanceRow, ...] = ()

    @property
    def cohorts(self) -> tuple[str, ...]:
        return tuple(sorted({contrast.cohort for contrast in self.contrasts}))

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
