"""The numbers in a TH1, TH2, TH3 or TGraph."""

import re
from dataclasses import dataclass

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.readers.root.objects import RootObject

_HISTOGRAM = re.compile(r"TH([123])[CSILFD]")
_AXES = ("fXaxis", "fYaxis", "fZaxis")


def dimensions(kind: str | None) -> int:
    """Of a class of histograms. It is 0 for any other, such as a TProfile."""
    found = _HISTOGRAM.fullmatch(kind or "")
    return int(found[1]) if found else 0


@dataclass(frozen=True, eq=False)
class TH1:
    """Of any dimension. Its arrays are indexed by x, y and z, and have no underflow or overflow."""

    values: Array
    sumw2: Array | None
    edges: tuple[Array, ...]
    outside: float
    """The content of the underflow and overflow bins."""


def histogram(stored: RootObject, most_bins: int = caps.BINS) -> TH1:
    label = stored.buffer.label
    if not dimensions(stored.kind):
        raise InputError(f"{label} is a {stored.kind}, and only TH1, TH2 and TH3 histograms are supported")
    axes = [stored.child(name) for name in _AXES[: dimensions(stored.kind)]]
    sizes, cells, bins = [axis.integer("fNbins") for axis in axes], 1, 1
    for size in sizes:
        cells, bins = cells * (max(size, 0) + 2), bins * size
    caps.require_at_most(bins, most_bins, f"{label}: the number of bins")
    values, sumw2 = stored.array("fArray"), stored.array("fSumw2")
    if min(sizes) < 1 or values.shape != (cells,) or sumw2.shape not in ((0,), (cells,)):
        raise stored.damaged("its content does not match its axes")
    if stored.get("fBuffer") is not None and stored.array("fBuffer")[:1].sum() > 0:
        raise InputError(
            f"{label} has entries that are not yet in its bins; call BufferEmpty() before writing it"
        )
    # ROOT stores them with x running fastest.
    shape, inner = [size + 2 for size in sizes], (slice(1, -1),) * len(sizes)
    values = values.reshape(shape, order="F")
    inside = values[inner].copy()
    values[inner] = 0
    return TH1(
        inside,
        sumw2.reshape(shape, order="F")[inner] if len(sumw2) else None,
        tuple(map(_edges, axes, sizes)),
        float(sum(values[np.isfinite(values)].tolist())),
    )


def bin_labels(stored: RootObject, axis: int = 0) -> list[str] | None:
    """Of a histogram, if each bin has one."""
    found = stored.child(_AXES[axis])
    if found.get("fLabels") is None:
        return None
    # A label knows its bin, and the list is in the order in which they were set.
    labels = found.children("fLabels")
    size, by_bin = found.integer("fNbins"), {one.integer("fUniqueID"): one.text("fString") for one in labels}
    if len(labels) != size:
        return None
    if by_bin.keys() == set(range(1, size + 1)):
        return [by_bin[at] for at in range(1, size + 1)]
    return [one.text("fString") for one in labels]


def graph_values(stored: RootObject) -> Array:
    """The y of each point."""
    if not stored.kind.startswith("TGraph") or stored.kind.startswith("TGraph2D"):
        raise InputError(f"{stored.buffer.label} is a {stored.kind}, and no TGraph")
    caps.require_at_most(
        stored.integer("fNpoints"), caps.BINS, f"{stored.buffer.label}: the number of points"
    )
    return stored.array("fY") if stored.integer("fNpoints") else np.zeros(0)


def _edges(axis: RootObject, size: int) -> Array:
    edges = axis.array("fXbins")
    if edges.shape != (size + 1,):
        low, high = axis.number("fXmin"), axis.number("fXmax")
        if not abs(high - low) < 1e300:
            raise axis.damaged("its range is not finite")
        edges = np.arange(size + 1) * ((high - low) / size) + low
        edges[-1] = high
    elif np.isnan(edges).any():
        raise axis.damaged("an edge is not a number")
    return edges
