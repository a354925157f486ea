"""A polynomial."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hepsl.models import jets
from hepsl.models.arrays import Array
from hepsl.models.shapes.base import Argument, Shape, Window


class Polynomial(Shape):
    """1 + c₁t + c₂t² + …, where t runs from −1 to 1 across the range. With no coefficients it is flat."""

    def __init__(self, coefficients: Sequence[Argument] = ()) -> None:
        super().__init__(
            **{f"coefficient {power}": value for power, value in enumerate(coefficients, start=1)}
        )

    def density(self, x: Array, values: Sequence[Any], window: Window) -> Any:
        t = _scaled(x, window)
        return jets.total([np.ones(t.shape), *(c * t**power for power, c in enumerate(values, start=1))])

    def integral(self, low: Array, high: Array, values: Sequence[Any], window: Window) -> Any:
        start, stop = _scaled(low, window), _scaled(high, window)
        terms = (
            c * ((stop**power - start**power) / power) for power, c in enumerate([1.0, *values], start=1)
        )
        return jets.total(terms) * ((window[1] - window[0]) / 2)


def _scaled(x: Array, window: Window) -> Array:
    return (2 * x - window[0] - window[1]) / (window[1] - window[0])
