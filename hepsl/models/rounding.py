"""Rounding to few decimal digits, so that a record is short when it is written."""

import numpy as np

from hepsl.models.arrays import Array

_FINEST = 1e-22
"""Up to 1e22 a power of ten is exact, so that dividing by it gives the shortest decimal."""


def rounded(values: Array | float, step: Array | float) -> Array:
    """To a multiple of the largest power of ten that is at most `step`. A step of 0 leaves a value as it is."""
    decimals = -np.floor(np.log10(np.clip(step, _FINEST, 1.0)) + 1e-9)
    return np.where(step < _FINEST, values, np.round(values * 10.0**decimals) / 10.0**decimals + 0.0)


def to_digits(values: Array | float, digits: int) -> Array:
    """To this many significant digits, but never coarser than whole numbers."""
    return rounded(values, np.abs(values) * 10.0 ** (1 - digits))
