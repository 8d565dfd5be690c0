"""What a reader needs to know of the study."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from youden_tasks.errors import InputError
from youden_tasks.ingest.names import label_key
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import outcome_of

# For a draft, whose labels are still to be chosen.
ANY_LABELS = ("*",)
_MAX_VALUES = Study.model_fields["max_values"].default
_MAX_MARKERS = Study.model_fields["max_markers"].default


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table. `expected` names columns that point to its sheet and header."""

    expected: tuple[str, ...] = ()
    is_matrix: bool = False
    sheet: str | None = None
    table: str | None = None
    query: str | None = None
    encoding: str | None = None
    max_values: int = _MAX_VALUES
    is_samples: bool = False
    # The table of the data, which is not that of the samples if there is another.
    data_table: str | None = None
    header_row: int | None = None
    marker_column: str | None = None
    max_markers: int = _MAX_MARKERS
    # Names and labels from the settings. Those outside ASCII tell the encoding.
    words: tuple[str, ...] = ()
    # If the data lack this outcome, and have a sheet or a column named for each of the `labels`,
    # then those are the groups.
    outcome: str | None = None
    labels: tuple[str, ...] = ()

    # These limits rise with the settings. They do not fall with them, since the settings' own
    # refusals say more.
    @property
    def max_fields(self) -> int:
        """The most fields that a line may have: each marker may have a status beside it."""
        return 2 * max(self.max_markers, _MAX_MARKERS)

    @property
    def max_line_bytes(self) -> int:
        return 25 * self.max_fields

    @property
    def max_unpacked_bytes(self) -> int:
        return 4 * max(self.max_values, _MAX_VALUES)

    def names_groups(self, names: Iterable[str]) -> bool:
        """Tell whether the labels of cases and controls are among these sheets or columns."""
        keys = set(map(label_key, self.labels))
        if not (self.outcome and keys):
            return False
        return self.labels is ANY_LABELS or keys <= set(map(label_key, names))

    @classmethod
    def for_data(cls, study: Study) -> Self:
        is_matrix = study.layout == "matrix"
        names = (study.id if study.samples else _plain_outcome(study), study.marker_column)
        return cls(
            expected=tuple(filter(None, names[1:] if is_matrix else names)),
            is_matrix=is_matrix,
            sheet=study.sheet,
            table=study.table,
            query=study.query,
            header_row=study.header_row,
            marker_column=study.marker_column,
            outcome=None if study.samples or is_matrix else _plain_outcome(study),
            labels=(*study.case, *study.control),
            **_shared_options(study),
        )

    @classmethod
    def for_samples(cls, study: Study) -> Self:
        expected = tuple(filter(None, (_plain_outcome(study), study.samples_id or study.id)))
        return cls(expected, is_samples=True, data_table=study.table, **_shared_options(study))


class SheetChoiceError(InputError):
    """Several `sheets` of a workbook could hold the data, and none has the outcome."""

    sheets: tuple[str, ...] = ()


def _plain_outcome(study: Study) -> str | None:
    """Return an outcome column by which to know the header, unless it may be a glob or a list."""
    return None if set(outcome_of(study)) & set("*?,") else outcome_of(study)


def _shared_options(study: Study) -> dict[str, Any]:
    """Return the options that the data and the samples table have in common."""
    words = (outcome_of(study), study.id or "", *study.case, *study.control, *study.markers)
    limits = {"max_values": study.max_values, "max_markers": study.max_markers}
    return {"encoding": study.encoding, "words": words, **limits}


def check_limit(count: int, limit: int, setting: str, source: str = "The data") -> None:
    """Refuse a `count` over the `limit` of the setting `max_markers` or `max_values`."""
    if count > limit:
        raise InputError(
            f"{source}: {count:,} {setting.removeprefix('max_')} are over the limit of {limit:,}. "
            f"Raise {setting} if you mean it and have the memory."
        )
