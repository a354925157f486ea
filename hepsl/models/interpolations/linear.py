"""A straight line: Eq. 2 of arXiv:2301.05676."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Separable


class Linear(Separable):
    """1 + x·(up − down)/2."""

    def coefficients(self, down: Array, up: Array) -> Array:
        return ((up - down) / 2)[None]

    def basis(self, x: Array) -> Array:
        return x[None]

    def basis_derivatives(self, x: Array) -> tuple[Array, Array]:
        return np.ones_like(x)[None], np.zeros_like(x)[None]
