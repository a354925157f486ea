"""Variations that are independent from bin to bin, such as MC statistical errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.engine.stage_builder import Cells
from hepsl.models.modifiers.base import Stored
from hepsl.models.modifiers.interpolated import SHIFT_KEYS, Interpolated, Mode, stored_shift
from hepsl.models.modifiers.per_bin import PerBin, stored_names


@dataclass(frozen=True, eq=False)
class BinVariations(PerBin, Interpolated):
    """As `Variation`, with a parameter for each bin (None leaves a bin alone)."""

    interpolation: str
    down: Array
    up: Array
    mode: Mode = "multiply"

    def positions(self, index: Callable[[str], int], size: int) -> Array:
        return np.array([-1 if name is None else index(name) for name in self.parameters])

    def in_bins(self, source: Array) -> "BinVariations":
        return replace(self._with_shifts_in_bins(source), parameters=self._parameters_in_bins(source))

    def to_document(self) -> dict[str, Any]:
        return self._document(self.parameters)

    @classmethod
    def from_document(cls, entry: Stored) -> "BinVariations":
        names = stored_names(entry, entry.size)
        entry.require(SHIFT_KEYS, ["mode"], "a variation with a parameter for each bin")
        down, up = (np.zeros(entry.size) + stored_shift(entry, key) for key in ("down", "up"))
        return cls(names, entry.get("interpolation"), down, up, entry.get("mode", "multiply"))

    def add_terms(self, cells: Cells) -> None:
        used = self.used
        own = cells._replace(indices=cells.indices[used], nominal=cells.nominal[used])
        self._add_curve(own, cells.stages.positions(self.names()), self.down[used], self.up[used])
