"""A shadowband under a sky whose components are known."""

import numpy as np

import heliospec
from tests.support import samples

STRIP = 0.08


def sweeps(instrument, start="2025-06-21T11:00:00Z", count=40, response=lambda zenith: 1, diffuse_response=1):
    """The four stops, and the true direct and diffuse light. The band hides the same strip of sky at three stops."""
    tube = samples.readings(start, count, 600)
    zenith = heliospec.reconstruct(tube, instrument, spectra=False).solar_zenith.values.astype(float)
    stops, diffuse = tube[["pressure_hpa", "temperature_c"]].copy(), {}
    for nm in samples.D2:
        diffuse[nm] = 0.3 * (500 / int(nm)) ** 2 * np.ones(count)
        beam, sky = (
            tube[f"irradiance_{nm}"] * np.cos(np.radians(zenith)) * response(zenith),
            diffuse[nm] * diffuse_response,
        )
        stops[f"unshaded_irradiance_{nm}"] = beam + sky
        stops[f"before_irradiance_{nm}"] = stops[f"after_irradiance_{nm}"] = beam + sky * (1 - STRIP)
        stops[f"shaded_irradiance_{nm}"] = sky * (1 - STRIP)
    return stops, tube, diffuse
