"""The index of a choice among alternative models: discrete profiling, arXiv:1408.6865.

Yields depend only on the nearest whole number. A narrow well about each keeps a fit there, so that to a minimiser the
alternatives are local minima of one likelihood, and the deepest is their envelope.
"""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.constraints.base import ConstraintKind


class DiscreteConstraint(ConstraintKind):
    """Alternative k adds `penalties[k]` to −ln L. `width` is that of the wells, and there is no measurement."""

    def __init__(self, penalties: tuple[float, ...]) -> None:
        self.penalties = np.array(penalties)

    def penalty(self, x: Array, aux: Array, width: Array) -> Array:
        index = self._nearest(x)
        return self.penalties[index] + 0.5 * ((x - index) / width) ** 2

    def derivatives(self, x: Array, aux: Array, width: Array) -> tuple[Array, Array]:
        return (x - self._nearest(x)) / width**2, np.ones_like(x) / width**2

    def constant(self, aux: Array, width: Array) -> Array:
        return np.zeros_like(width)

    def asimov(self, x: Array, width: Array) -> Array:
        return x

    def spread(self, aux: Array, width: Array) -> Array:
        return width

    def draw_aux(self, x: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return np.broadcast_to(x, shape)

    def draw_prior(self, aux: Array, width: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """The alternative that is in use: the others' parameters need not be at values that fit."""
        return np.broadcast_to(aux, shape).copy()

    def _nearest(self, x: Array) -> Array:
        return np.clip(np.floor(np.nan_to_num(x) + 0.5), 0, len(self.penalties) - 1).astype(int)
