"""The wavelength grid, and moving spectra and filters onto it."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

FIRST_NM, LAST_NM = 280, 4000
WAVELENGTH_NM: Array = np.arange(FIRST_NM, LAST_NM + 1.0)
FWHM_PER_SIGMA = 2.354820045


def band(low_nm: float, high_nm: float) -> Array:
    """Weights that integrate a spectrum between two wavelengths; at whole nanometres, the trapezoidal rule."""
    low, high = max(low_nm, FIRST_NM), min(high_nm, LAST_NM)
    weights: Array = np.clip(np.minimum(WAVELENGTH_NM + 0.5, high) - np.maximum(WAVELENGTH_NM - 0.5, low), 0, 1)
    return weights


def gaussian_filter(centre_nm: float, fwhm_nm: float) -> Array:
    """A Gaussian passband of unit area, cut where it has fallen to 1e-5."""
    distance = (WAVELENGTH_NM - centre_nm) * FWHM_PER_SIGMA / fwhm_nm
    curve: Array = np.where(abs(distance) < 4.8, np.exp(-0.5 * distance**2), 0)
    return curve / float(curve.sum())


def rebin(wavelength_nm: Array, values: Array) -> Array:
    """Means over the 1 nm bins of curves (..., samples) that are straight between samples, and 0 outside them.

    Samples already on the grid are taken as they are. The wavelengths must ascend.
    """
    result = np.zeros((*values.shape[:-1], len(WAVELENGTH_NM)))
    if np.array_equal(wavelength_nm, np.arange(len(wavelength_nm)) + round(wavelength_nm[0])):
        on_grid = (wavelength_nm >= FIRST_NM) & (wavelength_nm <= LAST_NM)
        result[..., wavelength_nm[on_grid].astype(int) - FIRST_NM] = values[..., on_grid]
        return result
    edges = np.clip(np.arange(FIRST_NM - 0.5, LAST_NM + 1), wavelength_nm[0], wavelength_nm[-1])
    steps = np.diff(wavelength_nm)
    areas = np.cumsum(steps * (values[..., 1:] + values[..., :-1]) / 2, axis=-1)
    areas = np.concatenate([np.zeros_like(areas[..., :1]), areas], axis=-1)
    left = np.clip(np.searchsorted(wavelength_nm, edges, "right") - 1, 0, len(steps) - 1)
    part = edges - wavelength_nm[left]
    slope = (values[..., left + 1] - values[..., left]) / steps[left]
    integral = areas[..., left] + part * (values[..., left] + slope * part / 2)
    covered = np.diff(edges)
    return np.asarray(np.divide(np.diff(integral, axis=-1), covered, out=result, where=covered >= 0.5))


def blur(spectra: Array, fwhm_nm: float) -> Array:
    """Spectra on the grid as an instrument with a Gaussian slit would see them."""
    from scipy.ndimage import gaussian_filter1d

    blurred: Array = gaussian_filter1d(spectra, fwhm_nm / FWHM_PER_SIGMA, mode="nearest") if fwhm_nm > 0 else spectra
    return blurred
