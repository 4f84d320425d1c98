"""The one thing that a reading needs from its neighbours in time: how much the signal moved in the last minute."""

import numpy as np

from heliospec.core import columns as cols
from heliospec.core.columns import Columns
from heliospec.core.quantities import channel_column
from heliospec.core.times import MINUTE
from heliospec.physics.grid import Array

_MOST_CHANNELS = 15


class Variability:
    """Adds `variability` to batches of readings that come in order of time. A value already there is kept."""

    def __init__(self, last_minute: Columns | None = None) -> None:
        self.last_minute = last_minute or cols.concatenate([])

    def add(self, readings: Columns) -> Columns:
        count = cols.length(readings)
        if not count:
            return readings
        earlier = cols.take(self.last_minute, self.last_minute["time"] < readings["time"][0])
        names = [name for name in readings if (column := channel_column(name)) and column.position in ("", "unshaded")]
        # A spread of a spectroradiometer's wavelengths stands for them all.
        names = sorted(names, key=lambda name: float(name.rpartition("_")[2]))[:: len(names) // _MOST_CHANNELS + 1]
        both = cols.concatenate([earlier, {name: readings[name] for name in ("time", *names)}])
        time = both["time"]
        self.last_minute = cols.take(both, time >= time[-1] - MINUTE)
        if not names:
            return readings

        stop = np.arange(len(time) - count, len(time)) + 1
        start = np.searchsorted(time, time[-count:] - MINUTE)
        signals = np.stack([both[name] for name in names]).astype(float)
        high, low = (_over_windows(extreme, signals, start, stop) for extreme in (np.fmax, np.fmin))
        with np.errstate(all="ignore"):
            spread = np.sort((high - low) / np.maximum(abs(high), abs(low)), axis=0)
        # The median, so that neither a dead channel nor a noisy one decides.
        median = spread[np.maximum(np.isfinite(spread).sum(axis=0) - 1, 0) // 2, np.arange(count)]
        found = np.where((stop - start > 1) & np.isfinite(median), median.round(5), np.nan)
        given = readings.get("variability", found)
        return {**readings, "variability": np.where(np.isnan(given), found, given)}


def _over_windows(extreme: np.ufunc, signals: Array, start: Array, stop: Array) -> Array:
    """Each window is covered by two runs whose length is a power of two."""
    found, powers = np.empty((len(signals), len(start))), np.frexp(stop - start)[1] - 1
    for power in range(powers.max() + 1):
        rows, run = np.flatnonzero(powers == power), 1 << power
        found[:, rows] = extreme(signals.take(start[rows], 1), signals.take(stop[rows] - run, 1))
        signals = extreme(signals[:, :-run], signals[:, run:])
    return found
