"""A stage of the engine made of arbitrary smooth functions: formulas and parametric shapes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array
from hepsl.models.jets import Jet, value_of

_FLAT = Jet(None, {}, {})


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive outputs of one function, in runs that each give it their own inputs."""

    function: Callable[[Sequence[Any], bool], Any]
    """Takes its arguments, perhaps as jets, and whether they have a batch axis. With several runs an
    argument has a row for each output, and with one it is a number or a row of toys."""
    inputs: Array
    """(runs, arguments)."""
    lengths: Array
    """The outputs of each run."""

    @classmethod
    def single(
        cls, function: Callable[[Sequence[Any], bool], Any], inputs: Sequence[int], size: int
    ) -> "Block":
        return cls(function, np.array([inputs], dtype=int), np.array([size]))

    def arguments(self, u: Array) -> list[Array]:
        if len(self.lengths) == 1:
            return list(u[self.inputs[0]])
        return [np.repeat(u[column], self.lengths, axis=0) for column in self.inputs.T]

    def by_run(self, values: Array) -> Array:
        if len(self.lengths) == 1:
            return values.sum(axis=0, keepdims=True)
        return np.add.reduceat(values, self.lengths.cumsum() - self.lengths, axis=0)


class LastResult:
    """Remembers a function's last result at one point, for each order of derivatives.

    The shapes of the alternatives that a discrete index does not choose stay as they are throughout a fit.
    """

    def __init__(self) -> None:
        self._known: dict[int, tuple[list[float], Any]] = {}

    def of(self, function: Callable[[], Any], arguments: Sequence[Any]) -> Any:
        """`function()`, which depends on nothing but `arguments`: numbers, or jets of the same inputs each time."""
        if any(np.size(value_of(one)) > 1 for one in arguments):
            return function()
        order = max((1 + (one.second is not None) for one in arguments if isinstance(one, Jet)), default=0)
        point = [np.asarray(value_of(one)).tolist() for one in arguments]
        known = self._known.get(order)
        if known is None or known[0] != point:
            known = self._known[order] = point, function()
        return known[1]


class JetStage:
    def __init__(self, inputs: int, blocks: Sequence[Block]) -> None:
        ends = np.cumsum([0, *(block.lengths.sum() for block in blocks)]).tolist()
        self.inputs, self.size = inputs, ends[-1]
        self.parts = list(zip(blocks, map(slice, ends, ends[1:]), strict=True))

    def value(self, u: Array) -> Array:
        return self.evaluate(u, order=0)[0]

    def expand(self, u: Array) -> "JetExpansion":
        return JetExpansion(self, u)

    def value_and_pullback(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        value, found = self.evaluate(u, order=1)

        def pullback(weights: Array) -> Array:
            result = np.zeros(u.shape)
            for (block, rows), jet in zip(self.parts, found, strict=True):
                for argument, slope in jet.first.items():
                    np.add.at(result, block.inputs[:, argument], block.by_run(weights[rows] * slope))
            return result

        return value, pullback

    def evaluate(self, u: Array, order: int) -> tuple[Array, list[Jet]]:
        """The outputs, and each block's derivatives in its arguments up to `order`."""
        value, found = np.empty((self.size, *u.shape[1:])), []
        with np.errstate(all="ignore"):
            for block, rows in self.parts:
                given: list[Any] = block.arguments(u)
                if order:
                    given = [Jet(one, {at: 1.0}, {} if order == 2 else None) for at, one in enumerate(given)]
                result = block.function(given, u.ndim == 2)
                value[rows] = value_of(result)
                found.append(Jet(None, result.first, result.second) if isinstance(result, Jet) else _FLAT)
        return value, found

    @cached_property
    def sparsity(self) -> tuple[Array, Array]:
        """The columns and row pointers of the Jacobian. A column may come twice in a row."""
        tables = [np.repeat(block.inputs.astype(np.int32), block.lengths, axis=0) for block, _ in self.parts]
        pointers = np.concatenate([[0], *(np.full(len(table), table.shape[1]) for table in tables)]).cumsum()
        return np.concatenate([table.ravel() for table in tables]), pointers.astype(np.int32)


class JetExpansion:
    def __init__(self, stage: JetStage, u: Array) -> None:
        self._stage = stage
        self.value, found = stage.evaluate(u, order=2)
        columns, pointers = stage.sparsity
        entries = np.zeros(len(columns))
        for (block, rows), jet in zip(stage.parts, found, strict=True):
            for argument, slope in jet.first.items():
                entries[pointers[rows.start] + argument : pointers[rows.stop] : block.inputs.shape[1]] = slope
        # Copies, since scipy may sort a matrix's indices in place.
        layout = entries, columns.copy(), pointers.copy()
        self.jacobian = sparse.csr_matrix(layout, shape=(stage.size, stage.inputs))
        self._seconds = [jet.second or {} for jet in found]

    def curvature(self, weights: Array) -> Callable[[Array], Array]:
        size = self._stage.inputs
        entries = [
            (
                block.inputs[:, one],
                block.inputs[:, other],
                block.by_run(weights[rows] * curvature) / (1 + (one == other)),
            )
            for (block, rows), second in zip(self._stage.parts, self._seconds, strict=True)
            for (one, other), curvature in second.items()
        ]
        if not entries:
            return np.zeros_like
        left, right, half = map(np.concatenate, zip(*entries, strict=True))
        return lambda v: np.bincount(left, half * v[right], size) + np.bincount(right, half * v[left], size)
