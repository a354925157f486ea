"""Exact changes of an SLLS's nuisance parameters: another expansion point, other units, or a fixed value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hepsl.models.modifiers import Impacts, Modifier
from hepsl.models.spec import Channel, ModelSpec, Sample


@dataclass(frozen=True)
class Move:
    """The parameter is expanded about `to` and renamed `name`; one unit of the new is `unit` of the old.

    Without a name it is fixed at `to`, and leaves the record.
    """

    to: float
    name: str | None
    unit: float = 1.0


def moved_channels(spec: ModelSpec, moves: Mapping[str, Move]) -> tuple[Channel, ...]:
    start = {parameter.name: parameter.init for parameter in spec.parameters}

    def moved(sample: Sample) -> Sample:
        yields = sample.yields
        modifiers: list[Modifier] = []
        for impacts in sample.modifiers:
            if not isinstance(impacts, Impacts):
                modifiers.append(impacts)
                continue
            steps = [moves.get(name, Move(start[name], name)) for name in impacts.parameters]
            distance = np.array(
                [step.to - start[name] for step, name in zip(steps, impacts.parameters, strict=True)]
            )
            shift = np.bincount(impacts.bins, impacts.values * distance, len(yields))
            curved = (yields > 0) & impacts.exponential
            growth = np.exp(np.where(curved, shift / np.where(curved, yields, 1), 0))
            yields = np.where(curved, yields * growth, yields + shift)
            values = impacts.values * growth[impacts.bins] * [step.unit for step in steps]
            kept = np.array([step.name is not None for step in steps], dtype=bool)
            names = tuple(step.name for step in steps if step.name is not None)
            modifiers.append(replace(impacts, parameters=names, bins=impacts.bins[kept], values=values[kept]))
        return replace(sample, yields=yields, modifiers=tuple(modifiers))

    return tuple(replace(channel, samples=tuple(map(moved, channel.samples))) for channel in spec.channels)
