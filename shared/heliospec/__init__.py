"""The direct solar spectrum, DNI and the atmosphere from a filter radiometer.

The names in `__all__` are the Python API; every other module may change. They load on first use, so that
a station's process never imports pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heliospec.errors import HeliospecError
from heliospec.flags import Flag
from heliospec.version import __version__

if TYPE_CHECKING:
    from heliospec import calibrate, compare
    from heliospec.api import read_readings, reconstruct, sample
    from heliospec.archive.reprocessing import reprocess
    from heliospec.archive.stored import read_stored
    from heliospec.config.calibration import Calibration
    from heliospec.instrument import Instrument
    from heliospec.messaging.subscriber import subscribe
    from heliospec.station import Station, load_calibration, load_station

__all__ = [
    "Calibration",
    "Flag",
    "HeliospecError",
    "Instrument",
    "Station",
    "__version__",
    "calibrate",
    "compare",
    "load_calibration",
    "load_station",
    "read_readings",
    "read_stored",
    "reconstruct",
    "reprocess",
    "sample",
    "subscribe",
]

_HOMES = {
    "Calibration": "config.calibration",
    "Instrument": "instrument",
    "Station": "station",
    "load_calibration": "station",
    "load_station": "station",
    "read_readings": "api",
    "read_stored": "archive.stored",
    "reconstruct": "api",
    "reprocess": "archive.reprocessing",
    "sample": "api",
    "subscribe": "messaging.subscriber",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("calibrate", "compare"):
            return import_module(f"heliospec.{name}")
        if name in _HOMES:
            return getattr(import_module(f"heliospec.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'heliospec' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
