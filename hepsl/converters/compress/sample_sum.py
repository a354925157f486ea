"""A sum of samples in the form of one:

    plain factors · Π normsys(θ) · (yields + Σ histosys(θ))

θ are the variations that are kept, and unit normals z that stand for all other constrained parameters. At the
anchor it has its parts' yields and slopes. Away from it, that is exact only if the parts have the same normsys.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hepsl.converters.compress.plain_factors import Scales
from hepsl.converters.compress.thresholds import MAX_LOG_SLOPE, ROUNDING
from hepsl.models.arrays import Array
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.modifiers import Modifier, Scale, Variation
from hepsl.models.spec import Sample

NORMSYS, HISTOSYS = "poly_exponential", "poly_linear"
ENDS = (-1.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class SampleSum:
    """One sample, or a sum of them, without its plain factors. Arrays of three are at `ENDS`."""

    yields: Array
    slopes: Array
    """(bins, the model's parameters)."""
    varied: Array
    """(bins, 3, kept variations)."""
    factors: Array
    """(3, kept variations): the sum over the bins, if only the factors on the whole sample moved."""
    growth: Array
    """(the model's parameters): the slopes of the sum over the bins, as far as they are an exponential's."""

    def __add__(self, other: "SampleSum") -> "SampleSum":
        return SampleSum(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def as_sample(
        self,
        scales: Scales,
        names: list[str],
        anchor: Array,
        exact: Sequence[int],
        linear: Array,
        steps: Array,
    ) -> Sample:
        """`names` and `anchor` are of the θ. `exact` and `linear` are the places of the model's parameters that are
        kept and compressed, and `steps` is (linear, z): how far each z moves those."""
        count = len(exact)
        rate = self.growth[linear] @ steps / (np.abs(self.yields).sum() + 1e-100)
        rate = np.clip(rate, -MAX_LOG_SLOPE, MAX_LOG_SLOPE)
        ends = np.hstack([self.factors / self.factors[1], np.exp(np.outer(ENDS, rate))])
        factor, factor_slope = _interpolated(NORMSYS, ends[0] - 1, ends[2] - 1, anchor)
        base = self.yields / factor.prod()
        varied = self.varied * (factor / factor.prod() / ends)[:, :count]
        down, up = np.zeros((2, len(base), len(names)))
        down[:, :count], up[:, :count] = varied[:, 0] - varied[:, 1], varied[:, 2] - varied[:, 1]
        slopes = np.hstack([self.slopes[:, exact], self.slopes[:, linear] @ steps]) / factor.prod()
        missing = (
            slopes - np.outer(base, factor_slope / factor) - _interpolated(HISTOSYS, down, up, anchor)[1]
        )
        down, up = down - missing, up + missing
        yields = base - (_interpolated(HISTOSYS, down, up, anchor)[0] - 1).sum(axis=1)
        modifiers: list[Modifier] = [Scale(names) for names in scales]
        for at in np.flatnonzero(np.abs(ends - 1).max(axis=0) > ROUNDING):
            modifiers.append(Variation(names[at], NORMSYS, ends[0, at] - 1, ends[2, at] - 1))
        for at in np.flatnonzero(
            (np.abs(down) + np.abs(up) > ROUNDING * np.abs(base)[:, None] + 1e-13).any(axis=0)
        ):
            modifiers.append(Variation(names[at], HISTOSYS, down[:, at], up[:, at], "add"))
        return Sample("", yields, tuple(modifiers))


def common_factors(sample: Sample, kept: Sequence[str], anchor: Array) -> Array:
    """The sample's normsys in each of `kept` at `ENDS`, over its value at the `anchor`: shape (3, kept)."""
    column = {name: place for place, name in enumerate(kept)}
    ratios = np.ones((3, len(column)))
    kinds = defaultdict(list)
    for m in sample.modifiers:
        if isinstance(m, Variation) and m.is_common_factor and m.parameter in column and m.power == 1:
            kinds[m.interpolation].append((column[m.parameter], m.down, m.up, m.rate))
    for kind, found in kinds.items():
        places, down, up, rate = map(np.array, zip(*found, strict=True))
        at = [np.full(len(places), end) for end in ENDS] + [anchor[places]]
        *ends, here = (_interpolated(kind, down, up, rate * one)[0] for one in at)
        usable = np.min([*ends, here], axis=0) > 0
        np.multiply.at(ratios.T, places[usable], (np.array(ends)[:, usable] / here[usable]).T)
    return ratios


def _interpolated(kind: str, down: Array, up: Array, x: Array) -> tuple[Array, Array]:
    """The factor and its slope, for arrays of any shape."""
    down, up, x = np.broadcast_arrays(down, up, x)
    interpolation = INTERPOLATIONS[kind]
    value, slope, _ = interpolation.derivatives(
        x.ravel(), interpolation.coefficients(down.ravel(), up.ravel())
    )
    return value.reshape(x.shape), slope.reshape(x.shape)
