"""A datacard as a binned model, with the names and ranges that Combine gives its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.files import File
from hepsl.messages import note
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.expressions import Expression
from hepsl.models.modifiers import Formula, Scale
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample
from hepsl.options import assignments
from hepsl.readers.card_options import CardOptions
from hepsl.readers.combine.card import UNBOUNDED, Datacard, Row, parse
from hepsl.readers.combine.head import FROM_TEMPLATE, Head
from hepsl.readers.combine.mc_stats import add_mc_stats
from hepsl.readers.combine.processes import DatacardProcess, build_process
from hepsl.readers.combine.rate_params import rate_factors
from hepsl.readers.combine.templates import DATA, Templates

_POI_RANGE = (0.0, 20.0)


def read(file: File, options: CardOptions) -> BinnedModel:
    card = parse(file)
    templates = Templates(file, card.head, options.mass)
    poi_of = _pois(card, options)
    pois = tuple(dict.fromkeys(poi_of.values()))
    parameters = [Parameter(name, 1.0, *_POI_RANGE) for name in pois] + _nuisances(card)
    start = {parameter.name: parameter.init for parameter in parameters}
    factors = rate_factors(card, start, options.mass)
    channels = []
    for name in card.head.channels:
        columns = [column for column in card.head.columns if column.channel == name]
        has_templates = any(templates.exist(name, column.process) for column in columns)
        processes = [p for column in columns if (p := build_process(card, templates, column, has_templates))]
        observed = _observed(card.head, templates, name, has_templates)
        norms = [_add_factors(card, process, poi_of, factors, start) for process in processes]
        pooled: list[Sample] = []
        if setting := card.auto_mc_stats.get(name):
            if has_templates and processes:
                more, pooled = add_mc_stats(name, setting, processes, norms)
                parameters += more
            else:
                note(f"{setting.line.place}: autoMCStats has no effect on a channel without templates")
        samples = [Sample(p.column.process, p.yields, tuple(p.modifiers)) for p in processes]
        channels.append(Channel(name, observed, (*samples, *pooled)))
        _require_expected_events(card, channels[-1], processes)
    _note_absent_signal(card.head, channels, pois)
    return BinnedModel(ModelSpec((), tuple(parameters), pois).with_channels(channels))


def _pois(card: Datacard, options: CardOptions) -> dict[str, str]:
    """The parameter that scales each signal process."""
    signals = list(dict.fromkeys(column.process for column in card.head.columns if column.is_signal))
    pois = {process: f"r_{process}" if options.poi_per_process else "r" for process in signals}
    for pattern, poi in assignments(options.process_poi, "process_poi").items():
        matched = [process for process in signals if fnmatchcase(process, pattern)]
        if not matched:
            raise InputError(
                f"--process-poi: no signal process matches '{pattern}'; {suggestion(pattern, signals)}"
            )
        if not poi:
            raise InputError(f"--process-poi names no parameter for '{pattern}'")
        pois.update(dict.fromkeys(matched, poi))
    for poi in pois.values():
        if taken := card.rows.get(poi) or card.params.get(poi) or card.rate_params.get(poi):
            raise taken.line.error(f"'{poi}' is the name of a parameter of interest; rename it")
    return pois


def _nuisances(card: Datacard) -> list[Parameter]:
    parameters = {name: _of_row(row) for name, row in card.rows.items()}
    for name, free in card.rate_params.items():
        if free.formula is None:
            parameters[name] = Parameter(name, free.value, *(free.range or UNBOUNDED))
    for name, param in card.params.items():
        lower, upper = param.range or (name in card.rate_params and card.rate_params[name].range) or UNBOUNDED
        start = min(max(param.mean, lower), upper)
        parameters[name] = Parameter(
            name, start, lower, upper, False, Constraint("gaussian", param.mean, param.sigma)
        )
        in_formula = any(other.formula and name in other.formula[1] for other in card.rate_params.values())
        if name not in card.rate_params and not in_formula:
            note(f"{param.line.place}: the param '{name}' is used by no rateParam, and has no effect")
    return [
        replace(parameter, groups=tuple(group for group, members in card.groups.items() if name in members))
        for name, parameter in parameters.items()
    ]


def _of_row(row: Row) -> Parameter:
    if row.type == "gmN":
        return Parameter(row.name, row.count, lower=0.0, constraint=Constraint("poisson", row.count, 1.0))
    if row.type == "lnU":
        return Parameter(row.name, 0.0, -1.0, 1.0, constraint=Constraint("flat"))
    reach = 4.0 if row.type in ("shape", "shape?") else 7.0
    return Parameter(row.name, 0.0, -reach, reach, constraint=Constraint())


def _add_factors(
    card: Datacard,
    process: DatacardProcess,
    pois: Mapping[str, str],
    factors: Mapping[str, Expression],
    start: Mapping[str, float],
) -> float:
    """Adds the process's signal strength and rateParams. Returns what all its factors start at."""
    column = process.column
    own = [factors[name] for name, rate_param in card.rate_params.items() if column in rate_param.columns]
    if column.is_signal:
        own.append(Expression(pois[column.process]))
    process.modifiers += [Scale((factor.name,)) if factor.name else Formula(str(factor)) for factor in own]
    sidebands = [row.count for row in card.rows.values() if row.type == "gmN" and column in row.cells]
    return float(np.prod([*sidebands, *(factor.evaluate(start) for factor in own)]))


def _observed(head: Head, templates: Templates, channel: str, has_templates: bool) -> Array:
    stated, line = head.observed.get(channel, FROM_TEMPLATE), head.observation_line or head.rate_line
    if not has_templates:
        if stated == FROM_TEMPLATE:
            raise line.error(
                f"channel '{channel}' has no templates, so an 'observation' line must give its count"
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
            f"{head.rate_line.place}: the signal of {listing(idle)} is zero in every channel, and is left out"
        )
