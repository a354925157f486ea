"""Samples with the same plain factors become one."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from hepsl.converters.compress.plain_factors import PlainFactors, Scales
from hepsl.converters.compress.sample_sum import ENDS, SampleSum, common_factors
from hepsl.converters.compress.thresholds import MIN_RESIDUAL_SLOPE
from hepsl.converters.linearise import cells_and_slopes, gaussian_at
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Scale
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import ModelSpec, Sample


class MergedSamples:
    """The samples of `model` at the anchor `x`: those of its `signal`, or else of its background.

    The variations `kept` and the per-bin `factors` stay as they are. All other constrained parameters are `linear`.
    """

    def __init__(
        self, model: BinnedModel, x: Array, kept: Collection[str], factors: Sequence[Scale], signal: bool
    ) -> None:
        parameters = model.parameters
        self._model, self._x = model, x.copy()
        self._x[list(parameters.pois)] = 1
        # A parameter that rests on a bound is held there, since z knows no bounds.
        floating = ~parameters.fixed & (parameters.lower < x) & (x < parameters.upper)
        floating[list(parameters.pois)] = False
        self.free = floating & ~parameters.constrained
        self._plain = PlainFactors(model, self._x, self.free, factors)
        in_factors = {name for scale in factors for name in scale.names()}
        counted = {p.name for p in parameters.items if p.constraint and p.constraint.kind == "poisson"}
        self._staterrors = {scale.parameters for scale in factors if counted.isdisjoint(scale.names())}
        self._exact = [
            at
            for at, p in enumerate(parameters.items)
            if p.name in kept and not p.fixed and p.constraint == Constraint() and p.name not in in_factors
        ]
        linear = floating & parameters.constrained & ~np.isin(parameters.names, list(in_factors))
        linear[self._exact] = False
        self.linear = np.flatnonzero(linear)
        slope, curvature = parameters.penalty_derivatives(x, model.aux)
        gaussians = [
            gaussian_at(
                parameters.items[at], x[at], slope[at], curvature[at], parameters.spread[at]
            ).constraint
            or Constraint("gaussian", x[at], parameters.spread[at])
            for at in self.linear
        ]
        self.widths = np.array([one.width for one in gaussians])
        self.pulls = (x[self.linear] - np.array([one.aux for one in gaussians])) / self.widths
        self._merged = self._merge(signal)

    def slopes_by_sample(self) -> Array:
        parts = [part.slopes for groups in self._merged for part in groups.values()]
        return np.vstack([np.zeros((0, len(self._x))), *parts])

    def spec(
        self, normals: Sequence[Parameter], rotation: Array, stem: str, least: Array | None = None
    ) -> ModelSpec:
        """With `normals` in place of the linear parameters.

        `rotation` is (linear, normals), and `stem` names the samples. A factor's slope that no sample has is left out
        if it shifts each bin by under `least` events.
        """
        channels, parameters = [], self._model.parameters
        for channel, groups in zip(self._model.spec.channels, self._merged, strict=True):
            samples = [self._sample(scales, part, normals, rotation) for scales, part in groups.items()]
            small = 0 * channel.observed if least is None else least[self._model.rows[channel.name]]
            samples += self._left_over(groups, small)
            # pyhf's work grows with the number of names in all channels together.
            named = (replace(one, name=f"{stem}_{at + 1}" if at else stem) for at, one in enumerate(samples))
            channels.append(replace(channel, samples=tuple(named)))
        started = [
            p if at in parameters.pois else replace(p, init=value)
            for at, (p, value) in enumerate(zip(parameters.items, self._x.tolist(), strict=True))
        ]
        return ModelSpec((), (*started, *normals), self._model.spec.pois).with_channels(channels)

    def _merge(self, signal: bool) -> list[dict[Scales, SampleSum]]:
        model, x, count = self._model, self._x, len(self._exact)
        kept = [model.parameters.names[at] for at in self._exact]
        values, jacobian = cells_and_slopes(model, x)
        points = np.tile(x[:, None], (1, 3 * count + 1))
        points[np.tile(self._exact, 3).astype(int), np.arange(3 * count)] = np.repeat(ENDS, count)
        varied, start, merged = iter(model.sample_yields(points)), 0, []
        for channel in model.spec.channels:
            groups: dict[Scales, SampleSum] = {}
            size = len(channel.observed)
            for sample in channel.samples:
                rows, at_ends = slice(start, start := start + size), next(varied)[:, :-1]
                if model.spec.is_signal(sample) != signal:
                    continue
                scales = self._plain.of(sample)
                product = self._plain.product(scales, size)[:, None]
                yields, slopes = values[rows] / product[:, 0], jacobian[rows].toarray() / product
                for names in scales:
                    own = np.arange(size), self._columns(names)
                    # A small slope is left of a normalisation that was in an exponent, and of a factor that was pooled.
                    rest = slopes[own] - yields / x[own[1]]
                    slopes[own] = rest * (np.abs(rest) > MIN_RESIDUAL_SLOPE * np.abs(slopes[own]))
                exponential = any(impacts.exponential for impacts in sample.impacts)
                part = SampleSum(
                    yields,
                    slopes,
                    (at_ends / product).reshape(size, 3, count),
                    (np.abs(yields).sum() + 1e-100) * common_factors(sample, kept, x[self._exact]),
                    exponential * slopes[yields > 0].sum(axis=0),
                )
                groups[scales] = groups[scales] + part if scales in groups else part
            merged.append(groups)
        return merged

    def _sample(
        self, scales: Scales, part: SampleSum, normals: Sequence[Parameter], rotation: Array
    ) -> Sample:
        steps = self.widths[:, None] * rotation
        names = [*(self._model.parameters.names[at] for at in self._exact), *(p.name for p in normals)]
        anchor = np.concatenate([self._x[self._exact], [p.init for p in normals]])
        return part.as_sample(scales, names, anchor, self._exact, self.linear, steps)

    def _left_over(self, groups: dict[Scales, SampleSum], least: Array) -> list[Sample]:
        """A slope in a free parameter or a staterror that its factors lack becomes a sample that it scales.

        A signal's keeps its norms. Another sample takes back what that adds at the anchor.
        """
        parameters, is_norm, size = self._model.parameters, self._model.spec.is_signal_norm, len(least)
        by_norms: dict[Scales, Array] = {}
        for scales, part in groups.items():
            norms = tuple(one for one in scales if is_norm(Scale(one)))
            by_norms[norms] = (
                by_norms.get(norms, 0) + part.slopes * self._plain.product(scales, size)[:, None]
            )
        # pyhf has a shapesys on one sample only. What is left of its slope comes from rounding.
        shared = dict.fromkeys(names for scales in groups for names in scales if names in self._staterrors)
        samples = []
        for norms, slopes in by_norms.items():
            acting = np.flatnonzero(self.free & np.any(slopes, axis=0))
            factors, offset = tuple(map(Scale, norms)), np.zeros(size)
            for names in (*((parameters.names[at],) for at in acting), *shared):
                own = self._columns(names)
                slope = slopes[np.arange(size), own]
                reach = np.where(self.free[own], np.maximum(np.abs(self._x[own]), 1), parameters.spread[own])
                if (np.abs(slope) * reach > least).any():
                    samples.append(Sample("", slope, (*factors, Scale(names))))
                    offset -= slope * self._x[own]
            samples += [Sample("", offset, factors)] * bool(offset.any())
        return samples

    def _columns(self, names: Sequence[str | None]) -> Array:
        return np.array([self._model.parameters.index(str(name)) for name in names])
