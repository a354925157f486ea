"""What every shape provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.models import jets
from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression, parse

Argument = float | str
"""A number, or a formula in parameters."""
Window = tuple[float, float]
"""The range of the observable."""


class Shape(ABC):
    """A density up to a constant. `values` are those of its arguments, which may be jets.

    They broadcast against the points, and so do the ends of the window.
    """

    positive: tuple[str, ...] = ()
    """The arguments that must be above zero."""

    def __init__(self, **arguments: Argument) -> None:
        self.arguments = {
            key: parse(value) if isinstance(value, str) else Expression(float(value))
            for key, value in arguments.items()
        }

    @abstractmethod
    def density(self, x: Array, values: Sequence[Any], window: Window) -> Any: ...

    @abstractmethod
    def integral(self, low: Array, high: Array, values: Sequence[Any], window: Window) -> Any:
        """Of `density`, from each `low` to its `high`."""

    def names(self) -> list[str]:
        return [name for argument in self.arguments.values() for name in argument.names()]

    def check(self, values: Sequence[float], window: Window) -> None:
        """Refuse values that give no density."""
        for key, value in zip(self.arguments, values, strict=True):
            if not np.isfinite(value) or (key in self.positive and value <= 0):
                needed = "positive" if key in self.positive else "finite"
                raise InputError(f"the {key} of its shape starts at {value:g}, but must be {needed}")
        edges = np.linspace(*window, 1001)
        with np.errstate(all="ignore"):
            parts = self.integral(edges[:-1], edges[1:], values, window)
        if not (np.isfinite(parts).all() and parts.sum() > 1e-250):
            raise InputError(f"its shape has no finite, positive integral over the range {list(window)}")
        if parts.min() < -1e-12 * parts.max():
            raise InputError(f"its shape starts negative near {edges[np.argmin(parts)]:g}")

    def normalised(self, x: Array, values: Sequence[Any], window: Window, total: Any = 1.0) -> Any:
        """The density whose integral over the window is `total`."""
        low, high = (np.full((1,) * x.ndim, end) for end in window)
        scale = self.validity(values) * total / self.integral(low, high, values, window)
        return self.density(x, values, window) * scale

    def fractions(self, edges: Array, values: Sequence[Any]) -> Any:
        """The share of each bin."""
        parts = self.integral(edges[:-1], edges[1:], values, (edges[0], edges[-1]))
        return parts / parts.sum()

    def validity(self, values: Sequence[Any]) -> Any:
        """1, or NaN where the values describe no shape, which turns a fit back."""
        validity: Any = 1.0
        for key, value in zip(self.arguments, values, strict=True):
            if key in self.positive:
                validity = np.where(jets.value_of(value) > 0, validity, np.nan)
        return validity
