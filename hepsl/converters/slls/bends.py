"""How the yields behind an SLLS curve, for combinations, which pull shared parameters away from the expansion point."""

from collections.abc import Container
from dataclasses import replace
from itertools import compress

import numpy as np

from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Impacts
from hepsl.models.spec import Channel, ModelSpec, Sample

_DIRECTIONS = 8
_STRAIGHT = 0.05
_STEP = 1.1
"""In units of each constraint's width."""


def with_bends(spec: ModelSpec, model: BinnedModel) -> ModelSpec:
    """`spec` is `model` linearised. Each sample gets the bend k that best gives y + s + k·s²/2y for a shift s."""
    parameters = model.parameters
    x = np.array([parameter.init for parameter in spec.parameters])
    room = 0.9 * np.minimum(x - parameters.lower, parameters.upper - x)
    free = np.array([not parameter.fixed for parameter in spec.parameters]) & parameters.constrained
    size = np.where(free, np.minimum(_STEP * parameters.spread, room), 0)
    centre = model.bare_cells(x)[0]
    second_difference, exponential = np.zeros((2, len(centre)))
    # Over the rows of a Hadamard matrix, most products of two parameters cancel.
    for row in range(_DIRECTIONS):
        step = size * np.resize([(-1) ** (row & column).bit_count() for column in range(_DIRECTIONS)], len(x))
        up, down = model.bare_cells(x + step)[0], model.bare_cells(x - step)[0]
        exponential += np.divide((up - down) ** 2 / 4, centre, out=np.zeros_like(centre), where=centre > 1e-9)
        second_difference += up + down - 2 * centre
    overlap, norm = exponential * second_difference, exponential**2
    channels, start = [], 0
    for channel in spec.channels:
        samples = []
        for sample in channel.samples:
            own = slice(start, start := start + len(sample.yields))
            bend = overlap[own].sum() / norm[own].sum() if norm[own].any() else 0.0
            bend = round(float(np.clip(np.nan_to_num(bend), 0, 1)), 2)
            modifiers = [replace(m, bend=bend) if isinstance(m, Impacts) else m for m in sample.modifiers]
            samples.append(replace(sample, modifiers=tuple(modifiers)))
        channels.append(replace(channel, samples=tuple(samples)))
    return replace(spec, channels=tuple(channels))


def curved(channel: Channel, names: Container[str]) -> Channel:
    """With the bends restored in the parameters named: a share k of each sample moves exponentially in them."""
    return replace(
        channel, samples=tuple(part for sample in channel.samples for part in _split(sample, names))
    )


def _split(sample: Sample, names: Container[str]) -> list[Sample]:
    blocks = [modifier for modifier in sample.modifiers if isinstance(modifier, Impacts)]
    if len(blocks) != 1 or blocks[0].exponential or blocks[0].bend < _STRAIGHT:
        return [sample]
    impacts, exact = blocks[0], [modifier for modifier in sample.modifiers if modifier is not blocks[0]]
    share, positive = impacts.bend, np.maximum(sample.yields, 0)
    # A slope beyond the yield is that of a nearly empty bin, where an exponential would blow up.
    moved = np.array([name in names for name in impacts.parameters], dtype=bool)
    moved &= np.abs(impacts.values) < positive[impacts.bins]
    if not moved.any():
        return [sample]
    straight = replace(impacts, values=impacts.values * (1 - share * moved), bend=0.0)
    bent = Impacts(
        tuple(compress(impacts.parameters, moved)), impacts.bins[moved], share * impacts.values[moved], True
    )
    return [
        replace(sample, yields=sample.yields - share * positive, modifiers=(*exact, straight)),
        replace(sample, name=f"{sample.name} (curved)", yields=share * positive, modifiers=(*exact, bent)),
    ]
