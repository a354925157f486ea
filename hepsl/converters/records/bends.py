"""The `bend` of a version 1 SLLS, which gives its combinations back some of the curvature that it left out."""

from collections.abc import Container
from dataclasses import replace
from itertools import compress

import numpy as np

from hepsl.models.modifiers import Impacts
from hepsl.models.spec import Channel, Sample

_MIN_BEND = 0.05
"""A smaller bend is not worth a second sample."""


def curved(channel: Channel, names: Container[str]) -> Channel:
    """`channel` with its curvature restored in the parameters `names`: the share `bend` of a sample is exponential in them."""
    return replace(
        channel, samples=tuple(part for sample in channel.samples for part in _split(sample, names))
    )


def _split(sample: Sample, names: Container[str]) -> list[Sample]:
    blocks = sample.impacts
    if len(blocks) != 1 or blocks[0].exponential or blocks[0].bend < _MIN_BEND:
        return [sample]
    impacts, exact = blocks[0], sample.exact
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
