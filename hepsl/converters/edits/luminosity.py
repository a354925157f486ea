"""The same analysis with k times the luminosity. Yields grow by k; each kind of relative error stays, or falls as 1/√k."""

import re
from dataclasses import dataclass, replace

from hepsl.diagnostics import note
from hepsl.errors import listing
from hepsl.models.background import SharedWithSignal
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Parameter
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_groups import scale_groups
from hepsl.models.simplified.sl_record import ControlRegions
from hepsl.models.spec import Channel, ModelSpec, Sample

_COUNTED = ("poisson", "gamma_hyperbolic", "gamma_jeffreys")
_STATISTICAL_NAME = re.compile(
    r"(?<![a-z])(?:mc_?)?stat(?:s|error|istical|istics)?(?![a-z])|^prop_bin|\[\d+\]$", re.I
)


@dataclass(frozen=True)
class Projection:
    factor: float
    """The new luminosity over the old."""
    statistical: float
    """What multiplies the relative statistical errors, MC and sidebands among them."""
    systematic: float
    """What multiplies all other relative errors."""


def projected(model: Likelihood, projection: Projection) -> Likelihood:
    """`model` with its yields and errors scaled by `projection`. Its data must then be replaced by an expectation."""
    if isinstance(model, SLModel):
        other, statistical = _projected_sl(model, projection)
    else:
        other, statistical = _projected_spec(model, projection)
    note(
        "luminosity_projection",
        f"this is a projection to {projection.factor:.4g} times the luminosity. Relative errors are multiplied "
        f"by {projection.statistical:.3g} if statistical ({listing(statistical, 4)}), "
        f"and by {projection.systematic:.3g} if systematic (all others)",
    )
    return other.with_origin(luminosity=projection.factor * (model.origin.luminosity or 1))


def _projected_sl(model: SLModel, projection: Projection) -> tuple[Likelihood, list[str]]:
    record = model.record
    measured, control = record.statistical_covariance, record.control
    growth = projection.factor if measured is None else 1.0
    names = [*model.groups, *(one.name for one in record.nuisances)]
    statistical = [name for name in names if _STATISTICAL_NAME.search(name)]
    record = scale_groups(
        record,
        {n: growth * (projection.statistical if n in statistical else projection.systematic) for n in names},
    )
    other = model.with_record(
        replace(
            record,
            m1=growth * record.m1,
            control=control and _grown_control(control, growth),
            symmetric=None,
            signal=None if record.signal is None else growth * record.signal,
            statistical_covariance=None if measured is None else measured / projection.factor,
        )
    )
    return other, statistical


def _grown_control(control: ControlRegions, growth: float) -> ControlRegions:
    signal, expected = (
        None if part is None else growth * part for part in (control.signal, control.expected)
    )
    precision = None if control.precision is None else control.precision / growth**2
    return replace(
        control, signal=signal, expected=expected, precision=precision, pull=0 * control.transfer[0]
    )


def _projected_spec(model: Likelihood, projection: Projection) -> tuple[Likelihood, list[str]]:
    binned = model.as_binned()
    spec = binned.spec
    of_one_bin = {name for modifier in binned.modifiers() if modifier.is_per_bin for name in modifier.names()}
    statistical = {
        p.name: None
        for p in spec.parameters
        if p.constraint
        and (
            p.constraint.kind in _COUNTED
            or p.name in of_one_bin
            or any(map(_STATISTICAL_NAME.search, (p.name, *p.groups)))
        )
    }
    parameters = tuple(
        _narrowed(p, projection.statistical if p.name in statistical else projection.systematic)
        for p in spec.parameters
    )
    channels = tuple(_grown_channel(channel, projection.factor) for channel in spec.channels)
    return model.with_spec(ModelSpec(channels, parameters, spec.pois)), list(statistical)


def _narrowed(parameter: Parameter, share: float) -> Parameter:
    """With the relative width of its constraint multiplied by `share`."""
    one = parameter.constraint
    if one is None or one.kind == "flat":
        return parameter
    if one.kind in _COUNTED:
        return replace(parameter, constraint=replace(one, aux=one.aux / share**2, width=one.width / share**2))
    if isinstance(one, SharedWithSignal):
        one = replace(one, width_without_signal=share * one.width_without_signal)
    return replace(parameter, constraint=replace(one, width=share * one.width))


def _grown_channel(channel: Channel, factor: float) -> Channel:
    if channel.covariance is not None:
        # Measured values, like cross-sections, stay what they are and get more precise.
        return replace(channel, covariance=channel.covariance / factor)
    samples = (
        Sample(s.name, factor * s.yields, tuple(modifier.scaled(factor) for modifier in s.modifiers))
        for s in channel.samples
    )
    return replace(channel, samples=tuple(samples))
