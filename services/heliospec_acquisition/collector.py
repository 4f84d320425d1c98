"""From one instrument's driver to its spool."""

import logging
import threading
from typing import Any

from heliospec.core import columns as cols
from heliospec.core import times
from heliospec.core.errors import HeliospecError, UnavailableError, reason
from heliospec.core.variability import Variability
from heliospec.network.messaging import codec
from heliospec_acquisition.clock import WENT_BACK, IssuedTimes
from heliospec_acquisition.courier import Courier
from heliospec_acquisition.drivers import Batch, Driver
from heliospec_acquisition.faults import Faults
from heliospec_acquisition.spool import Entry, Spool

log = logging.getLogger(__name__)

_RETRY_S = 1.0
# What memory holds of live readings while the spool cannot take them: about 14 hours at 5 s.
_MOST_HELD = 10_000


class Collector:
    def __init__(
        self,
        name: str,
        site: str,
        driver: Driver,
        spool: Spool,
        courier: Courier,
        faults: Faults,
        stop: threading.Event,
    ) -> None:
        self.name, self._site, self._driver, self._spool = name, site, driver, spool
        self._courier, self._faults, self._stop = courier, faults, stop
        self._issued = IssuedTimes(spool.state("issued"))
        self._variability = Variability()
        self._held: list[Entry] = []
        self._refused: list[tuple[Entry, str]] = []
        self.finished = False
        self.failure: HeliospecError | None = None

    def run(self) -> None:
        while not self._stop.is_set() and not self.finished:
            try:
                for batch in self._driver.batches(self._spool.state("cursor")):
                    self._take(batch)
                    if self._stop.is_set():
                        break
                self.finished = not self._stop.is_set()
            except UnavailableError as error:
                self._faults.report("unavailable", str(error))
                self._stop.wait(_RETRY_S)
            except HeliospecError as error:
                self._faults.report("source", str(error))
                self.finished, self.failure = True, error
            except Exception as error:  # whatever one driver does, the other instruments go on
                self._faults.report("driver", f"the driver failed: {type(error).__name__}: {reason(error)}")
                self._stop.wait(5 * _RETRY_S)
        if self._held or self._refused:
            self._save_patiently({})
        if self._held and self._driver.live:
            self._faults.report("lost", f"{len(self._held)} readings that the spool could not take are lost")
        if self.finished:
            self._courier.finish()

    def _take(self, batch: Batch) -> None:
        readings = batch.readings
        if not self._driver.live:
            self._hold(readings, None)
            if batch.went_back and (count := cols.length(batch.went_back)):
                self._faults.report("clock", f"{WENT_BACK}: {count} readings are in quarantine")
                self._hold(batch.went_back, WENT_BACK)
            self._save_patiently({"cursor": batch.cursor})
            return
        refusal = self._issued.refusal(int(readings["time"][0]))
        if refusal:
            self._faults.report("clock", f"{refusal}: a reading for {times.iso(readings['time'][0])} is in quarantine")
        if len(self._held) + len(self._refused) >= _MOST_HELD:
            self._faults.report("lost", "the spool cannot take readings and memory is full, so readings are being lost")
        else:
            self._hold(readings if refusal else self._variability.add(readings), refusal)
        self._save({"issued": self._issued.spans})

    def _hold(self, readings: cols.Columns, refusal: str | None) -> None:
        for time_us, payload in zip(readings["time"].tolist(), codec.encode_readings(readings), strict=True):
            entry = Entry(time_us, self._site, payload)
            if len(payload) > codec.LARGEST_READING:
                self._refused.append((entry, f"larger than the limit of {codec.LARGEST_READING:,} bytes"))
            elif refusal:
                self._refused.append((entry, refusal))
            else:
                self._held.append(entry)

    def _save_patiently(self, state: dict[str, Any]) -> None:
        """A file can wait for room in the spool."""
        while not self._save(state) and not self._stop.wait(_RETRY_S / 5):
            pass

    def _save(self, state: dict[str, Any]) -> bool:
        """Whether all that is held is now on disk. A file's cursor moves only with the last of its batch."""
        fitting = self._held[: max(self._spool.limit - self._spool.backlog, 1)]
        whole = len(fitting) == len(self._held)
        if (whole or self._driver.live) and fitting:
            state = {**state, "last_reading": fitting[-1].time_us}
        try:
            new = self._spool.add(fitting, self._refused, state if whole or self._driver.live else {})
        except UnavailableError as error:
            self._faults.report("spool", f"readings cannot be put on disk: {error}")
            self._courier.spool_problem = str(error)
            return False
        self._courier.spool_problem = None
        self._held, self._refused = self._held[len(fitting) :], []
        self._courier.notify(new)
        return whole
