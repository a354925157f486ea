"""HS3's data sets and axes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.formats.fields import naming, number, numbers, sequence
from hepsl.models.arrays import Array
from hepsl.models.bin_axes import BinAxis, density_axes
from hepsl.models.spec import Channel
from hepsl.readers.hs3.document import Entry, by_name, checked


@dataclass(frozen=True, eq=False)
class DataSet:
    name: str
    axes: dict[str, Entry]
    weights: Array
    """Of each event, or the contents of each bin."""
    events: Array | None
    """A row for each event. None for binned data."""
    has_uncertainties: bool = False
    """Whether it states errors of its own, in place of the scatter that its distribution predicts."""

    def counts(self, axes: dict[str, Entry]) -> Array:
        """In the bins of these axes, the last of which runs fastest."""
        edges = [edges_of(axis) for axis in axes.values()]
        if self.events is None:
            own = [edges_of(axis) for axis in self.axes.values()]
            if [len(one) for one in own] != [len(one) for one in edges]:
                raise InputError(
                    f"the data '{self.name}' have {len(self.weights)} bins, which are not its {size_of(axes)}"
                )
            return self.weights
        if not set(axes) <= set(self.axes):
            raise InputError(f"the data '{self.name}' are in {list(self.axes)}, and not in {list(axes)}")
        columns = self.events[:, [list(self.axes).index(name) for name in axes]]
        counts = np.histogramdd(columns, edges, weights=self.weights)[0].ravel()
        if not np.isclose(counts.sum(), self.weights.sum()):
            raise InputError(f"the data '{self.name}' have events outside its bins")
        return counts

    def at_centres(self) -> "DataSet":
        """Binned data as ROOT takes them: a weighted event at the centre of each bin."""
        centres = [(edges[1:] + edges[:-1]) / 2 for edges in map(edges_of, self.axes.values())]
        grids = np.meshgrid(*centres, indexing="ij")
        return replace(self, events=np.column_stack([grid.ravel() for grid in grids]))

    def within(self, name: str, low: float, high: float) -> "DataSet | None":
        """With this range of one observable. None if some data lie outside it."""
        at, own = list(self.axes).index(name), self.axes[name]
        values = (self if self.events is not None else self.at_centres()).events
        assert values is not None
        is_inside = (low <= values[:, at]) & (values[:, at] <= high)
        if self.weights[~is_inside].any():
            return None
        axis, events = {**own, "min": low, "max": high}, values[is_inside]
        if "edges" in axis or "nbins" in axis:
            edges = edges_of(own)
            margin = 1e-3 * np.diff(edges).min()
            axis["edges"] = [low, *edges[(edges > low + margin) & (edges < high - margin)].tolist(), high]
            if self.events is None and all(np.abs(edges - end).min() <= margin for end in (low, high)):
                events = None  # type: ignore[assignment]
        return replace(self, axes={**self.axes, name: axis}, weights=self.weights[is_inside], events=events)

    def measured(self) -> dict[str, float] | None:
        """The value of each axis, if this is a single measurement."""
        if self.events is None or self.weights.tolist() != [1]:
            return None
        return dict(zip(self.axes, self.events[0].tolist(), strict=True))

    def bin_axes(self, channel: Channel, axes: Mapping[str, Entry]) -> list[BinAxis]:
        """Of the channel that counts these data: in the bins of its densities, or else in those of `axes`."""
        titles = [str(self.axes.get(name, {}).get("title") or name) for name in axes]
        if found := density_axes(channel, titles[0] if len(titles) == 1 else ""):
            return found
        try:
            return list(map(BinAxis.titled, titles, map(edges_of, axes.values())))
        except InputError:
            return []

    def is_whole(self) -> bool:
        return bool(np.abs(self.weights - np.round(self.weights)).max(initial=0) < 1e-6)


def read_data(entry: Entry) -> DataSet:
    name, kind = entry["name"], entry.get("type")
    with naming(f"the data '{name}'"):
        axes = by_name(entry.get("axes"), "axes")
        is_uncertain = any("uncertaint" in key and value for key, value in entry.items())
        if kind == "binned":
            checked(entry, f"the data '{name}'", ["axes", "contents"], ["errors"])
            return DataSet(
                name, axes, numbers(entry["contents"], "contents", size_of(axes)), None, is_uncertain
            )
        if kind == "point":
            value = checked(entry, f"the data '{name}'", ["value"], ["axes"])["value"]
            rows, weights = [value if isinstance(value, list) else [value]], None
        elif kind == "unbinned":
            checked(entry, f"the data '{name}'", ["axes", "entries"], ["weights"])
            rows, weights = sequence(entry["entries"], "entries"), entry.get("weights")
        else:
            raise InputError(f"the type '{kind}' is none of binned, unbinned and point")
        if kind == "point" and not axes:
            axes = {f"{name}[{at}]": {} for at in range(len(rows[0]))}
        if not all(isinstance(row, list) and len(row) == len(axes) for row in rows):
            raise InputError(f"each entry must be a list of {len(axes)} numbers, one for each axis")
        events = numbers([value for row in rows for value in row], "entries").reshape(len(rows), len(axes))
        given = np.ones(len(rows)) if weights is None else numbers(weights, "weights", len(rows))
        return DataSet(name, axes, given, events, is_uncertain)


def edges_of(axis: Entry) -> Array:
    what = f"the axis '{axis.get('name', 'x')}'"
    if "edges" in axis:
        edges = numbers(axis["edges"], f"the edges of {what}")
    else:
        low, high, bins = (number(axis.get(key), f"{key} of {what}") for key in ("min", "max", "nbins"))
        if bins < 1 or bins % 1:
            raise InputError(f"nbins of {what} must be a whole number above 0, not {bins:g}")
        caps.require_at_most(int(bins), caps.BINS, f"the number of bins of {what}")
        edges = np.linspace(low, high, int(bins) + 1)
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError(f"the edges of {what} must rise")
    return edges


def have_same_bins(one: Mapping[str, Entry], other: Mapping[str, Entry]) -> bool:
    if list(one) != list(other):
        return False
    pairs = [(edges_of(one[name]), edges_of(other[name])) for name in one]
    return all(a.shape == b.shape and (np.abs(a - b) <= 1e-3 * np.diff(a).min()).all() for a, b in pairs)


def in_order(contents: Array, own: Mapping[str, Entry], axes: Mapping[str, Entry]) -> Array | None:
    """`contents` of the bins of `own`, in those of `axes`. None unless they differ only in the order of the axes."""
    if set(own) != set(axes) or not have_same_bins({name: own[name] for name in axes}, axes):
        return None
    shape = [len(edges_of(axis)) - 1 for axis in own.values()]
    return contents.reshape(shape).transpose([list(own).index(name) for name in axes]).ravel()


def own_axes(entry: Entry) -> dict[str, Entry]:
    """Those that a histogram states. Empty if it takes the data's."""
    holder = entry.get("data", entry)
    return by_name(holder.get("axes") if isinstance(holder, dict) else None, "axes")


def size_of(axes: dict[str, Entry]) -> int:
    size = 1
    for axis in axes.values():
        size *= len(edges_of(axis)) - 1
        caps.require_at_most(size, caps.BINS, "the number of bins")
    return size


def volumes(axes: dict[str, Entry]) -> Array:
    found = np.ones(1)
    for axis in axes.values():
        found = np.outer(found, np.diff(edges_of(axis))).ravel()
    return found


def contents_of(data: Any, what: str, size: int) -> Array:
    """Of a template: an object with `contents`, or the bare list."""
    if not isinstance(data, list):
        data = checked(data, what, ["contents"], ["errors", "axes"])["contents"]
    return numbers(data, f"the contents of {what}", size)
