"""Other settings for a model's parameters, under which every point keeps its yields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hepsl.models.modifiers import Impacts, Interpolated
from hepsl.models.parameters import Parameter
from hepsl.models.spec import ModelSpec, Sample


def restarted_spec(spec: ModelSpec, items: Sequence[Parameter], pois: Sequence[str]) -> ModelSpec:
    """With `items` in place of its parameters, and `pois` as those of interest."""
    steps = {new.name: new.init - old.init for old, new in zip(spec.parameters, items, strict=True)}
    channels = (replace(c, samples=tuple(_restarted(s, steps) for s in c.samples)) for c in spec.channels)
    return ModelSpec(tuple(channels), tuple(items), tuple(pois))


def _restarted(sample: Sample, steps: Mapping[str, float]) -> Sample:
    """Slopes are taken about the parameters' starts, so a start that moves takes the yields along."""
    moved = [impacts for impacts in sample.impacts if any(steps[name] for name in impacts.parameters)]
    if not moved:
        return sample
    shifts, growths = zip(*(impacts.response(sample.yields, steps) for impacts in moved), strict=True)
    growth = np.prod(growths, axis=0)
    # The exponential that the yields absorb also multiplied whatever is added to them.
    modifiers = (m.scaled(growth) if isinstance(m, Impacts | Interpolated) else m for m in sample.modifiers)
    return replace(sample, yields=(sample.yields + sum(shifts)) * growth, modifiers=tuple(modifiers))
