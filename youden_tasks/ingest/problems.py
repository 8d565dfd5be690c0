"""What ingestion has to tell the user: notes, and problems that stop the run."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any, SupportsInt

from youden_tasks.data.dataset import DataNote
from youden_tasks.errors import InputError, SourceUnavailableError

# The kinds of note that put a result in doubt. The other kinds only say how the data were read.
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
    "failed_qc",
    "flagged_rows",
    "control_rows",
    "may_fill_down",
    "may_be_label",
    "mostly_under_lod",
    "short_rows",
    "missing_id",
    "may_be_confounded",
    "may_be_follow_up",
    "poor_overlap",
    "dominant_weights",
    "short_follow_up",
    "incomplete_design",
)
_MOST_WARNINGS_IN_FULL = 4
_MOST_PROBLEMS_OF_A_TOPIC = 12
_MOST_NOTES_OF_A_KIND = 50


class Findings:
    """Collects problems instead of stopping at the first, so that one edit can mend them all.

    No note or problem quotes a subject's id. `identifiers` keeps those for `youden check`, and
    `labels` the outcome labels that were found for each group.
    """

    def __init__(self) -> None:
        self.notes: list[DataNote] = []
        self.problems: dict[str, list[str]] = {}
        self.identifiers: dict[str, list[str]] = {}
        self.labels: dict[str, list[str]] = {}

    def note(self, kind: str, column: str | None, count: SupportsInt, message: str) -> None:
        if count:
            self.notes.append(DataNote(kind, column, int(count), message))

    def note_each(
        self, kind: str, counts: Mapping[str, int], message: Callable[[str], str]
    ) -> None:
        """A note for each column. In a screen one note sums up the rest, but never for warnings."""
        names = sorted(name for name, count in counts.items() if count)
        most = len(names) if kind in WARNING_KINDS else _MOST_NOTES_OF_A_KIND
        for name in names[:most]:
            self.note(kind, name, counts[name], message(name))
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
        """One note on all the columns that have a count. `summary` gives its count and message."""
        if found := {name: count for name, count in counts.items() if count}:
            self.note(kind, None, *summary(found))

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
        topics = {topic: list(dict.fromkeys(found)) for topic, found in self.problems.items()}
        everything = [message for found in topics.values() for message in found]
        # A wrong guess shows as a column or label that is not there.
        guesses = [note.message for note in self.notes if note.kind == "encoding"][:1]
        if len(everything) == 1:
            raise InputError(" ".join([*everything, *guesses]))
        if everything:
            lines = [f"The input has {len(everything):,} problems."]
            for topic, found in topics.items():
                lines += ["", f"{topic}:"]
                lines += [f"  - {message}" for message in found[:_MOST_PROBLEMS_OF_A_TOPIC]]
                if len(found) > _MOST_PROBLEMS_OF_A_TOPIC:
                    lines.append(f"  - and {len(found) - _MOST_PROBLEMS_OF_A_TOPIC:,} more")
            raise InputError("\n".join([*lines, *guesses]))


def warnings_by_column(notes: Iterable[DataNote]) -> dict[str, list[str]]:
    """The warnings that belong beside each marker's result."""
    found: dict[str, list[str]] = {}
    for note in notes:
        # A confounder casts doubt on the other markers, even where it is a marker itself.
        if note.kind in WARNING_KINDS and note.column_name and note.kind != "may_be_confounded":
            found.setdefault(note.column_name, []).append(note.message)
    return found


def warning_lines(notes: Iterable[DataNote]) -> list[str]:
    """Every warning, to be shown in full. One that many markers share is said once."""
    by_kind: dict[str, list[DataNote]] = {}
    for note in notes:
        if note.kind in WARNING_KINDS:
            by_kind.setdefault(note.kind, []).append(note)
    lines = []
    for found in by_kind.values():
        lines += [note.message for note in found if note.column_name is None]
        of_columns = [note for note in found if note.column_name is not None]
        names = dict.fromkeys(note.column_name for note in of_columns)
        if len(names) <= _MOST_WARNINGS_IN_FULL:
            lines += [note.message for note in of_columns]
        else:
            worst = max(of_columns, key=lambda note: note.count)
            del names[worst.column_name]
            others = f"{len(names):,} other columns: {listed(names)}"
            lines.append(f"{worst.message} The same holds for {others}.")
    return list(dict.fromkeys(lines))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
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
    """As a study file must spell it."""
    return f"marker.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else as_toml(name)}.{setting}"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:39]}…")
