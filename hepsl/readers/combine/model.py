"""A datacard as a model, with the names and ranges that Combine gives its parameters."""

from collections.abc import Mapping

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import listing
from hepsl.models.bin_axes import with_axes
from hepsl.models.binned import BinnedModel
from hepsl.models.blinding import Blinding
from hepsl.models.expressions import Expression
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Formula, Scale
from hepsl.models.spec import Channel, ModelSpec, Sample
from hepsl.models.unbinned.categories import Category, unbinned_model
from hepsl.readers.combine.card import parse
from hepsl.readers.combine.datacard import Datacard
from hepsl.readers.combine.head import FROM_TEMPLATE, Head, ProcessColumn
from hepsl.readers.combine.mc_stats import add_mc_stats
from hepsl.readers.combine.nuisances import as_edited, note_unused, nuisances
from hepsl.readers.combine.options import CombineCardOptions
from hepsl.readers.combine.pois import signal_model
from hepsl.readers.combine.processes import DatacardProcess, build_process
from hepsl.readers.combine.rate_params import rate_factors
from hepsl.readers.combine.templates import DATA, TH1_OBSERVABLE, Templates
from hepsl.readers.combine.workspaces import CardWorkspaces
from hepsl.readers.hs3.data import DataSet
from hepsl.readers.hs3.terms import Product
from hepsl.readers.protocol import Source
from hepsl.readers.roofit.data import axis, observed_data


def read(source: Source, options: CombineCardOptions) -> Likelihood:
    card = parse(source.file)
    reader = _CardModel(card, Templates(source.file, card.head, options), options)
    return reader.model([reader.region(name) for name in card.head.channels])


class _CardModel:
    def __init__(self, card: Datacard, templates: Templates, options: CombineCardOptions) -> None:
        self._card, self._templates = card, templates
        self._signals = signals = signal_model(card, options)
        self._workspaces = workspaces = CardWorkspaces(card, templates, signals, options.mass)
        self._parameters = [
            *signals.parameters.values(),
            *as_edited(card, nuisances(card, workspaces.factors)),
        ]
        self._start = {one.name: one.init for one in (*self._parameters, *workspaces.parameters())}
        self._factors = rate_factors(card, self._start, workspaces.factors, options.mass)
        self._scales = {
            column: factor.substitute(self._factors) for column, factor in signals.factors.items()
        }
        self._absent: list[str] = []

    def region(self, name: str) -> Channel | Category:
        card, templates = self._card, self._templates
        columns = [column for column in card.head.columns if column.channel == name]
        has_templates = any(templates.exist(name, column.process) for column in columns)
        columns = [column for column in columns if column not in self._signals.removed]
        processes = [p for column in columns if (p := build_process(card, templates, column, has_templates))]
        data = _observed(card.head, templates, name, has_templates)
        pdfs, binned = ([p for p in processes if (p.pdf is None) == wanted] for wanted in (False, True))
        if pdfs and data is None:
            raise card.head.rate_line.error(
                f"channel '{name}' has pdfs, so it needs a '{DATA}' with their observable"
            )
        norms = [
            _add_factors(card, process, self._scales, self._factors, self._start) for process in processes
        ]
        pooled = self._mc_stats(name, processes if has_templates else [], norms)
        samples = [*(self._sample(process, has_templates) for process in binned), *pooled]
        region: Channel | Category
        if data is None:
            self._absent.append(name)
            region = Channel(name, np.zeros(templates.size(name)), tuple(samples))
        elif has_templates and processes:
            region = self._workspaces.region(name, data, pdfs, samples)
        else:
            region = Channel(name, data.weights, tuple(samples))
        if isinstance(region, Channel) and not pdfs:
            _require_expected_events(card, region, processes)
        return region

    def model(self, regions: list[Channel | Category]) -> Likelihood:
        card, pois = self._card, self._signals.pois
        channels = [one for one in regions if isinstance(one, Channel)] + self._workspaces.channels
        categories = [one for one in regions if isinstance(one, Category)]
        used = {name for channel in channels for sample in channel.samples for name in sample.names()}
        used.update(*(category.names() for category in categories))
        note_unused(card, used)
        self._templates.files.note_unused()
        if idle := [poi for poi in pois if poi not in used]:
            note(
                "unused_poi",
                f"{card.head.rate_line.place}: the signal of {listing(idle)} is zero in every channel, and is left out",
            )
        declared = (*self._parameters, *as_edited(card, self._workspaces.parameters()))
        parameters, kept = (
            tuple(one for one in declared if one.name in used),
            tuple(p for p in pois if p in used),
        )
        if categories:
            model: Likelihood = unbinned_model(categories, parameters, kept, channels)
        else:
            model = BinnedModel(ModelSpec(tuple(channels), parameters, kept))
        axes = {one.name: self._workspaces.bin_axes(one) for one in model.as_binned().spec.channels}
        return with_axes(model, axes).replace(blinding=Blinding(absent=tuple(self._absent)))

    def _sample(self, process: DatacardProcess, has_templates: bool) -> Sample:
        """A RooHistPdf that is morphed as a template keeps the `_norm` of a pdf."""
        norm = self._workspaces.norm(process.column) if has_templates else Product("")
        size = () if norm.size == 1 else (Formula(repr(float(norm.size))),)
        return Sample(process.column.process, process.yields, (*process.modifiers, *norm.factors, *size))

    def _mc_stats(self, channel: str, processes: list[DatacardProcess], norms: list[float]) -> list[Sample]:
        setting = self._card.auto_mc_stats.get(channel)
        if setting is None:
            return []
        if not processes:
            note(
                "no_effect", f"{setting.line.place}: autoMCStats has no effect on a channel without templates"
            )
            return []
        for process in processes:
            stored = self._templates.stored(channel, process.column.process)
            if stored is not None and stored.kind != "RooDataHist":
                raise setting.line.error(f"autoMCStats needs histograms, and {process.column} has {stored}")
        more, pooled = add_mc_stats(channel, setting, processes, norms)
        self._parameters += more
        return pooled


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


def _observed(head: Head, templates: Templates, channel: str, has_templates: bool) -> DataSet | None:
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
        return DataSet(DATA, {}, np.array([stated]), None)
    stored = templates.stored(channel, DATA)
    if stored is None:
        histogram = templates.nominal(channel, DATA)
        bins = axis(TH1_OBSERVABLE, np.arange(len(histogram.values) + 1.0))
        data, label = DataSet(DATA, {TH1_OBSERVABLE: bins}, histogram.values, None), histogram.name
    else:
        data, label = observed_data(stored), f"'{stored.name}' of {stored.buffer.label}"
    if (data.weights < 0).any():
        what = "bin" if data.events is None else "the weight of event"
        raise line.error(f"{what} {np.argmax(data.weights < 0) + 1} of {label} is negative")
    total = data.weights.sum()
    if stated != FROM_TEMPLATE and abs(total - stated) > 0.005 * stated:
        raise line.error(f"channel '{channel}' observes {stated:g}, but {label} holds {total:g} events")
    return data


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
