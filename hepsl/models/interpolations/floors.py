"""max(x, 0) with its corner rounded, so that a fit can come to rest on it."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Derivatives

ROUNDING = 1e-3
"""Half the width of the corner, as a share of a 1σ variation. The value moves by a quarter of that at most."""


def rounded_floor(x: Array, width: Array | float) -> Derivatives:
    """Exact beyond ±width, and a parabola between."""
    inside = np.abs(x) < width
    scale = 2 * np.where(inside, width, 1.0)
    slope = np.where(inside, x / scale + 0.5, x >= 0)
    return np.where(inside, slope * slope * scale / 2, np.maximum(x, 0)), slope, inside / scale


def floored(factor: Derivatives) -> Derivatives:
    """A factor that starts from 1, held at zero or above."""
    value, first, second = factor
    if not (value < ROUNDING).any():
        return factor
    held, slope, bend = rounded_floor(value, ROUNDING / 10)
    return held, slope * first, slope * second + bend * first * first
