"""How uncertain the spectrum is inside the gases' bands, where no channel holds it.

The sizes are estimates. With them, about two thirds of ASTM G173's values in the bands, which come from other line
data, lie within one uncertainty of ours.
"""

import numpy as np

from heliospec.physics.gases import Gases
from heliospec.physics.grid import WAVELENGTH_NM, Array

# One band's strength against another's, as a share of its depth. The far infrared has only a coarse band model.
BAND_STRENGTH = 0.06
_STRENGTH = np.where(WAVELENGTH_NM < 2500, BAND_STRENGTH, 0.5).astype(np.float32)
# The tables know a band far better than the depth of each line in it: a share of the ripple around a few nm.
_RIPPLE, _AROUND_NM = 0.8, 7
# What the tables' compression may let through where a band is opaque.
_LEAK = 0.002


def transmittance_error(gases: Gases, weights: Array) -> tuple[Array, Array]:
    """The standard error (readings, λ) of the lines' transmittance; and the weights of a sky without the lines."""
    from scipy import ndimage

    lines = slice(gases.water_terms.start, None)
    depth = np.clip(-weights[:, lines] @ gases.basis[lines], 0, 30)
    passed = np.exp(-depth)

    def around(values: Array) -> Array:
        mean: Array = ndimage.uniform_filter1d(values, _AROUND_NM)
        return mean

    ripple = np.maximum(around((passed - around(passed)) ** 2), 0)
    without = weights.copy()
    without[:, lines] = 0
    return np.sqrt(_RIPPLE**2 * ripple + around(_STRENGTH * depth * passed) ** 2 + (_LEAK * (1 - passed)) ** 2), without
