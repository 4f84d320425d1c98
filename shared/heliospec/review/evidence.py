"""What one day says of each channel's loss and of the clock.

A channel that has lost light adds the same slant depth all day. Aerosol adds a depth that grows with the air mass,
wanders in time and is smooth in wavelength. A wrong clock tilts morning against afternoon, in the colour of Rayleigh
scattering. The sky is taken as a Gaussian process and integrated out, which leaves a quadratic form in the unknowns.

The unknowns are, in order: each channel's loss (−ln of its gain), the clock's error in minutes, and the site's habits.
A habit is what the sky does day after day, such as a haze that peaks at noon. No number of days averages it away, so
it is carried along, with a prior of unit variance.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from heliospec.core import times
from heliospec.physics.channels import Channels
from heliospec.physics.climatology import SEA_LEVEL_HPA
from heliospec.physics.grid import Array
from heliospec.physics.sun import air_mass, sun_position
from heliospec.physics.uncertainty import PRESSURE_HPA
from heliospec.review.depths import fine_shape, modes
from heliospec.review.summary import Bins, Summary

LEAST_BINS = 4
# So many of the first habits change from one spell of weather to the next, and by this share from day to day.
SPELLS, _DAILY = 3, 0.7
# Beside one for each channel.
_SHARED_HABITS = 21
# Vertical depths per root hour that a mode is expected to wander by: a floor, and a share of itself.
_WANDER, _WANDER_SHARE, _WANDER_WEIGHT = 0.002, 0.08, 4
_WATER_WANDER = 0.06
# How far a mode habitually rises from dawn to noon, as a share of its depth and as a floor; and in each hour.
_CYCLE_SHARE, _CYCLE = 0.12, 0.003
_TILT_SHARE, _TILT = 0.04, 0.001
# Urban haze and smoke swell and fade as a whole, by up to this share in a day. Dust does so far less.
_SWELLING = 0.3
_WATER_CYCLE, _WATER_TILT = 0.15, 0.015
_OZONE_DU, _DAILY_OZONE_DU = 30.0, 22.0
# What the model misses in one channel, as vertical depth, and as a share of the gases' depth: a filter 2 nm off.
_MISFIT, _GAS_SHARE = 0.002, 0.015
_NOISE, _DAILY_GAIN = 0.0015, 0.003
_GREATEST_MASS = 7.0
# Beyond so many minutes the clock's effect is no longer linear.
_LINEAR_MIN, _MOST_STEPS = 3.0, 8


@dataclass(frozen=True)
class Evidence:
    """χ² = constant − 2 pull·θ + θ·weight·θ."""

    weight: Array
    pull: Array
    misfit: float
    """What χ² is left for each degree of freedom, if over 1. The day counts for less by so much."""


def evidence_of(summary: Summary, bins: Bins, channels: Channels) -> Evidence | None:
    """From those of the day's bins that are to be believed. None if they are too few."""
    clock, minutes, found = len(channels.centres_nm), 0.0, None
    for _ in range(_MOST_STEPS):
        if (nearby := _about(summary, bins, channels, minutes)) is None:
            break
        found = Evidence(nearby.weight, nearby.pull + nearby.weight[:, clock] * minutes, nearby.misfit)
        prior = np.ones(len(nearby.pull))
        prior[: clock + 1] = 0.1**-2
        prior[clock] = 60.0**-2
        covariance = np.linalg.inv(found.weight + np.diag(prior))
        step = float(covariance[clock] @ found.pull) - minutes
        if abs(step) < max(_LINEAR_MIN, 2 * covariance[clock, clock] ** 0.5):
            break
        minutes += float(np.clip(step, -40, 40))
    return found


def together(sky: Evidence | None, outside: Mapping[int, Evidence], key: int, channels: Channels) -> Evidence | None:
    """The sky's evidence and a reference's, whose habits are put after the sky's."""
    count, reference = len(channels.centres_nm), outside.get(key)
    skys = 2 * count + 1 + _SHARED_HABITS
    places = np.r_[:count, skys : skys + len(next(iter(outside.values())).pull) - count]
    weight, pull = np.zeros((places[-1] + 1, places[-1] + 1)), np.zeros(places[-1] + 1)
    if sky:
        weight[:skys, :skys], pull[:skys] = sky.weight, sky.pull
    if reference:
        weight[np.ix_(places, places)] += reference.weight
        pull[places] += reference.pull
    return Evidence(weight, pull, max(one.misfit for one in (sky, reference) if one)) if sky or reference else None


def _about(summary: Summary, bins: Bins, channels: Channels, minutes: float) -> Evidence | None:
    """Linear about a clock that is so many minutes fast."""
    if len(bins) < LEAST_BINS:
        return None
    time_us = bins.time_us + bins.sun_lag_us
    lags = np.rint(np.array([[0], [minutes], [minutes - 0.5], [minutes + 0.5]]) * times.MINUTE).astype(np.int64)
    sun = sun_position((time_us - lags).ravel(), summary.latitude, summary.longitude, summary.pressure_hpa)
    stamped, true, later, earlier = air_mass(sun.zenith).aerosol.astype(float).reshape(4, -1)
    gas = channels.rayleigh * summary.pressure_hpa / SEA_LEVEL_HPA + channels.ozone_per_du * summary.ozone_du
    per_mass = gas + bins.per_log_water / bins.mass[:, None]
    mass, slant = bins.mass + true - stamped, bins.slant - per_mass * (true - stamped)[:, None]
    rows = mass < _GREATEST_MASS
    if rows.sum() < LEAST_BINS:
        return None
    bins, mass, slant, per_mass, rate = bins[rows], mass[rows], slant[rows], per_mass[rows], (earlier - later)[rows]
    hours = summary.hours(time_us[rows]) - minutes / 60
    fine, grey = modes(channels, slant / mass[:, None])
    if (judged := np.isfinite(grey)).sum() < LEAST_BINS:
        return None
    sky = _Sky(channels, bins, mass, hours)
    for series, shapes in zip((fine, grey), _shapes(channels.centres_nm), strict=True):
        depth = abs(float(np.average(series[judged], weights=mass[judged])))
        wander = _wander(series, [1 / mass, rate / mass], hours, _WANDER + _WANDER_SHARE * depth)
        sky.modes.append(_Mode(depth, wander, shapes))
    if (slopes := bins.per_log_water[:, wettest := bins.per_log_water.sum(axis=0).argmax()]).min() > 0.01:
        water = (slant[:, wettest] - mass * (grey + fine * fine_shape(channels.centres_nm[wettest]))) / slopes
        sky.water_wander = _wander(water, [1 / slopes], hours, _WATER_WANDER)
    noon_us = time_us[rows][:1] - np.rint((hours[0] + minutes / 60) * times.HOUR).astype(np.int64)
    noon_mass = min(float(air_mass(sun_position(noon_us, summary.latitude, summary.longitude).zenith).aerosol[0]), 5)
    habits = sky.habits(gas, noon_mass)
    losses = np.broadcast_to(np.eye(len(gas))[:, None], (len(gas), *slant.shape))
    unknowns = np.array([*losses, rate[:, None] * (per_mass + sky.aerosol), *habits])
    daily = _DAILY * np.reshape(habits[:SPELLS], (SPELLS, -1))
    return _integrated(slant, unknowns, sky.covariance(summary.barometer, slant) + daily.T @ daily)


def _wander(series: Array, explained: list[Array], hours: Array, usual: float) -> float:
    """The day's own, per root hour, less what a loss or the clock would explain, and drawn towards the usual."""
    known = np.isfinite(series)
    steps = np.diff(np.array([series, *explained])[:, known]) / np.sqrt(np.maximum(np.diff(hours[known]), 0.25))
    rest = steps[0] - steps[1:].T @ np.linalg.lstsq(steps[1:].T, steps[0])[0]
    return float(np.sqrt((_WANDER_WEIGHT * usual**2 + rest @ rest) / (_WANDER_WEIGHT + len(rest) - len(explained))))


def _shapes(centres_nm: Array) -> tuple[Array, Array]:
    """The fine and the grey mode's mean spectrum, and then how each departs from it: in slope and in curvature."""
    x = np.log(centres_nm / 550)
    return fine_shape(centres_nm) * np.array([x**0, 0.4 * x, 0.5 * x**2]), np.array([x**0, 0.2 * x, 0.15 * x**2])


class _Mode(NamedTuple):
    depth: float
    wander: float
    shapes: Array


class _Sky:
    def __init__(self, channels: Channels, bins: Bins, mass: Array, hours: Array) -> None:
        self._channels, self._mass, self._hours, self._bins = channels, mass, hours, bins
        self._ozone = (bins.ozone_mass * mass / bins.mass)[:, None] * channels.ozone_per_du
        self.modes: list[_Mode] = []
        self.water_wander = _WATER_WANDER

    @property
    def aerosol(self) -> Array:
        return np.asarray(np.sum([mode.depth * mode.shapes[0] for mode in self.modes], axis=0))

    def covariance(self, barometer: bool, slant: Array) -> Array:
        """Over (bins × channels)."""
        mass, hours, channels = self._mass, self._hours, self._channels
        apart, level = abs(hours[:, None] - hours), np.outer(mass, mass)
        # A random walk for some hours, on a drift that lasts the day.
        wandering = 4 * np.exp(-apart / 8) + 0.1 * (apart == 0) + 2 * np.exp(-0.5 * (apart / 4) ** 2)
        pairs = [(np.ones_like(level), _DAILY_GAIN**2 * np.eye(slant.shape[1]))]
        for depth, wander, shapes in self.modes:
            pairs.append((level * wandering * wander**2, shapes.T @ shapes))
            departures = shapes * np.array([1, depth + 0.02, depth + 0.02])[:, None]
            pairs.append((level, departures.T @ departures))
        pressure = channels.rayleigh * (1 if barometer else PRESSURE_HPA) / SEA_LEVEL_HPA
        pairs.append((level, np.outer(pressure, pressure)))
        covariance = np.einsum("pij,pab->iajb", *map(np.array, zip(*pairs, strict=True)), optimize=True)
        for loads, in_time in (
            (self._ozone, _DAILY_OZONE_DU**2 + 2.0**2 * wandering),
            (self._bins.per_log_water, 1 + self.water_wander**2 * wandering),
        ):
            covariance = covariance + loads[:, :, None, None] * in_time[:, None, :, None] * loads
        own = _NOISE**2 + (0.003 * np.nan_to_num(slant)) ** 2 + (0.01 * self._bins.per_log_water) ** 2
        return np.asarray(covariance.reshape(slant.size, -1) + np.diag(own.ravel()))

    def habits(self, gas: Array, noon_mass: float) -> list[Array]:
        """Each one's slant depth (bins, channels)."""
        mass, water = self._mass[:, None], self._bins.per_log_water
        # Aerosol that grows with the sun's height, as 1 / air mass, adds one slant depth all day, just as a loss does.
        noon, tilt = np.full_like(mass, noon_mass), mass * self._hours[:, None]
        fine, grey = self.modes
        swelling = _SWELLING * fine.depth / max(fine.depth + grey.depth, 1e-9) * self.aerosol
        # Not by the day's own water, which goes with its cycle, and would let the fit trade this against a loss.
        damp = _WATER_CYCLE * np.sqrt(noon) * self._channels.depth_of_2_cm
        habits = [noon * swelling, damp, _WATER_CYCLE * noon * water / mass]
        habits += [_OZONE_DU * self._ozone, _WATER_TILT * water * tilt / mass]
        habits += [mass * row for row in np.diag(np.hypot(_MISFIT, _GAS_SHARE * gas))]
        for depth, _, shapes in self.modes:
            habits += [noon * (_CYCLE + _CYCLE_SHARE * depth) * shape for shape in shapes]
            habits += [tilt * (_TILT + _TILT_SHARE * depth) * shape for shape in shapes]
            habits += [mass * (depth + 0.02) * shape for shape in shapes[1:]]
        return habits


def _integrated(slant: Array, unknowns: Array, covariance: Array) -> Evidence:
    known = np.isfinite(slant).ravel()
    columns = np.vstack([unknowns.reshape(len(unknowns), -1), slant.ravel()])[:, known].T
    white = linalg.solve_triangular(np.linalg.cholesky(covariance[np.ix_(known, known)]), columns, lower=True)
    products = white.T @ white
    weight, pull = products[:-1, :-1], products[:-1, -1]
    prior = np.where(np.arange(len(pull)) > slant.shape[1], 1, 1e-4)
    misfit = products[-1, -1] - pull @ np.linalg.solve(weight + np.diag(prior), pull)
    scale = max(float(misfit) / max(known.sum() - 2 * slant.shape[1], 1), 1)
    return Evidence(weight / scale, pull / scale, scale)
