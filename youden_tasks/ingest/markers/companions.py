"""Columns that stand beside a marker and qualify its values: its status, and its limits."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from youden_tasks.ingest.markers.numbers import MISSING_TEXTS, Numbers, Vocabulary
from youden_tasks.ingest.names import name_key, tidy, words_of
from youden_tasks.ingest.problems import InputLog, counted, listed, quoted
from youden_tasks.stats.core.arrays import Ints

STATUS = "status"
LIMIT_ROLES = ("lod", "llod", "loq", "lloq", "uloq")
_STATUS = "status|qualifier|operator|comparator|modifier|sign|flag|comment|remark|detection range"
_ROLE = re.compile(f"{_STATUS}|{'|'.join(LIMIT_ROLES)}", re.I)
_GAP = r"(?:[ _.:(\[-]+|(?<=[a-z\d])(?=[A-Z]))"
_AFTER = re.compile(rf"(?P<marker>.+?){_GAP}(?P<role>(?i:{_ROLE.pattern}))s?[)\]]?")
_BEFORE = re.compile(rf"(?P<role>{_ROLE.pattern})[ _.:-]+(?P<marker>.+)", re.I)
_BARE_STATUS = re.compile(r"status[ _.]*\d*", re.I)
_IN_A_LONG_TABLE = re.compile(rf"(.* )?({_STATUS})s?")
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")

# Not `low` or `below range`, which speak of the reference range.
_LIMIT = r"(the )?(l?lo[dq]|u?loq|[ul]lq|m?dl|lld|(limit of )?(detection|quanti\w+|fit curve).*)"
_BELOW = re.compile(rf"(<=?|≤|below|under) ?{_LIMIT}|blq|bql|bdl|bl?lo[dq]|oor ?<|not detected")
_ABOVE = re.compile(rf"(>=?|≥|above|over) ?{_LIMIT}|alq|aql|au?loq|oor ?>")
_SIGNS = {"<": -1, "<=": -1, "≤": -1, ">": 1, ">=": 1, "≥": 1}
_SOUND = re.compile(r"valid|ok|pass(ed)?|=|(in|within) (detection )?range|semi.?quant.*")
_ORDINARY = re.compile(r"final|(ab)?normal|high|low|[fhln]|measured|detected|quantified|yes|good")
_DOUBTFUL = re.compile(r"invalid|fail|warn|error|reject|out of range|[<>] limit|no intercept")


def companion_columns(names: Sequence[str]) -> dict[str, dict[str, str]]:
    """Find by name each marker's companions, by role: `STATUS` or one of the limits.

    `Zor Status`, `Zor_flag` and `status_Zor` belong to `Zor` or `Zor [mg/L]`, and a bare `Status`
    to the column on its left.
    """
    candidates = [(at, name) for at, name in enumerate(names) if _ROLE.search(name)]
    if not candidates:
        return {}
    markers = {name_key(_UNIT.sub("", name)): name for name in names}
    markers |= {name_key(name): name for name in names}
    companions: dict[str, dict[str, str]] = {}
    for at, name in candidates:
        match = _AFTER.fullmatch(name) or _BEFORE.fullmatch(name)
        if match and (marker := markers.get(name_key(match["marker"]), name)) != name:
            role = match["role"].lower()
            companions.setdefault(marker, {}).setdefault(
                role if role in LIMIT_ROLES else STATUS, name
            )
        elif at and _BARE_STATUS.fullmatch(name):
            companions.setdefault(names[at - 1], {}).setdefault(STATUS, name)
    return companions


def is_status_name(name: str) -> bool:
    return bool(_IN_A_LONG_TABLE.fullmatch(words_of(name)))


class Status:
    """A column of words such as `Valid` and `< LOD`, one for each value."""

    def __init__(self, name: str, cells: pl.Series, vocabulary: Vocabulary) -> None:
        self.name, self.cells = name, cells
        words = {word: tidy(word).lower() for word in cells.drop_nulls().unique()}
        # A bare < among a laboratory's flags may mean below the reference range.
        signs = {} if re.search("flag|comment|remark", name, re.I) else _SIGNS
        self._signs = [word for word, plain in words.items() if plain in signs]
        self._sides = {word: _side(plain, signs, vocabulary) for word, plain in words.items()}
        # A comment may say anything, but a status that is not understood may name a limit.
        self._doubts = [
            word
            for word, plain in words.items()
            if not (self._sides[word] or _is_harmless(plain, vocabulary))
            and (signs or _DOUBTFUL.search(plain))
        ]
        is_sound = any(map(_SOUND.fullmatch, words.values()))
        # Otherwise it is a column of its own, such as a HER2 status beside HER2.
        self.is_one = is_sound or any(self._sides.values()) or set(words.values()) <= MISSING_TEXTS

    def censored_cells(self, numbers: Numbers, column: int) -> pl.DataFrame:
        """Return the cells to censor, for `Numbers.overruled`. Beside `<`, a value is a limit."""
        side = self.cells.replace_strict(self._sides, default=0, return_dtype=pl.Int8).to_numpy()
        values = numbers.values[column]
        is_sign = self.cells.is_in(self._signs).fill_null(False).to_numpy()
        rows = np.flatnonzero((side != 0) & ~np.isinf(values) & ~(is_sign & np.isnan(values)))
        cells = {
            "row": rows,
            "kind": pl.Series(np.where(side[rows] < 0, "below", "above"), dtype=pl.String),
            "text": self.cells.gather(rows),
            "limit": pl.Series(np.where(is_sign, values, np.nan)[rows], nan_to_null=True),
            "value": side[rows] * np.inf,
        }
        return pl.DataFrame(cells).with_columns(column=pl.lit(column, pl.Int64))

    def doubtful_rows(self, numbers: Numbers, column: int) -> Ints:
        is_doubtful = self.cells.is_in(self._doubts).fill_null(False).to_numpy()
        return np.flatnonzero(is_doubtful & np.isfinite(numbers.values[column]))


def _is_harmless(word: str, vocabulary: Vocabulary) -> bool:
    """Tell whether a status is blank or says that the value is sound."""
    is_blank = word in MISSING_TEXTS or word in vocabulary.missing
    return is_blank or bool(_SOUND.fullmatch(word) or _ORDINARY.fullmatch(word))


def _side(word: str, signs: Mapping[str, int], vocabulary: Vocabulary) -> int:
    """Return -1 if a status means below a limit, 1 if above, else 0."""
    if word in vocabulary.missing:
        return 0
    if word in vocabulary.below or _BELOW.fullmatch(word):
        return -1
    return 1 if word in vocabulary.above or _ABOVE.fullmatch(word) else signs.get(word, 0)


def note_doubtful_statuses(words: Mapping[str, pl.Series], log: InputLog) -> None:
    """Warn of values in doubt. `words` has their statuses, by marker."""
    log.note_each(
        "failed_qc",
        {name: len(statuses) for name, statuses in words.items()},
        lambda name: (
            f"{name} has {counted(len(words[name]), 'value')} with the status "
            f"{listed(map(quoted, words[name].unique().sort()), 3)}, analysed as they stand. "
            "If it names a limit, list it in below_limit or above_limit. Else blank the values "
            "that are unsound, or leave the marker out with exclude."
        ),
    )
