"""Turning columns into numbers. Only cells that are not plain numbers get a closer look."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from youden_tasks.ingest.markers.cell_text import Vocabulary, codes, read_texts
from youden_tasks.ingest.readers.source_table import MIXED, SourceTable, as_text
from youden_tasks.stats.core.arrays import Bools, Floats, Ints, count_by_row
from youden_tasks.stats.core.assay_limits import in_single_precision

_REMARKS = pl.Schema({"at": pl.Int64, "kind": pl.String, "text": pl.String, "limit": pl.Float64})
_CELLS_THAT_SHOW_THE_FILES_MARK = 200_000
_CELLS_AT_ONCE = 250_000
_MOSTLY = 0.9

# Gives the marker of each cell from its column and row. A marker has one decimal mark.
MarkerOf = Callable[[Ints, Ints], Ints]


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


FAULTS = ("text", "infinite", "ambiguous", "other_mark", "no_level")


def read_numbers(
    table: SourceTable,
    names: Sequence[str],
    vocabulary: Vocabulary,
    marker_of: MarkerOf = lambda column, row: column,
) -> Numbers:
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
    found = pl.concat(remarks)
    for kind, value in (("below", -np.inf), ("above", np.inf)):
        flat[found.filter(kind=kind)["at"].to_numpy()] = value
    at = pl.col("at")
    return Numbers(values, found.with_columns(column=at // height, row=at % height).drop("at"))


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
    """The true numbers [column, row], and by its position each column that has texts."""
    place = {name: at for at, name in enumerate(table.frame.columns)}
    chosen = table.frame[:, [place[name] for name in names]]
    if set(chosen.dtypes) in ({pl.Float64}, {pl.Float32}):
        # In one call, since a screen has too many columns to take each in turn.
        return np.ascontiguousarray(chosen.to_numpy(writable=True).T, float), {}
    values, texts = np.empty((len(names), table.frame.height)), {}
    for position, column in enumerate(chosen.get_columns()):
        number, text = _parts(column.alias(""))
        values[position] = np.nan if number is None else number.to_numpy()
        if text is not None:
            texts[position] = text
    return values, texts


def _parts(column: pl.Series) -> tuple[pl.Series | None, pl.Series | None]:
    """The column's true numbers and its texts."""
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
    for block, own in zip(blocks, cells, strict=True):
        plain = own.cast(pl.Float64, strict=False).to_numpy()
        # The cells of a spreadsheet's true numbers are null here, and must stay as they are.
        values[block] = np.fmax(values[block], plain.reshape(-1, height))
        are_odd.append(own.is_not_null().to_numpy() & ~np.isfinite(plain))
        # Beside decimal commas, 1.234 may be a thousand and more.
        look_at_points |= bool(are_odd[-1].any() and _has(own.filter(are_odd[-1]), ",").any())
    found = []
    for block, own, is_odd in zip(blocks, cells, are_odd, strict=True):
        is_odd = is_odd | _has(own, ".") if look_at_points else is_odd
        column, row = np.divmod(np.flatnonzero(is_odd), height)
        at = np.array(block)[column] * height + row
        found.append(
            pl.DataFrame({"at": at, "text": own.filter(is_odd) if at.size else own.clear()})
        )
    return pl.concat(found)


def _has(cells: pl.Series, mark: str) -> Bools:
    return cells.str.contains(mark, literal=True).fill_null(False).to_numpy()


def _read_clear_commas(odd: pl.DataFrame, flat: Floats) -> pl.DataFrame:
    """A short cut for cells such as `1,54`. One of each marker stays, to speak for the others."""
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
    """Whether a cell such as `1,234` or `1.234` has a decimal comma, going by the other columns."""
    if file_mark == ".":
        return pl.lit(False)
    if file_mark == "none":
        return pl.when(~pl.col("text").str.contains("[,，]")).then(False)
    return pl.lit(True if file_mark == "," else None, pl.Boolean)


def _shows_mark() -> tuple[pl.Expr, pl.Expr]:
    """Whether only a decimal point explains a cell, and whether only a comma does."""
    has_point, has_comma = pl.col("point").is_not_null(), pl.col("comma").is_not_null()
    return has_point & ~has_comma, has_comma & ~has_point


def _file_mark(table: SourceTable) -> str | None:
    """The decimal mark of the table's texts: `.`, `,`, `none` if none shows, None if in doubt."""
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
    """Counts such as 987, 640 and 1.234, which would hardly be written so with a decimal point."""
    n_hundreds = cells.str.contains(r"^[1-9]\d\d$").sum()
    return n_hundreds > 1 and cells.str.contains(r"^[1-9]\d?\.\d{3}$").any()


def _spread(columns: list[pl.Series], most: int) -> list[pl.Series]:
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
