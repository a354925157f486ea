"""−ln L as the fit sees it: yields may not go negative, and a start where they do can be left."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl.inference.optimise.empty_bins import EmptyBins
from hepsl.models.arrays import Array
from hepsl.models.likelihood import YIELD_ROUNDING, Likelihood

_FIRST_STIFFNESS = 100.0
"""Per event squared. An empty bin then falls about 0.01 events below zero before the hold is first tightened."""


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
    yield_hessian: Callable[[], Callable[[Array], Array]]
    """Makes the product with the rest of the Hessian, which comes from the yields' own curvature."""

    def hessian_product(self) -> Callable[[Array], Array]:
        yield_hessian, jacobian, transposed = self.yield_hessian(), self.jacobian, self.jacobian.T
        return lambda v: self.diagonal * v + transposed @ (self.weight * (jacobian @ v)) + yield_hessian(v)


class Objective:
    """With a `floor`, the terms of filled bins continue as parabolas below floor · count, which makes them
    finite everywhere. `for_steps` says that only the Newton fit reads its Jacobians."""

    def __init__(self, model: Likelihood, floor: float = 0.0, for_steps: bool = False) -> None:
        self.model = model
        self._expand = model.expand_for_step if for_steps else model.expand
        stiffness = np.full(len(model.observations.counts), _FIRST_STIFFNESS)
        self._hold, self.observations = EmptyBins.of(model.observations, stiffness)
        self.empty = self._hold.rows
        self.filled = ~self.observations.is_gaussian & (self.observations.counts > 0)
        self._floors = np.where(self.filled, floor * self.observations.counts, -np.inf) if floor else None
        self._violation = np.inf

    def value(self, x: Array) -> tuple[float, Array]:
        """The value, infinite where the data are impossible, and the yields."""
        yields = self.model.yields(x)
        return self._value(x, yields), yields

    def local(self, x: Array) -> Local:
        model = self.model
        expansion = self._expand(x)
        yields, jacobian = expansion.yields, expansion.jacobian
        raised = yields if self._floors is None else np.maximum(yields, self._floors)
        dnll_dyield, weight = self.observations.derivatives(raised)
        if self._floors is not None:
            dnll_dyield = dnll_dyield + weight * (yields - raised)
        if len(self.empty):
            self._hold.add_derivatives(yields, dnll_dyield, weight)
        constraint_gradient, diagonal = model.parameters.penalty_derivatives(x, model.aux)
        gradient = dnll_dyield @ jacobian + constraint_gradient
        jacobian = self.observations.whitened(jacobian)
        value = self._value(x, yields)
        return Local(
            value, gradient, yields, jacobian, weight, diagonal, lambda: expansion.curvature(dnll_dyield)
        )

    def tighten(self, yields: Array) -> bool:
        """Update the hold on empty bins after a minimisation. False if it was already right."""
        if not len(self.empty):
            return False
        hold = self._hold
        violation = hold.misses(yields).max()
        if violation < YIELD_ROUNDING / 2:
            return False
        hold.multipliers = hold.force(yields)
        if violation > self._violation / 100:
            hold.stiffness = np.minimum(hold.stiffness * 100, 1e14)
        self._violation = violation
        return True

    def impossible_bin(self, yields: Array) -> int | None:
        """A bin whose yield cannot have given its count."""
        bad = (self.filled & ~(yields > 0)) | ~np.isfinite(yields)
        bad[self.empty] |= yields[self.empty] <= -YIELD_ROUNDING / 2
        return int(np.argmax(bad)) if bad.any() else None

    def _value(self, x: Array, yields: Array) -> float:
        total = self.model.parameters.penalty(x, self.model.aux)
        if self._floors is None:
            total += self.observations.deviances(yields).sum()
        else:
            raised = np.maximum(yields, self._floors)
            dnll_dyield, weight = self.observations.derivatives(raised)
            below = yields - raised
            total += (
                self.observations.deviances(raised) + below * (dnll_dyield + 0.5 * weight * below)
            ).sum()
        if len(self.empty):
            total += self._hold.penalty(yields)
        return float(total) if np.isfinite(total) else np.inf
