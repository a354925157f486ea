"""A formula for each bin, as in an ABCD or a pass/fail fit: Combine's RooParametricHist."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.stage_builder import Cells
from hepsl.models.expressions import Expression, parse
from hepsl.models.modifiers.base import Modifier, Stored


@dataclass(frozen=True, eq=False)
class BinFormulas(Modifier):
    """Multiplies each bin by its own of the `expressions`, which are arithmetic in parameters."""

    expressions: tuple[Expression, ...]

    is_factor = True

    @cached_property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.expressions for name in one.names()))

    def names(self) -> Iterable[str]:
        return self._names

    def renamed(self, names: Mapping[str, str]) -> "BinFormulas":
        new = {old: Expression(names[old]) for old in self._names if old in names}
        return BinFormulas(tuple(one.substitute(new) for one in self.expressions))

    def scaled(self, factor: float) -> "BinFormulas":
        return self

    def in_bins(self, source: Array) -> "BinFormulas":
        padded = (*self.expressions, Expression(1.0))
        return BinFormulas(tuple(padded[at] for at in source.tolist()))

    def to_document(self) -> dict[str, Any]:
        return {"type": "bin_formulas", "expressions": list(map(str, self.expressions))}

    @classmethod
    def from_document(cls, entry: Stored) -> "BinFormulas":
        entry.require(["expressions"])
        texts = entry.get("expressions")
        if len(texts) != entry.size:
            raise InputError(f"it lists {len(texts)} expressions, but there are {entry.size} bins")
        return cls(tuple(map(parse, texts)))

    def formulas(self) -> Iterable[Expression]:
        return self.expressions

    def add_terms(self, cells: Cells) -> None:
        cells.terms.add_direct(cells.indices, [cells.stages.formula(one) for one in self.expressions])
