"""A density given as a Python function, which is integrated and differentiated numerically."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.jets import Jet, total, value_of
from hepsl.models.unbinned.shapes.base import Argument, Shape, Window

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

    def at(*moves: tuple[int, Any]) -> Array:
        point = list(centre)
        for position, move in moves:
            point[position] = point[position] + move
        if axes == 1:
            return function([float(value) for value in point])
        toys = zip(*np.broadcast_arrays(np.zeros(1), *point), strict=True)
        return np.column_stack([function(toy[1:]) for toy in toys])

    middle = at()
    moved = {position: jet for position, jet in enumerate(arguments) if isinstance(jet, Jet)}
    curved = any(jet.second is not None for jet in moved.values())
    terms, steps, offsets = [middle], {}, {}
    for position, jet in moved.items():
        step = _step(lambda move, position=position: at((position, move)), centre[position], middle)
        (below, above), offset = (at((position, sign * step)) for sign in (-1, 1)), jet - centre[position]
        terms.append(offset * ((above - below) / (2 * step)))
        if curved:
            terms.append(offset * offset * ((above + below - 2 * middle) / (2 * step * step)))
        steps[position], offsets[position] = step, offset
    for one, other in combinations(moved if curved else (), 2):
        corners = sum(
            a * b * at((one, a * steps[one]), (other, b * steps[other])) for a in (-1, 1) for b in (-1, 1)
        )
        terms.append(offsets[one] * offsets[other] * (corners / (4 * steps[one] * steps[other])))
    return total(terms)


def _step(moved: Callable[..., Array], centre: Array, middle: Array) -> Any:
    """One that changes the function by about `_STEP`, whatever the argument's unit and offset."""
    step = _STEP * np.maximum(np.abs(centre), 1e-2)
    for _ in range(2):
        change = np.abs(moved(step) - middle).max(axis=0) / np.abs(middle).max(axis=0)
        step = np.where(change > _STEP, step * _STEP / change, step)
    return step
