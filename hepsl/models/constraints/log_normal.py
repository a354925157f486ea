"""Normal(ln aux | ln x, width). Drawn values of x are log-normal with median aux."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.constraints.base import ConstraintKind


class LogNormalConstraint(ConstraintKind):
    least_aux = np.finfo(float).tiny.item()

    def penalty(self, x: Array, aux: Array, width: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 0.5 * (np.log(x / aux) / width) ** 2

    def derivatives(self, x: Array, aux: Array, width: Array) -> tuple[Array, Array]:
        pull, scale = np.log(x / aux), x * width * width
        return pull / scale, (1 - pull) / (x * scale)

    def constant(self, aux: Array, width: Array) -> Array:
        return np.log(aux * width * np.sqrt(2 * np.pi))

    def asimov(self, x: Array, width: Array) -> Array:
        return x

    def spread(self, aux: Array, width: Array) -> Array:
        return aux * width

    def draw_aux(self, x: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return x * np.exp(width * rng.standard_normal(shape))

    def draw_prior(self, aux: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.draw_aux(aux, width, rng, shape)
