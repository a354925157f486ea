"""Normal(aux | x, width)."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.constraints.base import ConstraintKind


class GaussianConstraint(ConstraintKind):
    def penalty(self, x: Array, aux: Array, width: Array) -> Array:
        return 0.5 * ((x - aux) / width) ** 2

    def derivatives(self, x: Array, aux: Array, width: Array) -> tuple[Array, Array]:
        precision = 1 / (width * width)
        return (x - aux) * precision, precision

    def constant(self, aux: Array, width: Array) -> Array:
        return np.log(width * np.sqrt(2 * np.pi))

    def asimov(self, x: Array, width: Array) -> Array:
        return x

    def spread(self, aux: Array, width: Array) -> Array:
        return width

    def draw_aux(self, x: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return x + width * rng.standard_normal(shape)

    def draw_prior(self, aux: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.draw_aux(aux, width, rng, shape)
