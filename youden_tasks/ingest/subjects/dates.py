"""The setting date, which puts samples in order, and the warnings for a study that lacks it."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.markers.numbers import MISSING_TEXTS, Vocabulary, read_texts
from youden_tasks.ingest.names import label_key, words_of
from youden_tasks.ingest.problems import InputLog, as_toml, counted
from youden_tasks.ingest.readers.source_table import SourceTable, as_text
from youden_tasks.ingest.readers.sources import DataFile, find_sources
from youden_tasks.ingest.subjects.origin import Origin
from youden_tasks.locations import first_bytes
from youden_tasks.settings import Study

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?:[ t:,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?"
    r" ?(?P<half>[ap]m)?)?"
)
_DAY, _MONTH, _YEAR = r"(?P<day>\d\d?)", r"(?P<month>\d\d?)", r"(?P<year>\d{4})"
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_CLEAR_FORMS = (
    re.compile(rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_CLOCK}"),
    re.compile(rf"{_DAY}[-/. ]*{_MONTH_NAME}[-/., ]*{_YEAR}{_CLOCK}"),
    re.compile(rf"{_MONTH_NAME}[-/. ]*{_DAY}[-/., ]+{_YEAR}{_CLOCK}"),
)
_DOUBTFUL_FORMS = {
    "day, month, year": re.compile(rf"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}{_CLOCK}"),
    "month, day, year": re.compile(rf"{_MONTH}[-/.]{_DAY}[-/.]{_YEAR}{_CLOCK}"),
}
_NAME_OF_DATES = re.compile(
    r"(.* )?date( .*)?|((visit|study|sample) )?(day|week|month|year)"
    r"|visit( ?(no|nr|num|number))?|time ?point"
)
# Spares a screen's hundreds of thousands of names the closer look.
_PART_OF_SUCH_A_NAME = re.compile("date|day|week|month|year|visit|time", re.I)
_COLUMNS_AT_EACH_END = 50
_SQL_TEXT_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/""", re.S)


def read_dates(origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog) -> pl.Series:
    """Return the `date` of each of these rows: a Datetime, a plain number, or null."""
    name = study.date or ""
    dates = dates_of_tables(origin.column(name, "date", rows), study, log)
    if origin.samples and origin.in_samples(name) and origin.in_data(name):
        tables = Origin(origin.tables).column(name, "date", rows)
        if not dates.equals(dates_of_tables(tables, study, InputLog())):
            raise InputError(
                f"The date {name!r} differs between the data and {origin.samples.source}. "
                "Correct it, or remove the column from one of the two."
            )
    if not dates.count():
        raise InputError(f"The column {name!r}, which should hold dates, is empty.")
    return dates.alias("date")


def dates_of_tables(tables: Sequence[SourceTable], study: Study, log: InputLog) -> pl.Series:
    """Read and join the one column of each table. Each must show by itself how it is written."""
    parts = []
    for table in tables:
        texts = _written_dates(table.frame.to_series(), study)
        readings = _readings(texts, study)
        if not readings:
            raise InputError(
                f"{table.place(_odd_rows(texts, study))}: {study.date!r} is the date, but this "
                "cell is no date, or is not written as the others are. Write dates as 2024-01-31, "
                "or all as plain numbers; or list the cell in missing."
            )
        (form, dates), *others = readings.items()
        if not all(dates.equals(other) for _, other in others):
            raise InputError(
                f"{table.source}: the dates in {study.date!r} could have the day or the month "
                "first, which is never guessed. Write them as 2024-01-31."
            )
        if form in _DOUBTFUL_FORMS:
            message = f"Read {study.date} in {table.source} as {form}; no other reading fits."
            log.note("date_format", study.date, dates.count(), message)
        parts.append(dates)
    types = {dates.dtype for dates in parts if dates.count()} or {pl.Float64()}
    if len(types) > 1:
        raise InputError(
            f"{study.date!r} holds dates in one file and plain numbers in another. Write all alike."
        )
    dtype = types.pop()
    return pl.concat([dates.cast(dtype) for dates in parts])


def _written_dates(cells: pl.Series, study: Study) -> pl.Series:
    """Return the cells as text, with null for those that mean a missing value."""
    texts = as_text(cells)
    # missing = 0 is meant for markers, and day 0 is the baseline.
    gaps = (MISSING_TEXTS | {"nat", *map(label_key, study.missing)}) - {"0"}
    blank = [text for text in texts.drop_nulls().unique() if label_key(text) in gaps]
    return texts.replace(dict.fromkeys(blank)) if blank else texts


def _readings(texts: pl.Series, study: Study) -> dict[str, pl.Series]:
    """Return the dates under each way of writing them that fits all of these texts."""
    return {
        form: dates
        for form, dates in _attempts(texts, study)
        if dates.null_count() == texts.null_count()
    }


def _odd_rows(texts: pl.Series, study: Study) -> pl.Series:
    """Return the positions of the texts that the best-fitting way of writing cannot explain."""
    best = max((dates for _, dates in _attempts(texts, study)), key=pl.Series.count)
    return (best.is_null() & texts.is_not_null()).arg_true()


def _attempts(texts: pl.Series, study: Study) -> Iterator[tuple[str, pl.Series]]:
    """Yield each way of writing dates, with the texts so read; null where it does not fit."""
    distinct = texts.drop_nulls().unique()
    if distinct.is_empty():
        yield "numbers", texts.cast(pl.Float64)
        return
    # 01022024 is a date without its separators, and as a number it would sort by its day.
    is_number = (pl.col("kind") == "number") & ~pl.col("text").str.contains(r"^0\d{5,7}$")
    number = pl.when(is_number).then("comma" if study.decimal == "," else "point")
    numbers = read_texts(distinct, Vocabulary()).select(number).to_series()
    yield "numbers", texts.replace_strict(distinct, numbers, default=None)
    parsers: dict[str, Callable[[str], datetime | None]] = {"dates": _clear_date}
    parsers |= {form: partial(_date_in_form, pattern) for form, pattern in _DOUBTFUL_FORMS.items()}
    for form, parse in parsers.items():
        dates = pl.Series([parse(text) for text in distinct], dtype=pl.Datetime("us"))
        yield form, texts.replace_strict(distinct, dates, default=None)


def _clear_date(text: str) -> datetime | None:
    """Parse a date that has only one reading. One with a time zone is given in UTC."""
    if re.match(r"\d{4}-\d\d-\d\d", text):
        with suppress(ValueError, OverflowError):
            date = datetime.fromisoformat(text.removesuffix(" UTC"))
            return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
    return next(filter(None, (_date_in_form(form, text) for form in _CLEAR_FORMS)), None)


def _date_in_form(form: re.Pattern[str], text: str) -> datetime | None:
    """Parse a date with this pattern; None if it does not match, or is in no calendar."""
    if not (match := form.fullmatch(text.lower())):
        return None
    parts = match.groupdict("0")
    month = _MONTHS.index(parts["month"]) + 1 if parts["month"] in _MONTHS else int(parts["month"])
    hour = int(parts["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    clock = hour, int(parts["minute"]), int(parts["second"])
    try:
        return datetime(int(parts["year"]), month, int(parts["day"]), *clock)
    except ValueError:
        return None


def goes_by_row_order(study: Study) -> bool:
    """Tell whether the order of the rows decides which of a subject's values is kept."""
    return study.repeats in ("first", "last") and not study.date


def date_candidates(names: Sequence[str]) -> list[str]:
    """Return the columns worth a look for dates: those so named, and those near either end."""
    named = filter(_names_dates, filter(_PART_OF_SUCH_A_NAME.search, names))
    ends = [*names[:_COLUMNS_AT_EACH_END], *names[-_COLUMNS_AT_EACH_END:]]
    return list(dict.fromkeys([*named, *ends]))


def holds_dates(name: str, cells: pl.Series, study: Study) -> bool:
    """Tell by a column's first cells whether it holds dates. Numbers need a name that says so."""
    if cells.dtype.is_numeric() and not _names_dates(name):
        return False
    texts = _written_dates(cells.drop_nulls().head(20), study).drop_nulls()
    if texts.is_empty():
        return False
    if _names_dates(name):
        return bool(_readings(texts, study))
    return any(form.fullmatch(texts[0].lower()) for form in _DOUBTFUL_FORMS.values()) or bool(
        _clear_date(texts[0])
    )


def _names_dates(name: str) -> bool:
    return bool(_NAME_OF_DATES.fullmatch(words_of(name)))


def note_doubtful_order(origin: Origin, rows: pl.DataFrame, study: Study, log: InputLog) -> None:
    """Warn where the order of `rows` decides which repeat is kept, and may not be that of time.

    `rows` are in the source's order. One is kept of each `series`, and each has its `subject`.
    """
    rows = rows.filter(pl.col("series").is_duplicated())
    if rows.is_empty():
        return
    claim = f'repeats = "{study.repeats}" goes by the order of the rows'
    date = pl.col("date")
    kept, due = (
        (date.first(), date.min()) if study.repeats == "first" else (date.last(), date.max())
    )
    for name, readings in _date_columns(origin, rows, study):
        dated = (rows.with_columns(date=dates).drop_nulls("date") for dates in readings)
        count = min(
            part.filter((kept != due).over("series"))["subject"].n_unique() for part in dated
        )
        if count:
            message = (
                f"{claim}, but for {counted(count, 'subject')} the {study.repeats} row is not the "
                f"{study.repeats} by {name}. To go by that, set date = {as_toml(name)}."
            )
            log.note("unordered_repeats", name, count, message)
            return
    # The samples of a matrix are columns, which keep their order in any source.
    if study.layout != "matrix" and _has_no_order(study):
        message = (
            f"{claim}, but a database or a Delta table has no order, so the results can change "
            "though no value has. Name the column of sampling dates in the setting date."
        )
        log.note("unordered_repeats", None, rows["subject"].n_unique(), message)


def _date_columns(
    origin: Origin, rows: pl.DataFrame, study: Study
) -> Iterator[tuple[str, list[pl.Series]]]:
    """Yield each column that holds dates, with every possible reading of it in these rows."""
    for table in filter(None, (origin.tables[0], origin.samples)):
        holder = origin if table is origin.samples else Origin(origin.tables)
        for name in date_candidates(table.frame.columns):
            if not holds_dates(name, table.columns[name], study):
                continue
            # No setting asks for this column, so it may be as untidy as it likes.
            with suppress(InputError):
                parts = holder.column(name, "date", rows)
                texts = pl.concat(_written_dates(part.frame.to_series(), study) for part in parts)
                attempts = [dates for _, dates in _attempts(texts, study)]
                most = max(dates.count() for dates in attempts)
                yield name, [dates for dates in attempts if dates.count() == most]


def _has_no_order(study: Study) -> bool:
    """Tell whether the data come from a Delta table, or from a database without an ORDER BY."""
    if study.query:
        outermost = _SQL_TEXT_OR_COMMENT.sub(" ", study.query)
        # The order of a subquery or of a window is not that of the result.
        while (shorter := re.sub(r"\([^()]*\)", " ", outermost)) != outermost:
            outermost = shorter
        return not re.search(r"\border\s+by\b", outermost, re.I)
    # Where a frame stands in for the data, they need not be there.
    with suppress(InputError, OSError):
        sources = find_sources(study.data)
        return any(not isinstance(one, DataFile) or _is_database(one) for one in sources)
    return False


def _is_database(file: DataFile) -> bool:
    mark = first_bytes(file.path, 16) if file.path.is_file() else b""
    return mark[8:12] == b"DUCK" or mark == b"SQLite format 3\0"
