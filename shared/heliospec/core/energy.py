"""Daily energy from irradiance, counting only the time that was measured."""

import numpy as np

from heliospec.core import times
from heliospec.physics.grid import Array

LONGEST_STEP = times.HOUR


def durations(time_us: Array) -> Array:
    """The time that each value stands for, in µs: up to the next one, but a gap counts as one usual step."""
    steps = np.diff(time_us)
    usual = np.median(steps) if len(steps) else 0
    usual = usual if usual <= LONGEST_STEP else 0
    return np.append(np.where(steps <= 1.5 * usual, steps, usual), usual)


def solar_day(time_us: Array, longitude: float) -> Array:
    """Days since 1970 that start at the site's midnight, so that no daylight is cut in two."""
    day: Array = (time_us - midnight_us(0, longitude)) // times.DAY
    return day


def midnight_us(day: int, longitude: float) -> int:
    """When a solar day starts."""
    return day * times.DAY - round(longitude / 360 * times.DAY)


def daily_sums(time_us: Array, values: Array, weights_us: Array, longitude: float) -> dict[int, Array]:
    """For each day, the integrals of some rows of values over hours. Missing values add nothing."""
    days, which = np.unique(solar_day(time_us, longitude), return_inverse=True)
    sums = np.array([np.bincount(which, np.nan_to_num(row) * weights_us / times.HOUR) for row in values])
    return dict(zip(days.tolist(), sums.T, strict=True))
