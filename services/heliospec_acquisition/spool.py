"""One instrument's readings on disk until their receipts come, and its quarantine."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

import orjson

from heliospec.config.settings import Settings
from heliospec.core.errors import UnavailableError
from heliospec.disk import database

FORMAT = 1
_SCHEMA = """
    CREATE TABLE IF NOT EXISTS reading (time INTEGER PRIMARY KEY, site TEXT NOT NULL, payload BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS quarantine (
        id INTEGER PRIMARY KEY, time INTEGER NOT NULL, site TEXT NOT NULL, payload BLOB NOT NULL, reason TEXT NOT NULL
    );
    CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value BLOB NOT NULL)
"""
_SET_ASIDE = "INSERT INTO quarantine (time, site, payload, reason) VALUES (?, ?, ?, ?)"
_CLASH = "another reading in the spool has the same time"


class Entry(NamedTuple):
    time_us: int
    site: str
    payload: bytes


def spool_path(settings: Settings, instrument: str) -> Path:
    return settings.state_dir / "spool" / f"{instrument}.sqlite"


class Spool:
    """Safe to share between threads. Any method may raise UnavailableError, and has then changed nothing."""

    def __init__(self, path: Path, limit: int) -> None:
        self.path, self.limit = path, limit
        self._connection = database.connect(path, _SCHEMA, FORMAT)
        self._connection.execute("PRAGMA cache_size = -512")
        self._lock = threading.Lock()
        self._version = None
        self.backlog = self.quarantined = 0
        self.recount()

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        with self._lock:
            counts = self.backlog, self.quarantined
            try:
                with database.transaction(self._connection, self.path) as connection:
                    yield connection
            except UnavailableError:
                self.backlog, self.quarantined = counts
                raise

    def recount(self) -> None:
        """Notice what another process has done, such as `heliospec quarantine --resend`."""
        with self._transaction() as connection:
            (version,) = connection.execute("PRAGMA data_version").fetchone()
            if version != self._version:
                counts = "SELECT (SELECT count(*) FROM reading), (SELECT count(*) FROM quarantine)"
                self.backlog, self.quarantined = connection.execute(counts).fetchone()
                self._version = version

    def add(self, entries: Sequence[Entry], refused: Sequence[tuple[Entry, str]], state: dict[str, Any]) -> list[Entry]:
        """Readings and the state that says they have been taken, together or not at all. Returns those that are new."""
        with self._transaction() as connection:
            if entries and self.backlog + len(entries) > self.limit:
                raise UnavailableError(f"the spool is at its limit of {self.limit:,} readings (spool.max_readings)")
            new, aside = [], list(refused)
            for entry in entries:
                if connection.execute("INSERT OR IGNORE INTO reading VALUES (?, ?, ?)", entry).rowcount:
                    new.append(entry)
                elif connection.execute("SELECT * FROM reading WHERE time = ?", entry[:1]).fetchone() != entry:
                    aside.append((entry, _CLASH))
            connection.executemany(_SET_ASIDE, [(*entry, why) for entry, why in aside])
            connection.executemany("REPLACE INTO state VALUES (?, ?)", [(k, orjson.dumps(v)) for k, v in state.items()])
            self.backlog += len(new)
            self.quarantined += len(aside)
        return new

    def state(self, key: str) -> Any:
        with self._transaction() as connection:
            row = connection.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
        return row and orjson.loads(row[0])

    def after(self, time_us: int, count: int) -> list[Entry]:
        with self._transaction() as connection:
            rows = connection.execute("SELECT * FROM reading WHERE time > ? ORDER BY time LIMIT ?", (time_us, count))
            return list(map(Entry._make, rows))

    def release(self, site: str, time_us: Sequence[int]) -> None:
        """Forget readings that a receipt has named."""
        with self._transaction() as connection:
            rows = [(moment, site) for moment in time_us]
            self.backlog -= connection.executemany("DELETE FROM reading WHERE time = ? AND site = ?", rows).rowcount

    def set_aside(self, site: str, time_us: int, reason: str) -> bool:
        with self._transaction() as connection:
            row = connection.execute("SELECT * FROM reading WHERE time = ? AND site = ?", (time_us, site)).fetchone()
            if row:
                connection.execute(_SET_ASIDE, (*row, reason))
                connection.execute("DELETE FROM reading WHERE time = ?", (time_us,))
                self.backlog -= 1
                self.quarantined += 1
        return bool(row)

    def in_quarantine(self) -> Iterator[tuple[int, Entry, str]]:
        """Each reading's number, the reading and the reason."""
        last = 0
        while True:
            with self._transaction() as connection:
                rows = connection.execute(
                    "SELECT * FROM quarantine WHERE id > ? ORDER BY id LIMIT 500", (last,)
                ).fetchall()
            if not rows:
                return
            last = rows[-1][0]
            yield from ((row[0], Entry(*row[1:4]), row[4]) for row in rows)

    def restore(self, entries: dict[int, Entry]) -> int:
        """Move readings from the quarantine back, by number. One whose time is taken stays. Returns how many moved."""
        moved = 0
        with self._transaction() as connection:
            for number, entry in entries.items():
                if connection.execute("INSERT OR IGNORE INTO reading VALUES (?, ?, ?)", entry).rowcount:
                    moved += connection.execute("DELETE FROM quarantine WHERE id = ?", (number,)).rowcount
            self.backlog += moved
            self.quarantined -= moved
        return moved
