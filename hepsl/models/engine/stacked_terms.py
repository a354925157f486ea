"""Many `TermSum`s as one, for a batch in which each member has its own numbers.

It has every term that any member has. Where a member lacks one, that term is neutral.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import proxy

import numpy as np

from hepsl.models.arrays import Array, distinct_rows
from hepsl.models.engine.terms import Curves, DirectFunction, TermSum, identity, summing_matrix
from hepsl.models.interpolations.base import Interpolation, Separable


@dataclass(frozen=True, eq=False)
class _TermBlock:
    """Terms of one kind, sorted by cell. Each is a function of (input − origin) · rate."""

    kind: Interpolation | DirectFunction
    is_shift: bool
    cells: Array
    arguments: Array
    """The distinct rows (input, origin, rate)."""
    shared: Array
    """Which of those each term has."""
    into_cells: Any
    into_inputs: Any
    table: Array
    """(coefficients, terms, members). The last is a shift's weight, and for a factor whether the member has it."""

    def at(self, u: Array, members: Array) -> tuple[Array, Array]:
        """Each term's shift or factor, and its slope in the argument."""
        inputs, origin, rate = self.arguments.T
        x, kind = (u[inputs.astype(int)] - origin[:, None]) * rate[:, None], self.kind
        table = self.table.take(members, 2)
        if kind is identity:
            return np.where(table[-1], x[self.shared], 1.0), table[-1]
        if not isinstance(kind, Interpolation):
            value, slope, _ = kind(x[self.shared])
            return np.where(table[-1], value, 1.0), slope * table[-1]
        if isinstance(kind, Separable):
            change, slope = (
                np.einsum("ktm,ktm->tm", table[:-1], part.take(self.shared, 1))
                for part in (kind.basis(x), kind.basis_derivatives(x)[0])
            )
        else:
            value, slope, _ = kind.derivatives(x[self.shared], table[:-1])
            if not self.is_shift:
                return value, slope
            change = value - 1
        return (change * table[-1], slope * table[-1]) if self.is_shift else (1 + change, slope)

    def moved(self, terms: Array, members: Array, values: Array) -> Array:
        """The shift or factor of single terms, each for one member and one value of its input."""
        _, origin, rate = self.arguments[self.shared[terms]].T
        x, table = (values - origin) * rate, self.table[:, terms, members]
        if not isinstance(self.kind, Interpolation):
            return np.where(table[-1], self.kind(x)[0], 1.0)
        value = self.kind.value(x, table[:-1])
        return (value - 1) * table[-1] if self.is_shift else value


class StackedTerms:
    """`positions` gives, for each of `stages`, the places of its inputs among the `inputs` of all.

    The points u of each method are (inputs, N), and `members` says whose each column is.
    """

    def __init__(self, stages: Sequence[TermSum], positions: Sequence[Array], inputs: int) -> None:
        keys, cells = _aligned([one.rows[:, None] for one in stages])
        self._rows, self.size = keys[:, 0].astype(int), max(one.size for one in stages)
        self.inputs = inputs
        self._into_rows = summing_matrix(self._rows, self.size)
        self._nominal = np.zeros((len(keys), len(stages)))
        found: dict[tuple[Any, bool], list[tuple[int, Array, Array]]] = {}
        for member, (stage, own, places) in enumerate(zip(stages, cells, positions, strict=True)):
            self._nominal[own, member] = stage.nominal
            curves: list[Curves] = [*(shift.curves for shift in stage.shifts), *stage.factors]
            for one in curves:
                terms = np.c_[own[one.cells], places[one.inputs], one.origin, one.rate]
                table = np.vstack(
                    [one.coefficients, np.ones(len(terms)) if one.weight is None else one.weight]
                )
                found.setdefault((one.interpolation, one.weight is not None), []).append(
                    (member, terms, table)
                )
            for direct in stage.direct:
                ones = np.ones(len(direct.cells))
                terms = np.c_[own[direct.cells], places[direct.inputs], 0 * ones, ones]
                found.setdefault((direct.function, False), []).append((member, terms, ones[None]))
        self._blocks = [self._block(*kind, parts) for kind, parts in found.items()]

    def value_and_pullback(self, u: Array, members: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The outputs, and the map from weights over those to each member's gradient."""
        terms = [(block, *block.at(u, members)) for block in self._blocks]
        shifted, product, zeros = self._slots(terms, members)

        def pullback(weights: Array) -> Array:
            by_cell, total = weights[self._rows] * product, np.zeros(u.shape)
            for block, value, slope in terms:
                if block.is_shift:
                    others = (by_cell * (zeros == 0))[block.cells]
                else:
                    # The product of the other factors is not zero only if this one is the cell's only zero.
                    is_zero = value == 0
                    others = (by_cell * shifted)[block.cells] / (value + is_zero)
                    if zeros.any():
                        others *= zeros[block.cells] == is_zero
                total += block.into_inputs @ (others * slope)
            return total

        return self._into_rows @ (shifted * product * (zeros == 0)), pullback

    def value_moved(self, u: Array, members: Array, columns: Array, inputs: Array, values: Array) -> Array:
        """The outputs at these `columns` of u, each with one of its `inputs` at one of `values`."""
        terms = [(block, *block.at(u, members)) for block in self._blocks]
        shifted, product, zeros = (one.take(columns, 1) for one in self._slots(terms, members))
        for block, before, _ in terms:
            points, at = block.into_inputs[inputs].nonzero()
            place, old = (block.cells[at], points), before[at, columns[points]]
            new = block.moved(at, members[columns[points]], values[points])
            if block.is_shift:
                np.add.at(shifted, place, new - old)
            else:
                np.multiply.at(product, place, (new + (new == 0)) / (old + (old == 0)))
                np.add.at(zeros, place, 1.0 * (new == 0) - (old == 0))
        return self._into_rows @ (shifted * product * (zeros == 0))

    def bends(self, centres: Array, widths: Array) -> Callable[[Array, Array, Array, Array], Array]:
        """The map from (u, members, a factor on all outputs, weights r) to each input's Σ r · bend, as in `Bends`."""
        # A cache holds the map for as long as these terms live, so it may not keep them alive.
        own = proxy(self)
        everyone = np.arange(self._nominal.shape[1])
        points = [np.tile((centres + side * widths)[:, None], len(everyone)) for side in (-1, 0, 1)]
        tables = []
        for block in (one for one in self._blocks if isinstance(one.kind, Interpolation)):
            down, centre, up = (block.at(u, everyone)[0] for u in points)
            nominal = self._nominal[block.cells] if block.is_shift else np.ones(1)
            into_inputs = summing_matrix(block.arguments[block.shared, 0].astype(int), len(centres))
            bends = (up + down - 2 * centre) / np.where(nominal == 0, 1.0, nominal)
            tables.append((block.cells, into_inputs, bends * (nominal != 0), bends * (nominal == 0)))

        def weighted(u: Array, members: Array, factor: Array, weights: Array) -> Array:
            terms = [(block, *block.at(u, members)) for block in own._blocks]
            shifted, product, zeros = own._slots(terms, members)
            values, total = factor * shifted * product * (zeros == 0), np.zeros(u.shape)
            for cells, into_inputs, relative, absolute in tables:
                bends = relative.take(members, 1) * values[cells] + absolute.take(members, 1)
                total += into_inputs @ (weights[own._rows[cells]] * bends)
            return total

        return weighted

    def _slots(
        self, terms: list[tuple[_TermBlock, Array, Array]], members: Array
    ) -> tuple[Array, Array, Array]:
        """Of each cell: its nominal with the shifts, the product of its factors but zeros, and how many are zero."""
        shifted = self._nominal.take(members, 1)
        product, zeros = np.ones(shifted.shape), np.zeros(shifted.shape)
        for block, value, _ in terms:
            if block.is_shift:
                shifted += block.into_cells @ value
                continue
            if not value.all():
                zeros += block.into_cells @ (value == 0)
                value = value + (value == 0)
            starts = block.into_cells.indptr
            cells = np.flatnonzero(np.diff(starts))
            product[cells] *= np.multiply.reduceat(value, starts[cells], axis=0)
        return shifted, product, zeros

    def _block(self, kind: Any, is_shift: bool, parts: list[tuple[int, Array, Array]]) -> _TermBlock:
        terms, places = _aligned([terms for _, terms, _ in parts])
        table = np.zeros((len(parts[0][2]), len(terms), self._nominal.shape[1]))
        if isinstance(kind, Interpolation):
            table[:-1] = kind.coefficients(np.zeros(1), np.zeros(1))[..., None]
        for (member, _, numbers), own in zip(parts, places, strict=True):
            table[:, own, member] = numbers
        cells, (arguments, shared) = terms[:, 0].astype(int), distinct_rows(terms[:, 1:4])
        into_inputs = summing_matrix(terms[:, 1].astype(int), self.inputs).multiply(terms[:, 3]).tocsr()
        into_cells = summing_matrix(cells, len(self._rows))
        return _TermBlock(kind, is_shift, cells, arguments, shared, into_cells, into_inputs, table)


def _aligned(tables: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The sorted union of the tables' rows, and the place of each row in it. A repeated row gets one for each time."""
    sizes = list(map(len, tables))
    distinct, which = distinct_rows(np.concatenate(tables))
    key = np.repeat(np.arange(len(tables)), sizes) * len(distinct) + which
    order, repeat = np.argsort(key, kind="stable"), np.empty(len(key), dtype=int)
    repeat[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    most = repeat.max(initial=0) + 1
    union, places = np.unique(which * most + repeat, return_inverse=True)
    return distinct[union // most], np.split(places, np.cumsum(sizes)[:-1])
