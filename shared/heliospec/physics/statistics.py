"""Statistics that a few wild values do not move."""

import numpy as np

from heliospec.physics.grid import Array


def robust_scatter(values: Array) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return float(1.4826 * np.median(abs(values - np.median(values))))
