"""A shape on binned data, as RooFit takes it."""

from collections.abc import Sequence
from typing import Any

from hepsl.models.arrays import Array
from hepsl.models.shapes.base import Shape, Window


class AtCentres(Shape):
    """`shape`, but a bin holds its density at the centre times the width, and not its integral.

    So the binned form of a model follows its likelihood, however wide the bins of its data are.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape, self.arguments, self.positive = shape, shape.arguments, shape.positive

    def density(self, x: Array, values: Sequence[Any], window: Window) -> Any:
        return self.shape.density(x, values, window)

    def integral(self, low: Array, high: Array, values: Sequence[Any], window: Window) -> Any:
        return self.shape.density((low + high) / 2, values, window) * (high - low)

    def normalised(self, x: Array, values: Sequence[Any], window: Window, total: Any = 1.0) -> Any:
        return self.shape.normalised(x, values, window, total)
