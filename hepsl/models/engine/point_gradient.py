"""The value and gradient of a `TermSum` at a single point, in few array operations, for small models."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array
from hepsl.models.engine.terms import TermSum, identity, leave_one_out
from hepsl.models.interpolations.linear import Linear


class PointGradient:
    @classmethod
    def of(cls, terms: TermSum) -> "PointGradient | None":
        """None for terms beyond those of a workspace."""
        separable = all(shift.separable and (shift.rate == 1).all() for shift in terms.shifts)
        return cls(terms) if separable and all(block.function is identity for block in terms.direct) else None

    def __init__(self, terms: TermSum) -> None:
        self._terms, cells = terms, len(terms.rows)
        straight = [shift for shift in terms.shifts if type(shift.separable) is Linear]
        self._curved = [
            (s.separable, s.inputs, s.origin) for s in terms.shifts if s not in straight and s.separable
        ]
        linear, self._nominal = sparse.csr_matrix((cells, terms.inputs)), terms.nominal
        for shift in straight:
            linear += shift.matrix @ sparse.identity(terms.inputs, format="csr")[shift.inputs]
            self._nominal = self._nominal - shift.matrix @ shift.origin
        self._matrix = sparse.hstack(
            [linear, *(s.matrix for s in terms.shifts if s not in straight)], format="csr"
        )
        self._transposed = self._matrix.T.tocsr()
        # An unused slot reads the 1 that follows the inputs.
        self._direct = np.full((max(terms.slot_count - 2, 1), cells), terms.inputs)
        for block in terms.direct:
            self._direct[block.slots, block.cells] = block.inputs
        orders = [len(separable.basis(origin)) for separable, _, origin in self._curved]
        self._targets = np.concatenate(
            [
                self._direct.ravel(),
                *(np.tile(inputs, order) for (_, inputs, _), order in zip(self._curved, orders, strict=True)),
                *(block.inputs for block in terms.factors),
            ]
        )

    def __call__(self, u: Array) -> tuple[Array, Callable[[Array], Array]]:
        terms, size = self._terms, len(u)
        arguments = [(separable, u[inputs] - origin) for separable, inputs, origin in self._curved]
        sums = self._nominal + self._matrix @ np.concatenate(
            [u, *(s.basis(at).ravel() for s, at in arguments)]
        )
        direct = np.concatenate([u, (1.0,)])[self._direct]
        others, product, log_slopes = leave_one_out(direct), np.ones(len(sums)), []
        for block in terms.factors:
            value, first, _ = block.derivatives(u)
            cells, starts = block.runs
            product[cells] *= np.multiply.reduceat(value, starts)
            log_slopes.append(first / value)
        bare, factor = sums * product, others[0] * direct[0] * product
        values = sums * factor

        def pullback(weights: Array) -> Array:
            by_cell = weights[terms.rows]
            back, weighted = self._transposed @ (by_cell * factor), by_cell * values
            slopes = np.concatenate([(), *(s.basis_derivatives(at)[0].ravel() for s, at in arguments)])
            parts = [(others * (by_cell * bare)).ravel(), back[size:] * slopes]
            parts += [
                weighted[block.cells] * slope for block, slope in zip(terms.factors, log_slopes, strict=True)
            ]
            return back[:size] + np.bincount(self._targets, np.concatenate(parts), size + 1)[:size]

        return np.bincount(terms.rows, values, terms.size), pullback
