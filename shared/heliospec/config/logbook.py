"""What people know of an instrument: it was cleaned, moved or retired; these hours are bad; its clock was off."""

from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from heliospec.config.moments import Moment
from heliospec.config.toml import Id, Section
from heliospec.core import times
from heliospec.physics.grid import Array

_YEAR_S = 366 * 86400
_KEYS = {
    "cleaned": {"time"},
    "bad": {"start", "end"},
    "clock": {"start", "end", "fast_s"},
    "moved": {"time", "from_site"},
    "retired": {"time"},
}


class Entry(Section):
    """Its times are the readings' own stamps, right or wrong. A span runs up to but not including its end."""

    event: Literal["cleaned", "bad", "clock", "moved", "retired"]
    time: Moment | None = None
    start: Moment | None = None
    end: Moment | None = None
    fast_s: float | None = Field(None, ge=-_YEAR_S, le=_YEAR_S)
    fast_at_end_s: float | None = Field(None, ge=-_YEAR_S, le=_YEAR_S)
    """For a clock that drifted."""
    from_site: Id | None = None
    """Where it stood until it was moved."""
    note: str = ""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        given = {name for name, value in self if value is not None} - {"event", "note"}
        if lacking := sorted(_KEYS[self.event] - given):
            raise ValueError(f'a "{self.event}" entry needs {" and ".join(lacking)}')
        if odd := sorted(given - _KEYS[self.event] - ({"fast_at_end_s"} if self.event == "clock" else set())):
            raise ValueError(f'a "{self.event}" entry has no {odd[0]}')
        if self.start and self.end and self.end <= self.start:
            raise ValueError("its end must come after its start")
        return self

    @cached_property
    def span(self) -> tuple[int, int]:
        start, end = self.time or self.start, self.time or self.end
        assert start is not None and end is not None
        return times.from_datetime(start), times.from_datetime(end)

    def covers(self, time_us: Array) -> Array:
        inside: Array = (time_us >= self.span[0]) & (time_us < self.span[1])
        return inside


class Logbook:
    def __init__(self, entries: tuple[Entry, ...] = ()) -> None:
        self.entries = tuple(sorted(entries, key=lambda entry: entry.span))
        self.cleanings_us = np.array([entry.span[0] for entry in self.of("cleaned")], np.int64)
        self.retimes = bool(self.of("clock"))
        self.moves = [(entry.span[0], str(entry.from_site)) for entry in self.of("moved")]
        self.retired_us = min((entry.span[0] for entry in self.of("retired")), default=times.LATEST)

    def site_at(self, time_us: int, present: str) -> str:
        return next((site for until_us, site in self.moves if time_us < until_us), present)

    def of(self, event: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.event == event]

    def bad(self, time_us: Array) -> Array:
        bad = np.zeros(len(time_us), bool)
        for entry in self.of("bad"):
            bad |= entry.covers(time_us)
        return bad

    def clock_error_us(self, time_us: Array) -> Array:
        """Entries that overlap add up, so that a second one can correct the first."""
        seconds = np.zeros(len(time_us))
        for entry in self.of("clock"):
            ends = [entry.fast_s or 0, (entry.fast_s or 0) if entry.fast_at_end_s is None else entry.fast_at_end_s]
            seconds += entry.covers(time_us) * np.interp(time_us, entry.span, ends)
        return np.rint(seconds * 1000).astype(np.int64) * 1000

    def true_time(self, time_us: Array) -> Array:
        return time_us - self.clock_error_us(time_us) if self.retimes else time_us
