"""The ways in which a fault runs through time, and the search for the one that fits best.

There are three, each from any day to any later one: a level, a slope that then holds, and a slope that is then undone.
Steps, drifts, episodes, soiling with its cleanings, and sums of them are all made of these.
"""

from typing import Literal

import numpy as np

from heliospec.physics.grid import Array

Form = Literal["level", "drift", "sawtooth"]
_LEAST_SLOPE_DAYS = 4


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
