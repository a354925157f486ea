"""Eq. 23 of arXiv:1502.02610, as the OpTHyLiC program computes it."""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Derivatives, Factorised
from hepsl.models.interpolations.floors import ROUNDING, floored
from hepsl.models.interpolations.piecewise_exponential import PiecewiseExponential
from hepsl.models.interpolations.poly_exponential import JOIN_ENDS, joined


class OpthylicPolyExponential(PiecewiseExponential):
    """Piecewise exponential beyond ±1, with a polynomial of degree 6 between that is held at zero or above.

    Unlike the paper and HistFactory, the program joins the polynomial at −1 with the opposite curvature.
    """

    kinked = False

    def coefficients(self, down: Array, up: Array) -> Array:
        outer = super().coefficients(down, up)
        high, low = np.maximum(1 + up, 0), np.maximum(1 + down, 0)
        ends = [
            high - 1,
            high * outer[0],
            high * outer[0] ** 2,
            low - 1,
            low * outer[1],
            -low * outer[1] ** 2,
        ]
        return np.vstack([outer, np.ones(len(up)), JOIN_ENDS @ np.array(ends)])

    def factorised(self, coefficients: Array) -> Factorised | None:
        reaches_floor = polyval(np.linspace(-1, 1, 201), coefficients[4:]).min() < 10 * ROUNDING
        return (
            None if reaches_floor or coefficients[2:4].any() else joined(coefficients[:2], coefficients[4:])
        )

    def value(self, x: Array, coefficients: Array) -> Array:
        return self.derivatives(x, coefficients)[0]

    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        value, first, second = (polyval(x, polyder(coefficients[4:], n), tensor=False) for n in range(3))
        pairs = zip(floored((value, first, second)), super().derivatives(x, coefficients), strict=True)
        value, first, second = (np.where(np.abs(x) < 1, *pair) for pair in pairs)
        return value, first, second
