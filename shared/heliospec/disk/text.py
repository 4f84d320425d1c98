"""From a file's bytes to its lines, whatever saved it."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from heliospec.core.errors import HeliospecError, reason
from heliospec.disk import sheets

log = logging.getLogger(__name__)

LONGEST_LINE = 1 << 20
_BLOCK = 1 << 21
_LARGEST_DOCUMENT = 1 << 25
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]
_NOT_TEXT = {
    b"PK\x03\x04": "a compressed workbook or zip archive; unpack it",
    b"PAR1": "a compressed Parquet file; unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old format; save it as .xlsx or CSV",
    b"\x89HDF": "netCDF or HDF, not a text table",
    b"CDF\x01": "netCDF, not a text table",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Numbers and stamps are ASCII in every code page, so a wrong guess can only misspell a title or a unit.
FALLBACK = "heliospec-cp1252"
codecs.register_error(FALLBACK, _as_windows_1252)


class Problems:
    """Counts the rows that had to be left out, and reports the first of them."""

    SHOWN = 20

    def __init__(self, strict: bool = False, quiet: bool = False) -> None:
        self.strict, self._quiet = strict, quiet
        self.bad_rows = 0
        self.repeats = 0

    def bad_row(self, path: Path, line: int, why: str) -> None:
        if self.strict:
            raise HeliospecError(f"{path}, line {line}: {why}")
        self.bad_rows += 1
        if self._quiet:
            return
        if self.bad_rows <= self.SHOWN:
            log.warning("%s, line %d: %s; row left out", path, line, why)
        elif self.bad_rows == self.SHOWN + 1:
            log.warning("%s: further bad rows are only counted", path)


def unpacker(start: bytes) -> Callable[[BinaryIO], object] | None:
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return bz2.open
    return gzip.open if start.startswith(b"\x1f\x8b") else lzma.open if start.startswith(b"\xfd7zXZ") else None


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """The file's content, unpacked if it is gzip, bzip2 or xz, and as CSV if it is a workbook or Parquet."""
    try:
        with path.open("rb") as file:
            if sheets.recognises(start := file.peek(10)):
                with sheets.as_csv(path, start).open("rb") as converted:
                    yield converted
            else:
                yield cast(BinaryIO, unpack(file)) if (unpack := unpacker(start)) else file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise HeliospecError(f"{path}: cannot be read: {reason(error)}") from None


def is_sheet(path: Path) -> bool:
    """Of a file that has been opened before."""
    with path.open("rb") as file:
        return sheets.recognises(file.read(4))


def first_bytes(path: Path, count: int = 4096) -> bytes:
    with open_bytes(path) as file:
        return file.read(count)


def detect_encoding(start: bytes, declared: str | None = None) -> tuple[str, int]:
    """The encoding of a file that starts so, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, len(mark)
    for encoding, letters, zeros in (("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2])):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding, 0
    return declared or "utf-8", 0


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[io.TextIOWrapper]:
    start = first_bytes(path)
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise HeliospecError(f"{path}: this is {kind}")
    encoding, mark = detect_encoding(start, encoding)
    with open_bytes(path) as file:
        file.read(mark)
        yield io.TextIOWrapper(file, encoding, FALLBACK if encoding == "utf-8" else "replace")


def read_text(path: Path, encoding: str | None = None) -> str:
    """A whole small file."""
    with open_text(path, encoding) as file:
        text = file.read(_LARGEST_DOCUMENT + 1)
    if len(text) > _LARGEST_DOCUMENT:
        raise HeliospecError(f"{path}: larger than the limit of {_LARGEST_DOCUMENT >> 20} MB for this kind of file")
    return text


def first_text(path: Path) -> str:
    """Enough of a file to tell what it is."""
    start = first_bytes(path, 8192)
    encoding, mark = detect_encoding(start)
    return start[mark:].decode(encoding, "replace").replace("\r", "\n")


def text_blocks(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Whole lines a few megabytes at a time, with the number of the first. Every line has its end."""
    number, rest = 1, ""
    with open_text(path, encoding) as file:
        while text := file.read(_BLOCK):
            text = rest + text + "\n" * (len(text) < _BLOCK and not text.endswith("\n"))
            if _may_have_a_long_line(text):
                for place, line in enumerate(text.split("\n"), number):
                    if len(line) > LONGEST_LINE:
                        raise HeliospecError(
                            f"{path}, line {place}: longer than the limit of {LONGEST_LINE:,} characters"
                        )
            end = text.rfind("\n") + 1
            yield number, text[:end]
            number, rest = number + text.count("\n"), text[end:]
    if rest:
        yield number, rest + "\n"


def lines_of(block: str) -> list[str]:
    return block.split("\n")[:-1]


def line_blocks(path: Path, encoding: str | None = None) -> Iterator[tuple[int, list[str]]]:
    return ((number, lines_of(block)) for number, block in text_blocks(path, encoding))


def _may_have_a_long_line(text: str) -> bool:
    """One that is over the limit would cover the whole of one of these stretches."""
    half = LONGEST_LINE // 2
    return any(text.find("\n", at, at + half) < 0 for at in range(0, len(text) - half + 1, half))
