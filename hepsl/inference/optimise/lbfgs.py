"""The two-loop recursion of L-BFGS: Algorithm 7.4 of Nocedal and Wright, Numerical Optimization.

Vectors over the parameters may have a batch as their last axis.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hepsl.models.arrays import Array


class Pair(NamedTuple):
    """What one step has shown of the curvature."""

    s: Array
    """The change of the parameters."""
    y: Array
    """The change of the gradient."""
    rho: Any
    """1 / (s·y), or 0 for a member of a batch that should ignore the pair."""


def dot(one: Array, other: Array) -> Any:
    """Over the parameters, for each member."""
    return one @ other if one.ndim == 1 else np.einsum("pt,pt->t", one, other)


def inverse_hessian_times(gradient: Array, pairs: Sequence[Pair], initial: Callable[[Array], Array]) -> Array:
    """H·gradient, where H is the inverse Hessian `initial`, updated with `pairs` from the oldest on."""
    q, alphas = gradient.copy(), []
    for s, y, rho in reversed(pairs):
        alphas.append(rho * dot(s, q))
        q -= alphas[-1] * y
    r = initial(q)
    for (s, y, rho), alpha in zip(pairs, reversed(alphas), strict=True):
        r += (alpha - rho * dot(y, r)) * s
    return r
