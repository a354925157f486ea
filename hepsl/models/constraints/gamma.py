"""The gamma constraints of Eq. 16 of arXiv:1502.02610."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.constraints.poisson import PoissonConstraint


class GammaConstraint(PoissonConstraint):
    """The measurement Poisson(aux | width · x), with the prior x^(extra_shape − 1) when x is drawn."""

    def __init__(self, extra_shape: float) -> None:
        self.extra_shape = extra_shape

    def draw_prior(self, aux: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_gamma(aux + self.extra_shape, shape) / width
