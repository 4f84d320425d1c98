"""What the drivers that ask an instrument have in common: the clock's marks, and taking turns on a bus."""

import heapq
import itertools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar

import numpy as np

from heliospec.config.sources import Line
from heliospec.core import times
from heliospec.core.errors import HeliospecError
from heliospec_acquisition import boot
from heliospec_acquisition.drivers.base import Batch, Context

# An instrument that failed last time lets the others on its bus queue first.
_STAND_BACK_S = 0.05
ConnectionT = TypeVar("ConnectionT")


class PollError(Exception):
    """One poll gave no reading. The next may."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


def marks(interval_s: float, context: Context) -> Iterator[int]:
    """Each whole multiple of the interval on the clock, as it comes. An interval of 0 never waits."""
    interval = round(interval_s * times.SECOND)
    while not context.stop.is_set():
        now = times.now()
        if not interval:
            yield now
            continue
        mark = (now // interval + 1) * interval
        while 0 < mark - now <= interval and not context.stop.wait((mark - now) / times.SECOND):
            now = times.now()
        # Anything else means that the clock was set during the wait.
        if 0 <= now - mark < max(interval, times.SECOND):
            started = time.monotonic()
            yield mark
            if (taken := time.monotonic() - started) > interval_s:
                context.report("overrun", f"a poll took {taken:.1f} s, so the next mark was missed")


class SharedLine(Generic[ConnectionT]):
    """One port, which the instruments on it use one at a time, those in good order first."""

    def __init__(self, source: Line) -> None:
        self.source = source
        self.connection: ConnectionT | None = None
        self.users: list[int] = []
        self._changed = threading.Condition()
        self._queue: list[tuple[bool, int]] = []
        self._tickets = itertools.count()
        self._busy = False

    def hang_up(self) -> None:
        """After any failure, so that the next poll starts afresh and no late reply can answer it."""
        with suppress(Exception):
            self.connection.close()  # type: ignore[union-attr]
        self.connection = None

    @contextmanager
    def turn(self, failing: bool) -> Iterator[None]:
        with self._changed:
            ticket = (failing, next(self._tickets))
            heapq.heappush(self._queue, ticket)
            self._changed.wait_for(lambda: not self._busy and self._queue[0] == ticket)
            heapq.heappop(self._queue)
            self._busy = True
        try:
            yield
        finally:
            with self._changed:
                self._busy = False
                self._changed.notify_all()


_LINES: dict[tuple[threading.Event, str], SharedLine[Any]] = {}


def shared_line(source: Line, context: Context) -> SharedLine[Any]:
    line = _LINES.setdefault((context.stop, source.port), SharedLine(source))
    where = f"{context.settings.path}: instruments.{context.instrument}.source"
    for setting in ("driver", "baud_rate", "parity", "data_bits", "stop_bits"):
        if getattr(source, setting) != getattr(line.source, setting):
            raise HeliospecError(f"{where}.{setting} differs from that of another instrument on {source.port}")
    if source.address in line.users:
        raise HeliospecError(f"{where}.address is {source.address}, as is another instrument's on {source.port}")
    line.users.append(source.address)
    return line


class PolledDriver:
    """Stamps each reading with its mark, unless the instrument sends a `time` of its own in Unix seconds."""

    live = True

    def __init__(
        self, source: Line, context: Context, line: SharedLine[Any], ask: Callable[[], dict[str, float]]
    ) -> None:
        self._source, self._context, self._line, self._ask = source, context, line, ask
        self._count = 0
        self._failing = False

    def poll(self, mark: int) -> Batch:
        uptime_us: int | None = boot.uptime_us() - (times.now() - mark)
        if self._failing and len(self._line.users) > 1:
            time.sleep(_STAND_BACK_S)
        with self._line.turn(self._failing):
            self._failing = True
            values = self._ask()
            self._failing = False
        values.pop("skip", None)
        if "time" in values:
            stamp = values.pop("time") * times.SECOND
            if not times.EARLIEST <= stamp < times.LATEST:
                raise PollError("garbage", "the reply's time is not a Unix time in seconds")
            mark, uptime_us = round(stamp), None
        return Batch(
            {"time": np.array([mark]), **{name: np.array([value]) for name, value in values.items()}},
            uptime_us=uptime_us,
        )

    def batches(self, cursor: Any) -> Iterator[Batch]:
        for mark in marks(self._source.interval_s, self._context):
            try:
                batch = self.poll(mark)
            except PollError as error:
                self._context.report(error.kind, str(error))
                self._context.stop.wait(0 if self._source.interval_s else 0.2)
                continue
            yield batch
            self._count += 1
            if self._count == self._source.stop_after:
                return
