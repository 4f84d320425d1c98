"""Means of results over equal intervals."""

from collections.abc import Iterable, Iterator

import numpy as np

from heliospec.core import columns as cols
from heliospec.core.columns import Columns
from heliospec.core.flags import GOOD_BELOW
from heliospec.engine import Results
from heliospec.engine.solver import Spectra
from heliospec.physics.grid import Array

_ATMOSPHERE = ("aod_", "angstrom_", "ozone_", "pwv_")
# No mean of these has a meaning; a ratio of the spectrum's shape has one only when weighted by the light.
_LEFT_OUT = ("solar_azimuth", "limiting_subcell_")
_WEIGHTED = ("average_photon_energy", "spectral_factor_", "smr_")


class _Interval:
    """Sums over one interval, which may span many batches."""

    def __init__(self, start: int) -> None:
        self.start, self._count, self._flags = start, 0, 0
        self._sums: dict[str, tuple[Array, Array]] = {}
        self._texts: dict[str, set[str | None]] = {}

    def add(self, table: Columns) -> None:
        self._count += cols.length(table)
        self._flags |= int(np.bitwise_or.reduce(table["flags"]))
        good, light = table["flags"] < GOOD_BELOW, np.nan_to_num(table["dni"])
        for name, values in table.items():
            if values.dtype == object:
                self._texts.setdefault(name, set()).update(values)
            elif values.dtype.kind == "f" and not name.startswith(_LEFT_OUT):
                weights = (
                    good
                    if name.startswith(_ATMOSPHERE)
                    else light
                    if name.startswith(_WEIGHTED)
                    else np.ones(len(good))
                )
                total, weight = self._sums.get(name, (0, 0))
                weights = weights.astype(float)
                self._sums[name] = (total + weights @ np.nan_to_num(values), weight + weights @ np.isfinite(values))

    def mean(self) -> Columns:
        means = {
            name: (total / np.where(weight > 0, weight, np.nan))[None].astype(np.float32)
            for name, (total, weight) in self._sums.items()
        }
        texts = {
            name: np.array([next(iter(found)) if len(found) == 1 else "mixed"], object)
            for name, found in self._texts.items()
        }
        counts = {"flags": np.array([self._flags], np.int32), "readings": np.array([self._count], np.int32)}
        return {"time": np.array([self.start]), **means, **counts, **texts}


def averaged(batches: Iterable[Results], interval_us: int) -> Iterator[Results]:
    """A row for each interval that has readings, stamped with its start.

    The beam is averaged over all readings and the atmosphere over the good ones. An uncertainty is averaged like
    its quantity, as a calibration's error is the same in every reading. `flags` holds every flag that occurred.
    """
    current: _Interval | None = None
    for results in batches:
        spectra = {name: values for name, values in vars(results.spectra).items() if values is not None}
        table = results.columns | spectra
        starts, firsts = np.unique(table["time"] // interval_us * interval_us, return_index=True)
        finished = []
        for start, first, stop in zip(starts.tolist(), firsts, [*firsts[1:], None], strict=True):
            if current and current.start != start:
                finished.append(current.mean())
            current = current if current and current.start == start else _Interval(start)
            current.add(cols.take(table, slice(first, stop)))
        if finished:
            yield _as_results(cols.concatenate(finished))
    if current:
        yield _as_results(current.mean())


def _as_results(table: Columns) -> Results:
    spectra = Spectra(*(table.pop(name, None) for name in ("fine", "coarse", "uncertainty")))
    return Results(table, spectra)
