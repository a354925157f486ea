"""Solves with D + JᵀWJ, in the space of parameters or of bins, whichever is smaller."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from hepsl.errors import NumericalError
from hepsl.models.arrays import Array, along, dense, quickest_form
from hepsl.models.scaled_root import ScaledRoot

_RIDGE = 1e-10
"""Share of a parameter's own curvature that keeps a direction without any curvature solvable."""
_LARGEST_DENSE = 4000
"""A larger sparse matrix is factorised as such: a dense one would take over 128 MB."""
_STRONGEST_LOCAL = 1e4
"""The data's curvature over the constraint's. Eliminating a parameter beyond it would lose digits."""
_STIFFEST_BIN = 1e6
"""The same ratio for a bin of an SL, beyond which solving among the bins would."""


class GaussNewton:
    """Parameters that are not `free`, or on which nothing depends, are left out: solutions are 0 there."""

    def __init__(self, jacobian: Any, weight: Array, diagonal: Array, free: Array) -> None:
        root_weight = np.sqrt(weight)
        if isinstance(jacobian, ScaledRoot) and not _keeps_form(jacobian, weight, diagonal, free):
            jacobian = jacobian.toarray()
        scaled: Any
        if isinstance(jacobian, ScaledRoot):
            scaled, own = jacobian, jacobian.column_squares(weight)
        elif isinstance(jacobian, np.ndarray):
            scaled = jacobian * root_weight[:, None]
            own = np.einsum("bp,bp->p", scaled, scaled)
        else:
            scaled = jacobian.tocsr(copy=True)
            scaled.data *= np.repeat(root_weight, np.diff(scaled.indptr))
            own = np.bincount(scaled.indices, scaled.data**2, len(diagonal))
        diagonal = np.maximum(diagonal, _RIDGE * own)
        self.live = free & (diagonal > 1e-280)
        # In units where D = 1, the matrix is 1 + AᵀA, and its inverse is 1 − Aᵀ(1 + AAᵀ)⁻¹A.
        self._unit = self.live / np.sqrt(np.where(self.live, diagonal, 1.0))
        if isinstance(scaled, ScaledRoot):
            scaled = scaled.scaled(root_weight, self._unit)
        elif isinstance(scaled, np.ndarray):
            scaled *= self._unit
        else:
            scaled.data *= self._unit[scaled.indices]
        self._a, self._transposed = scaled, scaled.T
        self._local: Array | None = None
        if isinstance(scaled, ScaledRoot):
            self._in_bins = True
            self._factorise(scaled.row_products())
            return
        if not isinstance(scaled, np.ndarray):
            in_one_bin = np.bincount(scaled.indices[scaled.data != 0], minlength=len(diagonal)) <= 1
            local = in_one_bin & (own * self._unit**2 < _STRONGEST_LOCAL)
            if 0 < 2 * (~local).sum() < min(scaled.shape):
                self._eliminate(local)
                return
        self._in_bins = 1.5 * scaled.shape[0] < scaled.shape[1]
        self._factorise(scaled @ self._transposed if self._in_bins else self._transposed @ scaled)

    def solve(self, right: Array) -> Array:
        """For a vector, or for each column of a matrix."""
        unit = along(self._unit, right)
        right = right * unit
        if not min(self._a.shape):
            return right * unit
        if self._local is not None:
            return self._solve_eliminated(right, self._local) * unit
        if self._in_bins:
            return (right - self._transposed @ self._inner(self._a @ right)) * unit
        return self._inner(right) * unit

    def inverse_diagonal(self) -> Array:
        size, chunk = len(self._unit), 512
        parts = [
            np.diagonal(self.solve(np.eye(size, min(chunk, size - start), -start)), -start)
            for start in range(0, size, chunk)
        ]
        return np.concatenate([np.zeros(0), *parts])

    def _eliminate(self, local: Array) -> None:
        """Parameters of one bin, like a staterror's, only lower its weight. That leaves a system of the others."""
        self._local, scaled = local, self._a
        rows = np.repeat(np.arange(scaled.shape[0]), np.diff(scaled.indptr))
        self._share = 1 / (1 + np.bincount(rows, scaled.data**2 * local[scaled.indices], scaled.shape[0]))
        shared = scaled[:, np.flatnonzero(~local)]
        shared.data *= np.repeat(np.sqrt(self._share), np.diff(shared.indptr))
        shared = quickest_form(shared)
        self._factorise(shared.T @ shared)

    def _solve_eliminated(self, right: Array, local: Array) -> Array:
        share, solution = along(self._share, right), right * along(local, right)
        solution[~local] = self._inner((right - self._transposed @ (share * (self._a @ solution)))[~local])
        solution[local] -= (self._transposed @ (share * (self._a @ solution)))[local]
        return solution

    def _factorise(self, gram: Any) -> None:
        self._sparse: Any = None
        if gram.shape[0] > _LARGEST_DENSE and not isinstance(gram, np.ndarray):
            from scipy import sparse
            from scipy.sparse.linalg import splu

            self._sparse = splu((gram + sparse.identity(gram.shape[0])).tocsc(), permc_spec="MMD_AT_PLUS_A")
            return
        gram = dense(gram)
        base = gram.diagonal() + 1
        for ridge in (0.0, 1e-13, 1e-10):
            np.fill_diagonal(gram, base * (1 + ridge))
            self._factor, failed = dpotrf(gram.T, lower=True, clean=False)
            if not failed:
                return
        raise NumericalError(
            "the curvature of the likelihood is not finite; check for huge variations, "
            "and limit their parameters with --bound NAME=LOW:HIGH"
        )

    def _inner(self, right: Array) -> Array:
        return self._sparse.solve(right) if self._sparse else dpotrs(self._factor, right, lower=True)[0]


def _keeps_form(jacobian: ScaledRoot, weight: Array, diagonal: Array, free: Array) -> bool:
    """Whether the root's columns are all free with one constraint, and no bin is held too stiffly."""
    own = diagonal[jacobian.columns]
    is_even = free[jacobian.columns].all() and (own == own[0]).all()
    return bool(is_even and (weight * jacobian.scale**2).max() < _STIFFEST_BIN * own[0])
