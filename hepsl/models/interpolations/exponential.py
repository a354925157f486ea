"""An exponential with a given slope at 0: Eq. 6 of arXiv:2301.05676."""

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import ExponentialOf
from hepsl.models.interpolations.linear import Linear


class SymmetricExponential(ExponentialOf):
    """exp(x·(up − down)/2)."""

    line = Linear()

    def coefficients(self, down: Array, up: Array) -> Array:
        return self.line.coefficients(down, up)
