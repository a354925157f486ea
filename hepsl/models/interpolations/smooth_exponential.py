"""Combine's asymmetric log-normal (lnN), and its morphing of logarithms (shapeN)."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import ExponentialOf
from hepsl.models.interpolations.poly_linear import PolyLinear


class SmoothExponential(ExponentialOf):
    """(1 + up)^x above `joint`, (1 + down)^−x below −`joint`, and a polynomial in the exponent between."""

    line = PolyLinear()
    needs_positive_ends = True

    def __init__(self, joint: float) -> None:
        self.joint = joint

    def coefficients(self, down: Array, up: Array) -> Array:
        return self.joint * self.line.coefficients(np.log1p(down), np.log1p(up))
