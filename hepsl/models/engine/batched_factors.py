"""Products of interpolated factors for a batch of points.

An interpolation that has a `Factorised` form shares its basis among all terms on one parameter. The work then
becomes matrix products, and a cell takes one exponential. Cells with the same factors, like the bins of a
sample under its normalisation errors, are worked out once.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array, distinct_rows, quickest_form
from hepsl.models.interpolations.base import Factorised

_IN_CACHE = 40_000
"""How many factors are held at a time, so that they stay in the processor's cache."""
_FREE_PADDING = 60
"""Neutral terms that cost less than one more group."""


@dataclass(frozen=True)
class _Group:
    """The polynomials of some arguments in some products, as a full table with 1 where there is none."""

    first: int
    products: Array
    table: Array
    """(arguments, products, degrees)."""
    slopes: Array
    """(arguments, degrees − 1, products)."""

    def pieces(self, batch: int) -> Iterator[tuple[slice, slice]]:
        """Among its own arguments, and among all."""
        step = max(_IN_CACHE // (len(self.products) * batch), 1)
        for start in range(0, len(self.table), step):
            stop = min(start + step, len(self.table))
            yield slice(start, stop), slice(self.first + start, self.first + stop)


class BatchedFactors:
    """One block of factors. `inputs` lists its distinct arguments."""

    @classmethod
    def of(
        cls, form: Factorised | None, cells: Array, arguments: Array, cell_count: int
    ) -> "BatchedFactors | None":
        """`arguments` has a row (input, origin, rate) for each term. None if a cell has one of them twice."""
        distinct, shared = distinct_rows(arguments)
        if form is None or len(np.unique(shared * cell_count + cells)) < len(cells):
            return None
        return cls(form, cells, distinct, shared, cell_count)

    def __init__(
        self, form: Factorised, cells: Array, arguments: Array, shared: Array, cell_count: int
    ) -> None:
        polynomial = np.zeros((0, len(cells))) if form.polynomial is None else form.polynomial
        self._of_cell, kept = _distinct_products(
            cells, np.vstack([shared, form.exponent, polynomial]).T, cell_count
        )
        products, shared, count = self._of_cell[cells[kept]], shared[kept], self._of_cell.max() + 1
        order, members = _grouped(products, shared, len(arguments))
        arguments, shared = arguments[order], np.argsort(order)[shared]
        self._form, self.inputs = form, arguments[:, 0].astype(int)
        self._origin, self._rate = arguments[:, 1:2], arguments[:, 2:]
        self._affine = bool(self._origin.any() or (self._rate != 1).any())
        orders = len(form.exponent)
        columns = (shared + len(arguments) * np.arange(orders)[:, None]).ravel()
        entries = (form.exponent[:, kept].ravel(), (np.tile(products, orders), columns))
        self._exponent = quickest_form(sparse.csr_matrix(entries, shape=(count, orders * len(arguments))))
        self._into_products: Any = sparse.csr_matrix(
            (np.ones(cell_count), (self._of_cell, np.arange(cell_count)))
        )
        self._degrees = len(polynomial)
        self._groups = [
            _group(*ends, products, shared, polynomial[:, kept]) for ends in members if self._degrees
        ]

    def product_and_pullback(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The product in each cell at the points `u`, and the vector-Jacobian product of its logarithm.

        That maps weights over cells to Σ weight · ∂ln(product)/∂input, for each of `inputs`.
        """
        x = (u[self.inputs] - self._origin) * self._rate if self._affine else u[self.inputs]
        batch, inside = x.shape[1], np.abs(x) < 1
        product = np.exp(self._exponent @ self._form.basis(x).reshape(-1, batch))
        powers = np.empty((self._degrees, *x.shape))
        if self._degrees:
            powers[0], powers[1] = 1, x * inside
            for degree in range(2, self._degrees):
                np.multiply(powers[degree - 1], powers[1], out=powers[degree])
        powers = powers.swapaxes(0, 1)
        for group in self._groups:
            part = product[group.products]
            for own, among_all in group.pieces(batch):
                factors = group.table[own] @ powers[among_all]
                part *= factors[0] if len(factors) == 1 else factors.prod(axis=0)
            product[group.products] = part

        def pullback(by_cell: Array) -> Array:
            weights, slopes = self._into_products @ by_cell, self._form.slopes(x)
            total = np.einsum("kat,kat->at", (self._exponent.T @ weights).reshape(slopes.shape), slopes)
            if self._degrees:
                by_degree = np.empty((len(x), self._degrees - 1, batch))
                for group in self._groups:
                    part = weights[group.products]
                    for own, among_all in group.pieces(batch):
                        # Making the factors again is quicker than fetching them from memory.
                        factors = group.table[own] @ powers[among_all]
                        np.matmul(
                            group.slopes[own], np.divide(part, factors, out=factors), out=by_degree[among_all]
                        )
                total += np.einsum("akt,akt->at", by_degree, powers[:, :-1]) * inside
            return total * self._rate if self._affine else total

        return product[self._of_cell], pullback


def _distinct_products(cells: Array, terms: Array, cell_count: int) -> tuple[Array, Array]:
    """Which distinct product each cell has, and whether each term belongs to the first cell with that product."""
    stops = np.searchsorted(cells, np.arange(cell_count + 1)).tolist()
    terms, seen = np.ascontiguousarray(terms), dict[bytes, int]()
    first = [seen.setdefault(terms[stops[at] : stops[at + 1]].tobytes(), at) for at in range(cell_count)]
    return np.unique(first, return_inverse=True)[1], np.array(first)[cells] == cells


def _grouped(products: Array, shared: Array, count: int) -> tuple[Array, list[tuple[int, int]]]:
    """An order of the arguments, and runs in it that act on much the same products."""
    reached = [set[int]() for _ in range(count)]
    for argument, product in zip(shared.tolist(), products.tolist(), strict=True):
        reached[argument].add(product)
    order = sorted(range(count), key=lambda at: (-len(reached[at]).bit_length(), sorted(reached[at])))
    starts, union, terms = [0], set[int](), 0
    for position, own in enumerate(reached[at] for at in order):
        if len(union | own) * (position + 1 - starts[-1]) > 1.3 * (terms + len(own)) + _FREE_PADDING:
            starts.append(position)
            union, terms = set(), 0
        union, terms = union | own, terms + len(own)
    return np.array(order), list(zip(starts, [*starts[1:], count], strict=True))


def _group(first: int, stop: int, products: Array, shared: Array, polynomial: Array) -> _Group:
    terms = np.flatnonzero((shared >= first) & (shared < stop))
    own, places = np.unique(products[terms], return_inverse=True)
    table = np.zeros((stop - first, len(own), len(polynomial)))
    table[..., 0] = 1
    table[shared[terms] - first, places] = polynomial[:, terms].T
    slopes = (table * np.arange(len(polynomial)))[..., 1:].swapaxes(1, 2)
    return _Group(first, own, table, np.ascontiguousarray(slopes))
