"""The interpolation of the McLimit program: Eqs. 24–26 of arXiv:1502.02610."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Derivatives, Interpolation


class McLimit(Interpolation):
    """1 + B, or exp(B) where B < 0. B passes from a parabola at 0 to a straight line on each side."""

    def coefficients(self, down: Array, up: Array) -> Array:
        return np.array([up, -down, (up + down) / 2])

    def basis(self, x: Array) -> Array:
        """B = Σ coefficient · basis(x): Eq. 25 is the line plus bend·(x² − |x|)·R."""
        distance = np.abs(x)
        return np.array([np.maximum(x, 0), np.minimum(x, 0), distance * (distance - 1) / (1 + 3 * distance)])

    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        line, bend = np.where(x >= 0, coefficients[0], coefficients[1]), coefficients[2]
        b, r = (coefficients * self.basis(x)).sum(axis=0), 1 / (1 + 3 * np.abs(x))
        first = line + bend * np.where(x >= 0, 1, -1) * (1 - 4 * r * r) / 3
        second = 8 * bend * r**3
        slope = np.exp(np.minimum(b, 0))
        return np.maximum(b, 0) + slope, slope * first, slope * (second + (b < 0) * first * first)
