"""Drops nuisance parameters from a record, by name or by their effect on the limit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hepsl.converters.fidelity import Reference
from hepsl.converters.probes import Background
from hepsl.converters.records.recentre import Move, moved_channels
from hepsl.converters.training import LimitFits, TrainingSet
from hepsl.diagnostics import collecting
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import before_fit
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_groups import drop_groups
from hepsl.models.spec import Sample
from hepsl.progress import progress

_TRAINING_SHARE = 0.5
"""Of the budget, for the training signals' limits. The rest is left for signals that were not tried."""
_PULL_WEIGHT = 0.1
"""A parameter is ranked by how its squared pull changes with μ. A constant pull matters too, but this much less."""


def dropped(record: Likelihood, names: Collection[str]) -> Likelihood:
    """`record` without the nuisance parameters `names`. Each is fixed and folded into the yields.

    That is at the centre of its constraint, or if it is free at its fitted value.
    """
    if isinstance(record, SLModel):
        return record.with_record(drop_groups(record.record, list(names)))
    record = record.as_binned()
    moves = {
        p.name: Move(before_fit(replace(p, prefit=None)), None)
        for p in record.spec.parameters
        if p.name in names
    }
    values = {name: move.to for name, move in moves.items()}
    channels = [
        replace(channel, samples=tuple(_without(sample, values) for sample in channel.samples))
        for channel in moved_channels(record.spec, moves)
    ]
    # What cannot be folded in stays, as a fixed parameter.
    parameters = tuple(
        replace(p, init=values[p.name], fixed=True) if p.name in values else p for p in record.spec.parameters
    )
    return record.with_spec(replace(record.spec, parameters=parameters).with_channels(channels))


def _without(sample: Sample, values: Mapping[str, float]) -> Sample:
    """Without the exact modifiers that do nothing at these values."""
    left = (modifier.fixed_at(values) for modifier in sample.modifiers)
    return replace(sample, modifiers=tuple(modifier for modifier in left if modifier is not None))


def within_budget(
    record: Likelihood,
    reference: Reference,
    budget: float,
    already: Collection[str],
    training: TrainingSet | None,
) -> list[str]:
    """The nuisance parameters that can be dropped, least important first.

    Args:
        record: An SL or an SLLS with the signal of `reference`.
        reference: The full model's answers.
        budget: The relative error that the observed and the median limit may have.
        already: Parameters that are dropped in any case.
        training: Further signals, whose limits must keep to a share of the budget.
    """
    signals = training.yields_only if training else []
    effects = _effects(record, reference, signals)
    order = sorted(
        (name for name in record.droppable() if name in effects and name not in already),
        key=effects.__getitem__,
    )
    low, high = 0, len(order) + 1
    steps = len(order).bit_length() + 1
    for step in range(steps):
        progress("Pruning", step, steps)
        if high - low <= 1:
            break
        count = (low + high) // 2
        with collecting():
            candidate = dropped(record, {*already, *order[:count]})
            within = (
                reference.mismatch(candidate).score <= budget
                and _worst_error(candidate, signals) <= _TRAINING_SHARE * budget
            )
        # Errors of opposite sign can cancel in the limits, and then t shows them.
        low, high = (count, high) if within else (low, count)
    progress("Pruning", steps, steps)
    return order[:low]


def _worst_error(candidate: Likelihood, signals: Sequence[LimitFits]) -> float:
    if not signals:
        return 0.0
    background = Background(candidate.without_signal())
    if background.limits is None:
        return np.inf
    errors = (
        background.observed_and_median(np.array([one.yields for one in signals]))
        / [one.limits for one in signals]
        - 1
    )
    return float(np.nan_to_num(np.abs(errors), nan=np.inf).max())


def _effects(record: Likelihood, reference: Reference, signals: Sequence[LimitFits]) -> dict[str, float]:
    """Roughly what each constrained parameter, or group of an SL, does to t at the observed and expected limits."""
    if isinstance(record, SLModel):
        # Its few groups can each be tried, and a signal's nuisance acts through its correlations too.
        with collecting():
            return {name: reference.mismatch(dropped(record, [name])).score for name in record.droppable()}
    parameters, asimov = record.parameters, reference.asymptotics.asimov
    # Not the auxiliary data: those of a Poisson constraint are a count.
    centres = np.array([before_fit(parameter) for parameter in parameters.items])

    def squared_pulls(x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return ((x - centre) / parameters.spread) ** 2

    at_limit, at_best = (
        squared_pulls(reference.profile.at(mu).x, centres) for mu in (reference.limit, reference.mu_hat)
    )
    size = (
        np.abs(at_limit - at_best)
        + _PULL_WEIGHT * at_best
        + squared_pulls(asimov.at(reference.expected).x, asimov.at(0.0).x)
    )
    for one in signals:
        theirs = one.model.parameters
        rows = [
            at for at, name in enumerate(parameters.names) if name in theirs and parameters.constrained[at]
        ]
        x = one.x[[theirs.index(parameters.names[at]) for at in rows]]
        pulls = ((x - centres[rows, None]) / parameters.spread[rows, None]) ** 2
        size[rows] = np.maximum(size[rows], np.ptp(pulls, axis=1) + _PULL_WEIGHT * pulls.min(axis=1))
    size[parameters.fixed] = 0
    return {
        parameters.names[at]: float(size[at])
        for at in np.flatnonzero(parameters.constrained | parameters.fixed)
    }
