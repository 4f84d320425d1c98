"""The aerosol's whole spectrum from a few given depths, by the retrieval's own library."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from heliospec.physics.aerosol import LibraryFit, Shapes
from heliospec.physics.grid import FIRST_NM, WAVELENGTH_NM, Array
from heliospec.physics.uncertainty import main_modes

# An Ångström exponent is taken to be AERONET's usual one, between these.
_EXPONENT_NM = (440, 870)
USUAL_EXPONENT = 1.3
# Standard errors: a field photometer's depth (Giles et al. 2019); an exponent that is given, and one that is not.
_DEPTH, _GIVEN_EXPONENT, _ASSUMED_EXPONENT = 0.01, 0.15, 0.5
_PYRHELIOMETER_HALF_ANGLE_DEG = 2.5
# The library's allowance for noise is of a slant depth, so it is used at a usual air mass.
_MASS = 1.5


@dataclass(frozen=True)
class Aerosol:
    """Vertical depths (rows, λ)."""

    depth: Array
    scattered_in: Array
    """The part whose light still reaches a pyrheliometer."""
    errors: list[tuple[Array, Array]]
    """Each source's standard error, as a size (rows) times a spectrum (λ) or spectra (rows, λ)."""


@lru_cache(maxsize=64)
def _fit(shapes: Shapes, given_nm: tuple[int, ...]) -> tuple[LibraryFit, Array]:
    """Also how far it misses real aerosols, for each unit of depth."""
    fit = LibraryFit(shapes, (np.array(given_nm)[:, None] == WAVELENGTH_NM).astype(float), None)
    true, columns = 0.2 * shapes.examples @ shapes.basis, np.array(given_nm) - FIRST_NM
    misses = _coefficients(fit, true[:, columns]) @ fit.basis - true
    return fit, misses / np.sqrt((true[:, columns] ** 2).mean(axis=1, keepdims=True))


def _coefficients(fit: LibraryFit, depths: Array) -> Array:
    none = np.zeros(len(depths), np.float32)
    return fit.separate((_MASS * depths).astype(np.float32), none, none).coefficients / np.float32(_MASS)


@lru_cache(maxsize=64)
def _modes(shapes: Shapes, given_nm: tuple[int, ...]) -> Array:
    return main_modes(_fit(shapes, given_nm)[1])


@lru_cache(maxsize=4)
def _into_view(shapes: Shapes) -> Array:
    """The library's map starts from the depth that an instrument sees. This one starts from the true depth."""
    forward = shapes.forward_map(_PYRHELIOMETER_HALF_ANGLE_DEG)
    return np.asarray(np.linalg.solve(np.eye(len(forward)) + forward, forward) @ shapes.basis, np.float32)


def complete(shapes: Shapes, given_nm: tuple[int, ...], depths: Array, exponent: Array) -> Aerosol:
    """Through the depths (rows, wavelengths). Only a single one needs the exponent, which may be NaN."""
    size, errors = np.sqrt((depths**2).mean(axis=1)), []
    if len(given_nm) > 1:
        fit = _fit(shapes, given_nm)[0]
        coefficients = _coefficients(fit, depths)
        depth = np.maximum(coefficients @ fit.basis, np.minimum(depths.min(axis=1, keepdims=True), 0))
        errors += [(size, mode) for mode in _modes(shapes, given_nm)]
    else:
        # The exponent ties the two ends. The library gives the curvature, and the one depth the size.
        fit, known = _fit(shapes, _EXPONENT_NM)[0], np.isfinite(exponent)
        ends = 0.2 * (np.array(_EXPONENT_NM) / 600) ** -np.where(known, exponent, USUAL_EXPONENT)[:, None]
        coefficients = _coefficients(fit, ends)
        scale = depths[:, 0] / np.maximum(coefficients @ fit.basis[:, given_nm[0] - FIRST_NM], 1e-3)
        coefficients *= scale[:, None].astype(np.float32)
        depth = np.maximum(coefficients @ fit.basis, np.minimum(depths, 0))
        errors += [(0.2 * scale, mode - mode[given_nm[0] - FIRST_NM]) for mode in _modes(shapes, _EXPONENT_NM)]
        tilt = depth * np.log(WAVELENGTH_NM / given_nm[0]).astype(np.float32)
        errors.append((np.where(known, _GIVEN_EXPONENT, _ASSUMED_EXPONENT), tilt))
    errors.append((np.full(len(size), _DEPTH), np.minimum(max(given_nm) / WAVELENGTH_NM, 1)))
    forward = _into_view(shapes)
    scattered_in = np.clip(coefficients[:, : len(forward)] @ forward, 0, np.maximum(depth, 0) / 2)
    return Aerosol(depth.astype(np.float32), scattered_in.astype(np.float32), errors)
