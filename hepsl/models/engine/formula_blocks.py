"""Formulas as blocks of a `JetStage`. Those that differ only in their names and numbers are computed together."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl.models.engine.jet_stage import Block
from hepsl.models.expressions import Expression


def formula_blocks(
    formulas: Iterable[Expression], index: Callable[[str], int]
) -> tuple[list[Block], list[Expression]]:
    """The blocks, and the formulas in the order of their outputs. `index` gives the input with a parameter."""
    families: dict[Expression, list[tuple[Expression, list[int], list[float]]]] = defaultdict(list)
    for formula in formulas:
        names: dict[str, int] = {}
        numbers: list[float] = []
        pattern = _pattern(_ordered(formula)[1], names, numbers)
        families[pattern].append((formula, list(map(index, names)), numbers))
    blocks = []
    for pattern, members in families.items():
        numbers_of = np.array([numbers for _, _, numbers in members]).reshape(len(members), -1).T
        shared = [row[0] if (row == row[0]).all() else row for row in numbers_of]
        inputs = np.array([inputs for _, inputs, _ in members], dtype=int).reshape(len(members), -1)
        blocks.append(Block(_Family(pattern, shared), inputs, np.ones(len(members), dtype=int)))
    return blocks, [formula for members in families.values() for formula, _, _ in members]


def _ordered(formula: Expression) -> tuple[str, Expression]:
    """Its outline, and itself with the terms of each sum and product in the order of theirs."""
    if not formula.arguments:
        return "x" if formula.name else "1", formula
    parts = list(map(_ordered, formula.arguments))
    if formula.head in ("+", "*"):
        parts.sort(key=lambda part: part[0])
    outlines, arguments = zip(*parts, strict=True)
    return f"{formula.head}({','.join(outlines)})", Expression(formula.head, arguments)


def _pattern(formula: Expression, names: dict[str, int], numbers: list[float]) -> Expression:
    """With x0, x1 … for its `names`, and c0, c1 … for its `numbers`, both of which it gathers."""
    if formula.name is not None:
        return Expression(f"x{names.setdefault(formula.name, len(names))}")
    if not formula.arguments:
        numbers.append(float(formula.head))
        return Expression(f"c{len(numbers) - 1}")
    return Expression(formula.head, tuple(_pattern(one, names, numbers) for one in formula.arguments))


@dataclass(frozen=True, eq=False)
class _Family:
    pattern: Expression
    numbers: Sequence[Any]
    """Each is one for all members, or an array with one for each."""

    def __call__(self, arguments: Sequence[Any], batched: bool) -> Any:
        values = {
            f"c{at}": one[:, None] if batched and one.ndim else one for at, one in enumerate(self.numbers)
        }
        return self.pattern.evaluate(values | {f"x{at}": one for at, one in enumerate(arguments)})
