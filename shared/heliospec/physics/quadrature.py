"""A spectrum's integrals from a few hundred groups of wavelengths, in place of thousands.

Wavelengths that behave alike under every sky form a group, as in a k-distribution, and a group is computed as one
wavelength with their mean depths. What that misses is taken out by fitting the groups' weights to made-up skies.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from heliospec.physics.aerosol import Shapes
from heliospec.physics.beam import Sky, exponential
from heliospec.physics.gases import Gases
from heliospec.physics.grid import FIRST_NM, WAVELENGTH_NM, Array
from heliospec.physics.sun import air_mass

_GROUPS = 480
# How many skies form the groups, fit the weights, and try them; and what the trial allows.
_SORTING, _FITTING, _TRYING, _TOLERANCE = 64, 1000, 300, 2e-4
_RIDGE = 3e-8
# Its bands open only in dry air, which the fit sees little of, so it gets more groups than its light would earn.
_FAR_INFRARED = 4
# The skies for which the weights hold. The made-up ones reach somewhat further.
_LIMITS = {"mass": (0, 9), "water_cm": (0.3, 30), "pressure_hpa": (500, 1100), "no2_du": (0, 3), "co2_ppm": (350, 500)}
# By how much the aerosol's slant depth may differ among these wavelengths, and depart from the library's shapes.
PROBES, _SPREAD, _KINK = np.array([320, 400, 550, 900, 1600, 3800]) - FIRST_NM, 3.0, 0.06


@dataclass(frozen=True)
class Groups:
    order: Array
    """The grid's columns, group after group."""
    starts: Array
    sun: Array

    def sums(self, spectra: Array) -> Array:
        """(..., λ) to (..., groups), weighted by the sun."""
        return np.asarray(np.add.reduceat((spectra * self.sun.astype(float))[..., self.order], self.starts, axis=-1))

    def means(self, spectra: Array) -> Array:
        return np.ascontiguousarray(self.sums(spectra) / self.sums(np.ones(1)), np.float32)


@dataclass(frozen=True)
class Quadrature:
    """Weights (groups, integrals) for the beam exp(terms @ groups.means(basis))."""

    groups: Groups
    rough: Array
    """Good to about a per cent under any sky."""
    fitted: Array | None
    """Good to 0.02 % where `holds`. None if one of the integrals is too narrow for that."""


def holds(sky: Sky, slant_water_cm: Array, at_probes: Array, kink: Array) -> Array:
    """`at_probes` is the aerosol's slant depth (probes, readings)."""
    least, most = at_probes.min(axis=0), at_probes.max(axis=0)
    inside: Array = (most - least < _SPREAD) & (least > -0.3) & (most < 20) & (kink < _KINK)
    values = vars(sky) | {"mass": sky.mass.air, "water_cm": slant_water_cm}
    for name, (low, high) in _LIMITS.items():
        inside &= (values[name] >= low) & (values[name] <= high)
    return inside


def quadrature(gases: Gases, shapes: Shapes, weights: Array) -> Quadrature:
    """For the integrals whose full weights are (λ, integrals)."""
    terms, basis, usual = _made_up(gases, shapes, _FITTING + _TRYING)
    spectra = exponential(terms @ basis)
    true = np.maximum(spectra @ weights, 1e-30).astype(float)
    importance = (abs(weights)[None] / true[:_SORTING, None]).max(axis=2)
    importance *= np.where(WAVELENGTH_NM > 1800, _FAR_INFRARED, 1)
    # In the root of the light, a group's variance is what its mean will miss.
    groups = _grouped(np.sqrt(spectra[:_SORTING] / gases.sun * importance).T.astype(np.float32), gases.sun, weights)
    beam = exponential(terms @ groups.means(basis)).astype(float)
    rough = (groups.sums(weights.T) / np.exp(groups.means(np.log(gases.sun)))).T
    fitted = rough.copy()
    for column, used in enumerate(rough.T != 0):
        shares = beam[:_FITTING, used] * rough[used, column] / true[:_FITTING, column, None]
        normal = shares.T @ shares + _RIDGE * np.eye(used.sum())
        fitted[used, column] *= 1 + np.linalg.solve(normal, (1 - shares.sum(axis=1)) @ shares)
    good = abs(beam @ fitted / true - 1)[_FITTING:][usual[_FITTING:]].max() < _TOLERANCE
    return Quadrature(groups, rough.astype(np.float32), np.ascontiguousarray(fitted, np.float32) if good else None)


def _grouped(features: Array, sun: Array, weights: Array) -> Groups:
    """The group that varies most is cut in two, again and again. None reaches across the end of an integral."""

    def group(members: Array) -> tuple[float, int, Array, Array]:
        offsets = features[members] - sun[members] @ features[members] / sun[members].sum()
        spread = float(sun[members] @ np.einsum("wk,wk->w", offsets, offsets)) * (len(members) > 1)
        return -spread, int(members[0]), members, offsets

    kinds = np.unique(np.packbits(weights != 0, axis=1), axis=0, return_inverse=True)[1]
    heap = [group(np.flatnonzero(kinds == kind)) for kind in range(kinds.max() + 1)]
    heapq.heapify(heap)
    while len(heap) < _GROUPS:
        *_, members, offsets = heapq.heappop(heap)
        along = offsets @ offsets[np.einsum("wk,wk->w", offsets, offsets).argmax()]
        along = offsets @ (sun[members] * along / abs(along).max() @ offsets)
        for side in (along > 0, along <= 0):
            heapq.heappush(heap, group(members[side]))
    groups = sorted((entry[2] for entry in heap), key=min)
    return Groups(np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])]), sun)


def _made_up(gases: Gases, shapes: Shapes, count: int) -> tuple[Array, Array, Array]:
    """Terms (skies, terms); their basis; and for which of the skies the weights are to hold."""
    random = np.random.default_rng(0)

    def between(low: float, high: float) -> Array:
        """Most often near the ends, where a fit is worst."""
        return low + (high - low) * random.beta(0.7, 0.7, count)

    mass = air_mass(np.degrees(np.arccos(1 / between(1, 11**0.5) ** 2)))
    pwv_mm = 10 * np.exp(between(np.log(0.12), np.log(40))) / mass.water
    gas = (between(480, 1100), 3 * between(0, 1) ** 3, between(340, 510), between(100, 600), np.minimum(pwv_mm, 150))
    one, other, third = shapes.examples[random.integers(len(shapes.examples), size=(3, count))]
    smooth = one + 0.3 * (other - third)
    spread = np.maximum(np.ptp(smooth @ shapes.basis[:, PROBES], axis=1), 0.5)
    smooth *= (1.15 * _SPREAD * between(0, 1) ** 1.5 / spread)[:, None]
    corners = np.log([340, 380, 420, 460, 500, 560, 610, 675, 780, 880, 1030, 1240, 1640, 4000])
    tents = np.array([np.interp(np.log(WAVELENGTH_NM), corners, row) for row in np.eye(len(corners))])
    kinks = _KINK * random.uniform(-1, 1, (count, len(corners)))
    sky, aerosol = Sky(mass, np.ones(count), *gas), np.hstack([smooth, kinks])
    terms, shapes_basis = np.hstack([sky.weights(gases), aerosol]), np.vstack([shapes.basis, tents])
    usual = holds(sky, sky.slant_water_cm, (aerosol @ shapes_basis[:, PROBES]).T, np.zeros(count))
    return terms.astype(np.float32), np.vstack([gases.basis, -shapes_basis]).astype(np.float32), usual
