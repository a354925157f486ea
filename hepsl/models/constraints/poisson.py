"""Poisson(aux | width · x): HistFactory's shapesys and Combine's gmN. `width` is the count at x = 1."""

import numpy as np

from hepsl.models.arrays import Array, poisson_constant, poisson_deviance
from hepsl.models.constraints.base import ConstraintKind

_LARGEST_DRAWN_MEAN = 1e15


class PoissonConstraint(ConstraintKind):
    least_aux = 0.0

    def penalty(self, x: Array, aux: Array, width: Array) -> Array:
        return poisson_deviance(aux, width * x)

    def derivatives(self, x: Array, aux: Array, width: Array) -> tuple[Array, Array]:
        x = np.where(aux > 0, x, 1.0)
        return (width * x - aux) / x, aux / (x * x)

    def constant(self, aux: Array, width: Array) -> Array:
        return poisson_constant(aux)

    def asimov(self, x: Array, width: Array) -> Array:
        return width * x

    def spread(self, aux: Array, width: Array) -> Array:
        return np.sqrt(np.maximum(aux, 1.0)) / width

    def draw_aux(self, x: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        mean = width * x
        drawn = rng.poisson(np.minimum(mean, _LARGEST_DRAWN_MEAN), shape)
        return np.where(mean > _LARGEST_DRAWN_MEAN, mean, drawn)

    def draw_prior(self, aux: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_gamma(aux + 1, shape) / width
