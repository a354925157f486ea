"""A sample's yield in one bin as a formula, for what HistFactory's modifiers cannot say."""

from collections.abc import Sequence
from functools import cached_property

from hepsl.exporters.hs3.objects import Hs3Objects
from hepsl.exporters.hs3.parts import BinwiseVariation, SampleParts
from hepsl.formats.hs3 import curve, formula, joined
from hepsl.models.expressions import Expression
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.interpolations.base import Separable
from hepsl.models.modifiers import BinFormulas, Formula, Scale
from hepsl.models.parameters import ParameterSet
from hepsl.models.spec import Sample


class SampleFormulas:
    def __init__(self, channel: str, sample: Sample, objects: Hs3Objects, parameters: ParameterSet) -> None:
        self.sample, self.objects, self.stem = sample, objects, f"{channel}_{sample.name}"
        self.parts = SampleParts(sample, parameters)

    def in_bin(self, at: int, others: Sequence["SampleFormulas"]) -> Expression:
        """Its yield. `others` are the samples of its channel."""
        factors = [self.curve(one, at) for one in self.parts.factors]
        factors += [self.plain_factor(one, at) for one in self.parts.plain]
        base, scale = self.base(at, others), float(self.parts.scale[at])
        size = [Expression(scale), base] if base.names() else [Expression(scale * float(base.head))]
        return self._defined(f"bin_{at}", joined("*", [one for one in size + factors if one.head != 1]))

    def base(self, at: int, others: Sequence["SampleFormulas"]) -> Expression:
        """What the scale and the factors multiply."""
        parts = self.parts
        if parts.pooled is not None:
            name = parts.pooled.parameters[at]
            squares = [
                formula("(error*norm)^2", error=errors[at], norm=other.norm)
                for other in others
                for errors in other.parts.errors
                if errors[at]
            ]
            if name is None or not squares:
                return Expression(0.0)
            return formula("x*sqrt(v)", x=Expression(self.objects.names[name]), v=joined("+", squares))
        if parts.morph is None:
            return self._defined(
                f"sum_{at}", self._sum(self.sample.yields[at] + parts.offset[at], parts.shifts, at)
            )
        template = joined(
            "*", [self._morphed(at), *([self.renormalisation] if parts.morph.renormalise else [])]
        )
        return self._defined(
            f"sum_{at}", joined("+", [template, self._sum(parts.offset[at], parts.shifts, at)])
        )

    @cached_property
    def norm(self) -> Expression:
        """The product of the factors that are common to all its bins."""
        factors = [self.plain_factor(one, 0) for one in self.parts.plain if one.is_common_factor]
        factors += [self.curve(one, 0) for one in self.parts.common_variations]
        return self._defined("norm", joined("*", factors))

    @cached_property
    def renormalisation(self) -> Expression:
        total = self._defined(
            "total", joined("+", [self._morphed(at) for at in range(len(self.sample.yields))])
        )
        return self._defined("renormalised", formula("n/total", n=self.sample.yields.sum(), total=total))

    def plain_factor(self, modifier: Scale | Formula | BinFormulas, at: int) -> Expression:
        if isinstance(modifier, BinFormulas):
            return self._defined(f"factor_{at}", self.objects.translated(modifier.expressions[at]))
        if isinstance(modifier, Formula):
            return self._defined("factor", self.objects.translated(modifier.parsed))
        name = modifier.parameters[at % len(modifier.parameters)]
        return Expression(self.objects.names[name] if name else 1.0)

    def curve(
        self, variation: BinwiseVariation, at: int, ends: tuple[float, float] | None = None
    ) -> Expression:
        """With the variation's own ends in that bin, unless others are given."""
        down, up = ends or (float(variation.down[at]), float(variation.up[at]))
        if not (down or up):
            return Expression(1.0)
        name = self.objects.names[variation.parameter]
        x = Expression(name)
        x = x if variation.power == 1 else formula("x*abs(x)^n", x=x, n=variation.power - 1)
        x = x if variation.rate == 1 else formula("rate*x", rate=variation.rate, x=x)
        return self.objects.defined(f"{name}_curve", curve(variation.interpolation, x, down, up))

    def _defined(self, what: str, expression: Expression) -> Expression:
        return self.objects.defined(f"{self.stem}_{what}", expression)

    def _sum(self, start: float, variations: Sequence[BinwiseVariation], at: int) -> Expression:
        """(start + Σ shifts) · Π factors."""
        terms, factors = [Expression(float(start))], []
        for one in variations:
            if one.weight is None:
                factors.append(self.curve(one, at))
                continue
            # Where the shift is linear in its ends, two curves for each parameter serve every bin.
            odd, even = (one.up[at] - one.down[at]) / 2, (one.up[at] + one.down[at]) / 2
            is_separable = isinstance(INTERPOLATIONS[one.interpolation], Separable)
            for size, ends in [(odd, (-1.0, 1.0)), (even, (1.0, 1.0))] if is_separable else [(1.0, None)]:
                if size * one.weight[at] and (factor := self.curve(one, at, ends)).names():
                    terms.append(formula("size*(f - 1)", size=size * one.weight[at], f=factor))
        return joined("*", [joined("+", terms), *factors])

    def _morphed(self, at: int) -> Expression:
        found, morph = self._sum(self.sample.yields[at], self.parts.morphing, at), self.parts.morph
        if morph is not None and morph.floor is not None:
            found = formula("max(y, floor)", y=found, floor=morph.floor)
        return self._defined(f"morphed_{at}", found)
