"""HistFactory's normsys (pyhf's code 4)."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Derivatives, Factorised, Interpolation

_POWERS = np.arange(1, 7)
# Rows: value, slope and curvature of x, x², … x⁶, first at +1 and then at −1.
_ENDS = np.array(
    [
        factor * sign ** (_POWERS + order)
        for sign in (1, -1)
        for order, factor in enumerate((np.ones(6), _POWERS, _POWERS * (_POWERS - 1)))
    ]
)
JOIN_ENDS = np.linalg.inv(_ENDS)


def joined(rates: Array, polynomial: Array) -> Factorised:
    """exp(rate · x) beyond ±1, with a rate for each side, and the polynomial between."""
    return Factorised(rates, _tails, _beyond, polynomial)


def _beyond(x: Array) -> Array:
    return np.array([x >= 1, x <= -1], dtype=float)


def _tails(x: Array) -> Array:
    return _beyond(x) * x


class PolyExponential(Interpolation):
    """(1 + up)^x above 1, (1 + down)^−x below −1, and between them the polynomial that joins both smoothly."""

    needs_positive_ends = True

    def coefficients(self, down: Array, up: Array) -> Array:
        log_up, log_down = np.log1p(up), np.log1p(down)
        high, low = 1 + up, 1 + down
        ends = [up, high * log_up, high * log_up**2, down, -low * log_down, low * log_down**2]
        return np.vstack([log_up, -log_down, JOIN_ENDS @ np.array(ends)])

    def factorised(self, coefficients: Array) -> Factorised:
        return joined(coefficients[:2], np.vstack([np.ones(coefficients.shape[1]), coefficients[2:]]))

    def value(self, x: Array, coefficients: Array) -> Array:
        value = coefficients[7] * x
        for coefficient in coefficients[6:1:-1]:
            value += coefficient
            value *= x
        value += 1
        return np.exp(np.where(x > 0, coefficients[0], coefficients[1]) * x, out=value, where=np.abs(x) >= 1)

    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        value = self.value(x, coefficients)
        first, second = 6 * coefficients[7], 30 * coefficients[7]
        for power in range(5, 1, -1):
            first = first * x + power * coefficients[power + 1]
            second = second * x + power * (power - 1) * coefficients[power + 1]
        first = first * x + coefficients[2]
        outside = np.abs(x) >= 1
        rate = np.where(x > 0, coefficients[0], coefficients[1])
        return value, np.where(outside, rate * value, first), np.where(outside, rate * rate * value, second)
