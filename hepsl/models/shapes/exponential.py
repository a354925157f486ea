"""An exponential slope."""

from collections.abc import Sequence
from functools import reduce
from math import factorial
from typing import Any

import numpy as np

from hepsl.models import jets
from hepsl.models.arrays import Array
from hepsl.models.shapes.base import Argument, Shape, Window

_SERIES = [[1 / (factorial(k) * (k + n + 1)) for k in range(7, -1, -1)] for n in (1, 2)]


def _growth(z: Any) -> Any:
    return np.where(z == 0, 1.0, np.expm1(z) / np.where(z == 0, 1.0, z))


def _growth_slopes(z: Any, value: Any) -> tuple[Any, Any]:
    # Near 0 the closed forms cancel, and the series is exact to rounding.
    near = np.abs(z) < 0.05
    series = [reduce(lambda total, c: total * z + c, coefficients) for coefficients in _SERIES]
    if near.all():
        return series[0], series[1]
    z = np.where(near, 1.0, z)
    first = (np.exp(z) - value) / z
    return np.where(near, series[0], first), np.where(near, series[1], (np.exp(z) - 2 * first) / z)


growth = jets.Function(_growth, _growth_slopes)
"""(exp(z) − 1)/z."""


class Exponential(Shape):
    """exp(slope · x)."""

    def __init__(self, slope: Argument) -> None:
        super().__init__(slope=slope)

    def density(self, x: Array, values: Sequence[Any], window: Window) -> Any:
        return jets.exp(values[0] * (x - (window[0] + window[1]) / 2))

    def integral(self, low: Array, high: Array, values: Sequence[Any], window: Window) -> Any:
        return self.density(low, values, window) * growth(values[0] * (high - low)) * (high - low)
