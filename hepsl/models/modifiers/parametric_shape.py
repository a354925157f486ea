"""A probability density, integrated over bins: the binned form of an unbinned model."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.shape_blocks import binned_block
from hepsl.models.engine.stage_builder import Cells, StageBuilder
from hepsl.models.expressions import Expression, parse, quoted
from hepsl.models.modifiers.base import Modifier, SamplePlan, set_templates
from hepsl.models.shapes.base import Shape


@dataclass(frozen=True, eq=False)
class ParametricShape(Modifier):
    """Spreads the total of the nominal yields over bins with these edges, before any other modifier acts."""

    shape: Shape
    edges: Array

    reshapes = True

    def names(self) -> Iterable[str]:
        return self.shape.names()

    def renamed(self, names: Mapping[str, str]) -> "ParametricShape":
        new = {old: parse(quoted(names[old])) for old in self.names() if old in names}
        shape = copy.copy(self.shape)
        shape.arguments = {key: argument.substitute(new) for key, argument in shape.arguments.items()}
        return replace(self, shape=shape)

    def scaled(self, factor: float) -> "ParametricShape":
        return self

    def to_document(self) -> dict[str, Any]:
        raise InputError("a record cannot hold a ParametricShape; convert the model with --to slls")

    def formulas(self) -> Iterable[Expression]:
        return [argument for argument in self.shape.arguments.values() if argument.names()]

    def add_terms(self, cells: Cells) -> None:
        """None: `add_stages` has put the shape in the place of the nominal yields."""

    @classmethod
    def add_stages(cls, stages: StageBuilder, plans: Sequence[SamplePlan]) -> None:
        families = defaultdict(list)
        for plan in plans:
            for modifier in plan.take(cls):
                if modifier.names():
                    bound = stages.bound(modifier.shape)
                    families[bound.family].append((plan, bound, modifier.edges, plan.nominal.sum()))
        set_templates((member[0] for family in families.values() for member in family), stages.inputs)
        columns = (zip(*family, strict=True) for family in families.values())
        stages.add_blocks([binned_block(shapes, edges, totals) for _, shapes, edges, totals in columns])
