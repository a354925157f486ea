"""An SL has only bins, and a workspace has channels."""

import re
from itertools import groupby

import numpy as np

from hepsl.converters.compress.thresholds import MAX_SKEWED_BINS
from hepsl.models.simplified.sl import SLModel
from hepsl.models.spec import Channel


def channels_of(model: SLModel, skewed: bool) -> list[tuple[Channel, slice]]:
    """Bins named SR[0], SR[1], … are the channel SR again. Any other bin is a channel."""
    sizes: list[tuple[str, int]] = []
    for stem, run in groupby(model.bins, lambda name: re.sub(r"\[\d+\]$", "", name)):
        names = list(run)
        whole = names == [f"{stem}[{at}]" for at in range(len(names))] and stem not in model.bins
        fits = len(names) > 1 and not (skewed and len(names) > MAX_SKEWED_BINS)
        sizes += [(stem, len(names))] if whole and fits else [(name, 1) for name in names]
    stops, counts = np.cumsum([size for _, size in sizes]).tolist(), model.observations.counts
    spans = [slice(stop - size, stop) for (_, size), stop in zip(sizes, stops, strict=True)]
    return [(Channel(name, counts[rows], ()), rows) for (name, _), rows in zip(sizes, spans, strict=True)]
