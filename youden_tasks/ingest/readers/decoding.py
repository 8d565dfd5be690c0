"""Bytes in any usual encoding to UTF-8 with plain line ends, with a guess where none is stated."""

import codecs
import re
from collections.abc import Sequence

from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.problems import InputLog
from youden_tasks.ingest.readers.options import ReadOptions

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHER_ALPHABETS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874")
# The byte pairs of each standard's everyday characters and punctuation. Korean comes first: its
# pairs are Chinese ones too, but half of the Chinese ones are no Korean syllables.
_EVERYDAY = {
    "cp949": rb"[\xa1-\xa3\xa5\xa7\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x87-\x98][\x40-\x7e\x80-\xfc]",
}
_FEWEST_KOREAN_PAIRS = 5
_MOSTLY = 0.8
_SAMPLE_BYTES = 100_000
_SIGNS = "µ°±²³®©™×÷–—‘’“”„«»…€£§·‰¼½¾ºª´\u00a0\u00ad"
_ODD_LETTERS = "ƒˆªºÐÞðþ"


def decode_text_file(data: bytes, source: str, options: ReadOptions, log: InputLog) -> bytes:
    """Return a file's text in UTF-8, and note a guessed encoding. Refuse an empty file."""
    text, guessed = to_utf8(data, source, options.encoding, options.words)
    if not text or text.isspace():
        raise SourceUnavailableError(f"{source} is empty.")
    if guessed:
        message = f"{source} is not valid UTF-8 and was read as {guessed}. If names look wrong, set"
        log.note("encoding", None, 1, f"{message} encoding.")
    return text


def to_utf8(
    data: bytes, source: str, encoding: str | None = None, words: Sequence[str] = ()
) -> tuple[bytes, str | None]:
    """Return the text in UTF-8, and its encoding if that was guessed with the help of `words`."""
    declared = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    declared = declared or _unmarked_utf16(data)
    if not declared and b"\0" in data:
        # Fixed-width exports pad a field with them.
        data = re.sub(rb'(?<!\0)\0++(?=[,;|\t\r\n"])', b"", data)
    if not declared and b"\0" in data:
        raise InputError(
            f"{source} is not text, and in no format that is known here, or it is damaged. "
            "Export it again as CSV, Excel or Parquet."
        )
    guessed = None
    if declared or not data.isascii():
        try:
            text = data.decode(declared or "utf-8")
        except UnicodeError as error:
            if declared:
                raise InputError(
                    f"{source} is not valid {declared} ({error}). "
                    "Save it again as UTF-8, or correct the setting encoding."
                ) from None
            text, guessed = _decode_by_guess(data, words)
        # Files that were joined end to end carry a mark in the middle too.
        data = text.replace("\ufeff", "").encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), guessed


def _unmarked_utf16(data: bytes) -> str | None:
    """Name the UTF-16 of a text without a byte order mark, told by its zero bytes; or None."""
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_by_guess(data: bytes, words: Sequence[str]) -> tuple[str, str]:
    """Decode bytes that are not valid UTF-8. Return the text and the name of its encoding."""
    text = data.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    # By chance, some pairs of Chinese bytes are UTF-8 too, but seldom most of the different words.
    spellings = set(re.findall("[^\0-\x7f]+", text))
    if sum(not stray.search(word) for word in spellings) >= len(spellings) / 2:
        # Lines that a Windows program added to a UTF-8 file.
        mended = stray.sub(lambda match: _as_cp1252(match[0]), text)
        return mended, "UTF-8 with some cp1252"
    encoding = guess_code_page(data, words)
    return data.decode(encoding, errors="replace"), encoding


def _as_cp1252(escaped_byte: str) -> str:
    """Read as cp1252 a byte that UTF-8 could not decode, and left as a surrogate."""
    return escaped_byte.encode(errors="surrogateescape").decode("cp1252", errors="replace")


def guess_code_page(data: bytes, words: Sequence[str] = ()) -> str:
    """Guess the encoding of a text that is not UTF-8, and that should hold these `words`."""
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(lines)[:_SAMPLE_BYTES].rpartition(b"\n")[0] or next(iter(lines))
    known = (*_LATIN, *_OTHER_ALPHABETS, *reversed(_EVERYDAY))
    readings = {name: text for name in known if (text := _decode_or_none(sample, name))}
    for word in (word.casefold() for word in words if not word.isascii()):
        with_word = {name: text for name, text in readings.items() if word in text.casefold()}
        readings = with_word or readings
    if len(readings) == 1:
        return next(iter(readings))
    latin = {name: _share_like_latin(readings[name]) for name in _LATIN if name in readings}
    if latin and max(latin.values()) >= _MOSTLY:
        return max(latin, key=latin.__getitem__)
    eastern = {name: _share_everyday(sample, name) for name in _EVERYDAY if name in readings}
    if eastern and max(eastern.values()) >= _MOSTLY:
        return max(eastern, key=eastern.__getitem__)
    # A table has too few words for a general detector, so that is asked last.
    return _ask_detector(sample, [name for name in readings if name not in _LATIN]) or "cp1252"


def _decode_or_none(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _share_like_latin(text: str) -> float:
    """Return the share of the words outside ASCII that are a lone sign or have a few accents."""
    words = set(re.findall(r"([A-Za-z]?)([^\0-\x7f]+)(?=([A-Za-z]?))", text))

    def is_like_latin(before: str, inner: str, after: str) -> bool:
        letters = inner.strip(_SIGNS)
        if not letters:
            return len(inner) == 1 or "\u00a0" in inner
        # A capital does not follow a small letter within a word.
        is_cased = not (before.islower() and letters[0].isupper())
        is_accented = letters.isalpha() and not set(letters) & set(_ODD_LETTERS)
        is_short = len(inner) == 1 or (len(inner) <= 3 and bool(before or after))
        return is_accented and is_cased and is_short

    return sum(is_like_latin(*word) for word in words) / max(len(words), 1)


def _share_everyday(data: bytes, encoding: str) -> float:
    """Return the share of the byte pairs that are everyday characters of an Asian encoding."""
    pairs = set(re.findall(rb"[\x81-\xfe].?", data))
    if encoding == "cp949" and len(pairs) < _FEWEST_KOREAN_PAIRS:
        return 0.0
    return sum(bool(re.fullmatch(_EVERYDAY[encoding], pair)) for pair in pairs) / max(len(pairs), 1)


def _ask_detector(data: bytes, candidates: list[str]) -> str | None:
    """Let charset-normalizer choose an encoding; None for a few accents, which it misjudges."""
    lengths = [len(word) for word in re.findall(rb"[\x80-\xff]+", data)]
    if not candidates or sum(length for length in lengths if length > 2) < sum(lengths) / 2:
        return None
    from charset_normalizer import from_bytes

    # The numbers between the words would only dilute them.
    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", data)))
    best = from_bytes(words, cp_isolation=candidates).best()
    return best.encoding if best else candidates[0]
