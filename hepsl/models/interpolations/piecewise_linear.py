"""Two straight lines that meet at 0: Eq. 21 of arXiv:1502.02610."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Derivatives, Interpolation, Separable
from hepsl.models.interpolations.floors import floored


class PiecewiseLinear(Separable):
    """1 + x·up above 0, and 1 − x·down below."""

    kinked = True

    def coefficients(self, down: Array, up: Array) -> Array:
        return np.array([up, -down])

    def basis(self, x: Array) -> Array:
        return np.array([np.maximum(x, 0), np.minimum(x, 0)])

    def basis_derivatives(self, x: Array) -> tuple[Array, Array]:
        return self.sides(x), np.zeros((2, *x.shape))

    def sides(self, x: Array) -> Array:
        return np.array([x >= 0, x < 0], dtype=float)


class FlooredLinear(Interpolation):
    """The same, held at zero or above."""

    kinked = True
    basis = PiecewiseLinear().basis
    """Before the floor, f = 1 + Σ coefficient · basis(x)."""

    def coefficients(self, down: Array, up: Array) -> Array:
        return np.array([up, -down])

    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        slope = np.where(x >= 0, coefficients[0], coefficients[1])
        return floored((1 + slope * x, slope, np.zeros(slope.shape)))
