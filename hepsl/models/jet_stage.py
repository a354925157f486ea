"""A stage of the engine made of arbitrary smooth functions: formulas and parametric shapes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression
from hepsl.models.jets import Jet, value_of


class Block(Protocol):
    """Consecutive outputs that depend on a few inputs."""

    @property
    def size(self) -> int: ...

    @property
    def inputs(self) -> Sequence[int]: ...

    def __call__(self, values: Mapping[int, Any], batched: bool) -> Any:
        """Shape (size,) from numbers, or (size, toys) from rows of toys. Either may come as jets."""


@dataclass(frozen=True, eq=False)
class FormulaBlock:
    expression: Expression
    positions: Mapping[str, int]
    size: int = 1

    @property
    def inputs(self) -> Sequence[int]:
        return list(self.positions.values())

    def __call__(self, values: Mapping[int, Any], batched: bool) -> Any:
        return self.expression.evaluate({name: values[at] for name, at in self.positions.items()})


class JetStage:
    def __init__(self, inputs: int, blocks: Sequence[Block]) -> None:
        stops = np.cumsum([block.size for block in blocks]).tolist()
        self.inputs, self.size = inputs, stops[-1]
        self.parts = [
            (block, slice(stop - block.size, stop), sorted(set(map(int, block.inputs))))
            for block, stop in zip(blocks, stops, strict=True)
        ]

    def value(self, u: Array) -> Array:
        return self.evaluate(u, order=0)[0]

    def expand(self, u: Array) -> "JetExpansion":
        return JetExpansion(self, u)

    def value_and_pullback(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        value, found = self.evaluate(u, order=1)

        def pullback(weights: Array) -> Array:
            result = np.zeros(u.shape)
            for (_, rows, _), jet in zip(self.parts, found, strict=True):
                for at, slope in jet.first.items():
                    result[at] += (weights[rows] * slope).sum(axis=0)
            return result

        return value, pullback

    def evaluate(self, u: Array, order: int) -> tuple[Array, list[Jet]]:
        """The outputs, and each block's derivatives up to `order`."""
        value, found = np.empty((self.size, *u.shape[1:])), []
        with np.errstate(all="ignore"):
            for block, rows, inputs in self.parts:
                second: Any = {} if order == 2 else None
                given = {at: Jet(u[at], {at: 1.0}, second) if order else u[at] for at in inputs}
                result = block(given, u.ndim == 2)
                value[rows] = value_of(result)
                found.append(Jet(None, result.first, result.second) if isinstance(result, Jet) else _FLAT)
        return value, found

    @cached_property
    def sparsity(self) -> tuple[Array, Array]:
        """The columns and row pointers of the Jacobian, which is dense within each block."""
        columns = [np.tile(np.array(inputs, dtype=np.int32), block.size) for block, _, inputs in self.parts]
        lengths = [np.full(block.size, len(inputs)) for block, _, inputs in self.parts]
        return np.concatenate(columns), np.concatenate([[0], *lengths]).cumsum().astype(np.int32)


_FLAT = Jet(None, {}, {})


class JetExpansion:
    def __init__(self, stage: JetStage, u: Array) -> None:
        self._stage = stage
        self.value, found = stage.evaluate(u, order=2)
        columns, pointers = stage.sparsity
        entries = np.zeros(len(columns))
        for (block, rows, inputs), jet in zip(stage.parts, found, strict=True):
            own = entries[pointers[rows.start] : pointers[rows.stop]].reshape(block.size, len(inputs))
            for column, at in enumerate(inputs):
                own[:, column] = jet.first.get(at, 0.0)
        self.jacobian = sparse.csr_matrix((entries, columns, pointers), shape=(stage.size, stage.inputs))
        self._seconds = [jet.second or {} for jet in found]

    def curvature(self, weights: Array) -> Callable[[Array], Array]:
        size = self._stage.inputs
        entries = [
            (one, other, (weights[rows] * bend).sum() / (2 if one == other else 1))
            for (_, rows, _), second in zip(self._stage.parts, self._seconds, strict=True)
            for (one, other), bend in second.items()
        ]
        table = np.array(entries).reshape(-1, 3)
        one, other, half = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]
        return lambda v: np.bincount(one, half * v[other], size) + np.bincount(other, half * v[one], size)
