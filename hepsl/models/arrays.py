"""Array conventions.

A vector over parameters, bins or terms may carry a trailing batch axis: shape (n,) or (n, toys).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def along(vector: Array, like: Array) -> Array:
    """`vector`, shaped to broadcast against `like` when that has a batch axis."""
    return vector[..., None] if like.ndim == 2 else vector


def dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def quickest_form(matrix: Any) -> Any:
    """A sparse matrix as it multiplies a batch most quickly."""
    return matrix.toarray() if 20 * matrix.nnz > matrix.shape[0] * matrix.shape[1] else matrix


def poisson_deviance(count: Array, mean: Array) -> Array:
    """−ln P(count | mean) + ln P(count | count), exact for huge counts too. NaN if mean < 0 < count."""
    excess = mean - count
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        relative = excess / count
        log_ratio = np.log1p(relative)
        if relative.size and not relative.min() > -0.5:
            log_ratio = np.where(relative > -0.5, log_ratio, np.log(mean / count))
        return np.where(count > 0, excess - count * log_ratio, mean)


def poisson_constant(count: Array) -> Array:
    """−ln P(count | count), for counts that need not be whole."""
    from scipy.special import gammaln, xlogy

    large = np.maximum(count, 1e3)
    stirling = 0.5 * np.log(2 * np.pi * large) + 1 / (12 * large) - 1 / (360 * large**3)
    return np.where(count > 1e3, stirling, count - xlogy(count, count) + gammaln(count + 1))


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """The distinct rows, and which of them each row is. Many times faster than `np.unique` along an axis."""
    order = np.lexsort(table.T[::-1])
    is_new = np.ones(len(table), dtype=bool)
    is_new[1:] = (table[order[1:]] != table[order[:-1]]).any(axis=1)
    which = np.empty(len(table), dtype=int)
    which[order] = np.cumsum(is_new) - 1
    return table[order[is_new]], which
