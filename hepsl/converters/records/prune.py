"""Drops nuisance parameters from a record, by name or by their effect on the limit."""

from collections.abc import Collection

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.converters.records.partitions import drop_groups
from hepsl.converters.records.recentre import Move, moved_channels
from hepsl.messages import collecting_notes, progress
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Impacts
from hepsl.models.simplified.sl import SLModel


def droppable(record: Likelihood) -> list[str]:
    """Of an SL, its partitions and nuisances; of an SLLS, the parameters that act only through impacts."""
    if isinstance(record, SLModel):
        return [part.name for part in record.record.partitions] + [
            one.name for one in record.record.nuisances
        ]
    assert isinstance(record, BinnedModel)
    spec = record.spec
    exact = {
        name
        for _, s in spec.samples()
        for m in s.modifiers
        if not isinstance(m, Impacts)
        for name in m.names()
    }
    return [p.name for p in spec.parameters if p.name not in exact and p.name not in spec.pois]


def dropped(record: Likelihood, names: Collection[str]) -> Likelihood:
    """Each is fixed at its auxiliary measurement, or where it is if it has none, and folded into the yields."""
    if isinstance(record, SLModel):
        return record.with_record(drop_groups(record.record, list(names)))
    assert isinstance(record, BinnedModel)
    moves = {
        p.name: Move(
            float(np.clip(p.constraint.aux, p.lower, p.upper)) if p.constraint and not p.fixed else p.init,
            None,
        )
        for p in record.spec.parameters
        if p.name in names
    }
    return record.with_spec(record.spec.with_channels(moved_channels(record.spec, moves)))


def within_budget(
    record: Likelihood, reference: Reference, budget: float, already: Collection[str]
) -> list[str]:
    """The most of the least important that can go, besides `already`, with both limits within `budget`.

    `record` has the reference's signal.
    """
    effects = _effects(record, reference)
    order = sorted(
        (name for name in droppable(record) if name in effects and name not in already),
        key=effects.__getitem__,
    )
    low, high = 0, len(order) + 1
    steps = len(order).bit_length() + 1
    for step in range(steps):
        progress("Pruning", step, steps)
        if high - low <= 1:
            break
        count = (low + high) // 2
        with collecting_notes():
            mismatch = reference.mismatch(dropped(record, {*already, *order[:count]}))
        # Errors of opposite sign can cancel in the limits, and then t shows them.
        low, high = (count, high) if mismatch.score <= budget else (low, count)
    progress("Pruning", steps, steps)
    return order[:low]


def _effects(record: Likelihood, reference: Reference) -> dict[str, float]:
    """Roughly what each constrained parameter, or group of an SL, does to t at the observed and expected limits."""
    parameters, asimov = record.parameters, reference.asymptotics.asimov

    def squared_pulls(x: np.ndarray, aux: np.ndarray) -> np.ndarray:
        return ((x - aux) / parameters.spread) ** 2

    at_limit, at_best = (
        squared_pulls(reference.profile.at(mu).x, record.aux) for mu in (reference.limit, reference.mu_hat)
    )
    size = (
        np.abs(at_limit - at_best)
        + 0.1 * at_best
        + squared_pulls(asimov.at(reference.expected).x, asimov.model.aux)
    )
    size[parameters.fixed] = 0
    effects: dict[str, float] = {}
    for at in np.flatnonzero(parameters.constrained | parameters.fixed).tolist():
        name = record.owners[at] if isinstance(record, SLModel) else parameters.names[at]
        effects[name] = effects.get(name, 0.0) + float(size[at])
    return effects
