"""A density given as a formula, which is integrated numerically and differentiated exactly."""

from collections.abc import Sequence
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


class FormulaShape(Shape):
    """`expression` is in the observable and in parameters, and need not be normalised.

    Integrals use 8 points in each of enough panels to be right to 1e-7 at the parameters' start.
    """

    def __init__(self, expression: Expression, observable: str) -> None:
        self.expression, self.observable, self.panels = expression, observable, _PANELS[0]
        self._parameters = [name for name in expression.names() if name != observable]
        super().__init__(**{f"parameter '{name}'": quoted(name) for name in self._parameters})

    def check(self, values: Sequence[float], window: Window) -> None:
        ends = np.array(window[:1]), np.array(window[1:])
        for self.panels in _PANELS:
            # Half as many must do already, which leaves room for a fit to narrow the shape.
            coarse, fine = (
                self._area(*ends, values, window, n)[0] for n in (self.panels // 2, 3 * self.panels)
            )
            if not abs(coarse - fine) > 1e-7 * abs(fine):
                return super().check(values, window)
        raise InputError(f"its formula is too sharp to integrate in {self.panels} panels")

    def density(self, x: Array, values: Sequence[Any], window: Window) -> Any:
        given = dict(zip(self._parameters, values, strict=True))
        return self.expression.evaluate({**given, self.observable: x}) * np.ones(x.shape)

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
