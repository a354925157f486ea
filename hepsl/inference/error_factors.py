"""A covariance of parameters as a product of factors, which stays small where most parameters act on one bin each.

With the Hessian's blocks A of the shared parameters, D of the others and B between them, D is block diagonal, and

    C = Z·(A − BᵀD⁻¹B)⁻¹·Zᵀ + D⁻¹        Z = (1, −D⁻¹B)
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hepsl import caps
from hepsl.diagnostics import Diagnostic
from hepsl.inference.optimise.objective import Objective
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_MOST_IN_A_BIN = 16
"""Further parameters of a bin count as shared, so that the blocks stay small."""
_MOST_SHARED = 5000
_FLAT = 1e-9
"""A smaller eigenvalue of a Hessian with a unit diagonal is rounding."""


@dataclass(frozen=True, eq=False)
class ErrorFactors:
    """The covariance is shared · sharedᵀ + own · ownᵀ. Both have a row for each quantity, and `own` is sparse."""

    shared: Array
    own: Any

    def errors(self) -> Array:
        return np.sqrt(
            np.einsum("ij,ij->i", self.shared, self.shared) + np.ravel(self.own.power(2).sum(axis=1))
        )

    def covariance(self) -> Array:
        return self.shared @ self.shared.T + (self.own @ self.own.T).toarray()

    def through(self, slopes: Any) -> "ErrorFactors":
        """Those of other quantities, which have these sparse slopes in the present ones."""
        return ErrorFactors(slopes @ self.shared, slopes @ self.own)

    def with_independent(self, errors: Array) -> "ErrorFactors":
        """With a further error of each quantity."""
        return ErrorFactors(self.shared, sparse.hstack([self.own, sparse.diags(errors)]).tocsr())

    @classmethod
    def zero(cls, size: int) -> "ErrorFactors":
        return cls(np.zeros((size, 0)), sparse.csr_matrix((size, 0)))


def fit_error_factors(model: Likelihood, x: Array, free: Array) -> tuple[ErrorFactors, list[Diagnostic]]:
    """The inverse Hessian of −ln L at the minimum `x`, in the `free` parameters."""
    local = Objective(model).local(x)
    jacobian, found = sparse.csc_matrix(local.jacobian), []
    jacobian.eliminate_zeros()
    blocks = _blocks(jacobian, free)
    shared = np.setdiff1d(np.flatnonzero(free), blocks)
    caps.require_at_most(len(shared), _MOST_SHARED, "the number of parameters that bins share")
    factors, lowest = _inverse(local.hessian_product(), len(x), shared, blocks)
    if lowest < -_FLAT:
        text = (
            "the Hessian is not positive at the best fit, so the errors leave out the curvature of the yields"
        )
        found.append(Diagnostic.note("approximate_covariance", text))
        diagonal = np.maximum(local.diagonal, 0)
        factors, lowest = _inverse(
            lambda v: diagonal * v + jacobian.T @ (local.weight * (jacobian @ v)), len(x), shared, blocks
        )
    if lowest < _FLAT:
        text = "the data do not determine some combination of parameters, which the errors after the fit leave out"
        found.append(Diagnostic.note("undetermined_parameter", text))
    return factors, found


def _blocks(jacobian: Any, free: Array) -> Array:
    """A row for each bin with parameters of its own: their positions, padded with −1."""
    by_bin: dict[int, list[int]] = {}
    for at in np.flatnonzero(free & (np.diff(jacobian.indptr) == 1)).tolist():
        by_bin.setdefault(jacobian.indices[jacobian.indptr[at]], []).append(at)
    width = min(max(map(len, by_bin.values()), default=0), _MOST_IN_A_BIN)
    return np.array([(own + [-1] * width)[:width] for own in by_bin.values()], int).reshape(
        len(by_bin), width
    )


def _inverse(
    product: Callable[[Array], Array], size: int, shared: Array, blocks: Array
) -> tuple[ErrorFactors, float]:
    """Also the lowest eigenvalue that was met. `product` applies the Hessian."""

    def applied(positions: Array) -> Array:
        vector = np.zeros(size)
        vector[positions] = 1
        return product(vector)

    is_real = blocks >= 0
    pairs = is_real[:, :, None] & is_real[:, None, :]
    # The blocks do not touch each other, so one product gives a column of each.
    within = np.zeros(pairs.shape)
    for rank, positions in enumerate(blocks.T):
        within[:, :, rank] = applied(positions[positions >= 0])[blocks]
    within *= pairs
    roots, lowest_own = _inverse_root(within, np.diagonal(within, axis1=1, axis2=2))
    bins, rows, ranks = np.nonzero(np.broadcast_to(is_real[:, :, None], pairs.shape))
    own = sparse.csr_matrix(
        (roots[bins, rows, ranks], (blocks[bins, rows], bins * blocks.shape[1] + ranks)), (size, blocks.size)
    )
    columns = np.array([applied(at) for at in shared]).reshape(len(shared), size).T
    mixed = own.T @ columns
    root, lowest = _inverse_root(columns[shared] - mixed.T @ mixed, np.diagonal(columns[shared]))
    factor = -(own @ (mixed @ root))
    factor[shared] = root
    return ErrorFactors(factor, own), min(lowest, lowest_own)


def _inverse_root(matrices: Array, diagonals: Array) -> tuple[Array, float]:
    """R with R·Rᵀ the inverse, without flat directions; and the lowest eigenvalue in units of the `diagonals`."""
    is_live = np.abs(diagonals) > 1e-280
    unit = is_live / np.sqrt(np.where(is_live, np.abs(diagonals), 1))
    scaled = matrices * unit[..., :, None] * unit[..., None, :]
    values, vectors = np.linalg.eigh(scaled + np.eye(unit.shape[-1]) * ~is_live[..., None])
    widths = (values > _FLAT) / np.sqrt(np.maximum(values, _FLAT))
    return unit[..., :, None] * vectors * widths[..., None, :], float(values.min(initial=1))
