"""A binned model to first order about a point: the SLLS of arXiv:2301.05676."""

from dataclasses import replace
from typing import Any

import numpy as np

from hepsl.converters.roles import channel_roles
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Formula
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.simplified.sl import SLModel
from hepsl.models.spec import Channel, Impacts, ModelSpec, Sample, Scale

_MIN_SKEW = 1e-3
"""Of c/b in an SL's bθ + cθ². Below it a bin stays linear, since its exponential would need a huge sample."""
_MAX_WIDENING = 10
"""A constraint whose curvature gives a Gaussian this many times wider than its own spread is too flat there to use."""


def linearised(model: Likelihood, x: Array) -> ModelSpec:
    """Any kind of `model` to first order about the point `x` (Eq. 2). A binned one's channel roles are stated in it."""
    if isinstance(model, SLModel):
        return _linearised_sl(model, x)
    binned = model.as_binned()
    spec, roles = linearised_spec(binned, x), channel_roles(binned)
    return replace(spec, channels=tuple(replace(c, role=roles[c.name].role) for c in spec.channels))


def linearised_spec(model: BinnedModel, x: Array) -> ModelSpec:
    """Yields and their slopes at `x`, with signal norms kept exact and every constraint made Gaussian."""
    spec, names = model.spec, np.array(model.parameters.names, dtype=object)
    values, jacobian = cells_and_slopes(model, x)
    channels, start = [], 0
    for channel in spec.channels:
        samples = []
        for sample in channel.samples:
            stop = start + len(sample.yields)
            pointers = jacobian.indptr[start : stop + 1]
            entries = slice(pointers[0], pointers[-1])
            bins = np.repeat(np.arange(stop - start), np.diff(pointers))
            impacts = Impacts(tuple(names[jacobian.indices[entries]]), bins, jacobian.data[entries])
            norms = [modifier for modifier in sample.modifiers if spec.is_signal_norm(modifier)]
            samples.append(Sample(sample.name, values[start:stop], (*norms, impacts)))
            start = stop
        channels.append(replace(channel, samples=tuple(samples)))
    moved = set(jacobian.indices.tolist())
    slope, curvature = model.parameters.penalty_derivatives(x, model.aux)
    parameters = [
        # A parameter of interest that only scales needs no expansion point, and keeps its start.
        parameter
        if parameter.name in spec.pois and at not in moved
        else gaussian_at(parameter, x[at], slope[at], curvature[at], model.parameters.spread[at])
        for at, parameter in enumerate(spec.parameters)
    ]
    return ModelSpec(tuple(channels), tuple(parameters), spec.pois)


def with_skewness(spec: ModelSpec, model: SLModel, x: Array) -> ModelSpec:
    """`spec` is an SL linearised at `x`. Each group's bθ + cθ² becomes an exponential with its slope and curvature."""
    (channel,), names = spec.channels, np.array(model.parameters.names, dtype=object)
    background, *signal = channel.samples
    point = x.copy()
    point[list(model.parameters.pois)] = 0
    yields, slopes, samples = (
        background.yields,
        model.expand(point).jacobian * _is_nuisance(model),
        [],
    )
    for (name, group), (theta, by_parameter) in zip(model.groups.items(), model.thetas(x), strict=True):
        slope = group.b + 2 * group.c * theta
        for sign, label in ((1, "skewed up"), (-1, "skewed down")):
            curved = (sign * group.c > _MIN_SKEW * np.abs(slope)) & (np.abs(group.c) < np.abs(slope))
            size = np.divide(slope**2, 2 * group.c, out=np.zeros(len(slope)), where=curved)
            own = (curved * slope)[:, None] * by_parameter
            yields, slopes = yields - size, slopes - own
            impacts = replace(_impacts(names, sign * own), exponential=True)
            if curved.any():
                samples.append(
                    Sample(f"{name}, {label}", sign * size, (*[Formula("-1")] * (sign < 0), impacts))
                )
    slopes[np.abs(slopes) < 1e-12 * np.abs(slopes).max(axis=1, keepdims=True)] = 0
    if all(
        one.interpolation in ("exponential", "normsys")
        for one in model.record.nuisances
        if one.signal is not None
    ):
        impacts = replace(_impacts(names, model.signal_slopes(x)), exponential=True)
        signal = [replace(sample, modifiers=(sample.modifiers[0], impacts)) for sample in signal]
    linear = Sample(background.name, yields, (_impacts(names, slopes),))
    return replace(spec, channels=(replace(channel, samples=(linear, *samples, *signal)),))


def _is_nuisance(model: SLModel) -> Array:
    return ~np.isin(np.arange(len(model.parameters)), model.parameters.pois)


def _impacts(names: Array, slopes: Array) -> Impacts:
    bins, which = np.nonzero(slopes)
    return Impacts(tuple(names[which]), bins, slopes[bins, which])


def _linearised_sl(model: SLModel, x: Array) -> ModelSpec:
    names, pois = np.array(model.parameters.names, dtype=object), model.parameters.pois

    def sample(name: str, yields: Array, slopes: Array, *norms: Scale) -> Sample:
        return Sample(name, yields, (*norms, _impacts(names, slopes * _is_nuisance(model))))

    point = x.copy()
    point[list(pois)] = 0
    background = model.expand(point)
    samples = [sample("background", background.yields, background.jacobian)]
    if pois:
        signal = background.jacobian[:, model.poi]
        samples.append(sample("signal", signal, model.signal_slopes(x), Scale((names[model.poi],))))
    statistical = model.observations.gaussian[0][1] if model.observations.gaussian else None
    channel = Channel("bins", model.observations.counts, tuple(samples), model.bins, statistical, "signal")
    parameters = tuple(
        replace(p, init=float(value)) for p, value in zip(model.parameters.items, point, strict=True)
    )
    return ModelSpec((channel,), parameters, tuple(names[list(pois)]))


def cells_and_slopes(model: BinnedModel, x: Array) -> tuple[Array, Any]:
    """The yield of each sample in each bin at `x`, without signal norms, and their sparse Jacobian."""
    values, jacobian = model.bare_cells(x)
    on_kink = model.kinks[np.abs(x[model.kinks]) < 1e-200]
    if len(on_kink):
        # There the slopes to the two sides differ, and their mean is taken.
        mirrored = x.copy()
        mirrored[on_kink] = np.where(x[on_kink] >= 0, -1e-300, 0.0)
        jacobian = (jacobian + model.bare_cells(mirrored)[1]) / 2
    jacobian = jacobian.tocsr()
    jacobian.sum_duplicates()
    jacobian.eliminate_zeros()
    return values, jacobian


def gaussian_at(
    parameter: Parameter, value: float, slope: float, curvature: float, spread: float
) -> Parameter:
    """The parameter, started at `value`, with the Gaussian that matches its constraint there.

    `slope` and `curvature` are those of the constraint's −ln p at `value`, and `spread` is its standard deviation.
    """
    constraint = parameter.constraint
    if constraint is not None and constraint.kind != "gaussian":
        if slope == 0 and curvature == 0:
            constraint = None
        else:
            width = curvature**-0.5 if curvature > (_MAX_WIDENING * spread) ** -2 else spread
            constraint = Constraint("gaussian", float(value - slope * width**2), float(width))
    return replace(parameter, init=float(value), constraint=constraint)
