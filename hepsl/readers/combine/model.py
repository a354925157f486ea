"""A datacard as a binned model, with the names and ranges that Combine gives its parameters."""

from collections.abc import Mapping

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import listing
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.blinding import Blinding
from hepsl.models.expressions import Expression
from hepsl.models.modifiers import Formula, Scale
from hepsl.models.spec import Channel, ModelSpec, Sample
from hepsl.readers.combine.card import parse
from hepsl.readers.combine.datacard import Datacard
from hepsl.readers.combine.head import FROM_TEMPLATE, Head, ProcessColumn
from hepsl.readers.combine.mc_stats import add_mc_stats
from hepsl.readers.combine.nuisances import nuisances
from hepsl.readers.combine.options import CombineCardOptions
from hepsl.readers.combine.pois import signal_model
from hepsl.readers.combine.processes import DatacardProcess, build_process
from hepsl.readers.combine.rate_params import rate_factors
from hepsl.readers.combine.templates import DATA, Templates
from hepsl.readers.protocol import Source


def read(source: Source, options: CombineCardOptions) -> BinnedModel:
    card = parse(source.file)
    templates = Templates(source.file, card.head, options)
    signals = signal_model(card, options)
    pois = tuple(signals.pois)
    parameters = [*signals.parameters.values(), *nuisances(card)]
    start = {parameter.name: parameter.init for parameter in parameters}
    factors = rate_factors(card, start, options.mass)
    scales = {column: factor.substitute(factors) for column, factor in signals.factors.items()}
    channels, absent = [], []
    for name in card.head.channels:
        columns = [column for column in card.head.columns if column.channel == name]
        has_templates = any(templates.exist(name, column.process) for column in columns)
        columns = [column for column in columns if column not in signals.removed]
        processes = [p for column in columns if (p := build_process(card, templates, column, has_templates))]
        observed = _observed(card.head, templates, name, has_templates)
        if observed is None:
            absent.append(name)
            observed = np.zeros(templates.size(name))
        norms = [_add_factors(card, process, scales, factors, start) for process in processes]
        pooled: list[Sample] = []
        if setting := card.auto_mc_stats.get(name):
            if has_templates and processes:
                more, pooled = add_mc_stats(name, setting, processes, norms)
                parameters += more
            else:
                note(
                    "no_effect",
                    f"{setting.line.place}: autoMCStats has no effect on a channel without templates",
                )
        samples = [Sample(p.column.process, p.yields, tuple(p.modifiers)) for p in processes]
        channels.append(Channel(name, observed, (*samples, *pooled)))
        _require_expected_events(card, channels[-1], processes)
    _note_absent_signal(card.head, channels, pois)
    templates.files.note_unused()
    model = BinnedModel(ModelSpec((), tuple(parameters), pois).with_channels(channels))
    return model.replace(blinding=Blinding(absent=tuple(absent)))


def _add_factors(
    card: Datacard,
    process: DatacardProcess,
    scales: Mapping[ProcessColumn, Expression],
    factors: Mapping[str, Expression],
    start: Mapping[str, float],
) -> float:
    """Adds the process's signal strength and rateParams. Returns what all its factors start at."""
    column = process.column
    own = [
        factors[name] for name, free in card.rate_params.items() for _ in range(free.columns.count(column))
    ]
    if column in scales:
        own.append(scales[column])
    process.modifiers += [Scale((factor.name,)) if factor.name else Formula(str(factor)) for factor in own]
    # Combine starts a sideband at N + 1, and chooses the parameters of autoMCStats there.
    sidebands = [row.count + 1 for row in card.rows if row.type == "gmN" and column in row.cells]
    return float(np.prod([*sidebands, *(factor.evaluate(start) for factor in own)]))


def _observed(head: Head, templates: Templates, channel: str, has_templates: bool) -> Array | None:
    """None if the card has no data for the channel."""
    stated, line = head.observed.get(channel, FROM_TEMPLATE), head.observation_line or head.rate_line
    if head.observation_line is None and not (has_templates and templates.has_data(channel)):
        return None
    if has_templates and stated <= 0 and not templates.has_data(channel):
        warn(
            "data_not_found",
            f"{line.place} asks for data in channel '{channel}', but its templates hold no '{DATA}'",
        )
        return None
    if not has_templates:
        if stated == FROM_TEMPLATE:
            raise line.error(
                f"channel '{channel}' has no templates, so the 'observation' line must give its count"
            )
        return np.array([stated])
    histogram = templates.nominal(channel, DATA)
    if (histogram.values < 0).any():
        raise line.error(f"bin {np.argmax(histogram.values < 0) + 1} of {histogram.name} is negative")
    total = histogram.values.sum()
    if stated != FROM_TEMPLATE and abs(total - stated) > 0.005 * stated:
        raise line.error(
            f"channel '{channel}' observes {stated:g}, but {histogram.name} holds {total:g} events"
        )
    return histogram.values


def _require_expected_events(card: Datacard, channel: Channel, processes: list[DatacardProcess]) -> None:
    """Combine's floor would give such a bin a finite likelihood, which means nothing."""
    empty = channel.observed > 0
    for process in processes:
        empty &= np.logical_not(process.reachable)
        if channel.name in card.auto_mc_stats:
            empty &= process.errors == 0
    if empty.any():
        at = int(np.argmax(empty))
        raise card.head.rate_line.error(
            f"bin '{channel.bins[at]}' has {channel.observed[at]:g} observed events, but no process expects "
            "any there; merge it with a neighbour"
        )


def _note_absent_signal(head: Head, channels: list[Channel], pois: tuple[str, ...]) -> None:
    used = {name for channel in channels for sample in channel.samples for name in sample.names()}
    if idle := [poi for poi in pois if poi not in used]:
        note(
            "unused_poi",
            f"{head.rate_line.place}: the signal of {listing(idle)} is zero in every channel, and is left out",
        )
