"""Knowing a long table by its shape: a column of words that repeats in step with an id."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.ingest.markers.numbers import Vocabulary, read_numbers
from youden_tasks.ingest.names import (
    is_id_name,
    is_label_name,
    is_personal_name,
    matching_names,
    may_confound,
    words_of,
)
from youden_tasks.ingest.problems import InputLog, as_toml
from youden_tasks.ingest.readers.source_table import SourceTable
from youden_tasks.ingest.subjects.origin import named_columns
from youden_tasks.settings import Study
from youden_tasks.settings.contrasts import outcome_of

WIDEST_LONG_TABLE = 100
_MOST_ROWS, _MOST_IDS_TRIED = 100_000, 6
_NEARLY_ALL = 0.9
# Visits repeat in step with an id too, and only their words tell them from markers.
_OCCASION = re.compile(
    r"(.* )?(visit|time ?(point)?|event|session|period|phase|occasion|replicate|eye|side|date)"
    r"( .*)?|(base ?line|screening|pre|post|before|after|follow ?up|left|right|first|second)"
    r"|(.* )?(v|visit|day|week|wk|month|year|cycle|hour|rep) ?\d{1,3}( .*)?"
    r"|\d+ ?(h|min|d|days|weeks)"
)
# Where several columns hold a number for each row, the better names come first.
_VALUE_NAMES = (
    r"(lb|is|pc)stresc",
    r"aval|np[xq]|quantified( value)?",
    # A plate reader's bare `concentration` is the known one of its standards.
    r"(calc|calculated|obs|observed|final|measured) conc(entration)?( \w+ ?\w*(?<!cv)(?<!mean))?",
    r"((lab|test|numeric) )?(value|result|measurement)|valuenum|(lb|is|pc)stresn",
    r"conc(entration)?|abundance|intensity|expression|ct|cq|area|(pg )?quantity",
)


class LongShape(NamedTuple):
    """A long table's columns. `values` are those that may hold the values, the best first.

    It is not `is_sure` where it could as well be a wide table of several markers and visits.
    """

    id: str
    marker: str
    values: list[str]
    is_sure: bool


def find_long_shape(
    table: SourceTable,
    vocabulary: Vocabulary,
    id_column: str | None,
    outcomes: Collection[str],
    taken: Collection[str] = (),
) -> LongShape | None:
    """Find the columns of a long table, or None. Those `taken` have other roles.

    Without `id_column`, an id is named like one, or all its rows agree in one of the `outcomes`.
    """
    if table.frame.width > WIDEST_LONG_TABLE:
        return None
    names = [name for name in table.columns if name not in taken]
    ids = [id_column] if id_column else _repeating_ids(table, names, outcomes)
    for name in ids[:_MOST_IDS_TRIED]:
        sample = _some_subjects(table, name)
        subjects = sample.text(name)
        if subjects.n_unique() > len(subjects) / 1.5:
            continue
        # Beside a subject's own outcome, a column called `Target` is none.
        of_subject = [other for other in outcomes if _depends_on(sample.text(other), subjects)]
        others = [other for other in names if other not in (name, *(of_subject or outcomes))]
        naming = [
            other for other in others if _is_in_step(sample, other, subjects, bool(id_column))
        ]
        # Two assays may share a name, but not a code.
        marker = max(naming, key=lambda other: sample.text(other).n_unique(), default=None)
        if marker and (values := _value_columns(sample, others, subjects, marker, vocabulary)):
            is_sure = len(values) == 1 or _rank_of_name(values[0]) < len(_VALUE_NAMES)
            return LongShape(name, marker, values, is_sure)
    return None


def _repeating_ids(table: SourceTable, names: list[str], outcomes: Collection[str]) -> list[str]:
    """Return the columns that may name subjects in several rows each, the likeliest first."""
    merits = {}
    labels = {name: table.text(name) for name in outcomes}
    for name in names:
        is_subject = is_personal_name(name) or "sample" in name.casefold()
        is_named = (is_id_name(name) and not may_confound(name)) or words_of(name) == "sample name"
        if not (is_named or holds_words(table, name)) or name in outcomes:
            continue
        ids = table.text(name)
        if 4 <= ids.n_unique() <= len(ids) / 1.5:
            has_outcome = any(_depends_on(cells, ids) for cells in labels.values())
            if is_named or has_outcome:
                merits[name] = is_subject, has_outcome
    return sorted(merits, key=merits.__getitem__, reverse=True)


def _some_subjects(table: SourceTable, id_column: str) -> SourceTable:
    """Return the rows that have an id; of a large table, all those of some of the ids."""
    ids = table.text(id_column)
    distinct = ids.drop_nulls().unique(maintain_order=True)
    step = max(min(len(ids) // _MOST_ROWS, len(distinct) // 10), 1)
    return table.take(
        np.flatnonzero(ids.is_in(distinct.gather_every(step).implode()).fill_null(False))
    )


def holds_words(table: SourceTable, name: str) -> bool:
    """Tell whether most of a column's first cells are words, and not numbers or grades."""
    if table.columns[name].dtype.is_numeric() or table.columns[name].dtype.is_temporal():
        return False
    cells = table.text(name, np.arange(min(table.frame.height, 1000))).drop_nulls()
    no_name = r"(?i)^([-+<>\d.,/: ]+(e[-+]?\d+)?|neg\w*|pos\w*|trace|yes|no|na|true|false)$"
    return cells.str.contains(no_name).sum() < len(cells) / 2


def _depends_on(cells: pl.Series, keys: pl.Series) -> bool:
    """Tell whether nearly every key has one value among the `cells`."""
    pairs = pl.DataFrame({"key": keys, "cell": cells}).drop_nulls().unique()
    return pairs["key"].n_unique() >= _NEARLY_ALL * pairs.height


def _is_in_step(table: SourceTable, name: str, ids: pl.Series, is_known_id: bool) -> bool:
    """Tell whether a column's words recur among the ids, and each id has several, equally often."""
    if not holds_words(table, name) or may_confound(name) or is_label_name(name):
        return False
    pairs = pl.DataFrame({"id": ids, "word": table.text(name)}).drop_nulls()
    counts = pairs.group_by("id", "word").len()["len"]
    words, n_ids = pairs["word"].unique().sort(), pairs["id"].n_unique()
    if pairs.height < len(ids) / 2 or len(counts) < 1.5 * max(n_ids, len(words)):
        return False
    occasions = [bool(_OCCASION.fullmatch(words_of(word))) for word in words.head(50)]
    if _OCCASION.fullmatch(words_of(name)) or np.mean(occasions) >= 0.5:
        return False
    is_even = counts.unique_counts().to_numpy().max() >= 0.8 * len(counts)
    is_full = len(words) >= 10 and len(counts) >= 0.8 * n_ids * len(words)
    return bool(is_even or is_full or (is_known_id and len(words) > 2))


def _value_columns(
    table: SourceTable, names: Sequence[str], ids: pl.Series, marker: str, vocabulary: Vocabulary
) -> list[str]:
    """Return the columns whose numbers belong neither to the subject nor to the marker."""
    names = [name for name in names if not (is_id_name(name) or is_label_name(name))]
    values = read_numbers(table, names, vocabulary).values if names else np.empty((0, 0))
    markers = table.text(marker)
    filled = {}
    for name, numbers in zip(names, values, strict=True):
        cells = pl.Series(numbers, nan_to_null=True)
        is_constant = _depends_on(cells, ids) or _depends_on(cells, markers)
        # The outline of a stored table has its numbers blank.
        if (cells.n_unique() > 3 and not is_constant) or table.columns[name].dtype == pl.Null:
            filled[name] = cells.count()
    # Among those that are about as full, the usual name comes first.
    most = max(filled.values(), default=0)
    return sorted(filled, key=lambda name: (filled[name] < 0.8 * most, _rank_of_name(name)))


def _rank_of_name(name: str) -> int:
    """Return the position of the first of `_VALUE_NAMES` that fits, or their number."""
    fitting = (
        at for at, pattern in enumerate(_VALUE_NAMES) if re.fullmatch(pattern, words_of(name))
    )
    return next(fitting, len(_VALUE_NAMES))


def note_long_shape(table: SourceTable, study: Study, log: InputLog) -> None:
    """Warn of a long table read as wide, which gives one cutoff for all its markers."""
    expects_repeats = study.repeats != "error"
    if table.frame.width > WIDEST_LONG_TABLE or (expects_repeats and study.markers):
        return
    ids = matching_names(study.id, table.columns) if study.id else []
    outcomes = matching_names(outcome_of(study), table.columns)
    roles = [name for _, name in named_columns(study)]
    taken = [match for name in roles for match in matching_names(name, table.columns)]
    shape = find_long_shape(table, Vocabulary.of(study), next(iter(ids), None), outcomes, taken)
    if shape and (shape.is_sure or not expects_repeats):
        n_ids = table.text(shape.id).drop_nulls().n_unique()
        message = (
            f"{table.source} seems to have a row for each measurement: {len(table.rows):,} rows "
            f"for {n_ids:,} values of {shape.id}, each with several of {shape.marker}. So "
            f'{shape.values[0]} pools different markers. If so, set layout = "long", id = '
            f"{as_toml(shape.id)}, marker_column = {as_toml(shape.marker)} and value_column = "
            f"{as_toml(shape.values[0])}. If those rows are visits, set id, repeats and markers."
        )
        log.note("may_be_long", shape.values[0], 1, message)
