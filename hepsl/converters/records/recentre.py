"""Exact changes of an SLLS's nuisance parameters: another expansion point, other units, or a fixed value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hepsl.models.modifiers import Modifier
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
    """The channels of `spec`, with their `Impacts` restated by `moves`, which is by parameter. No yield changes."""
    start = {parameter.name: parameter.init for parameter in spec.parameters}

    moves = {name: moves.get(name, Move(value, name)) for name, value in start.items()}
    steps = {name: move.to - start[name] for name, move in moves.items()}

    def moved(sample: Sample) -> Sample:
        yields = sample.yields
        restated: dict[Modifier, Modifier] = {}
        for impacts in sample.impacts:
            shift, growth = impacts.response(yields, steps)
            yields = (yields + shift) * growth
            own = [moves[name] for name in impacts.parameters]
            values = impacts.scaled(growth).values * [move.unit for move in own]
            kept = np.array([move.name is not None for move in own], dtype=bool)
            names = tuple(move.name for move in own if move.name is not None)
            restated[impacts] = replace(
                impacts, parameters=names, bins=impacts.bins[kept], values=values[kept]
            )
        return replace(sample, yields=yields, modifiers=tuple(restated.get(m, m) for m in sample.modifiers))

    return tuple(replace(channel, samples=tuple(map(moved, channel.samples))) for channel in spec.channels)
