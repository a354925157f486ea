"""The numbers in a TH1, TH2, TH3 or TGraph."""

import math
import re
from dataclasses import dataclass

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.readers.root.objects import RootObject

_HISTOGRAM = re.compile(r"TH([123])[CSILFD]")
_LARGEST = 1e300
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
    labels: tuple[list[str] | None, ...]
    """Of each axis on which every bin has one."""
    outside: float
    """The content of the underflow and overflow bins."""


def histogram(stored: RootObject, most_bins: int = caps.BINS) -> TH1:
    label = stored.buffer.label
    if not (count := dimensions(stored.kind)):
        raise InputError(f"{label} is a {stored.kind}, and only TH1, TH2 and TH3 histograms are supported")
    edges, labels = zip(
        *(stored.child(name).derived(_axis, in_any_key=True) for name in _AXES[:count]), strict=True
    )
    caps.require_at_most(math.prod(len(one) - 1 for one in edges), most_bins, f"{label}: the number of bins")
    # With the underflow and the overflow. ROOT stores them with x running fastest.
    shape, inner = [len(one) + 1 for one in edges], (slice(1, -1),) * count
    values, sumw2 = stored.array("fArray"), stored.array("fSumw2")
    if values.shape != (math.prod(shape),) or sumw2.shape not in ((0,), values.shape):
        raise stored.damaged("its content does not match its axes")
    if stored.get("fBuffer") is not None and (stored.array("fBuffer")[:1] > 0).any():
        raise InputError(
            f"{label} has entries that are not yet in its bins; call BufferEmpty() before writing it"
        )
    values = values.reshape(shape, order="F")
    inside = values[inner].copy()
    values[inner] = 0
    outside = sum(filter(math.isfinite, values[values != 0].tolist()))
    return TH1(
        inside, sumw2.reshape(shape, order="F")[inner] if len(sumw2) else None, edges, labels, float(outside)
    )


def graph_values(stored: RootObject) -> Array:
    """The y of each point."""
    if not stored.kind.startswith("TGraph") or stored.kind.startswith("TGraph2D"):
        raise InputError(f"{stored.buffer.label} is a {stored.kind}, and no TGraph")
    caps.require_at_most(
        stored.integer("fNpoints"), caps.BINS, f"{stored.buffer.label}: the number of points"
    )
    return stored.array("fY") if stored.integer("fNpoints") else np.zeros(0)


def _axis(axis: RootObject) -> tuple[Array, list[str] | None]:
    size, edges = axis.integer("fNbins"), axis.array("fXbins")
    caps.require_at_most(size, caps.BINS, f"{axis.buffer.label}: the number of bins")
    if edges.shape != (size + 1,):
        low, high = axis.number("fXmin"), axis.number("fXmax")
        edges = np.linspace(low, high, size + 1) if size > 0 and abs(high - low) < _LARGEST else np.zeros(0)
    if len(edges) < 2 or np.isnan(edges).any():
        raise axis.damaged("it has no bins, or their edges are not numbers")
    edges.flags.writeable = False
    labels = [] if axis.get("fLabels") is None else axis.children("fLabels")
    if len(labels) != size:
        return edges, None
    # A label knows its bin, and the list is in the order in which they were set.
    return edges, [one.text("fString") for one in sorted(labels, key=lambda one: one.integer("fUniqueID"))]
