"""What stands in for a quantity that was neither measured nor configured."""

import numpy as np

from heliospec.physics.grid import Array

SEA_LEVEL_HPA = 1013.25


def pressure_hpa(altitude_m: Array | float) -> Array:
    """The US Standard Atmosphere's pressure."""
    pressure: Array = SEA_LEVEL_HPA * (1 - 2.25577e-5 * np.asarray(altitude_m)) ** 5.25588
    return pressure


def ozone_du(time_us: Array, latitude: Array, longitude: Array) -> Array:
    """Van Heuklon's (1979) model of the ozone column by season and place."""
    day = time_us / 86_400e6 % 365.25 + 1

    def sine(degrees: Array) -> Array:
        value: Array = np.sin(np.radians(degrees, dtype=np.float32))
        return value

    north = 150 + 40 * sine(0.9856 * (day - 30)) + 20 * sine(3 * (longitude + 20 * (longitude > 0)))
    south = 100 + 30 * sine(0.9856 * (day + 152.625)) + 20 * sine(2 * (longitude - 75))
    return np.asarray(
        235 + np.where(latitude >= 0, north * sine(1.28 * latitude) ** 2, south * sine(1.5 * latitude) ** 2)
    )


def pwv_mm(latitude: Array, altitude_m: Array) -> Array:
    """A rough zonal mean: 45 mm at the equator, 18 at 45°, 3 at the poles, with a scale height of 2.2 km."""
    water: Array = (3 + 42 * np.cos(np.radians(latitude)) ** 3) * np.exp(-altitude_m / 2200)
    return water
