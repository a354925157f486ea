"""Where the bins of a channel lie on its observables. It changes no number, and a model keeps it in its origin.

`Provenance.binning` has an entry for each channel that has edges: its `axes`, and the names of its `bins` if those are
not CHANNEL[i]. A bin that was merged away has no name. Of several axes the last runs fastest.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from hepsl import caps
from hepsl.models.likelihood import Likelihood, Self
from hepsl.models.modifiers.parametric_shape import ParametricShape
from hepsl.models.spec import Channel

_GENERATED_NAME = re.compile(r"(?:obs_[xyz]_.*|CMS_th1x|[xyz]axis)?")
_WITH_UNITS = re.compile(r"(.+?)\s*(?:\[([^\[\]]+)\]|(?:\(|/\s*)((?:[kMGT]?eV|[cm]m|[np]s|rad)[^()]*)\)?)")
_TLATEX_WORD = re.compile(r"(?:[^\s{}]|\{(?:[^{}]|\{[^{}]*\})*\})+")


@dataclass(frozen=True)
class BinAxis:
    """An observable with its edges, of which the outer ones may be infinite. The name is empty if it is not known."""

    name: str
    units: str | None
    edges: tuple[float, ...]

    @classmethod
    def titled(cls, title: str, edges: Iterable[float]) -> "BinAxis":
        """From a title in ROOT's style, such as "m_{T} [GeV]"."""
        title = " ".join(title.split())[:200]
        parts = _WITH_UNITS.fullmatch(title)
        name, units = (parts[1], parts[2] or parts[3]) if parts else (title, None)
        # Single precision leaves edges like 0.30000001192.
        exact = tuple(map(float, edges))
        short = tuple(float(f"{edge:.7g}") for edge in np.round(exact, 12))
        return cls(
            "" if _GENERATED_NAME.fullmatch(name) else _as_latex(name),
            units and _as_latex(units),
            short if len(set(short)) == len(exact) else exact,
        )

    @property
    def only_counts_bins(self) -> bool:
        return not self.name and self.edges[0] in (0, 0.5, 1) and set(np.diff(self.edges)) == {1}

    @property
    def rises(self) -> bool:
        return len(self.edges) > 1 and all(low < high for low, high in pairwise(self.edges))

    def to_document(self) -> dict[str, Any]:
        edges = [edge if math.isfinite(edge) else None for edge in self.edges]
        return {"observable": self.name, **({"units": self.units} if self.units else {}), "edges": edges}

    @classmethod
    def from_document(cls, entry: Mapping[str, Any]) -> "BinAxis":
        """null is an open end."""
        edges = (
            (math.inf if at else -math.inf) if edge is None else float(edge)
            for at, edge in enumerate(entry.get("edges", ()))
        )
        return cls(str(entry.get("observable", "")), str(entry.get("units") or "") or None, tuple(edges))


class BinPlace(NamedTuple):
    channel: str
    axes: tuple[BinAxis, ...]
    ranges: tuple[tuple[float, float], ...]
    """The low and high edge on each of them."""


def size_of_axes(axes: Sequence[BinAxis]) -> int:
    return math.prod(len(axis.edges) - 1 for axis in axes)


def density_axes(channel: Channel, title: str) -> list[BinAxis]:
    """That of the binned form of an unbinned category. Any other channel has none."""
    shapes = (m for sample in channel.samples for m in sample.modifiers if isinstance(m, ParametricShape))
    return [BinAxis.titled(title, shape.edges) for shape in islice(shapes, 1)]


def with_axes(model: Self, by_channel: Mapping[str, Sequence[BinAxis]]) -> Self:
    """With the axes that a reader has found. Those that say nothing, or do not fit their channel, are left out."""
    known = {c.name: c for c in model.as_binned().spec.channels} if model.binned().has_channels else {}
    entries = dict(model.origin.binning or {})
    for name, axes in by_channel.items():
        if all(axis.only_counts_bins for axis in axes) or not all(axis.rises for axis in axes):
            continue
        if name not in known or len(known[name].bins) == size_of_axes(axes):
            labels = known[name].labels if name in known else None
            named = {"bins": list(labels)} if labels else {}
            entries[name] = {"axes": [axis.to_document() for axis in axes], **named}
    return model.with_origin(binning=entries or None)


def stated_axes(model: Likelihood) -> dict[str, tuple[BinAxis, ...]]:
    """By channel. Anyone may have written a record's provenance, so an entry that makes no sense is passed over."""
    found = {}
    for channel, entry in (model.origin.binning or {}).items():
        try:
            axes = tuple(map(BinAxis.from_document, entry["axes"]))
            is_named = "bins" not in entry or len(list(map(hash, entry["bins"]))) == size_of_axes(axes)
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            continue
        if axes and is_named and all(axis.rises for axis in axes) and size_of_axes(axes) <= caps.BINS:
            found[channel] = axes
    return found


def bin_places(model: Likelihood) -> dict[str, BinPlace]:
    """By the name of each bin that has edges, which may also be a control bin that an SL has absorbed."""
    places = {}
    for channel, axes in stated_axes(model).items():
        cells = product(*(pairwise(axis.edges) for axis in axes))
        for name, ranges in zip(_bin_names(model, channel, axes), cells, strict=True):
            if name is not None:
                places[name] = BinPlace(channel, axes, ranges)
                if size_of_axes(axes) == 1 and name == channel:
                    # FitDiagnostics numbers a lone bin too.
                    places[f"{channel}[0]"] = places[name]
    return places


def renamed_binning(model: Likelihood, names: Mapping[str, str | None], prefix: str = "") -> dict[str, Any]:
    """The entries for a model whose bins get these new `names`, or lose theirs, and then all gain a `prefix`."""
    entries = {}
    for channel, axes in stated_axes(model).items():
        bins = [one and names.get(one, one) for one in _bin_names(model, channel, axes)]
        if any(bins):
            entries[prefix + channel] = {
                "axes": [axis.to_document() for axis in axes],
                "bins": [one and prefix + one for one in bins],
            }
    return entries


def _bin_names(model: Likelihood, channel: str, axes: Sequence[BinAxis]) -> list[str | None]:
    size = size_of_axes(axes)
    default = [channel] if size == 1 else [f"{channel}[{at}]" for at in range(size)]
    return list((model.origin.binning or {})[channel].get("bins", default))


def _as_latex(text: str) -> str:
    """ROOT's TLatex writes # for a backslash, and needs no dollar signs."""

    def word(found: re.Match[str]) -> str:
        is_math = re.search(r"[_^]\{|#[A-Za-z]{2}", found[0])
        return "$" + re.sub(r"#(?=[A-Za-z])", r"\\", found[0]) + "$" if is_math else found[0]

    return text if "$" in text else _TLATEX_WORD.sub(word, text)
