"""Eq. 5.3 of arXiv:1809.05548."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Separable


class QuadraticLinear(Separable):
    """The parabola through the three points for |x| < 1, continued along its tangents."""

    def coefficients(self, down: Array, up: Array) -> Array:
        return np.array([(up - down) / 2, (up + down) / 2])

    def basis(self, x: Array) -> Array:
        distance = np.abs(x)
        return np.array([x, np.where(distance < 1, x * x, 2 * distance - 1)])

    def basis_derivatives(self, x: Array) -> tuple[Array, Array]:
        return np.array([np.ones_like(x), 2 * np.clip(x, -1, 1)]), np.array([0 * x, 2.0 * (np.abs(x) < 1)])
