"""The four types of fastprof channel, with their data."""

from typing import Any

import numpy as np

from hepsl.errors import InputError, suggestion
from hepsl.formats.fields import number, sequence, text
from hepsl.models.arrays import Array
from hepsl.models.spec import Channel
from hepsl.readers.fastprof.entries import Entry, column, entry, name_of
from hepsl.readers.own_formats.model_file import covariance_matrix

MODEL_KEYS = ("type", "bins", "covariance", "obs_name", "obs_unit")
DATA_KEYS = ("type", "bins", "counts", "obs_name", "obs_unit")
_TYPES = ("bin", "binned_range", "multi_bin", "gaussian")


def empty_channel(name: str, model: Entry, data: Entry) -> Channel:
    """With its bins and observations, and no samples yet."""
    kind = text(model.get("type", "bin"), "type")
    if kind not in _TYPES:
        raise InputError(f"unknown type '{kind}'; {suggestion(kind, _TYPES)}")
    if ("covariance" in model) != (kind == "gaussian"):
        raise InputError("a channel has a covariance if, and only if, its type is gaussian")
    if kind == "bin":
        if "counts" not in data:
            raise InputError("its type is 'bin', so its data need the key 'counts'")
        return Channel(name, np.array([number(data["counts"], "counts")]), ())
    bins, observed = sequence(model.get("bins"), "bins"), sequence(data.get("bins"), "the bins of its data")
    if len(bins) != len(observed) or not bins:
        raise InputError(f"the model has {len(bins)} bins, and the data have {len(observed)}")
    if kind == "binned_range":
        for key in ("lo_edge", "hi_edge"):
            differ = ~np.isclose(_column(bins, key), _column(observed, key), rtol=1e-9, atol=0)
            if differ.any():
                raise InputError(
                    f"{key} of bin {np.argmax(differ) + 1} differs between the model and the data"
                )
        return Channel(name, _column(observed, "counts"), ())
    names = [name_of(label, "a bin's name") for label in bins]
    for label, item in zip(names, observed, strict=True):
        given = name_of(entry(item, "a bin of the data", ["name"], ["counts", "obs"])["name"], "a bin's name")
        if given != label:
            raise InputError(
                f"the data have the bin '{given}' where the model has '{label}'; use the same order"
            )
    labels = tuple(f"{name}[{label}]" for label in names)
    if kind == "multi_bin":
        return Channel(name, _column(observed, "counts"), (), labels)
    # fastprof's own writer saves measurements as counts.
    values = _column(observed, "obs" if "obs" in observed[0] else "counts")
    return Channel(name, values, (), labels, covariance_matrix(model["covariance"], len(names)))


def zeros_for(name: str, model: Entry) -> Entry:
    """The data of a channel that has none."""
    bins = sequence(model.get("bins", []), "bins")
    zeros = [{**(one if isinstance(one, dict) else {"name": one}), "counts": 0.0} for one in bins]
    return {"name": name, "counts": 0.0, "bins": zeros}


def _column(bins: list[Any], key: str) -> Array:
    try:
        return column(bins, key)
    except (KeyError, TypeError):
        for at, item in enumerate(bins, start=1):
            entry(item, f"bin {at}", [key], ["lo_edge", "hi_edge", "counts", "obs"])
        raise
