"""The log of what ingestion has to tell the user: notes, and problems that stop the run."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, Self, SupportsInt

from youden_tasks.data.dataset import DataNote
from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.settings.contrasts import MAIN

# The kinds of note that put a result in doubt.
WARNING_KINDS = (
    "separates_perfectly",
    "may_be_long",
    "may_repeat",
    "may_be_missing",
    "may_be_censored",
    "unequal_missing",
    "unordered_repeats",
    "tied_dates",
    "missing_date",
    "mixed_units",
    "zeros_apart",
    "several_limits",
    "unknown_side",
    "crossed_limits",
    "censored_combination",
    "zero_denominator",
    "failed_qc",
    "flagged_rows",
    "control_rows",
    "may_fill_down",
    "may_be_label",
    "may_be_marker",
    "unequal_samples",
    "ct_below_limit",
    "mostly_under_lod",
    "short_rows",
    "missing_id",
    "may_be_confounded",
    "may_be_follow_up",
    "poor_overlap",
    "dominant_weights",
    "short_follow_up",
    "incomplete_design",
    "absent_label",
    "no_contrast",
    "vanished_marker",
    "cohort_is_measured",
    "many_without_outcome",
)
# The kinds that only say how the data were read. The setting stop_on takes these too.
PLAIN_KINDS = (
    "part_at_limit",
    *("absent_columns", "annotations", "balance_categories", "censored_above", "censored_below"),
    *("common_limit", "control_samples", "date_format", "decimal_comma", "empty_columns"),
    *("empty_rows", "encoding", "excluded_by_where", "excluded_markers", "excluded_samples"),
    *("filled_down", "footer_rows", "graded", "header_rows", "label_spelling"),
    *("leaders_only", "lost_to_follow_up", "merged_cells", "missing_balance", "missing_code"),
    *("missing_cohort", "missing_covariate", "missing_follow_up", "missing_marker"),
    "missing_outcome",
    *("missing_values", "missing_weight", "no_corrected_j", "no_overlap", "other_files"),
    *("other_label", "other_sheets", "outcome_from_other_row", "prevalent_case", "repeats"),
    *("skipped_column", "subjects", "thousands_mark", "title_rows", "under_lod", "unmatched_ids"),
    *("unnamed_columns", "unused_options", "value_labels", "where", "zero_weight"),
    *("limit_of_rule", "no_band", "no_monitoring"),
    *("converted", "flagged_results", "groups_apart", "marker_names", "missing_unit"),
    *("normalized", "other_quantities", "other_reagents", "rewritten_ids", "titres"),
    "undetermined_ct",
)
_MOST_WARNINGS_IN_FULL = 4
_MOST_PROBLEMS_OF_A_TOPIC = 12
_MOST_NOTES_OF_A_KIND = 50
# More than `InputLog` shows of one kind.
_MOST_MESSAGES = 100

# A note's kind, and then whatever tells it from others of that kind.
_NoteKey = tuple[Any, ...]
Summary = Callable[[Mapping[str, int]], tuple[int, str]]


class InputLog:
    """Collects problems instead of stopping at the first, so that one edit can mend them all.

    No note or problem quotes a subject's id. `identifiers` keeps those for `youden check`.
    """

    def __init__(self) -> None:
        self.notes: list[DataNote] = []
        self.problems: dict[str, list[str]] = {}
        self.identifiers: dict[str, list[str]] = {}

    def note(
        self,
        kind: str,
        column: str | None,
        count: SupportsInt,
        message: str,
        contrast: str | None = None,
        cohort: str | None = None,
    ) -> None:
        if count:
            self.notes.append(DataNote(kind, column, int(count), message, contrast, cohort))

    @contextmanager
    def of_contrast(self, name: str, is_only_one: bool) -> Iterator["InputLog"]:
        """Give a log whose notes and errors are passed on as this contrast's."""
        if is_only_one:
            yield self
            return
        log = InputLog()
        log.problems, log.identifiers = self.problems, self.identifiers
        try:
            yield log
        except InputError as error:
            raise InputError(f"In the contrast {name!r}: {error}") from None
        for note in log.notes:
            self.note(*note._replace(contrast=name))

    def note_each(
        self,
        kind: str,
        counts: Mapping[str, int],
        message: Callable[[str], str],
        cohort: str | None = None,
    ) -> None:
        """Add a note for each column. In a screen one sums up the rest, but not for warnings."""
        names = sorted(name for name, count in counts.items() if count)
        most = len(names) if kind in WARNING_KINDS else _MOST_NOTES_OF_A_KIND
        for name in names[:most]:
            self.note(kind, name, counts[name], message(name), cohort=cohort)
        rest = names[most:]
        total = sum(counts[name] for name in rest)
        summary = f"{counted(len(rest), 'other column')}, {total:,} times in all"
        self.note(kind, None, total, f"The same for {summary}: {listed(rest)}.")

    def note_together(
        self,
        kind: str,
        counts: Mapping[str, int],
        summary: Callable[[Mapping[str, int]], tuple[int, str]],
    ) -> None:
        """Add one note on all columns with a count. `summary` gives its count and message."""
        if nonzero := {name: count for name, count in counts.items() if count}:
            self.note(kind, None, *summary(nonzero))

    def problem(self, topic: str, message: str) -> None:
        self.problems.setdefault(topic, []).append(message)

    @contextmanager
    def collecting(self, topic: str) -> Iterator[None]:
        """Turn an InputError into a problem, and go on after the block."""
        try:
            yield
        except SourceUnavailableError:
            raise
        except InputError as error:
            self.problem(topic, str(error))

    def stop_at_problems(self) -> None:
        """Raise one InputError that lists all the problems so far, if there are any."""
        topics = {topic: list(dict.fromkeys(texts)) for topic, texts in self.problems.items()}
        everything = [message for texts in topics.values() for message in texts]
        # A wrong encoding shows as an absent column or label, and a wrong layout as repeats.
        causes = {note.kind: note.message for note in reversed(self.notes)}
        guesses = [causes[kind] for kind in ("encoding", "may_be_long") if kind in causes]
        if len(everything) == 1:
            raise InputError(" ".join([*everything, *guesses]))
        if everything:
            lines = [f"The input has {len(everything):,} problems."]
            for topic, texts in topics.items():
                lines += ["", f"{topic}:"]
                lines += [f"  - {message}" for message in texts[:_MOST_PROBLEMS_OF_A_TOPIC]]
                if len(texts) > _MOST_PROBLEMS_OF_A_TOPIC:
                    lines.append(f"  - and {len(texts) - _MOST_PROBLEMS_OF_A_TOPIC:,} more")
            raise InputError("\n".join([*lines, *guesses]))


def warnings_by_column(
    notes: Iterable[DataNote], contrast: str | None = None
) -> dict[str, list[str]]:
    """Return the warnings that belong beside each marker's result, in one contrast or in any."""
    warnings: dict[str, list[str]] = {}
    for note in notes:
        if contrast and note.contrast not in (None, contrast):
            continue
        # A confounder casts doubt on the other markers, even where it is a marker itself.
        if note.kind in WARNING_KINDS and note.column_name and note.kind != "may_be_confounded":
            warnings.setdefault(note.column_name, []).append(note.message)
    return warnings


def warning_lines(notes: Iterable[DataNote]) -> list[str]:
    """Return every warning's text. One that many markers or contrasts share is said once."""
    by_kind: dict[str, list[DataNote]] = {}
    for note in with_contrasts_named(note for note in notes if note.kind in WARNING_KINDS):
        by_kind.setdefault(note.kind, []).append(note)
    lines = []
    for of_kind in by_kind.values():
        lines += [note.message for note in of_kind if note.column_name is None]
        of_columns = [note for note in of_kind if note.column_name is not None]
        names = dict.fromkeys(note.column_name for note in of_columns)
        if len(names) <= _MOST_WARNINGS_IN_FULL:
            lines += [note.message for note in of_columns]
        else:
            worst = max(of_columns, key=lambda note: note.count)
            del names[worst.column_name]
            # A column that was skipped has no row of results in which to be seen.
            shown = listed(names, len(names)) if worst.kind == "may_be_marker" else listed(names)
            others = f"{len(names):,} other columns: {shown}"
            lines.append(f"{worst.message} The same holds for {others}.")
    return list(dict.fromkeys(lines))


def with_contrasts_named(notes: Iterable[DataNote]) -> Iterator[DataNote]:
    """Begin each contrast's own note with its name. Of many alike, keep the first."""
    alike: dict[tuple[str, str | None], list[DataNote]] = {}
    for note in notes:
        if note.contrast in (None, MAIN):
            yield note
        else:
            alike.setdefault((note.kind, note.column_name), []).append(note)
    for first, *others in alike.values():
        names = dict.fromkeys(note.contrast for note in others if note.contrast != first.contrast)
        shown = [first, *others]
        if len(names) >= _MOST_WARNINGS_IN_FULL:
            rest = f"The like holds in {len(names):,} other contrasts: {listed(names)}."
            shown = [first._replace(message=f"{first.message} {rest}")]
        for message in dict.fromkeys(note.message for note in shown):
            same = [note for note in shown if note.message == message]
            contrasts = listed(dict.fromkeys(note.contrast for note in same))
            yield same[0]._replace(message=f"{contrasts}: {message}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Join the first `most` items with commas, and count the rest."""
    remaining = iter(items)
    shown = ", ".join(str(item) for item in islice(remaining, most))
    more = sum(1 for _ in remaining)
    return f"{shown} and {more:,} more" if more else shown


def as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{as_toml(key)} = {as_toml(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)


def marker_setting(name: str, setting: str) -> str:
    """Return the name of one marker's setting, as a study file must spell it."""
    return f"marker.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else as_toml(name)}.{setting}"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:39]}…")


class PieceLog(InputLog):
    """Joins the notes on a table's pieces into those that the whole table would have got.

    Problems reach `whole` at once, and notes when `hand_over` is called.
    `order` gives each marker's place in the whole table.
    """

    def __init__(self, whole: InputLog, order: Mapping[str, int]) -> None:
        super().__init__()
        self._whole, self.problems, self.identifiers = whole, whole.problems, whole.identifiers
        self._order = order
        self._pending: dict[_NoteKey, Callable[[], None]] = {}
        self._counts: dict[_NoteKey, dict[str, int]] = {}
        self._messages: dict[_NoteKey, dict[str, str]] = {}
        self._calls: Counter[str] = Counter()

    def next_piece(self) -> Self:
        self._calls.clear()
        return self

    def hand_over(self, first: tuple[str, ...] = ()) -> None:
        """Pass the notes on. Those of the kinds `first` lead, whichever piece gave them."""
        rank = {kind: at for at, kind in enumerate(first)}
        for key in sorted(self._pending, key=lambda key: rank.get(key[0], len(rank))):
            self._pending[key]()

    def note(
        self,
        kind: str,
        column: str | None,
        count: SupportsInt,
        message: str,
        contrast: str | None = None,
        cohort: str | None = None,
    ) -> None:
        """Keep a note for later. One that each piece repeats is kept once."""
        note = (kind, column, int(count), message, contrast, cohort)
        self._pending.setdefault(note, partial(self._whole.note, *note))

    def note_each(
        self,
        kind: str,
        counts: Mapping[str, int],
        message: Callable[[str], str],
        cohort: str | None = None,
    ) -> None:
        key, all_counts = self._add(kind, counts)
        # Worded at once, since `message` may keep the piece's values alive.
        names = sorted(name for name, count in counts.items() if count)
        messages = self._messages.setdefault(key, {})
        for name in names if kind in WARNING_KINDS else names[:_MOST_MESSAGES]:
            messages[name] = message(name)
        self._pending[key] = partial(
            self._whole.note_each, kind, all_counts, messages.__getitem__, cohort
        )

    def note_together(self, kind: str, counts: Mapping[str, int], summary: Summary) -> None:
        key, all_counts = self._add(kind, counts)
        self._pending[key] = partial(self._note_in_order, kind, all_counts, summary)

    def _note_in_order(self, kind: str, counts: Mapping[str, int], summary: Summary) -> None:
        """Pass a joint note on to the whole log, with its markers in the table's order."""
        names = sorted(counts, key=lambda name: self._order.get(name, 0))
        self._whole.note_together(kind, {name: counts[name] for name in names}, summary)

    def _add(self, kind: str, counts: Mapping[str, int]) -> tuple[_NoteKey, dict[str, int]]:
        """Add a piece's counts to the earlier pieces', and return their key and all of them.

        A kind may be noted for each file. A piece's second call adds to the others' second.
        """
        self._calls[kind] += 1
        key = kind, self._calls[kind]
        self._counts.setdefault(key, {}).update(counts)
        return key, self._counts[key]
