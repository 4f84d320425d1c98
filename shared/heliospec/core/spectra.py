"""A measured spectrum is a reading with very many channels: one `irradiance_` column for each wavelength."""

import numpy as np

from heliospec.core import columns as cols
from heliospec.core.columns import Columns
from heliospec.core.quantities import channel_column
from heliospec.physics import grid
from heliospec.physics.grid import Array

_WIDEST_GAP_NM = 25


def channel_name(wavelength_nm: float) -> str:
    return f"{wavelength_nm:.4f}".rstrip("0").rstrip(".")


def spectrum_columns(time_us: Array, wavelength_nm: Array, spectra: Array) -> Columns:
    names = (f"irradiance_{channel_name(nm)}" for nm in wavelength_nm)
    return {"time": time_us, **dict(zip(names, spectra.T, strict=True))}


def channels_in(readings: Columns) -> list[str]:
    """The channels of some readings, in order of wavelength."""
    return sorted({column.channel for name in readings if (column := channel_column(name))}, key=float)


def matrix(readings: Columns, prefix: str, channels: list[str]) -> Array:
    """(readings, channels) from the columns prefix_channel, with NaN for any that is absent."""
    absent = np.full(cols.length(readings), np.nan)
    return (
        np.array([readings.get(f"{prefix}_{channel}", absent) for channel in channels], float)
        .reshape(len(channels), len(absent))
        .T
    )


def on_grid(wavelength_nm: Array, samples: Array) -> Array:
    """Samples (spectra, wavelengths) as 1 nm means, with NaN outside them and across wide gaps."""
    result = np.full((len(samples), len(grid.WAVELENGTH_NM)), np.nan)
    known = np.isfinite(samples)
    alike: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(known):
        alike.setdefault(pattern.tobytes(), []).append(row)
    for rows in alike.values():
        x = wavelength_nm[known[rows[0]]]
        if len(x) > 1:
            gaps = np.diff(x)[np.clip(np.searchsorted(x, grid.WAVELENGTH_NM) - 1, 0, len(x) - 2)]
            inside = (x[0] <= grid.WAVELENGTH_NM) & (x[-1] >= grid.WAVELENGTH_NM) & (gaps <= _WIDEST_GAP_NM)
            result[rows] = np.where(inside, grid.rebin(x, samples[rows][:, known[rows[0]]]), np.nan)
    return result


def gridded(readings: Columns) -> Array:
    """The spectra in some readings, on the grid. Zeros beyond a sensor's range count as not measured."""
    channels = channels_in(readings)
    samples = matrix(readings, "irradiance", channels)
    if (lit := np.flatnonzero((np.nan_to_num(samples) != 0).any(axis=0))).size:
        samples[:, : lit[0]] = samples[:, lit[-1] + 1 :] = np.nan
    return on_grid(np.array(channels, float), samples)


def through_filters(spectra: Array, filters: Array) -> Array:
    """Filter-weighted means (spectra, channels); missing where a spectrum lacks a thousandth of a filter."""
    gaps = np.isnan(spectra)
    return np.where(gaps @ filters.T > 1e-3, np.nan, np.where(gaps, 0, spectra) @ filters.T)
