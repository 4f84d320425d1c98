"""The sun's position and distance by NREL's SPA (Reda and Andreas 2004), and the air masses along its beam."""

from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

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
    # A series seldom changes its day, and that is much quicker to find than the distinct days of many stamps.
    starts = np.flatnonzero(np.diff(day, prepend=day[:1] - 1))
    cubics = np.array([_cubics(d // _BLOCK_DAYS)[d % _BLOCK_DAYS] for d in day[starts].tolist()]).reshape(-1, 4, 3)
    c0, c1, c2, c3 = np.repeat(cubics.transpose(1, 2, 0), np.diff(starts, append=len(day)), axis=2)
    lead, declination, distance = ((c3 * fraction + c2) * fraction + c1) * fraction + c0

    hour_angle = np.radians(lead + 360 * fraction - 180 + longitude)
    sin_north, towards_pole = np.sin(np.radians(latitude)), np.sin(np.radians(declination))
    cos_north, from_pole = np.sqrt(1 - sin_north**2), np.sqrt(1 - towards_pole**2)
    towards_meridian = from_pole * np.cos(hour_angle)
    up = sin_north * towards_pole + cos_north * towards_meridian
    south = sin_north * towards_meridian - cos_north * towards_pole
    west = from_pole * np.sin(hour_angle)
    level = np.sqrt(south**2 + west**2)
    elevation = np.degrees(np.arctan2(up, level)) - _PARALLAX_DEG / distance * level

    risen = np.maximum(elevation, _SUNSET_DEG)
    refraction = 1.02 / (60 * np.tan(np.radians(risen + 10.3 / (risen + 5.11))))
    refraction *= (elevation >= _SUNSET_DEG) * pressure_hpa / 1010 * 283 / (273 + temperature_c)
    return SunPosition(90 - elevation - refraction, np.degrees(np.arctan2(west, south)) + 180, distance)


@cache
def _spa() -> Any:
    """pvlib's module by itself, which needs only NumPy. All of pvlib would add up to a second to each command."""
    package = find_spec("pvlib")
    spec = package and PathFinder.find_spec("spa", package.submodule_search_locations)
    if not (spec and spec.loader):
        return import_module("pvlib.spa")
    spec.loader.exec_module(module := module_from_spec(spec))
    return module


@lru_cache(maxsize=1024)
def _cubics(block: int) -> Array:
    """(day, power, term) for the equation of time in degrees, the declination and the distance."""
    spa = _spa()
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
    z = np.clip(zenith, 1e-9, 90)
    k1, k2, k3, k4 = _AIR_MASS.astype(np.float32)
    # From the elevation, which keeps its digits near the horizon.
    cosine, z = np.sin(np.radians(90 - z).astype(np.float32)), z.astype(np.float32)
    return AirMass(*(1 / (cosine + k1 * np.exp(k2 * np.log(z) + k4 * np.log(k3 - z)))))
