"""Yields as expressions of several parameters of interest, as in EFT fits. The dependence stays exact."""

from collections.abc import Mapping
from dataclasses import replace

from hepsl.converters.records.signals import Signal
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.binned import BinnedModel
from hepsl.models.expressions import Expression, parse
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Formula, Modifier
from hepsl.models.parameters import Parameter
from hepsl.models.signal import unused_name
from hepsl.models.spec import Channel, ModelSpec, Sample


def reparametrised(model: Likelihood, expressions: Mapping[str, str]) -> Likelihood:
    """`model` with each parameter of interest that is a key of `expressions` replaced by its expression.

    Names that the model lacks become unbounded parameters of interest.
    """
    binned = _with_samples(model.binned(), "--reparametrise")
    spec, replacements = binned.spec, {}
    for name, text in expressions.items():
        if name not in spec.pois:
            raise InputError(f"'{name}' is no parameter of interest; {suggestion(name, spec.pois)}")
        replacements[name] = parse(text)

    def replaced(modifier: Modifier) -> Modifier:
        moved = replacements.keys() & set(modifier.names())
        if not moved:
            return modifier
        factor = modifier.as_expression()
        if factor is None:
            raise InputError(f"{listing(moved)} does more than scale whole samples, and cannot be replaced")
        return Formula(str(factor.substitute(replacements)))

    channels = [
        replace(c, samples=tuple(replace(s, modifiers=tuple(map(replaced, s.modifiers))) for s in c.samples))
        for c in spec.channels
    ]
    return model.with_spec(_with_new_pois(spec, channels, list(replacements.values())))


def with_terms(model: Likelihood, terms: Mapping[str, Signal]) -> BinnedModel:
    """Adds one sample for each term: its yields times its expression, like `c` or `c^2`."""
    binned = _with_samples(model, "--term")
    channels = []
    for channel in binned.spec.channels:
        samples = list(channel.samples)
        for text, signal in terms.items():
            name = unused_name(f"term {text}", [sample.name for sample in samples])
            samples.append(Sample(name, signal.on(channel.bins).yields, (Formula(str(parse(text))),)))
        channels.append(replace(channel, samples=tuple(samples)))
    return binned.with_spec(_with_new_pois(binned.spec, channels, [parse(text) for text in terms]))


def _with_samples(model: Likelihood, option: str) -> BinnedModel:
    if not isinstance(model, BinnedModel):
        raise InputError(f"{option} needs an SLLS or a binned model; `hepsl convert --to slls` makes one")
    return model


def _with_new_pois(spec: ModelSpec, channels: list[Channel], expressions: list[Expression]) -> ModelSpec:
    known = {parameter.name for parameter in spec.parameters}
    new = list(dict.fromkeys(name for one in expressions for name in one.names() if name not in known))
    parameters = (*spec.parameters, *map(Parameter, new))
    return ModelSpec((), parameters, (*new, *spec.pois)).with_channels(channels)
