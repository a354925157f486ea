"""What every interpolation provides."""

from abc import ABC, abstractmethod

import numpy as np

from hepsl.models.arrays import Array

Derivatives = tuple[Array, Array, Array]
"""A function's value, first and second derivative."""


class Interpolation(ABC):
    """A factor f(x) with f(0) = 1, f(−1) ≈ 1 + down and f(1) ≈ 1 + up.

    `x` has one row per term and perhaps a batch axis; each row of `coefficients` broadcasts against it.
    """

    kinked = False
    """Whether the slope jumps at 0. There, x ≥ 0 must give the slope to the right."""
    needs_positive_ends = False
    """Whether 1 + down and 1 + up must be positive."""

    @abstractmethod
    def coefficients(self, down: Array, up: Array) -> Array:
        """What can be computed once: shape (any, terms)."""

    @abstractmethod
    def derivatives(self, x: Array, coefficients: Array) -> Derivatives: ...

    def value(self, x: Array, coefficients: Array) -> Array:
        return self.derivatives(x, coefficients)[0]


class Separable(Interpolation):
    """f(x) = 1 + Σ coefficient · basis(x).

    The shift is linear in `down` and `up`, so they may be given in events, and many terms on one
    parameter share one evaluation of the basis.
    """

    @abstractmethod
    def basis(self, x: Array) -> Array:
        """Shape (coefficients, *x.shape)."""

    @abstractmethod
    def basis_derivatives(self, x: Array) -> tuple[Array, Array]: ...

    def value(self, x: Array, coefficients: Array) -> Array:
        return 1 + np.sum(coefficients * self.basis(x), axis=0)

    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        first, second = (np.sum(coefficients * part, axis=0) for part in self.basis_derivatives(x))
        return self.value(x, coefficients), first, second
