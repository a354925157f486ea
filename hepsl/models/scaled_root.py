"""The Jacobian of a large SL, without the dense matrix that would be made anew at each point of a fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl.models.arrays import Array, along


@dataclass(frozen=True, eq=False)
class ScaledRoot:
    """The matrix [before, diag(scale) · root, after], with `square` = root · rootᵀ.

    It has those operations of a sparse matrix that the Newton fit uses.
    """

    before: Array
    scale: Array
    root: Array
    square: Array
    after: Array
    __array_ufunc__ = None
    """Makes numpy leave `vector @ matrix` to this class."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.root), self.columns.stop + self.after.shape[1]

    @property
    def columns(self) -> slice:
        """Those of the root."""
        return slice(self.before.shape[1], self.before.shape[1] + self.root.shape[1])

    @property
    def T(self) -> "_Transposed":
        return _Transposed(self)

    def __matmul__(self, right: Array) -> Array:
        first, middle, last = np.split(right, [self.columns.start, self.columns.stop])
        return self.before @ first + along(self.scale, right) * (self.root @ middle) + self.after @ last

    def __rmatmul__(self, left: Array) -> Array:
        return np.concatenate([left @ self.before, (left * self.scale) @ self.root, left @ self.after], -1)

    def toarray(self) -> Array:
        return np.hstack([self.before, self.scale[:, None] * self.root, self.after])

    def power(self, exponent: int) -> Array:
        return self.toarray() ** exponent

    def scaled(self, rows: Array, columns: Array) -> "ScaledRoot":
        """With each row and column multiplied by its factor. That of the root's columns must be one and the same."""
        first, middle, last = np.split(columns, [self.columns.start, self.columns.stop])
        before, after = rows[:, None] * self.before * first, rows[:, None] * self.after * last
        return replace(self, before=before, scale=rows * self.scale * middle[0], after=after)

    def column_squares(self, weight: Array) -> Array:
        """Σ weight · entry² of each column."""
        middle = np.einsum("b,bp,bp->p", weight * self.scale**2, self.root, self.root)
        return np.concatenate([weight @ self.before**2, middle, weight @ self.after**2])

    def row_products(self) -> Array:
        """The matrix times its transpose, in a time of bins² and not of bins³."""
        from scipy.linalg.blas import dgemm

        products = self.square * self.scale
        products *= self.scale[:, None]
        others = np.hstack([self.before, self.after])
        if others.any():
            products = dgemm(1.0, others, others, 1.0, products.T, trans_b=True, overwrite_c=True).T
        return products


@dataclass(frozen=True, eq=False)
class _Transposed:
    matrix: ScaledRoot

    def __matmul__(self, right: Array) -> Any:
        return (right.T @ self.matrix).T
