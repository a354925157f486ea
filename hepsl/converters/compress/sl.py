"""An SL in the terms of a workspace: a histosys is exactly linear, and a product of normsys is an exponential.

Two exponentials make the square in each bin's bθ + cθ², since cosh(rθ) = 1 + r²θ²/2 for a small rate r.
"""

from collections.abc import Sequence

import numpy as np

from hepsl.converters.compress.directions import principal_directions, unit_normals
from hepsl.converters.compress.sample_sum import HISTOSYS, NORMSYS
from hepsl.converters.compress.sl_channels import channels_of
from hepsl.converters.compress.thresholds import COSH_RATE, MIN_SKEW, ROUNDING
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Modifier, Scale, Variation
from hepsl.models.parameters import Parameter
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_coefficients import Coefficients
from hepsl.models.spec import Channel, ModelSpec, Sample


class CompressedSL:
    def __init__(self, model: SLModel, x: Array) -> None:
        """`model` has no signal, and `x` is the anchor. The parameters of skewed partitions are kept, and the others
        are compressed if they are more than the bins."""
        here = model.expand(x)
        skewed = np.zeros(len(x), dtype=bool)
        for group, (_, by_parameter) in zip(model.groups.values(), model.thetas(x), strict=True):
            skewed |= by_parameter[_quadratic_terms(group) != 0].any(axis=0)
        rotation = np.eye(len(x))
        if (~skewed).sum() > len(model.bins):
            linear = rotation[:, ~skewed] @ principal_directions(here.jacobian[:, ~skewed])
            rotation = np.hstack([rotation[:, skewed], linear])
        start = x @ rotation
        self._normals = unit_normals("combined", start, ())
        self._names, self._rotation = model.parameters.names, rotation
        slopes = here.jacobian @ rotation
        yields, curved = here.yields - slopes @ start, []
        for group, (_, by_parameter) in zip(model.groups.values(), model.thetas(x), strict=True):
            c, root = _quadratic_terms(group), by_parameter @ rotation
            curved += [(c / COSH_RATE**2, side * COSH_RATE * root) for side in (1, -1)]
            yields = yields - 2 * c / COSH_RATE**2
        self._layout = channels_of(model, any(sizes.any() for sizes, _ in curved))
        channels = []
        for channel, rows in self._layout:
            samples = [Sample("background", yields[rows], _shifts(self._normals, slopes[rows]))]
            for sizes, exponents in curved:
                for at in np.flatnonzero(sizes[rows]):
                    exponent, data = exponents[rows][at], np.zeros(len(channel.observed))
                    data[at] = sizes[rows][at] * np.exp(-exponent @ start)
                    factors = tuple(
                        Variation(p.name, NORMSYS, np.expm1(-rate), np.expm1(rate))
                        for p, rate in zip(self._normals, exponent.tolist(), strict=True)
                        if rate
                    )
                    samples.append(Sample(f"skewness_{len(samples)}", data, factors))
            channels.append(_with_samples(channel, samples))
        self.background = ModelSpec((), tuple(self._normals)).with_channels(channels)

    def signal(self, model: SLModel, x: Array | None = None) -> ModelSpec:
        """The signal of an SL with this background, to first order about `x`."""
        point = (model.parameters.init if x is None else x).copy()
        point[model.poi] = 0
        normal = np.arange(len(point)) != model.poi
        shifts = model.signal_slopes(point)[:, normal]
        yields = model.expand(point).jacobian[:, model.poi] - shifts @ point[normal]
        # Where the signal shares parameters with the background, the background's are mixtures of the model's.
        mixing = np.eye(normal.sum()) if model.correlation is None else model.correlation.mixing
        rows = [model.parameters.index(name) - 1 for name in self._names]
        left, _, right = np.linalg.svd(mixing[rows].T @ self._rotation, full_matrices=False)
        shared = left @ right
        rest = shifts - shifts @ shared @ shared.T
        rest[np.abs(rest) < ROUNDING * np.abs(shifts).max(initial=0)] = 0
        more = principal_directions(rest)
        normals = [*self._normals, *unit_normals("signal_combined", point[normal] @ more, ())]
        shifts = shifts @ np.hstack([shared, more])
        shifts[np.abs(shifts) < ROUNDING * np.abs(yields).max()] = 0
        poi = model.parameters.items[model.poi]
        channels = [
            _with_samples(
                channel,
                [Sample("signal", yields[rows], (Scale((poi.name,)), *_shifts(normals, shifts[rows])))],
            )
            for channel, rows in self._layout
        ]
        return ModelSpec((), (poi, *normals), (poi.name,)).with_channels(channels)


def _quadratic_terms(group: Coefficients) -> Array:
    return group.c * (np.abs(group.c) > MIN_SKEW * group.b)


def _shifts(normals: Sequence[Parameter], slopes: Array) -> tuple[Modifier, ...]:
    pairs = zip(normals, slopes.T, strict=True)
    return tuple(Variation(p.name, HISTOSYS, -shift, shift, "add") for p, shift in pairs if shift.any())


def _with_samples(channel: Channel, samples: Sequence[Sample]) -> Channel:
    return Channel(channel.name, channel.observed, tuple(samples), role="signal")
