"""Combine's asymmetric log-normal (lnN), and its morphing of logarithms (shapeN)."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Derivatives, Interpolation
from hepsl.models.interpolations.poly_linear import PolyLinear

_LOGARITHM = PolyLinear()


class SmoothExponential(Interpolation):
    """(1 + up)^x above `joint`, (1 + down)^−x below −`joint`, and a polynomial in the exponent between."""

    needs_positive_ends = True

    def __init__(self, joint: float) -> None:
        self.joint = joint

    def coefficients(self, down: Array, up: Array) -> Array:
        return self.joint * _LOGARITHM.coefficients(np.log1p(down), np.log1p(up))

    def value(self, x: Array, coefficients: Array) -> Array:
        return np.exp((coefficients * _LOGARITHM.basis(x / self.joint)).sum(axis=0))

    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        value = self.value(x, coefficients)
        parts = _LOGARITHM.basis_derivatives(x / self.joint)
        first, second = ((coefficients * part).sum(axis=0) for part in parts)
        return value, value * first / self.joint, value * (second + first * first) / self.joint**2
