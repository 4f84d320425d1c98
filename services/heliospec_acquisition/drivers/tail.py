"""The finished lines of a text file that is still being written."""

import hashlib
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from heliospec.core.errors import HeliospecError
from heliospec.disk import text

_CHUNK = 4 * text.LONGEST_LINE
_FIRST_CHUNK = 1 << 18


class Position(NamedTuple):
    offset: int
    line: int
    check: int
    """Of the bytes just before the offset, which shows if the file has been written anew."""


class Tail:
    def __init__(self, file: BinaryIO, encoding: str | None) -> None:
        self._file = file
        self._encoding, self._start = text.detect_encoding(file.read(4096), encoding)
        self._ends = [end.encode(self._encoding) for end in "\r\n"]

    def identity(self, first_row: int, settled: bool) -> str | None:
        """A digest of the file up to its first row, once that row is finished."""
        head: list[str] = []
        for _, lines, _ in self.after(None, settled):
            head += lines
            if len(head) >= first_row:
                return hashlib.sha256("\n".join(head[:first_row]).encode()).hexdigest()[:16]
        return None

    def continues(self, position: Position) -> bool:
        return self._position(position.offset, position.line) == position

    def after(self, position: Position | None, settled: bool) -> Iterator[tuple[int, list[str], Position]]:
        """Blocks of lines, each with its first line's number and the position after it.

        A last line with no end counts only when the file has `settled`, and then without its last number, which may
        be half of one. The position stays before it: should it be finished after all, it is read again.
        """
        if position is None or not self.continues(position):
            position = self._position(self._start, 1)
        while True:
            self._file.seek(position.offset)
            chunk = self._file.read(_FIRST_CHUNK)
            if not self._finished(chunk):
                chunk += self._file.read(_CHUNK)
            if not (size := self._finished(chunk)):
                break
            content = self._decode(chunk[:size]).replace("\r\n", "\n").replace("\r", "\n")
            self._file.seek(max(position.offset - len(self._ends[0]), 0))
            # The last read may have ended between a CR and its LF.
            split_pair = chunk.startswith(self._ends[1]) and self._file.read(len(self._ends[0])) == self._ends[0]
            lines = content.split("\n")[split_pair:-1]
            first, position = position.line, self._position(position.offset + size, position.line + len(lines))
            yield first, lines, position
        if len(chunk) > _CHUNK:
            raise HeliospecError(f"{self._file.name}, line {position.line}: longer than the limit")
        if chunk and settled:
            yield position.line, [_without_last_cell(self._decode(chunk))], position

    def _finished(self, chunk: bytes) -> int:
        """How many of the bytes are whole lines."""
        width, stop = len(self._ends[0]), len(chunk)
        while (found := max(chunk.rfind(end, 0, stop) for end in self._ends)) >= 0 and found % width:
            stop = found + width - 1
        return 0 if found < 0 else found + width

    def _decode(self, data: bytes) -> str:
        return data.decode(self._encoding, text.FALLBACK if self._encoding == "utf-8" else "replace")

    def _position(self, offset: int, line: int) -> Position:
        self._file.seek(max(offset - 256, 0))
        return Position(offset, line, zlib.crc32(self._file.read(min(offset, 256))))


def _without_last_cell(line: str) -> str:
    delimiter = next((mark for mark in "\t;|" if mark in line), ",")
    return line[: line.rfind(delimiter) + 1]
