"""A systematic variation: HistFactory's normsys and histosys, and Combine's lnN."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.engine.stage_builder import Cells
from hepsl.models.expressions import Expression, parse, quoted
from hepsl.models.modifiers.base import Stored
from hepsl.models.modifiers.bin_variations import BinVariations
from hepsl.models.modifiers.interpolated import SHIFT_KEYS, Interpolated, Mode, stored_shift

SHORT_FORMS: dict[str, tuple[str, Mode]] = {
    "normsys": ("poly_exponential", "multiply"),
    "histosys": ("poly_linear", "add"),
}
"""The interpolation and mode of the variations that an SLLS lists under these keys."""


@dataclass(frozen=True, eq=False)
class Variation(Interpolated):
    """Moves the yields by `down` and `up`, one number or one per bin, as a parameter goes to −1 and +1."""

    parameter: str
    interpolation: str
    down: Array | float
    up: Array | float
    mode: Mode = "multiply"
    rate: float = 1.0
    power: int = 1
    """The interpolation is evaluated at rate · sign(parameter) · |parameter|^power."""

    def names(self) -> Iterable[str]:
        return [self.parameter]

    def positions(self, index: Callable[[str], int], size: int) -> Array:
        return np.full(size, index(self.parameter))

    @property
    def is_common_factor(self) -> bool:
        return self.mode == "multiply" and np.ndim(self.down) == np.ndim(self.up) == 0

    def renamed(self, names: Mapping[str, str]) -> "Variation":
        return replace(self, parameter=names.get(self.parameter, self.parameter))

    def fixed_at(self, values: Mapping[str, float]) -> "Variation | None":
        return None if values.get(self.parameter) == 0 else self

    def in_bins(self, source: Array) -> "Variation":
        return self if self.is_common_factor else self._with_shifts_in_bins(source)

    def to_document(self) -> dict[str, Any]:
        unusual = {key: value for key, value in (("rate", self.rate), ("power", self.power)) if value != 1}
        return self._document(self.parameter) | unusual

    @classmethod
    def from_document(cls, entry: Stored) -> Any:
        """A list of parameters gives a `BinVariations`."""
        entry.require(SHIFT_KEYS, ["mode", "rate", "power"])
        if not isinstance(entry.get("parameter"), str):
            return BinVariations.from_document(entry)
        return cls(
            entry.get("parameter"),
            entry.get("interpolation"),
            stored_shift(entry, "down"),
            stored_shift(entry, "up"),
            entry.get("mode", "multiply"),
            entry.number("rate", 1.0),
            int(entry.get("power", 1)),
        )

    def formulas(self) -> Iterable[Expression]:
        return () if self.power == 1 else [self._signed_power()]

    def add_terms(self, cells: Cells) -> None:
        stages = cells.stages
        plain = stages.parameters.index(self.parameter)
        source = plain if self.power == 1 else stages.formula(self._signed_power())
        self._add_curve(cells, source, self.down, self.up)

    def _signed_power(self) -> Expression:
        name = quoted(self.parameter)
        return parse(f"{name} * abs({name})^{self.power - 1}")
