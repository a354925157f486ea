"""The inner stages of a network as they are put together, and the terms that each modifier becomes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.jet_stage import Block, FormulaFunction, JetStage
from hepsl.models.engine.network import Stage
from hepsl.models.engine.shape_blocks import BoundShape
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.expressions import Expression, parse, quoted
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.interpolations.base import Derivatives, Separable
from hepsl.models.modifiers import (
    BinVariations,
    Formula,
    Impacts,
    Modifier,
    Morph,
    ParametricShape,
    Scale,
    Variation,
)
from hepsl.models.parameters import ParameterSet
from hepsl.models.unbinned.shapes.base import Shape


def reciprocal(x: Array) -> Derivatives:
    inverse = 1 / x
    return inverse, -inverse * inverse, 2 * inverse**3


def square(x: Array) -> Derivatives:
    return x * x, 2 * x, np.full(x.shape, 2.0)


class StageBuilder:
    def __init__(self, parameters: ParameterSet) -> None:
        self.parameters = parameters
        self.stages: list[Stage] = []
        self.inputs = len(parameters)
        """How many numbers the next stage can read, and so the position of its first output."""
        self._formulas: dict[Expression, int] = {}
        self._formula_blocks: list[Block] = []

    def add(self, stage: Stage) -> None:
        self.stages.append(stage)
        self.inputs += stage.size

    def add_blocks(self, blocks: Sequence[Block]) -> None:
        if blocks:
            self.add(JetStage(self.inputs, blocks))

    def request_formulas(self, modifiers: Iterable[Modifier]) -> None:
        """Reserve an input for each formula that these need. `add_formulas` then makes the first stage."""
        for modifier in modifiers:
            if isinstance(modifier, Formula):
                self._request(modifier.parsed)
            elif isinstance(modifier, Variation) and modifier.power != 1:
                self._request(_signed_power(modifier))
            elif isinstance(modifier, Morph):
                self.request_formulas(modifier.variations)
            elif isinstance(modifier, ParametricShape):
                for argument in modifier.shape.arguments.values():
                    if argument.names():
                        self._request(argument)

    def add_formulas(self) -> None:
        self.add_blocks(self._formula_blocks)

    def bound(self, shape: Shape) -> BoundShape:
        arguments = shape.arguments.values()
        constants = tuple(
            None if argument.names() else float(argument.evaluate({})) for argument in arguments
        )
        return BoundShape(shape, constants, tuple(self._formulas[a] for a in arguments if a.names()))

    def positions(self, modifier: Modifier) -> list[int]:
        return [self.parameters.index(name) for name in modifier.names()]

    def factor_input(self, modifier: Modifier) -> int:
        """Of a formula, or a scale by one parameter."""
        return (
            self._formulas[modifier.parsed] if isinstance(modifier, Formula) else self.positions(modifier)[0]
        )

    def add_terms(self, builder: TermBuilder, cells: Array, nominal: Array, modifier: Modifier) -> None:
        if isinstance(modifier, Variation):
            plain = self.parameters.index(modifier.parameter)
            source = plain if modifier.power == 1 else self._formulas[_signed_power(modifier)]
            _add_variation(builder, cells, nominal, modifier, source, modifier.rate)
        elif isinstance(modifier, BinVariations):
            _add_variation(builder, cells, nominal, modifier, self.positions(modifier), 1.0)
        elif isinstance(modifier, Scale):
            if len(modifier.parameters) > 1 or modifier.parameters[0] is None:
                cells = cells[np.broadcast_to(modifier.used, len(cells))]
            builder.add_direct(cells, self.positions(modifier))
        elif isinstance(modifier, Formula):
            builder.add_direct(cells, self.factor_input(modifier))
        else:
            assert isinstance(modifier, Impacts)
            self._add_impacts(builder, cells, nominal, modifier)

    def _add_impacts(self, builder: TermBuilder, cells: Array, nominal: Array, impacts: Impacts) -> None:
        sources = np.array(self.positions(impacts), dtype=int)
        cells, nominal, origin = cells[impacts.bins], nominal[impacts.bins], self.parameters.init[sources]
        curved = (nominal > 0) & impacts.exponential
        slope = impacts.values[~curved]
        builder.add_curve(
            cells[~curved], sources[~curved], "linear", -slope, slope, weight=1.0, origin=origin[~curved]
        )
        if curved.any():
            slope = impacts.values[curved] / nominal[curved]
            builder.add_curve(
                cells[curved], sources[curved], "exponential", -slope, slope, origin=origin[curved]
            )

    def _request(self, expression: Expression) -> None:
        if expression in self._formulas:
            return
        positions = {name: self.parameters.index(name) for name in expression.names()}
        if expression.name is not None:
            self._formulas[expression] = positions[expression.name]
            return
        start = expression.evaluate({name: self.parameters.init[at] for name, at in positions.items()})
        if not np.isfinite(start):
            raise InputError(
                f"the formula '{str(expression)[:200]}' is {start} at the parameters' initial values"
            )
        self._formulas[expression] = self.inputs + len(self._formula_blocks)
        self._formula_blocks.append(
            Block.single(FormulaFunction(expression, list(positions)), list(positions.values()), 1)
        )


def _signed_power(variation: Variation) -> Expression:
    name = quoted(variation.parameter)
    return parse(f"{name} * abs({name})^{variation.power - 1}")


def _add_variation(
    builder: TermBuilder,
    cells: Array,
    nominal: Array,
    variation: Variation | BinVariations,
    sources: Any,
    rate: float,
) -> None:
    name, down, up = variation.interpolation, variation.down, variation.up
    interpolation = INTERPOLATIONS.get(name)
    if isinstance(variation, BinVariations):
        used = variation.used
        cells, nominal, down, up = cells[used], nominal[used], variation.down[used], variation.up[used]
    if interpolation is not None and len(cells):
        label = next(iter(variation.names()))
        if variation.mode == "add" and not isinstance(interpolation, Separable):
            raise InputError(f"'{label}': the interpolation '{name}' needs relative shifts")
        if interpolation.needs_positive_ends and _least(down, up) <= -1:
            raise InputError(
                f"'{label}': the interpolation '{name}' needs shifts above −1, not {_least(down, up):g}"
            )
    weight = {"multiply": None, "relative": nominal, "add": 1.0}[variation.mode]
    builder.add_curve(cells, sources, name, down, up, weight=weight, rate=rate)


def _least(down: Any, up: Any) -> float:
    # Workspaces hold thousands of plain numbers, on which numpy is slow.
    return min(down, up) if type(down) is type(up) is float else float(np.minimum(down, up).min())
