"""The observables and edges that a recipe gives to a model's bins."""

from collections import defaultdict
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError, suggestion
from hepsl.formats.fields import naming
from hepsl.models.bin_axes import BinAxis, bin_places, size_of_axes, stated_axes
from hepsl.models.likelihood import Likelihood
from hepsl.writers.hepdata.submission import require_metadata


def with_stated_binning(model: Likelihood, metadata: Mapping[str, Any]) -> Likelihood:
    """`metadata` is a recipe's hepdata block. A later key of its `binning` adds to an earlier one, and to the source."""
    if "binning" not in metadata:
        return model
    require_metadata(metadata)
    bins = _bins_by_channel(model)
    known, unused = stated_axes(model), []
    stated: dict[str, list[dict[str, Any]]] = {}
    for pattern, given in metadata["binning"].items():
        given = given if isinstance(given, list) else [given]
        channels = [pattern] if pattern in bins else [one for one in bins if fnmatchcase(one, str(pattern))]
        if not channels:
            text = f"the binning of '{pattern}' matches no channel; {suggestion(str(pattern), list(bins))}"
            unused.append(Diagnostic.warning("binning_unused", text))
        for channel in channels:
            before = stated.get(channel) or [axis.to_document() for axis in known.get(channel, ())]
            before = before if len(before) == len(given) else [{}] * len(given)
            stated[channel] = [{**old, **new} for old, new in zip(before, given, strict=True)]
    entries = dict(model.origin.binning or {})
    for channel, documents in stated.items():
        axes = [BinAxis.from_document(one) for one in documents]
        # An SL may have lost bins of a channel, whose other bins keep their places.
        is_as_before = channel in known and size_of_axes(axes) == size_of_axes(known[channel])
        with naming(f"the binning of channel '{channel}'"):
            _check(axes, size_of_axes(axes) if is_as_before else len(bins[channel]))
        entry = entries[channel] if is_as_before else {"bins": bins[channel]}
        entries[channel] = {**entry, "axes": [axis.to_document() for axis in axes]}
    return model.with_origin(binning=entries or None).with_diagnostics(unused)


def _bins_by_channel(model: Likelihood) -> dict[str, list[str]]:
    """With the control bins that an SL has absorbed. Rows of a table that have edges are one channel."""
    names, places, found = model.binned().bins, bin_places(model), defaultdict(list)
    regions = {names[row]: region for region, rows in model.regions().items() for row in rows}
    regions |= {name: name for name in (model.absorbed_regions.bins if model.absorbed_regions else ())}
    for name, region in regions.items():
        found[places[name].channel if name in places else model.channel_of(region)].append(name)
    return dict(found)


def _check(axes: list[BinAxis], size: int) -> None:
    if not all(axis.edges for axis in axes):
        raise InputError("the source has no edges for it", advice="give `edges`")
    if not all(axis.rises for axis in axes):
        raise InputError("its edges must rise, and only the first and the last may be null")
    if size_of_axes(axes) != size:
        raise InputError(
            f"its edges make {size_of_axes(axes)} bins, and the channel has {size}",
            advice="give one edge more than there are bins",
        )
