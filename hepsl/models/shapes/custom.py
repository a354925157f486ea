"""A density given as a Python function, which is integrated and differentiated numerically."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.differences import Differences
from hepsl.models.jets import Jet, total, value_of
from hepsl.models.shapes.base import Argument, Shape, Window

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_STEP = 1e-4


class CustomShape(Shape):
    """`function(x, *arguments)` takes an array of points and numbers, and need not be normalised.

    It must be smooth in its arguments. Integrals use 8 points in each of `panels` across the range.
    """

    def __init__(self, function: Callable[..., Array], *arguments: Argument, panels: int = 200) -> None:
        super().__init__(**{f"argument {at}": value for at, value in enumerate(arguments, start=1)})
        self.function, self.panels = function, panels

    def check(self, values: Sequence[float], window: Window) -> None:
        super().check(values, window)
        ends = np.array(window[:1]), np.array(window[1:])
        coarse, fine = (
            self._area(*ends, window, panels, values)[0] for panels in (self.panels, 3 * self.panels)
        )
        if not abs(coarse - fine) <= 1e-7 * abs(fine):
            raise InputError(
                f"the function is too sharp to integrate in {self.panels} panels; raise `panels`"
            )

    def density(self, x: Array, values: Sequence[Any], window: Window) -> Any:
        return _differentiated(lambda point: self._at(x.ravel(), point), values, x.ndim)

    def integral(self, low: Array, high: Array, values: Sequence[Any], window: Window) -> Any:
        def area(point: Sequence[float]) -> Array:
            return self._area(low.ravel(), high.ravel(), window, self.panels, point)

        return _differentiated(area, values, low.ndim)

    def _at(self, x: Array, point: Sequence[float]) -> Array:
        found = np.asarray(self.function(x, *point), dtype=float)
        if found.shape not in ((), x.shape):
            raise InputError(
                f"the function of a shape gave an array of shape {found.shape} for {len(x)} points"
            )
        return np.broadcast_to(found, x.shape)

    def _area(self, low: Array, high: Array, window: Window, panels: int, point: Sequence[float]) -> Array:
        parts = max(1, int(np.ceil(panels * (high - low).max() / (window[1] - window[0]))))
        shares = (np.arange(parts)[:, None] + (_NODES + 1) / 2).ravel() / parts
        found = self._at((low[:, None] + (high - low)[:, None] * shares).ravel(), point).reshape(len(low), -1)
        return found @ np.tile(_WEIGHTS, parts) * (high - low) / (2 * parts)


def _differentiated(function: Callable[[Sequence[float]], Array], arguments: Sequence[Any], axes: int) -> Any:
    """As a jet: the Taylor polynomial of `function` about the arguments, from central differences."""
    centre = [np.asarray(value_of(argument), dtype=float) for argument in arguments]
    x = np.array(np.broadcast_arrays(np.zeros(1), *centre))[1:]

    def at(points: Array) -> Array:
        return np.column_stack([function(point) for point in points.T.tolist()])

    def shaped(values: Array) -> Array:
        return values[:, 0] if axes == 1 else values

    middle, moved = at(x), [row for row, argument in enumerate(arguments) if isinstance(argument, Jet)]
    if not moved:
        return shaped(middle)
    differences = Differences(at, x, moved, np.array([_step(at, x, row, middle) for row in moved]))
    offsets = [arguments[row] - centre[row] for row in moved]
    terms = [
        shaped(middle),
        *(d * shaped(first) for d, first in zip(offsets, differences.first(), strict=True)),
    ]
    if any(arguments[row].second is not None for row in moved):
        terms += [d * d * shaped(second / 2) for d, second in zip(offsets, differences.second(), strict=True)]
        for one, other in combinations(range(len(moved)), 2):
            terms.append(offsets[one] * offsets[other] * shaped(differences.mixed(one, other)))
    return total(terms)


def _step(function: Callable[[Array], Array], x: Array, row: int, middle: Array) -> Array:
    """One that changes the function by about `_STEP`, whatever the argument's unit and offset."""
    step, moved = _STEP * np.maximum(np.abs(x[row]), 1e-2), x.copy()
    for _ in range(2):
        moved[row] = x[row] + step
        change = np.abs(function(moved) - middle).max(axis=0) / np.abs(middle).max(axis=0)
        step = step * _STEP / np.maximum(change, _STEP)
    return step
