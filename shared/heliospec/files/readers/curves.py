"""Tables of curves: filters, quantum efficiencies, a diffuser's cosine response."""

from pathlib import Path

import numpy as np

from heliospec.config.file_options import FileOptions
from heliospec.config.settings import DeviceSettings
from heliospec.core.errors import HeliospecError
from heliospec.disk.text import Problems
from heliospec.files.readers import cells
from heliospec.files.readers.delimited import Table
from heliospec.physics import grid, photovoltaics
from heliospec.physics.grid import Array

# Every photon between two band edges gives an electron. The edges are those of GaInP, GaInAs, Ge and Si.
_IDEAL_EDGES_NM = {"ideal-triple-junction": (300, 660, 880, 1850), "ideal-silicon": (300, 1107)}


def read_curves(path: Path, axis: tuple[str, ...] = ("wave", "lambda", "nm", "wl")) -> tuple[Array, Array]:
    """An ascending axis, and the other columns as rows. The axis is the first column, unless a header names another."""
    # A curve with a row left out would be another curve.
    table = Table(path, FileOptions(), Problems(strict=True), None, "rows of two or more numbers")
    values = np.hstack([block.numbers for block in table.blocks(range(len(table.names)))])
    headers = (cells.trimmed(cells.split(line, table.delimiter)) for line in table.preamble)
    names = next((row for row in headers if len(row) == len(values)), [])
    place = next((i for i, name in enumerate(names) if cells.key(name).startswith(axis)), 0)
    values = np.unique(values[:, np.isfinite(values[place])], axis=1)
    values = values[:, np.argsort(values[place])]
    x = values[place]
    if len(x) < 2:
        raise HeliospecError(f"{path}: a curve needs at least two rows")
    if (repeated := np.flatnonzero(np.diff(x) == 0)).size:
        raise HeliospecError(f"{path}: two different rows are for {x[repeated[0]]:g}")
    curves = np.delete(values, place, axis=0)
    known = np.isfinite(curves)
    if not known.any(axis=1).all():
        raise HeliospecError(f"{path}: a column has no values")
    return x, np.array([np.interp(x, x[ok], y[ok], 0, 0) for y, ok in zip(curves, known, strict=True)])


def read_spectral_curves(path: Path) -> Array:
    """The curves (count, λ) on the grid."""
    wavelength_nm, curves = read_curves(path)
    if wavelength_nm[-1] < grid.FIRST_NM:
        raise HeliospecError(f"{path}: the wavelengths end at {wavelength_nm[-1]:g}; they must be in nm, not µm or eV")
    return np.maximum(grid.rebin(wavelength_nm, curves), 0)


def read_cosine_response(path: Path) -> Array:
    zenith, (response, *_) = read_curves(path, ("zenith", "angle"))
    if zenith[0] < 0 or zenith[-1] > 90 or not 0.5 < np.median(response) < 1.5 or response.min() <= 0:
        raise HeliospecError(f"{path}: expected zenith angles from 0 to 90° and a response near 1, not a cosine or %")
    return np.column_stack([zenith, response])


def device_responsivity(device: DeviceSettings) -> Array:
    """A/W as (subcells, λ), the top subcell first."""
    if device.builtin:
        edges = _IDEAL_EDGES_NM[device.builtin]
        return photovoltaics.responsivity(np.array([grid.band(*edges[i : i + 2]) for i in range(len(edges) - 1)]))
    path = device.eqe or device.responsivity
    assert path is not None
    curves = read_spectral_curves(path)
    if not curves.any(axis=1).all() or len(curves) > 10:
        raise HeliospecError(f"{path}: expected one to ten subcells, each with a response between 280 and 4000 nm")
    if device.eqe:
        curves = photovoltaics.responsivity(curves / 100 if curves.max() > 2 else curves)
    elif curves.max() > 3.3:
        raise HeliospecError(f"{path}: a responsivity of {curves.max():.0f} is impossible in A/W; is it in mA/W?")
    return curves[np.argsort(curves @ grid.WAVELENGTH_NM / curves.sum(axis=1))]
