"""The parameters that multiply a sample in a workspace too: a normfactor, a staterror or a shapesys."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hepsl.converters.compress.thresholds import NORMFACTOR_TOLERANCE
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Modifier, Scale
from hepsl.models.simplified.slls import is_pool
from hepsl.models.spec import Channel, Sample

Scales = tuple[tuple[str | None, ...], ...]
"""The parameters of each plain factor."""


class PlainFactors:
    def __init__(self, model: BinnedModel, x: Array, free: Array, on_bins: Sequence[Scale]) -> None:
        """`free` marks the parameters without a constraint. `on_bins` are the `bin_factors` that are kept."""
        self._model, self._x, self._free = model, x, free
        self._bin_factors = {scale.parameters for scale in on_bins}

    def product(self, scales: Scales, size: int) -> Array:
        index, product = self._model.parameters.index, np.ones(size)
        for names in scales:
            product = product * [1.0 if name is None else self._x[index(name)] for name in names]
        return product

    def of(self, sample: Sample) -> Scales:
        spec, index = self._model.spec, self._model.parameters.index
        scales = [modifier for modifier in sample.modifiers if isinstance(modifier, Scale)]
        if any(spec.is_signal_norm(m) and m not in scales for m in sample.modifiers):
            raise InputError("pyhf has no formulas for norms; export with --to fastprof")

        def stays(scale: Scale) -> bool:
            if scale.parameters in self._bin_factors or spec.is_signal_norm(scale):
                return True
            name = scale.parameters[0]
            return (
                len(scale.parameters) == 1
                and name is not None
                and self._free[index(name)]
                and self._x[index(name)] != 0
            )

        found = [scale.parameters for scale in map(_whole, scales) if stays(scale)]
        return tuple(sorted([*found, *((name,) for name in self._norms_in_exponent(sample))], key=str))

    def _norms_in_exponent(self, sample: Sample) -> list[str]:
        """A normfactor cannot stand in an exponent, so one that was put there becomes a plain factor again."""
        parameters, found = self._model.parameters, []
        for impacts in (one for one in sample.impacts if one.exponential):
            names = np.array(impacts.parameters)
            for name in dict.fromkeys(impacts.parameters):
                at, own = parameters.index(name), names == name
                if self._free[at] and self._x[at]:
                    slopes = np.bincount(impacts.bins[own], impacts.values[own], len(sample.yields))
                    found += [name] * np.allclose(
                        slopes * parameters.init[at], sample.yields, rtol=NORMFACTOR_TOLERANCE
                    )
        return found


def bin_factors(model: BinnedModel) -> list[Scale]:
    """The per-bin factors of `model` that are a staterror or a shapesys to pyhf."""
    uses: dict[str, list[tuple[Channel, Modifier]]] = defaultdict(list)
    for channel, sample in sorted(model.spec.samples(), key=lambda pair: is_pool(pair[1])):
        for modifier in sample.modifiers:
            modifier = _whole(modifier) if isinstance(modifier, Scale) else modifier
            for name in modifier.names():
                # Its own channel's pool can hand its slope back to it.
                if not (is_pool(sample) and uses[name] and uses[name][0][0] is channel):
                    uses[name].append((channel, modifier))
    found = {}
    for (channel, scale), *_ in uses.values():
        if not isinstance(scale, Scale) or len(set(scale.names())) != len(channel.observed):
            continue
        if not all(name in model.parameters for name in scale.names()):
            continue
        own = [model.parameters.items[model.parameters.index(name)] for name in scale.names()]
        alike = all(
            c is channel and isinstance(m, Scale) and m.parameters == scale.parameters
            for p in own
            for c, m in uses[p.name]
        )
        constraints = [p.constraint for p in own if not p.fixed]
        staterror = all(c and c.kind == "gaussian" and c.aux == 1 for c in constraints)
        shapesys = len(uses[own[0].name]) == 1 and all(
            c and c.kind == "poisson" and np.isclose(c.aux, c.width) for c in constraints
        )
        if alike and (staterror or shapesys) and all(p.init == 1 for p in own if p.fixed):
            found[scale.parameters] = scale
    return list(found.values())


def _whole(scale: Scale) -> Scale:
    """With the bins put back in which a slimmed record has pooled it."""
    stem = next(iter(scale.names()), "").rpartition("[")[0]
    names = tuple(f"{stem}[{at}]" for at in range(len(scale.parameters)))
    is_part = all(own in (None, name) for own, name in zip(scale.parameters, names, strict=True))
    return Scale(names) if scale.is_per_bin and is_part else scale
