"""The ways in which a sample's yields depend on parameters. `names()` lists those that each one reads."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, cast

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression, parse, quoted
from hepsl.models.unbinned.shapes.base import Shape

Mode = Literal["multiply", "relative", "add"]
"""What shifts mean. multiply: relative, and the factors multiply; relative: relative, and the shifts add;
add: in events, and the shifts add, which needs a separable interpolation."""


@dataclass(frozen=True, eq=False)
class _ByBin:
    parameters: tuple[str | None, ...]

    def names(self) -> Iterable[str]:
        return [name for name in self.parameters if name is not None]

    @property
    def used(self) -> Array:
        return np.array([name is not None for name in self.parameters])


@dataclass(frozen=True, eq=False)
class Scale(_ByBin):
    """Multiplies by a parameter: one for the whole sample, or one for each bin (None leaves a bin alone)."""


@dataclass(frozen=True, eq=False)
class Formula:
    """Multiplies the whole sample by arithmetic in parameters."""

    expression: str

    @cached_property
    def parsed(self) -> Expression:
        return parse(self.expression)

    def names(self) -> Iterable[str]:
        return self.parsed.names()


@dataclass(frozen=True, eq=False)
class Variation:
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


@dataclass(frozen=True, eq=False)
class BinVariations(_ByBin):
    """As `Variation`, with a parameter for each bin (None leaves a bin alone)."""

    interpolation: str
    down: Array
    up: Array
    mode: Mode = "multiply"


@dataclass(frozen=True, eq=False)
class Impacts:
    """A sample's sparse slopes, in events per unit of a parameter, about the parameters' `init`.

    Entry i moves bin `bins[i]` by `values[i]` per unit of `parameters[i]`: along a line, or else along
    the exponential with that slope. A bin without a positive yield always moves along the line.
    """

    parameters: tuple[str, ...]
    bins: Array
    values: Array
    exponential: bool = False
    bend: float = 0.0
    """How the model behind these slopes curves, from 0 (a line) to 1 (the exponential). Only version 1 records have it."""

    def names(self) -> Iterable[str]:
        return self.parameters


@dataclass(frozen=True, eq=False)
class Morph:
    """Reshapes the nominal yields before any other modifier acts.

    The variations move them, each bin is held above `floor`, and then they are scaled back to their total.
    """

    variations: tuple[Variation, ...]
    floor: float | None = None
    renormalise: bool = True

    def names(self) -> Iterable[str]:
        return [variation.parameter for variation in self.variations]


@dataclass(frozen=True, eq=False)
class ParametricShape:
    """Spreads the total of the nominal yields over bins with these edges, before any other modifier acts."""

    shape: Shape
    edges: Array

    def names(self) -> Iterable[str]:
        return self.shape.names()


@dataclass(frozen=True, eq=False)
class TemplateErrors:
    """The sample's statistical errors in events, for `PooledErrors`. By itself it changes nothing."""

    errors: Array

    def names(self) -> Iterable[str]:
        return []


@dataclass(frozen=True, eq=False)
class PooledErrors(_ByBin):
    """Adds parameter · √Σ errors² to each bin: the Barlow–Beeston-lite term of Combine's autoMCStats.

    The sum runs over the `TemplateErrors` of the channel's samples, each scaled by the factors common to
    all of its bins. So it follows their parameters too, and forgets a sample that is taken away.
    """


Modifier = (
    Scale
    | Formula
    | Variation
    | BinVariations
    | Impacts
    | Morph
    | ParametricShape
    | TemplateErrors
    | PooledErrors
)


def renamed(modifier: Modifier, names: Mapping[str, str | None]) -> Modifier:
    """With other names for its parameters. None is for those of single bins, which it then leaves alone.

    Slopes stay as they are, since they are about a point that their parameters define.
    """
    match modifier:
        case Formula():
            new = {old: parse(quoted(names.get(old) or old)) for old in modifier.names()}
            return Formula(str(modifier.parsed.substitute(new)))
        case Variation():
            return replace(modifier, parameter=names.get(modifier.parameter) or modifier.parameter)
        case Morph():
            return replace(
                modifier,
                variations=tuple(cast(Variation, renamed(one, names)) for one in modifier.variations),
            )
        case Scale() | BinVariations() | PooledErrors():
            return replace(
                modifier, parameters=tuple(old and names.get(old, old) for old in modifier.parameters)
            )
    return modifier
