"""From slant depths at a few channels to the aerosol's spectrum, and to the ozone that shares those channels."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from heliospec.physics.grid import WAVELENGTH_NM, Array

# What no aerosol explains in a channel: an absolute slant depth, and a share of the depth.
_NOISE, _ROUGHNESS = 0.003, 0.002
# Channels may be calibrated far worse than that. These errors, with their prior shares, take over where no
# aerosol fits, so that a bad channel is not extrapolated into the infrared.
_MISCALIBRATIONS = {0.03: 0.1}
# So many readings' intermediate arrays fit the processor's cache.
_CACHED = 768
# The product of so many variances fits a float32.
_MULTIPLIED = 5


@dataclass(frozen=True, eq=False)
class Shapes:
    """Extinction spectra of many kinds of aerosol, as coefficients of `basis` (terms, λ)."""

    basis: Array
    moments: Array
    """The second moments (kinds, terms, terms) of each kind's spectra, scaled to a depth of 1."""
    shares: Array
    examples: Array
    half_angles_deg: Array
    forward: Array
    """For each half-angle, the map from apparent extinction to the part that is scattered into view."""

    def forward_map(self, half_angle_deg: float) -> Array:
        place = np.interp(half_angle_deg, self.half_angles_deg, np.arange(len(self.half_angles_deg)))
        blend: Array = np.tensordot(np.maximum(1 - abs(np.arange(len(self.forward)) - place), 0), self.forward, 1)
        return blend


class Separated(NamedTuple):
    coefficients: Array
    held_ozone: Array
    """Slant DU within the limits: with it, the spectrum passes through the channels."""
    found_ozone: Array


class AerosolFit(Protocol):
    """A rule that draws a spectrum through the depths (readings, channels) of a fixed set of channels."""

    basis: Array
    logarithmic: bool
    """Whether coefficients @ basis is the logarithm of the depth, or the depth itself."""

    def separate(self, depths: Array, least: Array, most: Array) -> Separated:
        """The aerosol's spectrum, and the slant ozone within those limits. A fit without ozone finds none."""

    def unexplained(self, coefficients: Array) -> Array:
        """The most depth in any channel that no aerosol accounts for."""


def depth(fit: AerosolFit, coefficients: Array, basis: Array) -> Array:
    """Slant depth at the wavelengths of some columns of the fit's basis."""
    product: Array = coefficients @ basis
    return np.exp(np.minimum(product, 6)) if fit.logarithmic else product


class LibraryFit:
    """The expected spectrum, given the channels, over a mixture of kinds of aerosol.

    Within a kind this is a ridge regression. The kinds are weighted by how well each explains the channels.
    What the smooth shapes leave is added back near each channel, so that the spectrum passes through them.
    """

    logarithmic = False

    def __init__(self, shapes: Shapes, filters: Array, ozone: Array | None) -> None:
        """`filters` is (channels, λ). `ozone` is each channel's depth per DU, or None where ozone is known."""
        seen = shapes.basis.astype(float) @ filters.T
        count = len(filters)
        local = _tents(filters @ WAVELENGTH_NM)
        self.basis = np.vstack([shapes.basis, local]).astype(np.float32)
        self._seen = seen.astype(np.float32)
        self._to_local = np.linalg.inv(local @ filters.T).astype(np.float32)
        # Ozone has no prior: only the combinations of channels that cannot see it inform the aerosol.
        blind = np.eye(count) if ozone is None else np.linalg.svd(ozone[:, None])[0][:, 1:]
        self._mixture = _Mixture(shapes, seen, blind)
        self._per_du = np.zeros(count, np.float32) if ozone is None else ozone.astype(np.float32)
        self._to_du = self._per_du / max(float(self._per_du @ self._per_du), 1e-30)

    def separate(self, depths: Array, least: Array, most: Array) -> Separated:
        smooth = self._mixture.expect(depths)
        rest = depths - smooth @ self._seen
        found = rest @ self._to_du
        held = np.minimum(np.maximum(found, least), most)
        local = (rest - held[:, None] * self._per_du) @ self._to_local
        return Separated(np.concatenate([smooth, local], axis=1), held, found)

    def unexplained(self, coefficients: Array) -> Array:
        most: Array = abs(np.asfortranarray(coefficients[:, len(self._seen) :])).max(axis=1)
        return most


class _Mixture:
    """Predicts the shapes' coefficients from depths @ `given`."""

    def __init__(self, shapes: Shapes, seen: Array, given: Array) -> None:
        observed = seen @ given
        any_kind = np.tensordot(shapes.shares.astype(float), shapes.moments, 1)
        moments = np.array([*shapes.moments, *[any_kind] * len(_MISCALIBRATIONS)])
        noise = np.array([*[_NOISE] * len(shapes.shares), *_MISCALIBRATIONS], np.float32)
        covariance = observed.T @ moments @ observed
        variances, axes = np.linalg.eigh(covariance)
        self._kinds, self._size = variances.shape
        per_power = 1 / np.trace(covariance, axis1=1, axis2=2)[:, None]
        # Rows run over the kinds for each axis in turn, so that a sum over the axes adds whole blocks.
        self._axes = np.vstack((given @ axes).transpose(2, 0, 1)).astype(np.float32)
        self._gains = np.vstack((moments @ observed @ axes).transpose(2, 0, 1) * per_power).astype(np.float32)
        self._given = given.astype(np.float32)
        # Along each axis, the variance is a part that grows with the depths' power, and the noise.
        growing = (np.maximum(variances, 0) + _ROUGHNESS**2) * per_power
        self._variances = np.column_stack([growing.T.ravel(), np.tile(noise, self._size) ** 2]).astype(np.float32)
        self._log_shares = np.log([*shapes.shares, *_MISCALIBRATIONS.values()], dtype=np.float32)[:, None]

    def expect(self, depths: Array) -> Array:
        # Readings run along the last axis, so that every sum is over whole rows.
        by_channel, shape = np.ascontiguousarray(depths.T), (self._size, self._kinds, -1)
        power = np.ones((2, len(depths)), np.float32)
        power[0] = np.square(self._given.T @ by_channel).sum(axis=0)
        expected = np.empty((len(depths), self._gains.shape[1]), np.float32)
        for start in range(0, len(depths), _CACHED):
            part = slice(start, start + _CACHED)
            scores = (self._axes @ by_channel[:, part]).reshape(shape)
            variances = (self._variances @ power[:, part]).reshape(shape)
            # The logarithm is the slowest step, so it is taken of products.
            products = [variances[at : at + _MULTIPLIED].prod(axis=0) for at in range(0, self._size, _MULTIPLIED)]
            pulls = np.divide(scores, variances, out=variances)
            fitness = np.einsum("akn,akn->kn", scores, pulls)
            for product in products:
                fitness += np.log(product, out=product)
            fitness = self._log_shares - 0.5 * fitness
            fitness -= fitness.max(axis=0)
            weights = np.exp(fitness.clip(-30, 0, out=fitness), out=fitness)
            weights *= power[0, part] / weights.sum(axis=0)
            pulls *= weights
            np.matmul(pulls.reshape(len(self._gains), -1).T, self._gains, out=expected[part])
        return expected


class AngstromFit:
    """The papers' rule: Ångström's law between neighbouring aerosol channels, extended beyond the outer ones."""

    logarithmic = True

    def __init__(self, filters: Array, ozone: Array | None) -> None:
        centres = np.log(filters @ WAVELENGTH_NM)
        self._ozone_channel = -1 if ozone is None else int(np.argmax(ozone[1:-1])) + 1
        self._aerosol_channels = np.flatnonzero(np.arange(len(centres)) != self._ozone_channel)
        self.basis = _lines(centres[self._aerosol_channels], np.log(WAVELENGTH_NM)).astype(np.float32)
        self._per_du = (0 * centres if ozone is None else ozone).astype(np.float32)
        self._at_ozone = self.basis @ filters[self._ozone_channel].astype(np.float32)

    def separate(self, depths: Array, least: Array, most: Array) -> Separated:
        found = self._ozone(depths) if self._per_du.any() else np.zeros(len(depths), np.float32)
        held = np.clip(found, least, most)
        return Separated(self._coefficients(depths - held[:, None] * self._per_du), held, found)

    def _ozone(self, depths: Array) -> Array:
        contrast = self._per_du[self._ozone_channel] - self._per_du[self._aerosol_channels] @ self._at_ozone
        slant = np.zeros(len(depths), np.float32)
        for _ in range(8):
            aerosol = depths - slant[:, None] * self._per_du
            between = np.exp(np.minimum(self._coefficients(aerosol) @ self._at_ozone, 6))
            slant += (aerosol[:, self._ozone_channel] - between) / contrast
        return slant

    def _coefficients(self, depths: Array) -> Array:
        logarithms: Array = np.log(np.maximum(depths[:, self._aerosol_channels], 1e-4))
        return logarithms

    def unexplained(self, coefficients: Array) -> Array:
        return np.zeros(len(coefficients))


def _lines(nodes: Array, x: Array) -> Array:
    """Weights (nodes, x) of straight lines between ascending nodes, carried on beyond both ends."""
    if len(nodes) == 1:
        return np.ones((1, len(x)))
    left = np.clip(np.searchsorted(nodes, x) - 1, 0, len(nodes) - 2)
    share = (x - nodes[left]) / (nodes[left + 1] - nodes[left])
    weights = np.zeros((len(nodes), len(x)))
    weights[left, np.arange(len(x))], weights[left + 1, np.arange(len(x))] = 1 - share, share
    return weights


def _tents(centres_nm: Array) -> Array:
    """For each channel, a function that is 1 there and 0 at its neighbours. Beyond the last one it slowly fades."""
    tents = [np.interp(np.log(WAVELENGTH_NM), np.log(centres_nm), row) for row in np.eye(len(centres_nm))]
    return np.asarray(np.array(tents) * np.cbrt(np.minimum(centres_nm[-1] / WAVELENGTH_NM, 1)))
