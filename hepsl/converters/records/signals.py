"""Taking a model's signal out, and putting another in."""

from dataclasses import replace

import numpy as np

from hepsl.converters.linearise import linearised_spec
from hepsl.converters.records.scope import (
    OutOfScope,
    check_signals,
    check_sl_signal,
)
from hepsl.converters.records.signal_yields import described_signal, signal_of
from hepsl.converters.roles import signal_region_mask
from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError, listing
from hepsl.models.background import SharedWithSignal, background_spec
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Parameter
from hepsl.models.signal import Signal
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import ModelSpec

_LINEAR_ENOUGH = 0.2
"""The relative uncertainty of a signal up to which linearising it about nominal costs about 1% of the limit."""


def signal_bins(model: Likelihood) -> tuple[tuple[str, ...], set[str]]:
    """The bins that a signal for this model is given in, and those of them that may be left out."""
    bins, control = model.binned().bins, model.absorbed_regions
    absorbed = control.bins if control else ()
    left_out = {name for name, kept in zip(bins, signal_region_mask(model), strict=True) if not kept}
    return bins + absorbed, left_out | set(absorbed)


def with_signal(model: Likelihood, signal: Signal) -> Likelihood:
    """With this signal in place of its own, and with what a record finds about it. It may raise `OutOfScope`."""
    if not model.is_record:
        return model.with_new_signal(signal)
    found, other = _checked(model, signal), model.with_new_signal(signal)
    is_doubted = any(one.code == "signal_in_control_regions" for one in found)
    return other.with_diagnostics([*check_sl_signal(other, describe=not is_doubted), *found])


def _checked(model: Likelihood, signal: Signal) -> list[Diagnostic]:
    control = model.absorbed_regions
    signal = signal.on(model.bins + (control.bins if control else ()))
    found = check_signals(model, signal.yields[None], signal.shifts)
    if found.refusals:
        raise OutOfScope(found.refusals[0])
    return [*found.warnings.values(), *found.common]


def with_signal_from(record: Likelihood, donor: BinnedModel) -> Likelihood:
    """An SL or SLLS with the signal of a full model, whose background is taken to be the record's.

    The result carries what the record finds about that signal. It may raise `OutOfScope`.
    """
    if not donor.spec.pois:
        raise InputError("the patch adds no sample that the parameter of interest scales")
    if isinstance(record, SLModel):
        _require_same_bins(donor.bins, signal_bins(record)[0], droppable=record.bins)
        signal, found = _signal_for_sl(record.record, donor)
        return with_signal(record.with_regions(set(donor.bins)).with_diagnostics(found), signal)
    assert isinstance(record, SLLSModel)
    _require_same_bins(donor.bins, record.bins, droppable=record.bins)
    background, signal = background_spec(record.spec), signal_of(donor)
    record = record.with_diagnostics(_checked(record, signal))
    # A purely linear record stays one, which is what other programs take, unless that would cost accuracy.
    if record.is_linear and record.linearises_signals:
        spread = np.linalg.norm(np.array([0 * signal.yields, *signal.shifts.values()]), axis=0)
        weights = np.abs(signal.yields) / (donor.observations.counts.clip(0) + 1)
        is_own = bool(donor.patch_digests) and donor.patch_digests == record.patch_digests
        if is_own or weights @ spread <= _LINEAR_ENOUGH * (weights @ np.abs(signal.yields)):
            return record.with_spec(_with_linearised_signal(background, donor.spec))
        text = "the signal's uncertainties are too large to linearise, so it keeps its own modifiers"
        record = record.with_diagnostics([Diagnostic.note("signal_not_linearised", text)])
    return record.with_mixed_forms(with_signal_samples(background, donor.spec, donor.spec))


def _signal_for_sl(record: SLRecord, donor: BinnedModel) -> tuple[Signal, list[Diagnostic]]:
    """The donor's signal as an SL can hold it, with a warning if that loses a correlation with the background."""
    spec = donor.spec
    used = {name for _, sample in spec.samples() if spec.is_signal(sample) for name in sample.names()}
    floating = [p for p in spec.parameters if p.name in used and not p.fixed and p.name not in spec.pois]
    if free := [p.name for p in floating if p.constraint is None]:
        raise OutOfScope(
            f"the signal depends on the free {listing(free)}, which an SL cannot follow; use the SLLS"
        )
    if record.response is None:
        signal = signal_of(donor)
        is_lost = bool(signal.shifts and record.m2.any())
        text = (
            "this SL does not hold the background's response to named parameters, so any that the signal shares "
            "with the background are taken to be independent; release it again, or use the SLLS"
        )
    else:
        held = [
            p.name for p in floating if p.name in record.response.free and not _is_idle_staterror(p, donor)
        ]
        signal, is_lost = described_signal(donor), bool(held)
        text = f"the SL holds {listing(held)} fixed for the background, but the signal lets it float; use the SLLS"
    return signal, [Diagnostic.warning("correlation_lost", text)] if is_lost else []


def _is_idle_staterror(parameter: Parameter, donor: BinnedModel) -> bool:
    """Whether it scales a bin in which the background has no events."""
    x = donor.parameters.init.copy()
    x[donor.poi] = 0
    before = donor.yields(x)
    x[donor.parameters.index(parameter.name)] += 1
    return isinstance(parameter.constraint, SharedWithSignal) and np.allclose(donor.yields(x), before)


def _require_same_bins(given: tuple[str, ...], known: tuple[str, ...], droppable: tuple[str, ...]) -> None:
    unknown = sorted(set(given) - set(known))
    if unknown:
        raise InputError(f"the signal's model has bins that the record lacks: {listing(unknown)}")
    absorbed = sorted(set(known) - set(given) - set(droppable))
    if absorbed:
        raise InputError(
            f"the signal's model leaves out {listing(absorbed)}, which the SL has absorbed; convert again"
        )


def _with_linearised_signal(background: ModelSpec, donor: ModelSpec) -> ModelSpec:
    own = {parameter.name: parameter for parameter in background.parameters}
    alone = donor.with_channels(
        replace(channel, samples=tuple(filter(donor.is_signal, channel.samples)))
        for channel in donor.channels
    )
    point = np.array([own.get(parameter.name, parameter).init for parameter in alone.parameters])
    return with_signal_samples(background, linearised_spec(BinnedModel(alone), point), donor)


def with_signal_samples(background: ModelSpec, signal: ModelSpec, donor: ModelSpec) -> ModelSpec:
    """The background plus the signal samples of `signal`, in its channels. `donor` has the constraints."""
    own = {parameter.name: parameter for parameter in background.parameters}
    parameters = {**{parameter.name: parameter for parameter in signal.parameters}, **own}
    for parameter in donor.parameters:
        # A signal that shares a staterror changes its width.
        if parameter.name in own and (parameter.constraint is None) != (
            own[parameter.name].constraint is None
        ):
            raise InputError(
                f"'{parameter.name}' is free in one of signal and background, and constrained in the other"
            )
        if parameter.name in own and isinstance(parameter.constraint, SharedWithSignal):
            parameters[parameter.name] = replace(
                own[parameter.name], constraint=parameter.constraint, fixed=parameter.fixed
            )
    added = {channel.name: tuple(filter(signal.is_signal, channel.samples)) for channel in signal.channels}
    channels = [replace(c, samples=c.samples + added[c.name]) for c in background.channels if c.name in added]
    return ModelSpec((), tuple(parameters.values()), signal.pois).with_channels(channels)
