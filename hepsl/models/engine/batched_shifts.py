"""Sums of OpTHyLiC's additive shifts for many toys at once.

Both kinds are a sum B = Σ coefficient · basis(x), which is one matrix product for all terms, and a
correction that keeps each factor 1 + B from going negative.
"""

from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations.floors import ROUNDING
from hepsl.models.interpolations.mclimit import McLimit
from hepsl.models.interpolations.piecewise_linear import FlooredLinear


class BatchedShifts:
    def __init__(self, curves: Any, cell_count: int) -> None:
        self._curves, self._cell_count = curves, cell_count
        self._is_mclimit = isinstance(curves.interpolation, McLimit)
        self._inputs, shared = np.unique(curves.inputs, return_inverse=True)
        self._terms = np.split(np.argsort(shared, kind="stable"), np.cumsum(np.bincount(shared))[:-1])
        self._weights = np.zeros((cell_count, 1))
        self._weights[curves.cells, 0] = curves.weight
        self._sums = np.zeros((cell_count, len(curves.coefficients), len(self._inputs)))
        self._sums[curves.cells, :, shared] = curves.coefficients.T
        self._steepest = np.abs(self._sums).max(axis=(0, 1))
        self._tables = [_spanned(curves.cells[at], curves.coefficients[:, at].T) for at in self._terms]
        self._term_counts = np.zeros((cell_count, 1))
        for cells, _ in self._tables:
            self._term_counts[cells] += 1

    @classmethod
    def of(cls, curves: Any, cell_count: int) -> "BatchedShifts | None":
        """For a block of `Curves`. None unless it is of these kinds, in the plain form that cards give."""
        pairs = np.unique(curves.inputs * cell_count + curves.cells)
        suits = (
            type(curves.interpolation) in (McLimit, FlooredLinear)
            and not (curves.origin.any() or (curves.rate != 1).any())
            and len(pairs) == len(curves.cells) > cell_count * len(np.unique(curves.inputs)) / 50
            and not np.diff(curves.weight)[np.diff(curves.cells) == 0].any()
        )
        return cls(curves, cell_count) if suits else None

    def total(self, u: Array) -> Array:
        x = u[self._inputs]
        stacked = self._curves.interpolation.basis(x)
        total = self._sums.reshape(self._cell_count, -1) @ stacked.reshape(-1, x.shape[1])
        if self._is_mclimit:
            for at, (cells, table) in enumerate(self._tables):
                negative = table @ stacked[:, at]
                np.minimum(negative, 0.0, out=negative)
                total[cells] -= negative
                total[cells] += np.exp(negative, out=negative)
            total -= self._term_counts
        else:
            self._floor(x, total)
        return total * self._weights

    def _floor(self, x: Array, total: Array) -> None:
        curves, far = self._curves, np.abs(x) * self._steepest[:, None] > 1 - ROUNDING
        for at in np.flatnonzero(far.any(axis=1)):
            terms, toys = self._terms[at], np.flatnonzero(far[at])
            coefficients, reached = curves.coefficients[:, terms, None], x[at, toys][None]
            line = 1 + (coefficients * curves.interpolation.basis(reached)).sum(axis=0)
            total[np.ix_(curves.cells[terms], toys)] += (
                curves.interpolation.value(reached, coefficients) - line
            )


def _spanned(cells: Array, table: Array) -> tuple[Any, Array]:
    """A slice is quicker than a list of cells, even with some zeros to fill its gaps."""
    first, span = cells.min(), np.ptp(cells) + 1
    if span > 2 * len(cells):
        return cells, np.ascontiguousarray(table)
    filled = np.zeros((span, table.shape[1]))
    filled[cells - first] = table
    return slice(first, first + span), filled
