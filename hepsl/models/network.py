"""Stages in a row, joined by the chain rule.

Each stage reads the parameters and the outputs of the stages before it, as one vector. The last gives the
yields. Most models have that one alone; earlier ones hold formulas and sums that renormalise a shape.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array
from hepsl.models.likelihood import Expansion
from hepsl.models.terms import TermExpansion, TermSum


class StageExpansion(Protocol):
    value: Array

    @property
    def jacobian(self) -> Any:
        """(size, inputs), dense or sparse."""

    def curvature(self, weights: Array) -> Callable[[Array], Array]:
        """The product of Σ weight·∇²output with a vector over the inputs."""


class Stage(Protocol):
    inputs: int
    size: int

    def value(self, u: Array) -> Array: ...

    def expand(self, u: Array) -> StageExpansion: ...

    def value_and_pullback(self, u: Array) -> tuple[Array, Callable[[Array], Array]]: ...


class Network:
    def __init__(self, inner: Sequence[Stage], last: TermSum) -> None:
        self.inner, self.last = tuple(inner), last

    def last_inputs(self, x: Array) -> Array:
        for stage in self.inner:
            x = np.concatenate([x, stage.value(x)])
        return x

    def expand(self, x: Array) -> Expansion:
        inner, last, tangent = self._forward(x)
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
                moved = tangent @ vector
                total = np.zeros(len(moved))
                for inputs, part in products:
                    total[:inputs] += part(moved[:inputs])
                return tangent.T @ total

            return product

        return Expansion(last.value, last.jacobian @ tangent, curvature)

    def cells(self, x: Array) -> tuple[Array, Any]:
        """The value of each cell of the last stage, and their sparse Jacobian."""
        inner, last, tangent = self._forward(x)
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

    def _forward(self, x: Array) -> tuple[list[StageExpansion], TermExpansion, Any]:
        tangent = sparse.identity(len(x), format="csr") if self.inner else None
        inner = []
        for stage in self.inner:
            inner.append(stage.expand(x))
            tangent = sparse.vstack([tangent, sparse.csr_matrix(inner[-1].jacobian) @ tangent], format="csr")
            x = np.concatenate([x, inner[-1].value])
        return inner, self.last.expand(x), tangent
