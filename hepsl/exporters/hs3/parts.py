"""A sample's modifiers sorted into the parts of scale · (template + offset + Σ shifts) · Π factors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.modifiers import (
    BinFormulas,
    BinVariations,
    Formula,
    Impacts,
    Modifier,
    Morph,
    ParametricShape,
    PooledErrors,
    Scale,
    TemplateErrors,
    Variation,
)
from hepsl.models.parameters import ParameterSet
from hepsl.models.spec import Sample

_STEEPEST = 200.0
"""The largest exponent that is moved from a parameter's start to 0."""


@dataclass(frozen=True, eq=False)
class BinwiseVariation:
    """With a size for each bin. Given a weight it is the shift weight · (f − 1), and else the factor f."""

    parameter: str
    interpolation: str
    down: Array
    up: Array
    weight: Array | None
    rate: float = 1.0
    power: int = 1

    @property
    def is_histosys(self) -> bool:
        fits = self.interpolation == "linear" or (self.interpolation, self.rate) == ("poly_linear", 1)
        return fits and self.weight is not None and self.power == 1

    def histosys(self) -> Array:
        """The shifts at −1 and +1."""
        half = self.rate * (self.up - self.down) / 2
        return (
            np.array([-half, half] if self.interpolation == "linear" else [self.down, self.up]) * self.weight
        )


class SampleParts:
    def __init__(self, sample: Sample, parameters: ParameterSet) -> None:
        self._nominal, self._size, self._parameters = sample.yields, len(sample.yields), parameters
        self.scale, self.offset = np.ones(self._size), np.zeros(self._size)
        self.morph: Morph | None = None
        self.pooled: PooledErrors | None = None
        self.errors: list[Array] = []
        self.plain: list[Scale | Formula | BinFormulas] = []
        self.morphing: list[BinwiseVariation] = []
        self.common_variations: list[BinwiseVariation] = []
        """Those of `factors` that are the same in all bins."""
        varied = [one for modifier in sample.modifiers for one in self._sorted(modifier)]
        self.shifts = [one for one in varied if one.weight is not None]
        self.factors = [one for one in varied if one.weight is None]

    def binwise(self, variation: Variation) -> BinwiseVariation:
        down, up = (np.broadcast_to(end, self._size).astype(float) for end in (variation.down, variation.up))
        sizes = down, up, self._weight(variation), variation.rate, variation.power
        return BinwiseVariation(variation.parameter, variation.interpolation, *sizes)

    def _weight(self, variation: Variation | BinVariations) -> Array | None:
        return {"multiply": None, "relative": self._nominal, "add": np.ones(self._size)}[variation.mode]

    def _sorted(self, modifier: Modifier) -> Iterator[BinwiseVariation]:
        """Gives its variations, and keeps what is none. This is the one place that maps modifiers to HS3."""
        match modifier:
            case Variation():
                yield (variation := self.binwise(modifier))
                self.common_variations += [variation] if modifier.is_common_factor else []
            case BinVariations():
                for name in dict.fromkeys(modifier.names()):
                    own = np.array([one == name for one in modifier.parameters])
                    sizes = modifier.down * own, modifier.up * own, self._weight(modifier)
                    yield BinwiseVariation(
                        name, modifier.interpolation, *sizes, modifier.rate, modifier.power
                    )
            case Impacts():
                yield from self._from_impacts(modifier)
            case Scale() | Formula() | BinFormulas():
                self.plain.append(modifier)
            case Morph():
                self.morph = modifier
                self.morphing += map(self.binwise, modifier.variations)
            case PooledErrors():
                self.pooled = modifier
            case TemplateErrors():
                self.errors.append(modifier.errors)
            case ParametricShape():
                raise InputError(
                    "HS3 has no parametric shape that is integrated over bins, as in a blinded unbinned model"
                )
            case _:
                raise InputError(f"HS3 has no form for a modifier of the type {type(modifier).__name__}")

    def _from_impacts(self, impacts: Impacts) -> Iterator[BinwiseVariation]:
        """They are about the parameters' start, and HS3's variations are about 0."""
        names, which = np.unique(np.array(impacts.parameters, dtype=object), return_inverse=True)
        slopes = np.zeros((len(names), self._size))
        np.add.at(slopes, (which, np.asarray(impacts.bins, dtype=int)), impacts.values)
        curved, exponents = (self._nominal > 0) & impacts.exponential, np.zeros(self._size)
        for name, slope in zip(names, slopes, strict=True):
            origin = self._parameters.init[self._parameters.index(name)]
            straight, relative = (
                slope * ~curved,
                np.where(curved, slope / np.where(curved, self._nominal, 1), 0),
            )
            self.offset -= straight * origin
            exponents -= relative * origin
            if max(np.abs(relative).max(), np.abs(exponents).max()) > _STEEPEST:
                raise InputError(f"its exponential in '{name}' is too steep for HS3")
            if straight.any():
                yield BinwiseVariation(name, "linear", -straight, straight, np.ones(self._size))
            if relative.any():
                yield BinwiseVariation(name, "exponential", -relative, relative, None)
        self.scale *= np.exp(exponents)
