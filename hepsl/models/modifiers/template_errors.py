"""A template's MC statistical errors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hepsl.models.arrays import Array
from hepsl.models.engine.stage_builder import Cells
from hepsl.models.modifiers.base import Modifier, Stored


@dataclass(frozen=True, eq=False)
class TemplateErrors(Modifier):
    """The sample's statistical errors in events, for `PooledErrors`. By itself it changes nothing."""

    errors: Array

    has_errors = True

    def names(self) -> Iterable[str]:
        return []

    def renamed(self, names: Mapping[str, str]) -> "TemplateErrors":
        return self

    def scaled(self, factor: float) -> "TemplateErrors":
        return TemplateErrors(factor * self.errors)

    def kept_exact(self, norm: float) -> "TemplateErrors":
        return self.scaled(norm)

    def to_document(self) -> dict[str, Any]:
        return {"type": "template_errors", "errors": self.errors}

    @classmethod
    def from_document(cls, entry: Stored) -> "TemplateErrors":
        entry.require(["errors"])
        return cls(entry.per_bin("errors"))

    def add_terms(self, cells: Cells) -> None:
        """None: `PooledErrors` reads the errors."""
