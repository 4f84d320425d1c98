"""Global, diffuse and direct light from the four stops of a rotating shadowband (Pó et al., Eqs. 1 and 2)."""

from dataclasses import dataclass

import numpy as np

from heliospec.physics.grid import Array

GREATEST_ZENITH = 70.0
# As shares of the unshaded light. A side stop hides a strip of sky and no more, and both hide about as much.
_SIDES_DIFFER, _SIDE_BRIGHTER, _SIDE_DARKER = 0.04, 0.02, 0.25


@dataclass(frozen=True)
class Components:
    global_horizontal: Array
    diffuse_horizontal: Array
    direct_normal: Array
    sky_changed: Array


def separate(stops: Array, zenith: Array, side_correction: bool, cosine_response: Array | None = None) -> Components:
    """`stops` is (4, readings, wavelengths): unshaded, before the sun, shaded, after the sun.

    `cosine_response` has rows of zenith and the diffuser's response relative to a perfect one.
    """
    unshaded, before, shaded, after = stops
    diffuse = shaded + unshaded - (before + after) / 2 if side_correction else shaded
    beam = unshaded - diffuse
    if cosine_response is not None:
        angles, response = cosine_response.T
        beam = beam / np.interp(zenith, angles, response)[:, None]
        sky = np.arange(0.25, 90, 0.5)
        diffuse = diffuse / np.average(np.interp(sky, angles, response), weights=np.sin(np.radians(2 * sky)))
    # At the horizon the cosine would turn noise into a beam.
    cosine = np.maximum(np.cos(np.radians(zenith)), 0.01)[:, None]

    whole, first, hidden, last = np.nansum(stops, axis=2)
    darker, brighter = np.minimum(first, last), np.maximum(first, last)
    changed = (
        (brighter - darker > _SIDES_DIFFER * whole)
        | (np.maximum(brighter, hidden) - whole > _SIDE_BRIGHTER * whole)
        | (whole - darker > _SIDE_DARKER * whole)
    )
    return Components(beam + diffuse, diffuse, beam / cosine, changed & (zenith < 90))
