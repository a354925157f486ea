"""Arithmetic in parameters as a factor, such as 1 + c + c² in an EFT fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hepsl.models.arrays import Array
from hepsl.models.engine.stage_builder import Cells
from hepsl.models.expressions import Expression, parse, quoted
from hepsl.models.modifiers.base import Modifier, Stored


@dataclass(frozen=True, eq=False)
class Formula(Modifier):
    """Multiplies the whole sample by `expression`, which is arithmetic in parameters."""

    expression: str

    is_factor = True

    @cached_property
    def parsed(self) -> Expression:
        return parse(self.expression)

    def names(self) -> Iterable[str]:
        return self.parsed.names()

    @property
    def is_common_factor(self) -> bool:
        return True

    def as_expression(self) -> Expression:
        return self.parsed

    def renamed(self, names: Mapping[str, str]) -> "Formula":
        new = {old: parse(quoted(names.get(old, old))) for old in self.names()}
        return Formula(str(self.parsed.substitute(new)))

    def scaled(self, factor: float) -> "Formula":
        return self

    def in_bins(self, source: Array) -> "Formula":
        return self

    def to_document(self) -> dict[str, Any]:
        return {"type": "formula", "expression": self.expression}

    @classmethod
    def from_document(cls, entry: Stored) -> "Formula":
        entry.require(["expression"])
        formula = cls(entry.get("expression"))
        # Parsing now lets the message about a bad expression name its place in the file.
        formula.names()
        return formula

    def formulas(self) -> Iterable[Expression]:
        return [self.parsed]

    def add_terms(self, cells: Cells) -> None:
        cells.terms.add_direct(cells.indices, cells.stages.formula(self.parsed))
