"""A model's description without its signal."""

import re
from dataclasses import dataclass, replace

from hepsl.models.expressions import parse
from hepsl.models.modifiers import Formula, Modifier
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import ModelSpec, Sample


@dataclass(frozen=True)
class SharedWithSignal(Constraint):
    """A staterror is relative to the sum of its samples, so a signal among them changes its width."""

    width_without_signal: float = 0.0
    """0 if the background alone has no such error."""


def background_spec(spec: ModelSpec) -> ModelSpec:
    """What is left when the parameters of interest are 0."""
    zeros = dict.fromkeys(spec.pois, parse("0"))
    values = {
        parameter.name: 0.0 if parameter.name in spec.pois else parameter.init or 1.0
        for parameter in spec.parameters
    }

    def left(modifier: Modifier) -> Modifier:
        """A factor like 1 + c + c² leaves a background behind."""
        factor = modifier.as_expression() if spec.is_signal_norm(modifier) else None
        if factor is None or factor.evaluate(values) == 0:
            return modifier
        return Formula(str(factor.substitute(zeros)))

    def at_zero(sample: Sample) -> Sample:
        modifiers = tuple(map(left, sample.modifiers)) if spec.is_signal(sample) else sample.modifiers
        return sample if modifiers == sample.modifiers else replace(sample, modifiers=modifiers)

    channels = tuple(
        replace(channel, samples=tuple(map(at_zero, channel.samples))) for channel in spec.channels
    )
    return ModelSpec(channels, tuple(map(without_signal_share, spec.parameters)), spec.pois).without_signal()


def background_stems(spec: ModelSpec) -> set[str]:
    """The names of the background's parameters without their bin's index, as a workspace calls its modifiers."""
    names = {name for _, sample in spec.samples() if not spec.is_signal(sample) for name in sample.names()}
    return {re.sub(r"\[\d+\]$", "", name) for name in names}


def without_signal_share(parameter: Parameter) -> Parameter:
    shared = parameter.constraint
    if not isinstance(shared, SharedWithSignal):
        return parameter
    if shared.width_without_signal == 0:
        return replace(
            parameter,
            fixed=True,
            constraint=Constraint(
                "gaussian", parameter.init if shared.kind == "poisson" else shared.aux, 1.0
            ),
        )
    width = shared.width_without_signal
    aux = shared.aux * width / shared.width if shared.kind == "poisson" else shared.aux
    return replace(parameter, constraint=Constraint(shared.kind, aux, width))
