"""Telling markers from text, dates, ids and row counters, and reporting unreadable cells."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.ingest.markers.companions import is_status_name
from youden_tasks.ingest.markers.numbers import FAULTS
from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import (
    is_date_name,
    is_id_name,
    is_label_name,
    may_confound,
    names_groups,
    words_of,
)
from youden_tasks.ingest.problems import InputLog, counted, listed, marker_setting, quoted
from youden_tasks.stats.core.arrays import Bools, Floats, Ints

# A number with a unit, a flag or brackets: `1.1 ppm`, `12 U/L`, `45%`, `*16.4`, `(3.2)`.
_NEARLY_A_NUMBER = (
    r"^[*~≈(<>$€£ ]*-?(\d+[.,]\d+\s*[^\d\s.,:/-]\S*|\d+ [^\d\s]\S*|\d+([.,]\d+)?[%)*-])\s*$"
    r"|^[*~≈]\s*-?\d+([.,]\d+)?$"
)
_DATE = r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
# A number, perhaps with a sign, a unit or a plus; or a titre.
_LIKE_A_RESULT = r"^[*~≈(<>≤≥= ]*(-?\d+([.,]\d+)?( ?[%+)]+| \D\S*)?|1 ?: ?[1-9]\d*)$"
_SERIAL_NAME = re.compile(r".* (number|num|no)")
_COUNT_WORD = re.compile(r"cop(y|ies)|cell|cyte|phil|platelet|colon|particle|total|absolute")
_WAYS_OUT = {
    "text": (
        "no number",
        "Say what it means with the setting missing, below_limit or above_limit, or correct it",
    ),
    "infinite": ("infinite", "Correct it, or list it in missing, below_limit or above_limit"),
    "ambiguous": (
        "a decimal or a number of thousands",
        'Say which is the decimal mark with the setting decimal, "." or ","',
    ),
    "other_mark": ("written with the other decimal mark", "Correct it, or the setting decimal"),
    "no_grade": ("none of the marker's levels", "Add it to the marker's levels or missing"),
}
_MOST_FAULTS_IN_FULL = 3
# The first values of a marker rule out nearly all of a screen at once.
_FIRST_VALUES = 32
# A spreadsheet's serial numbers of the days from 1990 to 2030, and those of any likely date there
# or in SAS and Stata, which count from 1960.
_RECENT_DAYS, _ANY_DAYS = (32_874, 47_848), (1_000, 80_000)
_DATE_WORD = re.compile(r"date|datum|fecha|birth|born|日期|时间|(\b|[a-z]{1,6})dtm?$|\bdo[bd]\b")
_EVENT_WORD = re.compile(r"time|visit|collect|sampl|draw|admi|discharg|onset|enrol|receiv|diagnos")
# Among more columns of large whole numbers than this, they are counts or intensities.
_MOST_LARGE_COLUMNS = 10


class SkipReason(NamedTuple):
    """Why a column is no marker. One that is not `is_sure` makes a warning."""

    reason: str
    is_sure: bool = True


def screen_markers(
    measured: Measurements,
    named: set[str],
    source_rows: Ints | None,
    log: InputLog,
    few_in_all: Callable[[], bool] = lambda: True,
) -> list[str]:
    """Return the markers that hold measurements. Ids are sought only given `source_rows`.

    A `named` marker is never taken for an id, and if it holds text, that is a problem.
    """
    labels = {} if source_rows is None else numbers_as_labels(measured, source_rows, few_in_all)
    labels = {name: label for name, label in labels.items() if name not in named}
    hint = "Name it in markers to analyse it"
    skipped = {name: f"{label.reason}. {hint}" for name, label in labels.items()}
    if source_rows is not None:
        skipped |= _lone_statuses(measured, named)
    texts = _text_markers(measured, named, log)
    unread = {name for name, label in texts.items() if not label.is_sure and name not in skipped}
    skipped |= {name: label.reason for name, label in texts.items()}
    unsure = {name for name, label in labels.items() if not label.is_sure}
    sure = skipped.keys() - unsure - unread
    for kind, names in (
        ("skipped_column", sure),
        ("may_be_label", unsure),
        ("may_be_marker", unread),
    ):
        log.note_each(
            kind, dict.fromkeys(names, 1), lambda name: f"Skipped {name}: {skipped[name]}."
        )
    return [name for name in measured.markers if name not in skipped]


def _lone_statuses(measured: Measurements, named: set[str]) -> dict[str, str]:
    """Return why to skip each status column that belongs to no marker, by its name."""
    worded = measured.remarks.filter(pl.col("kind").is_in(["below", "above"]))["marker"].unique()
    return {
        measured.markers[
            at
        ]: "it holds statuses, but is not named after a marker, as 'CRP Status' is"
        for at in worded
        if is_status_name(measured.markers[at])
        and measured.markers[at] not in named
        and not np.isfinite(measured.values[at]).any()
    }


def _text_markers(measured: Measurements, named: set[str], log: InputLog) -> dict[str, SkipReason]:
    """Return why to skip each column that is mostly words. If `named`, it is a problem."""
    skipped = {}
    unreadable = measured.count_remarks(*FAULTS[1:])
    for name, remarks in measured.remarks_by_marker("text").items():
        values = measured.values[remarks["marker"][0]]
        texts = remarks["text"]
        # Limits alone make no marker: <40, 40-60 and >60 are age groups.
        n_read = np.count_nonzero(~np.isnan(values)) if np.isfinite(values).any() else 0
        n_numbers = n_read + unreadable.get(name, 0)
        sample = texts.head(2000).str.strip_chars()
        nearly = sample.filter(sample.str.contains(_NEARLY_A_NUMBER))
        is_numeric = (
            n_numbers >= len(texts)
            or len(np.unique(values[np.isfinite(values)])) > sample.n_unique()
            or nearly.n_unique() > max(5, sample.n_unique() / 2)
        )
        if not is_numeric:
            what = "dates" if sample.str.contains(_DATE).all() else "text"
            skipped[name] = SkipReason(f"it holds {what}")
            results = sample.filter(sample.str.contains(_LIKE_A_RESULT))
            n_levels = len(np.unique(values[np.isfinite(values)])) + results.n_unique()
            is_label = is_id_name(name) or is_label_name(name) or may_confound(name)
            if n_levels > 2 and n_read + len(results) > len(sample) / 4 and not is_label:
                skipped[name] = SkipReason(
                    "it looks like measurements, but has cells such as "
                    f"{_examples(sample, results)}. Explain them in missing, below_limit, "
                    "above_limit or the marker's levels, or list it in exclude",
                    is_sure=False,
                )
            if name in named:
                log.problem(
                    "Markers",
                    f"{name!r} holds {what}, not numbers, and cannot be a marker. Remove it from "
                    f"the markers, or put its words in order in {marker_setting(name, 'levels')}, "
                    "or explain them in missing, below_limit or above_limit.",
                )
    return skipped


def _examples(texts: pl.Series, results: pl.Series) -> str:
    """Quote the commonest of a column's `texts` that are no `results`, or else of those."""
    words = texts.filter(~texts.is_in(results.implode()))
    # A text that comes once may be somebody's name.
    words = words.filter(words.is_duplicated())
    shown = (results if words.is_empty() else words).mode().sort()
    return listed(map(quoted, shown.head(2))) or "words"


def report_faults(measured: Measurements, log: InputLog) -> None:
    """Report a problem for each marker and kind of fault. One that many share is said once."""
    for kind, (what, way_out) in _WAYS_OUT.items():
        faults = measured.remarks.filter(kind=kind).sort("marker", maintain_order=True)
        is_shared = faults["marker"].n_unique() > _MOST_FAULTS_IN_FULL
        for cells in [faults] if is_shared else faults.partition_by("marker"):
            names = [
                repr(measured.markers[at]) for at in cells["marker"].unique(maintain_order=True)
            ]
            whose = f"{len(names):,} markers ({listed(names, 4)})" if is_shared else names[0]
            # *16.4 and *2.5 are one form, and ND another.
            form = pl.col("text").str.replace_all(r"[\d.,]+", "1" if is_shared else "$0")
            examples = cells.filter(form.is_first_distinct()).head(4)
            shown = "; ".join(_show(cell) for cell in examples.iter_rows(named=True))
            if examples.height == 1 and cells.height > 1 and not is_shared:
                shown += f"; also {cells['row_word'][0]}s {listed(cells['row'][1:], 5)}"
            verb = "is" if cells.height == 1 else "are"
            log.problem(
                "Cells",
                f"In {whose}, {counted(cells.height, 'cell')} {verb} {what}: {shown}. {way_out}; "
                f"or leave the marker out with exclude.{_about_marks(cells['text'])}",
            )


def _about_marks(texts: pl.Series) -> str:
    """Return advice on cells such as `*16.4`, or nothing if there are none."""
    marks = texts.str.extract(r"^\s*([*~#]+)\s*[\d.,]+\s*$").drop_nulls()
    if marks.is_empty():
        return ""
    return f' If {marks[0]} before a number means below it, set below_limit = "{marks[0]}".'


def _show(cell: dict[str, str]) -> str:
    """Quote a cell with its file, row and column."""
    column = f", column {cell['column']}" if cell["column"] else ""
    return f"{quoted(cell['text'])} ({cell['source']}, {cell['row_word']} {cell['row']}{column})"


def note_readings(measured: Measurements, log: InputLog) -> None:
    """Say how the cells were read that were not plain numbers."""

    def commas(markers: Mapping[str, int]) -> tuple[int, str]:
        message = f"Read the comma as a decimal mark in {counted(len(markers), 'marker')}"
        return len(markers), f"{message}: {listed(sorted(markers))}."

    log.note_together("decimal_comma", measured.count_remarks("comma"), commas)
    log.note_each(
        "graded",
        {name: 1 for name in measured.markers if name in measured.grades}
        if measured.grades
        else {},
        lambda name: (
            f"Read the words of {name} in this order, as numbers from 0: "
            f"{listed(map(quoted, measured.grades[name]), 20)}."
        ),
    )
    for kind, note, reading in (
        (
            "thousands",
            "thousands_mark",
            "as thousands, going by the setting decimal or other cells",
        ),
        ("titre", "titres", "as titres, by their dilution"),
        ("flag", "flagged_results", "as numbers, without the flag"),
        ("no_ct", "undetermined_ct", "as a Ct above the last cycle"),
        ("code", "missing_code", "as missing, by the setting missing"),
    ):
        first = measured.remarks.filter(kind=kind).unique("marker", keep="first")
        examples = {
            measured.markers[at]: text for at, text in first.select("marker", "text").rows()
        }
        counts = measured.count_remarks(kind)
        messages = {
            name: f"In {name}, read {counted(counts[name], 'cell')} like {quoted(text)} {reading}."
            for name, text in examples.items()
        }
        log.note_each(note, counts, messages.__getitem__)


def few_are_large(pieces: Iterable[Floats]) -> bool:
    """Tell whether large whole numbers stand out among the columns, which may come in pieces."""
    count = 0
    for values in pieces:
        first = values[:, :_FIRST_VALUES]
        is_whole = ((first == np.floor(first)) | np.isnan(first)).all(axis=1)
        count += int((is_whole & (first > 10_000).any(axis=1)).sum())
        if count > _MOST_LARGE_COLUMNS:
            return False
    return True


def numbers_as_labels(
    measured: Measurements, source_rows: Ints, few_in_all: Callable[[], bool]
) -> dict[str, SkipReason]:
    """Find the columns of a wide table whose numbers are ids, dates or row counters.

    `few_in_all` gives `few_are_large` for the whole table, of which `measured` may be a piece.
    """
    first = measured.values[:, :_FIRST_VALUES]
    is_gap = np.isnan(first)
    is_whole = ((first == np.floor(first)) | is_gap).all(axis=1)
    is_large = np.asarray(((first >= _ANY_DAYS[0]) | is_gap).all(axis=1))
    stands_out = few_are_large([first])
    may_count = is_whole.copy()
    may_count[is_whole] = _may_count_rows(first[is_whole], len(source_rows))
    labels = {}
    for at in np.flatnonzero(is_whole | is_large).tolist():
        name, values = measured.markers[at], measured.values[at]
        label = _by_name(name, values) if is_whole[at] else None
        if not label and is_large[at]:
            label = _as_dates(name, values) or (_by_values(values) if stands_out else None)
            label = label if label and (label.is_sure or few_in_all()) else None
        if may_count[at] and name not in measured.grades and _is_counter(values, source_rows):
            label = label if label and label.is_sure else SkipReason("it counts the rows")
        if may_count[at] and not label and _only_rises(values):
            label = SkipReason("its whole numbers rise with every row", is_sure=False)
        if label:
            labels[name] = label
    return labels


def _by_name(name: str, values: Floats) -> SkipReason | None:
    """Return why a column's name makes its whole numbers ids, dates or labels, or None."""
    words = words_of(name)
    # A score such as `pain on date` is far smaller than any way of writing a date.
    if "date" in words.split() and words != "date" and _lie_within(values, 0, 100):
        return None
    for tests, what in (
        ([is_id_name], "ids"),
        ([is_date_name], "dates"),
        ([is_label_name, names_groups], "labels"),
    ):
        if any(test(name) for test in tests) and _are_whole(values):
            return SkipReason(f"whole numbers under this name look like {what}")
    if _SERIAL_NAME.fullmatch(words) and not _COUNT_WORD.search(words) and _are_whole(values):
        is_distinct = len(np.unique(values)) >= max(8, 0.95 * len(values))
        reason = "different whole numbers under this name look like ids"
        return SkipReason(reason, is_sure=False) if is_distinct else None
    is_nameless = re.fullmatch(r"column \d+", name)
    if not (is_nameless and _are_whole(values)):
        return None
    n_distinct = len(np.unique(values))
    # A few subjects may have come twice. Counts of this size would be rounded.
    is_long = np.median(values) >= 1e5 and np.mean(values % 100 > 0) > 0.5
    if n_distinct == len(values) or (is_long and n_distinct > 0.8 * len(values)):
        reason = "different whole numbers without a name look like ids"
        return SkipReason(reason, is_sure=n_distinct == len(values))
    return None


def _as_dates(name: str, values: Floats) -> SkipReason | None:
    """Return a label if name and values suggest serial numbers of days, else None."""
    for word, days in ((_DATE_WORD, _ANY_DAYS), (_EVENT_WORD, _RECENT_DAYS)):
        if word.search(words_of(name)) and _lie_within(values, *days):
            return SkipReason("such numbers under this name look like dates")
    return None


def _by_values(values: Floats) -> SkipReason | None:
    """Return a label if the values alone look like dates or bar codes, else None."""
    present = values[~np.isnan(values)]
    if len(present) < 8 or not _are_whole(present):
        return None
    low, high = present.min(), present.max()
    if low < high and (_lie_within(present, *_RECENT_DAYS) or _are_written_dates(present)):
        return SkipReason("its numbers look like dates", is_sure=False)
    # A measurement of seven digits varies in the first of them, and is not known to the last.
    is_narrow = low >= 1e6 and 0 < high - low < low / 20
    is_long = low >= 1e8 and high < 10 * low and np.mean(present % 100 > 0) > 0.5
    if is_narrow or is_long:
        return SkipReason("its numbers look like bar codes or phone numbers", is_sure=False)
    return None


def _are_written_dates(values: Floats) -> bool:
    """Tell whether all the numbers read as dates such as 20210304."""
    month, day = np.divmod(values % 10_000, 100)
    is_date = _lie_within(month, 1, 12) and _lie_within(day, 1, 31)
    return is_date and _lie_within(values, 19000101, 20991231)


def _lie_within(values: Floats, low: float, high: float) -> bool:
    present = values[~np.isnan(values)]
    return bool(present.size and low <= present.min() and present.max() <= high)


def _are_whole(values: Floats) -> bool:
    present = values[~np.isnan(values)]
    return bool(present.size and np.isfinite(present).all() and not (present % 1).any())


def _may_count_rows(first: Floats, n_rows: int) -> Bools:
    """Tell for each column whether its first values mostly rise, or are distinct and close."""
    with np.errstate(invalid="ignore", over="ignore"):
        rises = (np.diff(first, axis=1) > 0).sum(axis=1) >= 0.7 * (first.shape[1] - 1)
        steps = np.diff(np.sort(first, axis=1), axis=1)
        return rises | ((steps > 0).all(axis=1) & (steps.sum(axis=1) <= 2 * n_rows))


def _only_rises(values: Floats) -> bool:
    """Tell whether whole numbers rise in every row. A sorted marker would have ties."""
    return len(values) >= 20 and _are_whole(values) and bool((np.diff(values) > 0).all())


def _is_counter(values: Floats, source_rows: Ints) -> bool:
    """Tell whether the values number the rows, in any order or with some rows gone."""
    if len(values) < 4 or not (np.abs(values) < 2**53).all():
        return False
    steps, lowest = np.diff(values), values.min()
    if len(values) < 20 and lowest > 1:
        return False
    in_step = np.mean((steps == 1) | (steps == np.diff(source_rows)))
    if in_step >= 0.8 and np.mean(steps > 0) >= 0.95:
        return _are_whole(values)
    fits = values.max() - lowest <= min(np.ptp(source_rows), 2 * len(values))
    return bool(fits and len(np.unique(values)) == len(values) and _are_whole(values))
