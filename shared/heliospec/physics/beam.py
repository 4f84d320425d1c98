"""The forward model: from the sun's place and an atmosphere to the direct spectrum."""

from dataclasses import dataclass

import numpy as np

from heliospec.physics.gases import OZONE, Gases
from heliospec.physics.grid import Array
from heliospec.physics.sun import AirMass

# exp() of anything lower is a denormal float32, which is a hundred times slower and no more use than 0.
LEAST_LOG = -60.0


@dataclass(frozen=True)
class Sky:
    """What is known of the atmosphere before the channels are read, one value for each reading."""

    mass: AirMass
    distance_au: Array
    pressure_hpa: Array
    no2_du: Array
    co2_ppm: Array
    ozone_du: Array
    pwv_mm: Array

    def __getitem__(self, rows: Array | slice) -> "Sky":
        mass = AirMass(*(values[rows] for values in vars(self.mass).values()))
        return Sky(mass, *(values[rows] for name, values in vars(self).items() if name != "mass"))

    @property
    def slant_water_cm(self) -> Array:
        slant: Array = (self.pwv_mm / 10 * self.mass.water).astype(np.float32)
        return slant

    def weights(self, gases: Gases) -> Array:
        """The weights of `gases.basis` for this sky without aerosol."""
        weights = gases.weights(self.mass, self.distance_au, self.pressure_hpa, self.no2_du, self.co2_ppm)
        weights[:, OZONE] = self.ozone_du * self.mass.ozone
        weights[:, gases.water_terms] = gases.water_weights(self.slant_water_cm, self.mass.water, self.pressure_hpa)
        return weights


def direct_spectrum(gases: Gases, sky: Sky, aod: Array, columns: Array | slice = slice(None)) -> Array:
    """Spectral DNI (readings, λ) in W/m²/nm under a vertical aerosol depth given at the same wavelengths."""
    logarithm = sky.weights(gases) @ gases.basis[:, columns] - sky.mass.aerosol[:, None] * aod.astype(np.float32)
    return exponential(logarithm)


def exponential(logarithm: Array) -> Array:
    """The beam from its logarithm, in place. The upper limit, 20 W/m²/nm, is ten times the sun's peak."""
    logarithm.clip(LEAST_LOG, 3.0, out=logarithm)
    return np.exp(logarithm, out=logarithm)
