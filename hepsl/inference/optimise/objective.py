"""−ln L as the fit sees it: yields may not go negative, and a start where they do can be left."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.likelihood import YIELD_ROUNDING, Likelihood

_NEGLIGIBLE_COUNT = 1e-7


@dataclass(frozen=True)
class Local:
    """The objective to second order at one point."""

    value: float
    gradient: Array
    yields: Array
    jacobian: Any
    """Whitened, so that the data's part of the Hessian is Jᵀ·diag(weight)·J."""
    weight: Array
    diagonal: Array
    """The constraints' part of the Hessian."""
    bending: Callable[[], Callable[[Array], Array]]
    """Makes the product with the rest of the Hessian, which comes from the yields' own curvature."""

    def hessian_product(self) -> Callable[[Array], Array]:
        bending, jacobian, transposed = self.bending(), self.jacobian, self.jacobian.T
        return lambda v: self.diagonal * v + transposed @ (self.weight * (jacobian @ v)) + bending(v)


class Objective:
    """Nothing in the Poisson term of an empty bin stops its yield from going negative, so an augmented
    Lagrangian holds it at zero or above. With a `floor`, the terms of filled bins continue as parabolas
    below floor · count, which makes them finite everywhere.
    """

    def __init__(self, model: Likelihood, floor: float = 0.0) -> None:
        self.model = model
        observations = model.observations
        empty = observations.is_poisson & (observations.counts < _NEGLIGIBLE_COUNT)
        self.observations = observations.with_counts(np.where(empty, 0.0, observations.counts))
        self.empty = np.flatnonzero(empty)
        self.filled = ~observations.is_gaussian & (self.observations.counts > 0)
        self._floors = np.where(self.filled, floor * observations.counts, -np.inf) if floor else None
        self._multipliers = np.zeros(len(self.empty))
        self._stiffness = 100.0
        self._violation = np.inf

    def value(self, x: Array) -> tuple[float, Array]:
        """The value, infinite where the data are impossible, and the yields."""
        yields = self.model.yields(x)
        return self._value(x, yields), yields

    def local(self, x: Array) -> Local:
        model = self.model
        expansion = model.expand(x)
        yields, jacobian = expansion.yields, expansion.jacobian
        raised = yields if self._floors is None else np.maximum(yields, self._floors)
        slope, weight = self.observations.derivatives(raised)
        if self._floors is not None:
            slope = slope + weight * (yields - raised)
        if len(self.empty):
            force = self._force(yields)
            slope[self.empty] -= force
            weight[self.empty] = self._stiffness * (force > 0)
        pull, diagonal = model.parameters.penalty_derivatives(x, model.aux)
        gradient = slope @ jacobian + pull
        if self.observations.whitening is not None:
            jacobian = self.observations.whitening @ jacobian
        value = self._value(x, yields)
        return Local(value, gradient, yields, jacobian, weight, diagonal, lambda: expansion.curvature(slope))

    def tighten(self, yields: Array) -> bool:
        """Update the hold on empty bins after a minimisation. False if it was already right."""
        if not len(self.empty):
            return False
        force = self._force(yields)
        violation = np.abs(force - self._multipliers).max() / self._stiffness
        if violation < YIELD_ROUNDING / 2:
            return False
        if violation > self._violation / 100:
            self._stiffness = min(self._stiffness * 100, 1e14)
        self._multipliers, self._violation = force, violation
        return True

    def impossible_bin(self, yields: Array) -> int | None:
        """A bin whose yield cannot have given its count."""
        bad = (self.filled & ~(yields > 0)) | ~np.isfinite(yields)
        bad[self.empty] |= yields[self.empty] <= -YIELD_ROUNDING / 2
        return int(np.argmax(bad)) if bad.any() else None

    def _force(self, yields: Array) -> Array:
        return np.maximum(self._multipliers - self._stiffness * yields[self.empty], 0)

    def _value(self, x: Array, yields: Array) -> float:
        total = self.model.parameters.penalty(x, self.model.aux)
        if self._floors is None:
            total += self.observations.deviances(yields).sum()
        else:
            raised = np.maximum(yields, self._floors)
            slope, weight = self.observations.derivatives(raised)
            below = yields - raised
            total += (self.observations.deviances(raised) + below * (slope + 0.5 * weight * below)).sum()
        if len(self.empty):
            force = self._force(yields)
            total += (force - self._multipliers) @ (force + self._multipliers) / (2 * self._stiffness)
        return float(total) if np.isfinite(total) else np.inf
