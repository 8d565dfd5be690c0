"""Showing the characters that would steer a terminal, or turn round the text beside them."""

import logging
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

# Control characters but the tab and the line feed; line separators; marks of text direction.
_CODES = (
    *range(0x09),
    *range(0x0B, 0x20),
    *range(0x7F, 0xA0),
    *(0x061C, 0x200E, 0x200F),
    *range(0x2028, 0x202F),
    *range(0x2066, 0x206A),
)
_ESCAPES = {chr(code): ascii(chr(code)).strip("'") for code in _CODES}
_HIDDEN = re.compile(f"[{''.join(_ESCAPES)}]")


def visible(text: str) -> str:
    r"""Return the text with each such character written as Python would: \x1b, \u202e."""
    return _HIDDEN.sub(lambda match: _ESCAPES[match[0]], text)


def visible_text(texts: "pl.Expr") -> "pl.Expr":
    """Do as `visible` does, to columns of text."""
    return texts.str.replace_many(list(_ESCAPES), list(_ESCAPES.values()))


def make_visible(record: logging.LogRecord) -> bool:
    """Apply `visible` to a log record's message, and let it pass: a filter for handlers."""
    record.msg = visible(record.getMessage())
    record.args = None
    return True
