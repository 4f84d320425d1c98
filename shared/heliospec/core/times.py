"""Time as heliospec holds it: whole microseconds of Unix time, and ISO 8601 in text."""

import time
from datetime import UTC, datetime, timedelta

import numpy as np

from heliospec.physics.grid import Array

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# Any stamp outside 1950 to 2200 is a mistake, and InfluxDB cannot hold one much beyond.
EARLIEST, LATEST = -7305 * DAY, 84006 * DAY


def now() -> int:
    return time.time_ns() // 1000


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def to_datetime(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time_us))


def parse(text: str) -> int:
    """An ISO 8601 stamp with an offset. Anything else raises ValueError."""
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise ValueError("it has no offset from UTC")
    time_us = from_datetime(moment)
    if not EARLIEST <= time_us < LATEST:
        raise ValueError("it is outside 1950 to 2200")
    return time_us


def iso(time_us: int) -> str:
    return to_datetime(time_us).isoformat().replace("+00:00", "Z")


def iso_array(time_us: Array) -> list[str]:
    if len(time_us) < 8 or (time_us % SECOND).any():
        return [iso(moment) for moment in time_us.tolist()]
    stamps: list[str] = np.datetime_as_string((time_us // SECOND).view("M8[s]"), timezone="UTC").tolist()
    return stamps
