"""Trying an instrument's source once, showing everything."""

import threading
import time
from collections.abc import Callable, Iterator

from heliospec.config.settings import Settings
from heliospec.core import columns as cols
from heliospec.core import times
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError
from heliospec_acquisition.drivers import Context, Driver, open_driver
from heliospec_acquisition.drivers.polling import PolledDriver, PollError

_ADVICE = {
    "silence": "check the wiring, baud_rate, parity, address, and the request with its line end",
    "partial": "check the protocol's terminator and baud_rate, or raise timeout_s",
    "garbage": "compare the bytes above with the protocol or register map",
    "port": "check the port's name and your permission to use it, and that no other program has it",
}
_MOST_VALUES = 30
_FILE_PATIENCE_S = 10


def probe(settings: Settings, instrument: str, count: int, show: Callable[[str], None]) -> None:
    """Raises if no reading could be had."""
    if settings.instruments[instrument].source is None:
        raise HeliospecError(f"{settings.path}: instruments.{instrument} has no source table")

    def trace(sent: bool, data: bytes) -> None:
        show(f"{'sent    ' if sent else 'received'}  {repr(data)[2:-1]}")
        show(f"          {data.hex(' ')}")

    stop = threading.Event()
    driver = open_driver(Context(settings, instrument, stop, lambda kind, message: show(f"{kind}: {message}"), trace))
    found = 0
    for reading in _polled(driver, count, show) if isinstance(driver, PolledDriver) else _read(driver, count, stop):
        found += 1
        (values,) = cols.to_rows(reading)
        show(f"decoded   {times.iso(reading['time'][0])}")
        for name, value in list(values.items())[:_MOST_VALUES]:
            show(f"          {name} = {value:g}")
        show(f"          and {len(values) - _MOST_VALUES:,} more" if len(values) > _MOST_VALUES else "")
    if not found:
        raise HeliospecError(f"{instrument} gave no reading")


def _polled(driver: PolledDriver, count: int, show: Callable[[str], None]) -> Iterator[Columns]:
    for attempt in range(count):
        time.sleep(0.5 if attempt else 0)
        try:
            yield driver.poll(times.now()).readings
        except PollError as error:
            show(f"{error.kind}: {error}; {_ADVICE[error.kind]}")


def _read(driver: Driver, count: int, stop: threading.Event) -> Iterator[Columns]:
    timer = threading.Timer(_FILE_PATIENCE_S, stop.set)
    timer.daemon = True
    timer.start()
    readings = (reading for batch in driver.batches(None) for reading in cols.pieces(batch.readings, 1))
    return (reading for _, reading in zip(range(count), readings, strict=False))
