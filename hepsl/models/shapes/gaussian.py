"""A Gaussian peak."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hepsl.models import jets
from hepsl.models.arrays import Array
from hepsl.models.shapes.base import Argument, Shape, Window


def _area_below(t: Any) -> Any:
    from scipy.special import ndtr

    return np.sqrt(2 * np.pi) * ndtr(t)


bell = jets.Function(lambda t: np.exp(-0.5 * t * t), lambda t, f: (-t * f, (t * t - 1) * f))
_bell_below = jets.Function(_area_below, lambda t, _: (bell(t), -t * bell(t)))


def bell_between(low: Any, high: Any) -> Any:
    """∫ exp(−t²/2). It is taken in the left tail, where no digits cancel."""
    side = np.where(jets.value_of(low) > 0, -1.0, 1.0)
    return (_bell_below(high * side) - _bell_below(low * side)) * side


class Gaussian(Shape):
    """exp(−(x − mean)² / 2 width²)."""

    positive = ("width",)

    def __init__(self, mean: Argument, width: Argument) -> None:
        super().__init__(mean=mean, width=width)

    def density(self, x: Array, values: Sequence[Any], window: Window) -> Any:
        mean, width = values
        return bell((x - mean) / width)

    def integral(self, low: Array, high: Array, values: Sequence[Any], window: Window) -> Any:
        mean, width = values
        return bell_between((low - mean) / width, (high - mean) / width) * width
