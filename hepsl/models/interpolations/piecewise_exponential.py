"""Two exponentials that meet at 0: Eq. 22 of arXiv:1502.02610, and Eq. 5.5 of arXiv:1809.05548."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Derivatives, Factorised, Interpolation
from hepsl.models.interpolations.floors import floored
from hepsl.models.interpolations.piecewise_linear import PiecewiseLinear

_LOGARITHM = PiecewiseLinear()


class PiecewiseExponential(Interpolation):
    """(1 + up)^x above 0, and (1 + down)^−x below. A side whose shift is −1 or less falls linearly to zero."""

    kinked = True

    def coefficients(self, down: Array, up: Array) -> Array:
        shifts, signs = np.array([up, down]), np.array([[1.0], [-1.0]])
        linear = shifts <= -1
        return np.vstack([signs * np.log1p(np.where(linear, 0, shifts)), signs * np.where(linear, shifts, 0)])

    def factorised(self, coefficients: Array) -> Factorised | None:
        return (
            None
            if coefficients[2:4].any()
            else Factorised(coefficients[:2], _LOGARITHM.basis, _LOGARITHM.sides)
        )

    def value(self, x: Array, coefficients: Array) -> Array:
        if coefficients[2:4].any():
            return self.derivatives(x, coefficients)[0]
        return np.exp(np.where(x >= 0, coefficients[0], coefficients[1]) * x)

    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        rate = np.where(x >= 0, coefficients[0], coefficients[1])
        value = np.exp(rate * x)
        curved = value, rate * value, rate * rate * value
        if not coefficients[2:4].any():
            return curved
        slope = np.where(x >= 0, coefficients[2], coefficients[3])
        line = floored((1 + slope * x, slope, np.zeros(slope.shape)))
        value, first, second = (np.where(slope != 0, *pair) for pair in zip(line, curved, strict=True))
        return value, first, second
