"""What a method gives for a block of markers, in columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from youden_tasks.errors import InsufficientDataError, NotApplicableError
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, Texts
from youden_tasks.stats.core.contract import QUANTITIES
from youden_tasks.stats.regions.region import Region, mirrored

J, CUTOFF, SENSITIVITY, SPECIFICITY = range(len(QUANTITIES))
VALUE, LOW, HIGH = range(3)
NOTE_SEPARATOR = "\n"
NoteKind = Literal["caution", "routine", "selection", "input", "meets_both"]


class Note(str):
    """A note's text, with the kind that says how loudly to say it. Plain text is a caution."""

    kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind = "caution") -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def kind_of(note: str) -> NoteKind:
    return note.kind if isinstance(note, Note) else "caution"


@dataclass(frozen=True, eq=False)
class EstimateRows:
    """A row for each marker and interval. `marker` is the marker's row in the block.

    `numbers` is [row, quantity, (value, low, high)], NaN where there is none. Texts are empty
    where there is nothing to say, and every note and its kind ends in `NOTE_SEPARATOR`.
    """

    marker: Ints
    ci: Texts
    is_default: Bools
    status: Texts
    reason: Texts
    notes: Texts
    note_kinds: Texts
    numbers: Floats

    @classmethod
    def blank(
        cls, markers: ArrayLike, ci: str, is_default: bool, error: NotApplicableError | None = None
    ) -> "EstimateRows":
        """Make rows to be filled in, or refused for the reason that `error` gives."""
        marker = np.atleast_1d(np.asarray(markers, int))
        ci_, status, reason, notes, kinds = (
            np.full(len(marker), text, object)
            for text in (ci, row_status(error), str(error or ""), "", "")
        )
        numbers = np.full((len(marker), len(QUANTITIES), 3), np.nan)
        defaults = np.full(len(marker), is_default)
        return cls(marker, ci_, defaults, status, reason, notes, kinds, numbers)

    def add_note(self, note: str, where: Bools | slice = slice(None)) -> None:
        self.notes[where] += note + NOTE_SEPARATOR
        self.note_kinds[where] += kind_of(note) + NOTE_SEPARATOR


class RegionResult(NamedTuple):
    marker: int
    name: str
    region: Region | None
    status: str = "ok"
    reason: str = ""


class Diagnostic(NamedTuple):
    """One named number or text, for some markers."""

    name: str
    markers: Ints
    values: np.ndarray


@dataclass(frozen=True)
class MethodResult:
    """`lower` tells, for each marker of the block, whether low values were called positive."""

    estimates: EstimateRows
    regions: list[RegionResult] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    lower: Bools = field(default_factory=lambda: np.zeros(0, bool))


def row_status(error: NotApplicableError | None) -> str:
    if error is None:
        return "ok"
    return "insufficient_data" if isinstance(error, InsufficientDataError) else "not_applicable"


def joined(parts: Sequence[MethodResult]) -> MethodResult:
    """Join the parts' rows, in the order of the markers."""
    estimates = [part.estimates for part in parts] or [EstimateRows.blank([], "", False)]
    order = np.argsort(np.concatenate([part.marker for part in estimates]), kind="stable")
    columns = (
        np.concatenate([getattr(part, column.name) for part in estimates])[order]
        for column in fields(EstimateRows)
    )
    return MethodResult(
        EstimateRows(*columns),
        sorted((row for part in parts for row in part.regions), key=lambda row: row.marker),
        [diagnostic for part in parts for diagnostic in part.diagnostics],
    )


def placed(result: MethodResult, rows: Ints) -> MethodResult:
    """Number the markers in the result for some `rows` as they are in the whole block."""
    return MethodResult(
        replace(result.estimates, marker=rows[result.estimates.marker]),
        [row._replace(marker=int(rows[row.marker])) for row in result.regions],
        [item._replace(markers=rows[item.markers]) for item in result.diagnostics],
    )


def swapped_back(result: MethodResult) -> MethodResult:
    """Undo a swap of the groups: sensitivity and specificity trade places."""
    numbers = result.estimates.numbers[:, [J, CUTOFF, SPECIFICITY, SENSITIVITY]]
    regions = [row._replace(region=row.region and mirrored(row.region)) for row in result.regions]
    return MethodResult(replace(result.estimates, numbers=numbers), regions, result.diagnostics)
