"""The inner stages of a network, as they are put together."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.formula_blocks import formula_blocks
from hepsl.models.engine.jet_stage import Block, JetStage
from hepsl.models.engine.network import Stage
from hepsl.models.engine.shape_blocks import BoundShape
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.expressions import Expression
from hepsl.models.parameters import ParameterSet
from hepsl.models.shapes.base import Shape


class StageBuilder:
    """A stage's inputs are the parameters, followed by the outputs of all earlier stages."""

    def __init__(self, parameters: ParameterSet) -> None:
        self.parameters = parameters
        self.stages: list[Stage] = []
        self.inputs = len(parameters)
        """How many numbers the next stage can read, and so the position of its first output."""
        self._formulas: dict[Expression, int] = {}

    def add(self, stage: Stage) -> None:
        self.stages.append(stage)
        self.inputs += stage.size

    def add_blocks(self, blocks: Sequence[Block]) -> None:
        """Adds a stage of functions that are differentiated automatically, unless there are none."""
        if blocks:
            self.add(JetStage(self.inputs, blocks))

    def request_formula(self, expression: Expression) -> None:
        """Reserves an input for the value of `expression`. `add_formulas` then makes the first stage."""
        if expression in self._formulas:
            return
        positions = {name: self.parameters.index(name) for name in expression.names()}
        if expression.name is not None:
            return
        start = expression.evaluate({name: self.parameters.init[at] for name, at in positions.items()})
        if not np.isfinite(start):
            raise InputError(
                f"the formula '{str(expression)[:200]}' is {start} at the parameters' initial values"
            )
        self._formulas[expression] = -1

    def add_formulas(self) -> None:
        blocks, formulas = formula_blocks(self._formulas, self.parameters.index)
        self._formulas = {formula: self.inputs + at for at, formula in enumerate(formulas)}
        self.add_blocks(blocks)

    def formula(self, expression: Expression) -> int:
        """The input that holds a requested formula, or a parameter by itself."""
        return (
            self._formulas[expression] if expression.name is None else self.parameters.index(expression.name)
        )

    def bound(self, shape: Shape) -> BoundShape:
        """`shape` with the inputs that hold its arguments, which must have been requested."""
        arguments = shape.arguments.values()
        constants = tuple(
            None if argument.names() else float(argument.evaluate({})) for argument in arguments
        )
        return BoundShape(shape, constants, tuple(self.formula(a) for a in arguments if a.names()))

    def positions(self, names: Iterable[str]) -> list[int]:
        """The inputs that hold these parameters."""
        return [self.parameters.index(name) for name in names]


class Cells(NamedTuple):
    """The bins of one sample in a stage under construction: where a modifier adds its terms."""

    stages: StageBuilder
    terms: TermBuilder
    indices: Array
    """Of these cells in `terms`."""
    nominal: Array
    """The yields that relative shifts refer to."""
    errors: Array | None = None
    """The input that holds each bin's pooled statistical error."""
