"""A prediction for measured values: in each bin a polynomial in new coefficients, as in an EFT."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hepsl.models import jets
from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression

Monomial = tuple[str, ...]
"""The sorted names of the coefficients that it multiplies: ("c", "c") is c², and () the constant."""
Edges = tuple[tuple[float, float], ...]
"""Of one bin: low and high on each axis."""


@dataclass(frozen=True, eq=False)
class Prediction:
    name: str
    """What messages call it."""
    terms: Mapping[Monomial, Array]
    """Each monomial's factor in every polynomial. Each counts once, so ab has no factor 2."""
    labels: tuple[str, ...] = ()
    edges: tuple[Edges, ...] = ()
    is_relative: bool | None = None
    """Whether the format says that it is a ratio to the Standard Model."""
    is_in_order: bool = False
    """Whether its bins are by their nature in the model's order, as those of bare arrays are."""
    units: str | None = None
    functions: tuple[Expression, ...] = ()
    """If a bin is no polynomial but, say, a ratio of two: its function of them, which are named by position."""

    def __len__(self) -> int:
        return len(self.functions or next(iter(self.terms.values())))

    @property
    def coefficients(self) -> list[str]:
        return list(dict.fromkeys(name for monomial in self.terms for name in monomial))

    @property
    def constant(self) -> Array | None:
        """The bins with all coefficients at 0. None if only the changes are given."""
        if self.functions:
            return np.array([float(one.evaluate(self._at_zero())) for one in self.functions])
        return self.terms.get(())

    def linear(self) -> "Prediction":
        """To first order in the coefficients."""
        # A coefficient that has only higher terms keeps its name.
        terms: dict[Monomial, Array] = {
            (name,): 0 * next(iter(self.terms.values())) for name in self.coefficients
        }
        terms |= {monomial: factors for monomial, factors in self.terms.items() if len(monomial) < 2}
        if not self.functions:
            return replace(self, terms=terms)
        at_zero = {name: jets.Jet(value, {int(name): 1.0}, None) for name, value in self._at_zero().items()}
        slopes = np.zeros((len(self), len(at_zero)))
        for row, function in zip(slopes, self.functions, strict=True):
            first = getattr(function.evaluate(at_zero), "first", {})
            row[list(first)] = list(first.values())
        expanded = {monomial: slopes @ factors for monomial, factors in terms.items()}
        return replace(self, terms=expanded | {(): np.asarray(self.constant)}, functions=())

    def expression(self, row: int, floating: Collection[str], factor: float, offset: float) -> Expression:
        """offset + factor × the prediction in one bin, with the coefficients that are not `floating` at 0."""
        if not self.functions:
            return self._polynomial(row, floating, factor, offset)
        function = self.functions[row]
        inside = {name: self._polynomial(int(name), floating, 1.0, 0.0) for name in function.names()}
        return Expression("*", (Expression(factor), function.substitute(inside)))

    def _polynomial(self, row: int, floating: Collection[str], factor: float, offset: float) -> Expression:
        constant = Expression(offset + factor * float(self.terms[()][row] if () in self.terms else 0))
        parts = [
            Expression("*", (Expression(factor * float(factors[row])), *map(Expression, monomial)))
            for monomial, factors in self.terms.items()
            if monomial and factors[row] and all(name in floating for name in monomial)
        ]
        return Expression("+", (constant, *parts)) if parts else constant

    def _at_zero(self) -> dict[str, float]:
        size = len(next(iter(self.terms.values())))
        return {str(at): value for at, value in enumerate(self.terms.get((), np.zeros(size)))}
