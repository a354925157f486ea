"""Merges a record's channels, and adds up its bins."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from hepsl.converters.roles import matching
from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.models.bin_axes import renamed_binning
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Impacts
from hepsl.models.modifiers.base import take_bins
from hepsl.models.signal import unused_name
from hepsl.models.simplified.sl import SLModel
from hepsl.models.spec import Channel, Sample


def merged(record: Likelihood, name: str, pattern: str) -> Likelihood:
    """The channels that match `pattern` become one called `name`, with their bins in a row. No number changes."""
    channels = _channels_by_bin(record)
    chosen = matching([pattern], list(dict.fromkeys(channels.values())), "channel")
    members = [one for one in record.bins if channels[one] in chosen]
    if not isinstance(record, SLModel):
        return _regrouped(record.as_binned(), name, {one: one for one in members})
    names = {one: f"{name}[{at}]" for at, one in enumerate(members)}
    record = record.with_origin(binning=renamed_binning(record, names) or None)
    return record.with_record(replace(record.record, bins=tuple(names.get(one, one) for one in record.bins)))


def aggregated(record: Likelihood, name: str, pattern: str) -> Likelihood:
    """The bins that match `pattern`, or whose channel does, become one bin called `name` that holds their sum."""
    owner = _channels_by_bin(record)
    chosen = matching([pattern], list(dict.fromkeys([*owner, *owner.values()])), "bin")
    members = {one: name for one in record.bins if one in chosen or owner[one] in chosen}
    # The sum has no edges, even if it takes the name of one of its bins.
    record = record.with_origin(binning=renamed_binning(record, dict.fromkeys(members)) or None)
    if not isinstance(record, SLModel):
        if any(one.exponential for _, sample in record.as_binned().spec.samples() for one in sample.impacts):
            note("exponential_sum", "a sum of exponential yields is kept only to first order")
        return _regrouped(record.as_binned(), name, members)
    if name in record.bins and name not in members:
        raise InputError(f"the record has a bin '{name}' already")
    targets = [members.get(one, one) for one in record.bins]
    names = tuple(dict.fromkeys(targets))
    return record.with_summed_bins(1.0 * (np.array(names)[:, None] == np.array(targets)), names)


def _channels_by_bin(record: Likelihood) -> dict[str, str]:
    return {
        record.bins[row]: record.channel_of(name) for name, rows in record.regions().items() for row in rows
    }


def _regrouped(model: BinnedModel, name: str, targets: Mapping[str, str]) -> BinnedModel:
    """Moves the bins in `targets` to a new channel, where those with the same target are added."""
    channels = model.spec.channels
    touched = [channel for channel in channels if targets.keys() & set(channel.bins)]
    result = []
    for channel in channels:
        if channel is touched[0]:
            result.append(_gathered(name, touched, targets))
        staying = {one: one for one in channel.bins if one not in targets}
        if staying:
            result.append(_gathered(channel.name, [channel], staying) if channel in touched else channel)
    return model.with_spec(model.spec.with_channels(result))


def _gathered(name: str, sources: Sequence[Channel], targets: Mapping[str, str]) -> Channel:
    if len({channel.covariance is None for channel in sources}) > 1:
        raise InputError(
            f"{listing(c.name for c in sources)} mix counts with Gaussian measurements, and cannot be joined"
        )
    labels = tuple(dict.fromkeys(targets.values()))
    position = {label: at for at, label in enumerate(labels)}
    places = [np.array([position[targets[one]] if one in targets else -1 for one in c.bins]) for c in sources]

    def summed(values: Array, place: Array) -> Array:
        return np.bincount(place[place >= 0], values[place >= 0], len(labels))

    samples: dict[tuple[object, ...], Sample] = {}
    for channel, place in zip(sources, places, strict=True):
        for sample in channel.samples:
            norms = sample.exact
            if not all(m.is_factor and m.is_common_factor for m in norms):
                for layer in _in_layers(sample, channel, place, len(labels)):
                    samples[(len(samples),)] = replace(
                        layer, name=unused_name(layer.name, [s.name for s in samples.values()])
                    )
                continue
            impacts = _added(*sample.impacts)
            key = (sample.name, impacts.exponential, *(m.as_expression() for m in norms))
            kept = place[impacts.bins] >= 0
            names = tuple(np.array(impacts.parameters, dtype=object)[kept])
            part = Impacts(names, place[impacts.bins][kept], impacts.values[kept], impacts.exponential)
            if key in samples:
                earlier = samples[key]
                samples[key] = Sample(
                    earlier.name,
                    earlier.yields + summed(sample.yields, place),
                    (*norms, _added(*earlier.impacts, part)),
                )
            else:
                taken = [other.name for other in samples.values()]
                label = unused_name(
                    f"{sample.name} ({channel.name})" if sample.name in taken else sample.name, taken
                )
                samples[key] = Sample(label, summed(sample.yields, place), (*norms, _added(part)))
    observed = sum(
        (summed(c.observed, place) for c, place in zip(sources, places, strict=True)), np.zeros(len(labels))
    )
    covariance = None
    if sources[0].covariance is not None:
        sums = 1.0 * (np.arange(len(labels))[:, None] == np.concatenate(places))
        covariance = sums @ block_diag(*(channel.covariance for channel in sources)) @ sums.T
    role = "control" if all(channel.role == "control" for channel in sources) else "signal"
    return Channel(name, observed, tuple(samples.values()), labels, covariance, role)  # type: ignore[arg-type]


def _in_layers(sample: Sample, channel: Channel, place: Array, size: int) -> Iterator[Sample]:
    """A sum of bins with exact modifiers is a sum of samples: each takes at most one bin to each of the new ones."""
    left = np.flatnonzero(place >= 0)
    while len(left):
        rows = left[np.unique(place[left], return_index=True)[1]]
        left, source = np.setdiff1d(left, rows), np.full(size, -1)
        source[place[rows]] = rows
        name = f"{sample.name} ({channel.bins[rows[0]]})"
        try:
            modifiers = tuple(modifier.in_bins(source) for modifier in sample.modifiers)
        except InputError as error:
            raise InputError(f"sample '{sample.name}' of '{channel.name}' {error}") from None
        yield Sample(name, take_bins(sample.yields, source), modifiers)


def _added(*parts: Impacts) -> Impacts:
    """As one, with one entry for each parameter and bin."""
    totals: dict[tuple[str, int], float] = {}
    for part in parts:
        for name, at, value in zip(part.parameters, part.bins.tolist(), part.values.tolist(), strict=True):
            totals[name, at] = totals.get((name, at), 0.0) + value
    bins, exponential = np.array([at for _, at in totals], dtype=int), any(part.exponential for part in parts)
    return Impacts(tuple(name for name, _ in totals), bins, np.array(list(totals.values())), exponential)
