"""To what the numbers of a table were rounded."""

import numpy as np

from hepsl.models.arrays import Array

_MOST_DIGITS = 12
_SMALLEST = 1e-280
"""Below it, a digit's unit would be no number."""


def last_digits(numbers: Array) -> Array:
    """The unit of each number's last significant digit, or 0 for a zero."""
    magnitudes = np.where(np.abs(numbers) > _SMALLEST, np.abs(numbers), 0.0)
    safe = np.where(magnitudes > 0, magnitudes, 1.0)
    leading = 10.0 ** np.floor(np.log10(safe) + 1e-13)
    units = leading * 10.0**-_MOST_DIGITS
    for digits in reversed(range(_MOST_DIGITS)):
        unit = leading * 10.0**-digits
        units = np.where(np.abs(safe - np.round(safe / unit) * unit) <= 1e-14 * safe, unit, units)
    return np.where(magnitudes > 0, units, 0.0)


def rounding_steps(numbers: Array) -> Array:
    """To what each was rounded, if all have as many decimals or as many digits: 0.5 among 0.47s is 0.50."""
    units = last_digits(numbers)
    given = units > 0
    if not given.any():
        return units
    leading = 10.0 ** np.floor(np.log10(np.where(given, np.abs(numbers), 1.0)))
    by_digits = leading * (units[given] / leading[given]).min()
    return np.maximum(units[given].min(), np.where(given, by_digits, 0.0))
