"""Output to a log or terminal whose encoding lacks some of our signs."""

import codecs
import sys

_HANDLER = "youden_plain"
_PLAIN = {"≥": ">=", "≤": "<=", "±": "+/-", "×": "x", "∞": "inf", "…": "...", "→": "->"}
_PLAIN |= dict.fromkeys("−–—", "-") | dict.fromkeys("‘’", "'") | dict.fromkeys("“”", '"')


def write_plainly_where_needed() -> None:
    """Make stdout and stderr write >= for a ≥ that they cannot encode, and so on."""
    codecs.register_error(_HANDLER, _plain_signs)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)


def _plain_signs(error: UnicodeError) -> tuple[str, int]:
    """Return ASCII for what could not be encoded: a sign's plain form, or else an escape code."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    plain = error.object[error.start : error.end].translate(str.maketrans(_PLAIN))
    return plain.encode("ascii", "backslashreplace").decode(), error.end
