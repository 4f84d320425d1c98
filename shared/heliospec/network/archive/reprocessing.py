"""New results for stored readings, here or through the workers. The readings are only ever read."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from heliospec.config.calibration import Calibration
from heliospec.config.instrument import Instrument
from heliospec.config.settings import Settings
from heliospec.config.station import Station, settings_of
from heliospec.core import columns as cols
from heliospec.core import times
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError, UnavailableError
from heliospec.engine import Outputs, reconstruct_batch
from heliospec.network.archive.stored import Archive, Span, When
from heliospec.network.messaging import codec, topics
from heliospec.network.messaging.bus import Bus
from heliospec.network.messaging.messages import Receipt, Rejected
from heliospec.network.messaging.results import encode_results
from heliospec.network.messaging.topics import Topic
from heliospec.network.store import Store, open_store
from heliospec.network.store.base import SpectrumThinner

_WINDOW, _RESEND_S, _GIVE_UP_S = 400, 3.0, 30.0


@dataclass
class Reprocessed:
    """What `reprocess` did."""

    readings: int
    renewed: int = 0
    unchanged: int = 0
    """Readings whose results had the present settings already."""


def reprocess(
    station: Station,
    instrument: str | None = None,
    start: When = None,
    end: When = None,
    *,
    calibration: Calibration | None = None,
    through_broker: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Reprocessed:
    """Give the stored readings from `start` up to `end` results under the present configuration.

    It may be interrupted, which can leave one page of readings without results. Run again, it fills
    those in and skips what is done.

    Args:
        station: From `load_station`.
        instrument: An id; needless if there is only one.
        start: A date or time, in UTC unless it says otherwise.
        end: The same.
        calibration: One for every date, in place of the configured history.
        through_broker: Have the running workers and writers do the work.
        progress: Called with the number of readings done, and of all.
    """
    settings, span = settings_of(station), Span.between(start, end)
    chosen = station.instruments[settings.choose(instrument)]
    if calibration and through_broker:
        raise HeliospecError("workers use their own configuration; add the calibration there, or do without the broker")
    with ExitStack() as stack:
        store = stack.enter_context(closing(open_store(settings)))
        archive = Archive(station, chosen.with_calibration(calibration) if calibration else chosen, store)
        done = Reprocessed(archive.count(span))
        renewer = (
            stack.enter_context(closing(_Remote(settings, archive))) if through_broker else _Local(settings, store)
        )
        for placed, readings in archive.readings(span):
            if _is_current(archive, placed, readings):
                done.unchanged += cols.length(readings)
            else:
                renewer.renew(placed, readings)
                done.renewed += cols.length(readings)
            if progress:
                progress(done.renewed + done.unchanged, done.readings)
    return done


def _is_current(archive: Archive, instrument: Instrument, readings: Columns) -> bool:
    stored = archive.results_at(readings["time"])
    expected = np.array(instrument.settings_ids, object)[instrument.calibration_index(readings["time"])]
    return np.array_equal(stored["time"], readings["time"]) and np.array_equal(stored.get("settings_id", []), expected)


def _clear(store: Store, instrument: Instrument, readings: Columns) -> None:
    """InfluxDB merges a point's fields with the old ones, so a value that is now missing would live on."""
    store.clear_results(instrument.id, int(readings["time"][0]), int(readings["time"][-1]) + 1)


class _Local:
    def __init__(self, settings: Settings, store: Store) -> None:
        self._store, self._thinner = store, SpectrumThinner(settings.store.spectrum_interval_s)

    def renew(self, instrument: Instrument, readings: Columns) -> None:
        topic = Topic(topics.REPROCESS, instrument.site_id, instrument.id, "result")
        results = reconstruct_batch(readings, instrument, Outputs(coarse=True))
        # The workers' own encoding, so that a result is the same whichever way it came.
        payloads = encode_results(results, [topic] * cols.length(readings), cols.to_rows(readings))
        records = [
            self._thinner.thin(codec.decode_result(topic, result))._replace(reading=None) for result, _ in payloads
        ]
        _clear(self._store, instrument, readings)
        for first in range(0, len(records), 2000):
            if refused := self._store.write(records[first : first + 2000]):
                raise HeliospecError(f"the store refused a new result: {next(iter(refused.values()))}")


class _Remote:
    def __init__(self, settings: Settings, archive: Archive) -> None:
        self._archive = archive
        self._bus = Bus(settings.need_broker(), "reprocess", quiet=True)
        self._bus.subscribe(
            topics.every(kind, archive.instrument.id, topics.REPROCESS) for kind in ("receipt", "rejected")
        )
        self._bus.connect()
        self._tried = False

    def renew(self, instrument: Instrument, readings: Columns) -> None:
        if not self._tried:
            # Before a whole page is deleted, one reading shows that the workers are there and agree with us.
            self._tried = True
            self.renew(instrument, cols.take(readings, slice(1)))
        _clear(self._archive.store, instrument, readings)
        self._deliver(Topic(topics.REPROCESS, instrument.site_id, instrument.id, "raw"), readings)
        if not _is_current(self._archive, instrument, readings):
            raise HeliospecError(f"the workers have other settings for {instrument.id} than this configuration has")

    def _deliver(self, topic: Topic, readings: Columns) -> None:
        unsent = list(zip(readings["time"].tolist(), codec.encode_readings(readings), strict=True))[::-1]
        waiting: dict[int, bytes] = {}
        answered = sent = time.monotonic()
        while unsent or waiting:
            while unsent and len(waiting) < _WINDOW:
                time_us, waiting[time_us] = unsent.pop()
                self._bus.publish(str(topic), waiting[time_us])
            for time_us in self._stored():
                waiting.pop(time_us, None)
                answered = sent = time.monotonic()
            if time.monotonic() - answered > _GIVE_UP_S:
                raise UnavailableError(
                    self._bus.problem or "no receipts are coming; are the workers and writers running?"
                )
            if time.monotonic() - sent > _RESEND_S:
                unsent += waiting.items()
                waiting, sent = {}, time.monotonic()

    def _stored(self) -> Iterator[int]:
        for topic, payload in self._bus.poll(0.2):
            if topic.endswith("/rejected"):
                raise HeliospecError(f"a reading was rejected: {codec.decode(payload, Rejected).reason}")
            yield from map(times.parse, codec.decode(payload, Receipt).times)

    def close(self) -> None:
        self._bus.close()
