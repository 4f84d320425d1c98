"""What the two stores have in common."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from heliospec.core.columns import Columns
from heliospec.core.errors import UnavailableError
from heliospec.network.messaging.codec import Record
from heliospec.network.messaging.messages import Status
from heliospec.network.messaging.topics import Topic
from heliospec.physics.grid import Array

Measurement = Literal["reading", "result"]
# What can be computed again, and so all that may be deleted.
Derived = Literal["result", "spectrum", "summary", "finding", "logbook"]
Noted = Literal["summary", "finding", "logbook", "names"]
SPECTRUM_SCALE = 100_000
# The `settings_id` of a result in which a value of an earlier one lives on.
MIXED = "mixed"


class Note(NamedTuple):
    """A day's summary, a finding, an entry of the logbook, or the names that an instrument has used."""

    time_us: int
    site: str
    fields: dict[str, float | str]


class Checksum(NamedTuple):
    """Of one day. It changes with a late reading, a repeated one, and reprocessing."""

    readings: int
    results: int
    flags: int
    dni_uncertainty: float

    @classmethod
    def of(cls, readings: int, results: int | None, flags: int | None, dni_uncertainty: float | None) -> "Checksum":
        return cls(readings, results or 0, flags or 0, round(dni_uncertainty or 0, 4))


class BusyError(UnavailableError):
    """The store has said when to come back."""

    def __init__(self, message: str, retry_after_s: float) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class NotAllowedError(UnavailableError):
    """The store refuses our login, or does not let it do this."""


class Store(Protocol):
    """Ranges run from `start` up to but not including `end`. Any method may raise UnavailableError."""

    def check(self) -> None:
        """Raise unless the store is there."""

    def write(self, records: Sequence[Record]) -> dict[int, str]:
        """Store records durably. Returns why, by position, for those that are refused for good."""

    def write_statuses(self, statuses: Sequence[tuple[Topic, int, Status]]) -> None: ...

    def read(self, measurement: Measurement, instrument: str, start: int, end: int, limit: int) -> Columns:
        """The first rows of a range in order of time, each with its `site`."""

    def count(self, instrument: str, start: int, end: int) -> int:
        """How many readings."""

    def spectrum_times(self, instrument: str, start: int, end: int) -> Array: ...

    def delete(self, measurement: Derived, instrument: str, ranges: Sequence[tuple[int, int]]) -> None: ...

    def checksums(self, instrument: str, midnight_us: int) -> dict[int, Checksum]:
        """For each day that has readings. Day 0 starts at `midnight_us`."""

    def write_flags(self, instrument: str, results: Columns) -> None:
        """Replace the `flags` of stored results, each known by its `time` and `site`."""

    def notes(self, measurement: Noted, instrument: str) -> list[Note]: ...

    def write_notes(self, measurement: Noted, instrument: str, notes: Sequence[Note]) -> None: ...

    def write_overview(self, points: Sequence[tuple[str, str, Note]]) -> None:
        """For the dashboards and alerts, each with its measurement and its instrument."""

    def last_statuses(self) -> dict[tuple[str, str], Status]:
        """By site and instrument, the last that a station sent while it was running."""

    def close(self) -> None: ...


def scaled_spectrum(coarse: list[float]) -> Array:
    """Whole numbers, which InfluxDB stores in a fifth of the space."""
    return np.asarray(np.rint(np.clip(coarse, 0, 1000) * SPECTRUM_SCALE), np.int32)


class SpectrumThinner:
    """Chooses one spectrum in each interval for each instrument."""

    def __init__(self, interval_s: float) -> None:
        self._interval_us = max(round(interval_s * 1e6), 1)
        self._chosen: dict[tuple[str, str], dict[int, int]] = {}

    def thin(self, record: Record) -> Record:
        if record.coarse_spectrum is None:
            return record
        # A backlog and live readings come interleaved, so one interval is too short a memory.
        recent = self._chosen.setdefault((record.topic.root, record.topic.instrument), {})
        chosen = recent.setdefault(record.time_us // self._interval_us, record.time_us)
        if len(recent) > 16:
            del recent[next(iter(recent))]
        return record if chosen == record.time_us else record._replace(coarse_spectrum=None)
