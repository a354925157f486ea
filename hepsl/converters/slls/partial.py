"""A binned model in which only some variations stay exact, and the others become slopes.

A sample is (nominal + Σ shifts) · Π factors. The slopes go into the sum, so that the exact factors multiply them:

    (y + Σ exact shifts + Σ slope · (θ − θ₀)) · Π exact factors

At θ₀ this has the full model's yields and all of its first derivatives.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hepsl.converters.linearise import cells_and_slopes
from hepsl.converters.slls.shape_form import exponential_shapes
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.modifiers import Impacts, Interpolated, Modifier
from hepsl.models.spec import ModelSpec, Sample

_Slopes = tuple[Array, Array, Array]
"""Parameters' positions, bins and values."""
_KINK_STEP = 1e-12
"""How far to each side of a kink its two slopes are taken."""


@dataclass(eq=False)
class _Term:
    """A variation at the expansion point. `value` is a factor, or a shift in events."""

    modifier: Interpolated
    positions: Array
    """Of the parameter in each bin, or −1."""
    value: Array
    slope: Array

    @property
    def multiplies(self) -> bool:
        return self.modifier.mode == "multiply"


class PartialLinearisation:
    """Evaluates every variation of `model` once at the expansion point `x`, for any choice of the exact ones."""

    def __init__(self, model: BinnedModel, x: Array) -> None:
        self._model, self._x = model, x
        spec = model.spec
        self._names = np.array(model.parameters.names, dtype=object)
        self._samples = [sample for _, sample in spec.samples()]
        self._terms = [self._unevaluated(sample) for sample in self._samples]
        self._evaluate()
        self._exponential: set[int] = set()
        self._templates = self._evaluated_templates()
        varied = {
            name
            for sample in self._samples
            if not spec.is_signal(sample)
            for modifier in sample.modifiers
            for variation in modifier.interpolated()
            for name in variation.names()
        }
        self.variations = [
            p.name for p in spec.parameters if p.name in varied and not p.fixed and p.name not in spec.pois
        ]
        """The parameters that there is a choice about."""

    def spec(self, exact: Collection[str]) -> ModelSpec:
        """The model with the variations `exact` kept, besides the plain factors and the signal's own modifiers."""
        spec = self._model.spec
        kept = {*exact, *spec.pois}
        samples = iter([self._sample(at, kept) for at in range(len(self._samples))])
        channels = tuple(replace(c, samples=tuple(next(samples) for _ in c.samples)) for c in spec.channels)
        parameters = tuple(
            p if p.name in spec.pois and not self._has_slopes(p.name) else replace(p, init=float(value))
            for p, value in zip(spec.parameters, self._x, strict=True)
        )
        return ModelSpec(channels, parameters, spec.pois)

    def _has_slopes(self, name: str) -> bool:
        at = self._model.parameters.index(name)
        return any(at in slopes[0] for _, slopes in self._templates.values())

    def _sample(self, at: int, kept: Collection[str]) -> Sample:
        sample, terms = self._samples[at], self._terms[at]
        is_signal = self._model.spec.is_signal(sample)
        exact = [t for t in terms if is_signal or any(name in kept for name in t.modifier.names())]
        reshaping = _reshaping(sample)
        morphed = [modifier for modifier in reshaping if modifier.interpolated()]
        # A morph is renormalised as a whole, and relative shifts follow the nominal yields: neither can be split.
        whole = any(is_signal or name in kept for morph in morphed for name in morph.names()) or any(
            term.modifier.mode == "relative" for term in exact
        )
        if whole and morphed == reshaping:
            return sample
        exact = [term for term in exact if term.modifier.mode != "relative"]
        is_exact = set(exact)
        linear = [term for term in terms if term not in is_exact]
        size = len(sample.yields)
        template, slopes = self._templates.get(at, (sample.yields, _joined([])))
        base = template + sum((term.value for term in linear if not term.multiplies), np.zeros(size))
        total = base + sum((term.value for term in exact if not term.multiplies), np.zeros(size))
        factors = [term for term in linear if term.multiplies]
        values = np.array([term.value for term in factors]).reshape(len(factors), size)
        factor, bins = values.prod(axis=0), np.arange(size)
        parts = [(slopes[0], slopes[1], slopes[2] * factor[slopes[1]])]
        parts += [(term.positions, bins, term.slope * factor) for term in linear if not term.multiplies]
        parts += [
            (term.positions, bins, term.slope * total * others)
            for term, others in zip(factors, _without_each(values), strict=True)
        ]
        common = np.prod([term.value[0] for term in factors if term.modifier.is_common_factor])
        modifiers = [
            m.kept_exact(common) for m in sample.modifiers if not (m.interpolated() or m in reshaping)
        ]
        modifiers += [term.modifier.scaled(factor) for term in exact]
        impacts = self._impacts(_joined(parts), size)
        # An exponential would multiply the exact shifts too.
        if at in self._exponential and all(term.multiplies for term in exact):
            impacts = replace(impacts, exponential=True)
        return Sample(sample.name, base * factor, (*modifiers, *([impacts] if impacts.parameters else [])))

    def _impacts(self, slopes: _Slopes, size: int) -> Impacts:
        positions, bins, values = slopes
        places, which = np.unique(positions * size + bins, return_inverse=True)
        values = np.bincount(which, values, len(places))
        places, values = places[values != 0], values[values != 0]
        return Impacts(tuple(self._names[places // size]), places % size, values)

    def _unevaluated(self, sample: Sample) -> list[_Term]:
        index, size = self._model.parameters.index, len(sample.yields)
        variations = (one for m in sample.modifiers if not m.reshapes for one in m.interpolated())
        return [_Term(one, one.positions(index, size), sample.yields, sample.yields) for one in variations]

    def _evaluate(self) -> None:
        groups: dict[tuple[str, float, int], list[_Term]] = defaultdict(list)
        for term in (term for terms in self._terms for term in terms):
            modifier = term.modifier
            groups[modifier.interpolation, modifier.rate, modifier.power].append(term)
        for (name, rate, power), terms in groups.items():
            stops = np.cumsum([len(term.positions) for term in terms]).tolist()
            spans = [slice(stop - len(term.positions), stop) for term, stop in zip(terms, stops, strict=True)]
            down, up = np.empty((2, stops[-1]))
            for term, span in zip(terms, spans, strict=True):
                used = term.positions >= 0
                down[span], up[span] = term.modifier.down * used, term.modifier.up * used
            x = self._x[np.concatenate([term.positions for term in terms])]
            interpolation, inner = INTERPOLATIONS[name], rate * np.abs(x) ** (power - 1)
            coefficients = interpolation.coefficients(down, up)
            value = interpolation.value(inner * x, coefficients)
            # On a kink the slopes to the two sides differ, and their mean is taken.
            sides = [
                interpolation.derivatives(inner * x + step, coefficients)[1]
                for step in (-_KINK_STEP, _KINK_STEP)
            ]
            slope = power * inner * (sides[0] + sides[1]) / 2
            for term, span in zip(terms, spans, strict=True):
                weight = term.value if term.modifier.mode == "relative" else 1.0
                term.value = value[span] if term.multiplies else weight * (value[span] - 1)
                term.slope = weight * slope[span]

    def _evaluated_templates(self) -> dict[int, tuple[Array, _Slopes]]:
        """For samples that a morph, a shape or slopes reshape: the yields after only those, and their slopes."""
        spec = self._model.spec

        def bare(sample: Sample) -> Sample:
            return replace(sample, modifiers=tuple(_reshaping(sample)))

        if not any(bare(sample).modifiers for sample in self._samples):
            return {}
        channels = tuple(replace(c, samples=tuple(map(bare, c.samples))) for c in spec.channels)
        reshaped = BinnedModel(replace(spec, channels=channels))
        values, jacobian = cells_and_slopes(reshaped, self._x)
        self._exponential = exponential_shapes(self._model, reshaped, self._x)
        templates, start = {}, 0
        for at, sample in enumerate(self._samples):
            stop = start + len(sample.yields)
            own = jacobian[start:stop].tocoo()
            templates[at] = values[start:stop], (own.col, own.row, own.data)
            start = stop
        return templates


def _reshaping(sample: Sample) -> list[Modifier]:
    """The modifiers whose slopes come from the engine, since they are not one variation at a time."""
    return [modifier for modifier in sample.exact if modifier.reshapes] + [*sample.impacts]


def _without_each(factors: Array) -> Array:
    """For each row, the product of the others. A factor may be zero."""
    ones = np.ones((1, factors.shape[1]))
    before = np.cumprod(np.vstack([ones, factors]), axis=0)[:-1]
    after = np.cumprod(np.vstack([ones, factors[::-1]]), axis=0)[:-1][::-1]
    return before * after


def _joined(parts: Sequence[_Slopes]) -> _Slopes:
    empty = np.zeros(0, dtype=int)
    positions, bins, values = (
        np.concatenate(column) for column in zip((empty, empty, np.zeros(0)), *parts, strict=True)
    )
    return positions, bins, values
