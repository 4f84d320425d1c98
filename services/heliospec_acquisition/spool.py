"""One instrument's readings on disk until their receipts come, and its quarantine."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

import orjson

from heliospec.config.settings import Settings
from heliospec.core import times
from heliospec.core.errors import UnavailableError
from heliospec.disk import database

FORMAT = 2
# `unchecked` has live readings whose true time is not known yet. One that is `lent` is in `reading` too, as stamped,
# for a server that cannot tell the time. `kept` has readings after their receipts.
SCHEMA = """
    CREATE TABLE IF NOT EXISTS reading (time INTEGER PRIMARY KEY, site TEXT NOT NULL, payload BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS quarantine (
        id INTEGER PRIMARY KEY, time INTEGER NOT NULL, site TEXT NOT NULL, payload BLOB NOT NULL, reason TEXT NOT NULL
    );
    CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS unchecked (
        id INTEGER PRIMARY KEY, time INTEGER NOT NULL, site TEXT NOT NULL, payload BLOB NOT NULL,
        boot TEXT NOT NULL, uptime INTEGER NOT NULL, lent INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX IF NOT EXISTS lent ON unchecked (lent, time);
    CREATE TABLE IF NOT EXISTS kept (
        time INTEGER PRIMARY KEY, site TEXT NOT NULL, payload BLOB NOT NULL, since INTEGER NOT NULL
    )
"""
_SET_ASIDE = "INSERT INTO quarantine (time, site, payload, reason) VALUES (?, ?, ?, ?)"
_NAMED = "WHERE time IN (SELECT value FROM json_each(?)) AND site = ?"
_CLASH = "another reading in the spool has the same time"
_COUNTS = """
    SELECT (SELECT count(*) FROM reading), (SELECT count(*) FROM quarantine),
        (SELECT count(*) FROM unchecked WHERE lent = 0), (SELECT count(*) FROM unchecked WHERE lent = 1)
"""


class Entry(NamedTuple):
    time_us: int
    site: str
    payload: bytes

    def moved(self, by_us: int) -> "Entry":
        if not by_us:
            return self
        time_us = self.time_us + by_us
        return Entry(time_us, self.site, orjson.dumps(orjson.loads(self.payload) | {"time": times.iso(time_us)}))


class Unchecked(NamedTuple):
    entry: Entry
    boot: str
    uptime_us: int


@dataclass
class Parcel:
    """What goes into a spool together or not at all."""

    entries: list[Entry] = field(default_factory=list)
    refused: list[tuple[Entry, str]] = field(default_factory=list)
    unchecked: list[Unchecked] = field(default_factory=list)
    state: dict[str, Any] = field(default_factory=dict)


def spool_path(settings: Settings, instrument: str) -> Path:
    return settings.state_dir / "spool" / f"{instrument}.sqlite"


class Spool:
    """Safe to share between threads. Any method may raise UnavailableError, and has then changed nothing."""

    def __init__(self, path: Path, limit: int) -> None:
        self.path, self.limit = path, limit
        self._connection = database.connect(path, SCHEMA, FORMAT)
        self._lock = threading.Lock()
        self._version = None
        self.backlog = self.quarantined = self.unchecked = self.lent = 0
        try:
            self._select("PRAGMA cache_size = -512")
            self.recount()
        except UnavailableError:
            self.close()
            raise

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        with self._lock:
            counts = self.backlog, self.quarantined, self.unchecked, self.lent
            try:
                with database.transaction(self._connection, self.path) as connection:
                    yield connection
            except UnavailableError:
                self.backlog, self.quarantined, self.unchecked, self.lent = counts
                raise

    def _select(self, query: str, *parameters: object) -> list[Any]:
        with self._transaction() as connection:
            return connection.execute(query, parameters).fetchall()

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def recount(self) -> None:
        """Notice what another process has done, such as `heliospec quarantine --resend`."""
        with self._transaction() as connection:
            (version,) = connection.execute("PRAGMA data_version").fetchone()
            if version != self._version:
                self.backlog, self.quarantined, self.unchecked, self.lent = connection.execute(_COUNTS).fetchone()
                self._version = version

    def add(self, parcel: Parcel) -> list[Entry]:
        """Returns the entries that are new."""
        with self._transaction() as connection:
            more = len(parcel.entries) + len(parcel.unchecked)
            if more and self.backlog + self.unchecked + more > self.limit:
                raise UnavailableError(f"the spool is at its limit of {self.limit:,} readings (spool.max_readings)")
            return self._put(connection, parcel)

    def _put(self, connection: Connection, parcel: Parcel) -> list[Entry]:
        new, aside = [], list(parcel.refused)
        for entry in parcel.entries:
            if connection.execute("INSERT OR IGNORE INTO reading VALUES (?, ?, ?)", entry).rowcount:
                new.append(entry)
            elif connection.execute("SELECT * FROM reading WHERE time = ?", entry[:1]).fetchone() != entry:
                aside.append((entry, _CLASH))
        connection.executemany(_SET_ASIDE, [(*entry, why) for entry, why in aside])
        rows = [(*one.entry, one.boot, one.uptime_us) for one in parcel.unchecked]
        connection.executemany("INSERT INTO unchecked VALUES (NULL, ?, ?, ?, ?, ?, 0)", rows)
        connection.executemany(
            "REPLACE INTO state VALUES (?, ?)", [(k, orjson.dumps(v)) for k, v in parcel.state.items()]
        )
        self.backlog += len(new)
        self.quarantined += len(aside)
        self.unchecked += len(rows)
        return new

    def settle(self, judge: Callable[[Unchecked], Entry | str], lend: bool, most: int = 1000) -> list[Entry]:
        """Send the oldest unchecked readings on, each as the judge dates it or into quarantine for its reason.

        With `lend` they stay unchecked too, until their receipts come. Without, those that were lent are taken back.
        """
        with self._transaction() as connection:
            query = f"SELECT * FROM unchecked {'WHERE lent = 0' * lend} ORDER BY id LIMIT {most:d}"
            rows, parcel = connection.execute(query).fetchall(), Parcel()
            for number, time_us, site, payload, boot, uptime_us, lent in rows:
                verdict = judge(Unchecked(entry := Entry(time_us, site, payload), boot, uptime_us))
                self.unchecked, self.lent = self.unchecked - (not lent), self.lent - lent
                if lent:
                    self.backlog -= connection.execute(
                        "DELETE FROM reading WHERE time = ? AND payload = ?", (time_us, payload)
                    ).rowcount
                if isinstance(verdict, str):
                    parcel.refused.append((entry, verdict))
                else:
                    parcel.entries.append(verdict)
                if lend and not isinstance(verdict, str):
                    self.lent += connection.execute("UPDATE unchecked SET lent = 1 WHERE id = ?", (number,)).rowcount
                else:
                    connection.execute("DELETE FROM unchecked WHERE id = ?", (number,))
            return self._put(connection, parcel)

    def hand_over(self, take: Callable[[Parcel], object], most: int) -> None:
        """Give some of the oldest contents away. They stay if `take` raises."""
        with self._transaction() as connection:
            queries = {
                "reading": "time NOT IN (SELECT time FROM unchecked WHERE lent = 1)",
                "quarantine": "1",
                "unchecked": "lent = 0",
            }
            rows = {
                table: connection.execute(f"SELECT * FROM {table} WHERE {which} ORDER BY 1 LIMIT {most:d}").fetchall()
                for table, which in queries.items()
            }
            take(
                Parcel(
                    list(map(Entry._make, rows["reading"])),
                    [(Entry(*row[1:4]), row[4]) for row in rows["quarantine"]],
                    [Unchecked(Entry(*row[1:4]), *row[4:6]) for row in rows["unchecked"]],
                )
            )
            for table, given in rows.items():
                connection.executemany(f"DELETE FROM {table} WHERE rowid = ?", [row[:1] for row in given])
            self.backlog, self.quarantined, self.unchecked, self.lent = connection.execute(_COUNTS).fetchone()

    def state(self, key: str) -> Any:
        with self._transaction() as connection:
            row = connection.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
        return row and orjson.loads(row[0])

    def after(self, time_us: int, count: int) -> list[Entry]:
        with self._transaction() as connection:
            rows = connection.execute("SELECT * FROM reading WHERE time > ? ORDER BY time LIMIT ?", (time_us, count))
            return list(map(Entry._make, rows))

    def release(self, site: str, time_us: Sequence[int], keep_since_us: int | None = None) -> None:
        """Take out readings that a receipt has named. Given the time, they are kept."""
        with self._transaction() as connection:
            given = (orjson.dumps(time_us).decode(), site)
            if keep_since_us is not None:
                connection.execute(f"REPLACE INTO kept SELECT *, ? FROM reading {_NAMED}", (keep_since_us, *given))
            self.backlog -= connection.execute(f"DELETE FROM reading {_NAMED}", given).rowcount
            if self.lent:
                self.lent -= connection.execute(f"DELETE FROM unchecked {_NAMED} AND lent = 1", given).rowcount

    def holding(self, site: str, time_us: Sequence[int]) -> list[int]:
        return [
            at for (at,) in self._select(f"SELECT time FROM reading {_NAMED}", orjson.dumps(time_us).decode(), site)
        ]

    def kept_days(self, most: int) -> list[tuple[int, int, int]]:
        """For each of the latest days, the first and last time and the count."""
        query = f"SELECT min(time), max(time), count(*) FROM kept GROUP BY time / {times.DAY} ORDER BY 1 DESC LIMIT ?"
        return self._select(query, most)

    def send_again(self, first_us: int, last_us: int) -> int:
        """Put kept readings back. Returns how many."""
        with self._transaction() as connection:
            query = "INSERT OR IGNORE INTO reading SELECT time, site, payload FROM kept WHERE time BETWEEN ? AND ?"
            count = connection.execute(query, (first_us, last_us)).rowcount
            connection.execute("DELETE FROM kept WHERE time BETWEEN ? AND ?", (first_us, last_us))
            self.backlog += count
        return count

    def forget_kept(self, before_us: int, most: int = -1) -> None:
        self._select("DELETE FROM kept WHERE time IN (SELECT time FROM kept WHERE since < ? LIMIT ?)", before_us, most)

    def set_aside(self, site: str, time_us: int, reason: str) -> bool:
        with self._transaction() as connection:
            row = connection.execute("SELECT * FROM reading WHERE time = ? AND site = ?", (time_us, site)).fetchone()
            if row:
                connection.execute(_SET_ASIDE, (*row, reason))
                connection.execute("DELETE FROM reading WHERE time = ?", (time_us,))
                self.lent -= connection.execute(
                    "DELETE FROM unchecked WHERE lent = 1 AND time = ?", (time_us,)
                ).rowcount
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

    def latest_reason(self) -> str | None:
        return next((row[0] for row in self._select("SELECT reason FROM quarantine ORDER BY id DESC LIMIT 1")), None)

    def discard(self, numbers: list[int]) -> None:
        """From the quarantine."""
        with self._transaction() as connection:
            rows = [(number,) for number in numbers]
            self.quarantined -= connection.executemany("DELETE FROM quarantine WHERE id = ?", rows).rowcount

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
