"""The worker's configuration, read again whenever one of its files changes."""

import logging
import time
from pathlib import Path

import numpy as np

from heliospec.config.instrument import Instrument
from heliospec.config.settings import read_settings
from heliospec.config.station import Station
from heliospec.core import times
from heliospec.core.errors import HeliospecError
from heliospec.engine import Outputs, reconstruct_batch
from heliospec.engine.batch import engine_for
from heliospec.files.configuration import Loader
from heliospec.network.messaging.topics import Shard

log = logging.getLogger(__name__)

_LOOK_S = 1.0


class LiveConfiguration:
    def __init__(self, path: Path, shard: Shard) -> None:
        self._path, self._shard = path, shard
        self._files = {path}
        self._load()
        self._seen = self._loaded = self._signature()
        self._looked = time.monotonic()

    def instrument(self, site: str, name: str) -> Instrument:
        """The instrument at the site where a reading was taken."""
        if (site, name) not in self._placed:
            if name not in self._station.instruments:
                raise HeliospecError(f"the workers' configuration has no instrument {name}")
            self._placed[site, name] = self._station.at_site(self._station.instruments[name], site)
        return self._placed[site, name]

    def refresh(self) -> bool:
        """Whether a new configuration has just come into force. A faulty one never does."""
        if time.monotonic() - self._looked < _LOOK_S + 1e-3 * len(self._files):
            return False
        before, self._seen, self._looked = self._seen, self._signature(), time.monotonic()
        # Only once the files have stood still between two looks: half a calibration file may be a valid one.
        if self._seen == self._loaded or self._seen != before:
            return False
        self._loaded = self._seen
        broker = self.settings.broker
        try:
            self._load()
        except HeliospecError as error:
            log.error("the changed configuration is not used, and the old one stays: %s", error)
            return False
        finally:
            self._seen = self._loaded = self._signature() | self._loaded
        log.info("configuration reloaded: %d instruments", len(self._station.instruments))
        if self.settings.broker != broker:
            log.warning("the change to [broker] needs a restart")
        return True

    def _load(self) -> None:
        loader = Loader(read_settings(self._path))
        try:
            instruments = {
                name: loader.instrument(name) for name in loader.settings.instruments if self._shard.owns(name)
            }
        finally:
            self._files |= loader.files
        for instrument in {instrument.kind: instrument for instrument in instruments.values()}.values():
            _warm(instrument)
        self.settings = loader.settings
        self._station = Station(instruments, loader.settings)
        self._placed: dict[tuple[str, str], Instrument] = {}

    def _signature(self) -> dict[Path, object]:
        signature: dict[Path, object] = {}
        for path in self._files:
            try:
                files = sorted(path.glob("*.toml")) if path.is_dir() else [path]
                signature[path] = [(file.name, (stat := file.stat()).st_mtime_ns, stat.st_size) for file in files]
            except OSError:
                signature[path] = None
        return signature


def _warm(instrument: Instrument) -> None:
    """Load the tables and build the usual solver, so that no reading waits for them."""
    engine_for(instrument).solver(2 ** len(instrument.model.names) - 1)
    reconstruct_batch({"time": np.array([times.now()])}, instrument, Outputs())
