"""What each filter sees, which role that gives it, and whether its reading can be believed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliospec.physics.beam import Sky, exponential
from heliospec.physics.climatology import SEA_LEVEL_HPA
from heliospec.physics.gases import Gases, rayleigh_depth
from heliospec.physics.grid import WAVELENGTH_NM, Array
from heliospec.physics.sun import air_mass

_WATER_CHANNEL_DEPTH = 0.1
_WETTEST_MM = 120.0

# The brightest channel's share of the sunlight above the atmosphere. Below the first figure the sun counts as
# hidden and the channels as noise; up to the second they are blended with a grey cloud, so that DNI has no step.
HIDDEN, SEEN = 0.002, 0.006
# A channel with this share of the sun's light is no dark offset.
_DAYLIGHT = 0.05
# So many readings stay in the processor's cache.
_CACHED = 384
_WING, _NODE_NM, _NODE_DEPTH = 0.015, 6, 0.3
_SHIFTING = ("rayleigh", "ozone_per_du", "depth_of_2_cm")


def broadening(pressure_hpa: Array) -> Array:
    """Near 940 nm, slant water times this keeps to one curve of growth at any pressure."""
    return (pressure_hpa / SEA_LEVEL_HPA) ** 0.75


class Channels:
    """An instrument's filters, in order of wavelength, against one set of tables."""

    def __init__(self, gases: Gases, filters: Array) -> None:
        self.gases = gases
        self.filters = filters
        self.centres_nm: Array = filters @ WAVELENGTH_NM
        self.columns = np.flatnonzero(filters.any(axis=0))
        self.extraterrestrial: Array = (filters @ gases.sun).astype(np.float32)
        sunlit = filters * gases.sun / self.extraterrestrial[:, None]
        self.ozone_per_du: Array = sunlit @ gases.ozone
        self.rayleigh: Array = sunlit @ rayleigh_depth(WAVELENGTH_NM)

        # Each channel's curve of growth at sea level.
        self.water_cm = np.geomspace(gases.water.limits[0], gases.water.limits[1], 200)
        lines = gases.water.weights(self.water_cm, np.ones(200)) @ gases.water.basis[:, self.columns]
        depth = -np.log(np.maximum(np.exp(-lines) @ sunlit[:, self.columns].T, 1e-30))
        self.water_depth: Array = np.maximum.accumulate(depth, axis=0)
        self.depth_of_2_cm: Array = self.water_depth[np.searchsorted(self.water_cm, 2.0)]
        self.sees_water: Array = self.depth_of_2_cm > _WATER_CHANNEL_DEPTH

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        """Where each node starts among `columns`, and each column's share of it.

        Half of a filter's wavelengths are in its wings, and pass 3 % of its light. Outside the water bands, a few of
        those together can be taken as one.
        """
        filters = self.filters[:, self.columns]
        before, passes = np.cumsum(filters, axis=1), filters > 0
        wing = ((before < _WING) | (before - filters > 1 - _WING)) & passes & ~self.sees_water[:, None]
        merged = wing.any(axis=0) & (passes.sum(axis=0) == 1)
        owner, starts = passes.argmax(axis=0), [0]
        thick = Sky(air_mass(np.array([83.0])), *np.array([[1], [SEA_LEVEL_HPA], [1], [420], [400], [40]]))
        depth = (thick.weights(self.gases)[:, 1:] @ self.gases.basis[1:, self.columns])[0]
        for at in range(1, len(self.columns)):
            first = starts[-1]
            alike = self.columns[at] - self.columns[first] < _NODE_NM and abs(depth[at] - depth[first]) < _NODE_DEPTH
            if not (merged[at] and merged[first] and owner[at] == owner[first] and alike):
                starts.append(at)
        light = filters.sum(axis=0) * self.gases.sun[self.columns]
        return np.array(starts), light / np.add.reduceat(light, starts).repeat(np.diff([*starts, len(light)]))

    def at_nodes(self, basis: Array) -> Array:
        """(terms, λ) to (terms, nodes)."""
        starts, shares = self._nodes
        return np.ascontiguousarray(np.add.reduceat(basis[:, self.columns] * shares, starts, axis=1), np.float32)

    @cached_property
    def gas_basis(self) -> Array:
        return self.at_nodes(self.gases.basis)

    @cached_property
    def response(self) -> Array:
        """(nodes, channels). It is exact above the atmosphere."""
        sunlit = np.add.reduceat((self.filters * self.gases.sun)[:, self.columns], self._nodes[0], axis=1)
        return np.ascontiguousarray((sunlit / np.exp(self.at_nodes(np.log(self.gases.sun)[None]))).T, np.float32)

    @cached_property
    def steepest(self) -> Array:
        """How much deeper than the middle channel the finest aerosol can make each channel."""
        ratios: Array = np.maximum(np.median(self.centres_nm[~self.sees_water]) / self.centres_nm, 1) ** 2.5
        return ratios

    def irradiance(self, terms: Array, basis: Array | None = None) -> Array:
        """Filter-weighted means (readings, channels) of exp(terms @ basis). By default the basis is the gases'."""
        basis = self.gas_basis if basis is None else basis
        means = np.empty((len(terms), len(self.filters)), np.float32)
        for at in range(0, len(terms), _CACHED):
            np.matmul(exponential(terms[at : at + _CACHED] @ basis), self.response, out=means[at : at + _CACHED])
        return np.asfortranarray(means)

    def depth_per_nm(self, sky: Sky) -> Array:
        """How much the gases' slant depth in each channel (readings, channels) moves with its filter."""
        air, ozone, water = self._slopes
        slope: Array = abs(
            (sky.mass.air * sky.pressure_hpa / SEA_LEVEL_HPA)[:, None] * air
            + (sky.mass.ozone * sky.ozone_du)[:, None] * ozone
            # A band's depth grows about as the root of the water.
            + np.sqrt(sky.slant_water_cm / 2)[:, None] * water
        )
        return slope

    @cached_property
    def _slopes(self) -> Array:
        shorter, longer = (Channels(self.gases, np.roll(self.filters, nm, axis=1)) for nm in (-1, 1))
        slopes: Array = np.array([getattr(longer, name) - getattr(shorter, name) for name in _SHIFTING]) / 2
        return slopes

    def show_the_sun(self, irradiance: Array) -> Array:
        lit: Array = self.shining(irradiance).sum(axis=1) > len(self.filters) / 2
        return lit

    def shining(self, irradiance: Array) -> Array:
        return irradiance > _DAYLIGHT * self.extraterrestrial

    def band_depth(self, channel: int, slant_cm: Array) -> Array:
        depth: Array = np.interp(slant_cm, self.water_cm, self.water_depth[:, channel])
        return depth


@dataclass(frozen=True)
class Screened:
    irradiance: Array
    """Fit to invert: positive wherever `usable`."""
    depth: Array
    """Its slant depth beyond the assumed gases."""
    usable: Array
    faulty: Array
    """Whether any of a reading's channels is dead, missing or impossible."""
    hidden: Array
    dimming: Array
    """What to multiply the retrieved spectrum by. Less than 1 only with the sun hidden."""


def screen(channels: Channels, sky: Sky, gas_weights: Array, irradiance: Array) -> Screened:
    """Set aside dead and impossible channels, and stand a grey cloud in for a hidden sun."""
    clear = channels.irradiance(gas_weights)
    top = channels.extraterrestrial
    windows = ~channels.sees_water
    # No sky is 35 % brighter than one without aerosol, and no dark offset is a twentieth of the sun.
    usable = irradiance < np.where(windows, 1.35 * clear + 0.01 * top, 1.35 * top)
    negative = (irradiance < -0.05 * top).any(axis=1)
    measured = np.where(usable, irradiance, 0).astype(np.float32)
    brightest = (measured / top)[:, windows].max(axis=1)
    hidden = brightest < SEEN
    dimming = np.ones(len(measured), np.float32)
    if hidden.any():
        counted = usable[hidden] & windows
        grey = np.maximum((measured[hidden] * counted).sum(axis=1), 0) / ((clear[hidden] * counted).sum(axis=1) + 1e-20)
        dimming[hidden] = np.minimum(grey / 1e-4, 1)
        trust = np.clip((brightest[hidden] - HIDDEN) / (SEEN - HIDDEN), 0, 0.999)[:, None]
        cloud = np.clip(grey, 1e-4, 1)[:, None] * clear[hidden]
        measured[hidden] = trust * np.maximum(measured[hidden], 0) + (1 - trust) * cloud

    depth = np.log(clear / np.maximum(measured, 1e-26))
    usable &= (measured > 0) & (depth < _greatest_depth(channels, sky, np.where(usable, depth, np.nan)))
    return Screened(
        np.maximum(measured, 1e-26), depth, usable, np.asarray(negative | ~usable.all(axis=1)), hidden, dimming
    )


def _greatest_depth(channels: Channels, sky: Sky, depth: Array) -> Array:
    """The most that aerosol and water could take from each channel, judged by the typical channel."""
    windows = np.sort(depth[:, ~channels.sees_water], axis=1)
    lower_median = np.maximum(np.isfinite(windows).sum(axis=1) - 1, 0) // 2
    typical = np.fmax(windows[np.arange(len(windows)), lower_median], 0)
    greatest: Array = (
        0.7 + 1.6 * typical[:, None] * channels.steepest + 300 * sky.mass.ozone[:, None] * channels.ozone_per_du
    )
    for channel in np.flatnonzero(channels.sees_water).tolist():
        wettest = channels.band_depth(channel, _WETTEST_MM / 10 * sky.mass.water)
        greatest[:, channel] += wettest - channels.band_depth(channel, sky.slant_water_cm)
    return greatest
