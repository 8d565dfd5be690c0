"""What the text of one cell says: a number, a gap, a limit, or something else."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import polars as pl

from youden_tasks.settings import Study

MISSING_TEXTS = frozenset(
    ["", "na", "n/a", "n.a.", "<na>", "nan", "null", ".", "?", "-", "--", "–", "—", "\\n"]
    + [f"#{error}" for error in ("n/a", "nv", "div/0!", "value!", "num!", "ref!", "name?", "null!")]
)
_LIMIT = r"(l?lo[dq]|uloq|u?lq|m?dl|ql|lld|min|max|(detection )?limit|range)"
_BELOW_TEXT = rf"^((<=?|≤|below) ?{_LIMIT}|blq|bql|bdl|bld|blo[dq]|blloq|oor ?<|<)$"
_ABOVE_TEXT = rf"^((>=?|≥|above) ?{_LIMIT}|alq|aql|aloq|auloq|oor ?>|>)$"
_BELOW_MARKS, _ABOVE_MARKS = ("<=", "=<", "<", "≤", "≦", "⩽"), (">=", "=>", ">", "≥", "≧", "⩾")

# Not Unicode's NFKC, which would turn 10² into 102.
_PLAIN = (
    {chr(0xFF01 + code): chr(0x21 + code) for code in range(94)}
    | dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u2007\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {"’": "'"}
)
_PLAIN_TABLE = str.maketrans(_PLAIN)


@dataclass(frozen=True)
class Vocabulary:
    """The study's own words for gaps and limits, in plain lower case."""

    decimal: str | None = None
    missing: tuple[str, ...] = ()
    below: tuple[str, ...] = ()
    above: tuple[str, ...] = ()

    @classmethod
    def of(cls, study: Study) -> Self:
        def plain(texts: Iterable[str]) -> tuple[str, ...]:
            return tuple(text.translate(_PLAIN_TABLE).strip().lower() for text in texts)

        return cls(
            study.decimal, plain(study.missing), plain(study.below_limit), plain(study.above_limit)
        )

    @property
    def blank_value(self) -> float | None:
        """What a marker's blank cell is read as: -inf or +inf, or None if it stays missing."""
        if "" in self.missing:
            return None
        if "" in self.below:
            return -math.inf
        return math.inf if "" in self.above else None


def codes(texts: Iterable[str]) -> dict[str, float]:
    """The texts that are numbers, such as -999. They match by value."""
    numbers = (text for text in texts if re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", text))
    return {text: float(text.replace(",", ".")) for text in numbers}


def read_texts(texts: pl.Series, vocabulary: Vocabulary) -> pl.DataFrame:
    """Each text with its `kind`, and its number if the decimal mark is a `point` or a `comma`.

    The kinds are number, missing, code (the study's own word for missing), below, above, infinite
    and text. A number that only one mark can explain is null under the other.
    """
    cell, kind = pl.col("cell"), pl.lit
    sides = dict.fromkeys(_BELOW_MARKS, "below") | dict.fromkeys(_ABOVE_MARKS, "above")
    for side, words in (("below", vocabulary.below), ("above", vocabulary.above)):
        sides |= {word: side for word in words if word and word not in codes(words)}
    marks = "|".join(pl.escape_regex(mark) for mark in sorted(sides, key=len, reverse=True))
    plain = pl.col("text").str.replace_many(_PLAIN).str.strip_chars().str.to_lowercase()
    # Two ways in which exports tell a spreadsheet to keep a number as text.
    plain = plain.str.replace(r"""^'(.+)$|^="(.*)"$""", "${1}${2}")
    # A sign stays a sign, even where the study lists `-` as a word for below the limit.
    mark = pl.when(~cell.str.contains(r"^[-+][0-9.,]")).then(cell.str.extract(f"^({marks})"))
    digits = cell.str.slice(pl.col("mark").str.len_chars().fill_null(0)).str.strip_chars()
    has_number = pl.col("point").is_not_null() | pl.col("comma").is_not_null()
    return (
        texts.to_frame("text")
        .lazy()
        .with_columns(cell=plain)
        .with_columns(mark=mark)
        .with_columns(digits=digits)
        .with_columns(point=_number(".", ","), comma=_number(",", "."))
        .select(
            "text",
            "point",
            "comma",
            kind=pl.when(cell.is_in(set(vocabulary.missing) - set(codes(vocabulary.missing))))
            .then(kind("code"))
            .when(cell == "")
            .then(kind("missing"))
            .when(has_number)
            .then(pl.col("mark").replace(sides).fill_null("number"))
            .when(cell.is_in(vocabulary.below))
            .then(kind("below"))
            .when(cell.is_in(vocabulary.above))
            .then(kind("above"))
            .when(cell.is_in(MISSING_TEXTS))
            .then(kind("missing"))
            .when(cell.str.contains(_BELOW_TEXT))
            .then(kind("below"))
            .when(cell.str.contains(_ABOVE_TEXT))
            .then(kind("above"))
            .when(cell.str.contains(r"^[-+]?(inf|infinity|∞)$"))
            .then(kind("infinite"))
            .otherwise(kind("text")),
        )
        .collect()
    )


def _number(decimal: str, thousands: str) -> pl.Expr:
    """`digits` as a number. Thousands are marked only between groups of three digits."""
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+" for mark in (thousands, " ", "'"))
    mantissa = rf"({grouped}|[0-9]+)([{decimal}][0-9]*)?"
    scientific = rf"([0-9]+[{decimal}]?[0-9]*|[{decimal}][0-9]+)(e[-+]?[0-9]+)?"
    digits = pl.col("digits")
    standard = digits.str.replace_many({thousands: "", " ": "", "'": "", decimal: "."})
    is_valid = digits.str.contains(f"^[-+]?({mantissa}|{scientific})$")
    return pl.when(is_valid).then(standard.cast(pl.Float64, strict=False))
