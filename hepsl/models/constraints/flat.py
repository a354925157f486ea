"""Combine's lnU: no measurement, but a flat prior from −width to width. The parameter's bounds must say the same."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.constraints.base import ConstraintKind


class FlatConstraint(ConstraintKind):
    def penalty(self, x: Array, aux: Array, width: Array) -> Array:
        return np.zeros_like(x)

    def derivatives(self, x: Array, aux: Array, width: Array) -> tuple[Array, Array]:
        return np.zeros_like(x), np.zeros_like(x)

    def constant(self, aux: Array, width: Array) -> Array:
        return np.log(2 * width)

    def asimov(self, x: Array, width: Array) -> Array:
        return np.zeros_like(x)

    def spread(self, aux: Array, width: Array) -> Array:
        return width / np.sqrt(3)

    def draw_aux(self, x: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return np.zeros(shape)

    def draw_prior(self, aux: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return width * rng.uniform(-1, 1, shape)
