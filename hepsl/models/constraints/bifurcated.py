"""Combine's `param` with two widths: half a Gaussian on each side of aux."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.constraints.base import ConstraintKind


class BifurcatedConstraint(ConstraintKind):
    """`width` holds for x above aux, and `ratio` times it below."""

    def __init__(self, ratio: float) -> None:
        self.ratio = ratio

    def penalty(self, x: Array, aux: Array, width: Array) -> Array:
        return 0.5 * ((x - aux) / self._width(x < aux, width)) ** 2

    def derivatives(self, x: Array, aux: Array, width: Array) -> tuple[Array, Array]:
        precision = self._width(x < aux, width) ** -2.0
        return (x - aux) * precision, precision

    def constant(self, aux: Array, width: Array) -> Array:
        return np.log(self.spread(aux, width) * np.sqrt(2 * np.pi))

    def asimov(self, x: Array, width: Array) -> Array:
        return x

    def spread(self, aux: Array, width: Array) -> Array:
        return width * (1 + self.ratio) / 2

    def draw_aux(self, x: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return x - self._offsets(width, rng, shape)

    def draw_prior(self, aux: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return aux + self._offsets(width, rng, shape)

    def _width(self, below: Array, width: Array) -> Array:
        return width * np.where(below, self.ratio, 1.0)

    def _offsets(self, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draws of x − aux. Each side's share is in proportion to its width."""
        below = rng.random(shape) < self.ratio / (1 + self.ratio)
        return np.abs(rng.standard_normal(shape)) * width * np.where(below, -self.ratio, 1.0)
