"""Opening a versioned SQLite file: the store's, and each spool's."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heliospec.core.errors import HeliospecError, UnavailableError, reason


class DamagedError(UnavailableError):
    """The file is no longer a sound database."""


def connect(path: Path, schema: str, version: int) -> sqlite3.Connection:
    """A file of a later version is refused and left as it is. Any other gets what it lacks of the schema."""
    connection = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, timeout=30, check_same_thread=False)
        (found,) = connection.execute("PRAGMA user_version").fetchone()
        if found <= version:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
        if found < version:
            connection.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version}; COMMIT")
    except (OSError, sqlite3.Error) as error:
        if connection:
            connection.close()
        raise _ours(error, f"{path}: cannot be opened") from None
    if found > version:
        connection.close()
        raise HeliospecError(f"{path} has format {found}, from a later version of heliospec; upgrade this one")
    return connection


@contextmanager
def transaction(connection: sqlite3.Connection, path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with connection:
            yield connection
    except sqlite3.Error as error:
        raise _ours(error, path) from None


def _ours(error: Exception, where: object) -> UnavailableError:
    damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return (DamagedError if damaged else UnavailableError)(f"{where}: {reason(error)}")
