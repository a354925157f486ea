"""A stage of the engine whose outputs then pass, one by one, through a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array, along
from hepsl.models.engine.network import Stage, StageExpansion
from hepsl.models.interpolations.base import Derivatives
from hepsl.models.interpolations.floors import rounded_floor


class MappedStage:
    def __init__(self, stage: Stage, function: Callable[[Array], Derivatives]) -> None:
        self.stage, self.function = stage, function
        self.inputs, self.size = stage.inputs, stage.size

    def value(self, u: Array) -> Array:
        return self.function(self.stage.value(u))[0]

    def expand(self, u: Array) -> "MappedExpansion":
        return MappedExpansion(self.stage.expand(u), self.function)

    def value_and_pullback(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        inner, pullback = self.stage.value_and_pullback(u)
        value, first, _ = self.function(inner)
        return value, lambda weights: pullback(weights * first)


class MappedExpansion:
    def __init__(self, inner: StageExpansion, function: Callable[[Array], Derivatives]) -> None:
        self._inner = inner
        self.value, self._first, self._second = function(inner.value)
        jacobian = inner.jacobian
        is_dense = isinstance(jacobian, np.ndarray)
        self.jacobian: Any = (
            jacobian * self._first[:, None] if is_dense else sparse.diags(self._first) @ jacobian
        )

    def curvature(self, weights: Array) -> Callable[[Array], Array]:
        own, weighted_second = self._inner.curvature(weights * self._first), weights * self._second
        if not weighted_second.any():
            return own
        jacobian, transposed = self._inner.jacobian, self._inner.jacobian.T
        return lambda vector: own(vector) + transposed @ (weighted_second * (jacobian @ vector))


@dataclass(frozen=True, eq=False)
class Floor:
    """max(x, level), rounded over ±width. A level of −∞ leaves an output alone."""

    levels: Array
    widths: Array

    def __call__(self, x: Array) -> Derivatives:
        levels, widths = along(self.levels, x), along(self.widths, x)
        above = x - levels
        value, first, second = rounded_floor(above, widths)
        clear = above >= widths
        return np.where(clear, x, value + np.where(clear, 0.0, levels)), first, second


def square_root(x: Array) -> Derivatives:
    """Of a sum of squares, which has no slope where it is zero."""
    root = np.sqrt(x)
    first = 0.5 / np.where(root > 1e-100, root, np.inf)
    return root, first, -2 * first**3
