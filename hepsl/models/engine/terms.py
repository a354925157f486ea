"""Sparse sums of products, with analytic derivatives: the heart of the binned engine.

    output[row] = Σ_cells (nominal + Σ shifts) · Π interpolated factors · Π direct factors

A *cell* is one bin of one sample, and every term depends on one input. A cell is a product of a few *slots*: its sum
of shifts, its product of interpolated factors, and each direct factor. Slots may be exactly zero (μ = 0, an empty
sample), so derivatives use products that leave slots out and never divide by one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array, along, distinct_rows, quickest_form
from hepsl.models.engine.batched_factors import BatchedFactors
from hepsl.models.engine.batched_shifts import BatchedShifts
from hepsl.models.interpolations.base import Derivatives, Interpolation, Separable

DirectFunction = Callable[[Array], Derivatives]
_DENSE_JACOBIAN_ENTRIES = 100_000
"""Up to this size a dense Jacobian is quicker than a sparse one."""
_LARGE_BATCH = 24
"""From this many points on, `BatchedShifts` repays its setup. Neither threshold changes a result."""


def identity(x: Array) -> Derivatives:
    return x, np.ones(x.shape), np.zeros(x.shape)


def summing_matrix(rows: Array, size: int) -> Any:
    """The sparse matrix that adds item i into row `rows[i]`."""
    return sparse.csr_matrix((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(size, len(rows)))


@dataclass(frozen=True, eq=False)
class Curves:
    """Terms of one interpolation, sorted by cell, each evaluated at (input − origin) · rate."""

    interpolation: Interpolation
    cells: Array
    inputs: Array
    coefficients: Array
    origin: Array
    rate: Array
    weight: Array | None
    """None for factors. A shift is weight · (f − 1)."""

    def argument(self, u: Array) -> Array:
        if not self._affine:
            return u[self.inputs]
        return (u[self.inputs] - along(self.origin, u)) * along(self.rate, u)

    def derivatives(self, u: Array) -> Derivatives:
        value, first, second = self.interpolation.derivatives(self.argument(u), along(self.coefficients, u))
        if self._affine:
            rate = along(self.rate, u)
            first, second = first * rate, second * rate * rate
        return value, first, second

    @cached_property
    def _affine(self) -> bool:
        return bool(self.origin.any() or (self.rate != 1).any())

    @cached_property
    def runs(self) -> tuple[Array, Array]:
        """The cells that have terms, and where each one's terms start."""
        return np.unique(self.cells, return_index=True)


@dataclass(frozen=True, eq=False)
class Direct:
    """Factors function(input), at most one for a cell in each slot."""

    function: DirectFunction
    cells: Array
    inputs: Array
    slots: Array


class _Shifts:
    """The sum of one block of shifts in each cell."""

    def __init__(self, curves: Curves, cells: int) -> None:
        assert curves.weight is not None
        self.curves, self.weight = curves, curves.weight
        self.separable = curves.interpolation if isinstance(curves.interpolation, Separable) else None
        if self.separable is None:
            self.matrix = summing_matrix(curves.cells, cells).multiply(self.weight).tocsr()
            return
        # Terms with the same argument share one evaluation of the basis.
        triples = np.column_stack([curves.inputs, curves.origin, curves.rate])
        unique, self.shared = distinct_rows(triples)
        self.inputs, self.origin, self.rate = unique[:, 0].astype(int), unique[:, 1], unique[:, 2]
        self.scaled = curves.coefficients * self.weight
        orders = len(self.scaled)
        columns = (self.shared + len(unique) * np.arange(orders)[:, None]).ravel()
        entries = (self.scaled.ravel(), (np.tile(curves.cells, orders), columns))
        self.matrix = sparse.csr_matrix(entries, shape=(cells, orders * len(unique)))

    def total(self, u: Array) -> Array:
        if self.separable is None:
            if u.ndim == 2 and u.shape[1] >= _LARGE_BATCH and self._batched is not None:
                return self._batched.total(u)
            curves = self.curves
            return self.matrix @ (
                curves.interpolation.value(curves.argument(u), along(curves.coefficients, u)) - 1
            )
        matrix = self.matrix if u.ndim == 1 else self._for_batch[0]
        return matrix @ self.separable.basis(self._argument(u)).reshape(-1, *u.shape[1:])

    def slopes(self, u: Array) -> tuple[Array, Array]:
        """Each term's first and second derivative, at one point."""
        if self.separable is None:
            _, first, second = self.curves.derivatives(u)
            return first * self.weight, second * self.weight
        first, second = self.separable.basis_derivatives(self._argument(u))
        return self._by_term(first * self.rate), self._by_term(second * self.rate**2)

    def pullback(self, u: Array, by_cell: Array) -> tuple[Array, Array]:
        """The vector-Jacobian product for a batch: inputs, and what Σ by_cell · ∂(total)/∂input adds to each."""
        back = self._for_batch[1] @ by_cell
        if self.separable is None:
            return self.curves.inputs, back * self.curves.derivatives(u)[1]
        first = self.separable.basis_derivatives(self._argument(u))[0]
        return self.inputs, (back.reshape(first.shape) * first).sum(axis=0) * self.rate[:, None]

    @cached_property
    def _for_batch(self) -> tuple[Any, Any]:
        matrix = quickest_form(self.matrix)
        return matrix, matrix.T

    @cached_property
    def _batched(self) -> BatchedShifts | None:
        return BatchedShifts.of(self.curves, self.matrix.shape[0])

    def _by_term(self, basis: Array) -> Array:
        return np.einsum("kt,kt->t", self.scaled, basis.take(self.shared, axis=1))

    def _argument(self, u: Array) -> Array:
        return (u[self.inputs] - along(self.origin, u)) * along(self.rate, u)


class TermSum:
    """A stage of the engine that sums cells.

    Args:
        inputs: How many numbers it reads.
        size: How many it gives.
        rows: The output that each cell adds to.
        nominal: Each cell's value before any term.
        curves: The interpolated shifts and factors.
        direct: The factors that are a function of one input.
    """

    def __init__(
        self,
        inputs: int,
        size: int,
        rows: Array,
        nominal: Array,
        curves: Sequence[Curves],
        direct: Sequence[Direct],
    ) -> None:
        self.inputs, self.size, self.rows, self.nominal = inputs, size, rows, nominal
        self.shifts = [_Shifts(block, len(rows)) for block in curves if block.weight is not None]
        self.factors = [block for block in curves if block.weight is None]
        self.direct = list(direct)
        self._input_sums: dict[bytes, Any] = {}
        self.slot_count = 2 + max((int(block.slots.max()) + 1 for block in direct), default=0)
        blocks: list[Curves | Direct] = [*(s.curves for s in self.shifts), *self.factors, *self.direct]
        slots: list[Any] = [0] * len(self.shifts) + [1] * len(self.factors) + [2 + d.slots for d in direct]
        self.term_cell = _joined([block.cells for block in blocks], int)
        self.term_input = _joined([block.inputs for block in blocks], int)
        self.term_slot = _joined([s * len(rows) + b.cells for s, b in zip(slots, blocks, strict=True)], int)

    def value(self, u: Array) -> Array:
        return self.sum_cells(self.cell_values(u))

    def cell_values(self, u: Array) -> Array:
        values = self._shifted(u)
        batched, plain = self._factors_for(u)
        for batch in batched:
            values *= batch.product_and_pullback(u)[0]
        for block in plain:
            cells, starts = block.runs
            factors = block.interpolation.value(block.argument(u), along(block.coefficients, u))
            values[cells] *= np.multiply.reduceat(factors, starts, axis=0)
        for cells, inputs, function in self._direct_by_slot:
            values[cells] *= u[inputs] if function is identity else function(u[inputs])[0]
        return values

    def sum_cells(self, values: Array) -> Array:
        return np.bincount(self.rows, values, self.size) if values.ndim == 1 else self._row_sums @ values

    def expand(self, u: Array) -> "TermExpansion":
        return TermExpansion(self, u)

    def value_and_pullback(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        batched, plain = self._factors_for(u)
        slots, firsts, _ = self.slots_and_slopes(u, plain)
        products = [batch.product_and_pullback(u) for batch in batched]
        for product, _ in products:
            slots[1] *= product
        others = leave_one_out(slots)
        values = others[0] * slots[0]
        others[1] = values

        def pullback(weights: Array) -> Array:
            by_slot = others * weights[self.rows]
            parts = [shift.pullback(u, by_slot[0]) for shift in self.shifts]
            parts += [
                (batch.inputs, back(by_slot[1])) for batch, (_, back) in zip(batched, products, strict=True)
            ]
            by_term = [(block.inputs, by_slot[1, block.cells]) for block in plain]
            by_term += [(block.inputs, by_slot[2 + block.slots, block.cells]) for block in self.direct]
            parts += [(at, part * first) for (at, part), first in zip(by_term, firsts, strict=True)]
            return sum((self._into_inputs(at) @ part for at, part in parts), np.zeros(u.shape))

        return self.sum_cells(values), pullback

    def slots_and_slopes(self, u: Array, factors: Sequence[Curves]) -> tuple[Array, list[Array], list[Array]]:
        """The slots, and the derivatives of each block of factors: of ln f if interpolated, of f if direct."""
        slots = np.ones((self.slot_count, len(self.rows), *u.shape[1:]))
        slots[0] = self._shifted(u)
        firsts, seconds = [], []
        for block in factors:
            value, first, second = block.derivatives(u)
            cells, starts = block.runs
            slots[1, cells] *= np.multiply.reduceat(value, starts, axis=0)
            # An interpolated factor is zero only where it is floored, and so flat.
            value = np.where(value == 0, 1.0, value)
            firsts.append(first / value)
            seconds.append(second / value - firsts[-1] ** 2)
        for direct in self.direct:
            slots[2 + direct.slots, direct.cells], first, second = direct.function(u[direct.inputs])
            firsts.append(first)
            seconds.append(second)
        return slots, firsts, seconds

    def assemble(self, entries: Array) -> Any:
        """The (size, inputs) matrix with each term's entry added in its place."""
        if self.size * self.inputs <= _DENSE_JACOBIAN_ENTRIES:
            flat = np.bincount(self._flat_places, entries, self.size * self.inputs)
            return flat.astype(float, copy=False).reshape(self.size, self.inputs)
        places, columns, pointers = self._sparsity
        data = np.bincount(places, entries, len(columns))
        return sparse.csr_matrix((data, columns, pointers), shape=(self.size, self.inputs), dtype=float)

    def _shifted(self, u: Array) -> Array:
        values = along(self.nominal, u) + np.zeros((1, *u.shape[1:]))
        for shift in self.shifts:
            values += shift.total(u)
        return values

    def _into_inputs(self, inputs: Array) -> Any:
        key = inputs.tobytes()
        if key not in self._input_sums:
            self._input_sums[key] = summing_matrix(inputs, self.inputs)
        return self._input_sums[key]

    def _factors_for(self, u: Array) -> tuple[list[BatchedFactors], list[Curves]]:
        """The blocks of factors that have a batched form for `u`, and the others."""
        if u.ndim == 1 or not u.shape[1]:
            return [], self.factors
        plain = [block for block, batch in zip(self.factors, self._batched, strict=True) if batch is None]
        return [batch for batch in self._batched if batch is not None], plain

    @cached_property
    def _batched(self) -> list[BatchedFactors | None]:
        return [
            BatchedFactors.of(
                b.interpolation.factorised(b.coefficients),
                b.cells,
                np.c_[b.inputs, b.origin, b.rate],
                len(self.rows),
            )
            for b in self.factors
        ]

    @cached_property
    def _direct_by_slot(self) -> list[tuple[Array, Array, DirectFunction]]:
        return [
            (block.cells[block.slots == slot], block.inputs[block.slots == slot], block.function)
            for block in self.direct
            for slot in np.unique(block.slots)
        ]

    @cached_property
    def _row_sums(self) -> Any:
        return summing_matrix(self.rows, self.size)

    @cached_property
    def _flat_places(self) -> Array:
        return self.rows[self.term_cell] * self.inputs + self.term_input

    @cached_property
    def _sparsity(self) -> tuple[Array, Array, Array]:
        unique, places = np.unique(self._flat_places, return_inverse=True)
        pointers = np.searchsorted(unique, np.arange(self.size + 1) * self.inputs)
        return places, (unique % self.inputs).astype(np.int32), pointers.astype(np.int32)


class TermExpansion:
    """A `TermSum` to second order at one point."""

    def __init__(self, terms: TermSum, u: Array) -> None:
        self.terms = terms
        self._slots, firsts, seconds = terms.slots_and_slopes(u, terms.factors)
        shifts = [shift.slopes(u) for shift in terms.shifts]
        self._first = _joined([first for first, _ in shifts] + firsts, float)
        self._second = _joined([second for _, second in shifts] + seconds, float)
        # Slot 1 is differentiated through its logarithm, so it stays in its own product.
        self._by_slot = leave_one_out(self._slots)
        self.cell_values = self._by_slot[1] = self._by_slot[0] * self._slots[0]
        self._by_term = self._by_slot.ravel()[terms.term_slot]
        self.value = terms.sum_cells(self.cell_values)

    @cached_property
    def jacobian(self) -> Any:
        return self.terms.assemble(self._by_term * self._first)

    def cell_jacobian(self) -> Any:
        terms = self.terms
        entries = (self._by_term * self._first, (terms.term_cell, terms.term_input))
        return sparse.csr_matrix(entries, shape=(len(terms.rows), terms.inputs))

    def curvature(self, weights: Array) -> Callable[[Array], Array]:
        terms, slots = self.terms, self._slots
        by_cell = weights[terms.rows]
        own = by_cell[terms.term_cell] * self._by_term * self._second
        diagonal = np.bincount(terms.term_input, own, terms.inputs)
        pairs = np.zeros((terms.slot_count, *slots.shape))
        pairs[1] = pairs[:, 1] = self._by_slot
        for one, other in combinations([0, *range(2, terms.slot_count)], 2):
            rest = [slot for slot in range(terms.slot_count) if slot not in (one, other)]
            pairs[one, other] = pairs[other, one] = slots[rest].prod(axis=0)
        pairs *= by_cell

        def product(vector: Array) -> Array:
            tangent = np.bincount(terms.term_slot, self._first * vector[terms.term_input], slots.size)
            mixed = np.einsum("klc,lc->kc", pairs, tangent.reshape(slots.shape)).ravel()
            cross = np.bincount(terms.term_input, self._first * mixed[terms.term_slot], terms.inputs)
            return cross + diagonal * vector

        return product


def leave_one_out(slots: Array) -> Array:
    """For each slot, the product of all the others."""
    others = np.empty(slots.shape)
    others[0] = 1
    for slot in range(1, len(slots)):
        np.multiply(others[slot - 1], slots[slot - 1], out=others[slot])
    after = slots[-1]
    for slot in range(len(slots) - 2, -1, -1):
        others[slot] *= after
        after = after * slots[slot] if slot else after
    return others


def _joined(parts: Sequence[Array], dtype: type) -> Array:
    return np.concatenate(parts) if parts else np.zeros(0, dtype=dtype)
