"""Yields as expressions of several parameters of interest, as in EFT fits. The dependence stays exact."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hepsl.converters.records.signals import Signal
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.binned import BinnedModel
from hepsl.models.expressions import Expression, parse
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Formula, Modifier
from hepsl.models.parameters import Parameter
from hepsl.models.signal import unused_name
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Quantity
from hepsl.models.spec import Channel, ModelSpec, Sample


def reparametrised(model: Likelihood, expressions: Mapping[str, str]) -> Likelihood:
    """`model` with each parameter of interest that is a key of `expressions` replaced by its expression.

    Names that the model lacks become unbounded parameters of interest.
    """
    pois = [model.parameters.names[at] for at in model.parameters.pois]
    for name in expressions:
        if name not in pois:
            raise InputError(f"'{name}' is no parameter of interest; {suggestion(name, pois)}")
    return substituted(model, {name: parse(text) for name, text in expressions.items()})


def substituted(
    model: Likelihood, replacements: Mapping[str, Expression], pois: Sequence[str] | None = None
) -> Likelihood:
    """`model` with these expressions for some parameters. By default new names come first among the `pois`."""
    spec = model.as_binned().spec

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
    changed = _with_new_pois(spec, channels, list(replacements.values()))
    return model.with_spec(changed if pois is None else replace(changed, pois=tuple(pois)))


def with_terms(model: Likelihood, terms: Mapping[str, Signal]) -> Likelihood:
    """Adds one sample for each term: its yields times its expression, like `c` or `c^2`."""
    if isinstance(model, SummaryModel):
        return substituted(model, {one.name: _sum_of_terms(one, terms) for one in model.summary.quantities})
    if not isinstance(model, BinnedModel):
        raise InputError("--term needs an SLLS or a binned model; `hepsl convert --to slls` makes one")
    channels = []
    for channel in model.spec.channels:
        samples = list(channel.samples)
        for text, signal in terms.items():
            name = unused_name(f"term {text}", [sample.name for sample in samples])
            samples.append(Sample(name, signal.on(channel.bins).yields, (Formula(str(parse(text))),)))
        channels.append(replace(channel, samples=tuple(samples)))
    return model.with_spec(_with_new_pois(model.spec, channels, [parse(text) for text in terms]))


def _sum_of_terms(quantity: Quantity, terms: Mapping[str, Signal]) -> Expression:
    """For a measured value, the terms add to the Standard Model's."""
    if quantity.predicted is None:
        raise InputError(
            "--term adds to the Standard Model's values; give those with --background TABLE[:COLUMN]"
        )
    factors = [float(signal.on((quantity.name,)).yields[0]) for signal in terms.values()]
    parts = (
        Expression("*", (Expression(one), parse(text))) for one, text in zip(factors, terms, strict=True)
    )
    return Expression("+", (Expression(quantity.predicted), *parts))


def _with_new_pois(spec: ModelSpec, channels: list[Channel], expressions: list[Expression]) -> ModelSpec:
    known = {parameter.name for parameter in spec.parameters}
    new = list(dict.fromkeys(name for one in expressions for name in one.names() if name not in known))
    parameters = (*spec.parameters, *map(Parameter, new))
    return ModelSpec((), parameters, (*new, *spec.pois)).with_channels(channels)
