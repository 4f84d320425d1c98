"""Setting a damaged spool aside, and saving what can still be read of it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import orjson

from heliospec.core import times
from heliospec.core.errors import UnavailableError, reason
from heliospec_acquisition.spool import Entry, Parcel, Spool, Unchecked

_PAGE_BYTES, _AT_ONCE = 4096, 5000
# The types of each table's columns, after its key.
_TABLES: dict[str, tuple[type, ...]] = {
    "reading": (str, bytes),
    "quarantine": (int, str, bytes, str),
    "unchecked": (int, str, bytes, str, int, int),
    "state": (bytes,),
}


def replace_damaged(path: Path, limit: int) -> tuple[Spool, str]:
    """A new spool in its place, and what was done."""
    aside = path.with_name(f"{path.name}.damaged-{times.now() // times.SECOND}")
    try:
        for ending in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{path}{ending}").rename(f"{aside}{ending}")
    except OSError as error:
        raise UnavailableError(f"{path} is damaged, and cannot be set aside: {reason(error)}") from None
    spool = Spool(path, 2**62)
    with suppress(OSError, UnavailableError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        _copy_out(_readable(aside, Path(scratch)), spool)
    spool.limit = limit
    saved = spool.backlog + spool.unchecked + spool.quarantined
    return spool, f"the spool was damaged; {saved:,} readings were saved from it, and it is kept as {aside}"


def _readable(damaged: Path, scratch: Path) -> Path:
    """A copy. If its first page is spoilt, it gets that of an empty spool, whose tables start on the same pages."""
    copy = shutil.copy(damaged, scratch / "copy")
    with suppress(FileNotFoundError):
        shutil.copy(f"{damaged}-wal", f"{copy}-wal")
    with suppress(sqlite3.Error), closing(_opened(copy)) as connection:
        connection.execute("SELECT * FROM reading WHERE 0")
        return Path(copy)
    Spool(scratch / "empty", 1).close()
    first = bytearray((scratch / "empty").read_bytes()[:_PAGE_BYTES])
    first[28:32] = bytes(4)  # no count of pages, so the file's size counts
    with Path(copy).open("r+b") as file:
        file.write(first)
    return Path(copy)


def _opened(path: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(path)
    # SQLite then reads on where the file is shorter than its header says.
    connection.execute("PRAGMA writable_schema = ON")
    return connection


def _copy_out(path: Path, spool: Spool) -> None:
    with suppress(sqlite3.Error), closing(_opened(path)) as connection:
        for table, kinds in _TABLES.items():
            parcel = Parcel()
            for count, row in enumerate(_rows(connection, table), 1):
                if tuple(map(type, row[1:])) == kinds:
                    with suppress(orjson.JSONDecodeError, ValueError, TypeError, KeyError):
                        _pack(parcel, table, row)
                if not count % _AT_ONCE:
                    spool.add(parcel)
                    parcel = Parcel()
            spool.add(parcel)


def _pack(parcel: Parcel, table: str, row: tuple[Any, ...]) -> None:
    if table == "state":
        # Without its cursor a source is read again from the start, which brings back what was lost.
        parcel.state |= {row[0]: orjson.loads(row[1])} if row[0] != "cursor" else {}
        return
    entry = Entry(*(row if table == "reading" else row[1:4]))
    if orjson.loads(entry.payload)["time"][:19] != times.iso(entry.time_us)[:19]:
        return
    if table == "reading":
        parcel.entries.append(entry)
    elif table == "quarantine":
        parcel.refused.append((entry, row[4]))
    elif not row[6]:
        parcel.unchecked.append(Unchecked(entry, row[4], row[5]))


def _rows(connection: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """In runs between the bad pages. Ever longer leaps land in the next run, which is then read both ways."""
    done, start, leap = -(2**63), -(2**63), 1
    while start < 2**62:
        last = None
        try:
            for row in connection.execute(f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY 1", (start,)):
                last = row[0]
                yield row[1:]
            finished = True
        except sqlite3.Error:
            finished = False
        if start > done and (finished or last is not None):
            with suppress(sqlite3.Error):
                query = f"SELECT * FROM {table} WHERE rowid > ? AND rowid <= ? ORDER BY rowid DESC"
                yield from connection.execute(query, (done, start))
        if finished:
            return
        if last is not None and last > start:
            done, leap = last, 1
        start, leap = max(done, 0) + leap, leap + leap // 4 + 1
