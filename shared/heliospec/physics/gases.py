"""The beam through a sky without aerosol (Tatsiankou et al. 2016, Eqs. 1–10).

Its logarithm is a matrix product: weights that depend on the reading, times spectra that do not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliospec.physics.climatology import SEA_LEVEL_HPA
from heliospec.physics.grid import WAVELENGTH_NM, Array
from heliospec.physics.sun import AirMass

SCALE, OZONE, _SELF_CONTINUUM = 1, 5, 6


def rayleigh_depth(wavelength_nm: Array) -> Array:
    """Vertical depth at sea level: the paper's Eq. 9 with its signs and units put right."""
    um2 = (wavelength_nm / 1e3) ** 2
    depth: Array = 1 / (117.3405 * um2**2 - 1.5107 * um2 + 0.017535 - 8.7743e-4 / um2)
    return depth


@dataclass(frozen=True)
class Absorber:
    """A gas whose lines saturate: depth(λ) = weights(amount, pressure) @ basis(λ)."""

    basis: Array
    table: Array
    """Weights at (pressure, amount): pressures evenly spaced, amounts evenly in their logarithm."""
    limits: Array
    """The least and greatest amount, then the least and greatest pressure in atm."""

    def weights(self, amount: Array, pressure_atm: Array) -> Array:
        least, most, lowest, highest = self.limits
        pressures, amounts, _ = self.table.shape
        x = np.log(amount.clip(least, most) / least) * ((amounts - 1.001) / np.log(most / least))
        y = (pressure_atm.clip(lowest, highest) - lowest) * ((pressures - 1.001) / (highest - lowest))
        column, row = np.floor(x), np.floor(y)
        x, y = x - column, y - row
        cell = self._cells.take((row * (amounts - 1) + column).astype(np.intp), axis=1)
        return np.asarray(np.einsum("cn,cnt->nt", np.array([np.ones_like(x), x, y, x * y], np.float32), cell))

    @cached_property
    def _cells(self) -> Array:
        along = np.diff(self.table, axis=1)
        terms = [self.table[:-1, :-1], along[:-1], np.diff(self.table, axis=0)[:, :-1], np.diff(along, axis=0)]
        return np.stack(terms).reshape(4, -1, self.table.shape[2])


@dataclass(frozen=True, eq=False)
class Gases:
    """The extraterrestrial spectrum in W/m²/nm and the gases' depths, all on the 1 nm grid."""

    sun: Array
    ozone: Array
    """Per DU."""
    no2: Array
    """Per DU."""
    collisions: Array
    self_continuum: Array
    water: Absorber
    mixed: Absorber
    co2: Absorber
    tail: Array

    @cached_property
    def basis(self) -> Array:
        """The spectra (terms, λ) that `weights` multiplies to give the logarithm of the beam."""
        depths = [rayleigh_depth(WAVELENGTH_NM), self.collisions, self.no2, self.ozone, self.self_continuum]
        absorbers = [self.water.basis, self.mixed.basis, self.co2.basis]
        rows = [np.log(self.sun), np.ones_like(self.sun), -np.vstack([*depths, *absorbers])]
        return np.vstack(rows).astype(np.float32)

    @cached_property
    def water_terms(self) -> slice:
        return slice(_SELF_CONTINUUM, _SELF_CONTINUUM + 1 + len(self.water.basis))

    def weights(self, mass: AirMass, distance_au: Array, pressure_hpa: Array, no2_du: Array, co2_ppm: Array) -> Array:
        """Weights (readings, terms) for a sky with neither ozone nor water; the caller fills those terms."""
        pressure = (pressure_hpa / SEA_LEVEL_HPA).astype(np.float32)
        weights = np.zeros((len(pressure), len(self.basis)), np.float32)
        weights[:, 0] = 1
        weights[:, SCALE] = -2 * np.log(distance_au)
        weights[:, 2] = mass.air * pressure
        weights[:, 3] = mass.air * pressure**2
        weights[:, 4] = mass.no2 * no2_du
        co2 = self.co2.weights((mass.air * co2_ppm / 420).astype(np.float32), pressure)
        weights[:, self.water_terms.stop :] = np.hstack([self.mixed.weights(mass.air, pressure), co2])
        return weights

    def water_weights(self, slant_cm: Array, water_mass: Array, pressure_hpa: Array) -> Array:
        """The weights of `water_terms`."""
        slant_cm = slant_cm.astype(np.float32, copy=False)
        lines = self.water.weights(slant_cm, (pressure_hpa / SEA_LEVEL_HPA).astype(np.float32, copy=False))
        return np.concatenate([(slant_cm**2 / water_mass)[:, None], lines], axis=1)

    def beyond_the_grid(self, mass: AirMass, distance_au: Array, pressure_hpa: Array, slant_cm: Array) -> Array:
        """The beam beyond 4000 nm in W/m², under a sky without aerosol.

        For each broad band, `tail` has the sun's light, water's self continuum, and a depth and an exponent for water's
        lines and for the dry air. Those are LOWTRAN 7's power laws, in an amount that is scaled by the pressure.
        """
        light, continuum, wet, wet_power, dry, dry_power = self.tail
        pressure = pressure_hpa / SEA_LEVEL_HPA
        water, air = (
            np.log(amount, dtype=np.float32)[:, None]
            for amount in (slant_cm * pressure + 1e-6, mass.air * pressure**1.7)
        )
        depth = wet * np.exp(wet_power * water) + dry * np.exp(dry_power * air)
        depth += (slant_cm**2 / mass.water)[:, None] * continuum
        beam: Array = np.exp(-np.minimum(depth, 40)) @ light / distance_au**2
        return beam
