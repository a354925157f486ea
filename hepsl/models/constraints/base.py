"""What every kind of constraint provides."""

from abc import ABC, abstractmethod

import numpy as np

from hepsl.models.arrays import Array


class ConstraintKind(ABC):
    """The density p(aux | x) of an auxiliary measurement. All arguments broadcast."""

    least_aux = -np.inf

    @abstractmethod
    def penalty(self, x: Array, aux: Array, width: Array) -> Array:
        """−ln p, less `constant`."""

    @abstractmethod
    def derivatives(self, x: Array, aux: Array, width: Array) -> tuple[Array, Array]:
        """First and second derivative of `penalty` in x."""

    @abstractmethod
    def constant(self, aux: Array, width: Array) -> Array:
        """The part of −ln p that does not depend on x."""

    @abstractmethod
    def asimov(self, x: Array, width: Array) -> Array:
        """The auxiliary value that x fits best."""

    @abstractmethod
    def spread(self, aux: Array, width: Array) -> Array:
        """About one standard deviation of x."""

    @abstractmethod
    def draw_aux(self, x: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Auxiliary measurements, given the true x."""

    @abstractmethod
    def draw_prior(self, aux: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Values of x, with the constraint read as a density in x."""
