"""From one instrument's spool to the broker, until each reading has its receipt."""

import threading
import time
from collections import deque
from contextlib import suppress

from heliospec.config.settings import Settings
from heliospec.core import times
from heliospec.core.errors import UnavailableError
from heliospec.network.messaging import codec, topics
from heliospec.network.messaging.bus import Bus, Received
from heliospec.network.messaging.messages import Receipt, Rejected, Status
from heliospec_acquisition.faults import Faults
from heliospec_acquisition.spool import Entry, Spool
from heliospec_acquisition.window import Window

# A status goes out when it has changed, but no more often than the first figure, and no less than the second.
_STATUS_S = (2.0, 30.0)
_NEARLY_FULL_PCT = 80
_NO_RECEIPTS = "no receipts are coming; are a worker, the writer and the store running, and may this user publish?"
_MOST_FRESH = 16
_START = -(2**63)


class Courier:
    def __init__(self, settings: Settings, name: str, spool: Spool, faults: Faults, stop: threading.Event) -> None:
        self._name, self._spool, self._faults, self._stop = name, spool, faults, stop
        site = settings.instruments[name].site
        self._place = settings.sites[site].model_dump(include={"latitude", "longitude"})
        self._topic = topics.Topic(topics.LIVE, site, name, "status")
        will = codec.encode(Status(online=False, **self._place))
        self._bus = Bus(settings.need_broker(), f"{name}@{site}", (str(self._topic), will))
        self._sites: set[str] = set()
        self._listen(site)
        self._window = Window(sum(entry.source is not None for entry in settings.instruments.values()))
        self._fresh: deque[Entry] = deque(maxlen=_MOST_FRESH)
        self._swept = _START
        self._finishing = False
        self._waiting: str | None = None
        self._last_reading: int | None = spool.state("last_reading")
        self._connections = 0
        self._published: object = None
        self._status_looked = self._status_sent = float("-inf")
        self.spool_problem: str | None = None
        self.refused = 0

    @property
    def backlog(self) -> int:
        return self._spool.backlog

    @property
    def problem(self) -> str | None:
        problem = self.spool_problem or self._bus.problem
        return problem and f"{self._name}: {problem}"

    def notify(self, entries: list[Entry]) -> None:
        """From the collector: these are on disk now. A few at a time are live, and go ahead of any backlog."""
        if entries:
            self._last_reading = entries[-1].time_us
        if len(entries) <= _MOST_FRESH:
            self._fresh.extend(entries)
        self.wake()

    def finish(self) -> None:
        """From the collector: there will be no more."""
        self._finishing = True
        self.wake()

    def wake(self) -> None:
        self._bus.wake()

    def run(self) -> None:
        while not self._stop.is_set() and not (self._finishing and not self._spool.backlog):
            messages = self._bus.poll(1)
            try:
                for message in messages:
                    self._hear(message)
                if self._bus.ready:
                    self._send()
                self._report()
            except UnavailableError as error:
                self._faults.report("spool", str(error))
        if self._finishing and not self._spool.backlog:
            # A source that has ended starts from its beginning the next time.
            with suppress(UnavailableError):
                self._spool.add([], [], {"cursor": None})
        self._publish(self._status(online=False))
        self._bus.close()

    def _listen(self, site: str) -> None:
        """Readings from before a move keep their site, and are answered there."""
        self._sites.add(site)
        self._bus.subscribe(self._topic._replace(site=site).sibling(kind) for kind in ("receipt", "rejected"))

    def _hear(self, message: Received) -> None:
        topic = topics.parse(message.topic)
        try:
            if topic.kind == "receipt":
                stored = [times.parse(stamp) for stamp in codec.decode(message.payload, Receipt).times]
                self._spool.release(topic.site, stored)
                self._window.answered(stored, time.monotonic())
                self._waiting = None
            else:
                self._refused(topic.site, codec.decode(message.payload, Rejected))
        except (codec.MalformedError, ValueError) as error:
            self._faults.report("message", f"a malformed {topic.kind} was ignored: {error}")

    def _refused(self, site: str, rejected: Rejected) -> None:
        why = rejected.reason[:1000]
        if not rejected.permanent:
            if why != self._waiting:
                self._faults.report("waiting", f"readings wait in the spool: {why}")
            self._waiting = why
        elif rejected.time and self._spool.set_aside(site, time_us := times.parse(rejected.time), why):
            self._window.answered([time_us], time.monotonic())
            self.refused += 1
            self._faults.report("refused", f"the reading for {rejected.time} is in quarantine: {why}")

    def _send(self) -> None:
        window, now = self._window, time.monotonic()
        if self._connections != self._bus.connections:
            self._connections, self._swept, self._published = self._bus.connections, _START, None
            self._status_looked = float("-inf")
            window.reset()
        window.expire(now)
        while self._fresh:
            entry = self._fresh.popleft()
            if window.has_room_for_live and entry.time_us not in window:
                self._post(entry, now)
        # Round and round the spool, so that a reading that is never answered holds up none behind it.
        wrapped = False
        while window.room and self._spool.backlog > len(window):
            entries = self._spool.after(self._swept, window.room)
            if not entries and wrapped:
                break
            self._swept, wrapped = (entries[-1].time_us, wrapped) if entries else (_START, True)
            for entry in entries:
                if entry.time_us not in window:
                    self._post(entry, now)

    def _post(self, entry: Entry, now: float) -> None:
        if entry.site not in self._sites:
            self._listen(entry.site)
        self._bus.publish(f"{topics.LIVE}/{entry.site}/{self._name}/raw", entry.payload)
        self._window.sent(entry.time_us, now)

    def _report(self) -> None:
        now = time.monotonic()
        if now - self._status_looked < _STATUS_S[0]:
            return
        self._status_looked = now
        self._spool.recount()
        if (used := 100 * self._spool.backlog / self._spool.limit) >= _NEARLY_FULL_PCT:
            self._faults.report("spool", f"the spool is {used:.0f} % full; at its limit, live readings will be lost")
        # A reading that is merely on its way is no news.
        settled = self._spool.backlog if self._window.unanswered or self._spool.backlog > 1 else 0
        news = (settled, self._spool.quarantined, self._faults.last, self._waiting, self._last_reading is None)
        if self._bus.ready and (news != self._published or now - self._status_sent >= _STATUS_S[1]):
            self._published, self._status_sent = news, now
            self._publish(self._status(online=True))

    def _publish(self, status: Status) -> None:
        self._bus.publish(str(self._topic), codec.encode(status), retain=True)

    def _status(self, online: bool) -> Status:
        last_error, last_error_time = self._faults.last
        return Status(
            online=online,
            time=times.iso(times.now()),
            last_reading=None if self._last_reading is None else times.iso(self._last_reading),
            backlog=self._spool.backlog,
            spool_used_pct=round(100 * self._spool.backlog / self._spool.limit, 2),
            quarantine=self._spool.quarantined,
            errors=dict(self._faults.counts),
            last_error=last_error,
            last_error_time=last_error_time,
            waiting=self._waiting or (_NO_RECEIPTS if self._window.unanswered else None),
            **self._place,
        )
