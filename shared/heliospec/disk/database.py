"""Opening a versioned SQLite file: the store's, and each spool's."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heliospec.core.errors import HeliospecError, UnavailableError, reason


def connect(path: Path, schema: str, version: int) -> sqlite3.Connection:
    """A new file gets the schema and the version. A file of a later version is refused and left as it is."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, timeout=30, check_same_thread=False)
        (found,) = connection.execute("PRAGMA user_version").fetchone()
        if found > version:
            connection.close()
            raise HeliospecError(f"{path} has format {found}, from a later version of heliospec; upgrade this one")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        if not found:
            connection.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version}; COMMIT")
    except (OSError, sqlite3.Error) as error:
        raise HeliospecError(f"{path}: cannot be opened: {reason(error)}") from None
    return connection


@contextmanager
def transaction(connection: sqlite3.Connection, path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with connection:
            yield connection
    except sqlite3.Error as error:
        raise UnavailableError(f"{path}: {reason(error)}") from None
