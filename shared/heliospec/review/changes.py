"""Each channel's loss and the clock's error through time, from the evidence of many days.

The calibration is the prior, and the site's habits are allowed for. Changes are then added one at a time, each a
colour times a shape in time, for as long as the next one explains more than chance would. So a healthy instrument
gets none, and faults may repeat and overlap.
"""

import copy
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from heliospec.physics.grid import Array
from heliospec.review.evidence import SPELLS
from heliospec.review.shapes import Form, curves, every_shape, since_cleaning, unlogged_cleanings

# What a change must take off χ²: for itself, and for each end that lies within the series.
_PRICE, _PRICE_OF_AN_END = 9.0, 7.0
# A window that gets dirty is cleaned too, by hand or by rain, on about one day in ten.
_PRICE_OF_A_CLEANING = 2 * np.log(10)
# What has gone wrong once is likelier to do so again.
_AGAIN = 7.0
_MOST_CHANGES, _MOST_RIVALS = 40, 1000
# The prior's size for a loss; for one in a water band, where only a large one shows; and for the clock in minutes.
_LOSS, _WATER_LOSS, _MINUTES = 0.15, 0.5, 60.0
# The least that is worth a change; and how much more for one that lasts a single day, as the sky has odd days.
_LEAST_LOSS, _LEAST_WATER_LOSS, _LEAST_MINUTES, _BRIEF = 0.02, 0.15, 2.0, 3.0
# Dirt takes a little more blue than red: an Ångström exponent, and how far that varies.
_DIRT_EXPONENT, _DIRT_SPREAD = 0.4, 0.4
# A calibration may be wrong all round, as a lamp's often is. This then joins each channel's prior.
_WRONG_START = 0.05
_SEASON_DAYS, _SPELL_DAYS = 45, 7
# The most grey loss that one day's weather is taken to feign.
_ODDEST = 0.06
# Slow changes that may be the sky's or the instrument's, and that no data could tell apart: grey, and one channel's.
_BLUR, _OWN_BLUR = 0.008, 0.004
# The axes that a product of two arrays (days, unknowns, columns) sums over.
_ROWS = ((0, 1), (0, 1))


class Cause(NamedTuple):
    kind: Literal["channel", "soiling", "clock"]
    channel: int | None = None
    """None for all at once."""


SOILING, CLOCK, ALL_ALIKE = Cause("soiling"), Cause("clock"), Cause("channel")


@dataclass(frozen=True)
class Days:
    """The evidence of some days, in order; `evidence` says what the unknowns are."""

    time_days: Array
    weight: Array
    pull: Array
    prior: Array
    """How each independent error of the calibrations moves the losses: (days, channels, errors)."""
    centres_nm: Array
    sees_water: Array
    cleanings: Array
    """When the window is known to have been cleaned."""


@dataclass(frozen=True)
class Course:
    """Arrays of (days, channels), with one more column for the clock's error in minutes."""

    parts: dict[Cause, Array]
    """What each cause adds."""
    doubts: dict[Cause, Array]
    """How far it would differ if it had begun or ended on another day that fits about as well."""
    whole: Array
    """The parts, and also what lies within the calibration's uncertainty or may be the sky's doing."""
    covariance: Array
    """Of the whole, for each day."""
    daily: Array
    """What each day says by itself."""
    limits: dict[Cause, Array]
    """For each day, the least that would have been found, had it lasted throughout."""


@dataclass(frozen=True, eq=False)
class _Change:
    cause: Cause
    curve: Array
    doubt: Array
    gain: float
    throughout: bool


def follow(days: Days) -> Course:
    model = _Model(days)
    changes = model.grown([])
    if any(change.throughout and change.cause.kind == "channel" for change in changes):
        doubting = _Model(days, _WRONG_START)
        fewer = doubting.settled(changes)
        if doubting.worth(fewer) - _PRICE > model.worth(changes):
            model, changes = doubting, doubting.grown(fewer)
    others = [change for change in changes if change.cause != SOILING]
    cleaned, count = model.with_unlogged_cleanings(others)
    price = count * _PRICE_OF_A_CLEANING + _PRICE * (len(others) == len(changes))
    if count and cleaned.worth(anew := cleaned.grown(others)) - price > model.worth(changes):
        model, changes = cleaned, anew
    return model.course(changes)


class _Fit(NamedTuple):
    added: Array
    """The changes' columns. In the design they follow the background's, which are too many to copy for each fit."""
    factor: Array
    """The normal matrix's, by Cholesky."""
    pulls: Array
    coefficients: Array
    left: Array
    """The pull that is not explained."""


class _Model:
    def __init__(self, days: Days, wrong_start: float = 0) -> None:
        self._days, self._wrong_start = days, wrong_start
        (self._count, self._size), self._channels = days.pull.shape, len(days.centres_nm)
        self.causes = [SOILING, CLOCK, ALL_ALIKE, *(Cause("channel", channel) for channel in range(self._channels))]
        self._dirt = self._padded((days.centres_nm / 500) ** -_DIRT_EXPONENT)
        self._weight, self._pull = _tempered(days, self._dirt)
        prior = np.pad(days.prior, ((0, 0), (0, self._size - self._channels), (0, 0)))
        start = np.tile(wrong_start * np.eye(self._size, self._channels), (self._count, 1, 1))
        self._start = slice(prior.shape[2] + self._channels)
        self._background = np.concatenate([prior, start, *self._habits()], axis=2)
        self._normal = np.tensordot(self._background, self._weight @ self._background, _ROWS)
        self._pulls = np.tensordot(self._pull, self._background)

    @property
    def _washes(self) -> Array:
        passed = np.searchsorted(self._days.cleanings, self._days.time_days)
        return np.asarray(passed - passed[0])

    def _padded(self, colour: Array) -> Array:
        return np.concatenate([colour, np.zeros(self._size - len(colour))])

    def _habits(self) -> list[Array]:
        """Each has a part that lasts and a part that turns with the season. Some come in spells of weather too."""
        losses, _, habits = np.split(np.eye(self._size), [self._channels, self._channels + 1], axis=1)
        seasonal = np.column_stack([0.7 * habits, _OWN_BLUR * losses, _BLUR * self._dirt])
        parts = [np.tile(0.7 * habits, (self._count, 1, 1))]
        for colours, period in ((seasonal, _SEASON_DAYS), (0.7 * habits[:, :SPELLS], _SPELL_DAYS)):
            elapsed = (self._days.time_days - self._days.time_days[0]) / period
            knots = np.union1d(np.floor(elapsed), np.ceil(elapsed))
            tents = np.sqrt(np.maximum(1 - abs(elapsed[:, None] - knots), 0))
            parts.append((colours[None, :, :, None] * tents[:, None, None]).reshape(self._count, self._size, -1))
        return parts

    def _colours(self, cause: Cause) -> Array:
        """(unknowns, columns), each of the size that the prior expects. The first is the one that is searched for."""
        if cause == CLOCK:
            return np.asarray(_MINUTES * np.eye(self._size)[:, [self._channels]])
        if cause == SOILING:
            reddening = _DIRT_SPREAD * self._dirt * self._padded(np.log(self._days.centres_nm / 600))
            return np.column_stack([_LOSS * self._dirt, _LOSS * reddening])
        alike = -np.ones(self._channels) if cause == ALL_ALIKE else np.eye(self._channels)[cause.channel]
        return np.column_stack([self._scale(cause) * self._padded(alike)])

    def _wet(self, cause: Cause) -> bool:
        return cause.channel is not None and bool(self._days.sees_water[cause.channel])

    def _scale(self, cause: Cause) -> float:
        return _MINUTES if cause == CLOCK else _WATER_LOSS if self._wet(cause) else _LOSS

    def _least(self, cause: Cause) -> float:
        """In units of the prior's size."""
        least = _LEAST_MINUTES if cause == CLOCK else _LEAST_WATER_LOSS if self._wet(cause) else _LEAST_LOSS
        return least / self._scale(cause)

    def _columns(self, change: _Change) -> Array:
        return change.curve[:, None, None] * self._colours(change.cause)

    def _fit(self, changes: list[_Change]) -> _Fit:
        added = np.concatenate([self._background[..., :0], *map(self._columns, changes)], axis=2)
        weighted = self._weight @ added
        across = np.tensordot(weighted, self._background, _ROWS)
        normal = np.block([[self._normal, across.T], [across, np.tensordot(weighted, added, _ROWS)]])
        factor = linalg.cholesky(normal + np.eye(len(normal)), lower=True, check_finite=False)
        pulls = np.concatenate([self._pulls, np.tensordot(self._pull, added)])
        coefficients = linalg.cho_solve((factor, True), pulls, check_finite=False)
        of_background, of_added = np.split(coefficients[:, None], [len(self._normal)])
        explained = self._weight @ (self._background @ of_background + added @ of_added)
        return _Fit(added, factor, pulls, coefficients, self._pull - explained[..., 0])

    def _along(self, fit: _Fit, cause: Cause) -> tuple[Array, Array, Array]:
        """Each day's pull and weight on a cause's colour, and what of that weight the fit has already."""
        colour = self._colours(cause)[:, 0]
        seen = colour @ self._weight
        across = np.hstack([(seen[:, None] @ columns)[:, 0] for columns in (self._background, fit.added)])
        shared = linalg.solve_triangular(fit.factor, across.T, lower=True, check_finite=False).T
        return fit.left @ colour, seen @ colour, shared

    def best(self, changes: list[_Change], causes: list[Cause]) -> _Change | None:
        """The change that is worth most beside these, if any is worth its price."""
        fit, known = self._fit(changes), {change.cause for change in changes}
        found = [self._likeliest(fit, cause, _AGAIN * (cause in known)) for cause in causes]
        found += [self._steady_soiling(fit)] if SOILING in causes else []
        return max(filter(None, found), key=lambda change: change.gain, default=None)

    def _steady_soiling(self, fit: _Fit) -> _Change | None:
        """Dirt that gathers at one rate after every cleaning can be told when no single spell could."""
        if self._washes[-1] < 2:
            return None
        since = since_cleaning(self._days.time_days, self._days.cleanings)
        curve, (pulls, weights, shared) = since / since.max(), self._along(fit, SOILING)
        pull, weight = curve @ pulls, max(curve**2 @ weights - (curve @ shared) @ (curve @ shared), 0)
        gain = float(pull**2 / (1 + weight) - np.log1p(weight) - _PRICE)
        worth_it = gain > 0 and pull / (1 + weight) >= self._least(SOILING)
        return _Change(SOILING, curve, 0 * curve, gain, False) if worth_it else None

    def with_unlogged_cleanings(self, others: list[_Change]) -> tuple["_Model", int]:
        """Also how many those are."""
        days, along = self._days, self._along(self._fit(others), SOILING)
        found = unlogged_cleanings(days.time_days, days.cleanings, *along, _PRICE_OF_A_CLEANING)
        cleaned = copy.copy(self)
        cleaned._days = replace(days, cleanings=np.union1d(days.cleanings, found))
        return cleaned, len(found)

    def _likeliest(self, fit: _Fit, cause: Cause, discount: float) -> _Change | None:
        """Its curve is the mean over all shapes, each weighted by how well it fits."""
        first, stop = np.arange(self._count)[:, None], np.arange(self._count + 1)
        # A cleaning is an end that costs nothing, and one that no dirt outlasts.
        washes = self._washes * (cause == SOILING)
        known = np.diff(washes, prepend=0, append=washes[-1]) > 0
        ends = 1.0 * ((first > 0) & ~known[first]) + ((stop < self._count) & ~known[stop])
        least = self._least(cause) * (1 + _BRIEF * (ends > 0) / np.maximum(stop - first, 1))
        rivals: dict[Form, tuple[Array, Array]] = {}
        for form, (pull, weight) in every_shape(self._days.time_days, *self._along(fit, cause)).items():
            weight = np.maximum(weight, 0)
            size = pull / (1 + weight)
            price = _PRICE + np.maximum(_PRICE_OF_AN_END * (ends + 0.3 * (form != "level")) - discount, 0)
            # Dirt only takes light away. A loss in all channels is put down to it, unless cleaning has not helped.
            signed = cause == SOILING or (cause == ALL_ALIKE and not self._washes.any())
            possible = ((size if signed else abs(size)) >= least) & (cause != ALL_ALIKE or form == "level")
            possible &= washes[first] == (washes[-1] if form == "drift" else washes[stop - 1])
            rivals[form] = (np.where(possible, pull * size - np.log1p(weight) - price, -np.inf), size)
        most = max(float(gain.max()) for gain, _ in rivals.values())
        if most <= 0:
            return None
        shapes, chances = [], []
        for form, (gain, size) in rivals.items():
            near = np.flatnonzero(gain > most - 14)
            near = near[np.argsort(gain.flat[near])[-_MOST_RIVALS:]]
            starts, stops = np.unravel_index(near, gain.shape)
            shapes.append(size.flat[near][:, None] * curves(form, starts, stops, self._days.time_days))
            chances.append(np.exp((gain.flat[near] - most) / 2))
        mean = np.average(np.vstack(shapes), axis=0, weights=np.hstack(chances))
        spread = np.sqrt(np.average((np.vstack(shapes) - mean) ** 2, axis=0, weights=np.hstack(chances)))
        return _Change(cause, mean / abs(mean).max(), spread, most, bool(abs(mean).min() > 0.7 * abs(mean).max()))

    def grown(self, changes: list[_Change]) -> list[_Change]:
        for _ in range(_MOST_CHANGES):
            if (found := self.best(changes, self.causes)) is None:
                break
            changes = self.settled([*changes, found]) if changes else [found]
        return changes

    def worth(self, changes: list[_Change]) -> float:
        """Twice the logarithm of the evidence for this account of the days, but for a constant."""
        fit = self._fit(changes)
        explained = fit.pulls @ fit.coefficients - 2 * np.log(fit.factor.diagonal()).sum()
        return float(explained) - sum(_PRICE + _PRICE_OF_AN_END * (not change.throughout) for change in changes)

    def settled(self, changes: list[_Change]) -> list[_Change]:
        """Each is fitted again beside the others, and dropped if they have made it needless."""
        for change in list(changes):
            changes = [other for other in changes if other is not change]
            changes += filter(None, [self.best(changes, [change.cause])])
        return changes

    def _unshrunk(self, changes: list[_Change]) -> list[_Change]:
        """A fault that is larger than the prior expects gets a prior of its own size, or it would be understated."""
        widths = [self._colours(change.cause).shape[1] for change in changes]
        sizes = self._fit(changes).coefficients[len(self._normal) + np.cumsum([0, *widths])[:-1]]
        return [replace(one, curve=one.curve * max(abs(size), 1)) for one, size in zip(changes, sizes, strict=True)]

    def course(self, changes: list[_Change]) -> Course:
        fit, wanted = self._fit(self._unshrunk(changes)), slice(self._channels + 1)
        design, at = np.concatenate([self._background[:, wanted], fit.added[:, wanted]], axis=2), len(self._normal)
        parts: dict[Cause, Array] = {}
        doubts: dict[Cause, Array] = {}
        start = design[..., self._start] @ fit.coefficients[self._start]
        if self._wrong_start:
            parts = {Cause("channel", number): start * row for number, row in enumerate(np.eye(len(start.T))[:-1])}
        white = linalg.solve_triangular(fit.factor, design.reshape(-1, design.shape[2]).T, lower=True).T
        covariance = white.reshape(design.shape) @ white.reshape(design.shape).transpose(0, 2, 1)
        for change in changes:
            colours = self._colours(change.cause)[wanted]
            own = slice(at, at := at + colours.shape[1])
            parts[change.cause] = parts.get(change.cause, 0) + design[..., own] @ fit.coefficients[own]
            doubt = change.doubt[:, None] * colours[:, 0]
            doubts[change.cause] = np.hypot(doubts.get(change.cause, 0), doubt)
            covariance = covariance + doubt[:, :, None] * doubt[:, None]
        alone = np.linalg.solve(self._weight + _one_days_prior(self._days, 0.1), fit.left[..., None])
        whole = design @ fit.coefficients
        return Course(parts, doubts, whole, covariance, whole + alone[:, wanted, 0], self._limits())

    def _limits(self) -> dict[Cause, Array]:
        fit, limits = self._fit([]), {}
        for cause in self.causes:
            _, weight, shared = self._along(fit, cause)
            total = max(float(weight.sum() - shared.sum(axis=0) @ shared.sum(axis=0)), 1e-6)
            size = max(np.sqrt((_PRICE + np.log1p(total)) * (1 + total)) / total, self._least(cause))
            limits[cause] = np.full(self._count, size * self._scale(cause))
        return limits


def _one_days_prior(days: Days, loss: float) -> Array:
    """As a weight."""
    channels = len(days.centres_nm)
    return np.diag(
        np.concatenate([np.full(channels, loss), [_MINUTES], np.ones(days.pull.shape[1] - channels - 1)]) ** -2.0
    )


def _tempered(days: Days, colour: Array) -> tuple[Array, Array]:
    """A day whose grey loss is far from its neighbours' had odd weather, and is trusted less on that one point."""
    weight, pull = days.weight.copy(), days.pull.copy()
    free = np.linalg.inv(np.linalg.inv(_one_days_prior(days, 0.02)) + np.outer(colour, colour))
    covariance, along = np.linalg.inv(weight + free), colour / (colour @ colour)
    found, variance = (covariance @ pull[..., None])[..., 0] @ along, covariance @ along @ along
    for day in range(len(found) if len(found) >= 5 else 0):
        near = np.argsort(abs(np.arange(len(found)) - day), kind="stable")[:5]
        extra = min(0.5 * max((found[day] - np.median(found[near])) ** 2 - variance[day], 0), _ODDEST**2)
        seen = weight[day] @ colour
        share = extra / (1 + extra * seen @ colour)
        pull[day] -= share * seen * (colour @ pull[day])
        weight[day] -= share * np.outer(seen, seen)
    return weight, pull
