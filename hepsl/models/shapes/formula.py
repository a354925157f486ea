"""A density given as a formula, which is integrated numerically and differentiated exactly."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.models import jets
from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression, quoted
from hepsl.models.shapes.base import Shape, Window

_RULES = {finer: np.polynomial.legendre.leggauss(points) for finer, points in ((16, 2), (4, 4), (0, 8))}
"""Gauss-Legendre nodes and weights, for bins that are at least so many times narrower than a panel."""
_PANELS = (40, 160, 640, 2560)
_NEEDED = 1e-7
_MOST_GRIDS = 8


class FormulaShape(Shape):
    """`expression` is in the observable and in parameters, and need not be normalised.

    Integrals use 8 points in each of enough panels to be right to 1e-7 at the parameters' start. An error there
    moves ln L in proportion to the number of `events`, so with many it is made smaller if that is possible.
    """

    def __init__(self, expression: Expression, observable: str, events: float = 1.0) -> None:
        self.expression, self.observable, self.panels = expression, observable, _PANELS[0]
        self._wanted = min(_NEEDED, 2e-4 / max(events, 1.0))
        self._parameters = [name for name in expression.names() if name != observable]
        self._parts: dict[Expression, str] = {}
        self._outer = self._without_fixed_parts(expression)
        self._known: dict[Hashable, dict[str, Array]] = {}
        super().__init__(**{f"parameter '{name}'": quoted(name) for name in self._parameters})

    def check(self, values: Sequence[float], window: Window) -> None:
        ends = np.array(window[:1]), np.array(window[1:])
        for self.panels in _PANELS:
            # Half as many must do already, which leaves room for a fit to narrow the shape.
            coarse, used, fine = (
                self._area(*ends, values, window, n)[0]
                for n in (self.panels // 2, self.panels, 3 * self.panels)
            )
            is_close = not abs(used - fine) > self._wanted * abs(fine) or self.panels == _PANELS[-1]
            if is_close and not abs(coarse - fine) > _NEEDED * abs(fine):
                return super().check(values, window)
        raise InputError(f"its formula is too sharp to integrate in {self.panels} panels")

    def density(self, x: Array, values: Sequence[Any], window: Window) -> Any:
        key = x.shape, x.tobytes()
        if (fixed := self._known.get(key)) is None:
            if len(self._known) >= _MOST_GRIDS:
                self._known.clear()
            fixed = {name: part.evaluate({self.observable: x}) for part, name in self._parts.items()}
            self._known[key] = fixed
        given = dict(zip(self._parameters, values, strict=True))
        return self._outer.evaluate({**given, **fixed}) * np.ones(x.shape)

    def _without_fixed_parts(self, expression: Expression) -> Expression:
        """With a name for each part in the observable alone. A fit asks for the same points again and again."""
        if expression.names() == [self.observable]:
            return Expression(self._parts.setdefault(expression, f"{self.observable} {len(self._parts)}"))
        return Expression(expression.head, tuple(map(self._without_fixed_parts, expression.arguments)))

    def integral(self, low: Array, high: Array, values: Sequence[Any], window: Window) -> Any:
        return self._area(low, high, values, window, self.panels)

    def _area(self, low: Array, high: Array, values: Sequence[Any], window: Window, panels: int) -> Any:
        tail, low, widths = (1,) * (low.ndim - 1), low.ravel(), (high - low).ravel()
        counts = np.maximum(np.ceil(panels * widths / (window[1] - window[0]) - 1e-9), 1).astype(int)
        firsts = counts.cumsum() - counts
        steps = np.repeat(widths / counts, counts)
        starts = np.repeat(low, counts) + steps * (np.arange(counts.sum()) - np.repeat(firsts, counts))
        narrower = (window[1] - window[0]) / panels / steps.max()
        nodes, weights = next(rule for finer, rule in _RULES.items() if not narrower < finer)
        points = (starts[:, None] + steps[:, None] * (nodes + 1) / 2).reshape(-1, *tail)
        weighted = self.density(points, values, window) * (steps[:, None] * weights / 2).reshape(points.shape)
        return jets.linear_map(lambda part: np.add.reduceat(part, firsts * len(nodes), axis=0), weighted)
