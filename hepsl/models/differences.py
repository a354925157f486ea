"""Derivatives of a user's function by central differences. hepsl's own functions have analytic ones."""

from collections.abc import Callable, Sequence

import numpy as np

from hepsl.models.arrays import Array


class Differences:
    """Of a function from (arguments, points) to (values, points), about each column of `x`.

    It is differentiated in the arguments at `rows`, with `steps` of shape (rows, 1) or (rows, batch). A step
    stops at the `bounds` of its argument. Derivatives have the shape (rows, values, batch).
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        x: Array,
        rows: Sequence[int] | Array,
        steps: Array,
        bounds: tuple[Array, Array] | None = None,
    ) -> None:
        self._function, self._x, self._rows = function, x, np.asarray(rows, dtype=int)
        centre, count = x[self._rows], len(self._rows)
        self._ends = np.array([centre - steps, centre + steps])
        if bounds is not None:
            self._ends = np.clip(self._ends, *(bound[self._rows, None] for bound in bounds))
        points = np.repeat(x[:, None], 1 + 2 * count, axis=1)
        points[np.tile(self._rows, 2), 1 + np.arange(2 * count)] = self._ends.reshape(2 * count, x.shape[1])
        values = self._at(points)
        self.value, self._sides = values[0], values[1:].reshape(2, count, *values.shape[1:])

    def first(self) -> Array:
        """One-sided where the function is undefined on the other side."""
        defined = np.isfinite(self._sides).min(axis=2)
        below, above = np.where(defined[:, :, None], self._sides, self.value)
        low, high = np.where(defined, self._ends, self._x[self._rows])
        return (above - below) / (high - low)[:, None]

    def second(self) -> Array:
        """In each argument alone, for steps that no bound has cut short."""
        steps = (self._ends[1] - self._ends[0]) / 2
        return (self._sides.sum(axis=0) - 2 * self.value) / (steps * steps)[:, None]

    def mixed(self, one: int, other: int) -> Array:
        """(values, batch), for two positions among the `rows`."""
        corners = np.repeat(self._x[:, None], 4, axis=1)
        corners[self._rows[one]] = self._ends[[0, 0, 1, 1], one]
        corners[self._rows[other]] = self._ends[[0, 1, 0, 1], other]
        values, spans = self._at(corners), self._ends[1] - self._ends[0]
        return (values[0] - values[1] - values[2] + values[3]) / (spans[one] * spans[other])

    def _at(self, points: Array) -> Array:
        """From (arguments, points, batch) to (points, values, batch)."""
        values = self._function(points.reshape(len(points), -1))
        return values.reshape(-1, *points.shape[1:]).swapaxes(0, 1)
