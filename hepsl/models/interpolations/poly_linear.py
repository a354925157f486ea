"""HistFactory's histosys (pyhf's code 4p), which is also Combine's vertical morphing."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Separable


class PolyLinear(Separable):
    """Two straight lines, joined smoothly by a polynomial of degree 6 for |x| < 1."""

    def coefficients(self, down: Array, up: Array) -> Array:
        return np.array([(up - down) / 2, (up + down) / 2])

    def basis(self, x: Array) -> Array:
        square = x * x
        smooth_abs = np.where(square < 1, square * (15 + square * (3 * square - 10)) / 8, np.abs(x))
        return np.array([x, smooth_abs])

    def basis_derivatives(self, x: Array) -> tuple[Array, Array]:
        inner = np.clip(x, -1, 1)
        square = inner * inner
        first = inner * (30 + square * (18 * square - 40)) / 8
        second = (30 + square * (90 * square - 120)) / 8
        return np.array([np.ones_like(x), first]), np.array([np.zeros_like(x), second])
