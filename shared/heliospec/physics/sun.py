"""The sun's position and distance by NREL's SPA (Reda and Andreas 2004), and the air masses along its beam."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from heliospec.physics.grid import Array

_DAY_US = 86_400_000_000
_BLOCK_DAYS = 64
_DELTA_T_S = 69.0
_PARALLAX_DEG = 8.794 / 3600
_SUNSET_DEG = -(0.26667 + 0.5667)

# Tatsiankou et al. (2016), Table 2: aerosol, air (Rayleigh and mixed gases), NO₂, ozone, water.
_AIR_MASS = np.array(
    [
        [0.169, 0.182, 95.318, -1.954],
        [0.484, 0.0959, 96.741, -1.754],
        [1.121, 1.613, 111.55, -3.263],
        [1.065, 0.638, 101.8, -2.269],
        [0.107, 0.114, 93.781, -1.920],
    ]
).T[:, :, None]


@dataclass(frozen=True)
class SunPosition:
    zenith: Array
    """Apparent, in degrees."""
    azimuth: Array
    """Degrees east of north."""
    distance_au: Array


@dataclass(frozen=True)
class AirMass:
    aerosol: Array
    air: Array
    no2: Array
    ozone: Array
    water: Array


def sun_position(
    time_us: Array,
    latitude: Array | float,
    longitude: Array | float,
    pressure_hpa: Array | float = 1013.25,
    temperature_c: Array | float = 12.0,
) -> SunPosition:
    """The sun at Unix times in microseconds, from places in degrees north and east.

    SPA's long series change slowly. They are summed once for each midnight and joined by cubics, which
    costs 1e-5°, and gives a reading the same answer in any batch.
    """
    day, rest = np.divmod(time_us, _DAY_US)
    fraction = rest / _DAY_US
    days, which = np.unique(day, return_inverse=True)
    cubics = np.array([_cubics(int(d) // _BLOCK_DAYS)[int(d) % _BLOCK_DAYS] for d in days]).reshape(-1, 4, 3)[which]
    x = fraction[:, None]
    lead, declination, distance = (((cubics[:, 3] * x + cubics[:, 2]) * x + cubics[:, 1]) * x + cubics[:, 0]).T

    hour_angle = np.radians(lead + 360 * fraction - 180 + longitude)
    north, declination = np.radians(latitude), np.radians(declination)
    towards_meridian = np.cos(declination) * np.cos(hour_angle)
    up = np.sin(north) * np.sin(declination) + np.cos(north) * towards_meridian
    south = np.sin(north) * towards_meridian - np.cos(north) * np.sin(declination)
    west = np.cos(declination) * np.sin(hour_angle)
    level = np.hypot(south, west)
    elevation = np.degrees(np.arctan2(up, level)) - _PARALLAX_DEG / distance * level

    risen = np.maximum(elevation, _SUNSET_DEG)
    refraction = 1.02 / (60 * np.tan(np.radians(risen + 10.3 / (risen + 5.11))))
    refraction *= (elevation >= _SUNSET_DEG) * pressure_hpa / 1010 * 283 / (273 + temperature_c)
    return SunPosition(90 - elevation - refraction, np.degrees(np.arctan2(west, south)) + 180, distance)


@lru_cache(maxsize=1024)
def _cubics(block: int) -> Array:
    """(day, power, term) for the equation of time in degrees, the declination and the distance."""
    from pvlib import spa

    midnights = 86400.0 * (block * _BLOCK_DAYS + np.arange(-1, _BLOCK_DAYS + 2))
    arguments = (midnights, 0, 0, 0, 0, 0, _DELTA_T_S, 0, 1)
    sidereal, right_ascension, declination = spa.solar_position(*arguments, sst=True)
    (distance,) = spa.solar_position(*arguments, esd=True)
    terms = np.stack([(sidereal - right_ascension) % 360 - 180, declination, distance], axis=1)
    neighbours = np.stack([terms[i : i + _BLOCK_DAYS] for i in range(4)], axis=1)
    cubics: Array = np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True)) @ neighbours
    return cubics


def air_mass(zenith: Array) -> AirMass:
    """Each constituent's air mass at an apparent zenith in degrees (Tatsiankou et al. 2016, Eq. 4)."""
    z = np.clip(zenith, 0, 90)
    k1, k2, k3, k4 = _AIR_MASS
    return AirMass(*(1 / (np.cos(np.radians(z)) + k1 * z**k2 * (k3 - z) ** k4)).astype(np.float32))
