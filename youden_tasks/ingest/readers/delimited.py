"""Reading CSV, TSV and their relatives. Every cell stays text."""

import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.readers.grid import Grid
from youden_tasks.ingest.readers.options import ReadOptions, check_limit
from youden_tasks.stats.core.arrays import Bools, Ints

# The comma comes last, since it loses a tie: it is also a decimal mark.
_SEPARATORS = (b"\t", b";", b"|", b",")
_SEPARATOR_LINE = re.compile(rb'"?sep=([\t -~])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_QUOTED_FIELD = re.compile(rb'(?<![^,;|\s])"(?:[^"]|"")*+"(?![^,;|\s])')
# GEO, SomaScan and mwTab put many short lines above the table, which would mislead a count.
_AFTER_A_KEY = re.compile(
    rb'^"?(?:!(?:Name|Series_title|Sample_title)|SUBJECT_SAMPLE_FACTORS *)"?([\t,;])', re.MULTILINE
)
_QUOTE, _NEWLINE = ord('"'), ord("\n")


def split_text(data: bytes, source: str, options: ReadOptions) -> Grid:
    """Split UTF-8 text into a grid of cells, at the separator that it declares or suggests."""
    ends_in_mid_line = not data.endswith(b"\n")
    if ends_in_mid_line:
        data += b"\n"
    if declared := _SEPARATOR_LINE.match(data):
        separator = declared[1]
        data = data[declared.end() :]
    else:
        separator = _find_separator(data)
    if separator == b" ":
        data = _single_spaces(data)
    if b'"' in data and not _is_well_quoted(data, separator):
        data = _quote_again(data, separator)
    widths = _count_fields(data, separator, source)
    if widths.max() > options.max_fields:
        raise InputError(
            f"{source}, row {widths.argmax() + 1}: {widths.max():,} fields are over the limit of "
            f"{options.max_fields:,}. If it is a table, give each row a line, or raise max_markers."
        )
    if len(widths) == 1 and widths[0] > 1 and options.header_row != 0:
        raise InputError(f"{source} has a header (row 1) but no rows of data.")
    check_limit(int(widths.max()) * (len(widths) - 1), options.max_values, "max_values", source)
    # Our own header makes room for the widest line, so that polars drops and refuses nothing.
    header = separator.join(b"c%d" % column for column in range(widths.max()))
    data = b"\n".join([header, data])
    cells = pl.read_csv(data, separator=separator.decode(), infer_schema=False)
    return Grid(source, cells, widths, ends_in_mid_line, separator.decode())


def _find_separator(data: bytes) -> bytes:
    """Return the separator that splits the most lines into the same number of fields."""
    stream = io.BytesIO(data)
    head = b"".join(line[:1_000_000] for line in [*islice(stream, 10), *stream.readlines(200_000)])
    if keyed := _AFTER_A_KEY.search(head):
        return keyed[1]
    lines = [line for line in _QUOTED_FIELD.sub(b"q", head).split(b"\n") if line.strip()]

    def n_agreeing_lines(separator: bytes) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max(_SEPARATORS, key=n_agreeing_lines)
    n_with_best = sum(best in line for line in lines)
    n_aligned = sum(b"  " in line.strip() for line in lines)
    return b" " if n_with_best < len(lines) / 2 < n_agreeing_lines(b" ") + n_aligned else best


def _single_spaces(data: bytes) -> bytes:
    """Trim each line, and reduce the spaces between its fields to one."""
    trimmed = re.sub(rb"(?m)^ +| +$", b"", data)
    return re.sub(rb'("[^"\n]*")|( ) +', rb"\1\2", trimmed)


def _is_well_quoted(data: bytes, separator: bytes) -> bool:
    """Whether quotes come in pairs, each around a whole field or doubled inside one."""
    text = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(text == _QUOTE)
    # Before the first byte, index -1 finds the final newline.
    outside = np.concatenate([text[quotes[::2] - 1], text[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, [*separator, _QUOTE, _NEWLINE]).all())


def _quote_again(data: bytes, separator: bytes) -> bytes:
    """Drop the padding around quoted fields, and keep a stray quote (`5" tube`) as text."""
    ends = re.escape(separator) + rb"\n"
    padding = b"" if separator == b" " else b" *"
    field = re.compile(
        rb'(?<![^%b])(?:%b("(?:[^"]|"")*+")%b(?=[%b])|([^%b"]*+"[^%b]*))'
        % (ends, padding, padding, ends, ends, ends)
    )
    return field.sub(lambda match: match[1] or b'"%b"' % match[2].replace(b'"', b'""'), data)


def _count_fields(data: bytes, separator: bytes, source: str) -> Ints:
    """Count the fields of each row. polars would fill a short row with nulls in silence."""
    text = np.frombuffer(data, np.uint8)
    line_ends = np.flatnonzero(text == _NEWLINE)
    is_separator = text == ord(separator)
    line_widths = _count_between(is_separator, line_ends) + 1
    if b'"' not in data:
        return line_widths
    is_bare = ~np.logical_xor.accumulate(text == _QUOTE)
    ends_row = is_bare[line_ends]
    row_widths = _count_between(is_separator & is_bare, line_ends[ends_row]) + 1
    is_whole_row = line_widths >= max(np.median(row_widths), 2)
    swallowing = np.flatnonzero(~ends_row[:-1] & is_whole_row[:-1] & is_whole_row[1:])
    if swallowing.size:
        raise InputError(
            f'{source}, line {swallowing[0] + 1}: a quote (") is not closed, and takes in the '
            "next row. Close or remove it."
        )
    return row_widths


def _count_between(flags: Bools, ends: Ints) -> Ints:
    """Count the flags set between each end and the one before, as bits, eight at a time."""
    packed = np.packbits(flags, bitorder="little")
    byte, bit = np.divmod(ends, 8)
    through_byte = np.cumsum(np.bitwise_count(packed), dtype=np.uint32)[byte]
    before = through_byte - np.bitwise_count(packed[byte] >> bit.astype(np.uint8))
    return np.diff(before, prepend=np.uint32(0)).astype(np.int64)
