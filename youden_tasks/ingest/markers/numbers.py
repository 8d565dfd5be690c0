"""Turning cells into numbers, gaps, limits and grades. Only odd cells get a closer look."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from youden_tasks.ingest.measurements import Measurements
from youden_tasks.ingest.names import label_key, label_keys
from youden_tasks.ingest.readers.source_table import MIXED, SourceTable, as_text
from youden_tasks.settings import Study
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, count_by_row
from youden_tasks.stats.core.assay_limits import in_single_precision

_REMARKS = pl.Schema({"at": pl.Int64, "kind": pl.String, "text": pl.String, "limit": pl.Float64})
_CELLS_THAT_SHOW_THE_FILES_MARK = 200_000
_CELLS_AT_ONCE = 250_000
_MOSTLY = 0.9

# Gives the marker of each cell from its column and row. A marker has one decimal mark.
MarkerOf = Callable[[Ints, Ints], Ints]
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
TRUTH_GRADES = ("false", "true")
# An Enum with more categories than this lists names, such as ids.
_MOST_GRADES = 20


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


class Numbers(NamedTuple):
    """`values` [column, row] is NaN, -inf (below a limit) or +inf (above) where not measured.

    `remarks` has a row for each cell that needs a word: its `column`, `row`, `text`, the `limit`
    that it states, and its `kind`: below, above, code, thousands, blank, or one of `FAULTS`.
    The kind comma marks at least one cell of each marker that has decimal commas.
    """

    values: Floats
    remarks: pl.DataFrame

    def overruled(self, cells: pl.DataFrame) -> "Numbers":
        """Give these cells their `value`, in place. Their `kind`, if any, is their one remark."""
        self.values[cells["column"].to_numpy(), cells["row"].to_numpy()] = cells["value"].to_numpy()
        kept = self.remarks.join(cells, on=["column", "row"], how="anti", maintain_order="left")
        new = cells.drop_nulls("kind").drop("value")
        return Numbers(self.values, pl.concat([kept, new], how="diagonal_relaxed"))


FAULTS = ("text", "infinite", "ambiguous", "other_mark", "no_grade")


def read_numbers(
    table: SourceTable,
    names: Sequence[str],
    vocabulary: Vocabulary,
    marker_of: MarkerOf = lambda column, row: column,
) -> Numbers:
    """Read the columns `names` as numbers, with a remark on each cell that is not plain."""
    height = table.frame.height
    values, texts = _numbers_and_texts(table, names)
    flat = values.reshape(-1)
    remarks = [pl.DataFrame(schema=_REMARKS)]
    if texts and height:
        file_mark = _file_mark(table.origin or table)
        look_at_points = vocabulary.decimal == "," or file_mark in (",", None)
        odd = _read_plain(texts, values, look_at_points)
        odd = odd.with_columns(marker=marker_of(*np.divmod(odd["at"].to_numpy(), height)))
        if vocabulary.decimal != ".":
            odd = _read_clear_commas(odd, flat)
        read = _read_odd(odd, vocabulary, file_mark)
        flat[read["at"].to_numpy()] = read["value"].to_numpy()
        remarks.append(read.filter(~pl.col("kind").is_in(["number", "missing"])).drop("value"))
    remarks += _read_special_values(values, vocabulary)
    said = pl.concat(remarks)
    for kind, value in (("below", -np.inf), ("above", np.inf)):
        flat[said.filter(kind=kind)["at"].to_numpy()] = value
    at = pl.col("at")
    return Numbers(values, said.with_columns(column=at // height, row=at % height).drop("at"))


def blank_cells(table: SourceTable, names: Sequence[str]) -> Bools:
    """Return [column, row]: whether a cell is empty, null or a number column's NaN."""
    values, texts = _numbers_and_texts(table, names)
    is_blank = np.isnan(values)
    for position, cells in texts.items():
        is_blank[position] &= as_text(cells).is_null().to_numpy()
    return is_blank


def with_blank_remarks(numbers: Numbers, table: SourceTable, names: Sequence[str]) -> Numbers:
    """Add a remark of the kind blank for each blank cell, which stays NaN for now."""
    column, row = np.nonzero(blank_cells(table, names))
    blanks = pl.DataFrame({"column": column, "row": row}).with_columns(kind=pl.lit("blank"))
    return Numbers(numbers.values, pl.concat([numbers.remarks, blanks], how="diagonal_relaxed"))


def _numbers_and_texts(
    table: SourceTable, names: Sequence[str]
) -> tuple[Floats, dict[int, pl.Series]]:
    """Return the true numbers [column, row], and the columns with texts by position."""
    place = {name: at for at, name in enumerate(table.frame.columns)}
    chosen = table.frame[:, [place[name] for name in names]]
    if set(chosen.dtypes) in ({pl.Float64}, {pl.Float32}):
        # In one call, since a screen has too many columns to take each in turn.
        return np.ascontiguousarray(chosen.to_numpy(writable=True).T, float), {}
    values = np.empty((len(names), table.frame.height))
    texts = {}
    for position, column in enumerate(chosen.get_columns()):
        number, text = _parts(column.alias(""))
        values[position] = np.nan if number is None else number.to_numpy()
        if text is not None:
            texts[position] = text
    return values, texts


def _parts(column: pl.Series) -> tuple[pl.Series | None, pl.Series | None]:
    """Split a column into its true numbers and its texts, either of which may be None."""
    dtype = column.dtype
    if dtype.is_float():
        return column, None
    if dtype == pl.String:
        return None, column
    if dtype.is_integer() or dtype == pl.Null:
        return column.cast(pl.Float64), None
    if dtype.is_decimal():
        # By way of its digits, for the same float as a text file gives.
        return column.cast(pl.String).cast(pl.Float64), None
    if dtype == MIXED:
        return column.struct["number"], column.struct["text"]
    return None, as_text(column)


def _read_plain(texts: dict[int, pl.Series], values: Floats, look_at_points: bool) -> pl.DataFrame:
    """Fill in the plain numbers, and return the other cells with their place in `values`."""
    height = values.shape[1]
    step = max(1, _CELLS_AT_ONCE // height)
    positions = list(texts)
    blocks = [positions[start : start + step] for start in range(0, len(positions), step)]
    cells = [pl.concat([texts[at] for at in block], rechunk=False) for block in blocks]
    are_odd = []
    for block, stacked in zip(blocks, cells, strict=True):
        plain = stacked.cast(pl.Float64, strict=False).to_numpy()
        # The cells of a spreadsheet's true numbers are null here, and must stay as they are.
        values[block] = np.fmax(values[block], plain.reshape(-1, height))
        are_odd.append(stacked.is_not_null().to_numpy() & ~np.isfinite(plain))
        # Beside decimal commas, 1.234 may be a thousand and more.
        look_at_points |= bool(are_odd[-1].any() and _has(stacked.filter(are_odd[-1]), ",").any())
    odd = []
    for block, stacked, is_odd in zip(blocks, cells, are_odd, strict=True):
        is_odd = is_odd | _has(stacked, ".") if look_at_points else is_odd
        column, row = np.divmod(np.flatnonzero(is_odd), height)
        at = np.array(block)[column] * height + row
        odd.append(
            pl.DataFrame({"at": at, "text": stacked.filter(is_odd) if at.size else stacked.clear()})
        )
    return pl.concat(odd)


def _has(cells: pl.Series, mark: str) -> Bools:
    """Tell for each cell whether it contains `mark`."""
    return cells.str.contains(mark, literal=True).fill_null(False).to_numpy()


def _read_clear_commas(odd: pl.DataFrame, flat: Floats) -> pl.DataFrame:
    """Write cells such as `1,54` into `flat`. Return the rest, and one such of each marker."""
    is_clear = odd["text"].str.contains(r"^-?[0-9]{1,15},([0-9]{1,2}|[0-9]{4,})$|^-?0,[0-9]+$")
    clear = odd.filter(is_clear)
    numbers = clear["text"].str.replace(",", ".", literal=True).cast(pl.Float64)
    flat[clear["at"].to_numpy()] = numbers.to_numpy()
    return pl.concat([odd.filter(~is_clear), clear.filter(clear["marker"].is_first_distinct())])


def _read_odd(odd: pl.DataFrame, vocabulary: Vocabulary, file_mark: str | None) -> pl.DataFrame:
    """Read each cell with the decimal mark of the settings, else its marker's, else the file's."""
    point, comma, kind = pl.col("point"), pl.col("comma"), pl.col("kind")
    only_point, only_comma = _shows_mark()
    either = (point != comma).fill_null(False)
    if vocabulary.decimal:
        uses_comma = pl.lit(vocabulary.decimal == ",")
    else:
        has_point, has_comma = only_point.any().over("marker"), only_comma.any().over("marker")
        uses_comma = (
            pl.when(~either)
            .then(only_comma)
            .when(has_point != has_comma)
            .then(has_comma)
            .when(~has_point)
            .then(_by_file(file_mark))
        )
    number, is_read = pl.col("number"), kind.is_in(["number", "below", "above"])
    return (
        odd.lazy()
        .join(read_texts(odd["text"].unique(), vocabulary).lazy(), on="text")
        .with_columns(uses_comma=uses_comma)
        .with_columns(number=pl.when("uses_comma").then(comma).otherwise(point))
        .with_columns(
            kind=pl.when(~is_read)
            .then(kind)
            .when(pl.col("uses_comma").is_null())
            .then(pl.lit("ambiguous"))
            .when(number.is_null() & (only_point | only_comma))
            .then(pl.lit("other_mark"))
            .when(kind != "number")
            .then(kind)
            .when(either & (number.abs() == pl.max_horizontal(point.abs(), comma.abs())))
            .then(pl.lit("thousands"))
            .when(pl.col("uses_comma") & (either | only_comma))
            .then(pl.lit("comma"))
            .otherwise(kind)
        )
        .select(
            "at",
            "kind",
            "text",
            limit=pl.when(kind.is_in(["below", "above"]) & number.is_finite()).then(number),
            value=pl.when(kind.is_in(["number", "comma", "thousands"])).then(number),
        )
        .sort("at")
        .collect()
    )


def _by_file(file_mark: str | None) -> pl.Expr:
    """Tell by the other columns whether a cell such as `1,234` or `1.234` has a decimal comma."""
    if file_mark == ".":
        return pl.lit(False)
    if file_mark == "none":
        return pl.when(~pl.col("text").str.contains("[,，]")).then(False)
    return pl.lit(True if file_mark == "," else None, pl.Boolean)


def _shows_mark() -> tuple[pl.Expr, pl.Expr]:
    """Return two tests of a cell: only a decimal point explains it; only a comma does."""
    has_point, has_comma = pl.col("point").is_not_null(), pl.col("comma").is_not_null()
    return has_point & ~has_comma, has_comma & ~has_point


def _file_mark(table: SourceTable) -> str | None:
    """Return the table's decimal mark: `.`, `,`, `none` if none shows, None if in doubt."""
    texts = [
        column if column.dtype == pl.String else column.struct["text"]
        for column in _spread(list(table.columns.values()), 400)
        if column.dtype in (pl.String, MIXED)
    ]
    step = 1 + len(texts) * table.frame.height // _CELLS_THAT_SHOW_THE_FILES_MARK
    cells = pl.concat([pl.Series(dtype=pl.String), *texts]).gather_every(step)
    marked = cells.filter(cells.str.contains(r"\d[.,]\d"))
    if not marked.str.contains(",", literal=True).any():
        marked = marked.head(2000)
    only_point, only_comma = _shows_mark()
    read = read_texts(marked, Vocabulary())
    points, commas = read.select(points=only_point.sum(), commas=only_comma.sum()).row(0)
    if not points + commas:
        return None if marked.len() and any(map(_may_mark_thousands, texts)) else "none"
    if max(points, commas) < _MOSTLY * (points + commas):
        return None
    return "." if points > commas else ","


def _may_mark_thousands(cells: pl.Series) -> bool:
    """Tell whether cells look like the counts 987, 640 and 1.234, with a thousands point."""
    n_hundreds = cells.str.contains(r"^[1-9]\d\d$").sum()
    return n_hundreds > 1 and cells.str.contains(r"^[1-9]\d?\.\d{3}$").any()


def _spread(columns: list[pl.Series], most: int) -> list[pl.Series]:
    """Return at most `most` of the columns, evenly spaced."""
    return columns[:: 1 + len(columns) // most]


def _read_special_values(values: Floats, vocabulary: Vocabulary) -> list[pl.DataFrame]:
    """Blank the numbers that are no measurements: the study's codes, and infinity."""
    flat, is_any_infinite = values.reshape(-1), count_by_row(values, np.isinf).any()
    special = [("infinite", "inf", np.flatnonzero(np.isinf(flat)))] if is_any_infinite else []
    lists = {"code": vocabulary.missing, "below": vocabulary.below, "above": vocabulary.above}
    for kind, words in lists.items():
        for text, code in codes(words).items():
            at = np.flatnonzero((flat == code) | (flat == in_single_precision(code)))
            special.append((kind, text, at))
    remarks = []
    for kind, text, at in special:
        flat[at] = np.nan
        columns = {"kind": pl.lit(kind), "text": pl.lit(text), "limit": pl.lit(None, pl.Float64)}
        remarks.append(pl.DataFrame({"at": at}).with_columns(**columns))
    return remarks


def codes(texts: Iterable[str]) -> dict[str, float]:
    """Return the number of each text that is one, such as -999. Codes match by value."""
    numbers = (text for text in texts if re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", text))
    return {text: float(text.replace(",", ".")) for text in numbers}


def read_texts(texts: pl.Series, vocabulary: Vocabulary) -> pl.DataFrame:
    """Return each text's `kind`, and its number if the mark is a `point` or a `comma`.

    The kinds are number, missing, code (the study's own word for missing), below, above, infinite
    and text. A number that only one mark can explain is null under the other.
    """
    cell = pl.col("cell")
    kind = pl.lit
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
    """Parse the column `digits` with these marks. Thousands come in groups of three."""
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+" for mark in (thousands, " ", "'"))
    mantissa = rf"({grouped}|[0-9]+)([{decimal}][0-9]*)?"
    scientific = rf"([0-9]+[{decimal}]?[0-9]*|[{decimal}][0-9]+)(e[-+]?[0-9]+)?"
    digits = pl.col("digits")
    standard = digits.str.replace_many({thousands: "", " ": "", "'": "", decimal: "."})
    is_valid = digits.str.contains(f"^[-+]?({mantissa}|{scientific})$")
    return pl.when(is_valid).then(standard.cast(pl.Float64, strict=False))


class OwnWords(NamedTuple):
    """The missing codes and the ordered words of one marker."""

    missing: tuple[str, ...] = ()
    grades: tuple[str, ...] = ()


def enum_grades(dtype: pl.Enum) -> tuple[str, ...]:
    """Return an Enum's categories in order; none if they are numbers, or too many."""
    if len(dtype.categories) > _MOST_GRADES:
        return ()
    kinds = read_texts(dtype.categories, Vocabulary())
    # Beside + and ++, a - is a grade and not a gap.
    words = kinds.filter((pl.col("kind") != "missing") | (pl.col("text") == "-"))
    return tuple(words["text"]) if words.height > 1 and "text" in kinds["kind"] else ()


def read_own_words(
    numbers: Numbers,
    table: SourceTable,
    names: Sequence[str],
    own_words: Mapping[int, OwnWords],
    marker_of: MarkerOf,
) -> Numbers:
    """Read the cells of these markers again. A word that is no grade is a fault of that kind."""
    if not own_words or not numbers.values.size:
        return numbers
    shape = numbers.values.shape
    markers = marker_of(np.arange(shape[0])[:, None], np.arange(shape[1])[None, :])
    is_code = numbers.remarks.filter(kind="code").select("column", "row", is_code=True)
    read = []
    for marker, words in own_words.items():
        if not (markers == marker).any():
            continue
        columns, rows = np.nonzero(np.broadcast_to(markers == marker, shape))
        texts = [
            as_text(table.columns[names[column]].gather(own_rows))
            for column, own_rows in zip(
                np.unique(columns),
                np.split(rows, np.flatnonzero(np.diff(columns)) + 1),
                strict=True,
            )
        ]
        cells = pl.DataFrame({"column": columns, "row": rows, "text": pl.concat(texts)})
        cells = cells.join(is_code, on=["column", "row"], how="left", maintain_order="left")
        read.append(_read_cells(cells, numbers.values[columns, rows], words))
    return numbers.overruled(pl.concat(read)) if read else numbers


def _read_cells(cells: pl.DataFrame, values: Floats, words: OwnWords) -> pl.DataFrame:
    """Return the cells that the marker's own words decide, for `Numbers.overruled`."""
    cells = cells.with_columns(pl.col("text").fill_null(""))
    keys = label_keys(cells["text"])
    numeric = np.array(list(codes(words.missing).values()))
    by_value = pl.Series(np.isin(values, [*numeric, *in_single_precision(numeric)]))
    is_missing = keys.is_in([label_key(word) for word in words.missing]).fill_null(False) | by_value
    positions = {label_key(word): float(at) for at, word in enumerate(words.grades)}
    grade = keys.replace_strict(positions, default=None, return_dtype=pl.Float64)
    is_gap = keys.is_in(MISSING_TEXTS)
    kind = (
        pl.when(is_missing | (cells["is_code"].is_not_null() & grade.is_null()))
        .then(pl.lit("code"))
        .when(grade.is_null() & ~is_gap)
        .then(pl.lit("no_grade"))
    )
    cells = cells.with_columns(kind=kind, value=grade.set(is_missing, None))
    return cells.drop("is_code").filter(is_missing | bool(words.grades))


def read_truth_values(measured: Measurements) -> Measurements:
    """Read as 0 and 1 the markers whose only words are true and false."""
    texts = measured.remarks.filter(kind="text")
    if texts.is_empty():
        return measured
    word = pl.col("text").str.strip_chars().str.to_lowercase()
    truths = texts.filter(word.is_in(TRUTH_GRADES).all().over("marker"))
    markers = [
        at
        for at in truths["marker"].unique().sort()
        if np.isin(measured.values[at][~np.isnan(measured.values[at])], (0, 1)).all()
    ]
    truths = truths.filter(pl.col("marker").is_in(markers))
    is_true = truths.select(word == "true").to_series().to_numpy()
    measured.values[truths["marker"].to_numpy(), truths["record"].to_numpy()] = is_true
    is_read = pl.col("marker").is_in(markers) & (pl.col("kind") == "text")
    grades = {**measured.grades, **{measured.markers[at]: TRUTH_GRADES for at in markers}}
    return replace(measured, remarks=measured.remarks.filter(~is_read), grades=grades)
