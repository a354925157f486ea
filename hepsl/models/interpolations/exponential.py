"""An exponential with a given slope at 0: Eq. 6 of arXiv:2301.05676."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Derivatives, Interpolation


class SymmetricExponential(Interpolation):
    """exp(x·(up − down)/2)."""

    def coefficients(self, down: Array, up: Array) -> Array:
        return ((up - down) / 2)[None]

    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        slope = coefficients[0]
        value = np.exp(slope * x)
        return value, slope * value, slope * slope * value
