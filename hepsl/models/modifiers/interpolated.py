"""What the modifiers that interpolate between ±1σ variations share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeVar

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.stage_builder import Cells
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.interpolations.base import Separable
from hepsl.models.modifiers.base import Modifier, Stored, take_bins

Mode = Literal["multiply", "relative", "add"]
"""What shifts mean. multiply: relative, and the factors multiply; relative: relative, and the shifts add;
add: in events, and the shifts add, which needs a separable interpolation."""
Self = TypeVar("Self", bound="Interpolated")

SHIFT_KEYS = ("parameter", "interpolation", "down", "up")


class Interpolated(Modifier):
    """Moves the yields by `down` at −1 and by `up` at +1, along a curve that `interpolation` names."""

    interpolation: str
    down: Any
    up: Any
    mode: Mode
    rate = 1.0
    power = 1

    @abstractmethod
    def positions(self, index: Callable[[str], int], size: int) -> Array:
        """The `index` of the parameter that moves each of the sample's `size` bins, and −1 where none does."""

    def interpolated(self) -> Sequence["Interpolated"]:
        return [self]

    def scaled(self: Self, factor: Array | float) -> Self:
        """Here `factor` may also be one number for each bin."""
        return self._with_shifts(factor * self.down, factor * self.up) if self.mode == "add" else self

    def _with_shifts(self: Self, down: Any, up: Any) -> Self:
        return replace(self, down=down, up=up)  # type: ignore[type-var]

    def _with_shifts_in_bins(self: Self, source: Array) -> Self:
        old = np.zeros(max(source.max() + 1, np.size(self.down), np.size(self.up)))
        return self._with_shifts(take_bins(old + self.down, source), take_bins(old + self.up, source))

    def _document(self, parameter: Any) -> dict[str, Any]:
        shifts = {"interpolation": self.interpolation, "mode": self.mode, "down": self.down, "up": self.up}
        return {"type": "variation", "parameter": parameter, **shifts}

    def _add_curve(self, cells: Cells, inputs: Any, down: Any, up: Any) -> None:
        name = self.interpolation
        interpolation = INTERPOLATIONS.get(name)
        if interpolation is not None and len(cells.indices):
            label = next(iter(self.names()))
            if self.mode == "add" and not isinstance(interpolation, Separable):
                raise InputError(f"'{label}': the interpolation '{name}' needs relative shifts")
            if interpolation.needs_positive_ends and _least(down, up) <= -1:
                raise InputError(
                    f"'{label}': the interpolation '{name}' needs shifts above −1, not {_least(down, up):g}"
                )
        weight = {"multiply": None, "relative": cells.nominal, "add": 1.0}[self.mode]
        cells.terms.add_curve(cells.indices, inputs, name, down, up, weight=weight, rate=self.rate)


def stored_shift(entry: Stored, key: str) -> Array | float:
    """One number for the whole sample, or one for each bin."""
    return entry.per_bin(key) if isinstance(entry.get(key), list) else entry.number(key)


def _least(down: Any, up: Any) -> float:
    # Workspaces hold thousands of plain numbers, on which numpy is slow.
    return min(down, up) if type(down) is type(up) is float else float(np.minimum(down, up).min())
