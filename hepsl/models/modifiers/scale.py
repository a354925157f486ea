"""A parameter as a factor: HistFactory's normfactor, lumi, shapefactor, shapesys and staterror."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.engine.stage_builder import Cells
from hepsl.models.expressions import Expression
from hepsl.models.modifiers.base import Stored
from hepsl.models.modifiers.per_bin import PerBin, stored_names


@dataclass(frozen=True, eq=False)
class Scale(PerBin):
    """Multiplies by a parameter: one for the whole sample, or one for each bin (None leaves a bin alone)."""

    is_factor = True
    neutral = 1.0

    @property
    def is_common_factor(self) -> bool:
        return len(self.parameters) == 1 and self.parameters[0] is not None

    @property
    def is_per_bin(self) -> bool:
        return len(self.parameters) > 1

    def as_expression(self) -> Expression | None:
        return Expression(str(self.parameters[0])) if self.is_common_factor else None

    def scaled(self, factor: float) -> "Scale":
        return self

    def in_bins(self, source: Array) -> "Scale":
        return self if self.is_common_factor else replace(self, parameters=self._parameters_in_bins(source))

    def to_document(self) -> dict[str, Any]:
        return {"type": "scale", "parameter": self._stored_parameters()}

    @classmethod
    def from_document(cls, entry: Stored) -> "Scale":
        entry.require(["parameter"])
        return cls(stored_names(entry, 1))

    def add_terms(self, cells: Cells) -> None:
        indices = cells.indices
        if not self.is_common_factor:
            indices = indices[np.broadcast_to(self.used, len(indices))]
        cells.terms.add_direct(indices, cells.stages.positions(self.names()))
