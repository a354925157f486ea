"""RooFit's histograms and data sets in the HS3 reader's terms."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.readers.histograms import title_of
from hepsl.readers.hs3.data import DataSet
from hepsl.readers.hs3.document import Entry
from hepsl.readers.root.datasets import RooDataSet, data_hist, data_set
from hepsl.readers.root.objects import RootObject
from hepsl.readers.root.variables import bin_edges, is_category, variable


def axis(name: str, edges: Array) -> Entry:
    return {"name": name, "edges": edges.tolist()}


def histogram_data(node: RootObject, names: Sequence[object]) -> Entry:
    """Of a RooDataHist whose observables go by these `names`."""
    stored = data_hist(node)
    if len(names) != len(stored.axes) or any(map(is_category, stored.variables.values())):
        raise InputError(f"{node.buffer.label}: {node} is not binned in real observables alone")
    axes = [axis(str(name), edges) for name, edges in zip(names, stored.axes.values(), strict=True)]
    return {"axes": axes, "contents": stored.weights.ravel().tolist()}


def observed_data(node: RootObject) -> DataSet:
    """Of a RooDataSet or a RooDataHist, in its real observables."""
    if node.kind == "RooDataHist":
        stored = data_hist(node)
        if not any(map(is_category, stored.variables.values())):
            axes = {
                name: axis(name, edges) | {"title": title_of(stored.variables[name])}
                for name, edges in stored.axes.items()
            }
            return DataSet(node.name, axes, stored.weights.ravel(), None)
    entries = data_set(node)
    return selected(entries, entries.columns, np.ones(len(entries.weights), dtype=bool))


def selected(entries: RooDataSet, observables: Collection[str], rows: Array) -> DataSet:
    """Some entries, in those of the `observables` that are real. Entries at the centre of each bin are binned data."""
    kept = {
        name: one for name, one in entries.variables.items() if name in observables and not is_category(one)
    }
    axes = {name: _range(one) for name, one in kept.items()}
    events = np.array([entries.columns[name][rows] for name in kept]).reshape(len(kept), rows.sum()).T
    data = DataSet(entries.name, axes, entries.weights[rows], events)
    if len(kept) == 1 and entries.is_weighted and all("edges" in one for one in axes.values()):
        edges = np.array(next(iter(axes.values()))["edges"])
        centres = (edges[1:] + edges[:-1]) / 2
        if len(events) == len(centres) and (np.abs(events[:, 0] - centres) < 1e-6 * np.diff(edges)).all():
            return DataSet(entries.name, axes, data.weights, None)
    return data


def _range(node: RootObject) -> Entry:
    stored = variable(node)
    ends = {"name": stored.name, "min": stored.low, "max": stored.high, "title": title_of(node)}
    # Events need no bins, and a count has no finite range.
    with suppress(InputError):
        return ends | axis(stored.name, bin_edges(node))
    return ends
