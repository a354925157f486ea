"""A kink, where a slope jumps at 0, acts as a bound that a parameter may hop across once it is there.

Vectors over the parameters may have a batch axis. `kinks` are positions among the parameters.
"""

import numpy as np

from hepsl.models.arrays import Array, along

_LEFT_OF_KINK = -1e-300
"""Stands for 0 with the slope of the negative side."""


def own_side(x: Array, kinks: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The bounds, narrowed to the side of each kink that `x` is on. They broadcast against `x`."""
    lower, upper = along(lower, x), along(upper, x)
    if len(kinks):
        lower, upper = lower + np.zeros(x.shape), upper + np.zeros(x.shape)
        lower[kinks] = np.where(x[kinks] >= 0, np.maximum(lower[kinks], 0), lower[kinks])
        upper[kinks] = np.where(x[kinks] < 0, np.minimum(upper[kinks], _LEFT_OF_KINK), upper[kinks])
    return lower, upper


def wants_other_side(x: Array, gradient: Array, kinks: Array, lower: Array, upper: Array) -> Array:
    """For each kink: whether its parameter is on it, and the slope points across."""
    at, slope = x[kinks], gradient[kinks]
    leftwards = (at == 0) & (slope > 0) & along(lower[kinks] < 0, x)
    rightwards = (at == _LEFT_OF_KINK) & (slope < 0) & along(upper[kinks] > 0, x)
    return leftwards | rightwards


def hopped(x: Array, kinks: Array, hopping: Array) -> Array:
    x = x.copy()
    x[kinks] = np.where(hopping, _LEFT_OF_KINK - x[kinks], x[kinks])
    return x
