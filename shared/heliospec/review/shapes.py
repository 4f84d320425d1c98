"""The ways in which a fault runs through time, and the search for the one that fits best.

There are three, each from any day to any later one: a level, a slope that then holds, and a slope that is then undone.
Steps, drifts, episodes, soiling with its cleanings, and sums of them are all made of these.
"""

from typing import Literal

import numpy as np

from heliospec.physics.grid import Array

Form = Literal["level", "drift", "sawtooth"]
_LEAST_SLOPE_DAYS = 4
_PATIENCE, _MOST_CLEANINGS = 3, 16


def curves(form: Form, first: Array, stop: Array, days: Array) -> Array:
    """(shapes, days). Each is 0 before the row `first`, and 1 by the row before `stop`. Only a drift stays there."""
    rows, first, stop = np.arange(len(days)), first[:, None], stop[:, None]
    if form == "level":
        return ((rows >= first) & (rows < stop)).astype(float)
    slope: Array = np.clip((days - days[first]) / (days[stop - 1] - days[first]), 0, 1)
    return slope if form == "drift" else slope * (rows < stop)


def every_shape(days: Array, pull: Array, weight: Array, shared: Array) -> dict[Form, tuple[Array, Array]]:
    """For each form, the pull and the weight (first, stop) of all its shapes at once.

    A shape g has the pull g·`pull`, and the weight g²·`weight` − |g·`shared`|². Each is a difference of steps and
    hinges, so one table of their products serves them all. A shape that cannot be has no weight.
    """
    count, elapsed = len(days), np.append(days, days[-1]) - days[0]
    steps = np.arange(count)[:, None] >= np.arange(count + 1)
    basis = np.hstack([steps, steps * (elapsed[:-1, None] - elapsed)])
    seen = basis.T @ shared
    products, pulls = basis.T @ (basis * weight[:, None]) - seen @ seen.T, pull @ basis
    first, stop = np.arange(count)[:, None], np.arange(count + 1)[None]
    last = np.maximum(stop - 1, 0)
    length = elapsed[last] - elapsed[first]
    sloping = (stop - first > 3) & (length >= _LEAST_SLOPE_DAYS)
    per_day = sloping / np.where(sloping, length, 1)
    drift = [(count + 1 + first, per_day), (count + 1 + last, -per_day)]
    forms: dict[Form, list[tuple[Array, Array]]] = {
        "level": [(first, 1.0 * (stop > first)), (stop, -1.0 * (stop > first))],
        "drift": drift,
        "sawtooth": [*drift, (stop, -1.0 * sloping)],
    }
    return {
        form: (
            np.sum([share * pulls[at] for at, share in parts], axis=0),
            np.sum([one * other * products[a, b] for a, one in parts for b, other in parts], axis=0),
        )
        for form, parts in forms.items()
    }


def since_cleaning(days: Array, cleanings: Array) -> Array:
    """For each day, the time since the last cleaning or else since the first day."""
    since: Array = days - np.append(days[0], cleanings)[np.searchsorted(cleanings, days)]
    return since


def unlogged_cleanings(days: Array, logged: Array, pull: Array, weight: Array, shared: Array, price: float) -> Array:
    """The times of those that fit best if dirt gathers at one rate throughout. Each must be worth `price` in χ².

    One cleaning may fit no better than none where three do, so more are tried before the search gives up.
    """
    moments = days[1:] - np.minimum(np.diff(days), 1) / 2
    elapsed = days - moments[:, None]

    def best_beside(chosen: list[float]) -> tuple[float, float]:
        since = since_cleaning(days, np.sort([*logged, *chosen]))
        shapes = np.where(elapsed > 0, np.minimum(since, elapsed), since)
        shapes /= shapes.max(axis=1, keepdims=True)
        weights = np.maximum(shapes**2 @ weight - ((shapes @ shared) ** 2).sum(axis=1), 0)
        gains = np.maximum(shapes @ pull, 0) ** 2 / (1 + weights) - np.log1p(weights)
        return float(moments[gains.argmax()]), float(gains.max())

    chosen: list[float] = []
    best, most = chosen, -np.inf
    while len(chosen) < min(len(best) + _PATIENCE, len(days) // _LEAST_SLOPE_DAYS, _MOST_CLEANINGS):
        chosen = [*chosen, best_beside(chosen)[0]]
        for _ in chosen:
            moved, gain = best_beside(chosen[1:])
            chosen = [*chosen[1:], moved]
        if gain - price * len(chosen) > most:
            best, most = chosen, gain - price * len(chosen)
    return np.unique(best)
