"""Samples with the same plain factors become one:

    plain factors · Π normsys(θ) · (yields + Σ histosys(θ))

θ are the variations that are kept, and unit normals z that stand for all other constrained parameters. At the
anchor the merged sample has its parts' yields and slopes. It also has their yields where one kept θ is −1, 0 or 1.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hepsl.converters.slls.linearise import cells_and_slopes, gaussian_at
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.engine.compiler import is_common_factor
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.modifiers import Formula, Impacts, Modifier, Scale, Variation
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import ModelSpec, Sample

NORMSYS, HISTOSYS = "poly_exponential", "poly_linear"
_ENDS = (-1.0, 0.0, 1.0)
_Scales = tuple[tuple[str | None, ...], ...]
"""The parameters of each plain factor."""
_ROUNDING = 1e-9
_LEAST_SLOPE = 1e-5
_NEARLY = 0.1
"""How far tuning may have taken a normalisation's slopes from those of a plain factor."""
_STEEPEST = 1.0
"""Of an exponential, per σ. Beyond it a normsys is none."""


@dataclass(frozen=True, eq=False)
class _SampleSum:
    """One sample, or a sum of them, without its plain factors. Arrays of three are at `_ENDS`."""

    yields: Array
    slopes: Array
    """(bins, the model's parameters)."""
    varied: Array
    """(bins, 3, kept variations)."""
    factors: Array
    """(3, kept variations): the sum over the bins, if only the factors on the whole sample moved."""
    growth: Array
    """(the model's parameters): the slopes of the sum over the bins, as far as they are an exponential's."""

    def __add__(self, other: "_SampleSum") -> "_SampleSum":
        return _SampleSum(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


class MergedSamples:
    """The background's or the signal's samples of a model, at one point."""

    def __init__(
        self, model: BinnedModel, x: Array, kept: Collection[str], factors: Sequence[Scale], signal: bool
    ) -> None:
        parameters = model.parameters
        self._model, self._x = model, x.copy()
        self._x[list(parameters.pois)] = 1
        self._bin_factors = {scale.parameters for scale in factors}
        # A parameter that rests on a bound is held there, since z knows no bounds.
        floating = ~parameters.fixed & (parameters.lower < x) & (x < parameters.upper)
        floating[list(parameters.pois)] = False
        self.free = floating & ~parameters.constrained
        in_factors = {name for scale in factors for name in scale.names()}
        self._exact = [
            at
            for at, p in enumerate(parameters.items)
            if p.name in kept and not p.fixed and p.constraint == Constraint() and p.name not in in_factors
        ]
        linear = floating & parameters.constrained & [name not in in_factors for name in parameters.names]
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

    def spec(self, normals: Sequence[Parameter], rotation: Array, stem: str) -> ModelSpec:
        """`rotation` is (linear parameters, normals)."""
        channels, parameters = [], self._model.parameters
        for channel, groups in zip(self._model.spec.channels, self._merged, strict=True):
            samples = [
                self._sample(f"{stem}_{at + 1}" if at else stem, scales, part, normals, rotation)
                for at, (scales, part) in enumerate(groups.items())
            ]
            samples += self._scaled_by_free(groups, samples) if stem == "background" else []
            channels.append(replace(channel, samples=tuple(samples)))
        started = [
            p if at in parameters.pois else replace(p, init=value)
            for at, (p, value) in enumerate(zip(parameters.items, self._x.tolist(), strict=True))
        ]
        return ModelSpec((), (*started, *normals), self._model.spec.pois).with_channels(channels)

    def _product(self, scales: _Scales, size: int) -> Array:
        index, product = self._model.parameters.index, np.ones(size)
        for names in scales:
            product = product * [1.0 if name is None else self._x[index(name)] for name in names]
        return product

    def _plain_factors(self, sample: Sample) -> _Scales:
        spec, index = self._model.spec, self._model.parameters.index
        if any(isinstance(m, Formula) and spec.is_signal_norm(m) for m in sample.modifiers):
            raise InputError("pyhf has no formulas for norms; export with --to fastprof")

        def stays(scale: Scale) -> bool:
            if scale.parameters in self._bin_factors or spec.is_signal_norm(scale):
                return True
            name = scale.parameters[0]
            return (
                len(scale.parameters) == 1
                and name is not None
                and self.free[index(name)]
                and self._x[index(name)] != 0
            )

        found = [m.parameters for m in sample.modifiers if isinstance(m, Scale) and stays(m)]
        return tuple(sorted([*found, *((name,) for name in self._norms_in_exponent(sample))], key=str))

    def _norms_in_exponent(self, sample: Sample) -> list[str]:
        """A normfactor cannot stand in an exponent, so one that was put there becomes a plain factor again."""
        parameters, found = self._model.parameters, []
        for impacts in (m for m in sample.modifiers if isinstance(m, Impacts) and m.exponential):
            names = np.array(impacts.parameters)
            for name in dict.fromkeys(impacts.parameters):
                at, own = parameters.index(name), names == name
                if self.free[at] and self._x[at]:
                    slopes = np.bincount(impacts.bins[own], impacts.values[own], len(sample.yields))
                    found += [name] * np.allclose(slopes * parameters.init[at], sample.yields, rtol=_NEARLY)
        return found

    def _merge(self, signal: bool) -> list[dict[_Scales, _SampleSum]]:
        model, x, count = self._model, self._x, len(self._exact)
        values, jacobian = cells_and_slopes(model, x)
        points = np.tile(x[:, None], (1, 3 * count + 1))
        points[np.tile(self._exact, 3).astype(int), np.arange(3 * count)] = np.repeat(_ENDS, count)
        varied, start, merged = iter(model.sample_yields(points)), 0, []
        for channel in model.spec.channels:
            groups: dict[_Scales, _SampleSum] = {}
            size = len(channel.observed)
            for sample in channel.samples:
                rows, at_ends = slice(start, start := start + size), next(varied)[:, :-1]
                if model.spec.is_signal(sample) != signal:
                    continue
                scales = self._plain_factors(sample)
                product = self._product(scales, size)[:, None]
                yields, slopes = values[rows] / product[:, 0], jacobian[rows].toarray() / product
                for names in scales:
                    own = [model.parameters.index(name) for name in names if name]
                    # Of a normalisation that was in an exponent, a small slope is left.
                    rest = (
                        slopes[:, own] - yields[:, None] / x[own] if len(names) == 1 else np.zeros((size, 1))
                    )
                    slopes[:, own] = rest * (np.abs(rest) > _LEAST_SLOPE * np.abs(slopes[:, own]))
                exponential = any(isinstance(m, Impacts) and m.exponential for m in sample.modifiers)
                part = _SampleSum(
                    yields,
                    slopes,
                    (at_ends / product).reshape(size, 3, count),
                    (np.abs(yields).sum() + 1e-100) * self._common_factors(sample),
                    exponential * slopes[yields > 0].sum(axis=0),
                )
                groups[scales] = groups[scales] + part if scales in groups else part
            merged.append(groups)
        return merged

    def _common_factors(self, sample: Sample) -> Array:
        """(3, kept variations): over their values at the anchor."""
        column = {self._model.parameters.names[at]: place for place, at in enumerate(self._exact)}
        ratios = np.ones((3, len(column)))
        kinds = defaultdict(list)
        for m in sample.modifiers:
            if isinstance(m, Variation) and is_common_factor(m) and m.parameter in column and m.power == 1:
                kinds[m.interpolation].append((column[m.parameter], m.down, m.up, m.rate))
        for kind, found in kinds.items():
            places, down, up, rate = map(np.array, zip(*found, strict=True))
            at = [np.full(len(places), end) for end in _ENDS] + [self._x[self._exact][places]]
            *ends, anchor = (_interpolated(kind, down, up, rate * one)[0] for one in at)
            usable = np.min([*ends, anchor], axis=0) > 0
            np.multiply.at(ratios.T, places[usable], (np.array(ends)[:, usable] / anchor[usable]).T)
        return ratios

    def _sample(
        self, name: str, scales: _Scales, part: _SampleSum, normals: Sequence[Parameter], rotation: Array
    ) -> Sample:
        count, steps = len(self._exact), self.widths[:, None] * rotation
        names = [*(self._model.parameters.names[at] for at in self._exact), *(p.name for p in normals)]
        anchor = np.concatenate([self._x[self._exact], [p.init for p in normals]])
        rate = part.growth[self.linear] @ steps / (np.abs(part.yields).sum() + 1e-100)
        rate = np.clip(rate, -_STEEPEST, _STEEPEST)
        ends = np.hstack([part.factors / part.factors[1], np.exp(np.outer(_ENDS, rate))])
        factor, factor_slope = _interpolated(NORMSYS, ends[0] - 1, ends[2] - 1, anchor)
        base = part.yields / factor.prod()
        varied = part.varied * (factor / factor.prod() / ends)[:, :count]
        down, up = np.zeros((2, len(base), len(names)))
        down[:, :count], up[:, :count] = varied[:, 0] - varied[:, 1], varied[:, 2] - varied[:, 1]
        slopes = np.hstack([part.slopes[:, self._exact], part.slopes[:, self.linear] @ steps]) / factor.prod()
        missing = (
            slopes - np.outer(base, factor_slope / factor) - _interpolated(HISTOSYS, down, up, anchor)[1]
        )
        down, up = down - missing, up + missing
        yields = base - (_interpolated(HISTOSYS, down, up, anchor)[0] - 1).sum(axis=1)
        modifiers: list[Modifier] = [Scale(names) for names in scales]
        for at in np.flatnonzero(np.abs(ends - 1).max(axis=0) > _ROUNDING):
            modifiers.append(Variation(names[at], NORMSYS, ends[0, at] - 1, ends[2, at] - 1))
        for at in np.flatnonzero(
            (np.abs(down) + np.abs(up) > _ROUNDING * np.abs(base)[:, None] + 1e-13).any(axis=0)
        ):
            modifiers.append(Variation(names[at], HISTOSYS, down[:, at], up[:, at], "add"))
        return Sample(name, yields, tuple(modifiers))

    def _scaled_by_free(self, groups: dict[_Scales, _SampleSum], merged: Sequence[Sample]) -> list[Sample]:
        """A free parameter that is no plain factor scales a sample of its slopes."""
        if not groups:
            return []
        size, names = len(merged[0].yields), self._model.parameters.names
        slopes = np.sum(
            [part.slopes * self._product(key, size)[:, None] for key, part in groups.items()], axis=0
        )
        acting = np.flatnonzero(self.free & np.any(slopes, axis=0))
        samples = [Sample(f"scaled_by_{names[at]}", slopes[:, at], (Scale((names[at],)),)) for at in acting]
        return [*samples, Sample("offset", -slopes[:, acting] @ self._x[acting])] if samples else []


def _interpolated(kind: str, down: Array, up: Array, x: Array) -> tuple[Array, Array]:
    """The factor and its slope, for arrays of any shape."""
    down, up, x = np.broadcast_arrays(down, up, x)
    interpolation = INTERPOLATIONS[kind]
    value, slope, _ = interpolation.derivatives(
        x.ravel(), interpolation.coefficients(down.ravel(), up.ravel())
    )
    return value.reshape(x.shape), slope.reshape(x.shape)
