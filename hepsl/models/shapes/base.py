"""What every shape provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from hepsl.models import jets
from hepsl.models.arrays import Array

Window = tuple[float, float]
"""The range of the observable."""


class Shape(ABC):
    """A density up to a constant. Arguments may be jets, and broadcast against the points."""

    positive: tuple[str, ...] = ()
    """The arguments that must be above zero."""

    @property
    @abstractmethod
    def argument_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def density(self, x: Array, arguments: Sequence[Any], window: Window) -> Any: ...

    @abstractmethod
    def integral(self, low: Array, high: Array, arguments: Sequence[Any], window: Window) -> Any:
        """Of `density`, from each `low` to its `high`."""

    def normalised(self, x: Array, arguments: Sequence[Any], window: Window, total: Any = 1.0) -> Any:
        """The density whose integral over the window is `total`."""
        low, high = (np.full((1,) * x.ndim, end) for end in window)
        scale = self._validity(arguments) * total / self.integral(low, high, arguments, window)
        return self.density(x, arguments, window) * scale

    def fractions(self, edges: Array, arguments: Sequence[Any]) -> Any:
        """The share of each bin."""
        parts = self.integral(edges[:-1], edges[1:], arguments, (edges.flat[0], edges.flat[-1]))
        return parts * (self._validity(arguments) / jets.linear_map(lambda part: part.sum(axis=0), parts))

    def _validity(self, arguments: Sequence[Any]) -> Any:
        """1, or NaN where the arguments describe no shape, which turns a fit back."""
        validity: Any = 1.0
        for name, argument in zip(self.argument_names, arguments, strict=True):
            if name in self.positive:
                validity = np.where(jets.value_of(argument) > 0, validity, np.nan)
        return validity
