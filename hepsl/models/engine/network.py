"""Stages in a row, joined by the chain rule.

Each stage reads the parameters and the outputs of the stages before it, as one vector. The last gives the
yields. Most models have that one alone; earlier ones hold formulas and sums that renormalise a shape.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array

_DENSE_ENTRIES = 400_000
"""Below this size, dense products are quicker than setting up sparse ones."""


@dataclass(frozen=True)
class Expansion:
    """Yields and their derivatives at one point."""

    yields: Array
    jacobian: Any
    """(bins, parameters): an array, or a scipy CSR matrix when that is large."""
    curvature: Callable[[Array], Callable[[Array], Array]]
    """Given weights r over bins, the product of Σ r·∇²yield with a vector over parameters."""


class StageExpansion(Protocol):
    value: Array

    @property
    def jacobian(self) -> Any:
        """(size, inputs), dense or sparse."""

    def curvature(self, weights: Array) -> Callable[[Array], Array]:
        """The product of Σ weight·∇²output with a vector over the inputs."""


class Stage(Protocol):
    """A differentiable map from `inputs` numbers, called u, to `size` outputs."""

    inputs: int
    size: int

    def value(self, u: Array) -> Array:
        """The outputs. `u` may have a second axis, over a batch of points."""

    def expand(self, u: Array) -> StageExpansion:
        """The outputs at one point, with their Jacobian and Hessian-vector products."""

    def value_and_pullback(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        """For a batch: the outputs, and the vector-Jacobian product of reverse-mode differentiation."""


Last = TypeVar("Last", bound=Stage)


class Network(Generic[Last]):
    """The `inner` stages and the `last`, as one function of the parameters x. Its methods are those of a `Stage`."""

    def __init__(self, inner: Sequence[Stage], last: Last) -> None:
        self.inner, self.last = tuple(inner), last

    def last_inputs(self, x: Array) -> Array:
        for stage in self.inner:
            x = np.concatenate([x, stage.value(x)])
        return x

    def value(self, x: Array) -> Array:
        return self.last.value(self.last_inputs(x))

    def expand(self, x: Array) -> Expansion:
        is_small = max(self.last.size, self.last.inputs) * len(x) <= _DENSE_ENTRIES
        inner, last, tangent = self._forward(x, is_small)
        if not inner:
            return Expansion(last.value, last.jacobian, last.curvature)

        def curvature(weights: Array) -> Callable[[Array], Array]:
            products = [(self.last.inputs, last.curvature(weights))]
            adjoint = last.jacobian.T @ weights
            for stage, expansion in zip(reversed(self.inner), reversed(inner), strict=True):
                adjoint, own = adjoint[: stage.inputs], adjoint[stage.inputs :]
                products.append((stage.inputs, expansion.curvature(own)))
                adjoint = adjoint + expansion.jacobian.T @ own

            def product(vector: Array) -> Array:
                direction = tangent @ vector
                total = np.zeros(len(direction))
                for inputs, part in products:
                    total[:inputs] += part(direction[:inputs])
                return tangent.T @ total

            return product

        jacobian = last.jacobian if is_small else sparse.csr_matrix(last.jacobian)
        return Expansion(last.value, jacobian @ tangent, curvature)

    def cells(self, x: Array) -> tuple[Array, Any]:
        """The value of each cell of the last stage, and their sparse Jacobian."""
        inner, last, tangent = self._forward(x, is_small=False)
        return last.cell_values, (last.cell_jacobian() @ tangent).tocsr() if inner else last.cell_jacobian()

    def value_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        pullbacks = []
        for stage in self.inner:
            value, back = stage.value_and_pullback(x)
            pullbacks.append((stage.inputs, back))
            x = np.concatenate([x, value])
        yields, last_back = self.last.value_and_pullback(x)

        def pullback(weights: Array) -> Array:
            adjoint = last_back(weights)
            for inputs, back in reversed(pullbacks):
                adjoint = adjoint[:inputs] + back(adjoint[inputs:])
            return adjoint

        return yields, pullback

    def _forward(self, x: Array, is_small: bool) -> tuple[list[StageExpansion], Any, Any]:
        """The expansion of each stage, and the Jacobian of the last one's inputs."""
        if not self.inner:
            return [], self.last.expand(x), None
        tangent = np.eye(self.last.inputs, len(x)) if is_small else sparse.identity(len(x), format="csr")
        inner = []
        for stage in self.inner:
            inner.append(stage.expand(x))
            jacobian = inner[-1].jacobian
            if is_small:
                tangent[len(x) : len(x) + stage.size] = jacobian @ tangent[: len(x)]
            else:
                tangent = sparse.vstack([tangent, sparse.csr_matrix(jacobian) @ tangent], format="csr")
            x = np.concatenate([x, inner[-1].value])
        return inner, self.last.expand(x), tangent
