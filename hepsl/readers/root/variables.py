"""RooFit's variables and categories, whichever version of ROOT wrote them."""

from dataclasses import dataclass

import numpy as np

from hepsl import caps
from hepsl.models.arrays import Array
from hepsl.readers.root.objects import RootObject

_INFINITY = 1e30
"""What older versions store for no bound."""


@dataclass(frozen=True)
class RooRealVar:
    name: str
    value: float
    low: float
    high: float
    """Infinite where there is no bound."""
    constant: bool
    error: float
    """Not positive if it has none."""


@dataclass(frozen=True)
class RooCategory:
    name: str
    index: int
    states: dict[str, int]
    """The index of each label, in the order in which they were defined."""
    constant: bool


def attributes(node: RootObject) -> set[str]:
    """The flags that are set on a node, such as `Constant` and `BinnedLikelihood`."""
    return {one for one in node.typed("_boolAttrib", list) if isinstance(one, str)}


def variable(node: RootObject) -> RooRealVar:
    """Of a RooRealVar, or a RooConstVar."""
    value = node.number("_value")
    if node.kind == "RooConstVar":
        return RooRealVar(node.name, value, -np.inf, np.inf, True, 0.0)
    low, high = _range(node.child("_binning"))
    if np.isnan(value) or not low <= high:
        raise node.damaged("its value or range is not valid")
    low, high = -np.inf if low <= -_INFINITY else low, np.inf if high >= _INFINITY else high
    return RooRealVar(node.name, value, low, high, "Constant" in attributes(node), node.number("_error"))


def bin_edges(node: RootObject) -> Array:
    """Of a RooRealVar, within its range."""
    binning = node.child("_binning")
    low, high = _range(binning)
    if not -_INFINITY < low < high < _INFINITY:
        raise node.damaged("it has no finite range, and so no bins")
    if binning.kind == "RooBinning":
        edges = binning.array("_boundaries").ravel()
        # A range may be narrowed after the boundaries are set.
        edges = np.unique(edges[(edges >= low) & (edges <= high)])
    else:
        count = 1 if binning.kind == "RooRangeBinning" else binning.integer("_nbins")
        caps.require_at_most(count, caps.BINS, f"{node.buffer.label}: the number of bins of {node}")
        edges = np.arange(max(count, 0) + 1) * ((high - low) / max(count, 1)) + low
        edges[-1] = high
    if len(edges) < 2:
        raise node.damaged("it has no bins")
    return edges


def is_category(node: RootObject) -> bool:
    return node.kind != "RooRealVar" and ("_stateNames" in node or "_types" in node)


def category(node: RootObject) -> RooCategory:
    if "_stateNames" in node:
        stored, index = node.mapping("_stateNames", int), node.integer("_currentIndex")
        order = [one for one in node.typed("_insertionOrder", list) if isinstance(one, str) and one in stored]
        states = {str(label): stored[label] for label in (*order, *stored)}
    else:
        states = {_label(one): one.integer("_value") for one in node.children("_types")}
        index = node.child("_value").integer("_value")
    return RooCategory(node.name, index, states, "Constant" in attributes(node))


def _label(state: RootObject) -> str:
    return str(state.typed("_label", np.ndarray).tobytes().partition(b"\0")[0].decode(errors="replace"))


def _range(binning: RootObject) -> tuple[float, float]:
    if binning.kind in ("RooUniformBinning", "RooBinning"):
        return binning.number("_xlo"), binning.number("_xhi")
    if binning.kind == "RooRangeBinning" and (ends := binning.array("_range")).shape == (2,):
        return float(ends[0]), float(ends[1])
    raise binning.damaged("only fixed ranges and bins are read")
