"""Unpacking gzip, bzip2, xz and zip, within limits that keep a small file from filling memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from youden_tasks.errors import InputError, SourceUnavailableError
from youden_tasks.ingest.problems import InputLog, listed
from youden_tasks.ingest.readers.options import ReadOptions

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    # The digit is the size of the blocks. The first block begins with the digits of pi.
    **{b"BZh%d1AY&SY" % digit: bz2.open for digit in range(1, 10)},
}
MARKS = tuple(_OPENERS)
_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_IN_A_WORKBOOK = re.compile(r"xl/workbook\.(xml|bin)|content\.xml")
_IN_A_DOCUMENT = {
    "word/document.xml": "a Word document. Copy its table into a spreadsheet",
    "ppt/presentation.xml": "a presentation. Copy its table into a spreadsheet",
    "Index/Document.iwa": "a file of Apple's Numbers or Pages. Export it as Excel or CSV",
}
# What accompanies a table: hidden files, descriptions and checksums.
_NO_TABLE = re.compile(
    r"(.*/)?(__MACOSX/.*|\.[^/]*|~\$[^/]*|thumbs\.db|index|[^/]*(read_?me|licen[cs]e|checksum)[^/]*"
    r"|[^/]*\.(pdf|docx?|md|names|sas7bcat|md5|sha256|png|jpe?g|html?))",
    re.IGNORECASE,
)
_BYTES_AT_ONCE = 1 << 22


class Packed(NamedTuple):
    stream: IO[bytes]
    name: str


def open_packed(data: bytes, source: str, options: ReadOptions, log: InputLog) -> Packed | None:
    """Open what packed `data` holds. Return None if it is not packed, or is a workbook's zip."""
    for mark, opener in _OPENERS.items():
        if data.startswith(mark):
            return Packed(opener(io.BytesIO(data)), source)
    if not data.startswith(_ZIP_MARKS):
        return None
    with unpacking(source):
        archive = zipfile.ZipFile(io.BytesIO(data))
        files = [member for member in archive.infolist() if not member.is_dir()]
        if any(_IN_A_WORKBOOK.fullmatch(member.filename) for member in files):
            _check_unpacked_size(sum(member.file_size for member in files), source, options)
            return None
        member = _only_table(files, source, log)
        _check_unpacked_size(member.file_size, source, options)
        if member.flag_bits & 1:
            raise InputError(f"{source} is protected by a password. Unpack it first.")
        return Packed(archive.open(member), f"{PurePosixPath(member.filename).name} in {source}")


def _only_table(files: list[zipfile.ZipInfo], source: str, log: InputLog) -> zipfile.ZipInfo:
    """Return the one member of a zip that may be a table. Refuse none or several."""
    for member in files:
        if member.filename in _IN_A_DOCUMENT:
            raise InputError(f"{source} is {_IN_A_DOCUMENT[member.filename]}.")
    tables = [member for member in files if not _NO_TABLE.fullmatch(member.filename)]
    if len(tables) != 1:
        names = listed(member.filename for member in tables)
        holding = f"{len(tables):,}: {names}" if tables else "none"
        raise InputError(
            f"{source} must hold one table, and holds {holding}. Unpack it, and name the files "
            "that you mean in data and samples."
        )
    others = [member.filename for member in files if member is not tables[0]]
    message = f"Read {tables[0].filename} of {source}, not {listed(others)}."
    log.note("other_files", None, len(others), message)
    return tables[0]


@contextmanager
def unpacking(source: str) -> Iterator[None]:
    """Turn the errors of a broken archive into ours, which name the `source`."""
    try:
        yield
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(
            f"{source} is packed in a way that is not read. Unpack it first."
        ) from None
    except (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise SourceUnavailableError(
            f"{source} cannot be unpacked: it is cut off, damaged or still being written."
        ) from None


def read_within_limits(
    head: bytes,
    stream: IO[bytes],
    source: str,
    options: ReadOptions,
    has_lines: bool,
    is_packed: bool,
) -> bytes:
    """Return `head` and the rest of `stream`, and raise as soon as a limit is passed."""
    contents = io.BytesIO()
    piece = head
    line_length = 0
    while piece:
        contents.write(piece)
        if is_packed:
            _check_unpacked_size(contents.tell(), source, options)
        ends = [at for at in (piece.find(b"\n"), piece.find(b"\r")) if at >= 0]
        if has_lines and line_length + min(ends, default=len(piece)) > options.max_line_bytes:
            raise InputError(
                f"{source} has a line of over {options.max_line_bytes // 10**6:,} MB, which is the "
                "limit. If it is a table, give each row a line, or save it as Parquet."
            )
        last_end = max(piece.rfind(b"\n"), piece.rfind(b"\r"))
        line_length = len(piece) - 1 - last_end if ends else line_length + len(piece)
        piece = stream.read(_BYTES_AT_ONCE)
    return contents.getvalue()


def _check_unpacked_size(size: int, source: str, options: ReadOptions) -> None:
    if size > options.max_unpacked_bytes:
        raise InputError(
            f"{source} unpacks to over {options.max_unpacked_bytes / 10**9:g} GB, which is the "
            "limit. Save it as Parquet, or raise max_values if you mean it and have the memory."
        )
