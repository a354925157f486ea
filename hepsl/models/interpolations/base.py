"""What every interpolation provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hepsl.models.arrays import Array

Derivatives = tuple[Array, Array, Array]
"""A function's value, first and second derivative."""


@dataclass(frozen=True)
class Factorised:
    """f(x) = exp(Σ exponent · basis(x)), times Σ polynomial · xᵏ where |x| < 1."""

    exponent: Array
    """(basis functions, terms)."""
    basis: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    polynomial: Array | None = None
    """(degrees, terms). It is 1 at 0."""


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
        """What can be computed once from each term's shifts at −1 and +1: shape (any, terms)."""

    @abstractmethod
    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        """f, f′ and f″ at `x`."""

    def value(self, x: Array, coefficients: Array) -> Array:
        return self.derivatives(x, coefficients)[0]

    def factorised(self, coefficients: Array) -> Factorised | None:
        """A form in which many factors multiply quickly, if these terms have one."""
        return None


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


class ExponentialOf(Interpolation):
    """ln f(x) = Σ coefficient · basis(x / joint), with the basis of a separable interpolation."""

    line: Separable
    joint = 1.0

    def value(self, x: Array, coefficients: Array) -> Array:
        return np.exp((coefficients * self._basis(x)).sum(axis=0))

    def derivatives(self, x: Array, coefficients: Array) -> Derivatives:
        value, parts = self.value(x, coefficients), self.line.basis_derivatives(x / self.joint)
        first, second = ((coefficients * part).sum(axis=0) for part in parts)
        return value, value * first / self.joint, value * (second + first * first) / self.joint**2

    def factorised(self, coefficients: Array) -> Factorised:
        return Factorised(coefficients, self._basis, self._slopes)

    def _basis(self, x: Array) -> Array:
        return self.line.basis(x / self.joint)

    def _slopes(self, x: Array) -> Array:
        return self.line.basis_derivatives(x / self.joint)[0] / self.joint
