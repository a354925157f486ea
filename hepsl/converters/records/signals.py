"""Taking a model's signal out, and putting another in."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hepsl.converters.records.selection import respecified, selected_bins
from hepsl.converters.roles import signal_region_mask
from hepsl.converters.slls.linearise import linearised_spec
from hepsl.errors import InputError, listing
from hepsl.messages import note
from hepsl.models.added_signal import unused_name
from hepsl.models.arrays import Array, dense
from hepsl.models.background import background_spec
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import Nuisance, SLRecord
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import Impacts, ModelSpec, Modifier, Sample, Scale

_NEGLIGIBLE_SHIFT = 1e-5
_LINEAR_ENOUGH = 0.2
"""The relative uncertainty of a signal up to which linearising it about nominal costs about 1% of the limit."""


@dataclass(frozen=True, eq=False)
class Signal:
    """Yields at μ = 1, with the shifts that independent unit Gaussians give them."""

    bins: tuple[str, ...]
    yields: Array
    shifts: Mapping[str, Array] = field(default_factory=dict)

    def on(self, bins: tuple[str, ...]) -> "Signal":
        """In these bins, with nothing in those that it lacks."""
        position = {name: at for at, name in enumerate(self.bins)}
        rows = np.array([position.get(name, -1) for name in bins], dtype=int)
        shifts = {name: np.append(shift, 0.0)[rows] for name, shift in self.shifts.items()}
        return Signal(bins, np.append(self.yields, 0.0)[rows], shifts)


def signal_bins(model: Likelihood) -> tuple[tuple[str, ...], set[str]]:
    """The bins that a signal for this model is given in, and those of them that may be left out."""
    if isinstance(model, SLModel):
        control = model.record.control.bins if model.record.control else ()
        return model.bins + control, set(control)
    binned = as_binned(model)
    return binned.bins, {
        name for name, kept in zip(binned.bins, signal_region_mask(binned), strict=True) if not kept
    }


def as_binned(model: Likelihood) -> BinnedModel:
    binned = model.binned()
    if not isinstance(binned, BinnedModel):
        raise InputError(f"this needs a model with channels and samples, and a '{model.kind}' model has none")
    return binned


def signal_of(model: Likelihood, x: Array | None = None, mu: float = 1.0) -> Signal:
    """The signal per unit of μ between 0 and `mu`, with the other parameters at `x` or their start."""
    model = model.binned()
    parameters = model.parameters
    point = (parameters.init if x is None else x).copy()
    point[model.poi] = 0
    without = model.expand(point)
    point[model.poi] = mu
    with_it = model.expand(point)
    yields = (with_it.yields - without.yields) / mu
    slopes = (with_it.jacobian - without.jacobian) / mu
    spread = np.where(parameters.constrained & ~parameters.fixed, parameters.spread, 0.0)
    size = np.asarray(abs(slopes).sum(axis=0)).ravel() * spread
    moving = np.flatnonzero(size > _NEGLIGIBLE_SHIFT * np.abs(yields).sum())
    shifts = dense(slopes[:, moving]) * spread[moving]
    names = [parameters.items[at].name for at in moving.tolist()]
    return Signal(model.bins, yields, dict(zip(names, shifts.T, strict=True)))


def background_of(model: Likelihood) -> Likelihood:
    """The model without its signal. Of several parameters of interest, only the first is the signal's."""
    if not model.parameters.pois:
        return model
    if isinstance(model, SLModel):
        return model.with_record(_without_signal(model.record))
    binned = as_binned(model)
    return binned.with_spec(background_spec(replace(binned.spec, pois=binned.spec.pois[:1])))


def with_signal(model: Likelihood, signal: Signal) -> Likelihood:
    if isinstance(model, SLModel):
        return model.with_record(record_with_signal(model.record, signal))
    binned = as_binned(model)
    if binned is not model:
        note("a signal given bin by bin makes the unbinned model a binned one")
    return binned.with_spec(_spec_with_signal(binned, signal.on(binned.bins)))


def with_signal_uncertainty(model: Likelihood, relative: float, name: str) -> Likelihood:
    """With one more Gaussian uncertainty, which scales the whole of the model's own signal."""
    _ = model.poi
    if isinstance(model, SLModel):
        record = model.record
        assert record.signal is not None
        extra = Nuisance(
            unused_name(name, [one.name for one in record.nuisances]), None, relative * record.signal
        )
        return model.with_record(replace(record, nuisances=(*record.nuisances, extra)))
    binned = as_binned(model)
    spec = binned.spec
    scale = Parameter(
        unused_name(name, binned.parameters.names), 1.0, 0.0, constraint=Constraint("gaussian", 1.0, relative)
    )

    def scaled(sample: Sample) -> Sample:
        if not spec.is_signal(sample):
            return sample
        return replace(sample, modifiers=(*sample.modifiers, Scale((scale.name,))))

    channels = tuple(replace(c, samples=tuple(map(scaled, c.samples))) for c in spec.channels)
    return respecified(model, ModelSpec(channels, (*spec.parameters, scale), spec.pois))


def record_with_signal(record: SLRecord, signal: Signal) -> SLRecord:
    """Signal in absorbed control regions is charged to the signal regions, through the record's transfer."""
    record = _without_signal(record)
    own = signal.on(record.bins)
    yields, shifts = own.yields, dict(own.shifts)
    if record.control is not None:
        leaked, transfer = signal.on(record.control.bins), record.control.transfer
        yields = yields + transfer @ leaked.yields
        shifts = {name: shift + transfer @ leaked.shifts[name] for name, shift in shifts.items()}
        if leaked.yields.any() and own.yields.sum():
            note(
                f"the signal has {leaked.yields.sum():.3g} events in control regions at μ = 1, which lowers the fitted "
                f"background; the SL's signal is net of that, and differs by {yields.sum() / own.yields.sum() - 1:+.1%}"
            )
    # An uncertainty that the record keeps apart under the same name is the same uncertainty.
    kept = tuple(replace(one, signal=shifts.pop(one.name, None)) for one in record.nuisances)
    taken = {part.name for part in record.partitions}
    added = tuple(
        Nuisance(unused_name(name, taken), None, shift) for name, shift in shifts.items() if shift.any()
    )
    return replace(record, signal=yields, nuisances=kept + added)


def with_signal_from(record: Likelihood, donor: BinnedModel) -> Likelihood:
    """An SL or SLLS with the signal of a full model, whose background is taken to be the record's."""
    if not donor.spec.pois:
        raise InputError("the patch adds no sample that the parameter of interest scales")
    if isinstance(record, SLModel):
        control = record.record.control.bins if record.record.control else ()
        _require_same_bins(donor.bins, record.bins + control, droppable=record.bins)
        rows = np.flatnonzero(np.isin(record.bins, donor.bins))
        return record.with_record(record_with_signal(selected_bins(record.record, rows), signal_of(donor)))
    assert isinstance(record, SLLSModel)
    _require_same_bins(donor.bins, record.bins, droppable=record.bins)
    background, signal = background_spec(record.spec), signal_of(donor)
    spread = np.linalg.norm(np.array([0 * signal.yields, *signal.shifts.values()]), axis=0)
    weights = np.abs(signal.yields) / (donor.observations.counts.clip(0) + 1)
    if weights @ spread <= _LINEAR_ENOUGH * (weights @ np.abs(signal.yields)):
        return record.with_spec(_with_linearised_signal(background, donor.spec))
    note(
        "the signal's uncertainties are too large to linearise, so it keeps its own modifiers on the SLLS background"
    )
    model = BinnedModel(with_signal_samples(background, donor.spec, donor.spec))
    model.notes, model.provenance = record.notes, record.provenance
    return model


def _require_same_bins(given: tuple[str, ...], known: tuple[str, ...], droppable: tuple[str, ...]) -> None:
    unknown = sorted(set(given) - set(known))
    if unknown:
        raise InputError(f"the signal's model has bins that the record lacks: {listing(unknown)}")
    absorbed = sorted(set(known) - set(given) - set(droppable))
    if absorbed:
        raise InputError(
            f"the signal's model leaves out {listing(absorbed)}, which the SL has absorbed; convert again"
        )


def _without_signal(record: SLRecord) -> SLRecord:
    nuisances = tuple(replace(one, signal=None) for one in record.nuisances if one.background is not None)
    return replace(record, signal=None, nuisances=nuisances)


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
        if parameter.name in own and parameter.constraint and parameter.constraint.kind == "gaussian":
            parameters[parameter.name] = replace(
                own[parameter.name], constraint=parameter.constraint, fixed=parameter.fixed
            )
    added = {channel.name: tuple(filter(signal.is_signal, channel.samples)) for channel in signal.channels}
    channels = [replace(c, samples=c.samples + added[c.name]) for c in background.channels if c.name in added]
    return ModelSpec((), tuple(parameters.values()), signal.pois).with_channels(channels)


def _spec_with_signal(model: BinnedModel, signal: Signal) -> ModelSpec:
    spec = background_spec(model.spec)
    parameters = {parameter.name: parameter for parameter in spec.parameters}
    mu = unused_name(model.spec.pois[0] if len(model.spec.pois) == 1 else "mu", parameters)
    parameters[mu] = Parameter(mu, 1.0, 0.0)
    slopes = {}
    for name, shift in signal.shifts.items():
        shared = parameters.get(name)
        if shared is not None and shared.constraint is not None:
            note(
                f"the signal's uncertainty '{name}' is taken to be the model's nuisance parameter of that name"
            )
        else:
            shared = Parameter(unused_name(name, parameters), constraint=Constraint())
            parameters[shared.name] = shared
        assert shared.constraint is not None
        slopes[shared.name] = shift / shared.constraint.width, shared.init - shared.constraint.aux
    channels = []
    for channel in spec.channels:
        rows = model.rows[channel.name]
        yields = signal.yields[rows] + sum(slope[rows] * offset for slope, offset in slopes.values())
        table = np.array([slope[rows] for slope, _ in slopes.values()]).reshape(len(slopes), len(rows))
        which, bins = np.nonzero(table)
        names = list(slopes)
        modifiers: tuple[Modifier, ...] = (
            Scale((mu,)),
            Impacts(tuple(names[at] for at in which.tolist()), bins, table[which, bins]),
        )
        sample = Sample(unused_name("signal", [s.name for s in channel.samples]), yields, modifiers)
        channels.append(replace(channel, samples=(*channel.samples, sample)))
    return ModelSpec(tuple(channels), tuple(parameters.values()), (mu,))
