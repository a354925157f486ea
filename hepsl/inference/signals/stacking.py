"""Finds the models that share a background, and stacks them."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.optimise.other_sides import FEW_PARAMETERS
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.compiler import compile_signal
from hepsl.models.engine.stacked_terms import StackedTerms
from hepsl.models.engine.terms import TermSum
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Parameter, TwoWidths
from hepsl.models.signal import unused_name
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import Nuisance
from hepsl.models.spec import ModelSpec
from hepsl.models.stacked_signals import Member, StackedSignals

_MOST_NUMBERS = 4_000_000
"""About so many are in the tables of one stack: 32 MB."""
_WORTH_A_STACK = 16
"""A group is not cut into smaller parts than this."""


@dataclass(frozen=True, eq=False)
class _Split:
    """A model, its position in the list, and its signal at μ = 1."""

    row: int
    model: Likelihood
    terms: TermSum


def stacks(models: Sequence[Likelihood], fewest: int) -> Iterator[tuple[Array, StackedSignals]]:
    """Stacks of at least `fewest` of the models, each with their positions. Some models may be in none.

    Backgrounds count as the same only if they are made of the same objects, as after `with_new_signal`.
    """
    groups: dict[Hashable, list[_Split]] = {}
    backgrounds: dict[Hashable, ModelSpec | SLModel] = {}
    for row, model in enumerate(models if len(models) >= fewest else ()):
        key = _background_key(model)
        if key is None:
            continue
        if key not in backgrounds:
            backgrounds[key] = _without_signal(model)
        with suppress(HepslError):
            terms, settings = _signal_terms(model), _settings(model, backgrounds[key])
            if terms is not None and settings is not None:
                groups.setdefault((key, settings), []).append(_Split(row, model, terms))
    for (key, _), group in groups.items():  # type: ignore[misc]
        size = 10 * max(len(one.terms.term_cell) for one in group) + 1
        if isinstance(group[0].model, SLModel) and group[0].model.correlation:
            size += len(group[0].model.parameters) ** 2
        parts = max(1, min(len(group) * size // _MOST_NUMBERS + 1, len(group) // _WORTH_A_STACK))
        for part in (group[start::parts] for start in range(parts)):
            if len(part) >= fewest:
                yield np.array([one.row for one in part]), _stacked(part, backgrounds[key])


def _background_key(model: Likelihood) -> Hashable | None:
    """None for a model that cannot be stacked."""
    parameters = model.parameters
    if len(parameters.pois) != 1 or parameters.fixed[model.poi] or model.one_step:
        return None
    data = model.bins, model.observations.counts.tobytes(), model.kind
    if parameters.alternatives or (model.aux != parameters.aux).any():
        return None
    if isinstance(model, SLModel):
        record, control = model.record, model.record.control
        objects = [model.fluctuation, record.m1, control and control.transfer]
        is_plain = not (parameters.fixed.any() or model.observations.gaussian)
        return (*data, *map(id, objects), model.correlation is None) if is_plain else None
    if isinstance(model, BinnedModel):
        spec = model.spec
        samples = [(c.name, id(c.covariance), id(s)) for c, s in spec.samples() if not spec.is_signal(s)]
        return *data, *samples, len(parameters) <= FEW_PARAMETERS
    return None


def _without_signal(model: Likelihood) -> ModelSpec | SLModel:
    return model.without_signal() if isinstance(model, SLModel) else model.as_binned().spec.without_signal()


def _names(background: ModelSpec | SLModel) -> Sequence[str]:
    if isinstance(background, SLModel):
        return background.parameters.names
    return [parameter.name for parameter in background.parameters]


def _signal_terms(model: Likelihood) -> TermSum | None:
    if isinstance(model, SLModel):
        return model.signal.terms
    return compile_signal(model.as_binned().spec, model.parameters)


def _setting(parameter: Parameter) -> Hashable:
    """What the members of a stack must agree on. Their widths, auxiliary data and bounds may differ."""
    constraint = parameter.constraint
    kind = constraint if isinstance(constraint, TwoWidths) else constraint and constraint.kind
    return parameter.name, parameter.init, parameter.fixed, kind


def _settings(model: Likelihood, background: ModelSpec | SLModel) -> Hashable | None:
    """Those of μ and the background. None if the background depends on μ, or the signal has a free parameter."""
    shared, items = set(_names(background)), model.parameters.items
    mu = items[model.poi]
    own = (one for one in items if one.name not in shared and one is not mu and not one.fixed)
    if mu.name in shared or not all(
        p.constraint and p.constraint.kind in ("gaussian", "poisson") for p in own
    ):
        return None
    return mu.constraint and mu.constraint.kind, frozenset(_setting(p) for p in items if p.name in shared)


def _stacked(group: Sequence[_Split], bare: ModelSpec | SLModel) -> StackedSignals:
    first = group[0].model
    parameters = {name: first.parameters.items[first.parameters.index(name)] for name in _names(bare)}
    places = {_setting(one): at for at, one in enumerate(parameters.values())}
    positions = []
    for model in (one.model for one in group):
        own, mu = [], model.parameters.items[model.poi]
        for one in model.parameters.items:
            if (setting := _setting(one)) not in places and one is not mu:
                name, places[setting] = unused_name(one.name, parameters), len(places)
                parameters[name] = replace(one, name=name)
            own.append(-1 if one is mu else places[setting])
        positions.append(np.array(own))
    positions = [own % (len(places) + 1) for own in positions]
    stages = [one.terms for one in group]
    if isinstance(bare, ModelSpec):
        background = first.with_spec(replace(bare, parameters=tuple(parameters.values())))
        members = [Member(one.model, own) for one, own in zip(group, positions, strict=True)]
        return StackedSignals(background, members, StackedTerms(stages, positions, len(places)), None)
    # The inputs of an SL's signal are its single nuisances, which are its last parameters.
    record, size = bare.record, len(bare.parameters)
    idle = [Nuisance(name) for name in list(parameters)[size:]]
    background = bare.with_record(replace(record, nuisances=(*record.nuisances, *idle)))
    background = background.with_parameters(list(parameters.values()), []).with_data(
        first.observations.counts
    )
    start = size - len(record.nuisances)
    inputs = [own[1 + start :] - start for own in positions]
    members = [
        Member(one.model, own, _latent(one.model, own[1:], size, start, len(places)))
        for one, own in zip(group, positions, strict=True)
    ]
    terms = StackedTerms(stages, inputs, len(places) - start)
    return StackedSignals(
        background, members, terms, None if record.control is None else record.control.transfer
    )


def _latent(model: Likelihood, own: Array, size: int, start: int, total: int) -> tuple[Array, Array] | None:
    """An SL's `Correlation` among `total` unit normals: the background has `size`, and singles begin at `start`."""
    assert isinstance(model, SLModel)
    if (joint := model.correlation) is None:
        return None
    offset, matrix = np.zeros(size + total - start), np.zeros((size + total - start, total))
    rows, singles = own[own < size], size + own[start:] - start
    offset[rows], offset[singles] = joint.offset[own < size], joint.centre
    matrix[np.ix_(rows, own)], matrix[np.ix_(singles, own)] = joint.mixing[own < size], joint.loading
    return offset, matrix
