"""Discrete profiling: the lowest minimum over the alternatives that a model's indices choose (arXiv:1408.6865)."""

from collections.abc import Callable

import numpy as np

from hepsl.inference.optimise.batch import Minima
from hepsl.inference.optimise.minimise import Box
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_DEEPER = 1e-6
"""In −ln L. Alternatives that fit equally well must not take turns."""


def envelope_minima(
    local_minima: Callable[[Array, Array], Minima], model: Likelihood, start: Array, box: Box
) -> Minima:
    """The minima from `start`, which is (parameters, members), with each free index at its best alternative.

    As in Combine, one index is changed at a time, until none gains. `local_minima(starts, members)` is the minimiser.
    """
    members = np.arange(start.shape[1])
    best = local_minima(start, members)
    counts = {at: count for at, count in model.parameters.alternatives.items() if box.free[at]}
    waiting = list(counts)
    while waiting:
        at = waiting.pop(0)
        first = np.round(best.x[at])
        for shift in range(1, counts[at]):
            other = best.x.copy()
            other[at] = (first + shift) % counts[at]
            found = local_minima(other, members)
            is_fitted = np.isfinite(found.value) & found.converged
            deeper = np.flatnonzero(is_fitted & ~(found.value >= best.value - _DEEPER))
            best.update(deeper, found.take(deeper))
            # The alternatives not in use keep their fitted values, for the next fit and for a record's expansion.
            best.x[...] = np.where(_idle(model, best.x) & is_fitted, found.x, best.x)
            waiting += [one for one in counts if len(deeper) and one != at and one not in waiting]
    return best


def _idle(model: Likelihood, x: Array) -> Array:
    """Whether a parameter has no constraint, and no effect on any yield."""
    with np.errstate(all="ignore"):
        yields, pullback = model.yields_and_pullback(x)
        slopes = pullback(np.sqrt(np.arange(2.0, yields.size + 2)).reshape(yields.shape))
    return (slopes == 0) & ~model.parameters.constrained[:, None]
