"""Products of interpolated factors for many toys at once.

Most factors are exp(Σ coefficient · basis(x)), times a polynomial for |x| < 1 in some cases. All terms on
one parameter then share the basis, the work becomes matrix products, and a cell takes one exponential.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array
from hepsl.models.interpolations.base import Interpolation
from hepsl.models.interpolations.exponential import SymmetricExponential
from hepsl.models.interpolations.floors import ROUNDING
from hepsl.models.interpolations.linear import Linear
from hepsl.models.interpolations.opthylic_poly_exponential import OpthylicPolyExponential
from hepsl.models.interpolations.piecewise_exponential import PiecewiseExponential
from hepsl.models.interpolations.poly_exponential import PolyExponential
from hepsl.models.interpolations.poly_linear import PolyLinear
from hepsl.models.interpolations.smooth_exponential import SmoothExponential

_DEGREES = np.arange(7)


@dataclass(frozen=True)
class _Form:
    exponent: Array
    """(basis functions, terms)."""
    basis: Callable[[Array], Array]
    slopes: Callable[[Array], Array]
    polynomial: Array | None = None
    """(degrees, terms)."""


class BatchedFactors:
    """One block of factors. `inputs`, `origin` and `rate` list its distinct arguments."""

    def __init__(self, form: _Form, cells: Array, arguments: Array, shared: Array, cell_count: int) -> None:
        self._form = form
        self.inputs, self._origin, self._rate = (
            arguments[:, 0].astype(int),
            arguments[:, 1:2],
            arguments[:, 2:],
        )
        self._affine = bool(self._origin.any() or (self._rate != 1).any())
        orders = len(form.exponent)
        columns = (shared + len(arguments) * np.arange(orders)[:, None]).ravel()
        shape = (cell_count, orders * len(arguments))
        matrix = sparse.csr_matrix((form.exponent.ravel(), (np.tile(cells, orders), columns)), shape=shape)
        self._exponent: Any = matrix.toarray() if 20 * matrix.nnz > shape[0] * shape[1] else matrix
        self._polynomials: list[tuple[Any, Array]] = []
        if form.polynomial is not None:
            order = np.argsort(shared, kind="stable")
            for terms in np.split(order, np.cumsum(np.bincount(shared))[:-1]):
                self._polynomials.append(spanned(cells[terms], form.polynomial[:, terms].T, 1.0))

    @classmethod
    def of(
        cls,
        interpolation: Interpolation,
        coefficients: Array,
        cells: Array,
        arguments: Array,
        cell_count: int,
    ) -> "BatchedFactors | None":
        """`arguments` has a row (input, origin, rate) for each term. None if the factors have no such form."""
        form = _form_of(interpolation, coefficients)
        distinct, shared = np.unique(arguments, axis=0, return_inverse=True)
        shared = shared.ravel()
        if form is None or len(np.unique(shared * cell_count + cells)) < len(cells):
            return None
        return cls(form, cells, distinct, shared, cell_count)

    def product(self, u: Array) -> Array:
        """For each cell and toy."""
        return self._evaluate(u, None)

    def product_and_pull(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Also the map from weights over cells to Σ weight · ∂ln(product)/∂input, for each of `inputs`."""
        kept: list[tuple[Array, Array]] = []
        product = self._evaluate(u, kept)

        def pull(by_cell: Array) -> Array:
            x = self._argument(u)
            slopes = self._form.slopes(x)
            total = ((self._exponent.T @ by_cell).reshape(slopes.shape) * slopes).sum(axis=0)
            inner = np.empty(x.shape)
            for row, (cells, table), (powers, factors) in zip(inner, self._polynomials, kept, strict=False):
                by_degree = (table * _DEGREES).T[1:] @ (by_cell[cells] / factors)
                np.einsum("kt,kt->t", by_degree, powers[:-1], out=row)
            return (total + inner * (np.abs(x) < 1) if kept else total) * self._rate

        return product, pull

    def _argument(self, u: Array) -> Array:
        return (u[self.inputs] - self._origin) * self._rate if self._affine else u[self.inputs]

    def _evaluate(self, u: Array, kept: list[tuple[Array, Array]] | None) -> Array:
        x = self._argument(u)
        product = np.exp(self._exponent @ self._form.basis(x).reshape(-1, x.shape[1]))
        if not self._polynomials:
            return product
        powers = np.empty((len(_DEGREES), *x.shape))
        powers[0] = 1
        np.multiply(x, np.abs(x) < 1, out=powers[1])
        for degree in _DEGREES[2:]:
            np.multiply(powers[degree - 1], powers[1], out=powers[degree])
        for at, (cells, table) in enumerate(self._polynomials):
            factors = table @ powers[:, at]
            product[cells] *= factors
            if kept is not None:
                kept.append((powers[:, at], factors))
        return product


def spanned(cells: Array, table: Array, neutral: float) -> tuple[Any, Array]:
    """A slice is quicker than a list of cells, even with some neutral terms to fill its gaps."""
    first, span = cells.min(), np.ptp(cells) + 1
    if span > 2 * len(cells):
        return cells, np.ascontiguousarray(table)
    filled = np.zeros((span, table.shape[1]))
    filled[:, 0] = neutral
    filled[cells - first] = table
    return slice(first, first + span), filled


def _beyond(joint: float, x: Array) -> Array:
    return np.array([x >= joint, x <= -joint if joint else x < 0])


def _tails(joint: float, x: Array) -> Array:
    return _beyond(joint, x) * x if joint else np.array([np.maximum(x, 0), np.minimum(x, 0)])


def _scaled_basis(line: Any, joint: float, x: Array) -> Array:
    return line.basis(x / joint)


def _scaled_slopes(line: Any, joint: float, x: Array) -> Array:
    return line.basis_derivatives(x / joint)[0] / joint


def _form_of(interpolation: Any, coefficients: Array) -> _Form | None:
    kind, ones = type(interpolation), np.ones(coefficients.shape[1])
    if kind in (SymmetricExponential, SmoothExponential):
        line, joint = (Linear(), 1.0) if kind is SymmetricExponential else (PolyLinear(), interpolation.joint)
        return _Form(coefficients, partial(_scaled_basis, line, joint), partial(_scaled_slopes, line, joint))
    if kind is PolyExponential:
        polynomial = np.vstack([ones, coefficients[2:]])
    elif kind not in (PiecewiseExponential, OpthylicPolyExponential) or coefficients[2:4].any():
        return None
    elif kind is PiecewiseExponential:
        return _Form(coefficients[:2], partial(_tails, 0.0), partial(_beyond, 0.0))
    else:
        polynomial = coefficients[4:]
        reaches_floor = (np.linspace(-1, 1, 201)[:, None] ** _DEGREES @ polynomial).min() < 10 * ROUNDING
        if reaches_floor:
            return None
    return _Form(coefficients[:2], partial(_tails, 1.0), partial(_beyond, 1.0), polynomial)
