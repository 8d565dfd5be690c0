"""The files of SAS, SPSS and Stata, read through pyreadstat."""

import codecs
import io
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from youden_tasks.data.dataset import DataNote
from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.problems import InputLog, counted, listed, marker_setting, quoted
from youden_tasks.ingest.readers.decoding import guess_code_page
from youden_tasks.ingest.readers.options import ReadOptions, check_limit
from youden_tasks.ingest.readers.source_table import (
    ColumnWarning,
    Declarations,
    SourceTable,
    as_text,
    typed_table,
)


class StatisticalFormat(NamedTuple):
    """A format: how its files begin, its name, and pyreadstat's function for it."""

    mark: bytes
    name: str
    function: str


_FORMATS = (
    StatisticalFormat(rb"\$FL[23]@\(#\)", "an SPSS file", "read_sav"),
    StatisticalFormat(rb".{0,200}ASCII SPSS PORT FILE", "an SPSS portable file", "read_por"),
    # Before version 13: the format's number, the byte order, and the file's type.
    StatisticalFormat(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "a Stata file", "read_dta"),
    StatisticalFormat(rb"\0{12}\xc2\xea\x81\x60", "a SAS data set", "read_sas7bdat"),
    StatisticalFormat(rb"HEADER RECORD\*{7}LIB", "a SAS transport file", "read_xport"),
)
_CONVERSION_ERRORS = (ValueError, TypeError, OverflowError, pl.exceptions.PolarsError)
_TRANSPORT_RECORD = 80
_TRANSPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")
_NO_MEASUREMENT = re.compile(
    r"missing|unknown|refus|know|\bnot? (done|measured|available|applicable|answer|data|detect)"
    r"|^n/?a$|below|\bl?lo[dq]\b",
    re.IGNORECASE,
)


def format_of(data: bytes) -> StatisticalFormat | None:
    """Return the SAS, SPSS or Stata format that a file's first bytes show, if any."""
    return next((kind for kind in _FORMATS if re.match(kind.mark, data, re.DOTALL)), None)


def read_statistical_file(
    data: bytes, source: str, path: Path, options: ReadOptions, log: InputLog
) -> SourceTable:
    kind = format_of(data)
    assert kind is not None
    if not find_spec("pyreadstat"):
        raise InputError(
            f"{source} is {kind.name}, which needs the readstat extra: "
            "pip install '.[readstat]' in the checkout. Or export it as CSV."
        )
    is_transport = kind.function == "read_xport"
    if is_transport and len(_TRANSPORT_MEMBER.findall(data)) > 1:
        raise InputError(f"{source} holds several SAS data sets. Export each to a file of its own.")
    frame, about = _read_in_any_encoding(data, kind, source, options, log)
    if is_transport:
        _check_last_row(data, sum(about.variable_storage_width.values()), source)
    frame = _without_declared_missing(frame, about.missing_ranges, log)
    table = typed_table(source, frame, private=options.is_matrix)
    labels = about.variable_value_labels
    if kind.function == "read_sas7bdat":
        labels = _labels_from_catalog(path, about.variable_to_label, log)
    names = dict(zip(frame.columns, table.frame.columns, strict=True))
    labelled = [name for name in labels if name in names]
    words = {names[name]: _labels_by_code(labels[name], frame[name]) for name in labelled}
    ordinal = {names[name] for name, how in about.variable_measure.items() if how == "ordinal"}
    declared = Declarations(
        value_labels=words, ordinal=frozenset(ordinal), warnings=_code_warnings(table, words)
    )
    return replace(table, declared=declared)


def _check_last_row(data: bytes, row_bytes: int, source: str) -> None:
    """Refuse a SAS transport file that does not end with a whole row and blank padding."""
    first_row = data.find(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD
    n_spare = (len(data) - first_row) % max(row_bytes, 1)
    if len(data) % _TRANSPORT_RECORD or data[len(data) - n_spare :].strip(b" \0"):
        raise SourceUnavailableError(
            f"{source} is not a whole SAS transport file: it is cut off or still being written."
        )


def _read_in_any_encoding(
    data: bytes, kind: StatisticalFormat, source: str, options: ReadOptions, log: InputLog
) -> tuple[pl.DataFrame, Any]:
    """Return a file's frame and metadata, guessing an encoding that is absent or misstated."""
    with suppress(UnicodeError):
        return _read_as(data, kind, source, options, options.encoding)
    with suppress(UnicodeError):
        if not options.encoding:
            # Latin-1 keeps every byte as it is.
            frame, about = _read_as(data, kind, source, options, "latin-1")
            words = [*frame.columns, *filter(None, about.column_labels)]
            words += [word for labels in about.value_labels.values() for word in labels.values()]
            for column in frame.select(pl.col(pl.String)):
                words += column.drop_nulls().unique().sort().to_list()
            raw = "\n".join([*words, ""]).encode("latin-1", errors="replace")
            guess = "cp1252" if raw.isascii() else guess_code_page(raw, options.words)
            read = _read_as(data, kind, source, options, guess)
            message = f"{source} was read as {guess}. If names look wrong, set encoding."
            log.note("encoding", None, 1, message)
            return read
    raise InputError(
        f"{source} is {kind.name} whose text is not valid {options.encoding or 'UTF-8'}. Name its "
        "encoding in the setting encoding, or export it as CSV."
    )


def _read_as(
    data: bytes, kind: StatisticalFormat, source: str, options: ReadOptions, encoding: str | None
) -> tuple[pl.DataFrame, Any]:
    """Return a file's frame and metadata. Raise UnicodeError if `encoding` does not fit."""
    import pyreadstat

    read = getattr(pyreadstat, kind.function)
    keywords: dict[str, Any] = {"output_format": "polars"}
    if encoding and kind.function != "read_por":
        # As iconv spells it.
        name = codecs.lookup(encoding).name
        keywords["encoding"] = name.replace("mac-roman", "macintosh").replace("_", "-")
    # SPSS keeps declared missing values as numbers, which are counted before they are blanked.
    if kind.function == "read_sav":
        keywords["user_missing"] = True
    try:
        _, about = read(io.BytesIO(data), metadataonly=True, **keywords)
        n_values = (about.number_rows or 0) * about.number_columns
        check_limit(n_values, options.max_values, "max_values", source)
        frame, about = read(io.BytesIO(data), **keywords)
    except InputError:
        raise
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, *_CONVERSION_ERRORS) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise UnicodeError from None
        if re.search("not supported|unsupported", str(error)):
            raise InputError(
                f"{source} is {kind.name}, but is cut off, damaged or of a version that is not "
                f"read ({error}). Save it in an older version, or export it as CSV."
            ) from None
        raise SourceUnavailableError(
            f"{source} is {kind.name}, but is cut off, damaged or still being written ({error})."
        ) from None
    return frame, about


def _without_declared_missing(
    frame: pl.DataFrame, ranges: Mapping[str, list[Any]], log: InputLog
) -> pl.DataFrame:
    """Blank the cells that lie in their column's `ranges` of missing codes, with a note."""
    counts, columns = {}, []
    for name, declared in ranges.items():
        cells = frame[name]
        if not (cells.dtype.is_numeric() or cells.dtype == pl.String):
            continue
        is_missing = pl.repeat(False, len(cells), eager=True)
        for code in declared:
            low, high = (code["lo"], code["hi"]) if isinstance(code, dict) else (code, code)
            is_missing |= ((cells >= low) & (cells <= high)).fill_null(False)
        counts[name] = int(is_missing.sum())
        columns.append(cells.set(is_missing, None))

    def message(name: str) -> str:
        return f"In {name}, read {counted(counts[name], 'cell')} as missing, as the file declares."

    log.note_each("missing_code", counts, message)
    return frame.with_columns(columns)


def _labels_from_catalog(path: Path, formats: Mapping[str, str], log: InputLog) -> dict[str, Any]:
    """Read each column's value labels from the SAS catalog beside the data set, if any."""
    import pyreadstat

    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    catalog = next((file for file in beside if file.is_file()), None)
    if not catalog:
        return {}
    try:
        _, about = pyreadstat.read_sas7bcat(catalog, output_format="polars")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, *_CONVERSION_ERRORS):
        log.note("value_labels", None, 1, f"{catalog.name} cannot be read, so codes stay.")
        return {}
    known = {name.upper(): labels for name, labels in about.value_labels.items()}
    bare = {column: re.sub(r"[\d.]+$", "", name.upper()) for column, name in formats.items()}
    labels = {column: known[name] for column, name in bare.items() if name in known}
    message = f"Took the value labels of {listed(labels)} from {catalog.name}."
    log.note("value_labels", None, len(labels), message)
    return labels


def _labels_by_code(labels: Mapping[Any, str], column: pl.Series) -> dict[str, str]:
    """Key a column's value labels by each code's text, as `as_text` writes the column's cells."""
    is_text = column.dtype == pl.String
    # In a column of numbers, letters are codes of missing values.
    codes = [code for code in labels if isinstance(code, str) == is_text and labels[code].strip()]
    texts = as_text(pl.Series(codes, dtype=pl.String if is_text else pl.Float64))
    return {text: labels[code].strip() for text, code in zip(texts, codes, strict=True) if text}


def _code_warnings(
    table: SourceTable, words: dict[str, dict[str, str]]
) -> dict[str, ColumnWarning]:
    """Warn of codes with a label such as `not measured` that the file leaves as values."""
    warnings = {}
    for name, labels in words.items():
        cells = as_text(table.columns[name])
        for code, label in labels.items():
            if _NO_MEASUREMENT.search(label) and (count := int((cells == code).sum())):
                message = (
                    f"{name} is {code} in {counted(count, 'cell')}, which the file labels "
                    f"{quoted(label)}, and is analysed so. If that is no measurement, list it in "
                    f"{marker_setting(name, 'missing')}, or in below_limit."
                )
                note = DataNote("may_be_missing", name, count, message)
                warnings[name] = ColumnWarning(note, code)
    return warnings
