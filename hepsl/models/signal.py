"""A signal as yields with their uncertainties, and how it enters a model of channels and samples."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hepsl.diagnostics import Diagnostic
from hepsl.models.arrays import Array
from hepsl.models.background import background_spec
from hepsl.models.parameters import Constraint, Parameter, before_fit
from hepsl.models.spec import Impacts, ModelSpec, Modifier, Sample, Scale


@dataclass(frozen=True, eq=False)
class Signal:
    """Yields at μ = 1, with the shifts that independent unit Gaussians give them.

    The other fields are by the names in `shifts`, and mean what they do in an SL's `Nuisance`.
    """

    bins: tuple[str, ...]
    yields: Array
    shifts: Mapping[str, Array] = field(default_factory=dict)
    asymmetries: Mapping[str, Array] = field(default_factory=dict)
    interpolations: Mapping[str, str] = field(default_factory=dict)
    widths: Mapping[str, float] = field(default_factory=dict)

    def on(self, bins: tuple[str, ...]) -> "Signal":
        """In these bins, with nothing in those that it lacks."""
        position = {name: at for at, name in enumerate(self.bins)}
        rows = np.array([position.get(name, -1) for name in bins], dtype=int)
        table = np.array([self.yields, *self.shifts.values(), *self.asymmetries.values()])
        yields, *others = np.c_[table, np.zeros(len(table))].take(rows, axis=1)
        shifts = dict(zip(self.shifts, others, strict=False))
        asymmetries = dict(zip(self.asymmetries, others[len(shifts) :], strict=True))
        return replace(self, bins=bins, yields=yields, shifts=shifts, asymmetries=asymmetries)


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def spec_with_signal(source: ModelSpec, signal: Signal) -> tuple[ModelSpec, list[Diagnostic]]:
    """The background of `source` plus μ·(yields + Σ shift·θ), with a note for each θ that the background shares."""
    spec, found = background_spec(source), []
    parameters = {parameter.name: parameter for parameter in spec.parameters}
    mu = unused_name(source.pois[0] if len(source.pois) == 1 else "mu", parameters)
    parameters[mu] = Parameter(mu, 1.0, 0.0)
    signal = signal.on(tuple(name for channel in spec.channels for name in channel.bins))
    slopes = {}
    for name, shift in signal.shifts.items():
        shared = parameters.get(name)
        if shared is not None and shared.constraint is not None:
            text = f"the signal's uncertainty '{name}' is taken to be the model's nuisance parameter of that name"
            found.append(Diagnostic.note("shared_nuisance", text))
        else:
            shared = Parameter(unused_name(name, parameters), constraint=Constraint())
            parameters[shared.name] = shared
        known = shared.constraint
        assert known is not None
        sigma = float(known.law.spread(np.array(known.aux), np.array(known.width)))
        slopes[shared.name] = shift / sigma, shared.init - before_fit(replace(shared, fixed=False))
    channels, names, start = [], list(slopes), 0
    for channel in spec.channels:
        rows = np.arange(start, start := start + len(channel.bins))
        yields = signal.yields[rows] + sum(slope[rows] * offset for slope, offset in slopes.values())
        table = np.array([slope[rows] for slope, _ in slopes.values()]).reshape(len(slopes), len(rows))
        which, bins = np.nonzero(table)
        modifiers: tuple[Modifier, ...] = (
            Scale((mu,)),
            Impacts(tuple(names[at] for at in which.tolist()), bins, table[which, bins]),
        )
        sample = Sample(unused_name("signal", [s.name for s in channel.samples]), yields, modifiers)
        channels.append(replace(channel, samples=(*channel.samples, sample)))
    return ModelSpec(tuple(channels), tuple(parameters.values()), (mu,)), found


def spec_with_signal_uncertainty(spec: ModelSpec, relative: float, name: str) -> ModelSpec:
    """With a factor k ≥ 0 on every signal sample, under a Gaussian constraint of mean 1 and width `relative`."""
    name = unused_name(name, {parameter.name for parameter in spec.parameters})
    factor = Parameter(name, 1.0, 0.0, constraint=Constraint("gaussian", 1.0, relative))

    def scaled(sample: Sample) -> Sample:
        if not spec.is_signal(sample):
            return sample
        return replace(sample, modifiers=(*sample.modifiers, Scale((name,))))

    channels = tuple(replace(c, samples=tuple(map(scaled, c.samples))) for c in spec.channels)
    return ModelSpec(channels, (*spec.parameters, factor), spec.pois)
