"""A record as plain matrices about one point, for programs that take fewer kinds of term."""

from dataclasses import dataclass

import numpy as np

from hepsl.converters.linearise import linearised
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Impacts, Modifier
from hepsl.models.parameters import Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample


@dataclass(frozen=True, eq=False)
class Component:
    """norms · (yields + slopes · (nuisance parameters − their start)), over all bins."""

    norms: tuple[Modifier, ...]
    yields: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class FlatRecord:
    """Samples with the same norms are added up, which a linear model does not notice. The background is first."""

    channels: tuple[Channel, ...]
    """Without samples."""
    pois: tuple[Parameter, ...]
    nuisances: tuple[Parameter, ...]
    """Those that float. Each starts at the expansion point."""
    components: tuple[Component, ...]

    @classmethod
    def about(cls, model: Likelihood, x: Array) -> "FlatRecord":
        """A parameter that `x` has on a bound is held there, since the other programs may know no bounds."""
        spec = linearised(model, x)
        pois = tuple(next(p for p in spec.parameters if p.name == name) for name in spec.pois)
        nuisances = tuple(
            p
            for p in spec.parameters
            if p.name not in spec.pois and not p.fixed and p.lower < p.init < p.upper
        )
        column = {parameter.name: at for at, parameter in enumerate(nuisances)}
        size = sum(len(channel.observed) for channel in spec.channels)
        components = {"": Component((), np.zeros(size), np.zeros((size, len(column))))}
        start = 0
        for channel in spec.channels:
            for sample in channel.samples:
                (impacts,), norms = sample.impacts, tuple(sample.exact)
                key = "*".join(sorted(repr(norm.to_document()) for norm in norms))
                if key not in components:
                    components[key] = Component(norms, np.zeros(size), np.zeros((size, len(column))))
                components[key].yields[start : start + len(sample.yields)] += sample.yields
                columns = np.array([column.get(name, -1) for name in impacts.parameters], dtype=int)
                kept = columns >= 0
                np.add.at(
                    components[key].slopes, (start + impacts.bins[kept], columns[kept]), impacts.values[kept]
                )
            start += len(channel.observed)
        bare = tuple(Channel(c.name, c.observed, (), c.bins, c.covariance, c.role) for c in spec.channels)
        return cls(bare, pois, nuisances, tuple(components.values()))

    def spans(self) -> list[tuple[Channel, slice]]:
        stops = np.cumsum([len(channel.observed) for channel in self.channels]).tolist()
        return [
            (c, slice(stop - len(c.observed), stop)) for c, stop in zip(self.channels, stops, strict=True)
        ]

    def spec(self) -> ModelSpec:
        names = np.array([parameter.name for parameter in self.nuisances], dtype=object)
        channels = []
        for channel, rows in self.spans():
            samples = []
            for at, component in enumerate(self.components):
                bins, columns = np.nonzero(component.slopes[rows])
                impacts = Impacts(tuple(names[columns]), bins, component.slopes[rows][bins, columns])
                samples.append(
                    Sample(component_name(at), component.yields[rows], (*component.norms, impacts))
                )
            channels.append(
                Channel(channel.name, channel.observed, tuple(samples), channel.labels, channel.covariance)
            )
        return ModelSpec(tuple(channels), (*self.pois, *self.nuisances), tuple(poi.name for poi in self.pois))


def component_name(position: int) -> str:
    return "background" if position == 0 else "signal" if position == 1 else f"signal_{position}"
